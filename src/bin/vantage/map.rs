//! `vantage map`

use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::ValueEnum;
use vantage::internal::{map_folder, output, recording};
use vantage::{FeatureKind, Map, Mapping, Recording, Relations};

use crate::context::{Answer, Context, FeatureFlags, Outcome, about, counted, usage};
use crate::map_plan::Plan;
use crate::mapper::Mapper;
use crate::particle_flags::ParticleFlags;
use crate::relax::SolverFlag;
use crate::{by_sight, interrupt};

/// Build a map, a trajectory and a report from recordings
#[derive(Debug, Default, clap::Args)]
#[command(after_help = "Example:\n  vantage map runs/monday runs/tuesday -o lab")]
pub struct Args {
    /// Folders of pictures, odometry and scans, ROS recordings, laser logs or videos; several become one map where they overlap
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
    /// Atlas's modules: one, lines with sonar, or appearance with scan, lines or sonar [default: by the sensors found]
    #[arg(long, value_delimiter = ',')]
    pub module: Vec<ModuleFlag>,
    /// With atlas, leave out the last refinement of every laser scan
    #[arg(long)]
    pub no_refine: bool,
    /// With the sonar module, how echoes are grouped into features [default: hough]
    #[arg(long)]
    pub grouping: Option<GroupingFlag>,
    /// With mini-slam, how two pictures become a relative pose [default: geometric]
    #[arg(long)]
    pub relations: Option<RelationsFlag>,
    /// With 3dvf, how two frames are registered [default: clouds]
    #[arg(long)]
    pub registration: Option<RegistrationFlag>,
    /// With mini-slam, how the graph is solved [default: cholesky]
    #[arg(long)]
    pub solver: Option<SolverFlag>,
    #[command(flatten)]
    pub particle_flags: ParticleFlags,
    /// A model of the odometry, in place of a recording's odometry.toml
    #[arg(long, value_name = "FILE.toml")]
    pub odometry_model: Option<PathBuf>,
    /// Build the map at these known poses, in their frame: one file for all recordings, or one for each
    #[arg(long, value_name = "FILE.tum")]
    pub poses: Vec<PathBuf>,
    #[command(flatten)]
    pub features: FeatureFlags,
    #[command(flatten)]
    pub input: crate::input_flags::InputFlags,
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
    /// Many small maps, for an area of any size, from any of the sensors
    Atlas,
    /// A particle filter over whole maps, from a 2D laser, or a camera and a 3D scanner
    DpSlam,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum ModuleFlag {
    /// A 2D laser, by matching whole scans
    Scan,
    /// A 2D laser, by the lines of walls
    Lines,
    /// A ring of sonars
    Sonar,
    /// A camera
    Appearance,
    /// A camera and a 3D scanner
    #[value(name = "3dvf")]
    Fusion,
    /// A camera at video rate, with odometry or without, in six degrees of freedom
    Video,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum GroupingFlag {
    /// Bosse's sampling of adjacent echoes
    Ransac,
    /// Leonard's voting
    Hough,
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

pub fn run(args: &Args, context: &Context) -> Outcome {
    let started = Instant::now();
    if args.extend.is_some() && args.features.changes_features() {
        return Err(usage("an extended map keeps its own features; leave out --features and --max-features"));
    }
    let earlier = args.extend.as_ref().map(Map::open).transpose()?;
    if let (Some(path), Some(map)) = (&args.extend, &earlier)
        && map.key_frame_poses().len() == 0
    {
        return Err(
            about(path, "has no pictures, so it cannot be extended; map all its recordings again together").into()
        );
    }
    let features = earlier.as_ref().map_or(args.features.options(context).kind, |map| map.feature_options().kind);
    if features == FeatureKind::Nch && args.poses.is_empty() {
        return Err(usage("nch features give no geometry, so the map needs --poses"));
    }
    let recordings = args
        .recordings
        .iter()
        .map(|path| args.input.open_with_model(path, args.odometry_model.as_deref(), context))
        .collect::<vantage::Result<Vec<_>>>()?;
    let plan = Plan::choose(args, earlier.as_ref(), &recordings)?;
    let mut inputs = plan.inputs(args, &recordings, context)?;
    let folder = args.folder();
    interrupt::catch();
    output::make_folder(folder)?;
    let rig_of = |(recording, _): &(Recording, _)| {
        plan.uses_camera()
            .then(|| earlier.as_ref().map_or_else(|| recording.rig(), |map| recording.rig_for(map)))
            .transpose()
    };
    let rigs = inputs.iter().map(rig_of).collect::<vantage::Result<Vec<_>>>()?;
    let mut notes = Vec::new();
    for ((recording, poses), rig) in inputs.iter_mut().zip(&rigs).filter(|_| plan.method == Method::MiniSlam) {
        if let Some(rig) = rig.as_ref().filter(|_| !recording.has_odometry() && !poses.cover(recording)) {
            notes.push(by_sight::stand_in_for_odometry(recording, rig, context)?);
            if interrupt::has_come() {
                return Err("stopped before mapping began, so there is no map to save".into());
            }
        }
    }
    let mut mapper = Mapper::new(plan.method, &plan.modules, earlier, rigs[0].as_ref(), args, context)?;
    let total: usize = inputs.iter().map(|input| input.0.frame_count()).sum();
    let (bar, mut taken) = (context.progress("mapping", total), 0);
    for (number, (recording, poses)) in
        inputs.iter().enumerate().take_while(|input| input.0 == 0 || !interrupt::has_come())
    {
        if number > 0 {
            mapper.start_recording(rigs[number].as_ref()).map_err(|error| about(recording.path(), error))?;
        }
        // A recording needs a few frames to be mapped at all.
        let frames = recording.frames().enumerate().take_while(|frame| frame.0 < 3 || !interrupt::has_come());
        let frames = frames.map(|(_, frame)| poses.added_to(frame)).inspect(|_| {
            taken += 1;
            bar.inc(1);
        });
        mapper.push_all(frames).map_err(|error| about(recording.path(), error))?;
    }
    bar.set_message("solving");
    let names: Vec<String> = args.recordings.iter().map(|path| path.display().to_string()).collect();
    let mut mapping = mapper.finish().map_err(|error| format!("{}: {error}", names.join(", ")))?;
    for (number, whole) in recordings.iter().enumerate().filter(|(_, whole)| whole.has_laser() && !plan.uses_laser()) {
        mapping.add_laser_scans(number, recording::light_frames(whole));
    }
    notes.into_iter().for_each(|note| mapping.add_warning(note));
    recordings.iter().flat_map(Recording::warnings).for_each(|warning| mapping.add_warning(warning));
    bar.set_message("writing");
    let is_partial = taken < total;
    // A part of a map must not take the place of a whole one.
    let folder =
        &if is_partial && folder.join("map.vmap").exists() { folder.join("partial") } else { folder.to_owned() };
    if is_partial {
        mapping.mark_partial();
        mapping.add_warning(format!("This map is partial: mapping was stopped after {taken} of {total} frames."));
    } else if args.extend.is_some() {
        map_folder::keep_previous(folder)?;
    }
    let mut json = map_folder::save(&mapping, folder, &names)?;
    bar.finish_and_clear();
    let is_told = |warning: &String| recordings.iter().any(|recording| recording.warnings().contains(warning));
    mapping.warnings().iter().filter(|warning| !is_told(warning)).for_each(|warning| context.warn(warning));
    (json["report"], json["seconds"]) =
        (folder.join("report.html").display().to_string().into(), started.elapsed().as_secs_f64().into());
    Ok(Answer { text: describe(args, &plan, &recordings, &mapping, &json), json })
}

fn describe(args: &Args, plan: &Plan, recordings: &[Recording], mapping: &Mapping, json: &serde_json::Value) -> String {
    let sensors = [
        (plan.uses_camera(), "a camera"),
        (plan.uses_scanner(), "a 3D scanner"),
        (plan.uses_laser(), "a 2D laser"),
        (plan.uses_sonar(), "sonars"),
        (args.poses.is_empty() && recordings.iter().any(Recording::has_odometry), "odometry"),
        (!args.poses.is_empty(), "known poses"),
    ];
    let sensors = sensors.into_iter().filter(|sensor| sensor.0).map(|sensor| sensor.1).collect::<Vec<_>>().join(", ");
    let count = |value: &serde_json::Value, noun: &str| counted(value.as_u64().unwrap_or_default() as usize, noun);
    let is_scaled = recordings.iter().any(Recording::has_odometry)
        || !args.poses.is_empty()
        || args.extend.is_some()
        || plan.uses_laser()
        || plan.uses_scanner();
    let unit = if is_scaled { "m" } else { "units" };
    let replaced =
        Some(mapping.replaced_key_frames()).filter(|_| args.extend.is_some() && plan.method == Method::MiniSlam);
    format!(
        "Method: {}, for {}\nMapped {} over {:.1} {unit} in {:.1} s: {}, {}{}\nReport: {}",
        json["title"].as_str().unwrap_or_default(),
        sensors.rsplit_once(", ").map_or(sensors.clone(), |(most, last)| format!("{most} and {last}")),
        count(&json["frames"], "frame"),
        json["distance"].as_f64().unwrap_or_default(),
        json["seconds"].as_f64().unwrap_or_default(),
        match plan.method {
            Method::Atlas =>
                format!("{}, {}", count(&json["atlas"]["map_frames"], "submap"), count(&json["loops"], "loop")),
            Method::DpSlam => count(&json["dp_slam"]["particles"], "particle"),
            _ => format!("{}, {}", count(&json["key_frames"], "key frame"), count(&json["loops"], "loop")),
        },
        count(&json["parts"], "part"),
        replaced.map_or(String::new(), |count| format!("; replaced {}", counted(count, "old key frame"))),
        json["report"].as_str().unwrap_or_default(),
    )
}
