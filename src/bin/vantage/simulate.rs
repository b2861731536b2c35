//! `vantage simulate`

use std::path::{Path, PathBuf};

use serde_json::json;
use vantage::internal::trajectory::Trajectory;
use vantage::sim::{self, Scene, Simulation};

use crate::context::{Answer, Context, Fallible, Outcome, about, counted};

/// Render a recording, and its truth, from a scene file
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  vantage simulate datasets/office.toml --visit later -o later")]
pub struct Args {
    /// Scene file
    scene: PathBuf,
    /// Folder to write into
    #[arg(long, short, value_name = "DIR")]
    output: PathBuf,
    /// Which of the scene's visits [default: the first]
    #[arg(long, value_name = "NAME")]
    visit: Option<String>,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let run = Scene::open(&args.scene)?
        .simulate(args.visit.as_deref(), context.seed)
        .map_err(|error| about(&args.scene, error))?;
    let truth = record(&run, &args.output, context)?;
    let (frames, distance, truth) =
        (truth.poses().len(), truth.length(), args.output.join("truth.tum").display().to_string());
    let text = format!(
        "Simulated {} over {distance:.1} m: {}\nTruth: {truth}",
        counted(frames, "frame"),
        args.output.display()
    );
    Ok(Answer { text, json: json!({ "frames": frames, "distance": distance, "truth": truth }) })
}

/// Writes a run as a recording, and returns its truth.
pub fn record(run: &Simulation, folder: &Path, context: &Context) -> Fallible<Trajectory> {
    let bar = context.progress("rendering", run.frames().len());
    sim::save_with_progress(run, folder, &|| bar.inc(1))?;
    Ok(run.truth().into_iter().collect())
}
