//! `vantage demo`

use std::path::PathBuf;

use serde_json::json;
use vantage::Recording;
use vantage::internal::trajectory::{self, Trajectory};
use vantage::internal::tum;
use vantage::sim::Scene;

use crate::context::{Answer, Context, Fallible, Outcome};
use crate::{map, simulate};

/// Simulate a run through an office, map it, and print the errors
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  vantage demo -o demo")]
pub struct Args {
    /// Folder to write into
    #[arg(long, short, value_name = "DIR", default_value = "vantage-demo")]
    output: PathBuf,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let (first, map_folder) = (args.output.join("first"), args.output.join("map"));
    let truth = simulate::record(&Scene::office().simulate(Some("first"), context.seed)?, &first, context)?;
    let mapped = map::run(
        &map::Args { recordings: vec![first.clone()], output: map_folder.clone(), ..Default::default() },
        context,
    )?;
    let by_odometry = Recording::open(&first)?
        .frames()
        .filter_map(|frame| Some((frame.time(), frame.odometry()?.to_isometry())))
        .collect();
    let (odometry_error, map_error) =
        (error(&by_odometry, &truth)?, error(&tum::read(&map_folder.join("trajectory.tum"))?, &truth)?);
    let text = format!(
        "Simulated a mirror camera and drifting odometry in an office: {}\n{}\nTrajectory error: {map_error:.3} m, against {odometry_error:.3} m by odometry alone",
        first.display(),
        mapped.text
    );
    Ok(Answer { text, json: json!({ "map": mapped.json, "map_error": map_error, "odometry_error": odometry_error }) })
}

/// The root-mean-square error of position, after a rigid alignment.
fn error(estimate: &Trajectory, truth: &Trajectory) -> Fallible<f64> {
    let (pairs, _) = trajectory::aligned(&trajectory::paired(estimate, truth, 0.0), false);
    Ok(trajectory::pose_errors(&pairs).ok_or("the demo's trajectory is empty")?.position.rms)
}
