//! `vantage demo`

use std::path::PathBuf;

use serde_json::json;
use vantage::Recording;
use vantage::internal::trajectories;
use vantage::internal::trajectory::{self, PoseErrors, PosePair, Trajectory};
use vantage::sim::Scene;

use crate::context::{Answer, Context, Fallible, Outcome};
use crate::{localize, map, simulate};

/// Simulate a run through an office, map it, localise a later visit, and print the errors
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  vantage demo -o demo")]
pub struct Args {
    /// Folder to write into
    #[arg(long, short, value_name = "DIR", default_value = "vantage-demo")]
    output: PathBuf,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let [first, later, map, located] = ["first", "later", "map", "localized"].map(|name| args.output.join(name));
    let record = |visit: &str, folder: &PathBuf| {
        simulate::record(&Scene::office().simulate(Some(visit), context.seed)?, folder, context)
    };
    let (first_truth, later_truth) = (record("first", &first)?, record("later", &later)?);
    let mapped = map::run(
        &map::Args { recordings: vec![first.clone()], output: Some(map.clone()), ..Default::default() },
        context,
    )?;
    let localised = localize::run(
        &localize::Args { map: map.clone(), recording: later, output: located.clone(), ..Default::default() },
        context,
    )?;

    let by_odometry = Recording::open(&first)?
        .frames()
        .filter_map(|frame| Some((frame.time(), frame.odometry()?.to_isometry())))
        .collect();
    let aligned_error =
        |estimate: &Trajectory| errors(&trajectory::aligned(&trajectory::paired(estimate, &first_truth, 0.0), false).0);
    let (odometry_error, map_error) = (
        aligned_error(&by_odometry)?.position.rms,
        aligned_error(&trajectories::read(&map.join("trajectory.tum"))?)?.position.rms,
    );
    // The map's frame is the robot's at the first picture.
    let found = trajectories::read(&located.join("trajectory.tum"))?
        .poses()
        .iter()
        .map(|(time, pose)| (*time, first_truth.poses()[0].1 * pose))
        .collect();
    let localisation_error = errors(&trajectory::paired(&found, &later_truth, 0.0))?.position.median;
    let text = format!(
        "Simulated two visits to an office, with a mirror camera and drifting odometry: {}\n\n\
         {}\nTrajectory error: {map_error:.3} m, against {odometry_error:.3} m by odometry alone\n\n\
         {}\nMedian error of the later visit, the map's own included: {localisation_error:.3} m",
        args.output.display(),
        mapped.text,
        localised.text,
    );
    let json = json!({
        "map": mapped.json,
        "localize": localised.json,
        "odometry_error": odometry_error,
        "map_error": map_error,
        "localize_error": localisation_error,
    });
    Ok(Answer { text, json })
}

fn errors(pairs: &[PosePair]) -> Fallible<PoseErrors> {
    Ok(trajectory::pose_errors(pairs).ok_or("the demo's trajectory is empty")?)
}
