//! `vantage features`

use std::path::PathBuf;

use serde_json::json;
use vantage::Recording;
use vantage::internal::{Features, output, recording, vfeat};

use crate::context::{Answer, Context, Fallible, FeatureFlags, Outcome, counted, keep_inputs};

/// Find the features of every picture of a recording
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  vantage features runs/monday -o monday.vfeat")]
pub struct Args {
    /// A folder of pictures, or one picture
    recording: PathBuf,
    /// File to write
    #[arg(long, short, value_name = "FILE.vfeat")]
    output: PathBuf,
    #[command(flatten)]
    features: FeatureFlags,
    #[command(flatten)]
    input: crate::input_flags::InputFlags,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    keep_inputs(&[&args.recording], &args.output)?;
    let recording = args.input.open(&args.recording, context)?.only(&[vantage::Sensor::Camera]);
    let (frames, mut total) = (recording::contents(&recording).images, 0);
    let mut found = extract(&recording, &args.features, context)?;
    output::write_file(&args.output, |out| {
        vfeat::write_header(out, frames)?;
        found.try_for_each(|(time, features)| {
            total += features.keypoints.len();
            vfeat::write_frame(out, time, &features)
        })
    })?;
    if total == 0 {
        context.warn("no features were found; the pictures may be blank, tiny or masked");
    }
    let text =
        format!("Found {} in {}: {}", counted(total, "feature"), counted(frames, "frame"), args.output.display());
    Ok(Answer { text, json: json!({ "frames": frames, "features": total }) })
}

/// Each frame's time and features, with progress and warnings along the way.
pub fn extract<'a>(
    recording: &'a Recording,
    flags: &FeatureFlags,
    context: &'a Context,
) -> Fallible<impl Iterator<Item = (f64, Features)> + use<'a>> {
    let bar = context.progress("features", recording.frame_count());
    Ok(recording::features(recording, &flags.local_options(context)?)?.map(move |(time, features, fault)| {
        if let Some(fault) = fault {
            bar.suspend(|| context.warn(format!("Skipped {fault}")));
        }
        bar.inc(1);
        (time, features)
    }))
}
