//! A laser calibration's files: the placed camera, and its report.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use nalgebra::Point3;
use serde_json::{Value, json};

use super::calibration_page::save_with_report;
use super::page::{Page, data_url, thinned};
use crate::calibrate::laser::{LaserCalibration, Pair};
use crate::error::Result;

const PAGE: Page = Page {
    title: "Vantage laser calibration",
    body: include_str!("assets/laser.html"),
    script: include_str!("assets/laser.js"),
};
const MOST_PAIRS: usize = 60;
const MOST_POINTS: usize = 8000;

impl LaserCalibration {
    /// Writes the camera's file and, beside it, a report, both or neither. Returns the report's path.
    pub fn save(&self, camera_file: impl AsRef<Path>) -> Result<PathBuf> {
        save_with_report(&self.camera, camera_file.as_ref(), |out| write(out, self))
    }
}

/// A laser calibration's figures.
pub fn summary(calibration: &LaserCalibration) -> Value {
    let pose = calibration.camera.robot_from_camera();
    json!({
        "translation": pose.translation.vector.as_slice(),
        "rotation": pose.rotation.coords.as_slice(),
        "position_sigmas": calibration.position_sigmas,
        "rotation_sigmas_deg": calibration.rotation_sigmas.map(f64::to_degrees),
        "pairs": calibration.pairs.len(),
        "pairs_used": calibration.pairs_used(),
        "plane_error": calibration.plane_error,
        "edge_error": calibration.edge_error,
        "rejected": calibration.rejected().map(|(pair, reason)| json!({ "pair": pair, "reason": reason })).collect::<Vec<_>>(),
        "warnings": calibration.warnings,
    })
}

fn write(out: &mut dyn Write, calibration: &LaserCalibration) -> io::Result<()> {
    let (camera, half) = (&calibration.camera, calibration.size / 2.0);
    let camera_from_robot = camera.robot_from_camera().inverse();
    let shown = |point: Point3<f64>| {
        let pixel = camera.pixel_of(&point.coords)?;
        Some([pixel.x, pixel.y, 100.0 * point.coords.norm()].map(|value| value.round() as i64))
    };
    let laid = |points: &[Point3<f64>]| {
        let inside: Vec<_> = points.iter().filter_map(|point| shown(camera_from_robot * point)).collect();
        thinned(&inside, MOST_POINTS).copied().collect::<Vec<_>>()
    };
    // The sides are drawn in steps, since a lens bends them.
    let rim = (0..=64).map(|step| {
        let (sin, cos) = (f64::from(step) * std::f64::consts::TAU / 64.0).sin_cos();
        Point3::new(cos * half.x, sin * half.y, 0.0) / sin.abs().max(cos.abs())
    });
    let describe = |pair: &Pair| {
        let board = pair.panels.first().filter(|_| pair.misfits.is_some());
        json!({
            "name": pair.name,
            "rejection": pair.rejection,
            "misfits": pair.misfits,
            "foundBy": board.map(|board| if board.is_reflective { "border" } else { "plane and size" }),
            "picture": data_url("jpeg", &pair.preview),
            "scan": laid(&pair.scan),
            "board": laid(board.map_or(&[], |board| &board.points)),
            "outline": rim.clone().filter_map(|point| shown(pair.camera_from_board? * point)).collect::<Vec<_>>(),
        })
    };
    let pairs: Vec<Value> = thinned(&calibration.pairs, MOST_PAIRS).map(describe).collect();
    PAGE.write(out, &json!({ "summary": summary(calibration), "size": camera.size(), "pairs": pairs }))
}
