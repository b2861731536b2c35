//! `vantage calibrate laser`

use std::path::PathBuf;
use std::time::Instant;

use vantage::LaserCalibrator;
use vantage::internal::{boards, laser_page};

use crate::calibrate::BoardFlags;
use crate::context::{Answer, Context, Outcome, about, usage};
use crate::input_flags::CameraFlags;

/// Find where a camera is beside a 3D scanner, from pictures and whole scans of a chessboard
#[derive(Debug, clap::Args)]
#[command(
    mut_arg("camera", |flag| flag.required(true).help("The camera's calibration, in any format")),
    after_help = "Example:\n  vantage calibrate laser pairs --camera lens.toml --board 7x5 --square 0.095 --board-size 0.85x0.61 -o camera.toml"
)]
pub struct Args {
    /// The folder of pictures and scans, which pair by name
    #[arg(value_name = "DIR")]
    pairs: PathBuf,
    #[command(flatten)]
    camera: CameraFlags,
    #[command(flatten)]
    board: BoardFlags,
    /// The whole board's sides in metres, with the chessboard in its middle
    #[arg(long, value_name = "WxH", value_parser = sides)]
    board_size: [f64; 2],
    /// Camera file to write; the report goes beside it
    #[arg(long, short, value_name = "FILE.toml")]
    pub output: PathBuf,
}

fn sides(text: &str) -> Result<[f64; 2], &'static str> {
    let parsed = text.split_once(['x', 'X', '×']).and_then(|(a, b)| a.trim().parse().ok().zip(b.trim().parse().ok()));
    parsed.map(Into::into).ok_or("give two lengths in metres with an x between them")
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let (started, camera) = (Instant::now(), args.camera.camera(context)?.ok_or_else(|| usage("give --camera"))?);
    let mut calibrator = LaserCalibrator::new(camera, args.board.board()?, args.board_size).map_err(usage)?;
    let files = boards::pairs(&args.pairs)?;
    let bar = context.progress("searching", files.len());
    boards::push_all_pairs(&mut calibrator, &files, &|| bar.inc(1));
    let calibration = calibrator.finish().map_err(|error| about(&args.pairs, error))?;
    let report = calibration.save(&args.output)?.display().to_string();
    bar.finish_and_clear();
    calibration.rejected().for_each(|(name, reason)| context.warn(format!("{name} was not used: {reason}")));
    calibration.warnings.iter().for_each(|warning| context.warn(warning));
    let (pose, seconds) = (calibration.camera.robot_from_camera(), started.elapsed().as_secs_f64());
    let angles: [f64; 3] = pose.rotation.euler_angles().into();
    let line = |axis: usize| {
        format!(
            "  {} {:8.4} +- {:.4} m   {:5} {:8.2} +- {:.2} degrees\n",
            ["x", "y", "z"][axis],
            pose.translation.vector[axis],
            calibration.position_sigmas[axis],
            ["roll", "pitch", "yaw"][axis],
            angles[axis].to_degrees(),
            calibration.rotation_sigmas[axis].to_degrees()
        )
    };
    let text = format!(
        "Placed the camera from {} of {} pairs in {seconds:.1} s: {:.1} mm off the boards' planes, {:.1} mm off their edges\n{}Report: {report}",
        calibration.pairs_used(),
        files.len(),
        1e3 * calibration.plane_error,
        1e3 * calibration.edge_error,
        [0, 1, 2].map(line).concat(),
    );
    let mut json = laser_page::summary(&calibration);
    (json["report"], json["seconds"]) = (report.into(), seconds.into());
    Ok(Answer { text, json })
}
