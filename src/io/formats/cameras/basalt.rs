//! Basalt's calibration JSON.

use serde_json::{Value, json};

use super::tree::{exactly, named};
use super::{Lens, Lenses, unknown_model};
use crate::camera::Model;
use crate::error::Result;

pub fn read(tree: &Value) -> Lenses {
    let cameras = tree["intrinsics"].as_array().into_iter().flatten().enumerate();
    cameras.map(|(number, entry)| (format!("cam{number}"), lens(entry, &tree["resolution"][number]))).collect()
}

fn lens(entry: &Value, resolution: &Value) -> Result<Lens> {
    let (numbers, mut distortion) = (&entry["intrinsics"], Vec::new());
    let model = match entry["camera_type"].as_str().unwrap_or("(no camera_type)") {
        "pinhole" => Model::Pinhole,
        "pinhole-radtan8" => {
            distortion.extend(named(numbers, ["k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"])?);
            Model::Pinhole
        }
        "kb4" => Model::fisheye(named(numbers, ["k1", "k2", "k3", "k4"])?),
        "ds" => named(numbers, ["xi", "alpha"]).map(|[xi, alpha]| Model::DoubleSphere { xi, alpha })?,
        "eucm" => named(numbers, ["alpha", "beta"]).map(|[alpha, beta]| Model::Eucm { alpha, beta })?,
        "ucm" => named(numbers, ["alpha"]).map(|[alpha]| Model::Eucm { alpha, beta: 1.0 })?,
        other => return Err(unknown_model(other, "pinhole, pinhole-radtan8, kb4, ds, eucm or ucm")),
    };
    let size =
        (!resolution.is_null()).then(|| exactly(&json!({ "resolution": resolution }), "resolution")).transpose()?;
    Ok(Lens { model, size, intrinsics: named(numbers, ["fx", "fy", "cx", "cy"])?, distortion })
}
