//! Kalibr's camera chains. A model's own numbers come before fx, fy, cx and cy.

use serde_json::Value;

use super::tree::{exactly, written};
use super::{Lens, Lenses, unknown_model};
use crate::camera::{Camera, Model};
use crate::error::Result;

pub fn read(tree: &Value) -> Lenses {
    let cameras = tree.as_object().into_iter().flatten().filter(|(_, entry)| entry.get("camera_model").is_some());
    cameras.map(|(name, entry)| (name.clone(), lens(entry))).collect()
}

fn lens(entry: &Value) -> Result<Lens> {
    let [kind, bending] = ["camera_model", "distortion_model"].map(|key| entry[key].as_str().unwrap_or("(missing)"));
    let (model, intrinsics) = match (kind, bending) {
        ("pinhole", "radtan" | "none") => (Model::Pinhole, exactly(entry, "intrinsics")?),
        ("pinhole", "equidistant" | "equi") => {
            (Model::fisheye(exactly(entry, "distortion_coeffs")?), exactly(entry, "intrinsics")?)
        }
        ("omni", "radtan" | "none") => {
            exactly::<5>(entry, "intrinsics").map(|[xi, rest @ ..]| (Model::Unified { xi }, rest))?
        }
        ("ds", "none") => {
            exactly::<6>(entry, "intrinsics").map(|[xi, alpha, rest @ ..]| (Model::DoubleSphere { xi, alpha }, rest))?
        }
        ("eucm", "none") => {
            exactly::<6>(entry, "intrinsics").map(|[alpha, beta, rest @ ..]| (Model::Eucm { alpha, beta }, rest))?
        }
        _ => return Err(unknown_model(&format!("{kind}-{bending}"), "pinhole-radtan, pinhole-equi, omni, ds or eucm")),
    };
    let distortion = if bending == "radtan" { exactly::<4>(entry, "distortion_coeffs")?.to_vec() } else { Vec::new() };
    Ok(Lens { model, size: Some(exactly(entry, "resolution")?), intrinsics, distortion })
}

pub fn write(camera: &Camera) -> Option<String> {
    let (kind, own, bending, coefficients) = match (camera.model, camera.distortion.coefficients()) {
        (Model::Pinhole, given @ [_, _, _, _]) => ("pinhole", vec![], "radtan", given.to_vec()),
        (Model::Unified { xi }, given @ [_, _, _, _]) => ("omni", vec![xi], "radtan", given.to_vec()),
        (Model::Fisheye { k, .. }, _) => ("pinhole", vec![], "equidistant", k.to_vec()),
        (Model::DoubleSphere { xi, alpha }, _) => ("ds", vec![xi, alpha], "none", vec![]),
        (Model::Eucm { alpha, beta }, _) => ("eucm", vec![alpha, beta], "none", vec![]),
        _ => return None,
    };
    Some(format!(
        "cam0:\n  cam_overlaps: []\n  camera_model: {kind}\n  distortion_coeffs: {}\n  distortion_model: {bending}\n  \
         intrinsics: {}\n  resolution: [{}, {}]\n  rostopic: /cam0/image_raw\n",
        written(&coefficients),
        written(&[&own, camera.focal.as_slice(), camera.centre.as_slice()].concat()),
        camera.width,
        camera.height
    ))
}
