//! camodocal's YAML, which VINS-Mono and VINS-Fusion use too.

use serde_json::Value;

use super::tree::named;
use super::{Lens, unknown_model};
use crate::camera::Model;
use crate::error::Result;

pub fn read(tree: &Value) -> Result<Lens> {
    let (projection, bending) = (&tree["projection_parameters"], &tree["distortion_parameters"]);
    let four = || named(bending, ["k1", "k2", "p1", "p2"]).map(Vec::from);
    let (model, keys, distortion) = match tree["model_type"].as_str().unwrap_or_default().to_uppercase().as_str() {
        "PINHOLE" => (Model::Pinhole, ["fx", "fy", "cx", "cy"], four()?),
        "PINHOLE_FULL" => (
            Model::Pinhole,
            ["fx", "fy", "cx", "cy"],
            named(bending, ["k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"])?.into(),
        ),
        "MEI" => (
            Model::Unified { xi: named(&tree["mirror_parameters"], ["xi"])?[0] },
            ["gamma1", "gamma2", "u0", "v0"],
            four()?,
        ),
        // Its k1, which multiplies the angle itself, is always 1.
        "KANNALA_BRANDT" => {
            (Model::fisheye(named(projection, ["k2", "k3", "k4", "k5"])?), ["mu", "mv", "u0", "v0"], Vec::new())
        }
        other => return Err(unknown_model(other, "PINHOLE, MEI or KANNALA_BRANDT")),
    };
    Ok(Lens {
        model,
        size: Some(named(tree, ["image_width", "image_height"])?),
        intrinsics: named(projection, keys)?,
        distortion,
    })
}
