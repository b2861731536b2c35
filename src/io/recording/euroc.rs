//! EuRoC's folders. The first camera is read, level and looking forward; the inertial unit is not.

use std::path::Path;

use serde::Deserialize;

use super::listing::{Entry, Listing};
use crate::camera::{Camera, Model};
use crate::error::{Error, Result};
use crate::io::formats::table::{self, FILE, TIME};
use crate::io::formats::text;

#[derive(Deserialize)]
struct SensorFile {
    resolution: [usize; 2],
    intrinsics: [f64; 4],
    distortion_model: String,
    distortion_coefficients: [f64; 4],
}

/// None if the folder is not EuRoC's.
pub fn listing(path: &Path, warnings: &mut Vec<String>) -> Option<Result<Listing>> {
    let (folder, list) = ["mav0/cam0", "cam0"]
        .into_iter()
        .map(|name| path.join(name))
        .find_map(|folder| Some((folder.clone(), text::find(&folder, "data.csv")?)))?;
    let pictures = table::read(&list, [TIME, FILE], warnings, |row| {
        Ok(Entry::new(row.time()?, table::path_in(&folder.join("data"), row.text(1)?)))
    });
    let file = text::find(&folder, "sensor.yaml");
    let camera = file.map(|file| Box::new(move |_| camera(&file).map_err(|error| error.in_file(&file))) as _);
    Some(pictures.map(|pictures| Listing { pictures, scans: Vec::new(), camera }))
}

fn camera(file: &Path) -> Result<Camera> {
    // OpenCV's heading is not YAML.
    let text = text::read(file)?.replace("%YAML:1.0", "");
    let SensorFile {
        resolution: [width, height],
        intrinsics: [fx, fy, cx, cy],
        distortion_model,
        distortion_coefficients: terms,
    } = serde_saphyr::from_str(&text).map_err(|cause| {
        Error::bad_input(format!("is not a camera's sensor.yaml ({cause}); correct it, or give --camera"))
    })?;
    match distortion_model.as_str() {
        "equidistant" => Camera::new(Model::fisheye(terms), width, height, [fx, fy], [cx, cy]),
        "radial-tangential" | "radtan" => Camera::pinhole(width, height, [fx, fy], [cx, cy])?.with_distortion(&terms),
        other => {
            Err(Error::bad_input(format!("has the unknown distortion model {other:?}; give the camera with --camera")))
        }
    }
}
