//! OpenCV's storage files and ROS's `camera_info`, which share their keys.

use serde_json::Value;

use super::tree::{exactly, list, named, written};
use super::{Lens, Lenses, intrinsics_of, unknown_model};
use crate::camera::{Camera, Model};
use crate::error::{Result, ensure};

/// OpenCV fixes no names. These are its samples', and the usual ones.
const MATRICES: [&str; 11] =
    ["camera_matrix", "cameraMatrix", "Camera_Matrix", "K", "k", "M", "mtx", "M1", "M2", "K1", "K2"];
const DISTORTIONS: [&str; 8] =
    ["distortion_coefficients", "distCoeffs", "dist_coeffs", "dist_coeff", "Distortion_Coefficients", "D", "d", "dist"];
const SIZES: [[&str; 2]; 3] = [["image_width", "image_height"], ["image_Width", "image_Height"], ["width", "height"]];

pub fn read(tree: &Value) -> Lenses {
    MATRICES.into_iter().filter(|key| tree.get(key).is_some()).map(|key| (key.into(), lens(tree, key))).collect()
}

fn lens(tree: &Value, matrix: &str) -> Result<Lens> {
    let key = match matrix {
        "M1" | "K1" => "D1",
        "M2" | "K2" => "D2",
        _ => DISTORTIONS.into_iter().find(|key| tree.get(key).is_some()).unwrap_or(DISTORTIONS[0]),
    };
    let mut distortion = list(tree, key)?;
    let says_fisheye =
        named(tree, ["fisheye_model"]).ok().map(|[flag]| if flag == 0.0 { "plumb_bob" } else { "equidistant" });
    let xi = ["xi", "Xi", "XI"].into_iter().find(|key| tree.get(key).is_some());
    let model = match tree["distortion_model"].as_str().or(says_fisheye) {
        _ if xi.is_some() => Model::Unified { xi: named(tree, [xi.unwrap_or_default()])?[0] },
        Some("equidistant" | "fisheye") => {
            distortion.clear();
            Model::fisheye(exactly(tree, key)?)
        }
        Some("plumb_bob" | "rational_polynomial" | "radtan") => Model::Pinhole,
        Some(other) => return Err(unknown_model(other, "plumb_bob, rational_polynomial or equidistant")),
        None => {
            ensure!(
                distortion.len() != 4,
                "`{key}` has 4 numbers, which may be a pinhole's or a fisheye's; add the key `distortion_model`, with the value plumb_bob or equidistant"
            );
            Model::Pinhole
        }
    };
    ensure!(
        distortion.iter().skip(8).all(|&term| term == 0.0),
        "`{key}` has thin-prism or tilt terms, which no model here has; calibrate without them"
    );
    distortion.truncate(8);
    let size = SIZES.into_iter().find(|keys| tree.get(keys[0]).is_some()).map(|keys| named(tree, keys)).transpose()?;
    Ok(Lens { model, size, intrinsics: intrinsics_of(&exactly::<9>(tree, matrix)?)?, distortion })
}

fn camera_matrix(camera: &Camera) -> [f64; 9] {
    [camera.focal.x, 0.0, camera.centre.x, 0.0, camera.focal.y, camera.centre.y, 0.0, 0.0, 1.0]
}

/// ROS's name for the model, and its coefficients.
fn distortion(camera: &Camera) -> Option<(&'static str, Vec<f64>)> {
    match (camera.model, camera.distortion.coefficients()) {
        (Model::Fisheye { k, .. }, _) => Some(("equidistant", k.to_vec())),
        (Model::Pinhole, given @ [_, _, _, _]) => Some(("plumb_bob", [given, &[0.0]].concat())),
        (Model::Pinhole, given) => {
            Some((if given.len() == 5 { "plumb_bob" } else { "rational_polynomial" }, given.to_vec()))
        }
        _ => None,
    }
}

pub fn write(camera: &Camera) -> Option<String> {
    let matrix = |key: &str, rows: usize, data: &[f64]| {
        format!(
            "{key}: !!opencv-matrix\n   rows: {rows}\n   cols: {}\n   dt: d\n   data: {}\n",
            data.len() / rows,
            written(data)
        )
    };
    let (model, coefficients) = match (camera.model, camera.distortion.coefficients()) {
        (Model::Unified { xi }, given @ [_, _, _, _]) => (format!("xi: {xi:.17}"), given.to_vec()),
        _ => distortion(camera).map(|(name, coefficients)| (format!("distortion_model: {name}"), coefficients))?,
    };
    Some(format!(
        "%YAML:1.0\n---\nimage_width: {}\nimage_height: {}\n{model}\n{}{}",
        camera.width,
        camera.height,
        matrix("camera_matrix", 3, &camera_matrix(camera)),
        matrix("distortion_coefficients", 1, &coefficients)
    ))
}

pub fn write_for_ros(camera: &Camera) -> Option<String> {
    let matrix = |key: &str, rows: usize, data: &[f64]| {
        format!("{key}:\n  rows: {rows}\n  cols: {}\n  data: {}\n", data.len() / rows, written(data))
    };
    let ((model, coefficients), intrinsics) = (distortion(camera)?, camera_matrix(camera));
    let projection: Vec<f64> = intrinsics.chunks(3).flat_map(|row| [row[0], row[1], row[2], 0.0]).collect();
    Some(format!(
        "image_width: {}\nimage_height: {}\ncamera_name: camera\n{}distortion_model: {model}\n{}{}{}",
        camera.width,
        camera.height,
        matrix("camera_matrix", 3, &intrinsics),
        matrix("distortion_coefficients", 1, &coefficients),
        matrix("rectification_matrix", 3, &[1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]),
        matrix("projection_matrix", 3, &projection)
    ))
}
