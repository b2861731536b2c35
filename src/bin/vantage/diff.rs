//! `vantage diff`

use std::path::PathBuf;
use std::time::Instant;

use clap::ValueEnum;
use vantage::internal::{clouds, diff_folder, output, recording};
use vantage::{Change, ChangeDetector, ChangeScores, Cloud, Map, Recording};

use crate::context::{Answer, Context, Outcome, about, counted, keep_inputs, keep_map, usage};
use crate::input_flags::InputFlags;

/// Changes beyond this many are only in the files.
const LISTED: usize = 10;

/// Find what has changed since a map or a cloud was made
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  vantage diff lab runs/friday -o changes\n  vantage diff monday.pcd friday.pcd -o changes"
)]
pub struct Args {
    /// A map that was made with a 3D scanner, or a cloud
    before: PathBuf,
    /// A recording with 3D scans, which is localised first, or a cloud in the same frame
    after: PathBuf,
    /// Folder to write into
    #[arg(long, short, value_name = "DIR")]
    output: PathBuf,
    /// The recording's poses in BEFORE's frame, if they are known
    #[arg(long, value_name = "FILE.tum")]
    poses: Option<PathBuf>,
    /// What the numbers for each point are [default: calibrated]
    #[arg(long)]
    scores: Option<ScoresFlag>,
    #[command(flatten)]
    input: InputFlags,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum ScoresFlag {
    /// Probabilities: above 0.5, a change is likelier than not
    Calibrated,
    /// The thesis's, which only rank the points
    Thesis,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let (started, mut options) = (Instant::now(), context.settings.diff);
    options.seed = context.seed;
    options.scores =
        args.scores.map_or(options.scores, |flag| same_variant!(flag, ScoresFlag => ChangeScores: Calibrated, Thesis));
    if clouds::is_cloud(&args.after) && args.poses.is_some() {
        return Err(usage("--poses is for a recording; a cloud is taken to be in BEFORE's frame already"));
    }
    keep_map(&args.output, &args.before, context)?;
    keep_inputs(&[&args.before, &args.after], &args.output.join("changes.ply"))?;
    let open = || {
        let recording =
            args.input.open(&args.after, context)?.only(&[vantage::Sensor::Camera, vantage::Sensor::Scanner]);
        args.poses.iter().try_fold(recording, Recording::with_known_poses)
    };
    let recording = (!clouds::is_cloud(&args.after)).then(open).transpose()?;

    let spinner = context.spinner("reading");
    let map = (!clouds::is_cloud(&args.before)).then(|| Map::open(&args.before)).transpose()?;
    let rig_of = |recording: &Recording| {
        let rig = match &map {
            Some(map) => recording.rig_for(map)?,
            None => recording.check_scans().and_then(|()| recording.rig())?,
        };
        recording::check_scans_with(recording, rig.camera()).map(|()| rig)
    };
    let rig = recording.as_ref().map(rig_of).transpose()?;
    rig.iter().flat_map(|rig| rig.warnings()).for_each(|note| context.warn(note));
    let detector = match map {
        Some(map) => ChangeDetector::from_map(map, options),
        None => ChangeDetector::from_cloud(&Cloud::open(&args.before)?, options),
    };
    let mut detector = detector.map_err(|error| about(&args.before, error))?;
    spinner.finish_and_clear();
    output::make_folder(&args.output)?;
    let compared = match recording.as_ref().zip(rig) {
        None => detector.push_cloud(&Cloud::open(&args.after)?),
        Some((recording, rig)) => {
            let bar = context.progress("comparing", recording.frame_count());
            Recording::check_known_poses(std::slice::from_ref(recording))?;
            detector.start_recording(&rig)?;
            recording.frames().inspect(|_| bar.inc(1)).try_for_each(|frame| detector.push(&frame))
        }
    };
    let difference = compared.and_then(|()| detector.finish()).map_err(|error| about(&args.after, error))?;
    let names = [&args.before, &args.after].map(|path| path.display().to_string());
    let mut json = diff_folder::save(&difference, &args.output, [&names[0], &names[1]])?;
    difference.warnings.iter().for_each(|warning| context.warn(warning));
    let line = |Change { kind, position: p, size: s, .. }: &Change| {
        format!("  {kind:11}at {:.2}, {:.2}, {:.2}: {:.2} x {:.2} x {:.2} m\n", p.x, p.y, p.z, s.x, s.y, s.z)
    };
    let (report, seconds) = (args.output.join("report.html").display().to_string(), started.elapsed().as_secs_f64());
    let text = format!(
        "Compared {} points in {seconds:.1} s{}\n{}Report: {report}",
        json["points"],
        if options.scores == ChangeScores::Calibrated {
            format!(": {}", counted(difference.changes.len(), "change"))
        } else {
            String::new()
        },
        difference.changes.iter().take(LISTED).map(line).collect::<String>(),
    );
    (json["report"], json["seconds"]) = (report.into(), seconds.into());
    Ok(Answer { text, json })
}
