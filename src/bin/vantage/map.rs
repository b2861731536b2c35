//! `vantage map`

use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::ValueEnum;
use vantage::internal::{map_folder, output};
use vantage::{FeatureKind, Frame, FusionSlam, Map, Mapping, MiniSlam, Recording, RegistrationMethod, Relations, Rig};

use crate::context::{Answer, Context, Fallible, FeatureFlags, Outcome, about, counted, usage};
use crate::known_poses::KnownPoses;
use crate::relax::SolverFlag;

/// Build a map, a trajectory and a report from recordings
#[derive(Debug, Default, clap::Args)]
#[command(after_help = "Example:\n  vantage map runs/monday runs/tuesday -o lab")]
pub struct Args {
    /// Folders of pictures with odometry or 3D scans; several become one map where they overlap
    #[arg(required = true, value_name = "RECORDING")]
    pub recordings: Vec<PathBuf>,
    /// Folder to write into [default with --extend: the map's]
    #[arg(long, short, value_name = "DIR", required_unless_present = "extend")]
    pub output: Option<PathBuf>,
    /// Add the recordings to this map. Mini-SLAM replaces the key frames that they drive over
    #[arg(long, value_name = "MAP")]
    pub extend: Option<PathBuf>,
    /// The method [default: by the sensors found]
    #[arg(long)]
    pub method: Option<Method>,
    /// With mini-slam, how two pictures become a relative pose [default: geometric]
    #[arg(long)]
    pub relations: Option<RelationsFlag>,
    /// With 3dvf, how two frames are registered [default: clouds]
    #[arg(long)]
    pub registration: Option<RegistrationFlag>,
    /// With mini-slam, how the graph is solved [default: cholesky]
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

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Method {
    /// A camera and odometry
    MiniSlam,
    /// A camera and a 3D scanner, in six degrees of freedom
    #[value(name = "3dvf")]
    Fusion,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum RegistrationFlag {
    /// By features and then the whole scans: the most accurate
    Clouds,
    /// Andreasson's trimmed ICP on the features
    Icp,
    /// Andreasson's trimmed GTLS-ICP on the features
    Gtls,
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

/// A method at work.
enum Mapper {
    MiniSlam(Box<MiniSlam>),
    Fusion(Box<FusionSlam>),
}

impl Mapper {
    fn new(method: Method, earlier: Option<Map>, rig: &Rig, args: &Args, context: &Context) -> vantage::Result<Self> {
        let (seed, features) = (context.seed, args.features.options(context));
        Ok(match method {
            Method::MiniSlam => {
                let mut options = context.settings.map.clone();
                (options.seed, options.features) = (seed, features);
                options.relations = args.relations.map_or(options.relations, Into::into);
                options.solver = args.solver.map_or(options.solver, Into::into);
                Self::MiniSlam(match earlier {
                    Some(map) => MiniSlam::extend(map, rig, options)?.into(),
                    None => MiniSlam::new(rig, options)?.into(),
                })
            }
            Method::Fusion => {
                let mut options = context.settings.fusion.clone();
                (options.seed, options.features) = (seed, features);
                options.registration = args.registration.map_or(
                    options.registration,
                    |flag| same_variant!(flag, RegistrationFlag => RegistrationMethod: Clouds, Icp, Gtls),
                );
                Self::Fusion(match earlier {
                    Some(map) => FusionSlam::extend(map, rig, options)?.into(),
                    None => FusionSlam::new(rig, options)?.into(),
                })
            }
        })
    }

    fn start_recording(&mut self, rig: &Rig) -> vantage::Result<()> {
        match self {
            Self::MiniSlam(slam) => slam.start_recording(rig),
            Self::Fusion(slam) => slam.start_recording(rig),
        }
    }

    fn push_all(&mut self, frames: impl Iterator<Item = Frame> + Send) -> vantage::Result<()> {
        match self {
            Self::MiniSlam(slam) => slam.push_all(frames),
            Self::Fusion(slam) => slam.push_all(frames),
        }
    }

    fn finish(self) -> vantage::Result<Mapping> {
        match self {
            Self::MiniSlam(slam) => slam.finish(),
            Self::Fusion(slam) => slam.finish(),
        }
    }
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let started = Instant::now();
    if args.extend.is_some() && args.features.changes_features() {
        return Err(usage("an extended map keeps its own features; leave out --features and --max-features"));
    }
    let earlier = args.extend.as_ref().map(Map::open).transpose()?;
    let features = earlier.as_ref().map_or(args.features.options(context).kind, |map| map.feature_options().kind);
    if features == FeatureKind::Nch && args.poses.is_empty() {
        return Err(usage("nch features give no geometry, so the map needs --poses"));
    }
    let (method, inputs) = open_inputs(args, earlier.as_ref(), context)?;
    let folder = args.folder();
    output::make_folder(folder)?;
    let rig_of = |(recording, _): &(Recording, _)| {
        earlier.as_ref().map_or_else(|| recording.rig(), |map| recording.rig_for(map))
    };
    let rigs = inputs.iter().map(rig_of).collect::<vantage::Result<Vec<_>>>()?;
    let mut mapper = Mapper::new(method, earlier, &rigs[0], args, context)?;
    let bar = context.progress("mapping", inputs.iter().map(|input| input.0.frame_count()).sum());
    for (number, (recording, poses)) in inputs.iter().enumerate() {
        if number > 0 {
            mapper.start_recording(&rigs[number])?;
        }
        let frames = recording.frames().map(|frame| poses.added_to(frame));
        mapper.push_all(frames.inspect(|_| bar.inc(1))).map_err(|error| about(recording.path(), error))?;
    }
    bar.set_message("solving");
    let names: Vec<String> = args.recordings.iter().map(|path| path.display().to_string()).collect();
    let mapping = mapper.finish().map_err(|error| format!("{}: {error}", names.join(", ")))?;
    bar.set_message("writing");
    if args.extend.is_some() {
        map_folder::keep_previous(folder)?;
    }
    let mut json = map_folder::save(&mapping, folder, &names)?;
    bar.finish_and_clear();
    mapping.warnings().iter().for_each(|warning| context.warn(warning));
    let (report, seconds) = (folder.join("report.html"), started.elapsed().as_secs_f64());
    let sensors = match method {
        _ if !args.poses.is_empty() => "known poses",
        Method::MiniSlam => "a camera and odometry",
        Method::Fusion if inputs.iter().any(|input| input.0.has_odometry()) => "a camera, a 3D scanner and odometry",
        Method::Fusion => "a camera and a 3D scanner",
    };
    let replaced = Some(mapping.replaced_key_frames()).filter(|_| args.extend.is_some() && method == Method::MiniSlam);
    let text = format!(
        "Method: {}, for {sensors}\nMapped {} over {:.1} m in {seconds:.1} s: {}, {}, {}{}\nReport: {}",
        json["title"].as_str().unwrap_or_default(),
        counted(inputs.iter().map(|input| input.0.frame_count()).sum(), "frame"),
        json["distance"].as_f64().unwrap_or_default(),
        counted(mapping.map().key_frame_poses().len(), "key frame"),
        counted(mapping.loops().len(), "loop"),
        counted(mapping.map().part_count(), "part"),
        replaced.map_or(String::new(), |count| format!("; replaced {}", counted(count, "old key frame"))),
        report.display(),
    );
    (json["report"], json["seconds"]) = (report.display().to_string().into(), seconds.into());
    Ok(Answer { text, json })
}

/// The method, and each recording with its known poses, all checked before any work starts.
fn open_inputs(
    args: &Args,
    earlier: Option<&Map>,
    context: &Context,
) -> Fallible<(Method, Vec<(Recording, KnownPoses)>)> {
    if args.poses.len() > 1 && args.poses.len() != args.recordings.len() {
        let recordings = counted(args.recordings.len(), "recording");
        return Err(usage(format!(
            "--poses is given {} times for {recordings}; give it once, or once for each",
            args.poses.len()
        )));
    }
    let recordings = args
        .recordings
        .iter()
        .map(|path| args.features.camera.open(path, context))
        .collect::<vantage::Result<Vec<_>>>()?;
    let has_scans = earlier.map_or(recordings.iter().all(Recording::has_scans), Map::has_scans);
    let method = args.method.unwrap_or(if has_scans { Method::Fusion } else { Method::MiniSlam });
    match method {
        Method::MiniSlam if args.registration.is_some() => {
            return Err(usage("--registration is for 3dvf, which needs 3D scans"));
        }
        Method::Fusion if args.relations.is_some() || args.solver.is_some() => {
            return Err(usage("--relations and --solver are for Mini-SLAM; add --method mini-slam"));
        }
        _ => {}
    }
    let mut inputs = Vec::new();
    for (number, recording) in recordings.into_iter().enumerate() {
        let poses = KnownPoses::open(args.poses.get(number).or(args.poses.first()).map(PathBuf::as_path))?;
        inputs.push((if method == Method::MiniSlam { recording.without_scans() } else { recording }, poses));
    }
    KnownPoses::check_used(&inputs.iter().map(|(recording, poses)| (poses, recording)).collect::<Vec<_>>())?;
    for (recording, poses) in &inputs {
        match method {
            Method::MiniSlam if poses.cover(recording) => {}
            Method::MiniSlam => recording.check_odometry()?,
            Method::Fusion => {
                recording.check_scans()?;
                recording
                    .check_odometry()
                    .err()
                    .filter(|_| recording.has_odometry())
                    .into_iter()
                    .for_each(|problem| context.warn(problem));
            }
        }
    }
    Ok((method, inputs))
}
