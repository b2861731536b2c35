//! What a calibration's views leave undetermined, and what to photograph next.

use nalgebra::{Point3, Vector2, Vector3};

use super::CameraCalibration;
use super::calibration::View;

const ENOUGH_VIEWS: usize = 10;
/// Boards must differ in tilt by this many radians for the focal length to show.
const ENOUGH_TILT: f64 = 0.25;
/// Corners must reach this share of the way from the centre to the picture's edge.
const ENOUGH_REACH: f64 = 0.65;
const SIDES: [&str; 8] = ["right", "bottom right", "bottom", "bottom left", "left", "top left", "top", "top right"];

/// The warnings, and the advice.
pub fn review(calibration: &CameraCalibration) -> (Vec<String>, Vec<String>) {
    let (camera, views) = (&calibration.camera, calibration.views_used());
    let (mut warnings, mut advice) = (Vec::new(), Vec::new());
    if views < ENOUGH_VIEWS {
        warnings.push(format!("Only {views} views were used, which is too few to be sure of the lens."));
        advice.push(format!("Take {} more pictures.", 15 - views));
    }
    let normals: Vec<Vector3<f64>> = calibration.used().map(|view| view.camera_from_board * Vector3::z()).collect();
    if normals.iter().all(|a| normals.iter().all(|b| a.cross(b).norm() < ENOUGH_TILT)) {
        warnings.push("The board faces the same way in every view, such as square on, so the focal length cannot be told from the distance.".into());
        advice.push("Tilt the board by 30 to 45 degrees: left, right, up and down.".into());
    }
    let is_wide = calibration.used().any(|view| angle_of_widest(view) > 1.2);
    let half = Vector2::new(camera.width as f64, camera.height as f64) / 2.0;
    // A wide lens often fills only a circle.
    let edge = if is_wide { Vector2::repeat(half.min()) } else { half };
    let mut reach = [0.0_f64; SIDES.len()];
    for (_, pixel) in calibration.used().flat_map(|view| &view.corners) {
        let offset = (pixel - camera.centre).component_div(&edge);
        let side = (offset.y.atan2(offset.x) / std::f64::consts::FRAC_PI_4).round().rem_euclid(8.0) as usize;
        reach[side] = reach[side].max(offset.norm());
    }
    let bare: Vec<&str> =
        SIDES.into_iter().zip(reach).filter(|(_, reach)| *reach < ENOUGH_REACH).map(|(side, _)| side).collect();
    if bare.len() > SIDES.len() / 2 {
        warnings
            .push("The board stays near the middle of the picture, so the lens is a guess towards its edges.".into());
    }
    if !bare.is_empty() {
        advice.push(format!("Hold the board near the edge of the picture at the {}.", bare.join(", ")));
    }
    // A wide model's own focal length trades off against its shape, with no harm to the rays.
    let checked = &calibration.parameters[if camera.model.can_be_mirror() { 2..4 } else { 0..4 }];
    if checked.iter().any(|parameter| parameter.sigma.is_none_or(|sigma| sigma > 0.02 * half.max())) {
        warnings
            .push("The views do not determine the focal length and the centre; see their standard deviations.".into());
    }
    if calibration.rms_px > (half.max() / 600.0).max(1.0) {
        warnings.push(format!(
            "An error of {:.2} px is large. Check that the board is flat and sharp, and that the model suits the lens.",
            calibration.rms_px
        ));
    }
    let covers_centre = calibration
        .used()
        .flat_map(|view| &view.corners)
        .any(|(_, pixel)| (pixel - camera.centre).norm() < 0.1 * half.min());
    if is_wide && !covers_centre && !camera.mirrored {
        warnings.push(
            "No board crosses the centre, as with a mirror. If it is a single mirror, calibrate with --mirrored."
                .into(),
        );
    }
    (warnings, advice)
}

fn angle_of_widest(view: &View) -> f64 {
    view.corners
        .iter()
        .map(|(point, _): &(Point3<f64>, _)| (view.camera_from_board * point).coords.angle(&Vector3::z()))
        .fold(0.0, f64::max)
}
