//! A calibration's files: the camera, and its report.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use nalgebra::Vector2;
use serde_json::{Value, json};

use super::page::{Page, data_url, rounded, thinned};
use crate::calibrate::CameraCalibration;
use crate::camera::{Band, Camera, Resampler, View};
use crate::error::Result;
use crate::io::formats::camera_toml;
use crate::io::formats::output::Outputs;

const PAGE: Page = Page {
    title: "Vantage calibration",
    body: include_str!("assets/calibration.html"),
    script: include_str!("assets/calibration.js"),
};
const MOST_VIEWS: usize = 200;

impl CameraCalibration {
    /// Writes the camera's file and, beside it, a report, both or neither. Returns the report's path.
    pub fn save(&self, camera_file: impl AsRef<Path>) -> Result<PathBuf> {
        save_with_report(&self.camera, camera_file.as_ref(), |out| write(out, self))
    }
}

pub(super) fn save_with_report(
    camera: &Camera,
    file: &Path,
    page: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<PathBuf> {
    let (report, mut outputs) = (file.with_extension("report.html"), Outputs::default());
    outputs.write(file, |out| out.write_all(camera_toml::to_text(camera).as_bytes()))?;
    outputs.write(&report, page)?;
    outputs.commit()?;
    Ok(report)
}

/// A calibration's figures.
pub fn summary(calibration: &CameraCalibration) -> Value {
    json!({
        "model": calibration.camera.model_name(),
        "width": calibration.camera.width,
        "height": calibration.camera.height,
        "views": calibration.views.len(),
        "views_used": calibration.views_used(),
        "rms_px": calibration.rms_px,
        "parameters": calibration.parameters,
        "held_out": calibration.held_out_px.iter().map(|(model, error)| json!({ "model": model, "rms_px": error })).collect::<Vec<_>>(),
        "rejected": calibration.rejected().map(|(picture, reason)| json!({ "picture": picture, "reason": reason })).collect::<Vec<_>>(),
        "warnings": calibration.warnings,
        "advice": calibration.advice,
    })
}

fn write(out: &mut dyn Write, calibration: &CameraCalibration) -> io::Result<()> {
    let views = thinned(&calibration.views, MOST_VIEWS).map(|view| {
        let residuals = view.residuals.iter().copied().chain(std::iter::repeat(Vector2::zeros()));
        let corners = view.corners.iter().zip(residuals).map(|((_, pixel), miss)| [pixel.x, pixel.y, miss.x, miss.y].map(rounded));
        json!({ "name": view.name, "rejection": view.rejection, "picture": data_url("jpeg", &view.preview), "corners": corners.collect::<Vec<_>>() })
    });
    let data = json!({
        "summary": summary(calibration),
        "centre": calibration.camera.centre.as_slice(),
        "views": views.collect::<Vec<_>>(),
        "straightened": straightened(calibration),
    });
    PAGE.write(out, &data)
}

/// One picture unwrapped, if the camera is a mirror, or else rectified.
fn straightened(calibration: &CameraCalibration) -> Option<String> {
    let camera = &calibration.camera;
    let view = if camera.mirrored && camera.model.can_be_mirror() {
        Band::of(camera, None, 1.1)?.panorama(1400)
    } else {
        let half = camera.unproject(&Vector2::new(0.0, camera.centre.y)).map_or(1.1, |ray| ray.z.acos().min(1.1));
        View::Perspective {
            width: 800,
            height: (800 * camera.height / camera.width).clamp(2, 1600),
            field_of_view: 2.0 * half,
            yaw: 0.0,
            pitch: 0.0,
        }
    };
    let picture = Resampler::new(camera, view).ok()?.apply(calibration.sample.as_ref()?).ok()?;
    Some(data_url("jpeg", &picture.to_jpeg(75)))
}
