//! The time of a calibration, from files to camera: `cargo bench --bench calibrate -- DIR COLUMNS ROWS`.
//!
//! With no arguments the pictures are simulated.

use std::time::Instant;

use vantage::internal::boards;
use vantage::{Board, Camera, CameraCalibrationOptions, CameraCalibrator, LensModel, sim};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (words, scratch): (Vec<String>, _) =
        (std::env::args().skip(1).filter(|word| word != "--bench").collect(), tempfile::tempdir()?);
    let (folder, board) = if let [folder, columns, rows] = words.as_slice() {
        (folder.as_ref(), Board::new(columns.parse()?, rows.parse()?, 0.03)?)
    } else {
        let (camera, board) = (Camera::unified(1280, 960, [400.0; 2], [640.0, 480.0], 0.95)?, Board::new(9, 6, 0.03)?);
        (0..18).try_for_each(|view| {
            sim::board_picture(&camera, &board, view, 0).save(scratch.path().join(format!("{view}.jpg")))
        })?;
        (scratch.path(), board)
    };
    for model in [Some(LensModel::Unified), None] {
        let (started, mut options) = (Instant::now(), CameraCalibrationOptions::default());
        options.model = model;
        let mut calibrator = CameraCalibrator::new(board, options)?;
        boards::push_all(&mut calibrator, &boards::pictures(folder)?, &|| ());
        let (searching, calibration) = (started.elapsed(), calibrator.finish()?);
        let what = if model.is_some() { "one model" } else { "all models" };
        println!(
            "{what}: {:.2?}, of which {searching:.2?} searching; {} views, {:.3} px",
            started.elapsed(),
            calibration.views_used(),
            calibration.rms_px
        );
    }
    Ok(())
}
