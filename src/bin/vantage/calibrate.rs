//! `vantage calibrate`

use std::path::PathBuf;
use std::time::Instant;

use clap::{Subcommand, ValueEnum};
use serde_json::json;
use vantage::internal::{boards, calibration_page, output, video};
use vantage::{Board, BoardDetector, CameraCalibrationOptions, CameraCalibrator, LensModel, Parameter, Recording};

use crate::calibrate_laser;
use crate::context::{Answer, Context, Fallible, Outcome, about, usage};
use crate::input_flags::dimensions;

/// Calibrate a camera, place it beside a 3D scanner, learn how the odometry errs, or make a board
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  vantage calibrate camera pictures --board 9x6 --square 0.024 -o camera.toml")]
pub struct Args {
    #[command(subcommand)]
    what: What,
}

#[derive(Debug, Subcommand)]
enum What {
    Camera(CameraArgs),
    Laser(calibrate_laser::Args),
    Odometry(crate::calibrate_odometry::Args),
    Board(BoardArgs),
}

#[derive(Debug, clap::Args)]
pub struct BoardFlags {
    /// The inner corners, where four squares meet: one fewer each way than the squares
    #[arg(long, value_name = "9x6", value_parser = dimensions)]
    board: (usize, usize),
    /// The side of a square, in metres
    #[arg(long, value_name = "M")]
    square: f64,
}

impl BoardFlags {
    pub fn board(&self) -> Fallible<Board> {
        Board::new(self.board.0, self.board.1, self.square).map_err(usage)
    }
}

/// Calibrate any camera from a folder of chessboard pictures
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  vantage calibrate camera pictures --board 9x6 --square 0.024 -o camera.toml")]
struct CameraArgs {
    /// The folder of pictures, or a video or live camera, from which sharp and varied views are picked
    #[arg(value_name = "DIR")]
    pictures: PathBuf,
    /// How long to film with a live camera (/dev/videoN or camera:N), or how much of a video to use
    #[arg(long, value_name = "S")]
    seconds: Option<f64>,
    #[command(flatten)]
    board: BoardFlags,
    /// The lens's model [default: the best on held-out views]
    #[arg(long)]
    model: Option<ModelFlag>,
    /// The camera looks into a single mirror
    #[arg(long)]
    mirrored: bool,
    /// What finds the board; opencv needs a build with that cargo feature
    #[arg(long, default_value = "builtin")]
    detector: DetectorFlag,
    /// Camera file to write; the report goes beside it
    #[arg(long, short, value_name = "FILE.toml")]
    output: PathBuf,
}

/// Write a chessboard to print, at its true size
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  vantage calibrate board --board 9x6 --square 0.024 -o board.svg")]
struct BoardArgs {
    #[command(flatten)]
    board: BoardFlags,
    /// File to write
    #[arg(long, short, value_name = "FILE.svg")]
    output: PathBuf,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum DetectorFlag {
    Builtin,
    Opencv,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum ModelFlag {
    Pinhole,
    Fisheye,
    Unified,
    Scaramuzza,
    DoubleSphere,
    Eucm,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let (output, wanted) = match &args.what {
        What::Camera(args) => (&args.output, "toml"),
        What::Laser(args) => (&args.output, "toml"),
        What::Odometry(args) => (&args.output, "toml"),
        What::Board(args) => (&args.output, "svg"),
    };
    if output.extension().is_none_or(|extension| !extension.eq_ignore_ascii_case(wanted)) {
        return Err(usage(about(output, format!("the result is a .{wanted} file; end its name so"))));
    }
    match &args.what {
        What::Camera(args) => camera(args, context),
        What::Laser(args) => calibrate_laser::run(args, context),
        What::Odometry(args) => crate::calibrate_odometry::run(args, context),
        What::Board(args) => board(args, context),
    }
}

fn camera(args: &CameraArgs, context: &Context) -> Outcome {
    let (started, mut options) = (Instant::now(), CameraCalibrationOptions::default());
    options.model = args.model.map(
        |flag| same_variant!(flag, ModelFlag => LensModel: Pinhole, Fisheye, Unified, Scaramuzza, DoubleSphere, Eucm),
    );
    options.mirrored = args.mirrored;
    options.detector = match args.detector {
        DetectorFlag::Builtin => BoardDetector::Builtin,
        DetectorFlag::Opencv => BoardDetector::OpenCv,
    };
    let (mut calibrator, bar) =
        (CameraCalibrator::new(args.board.board()?, options)?, context.progress("searching", 0));
    let pictures = if args.seconds.is_some() || video::is_video(&args.pictures) {
        let mut filming = vantage::RecordingOptions::default();
        filming.seconds = args.seconds;
        let film = Recording::open_with(&args.pictures, &filming)?;
        bar.set_length(film.frame_count() as u64);
        boards::push_chosen(&mut calibrator, &film, &|| bar.inc(1))
    } else {
        let files = boards::pictures(&args.pictures)?;
        bar.set_length(files.len() as u64);
        boards::push_all(&mut calibrator, &files, &|| bar.inc(1));
        files.len()
    };
    bar.set_message("solving");
    let calibration = calibrator.finish().map_err(|error| about(&args.pictures, error))?;
    let report = calibration.save(&args.output)?.display().to_string();
    bar.finish_and_clear();
    calibration.rejected().for_each(|(name, reason)| context.warn(format!("{name} was not used: {reason}")));
    calibration.warnings.iter().for_each(|warning| context.warn(warning));
    let line = |Parameter { name, value, sigma, .. }: &Parameter| {
        format!("  {name:6}{value:14.6} +- {}\n", sigma.map_or("undetermined".into(), |sigma| format!("{sigma:.6}")))
    };
    let (mut json, seconds) = (calibration_page::summary(&calibration), started.elapsed().as_secs_f64());
    let text = format!(
        "Calibrated the {} model from {} of {} pictures in {seconds:.1} s: {:.3} px RMS\n{}{}Report: {report}",
        calibration.camera.model_name(),
        calibration.views_used(),
        pictures,
        calibration.rms_px,
        calibration.parameters.iter().map(line).collect::<String>(),
        calibration.advice.iter().flat_map(|advice| ["To do better: ", advice, "\n"]).collect::<String>(),
    );
    (json["report"], json["seconds"]) = (report.into(), seconds.into());
    Ok(Answer { text, json })
}

fn board(args: &BoardArgs, context: &Context) -> Outcome {
    let (board, (columns, rows)) = (args.board.board()?, args.board.board);
    if columns % 2 == rows % 2 {
        context.warn("This board looks the same after a half turn. One with an odd and an even side does not.");
    }
    output::write_file(&args.output, |out| out.write_all(board.to_svg().as_bytes()))?;
    let [width, height] = board.sheet_size();
    let text = format!(
        "Wrote {}, {:.0} x {:.0} mm. Print it at 100%, fix it to something flat, and measure a square.",
        args.output.display(),
        1e3 * width,
        1e3 * height
    );
    Ok(Answer { text, json: json!({ "width": width, "height": height }) })
}
