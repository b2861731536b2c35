//! `vantage calibrate odometry`

use std::path::PathBuf;

use vantage::internal::recording;
use vantage::{MiniSlam, OdometryCalibrator, OdometryModel, Recording};

use crate::context::{Answer, Context, Fallible, Outcome, about, counted, keep_inputs};
use crate::input_flags::InputFlags;

/// Learn how a robot's odometry errs, from any drive with a 2D laser or a camera
#[derive(Debug, clap::Args)]
#[command(mut_arg("no_odometry", |flag| flag.hide(true)))]
#[command(after_help = "Example:\n  vantage calibrate odometry runs/monday -o runs/tuesday/odometry.toml")]
pub struct Args {
    /// A drive of 20 m or more, with turns both ways
    recording: PathBuf,
    /// File to write. `map` and `localize` use the odometry.toml in a recording's folder
    #[arg(long, short, value_name = "FILE.toml")]
    pub output: PathBuf,
    #[command(flatten)]
    input: InputFlags,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    keep_inputs(
        &[&args.recording, &args.recording.join("camera.toml"), &args.recording.join("sonar.toml")],
        &args.output,
    )?;
    keep_inputs(
        &context.settings_file.iter().chain(&args.input.camera.camera).map(PathBuf::as_path).collect::<Vec<_>>(),
        &args.output,
    )?;
    let recording = args.input.open_skipping(&args.recording, true, context)?;
    if !recording.has_odometry() || !(recording.has_laser() || recording.has_pictures()) {
        return Err(about(
            &args.recording,
            "lacks odometry, or a 2D laser or camera to check it by; give a recording with both",
        )
        .into());
    }
    let spinner = context.spinner("mapping");
    let has_laser = recording.has_laser();
    let found = if has_laser { by_laser(&recording, context) } else { by_camera(recording, context) };
    let (model, how) = found.map_err(|error| about(&args.recording, error))?;
    spinner.finish_and_clear();
    model.save(&args.output)?;
    let mut json: serde_json::Value = toml::from_str(&model.to_string())?;
    let [distance, turn, drift] =
        ["distance_scale", "turn_scale", "drift_deg"].map(|key| json[key].as_f64().unwrap_or_default());
    let text = format!(
        "True over reported: {distance:.4} in distance and {turn:.4} in turns; drift {drift:.2} degrees a metre\nBy {how}: {}",
        args.output.display()
    );
    json["sensor"] = if has_laser { "laser" } else { "camera" }.into();
    Ok(Answer { text, json })
}

fn by_laser(whole: &Recording, context: &Context) -> Fallible<(OdometryModel, String)> {
    let mut calibrator = OdometryCalibrator::new(context.seed);
    recording::light_frames(whole).try_for_each(|frame| calibrator.push(&frame))?;
    let found = calibrator.finish()?;
    found.warnings.iter().for_each(|warning| context.warn(warning));
    Ok((found.model, format!("the laser, over {} in {}", counted(found.steps, "step"), counted(found.rounds, "round"))))
}

fn by_camera(whole: Recording, context: &Context) -> Fallible<(OdometryModel, String)> {
    let (recording, mut options) = (whole.only(&[vantage::Sensor::Camera]), context.settings.mini_slam.clone());
    (options.seed, options.features) = (context.seed, context.settings.features.clone());
    recording.check_odometry()?;
    let mut slam = MiniSlam::new(&recording.rig()?, options)?;
    slam.push_all(recording.frames())?;
    let mapping = slam.finish()?;
    mapping.warnings().iter().for_each(|warning| context.warn(warning));
    let model = mapping.odometry_model(0).ok_or("the pictures could not check the odometry; drive further")?;
    Ok((model, "Mini-SLAM, which finds the distance scale only from the camera's height".into()))
}
