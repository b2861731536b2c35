//! TUM's RGB-D folders, and depth images as scans.
//!
//! The robot frame is the colour camera's, turned so that x is forward and z is up.

use std::path::Path;

use nalgebra::{Point3, Vector2};

use super::listing::{Entry, Listing};
use crate::camera::Camera;
use crate::error::{Error, Result};
use crate::io::formats::{depth_image, table, text};
use crate::sensor::Cloud;

/// Levels of a depth image in a metre.
const LEVELS: f64 = 5000.0;
/// A depth image is thinned to about this many points, since neighbouring pixels share their errors.
const POINTS: usize = 80_000;

/// None if the folder is not TUM's.
pub fn listing(path: &Path) -> Option<Result<Listing>> {
    let (pictures, depths) = (text::find(path, "rgb.txt")?, text::find(path, "depth.txt"));
    let read = || {
        let scans = depths.map(|list| entries(&list, path)).transpose()?.unwrap_or_default();
        let scans = scans.into_iter().map(|scan| Entry { levels_per_metre: Some(LEVELS), ..scan }).collect();
        let sensor = text::read(&pictures)?;
        Ok(Listing {
            pictures: entries(&pictures, path)?,
            scans,
            camera: Some(Box::new(move |size| camera(&sensor, size))),
        })
    };
    Some(read())
}

fn entries(list: &Path, folder: &Path) -> Result<Vec<Entry>> {
    let entry = |(number, line): (usize, &str)| {
        let words = line.trim().split_once(char::is_whitespace);
        let entry =
            words.and_then(|(time, file)| Some(Entry::new(text::number(time)?, table::path_in(folder, file.trim()))));
        entry.ok_or_else(|| {
            Error::bad_input("is not a time and a file; correct or remove the line").in_file(list).at_line(number)
        })
    };
    text::content_lines(&text::read(list)?).map(entry).collect()
}

/// The folders carry no calibration, but a list's heading names the sensor, for which the authors publish one.
fn camera(list: &str, size: (usize, usize)) -> Result<Camera> {
    let names = |sensor: &str| list.lines().take(3).any(|line| line.contains(sensor));
    let ([fx, fy, cx, cy], distortion) = match () {
        () if names("freiburg1") => ([517.3, 516.5, 318.6, 255.3], [0.2624, -0.9531, -0.0054, 0.0026, 1.1633]),
        () if names("freiburg2") => ([520.9, 521.0, 325.1, 249.7], [0.2312, -0.7849, -0.0033, -0.0001, 0.9172]),
        () if names("freiburg3") => ([535.4, 539.2, 320.1, 247.6], [0.0; 5]),
        () => ([525.0, 525.0, 319.5, 239.5], [0.0; 5]),
    };
    if size != (640, 480) {
        return Err(Error::bad_input("is laid out as TUM RGB-D, but its pictures are not 640x480; add a camera.toml"));
    }
    let camera = Camera::pinhole(size.0, size.1, [fx, fy], [cx, cy])?.with_distortion(&distortion)?;
    Ok(Camera { mount: Some(camera.robot_from_camera()), ..camera })
}

/// A depth image that is registered to the camera's pictures, as a scan in the robot frame.
pub fn scan(Entry { file, levels_per_metre, .. }: &Entry, camera: &Camera) -> Result<Cloud> {
    let raster = depth_image::read(file)?;
    let usual = if file.extension().is_some_and(|extension| extension == "pfm") { 1.0 } else { 1000.0 };
    depth_cloud(raster.width, &raster.values, 1.0 / levels_per_metre.unwrap_or(usual), camera)
        .map_err(|error| error.in_file(file))
}

pub fn depth_cloud(width: usize, levels: &[f32], metres_in_level: f64, camera: &Camera) -> Result<Cloud> {
    let height = levels.len() / width;
    camera.check_fits("depth image", (width, height))?;
    let (stride, mount) = (crate::sensor::Picture::factor_to_fit((width, height), POINTS), camera.robot_from_camera());
    let point = |(x, y): (usize, usize)| {
        let depth = Some(f64::from(levels[y * width + x]) * metres_in_level).filter(|&depth| depth > 0.0)?;
        let ray = camera.unproject(&Vector2::new(x as f64, y as f64)).filter(|ray| ray.z > 0.0)?;
        Some(mount * Point3::from(ray * (depth / ray.z)))
    };
    let pixels = (0..height).step_by(stride).flat_map(|y| (0..width).step_by(stride).map(move |x| (x, y)));
    let points = pixels.map(|pixel| point(pixel).unwrap_or([f64::NAN; 3].into())).collect();
    Cloud::new(points)?.with_viewpoint(mount.translation.vector.into())
}
