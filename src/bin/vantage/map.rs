//! `vantage map`

use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::ValueEnum;
use vantage::internal::trajectory::Trajectory;
use vantage::internal::{map_folder, output, recording, tum};
use vantage::{FeatureKind, Map, MiniSlam, Recording, Relations};

use crate::context::{Answer, Context, Fallible, FeatureFlags, Outcome, about, counted, usage};
use crate::relax::SolverFlag;

/// Known poses further apart than this, in seconds, are not interpolated between.
const MAX_POSE_GAP: f64 = 2.0;

/// Build a map, a trajectory and a report from recordings
#[derive(Debug, Default, clap::Args)]
#[command(after_help = "Example:\n  vantage map runs/monday runs/tuesday -o lab")]
pub struct Args {
    /// Folders of pictures and odometry; several become one map where they overlap
    #[arg(required = true, value_name = "RECORDING")]
    pub recordings: Vec<PathBuf>,
    /// Folder to write into [default with --extend: the map's]
    #[arg(long, short, value_name = "DIR", required_unless_present = "extend")]
    pub output: Option<PathBuf>,
    /// Add the recordings to this map, replacing the key frames that they drive over
    #[arg(long, value_name = "MAP")]
    pub extend: Option<PathBuf>,
    /// The method [default: by the sensors found]
    #[arg(long)]
    pub method: Option<Method>,
    /// How two pictures become a relative pose [default: geometric]
    #[arg(long)]
    pub relations: Option<RelationsFlag>,
    /// How the graph is solved [default: cholesky]
    #[arg(long)]
    pub solver: Option<SolverFlag>,
    /// Build the map at these known poses, in their frame: one file for all recordings, or one for each
    #[arg(long, value_name = "FILE.tum")]
    pub poses: Vec<PathBuf>,
    #[command(flatten)]
    pub features: FeatureFlags,
}

impl Args {
    fn folder(&self) -> &Path {
        let beside_map = self.extend.as_deref().and_then(|map| if map.is_dir() { Some(map) } else { map.parent() });
        self.output.as_deref().or(beside_map).filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."))
    }
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum Method {
    /// A camera and odometry
    MiniSlam,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum RelationsFlag {
    /// By the geometry of the matches: the more accurate
    Geometric,
    /// Andreasson's own, from similarity alone
    Similarity,
}

impl From<RelationsFlag> for Relations {
    fn from(flag: RelationsFlag) -> Self {
        match flag {
            RelationsFlag::Geometric => Self::Geometric,
            RelationsFlag::Similarity => Self::Similarity,
        }
    }
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let started = Instant::now();
    let mut options = context.settings.map.clone();
    (options.seed, options.features) = (context.seed, args.features.options(context));
    options.relations = args.relations.map_or(options.relations, Into::into);
    options.solver = args.solver.map_or(options.solver, Into::into);
    if args.extend.is_some() && args.features.changes_features() {
        return Err(usage("an extended map keeps its own features; leave out --features and --max-features"));
    }
    let earlier = args.extend.as_ref().map(Map::open).transpose()?;
    if earlier.as_ref().map_or(&options.features, Map::feature_options).kind == FeatureKind::Nch
        && args.poses.is_empty()
    {
        return Err(usage("nch features give no geometry, so the map needs --poses"));
    }
    let inputs = open_inputs(args, context)?;
    let folder = args.folder();
    output::make_folder(folder)?;
    let rig_of = |(recording, _): &(Recording, _)| {
        earlier.as_ref().map_or_else(|| recording.rig(), |map| recording.rig_for(map))
    };
    let rigs = inputs.iter().map(rig_of).collect::<vantage::Result<Vec<_>>>()?;
    let mut slam = match earlier {
        Some(map) => MiniSlam::extend(map, &rigs[0], options)?,
        None => MiniSlam::new(&rigs[0], options)?,
    };
    let bar = context.progress("mapping", inputs.iter().map(|input| input.0.frame_count()).sum());
    for (number, (recording, poses)) in inputs.iter().enumerate() {
        if number > 0 {
            slam.start_recording(&rigs[number])?;
        }
        let frames = recording.frames().map(|frame| match poses.at(frame.time(), MAX_POSE_GAP) {
            Some(pose) => frame.with_known_pose(pose),
            None => frame,
        });
        slam.push_all(frames.inspect(|_| bar.inc(1))).map_err(|error| about(recording.path(), error))?;
    }
    bar.set_message("solving");
    let mapping = slam.finish()?;
    bar.set_message("writing");
    let names: Vec<String> = args.recordings.iter().map(|path| path.display().to_string()).collect();
    if args.extend.is_some() {
        map_folder::keep_previous(folder)?;
    }
    let mut json = map_folder::save(&mapping, folder, &names)?;
    bar.finish_and_clear();
    mapping.warnings().iter().for_each(|warning| context.warn(warning));
    let (report, seconds) = (folder.join("report.html"), started.elapsed().as_secs_f64());
    let text = format!(
        "Method: Mini-SLAM, for a camera and {}, with {} relations\nMapped {} over {:.1} m in {seconds:.1} s: {}, {}, {}{}\nReport: {}",
        if args.poses.is_empty() { "odometry" } else { "known poses" },
        json["relations"].as_str().unwrap_or_default(),
        counted(inputs.iter().map(|input| input.0.frame_count()).sum(), "frame"),
        json["distance"].as_f64().unwrap_or_default(),
        counted(mapping.map().key_frame_poses().len(), "key frame"),
        counted(mapping.loops().len(), "loop"),
        counted(mapping.map().part_count(), "part"),
        args.extend.as_ref().map_or(String::new(), |_| format!(
            "; replaced {}",
            counted(mapping.replaced_key_frames(), "old key frame")
        )),
        report.display(),
    );
    (json["report"], json["seconds"]) = (report.display().to_string().into(), seconds.into());
    Ok(Answer { text, json })
}

/// Each recording with its known poses, all checked before any work starts.
fn open_inputs(args: &Args, context: &Context) -> Fallible<Vec<(Recording, Trajectory)>> {
    if args.poses.len() > 1 && args.poses.len() != args.recordings.len() {
        let recordings = counted(args.recordings.len(), "recording");
        return Err(usage(format!(
            "--poses is given {} times for {recordings}; give it once, or once for each",
            args.poses.len()
        )));
    }
    let mut inputs = Vec::new();
    for (number, path) in args.recordings.iter().enumerate() {
        let recording = args.features.camera.open(path, context)?;
        let poses =
            args.poses.get(number).or(args.poses.first()).map(|file| tum::read(file)).transpose()?.unwrap_or_default();
        inputs.push((recording, poses));
    }
    let is_covered = |(recording, poses): &(Recording, Trajectory)| {
        recording::times(recording).any(|time| poses.at(time, MAX_POSE_GAP).is_some())
    };
    if let Some(file) = args.poses.first().filter(|_| !inputs.iter().any(is_covered)) {
        let (first_pose, first_picture) = (inputs[0].1.poses()[0].0, recording::contents(&inputs[0].0).start_time);
        let problem = format!(
            "has no pose at the time of any picture (poses from {first_pose:.3} s, pictures from {first_picture:.3} s); give both on one clock"
        );
        return Err(about(file, problem).into());
    }
    inputs.iter().filter(|input| !is_covered(input)).try_for_each(|(recording, _)| recording.check_odometry())?;
    Ok(inputs)
}
