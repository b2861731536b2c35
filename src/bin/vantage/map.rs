//! `vantage map`

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::ValueEnum;
use serde_json::Value;
use vantage::sonar::Grouping;
use vantage::{Map, MapperOptions, MappingPlan, Method, ModuleKind, Recording, RegistrationMethod, Relations, Sensor};

use crate::context::{Answer, Context, Fallible, FeatureFlags, Outcome, counted, in_file, usage};
use crate::interrupt;
use crate::particle_flags::ParticleFlags;
use crate::progress::Bar;
use crate::relax::SolverFlag;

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
    pub method: Option<MethodFlag>,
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

    /// The name of a map that is extended in place, and is not its folder's `map.vmap`.
    fn renamed_map(&self) -> Fallible<Option<&OsStr>> {
        let (Some(map), None) = (&self.extend, &self.output) else { return Ok(None) };
        if map.is_dir() || map.ends_with("map.vmap") {
            return Ok(None);
        }
        if self.folder().join("map.vmap").exists() {
            return Err(usage(format!(
                "{} shares its folder with map.vmap, whose results would be replaced; give -o DIR",
                map.display()
            )));
        }
        Ok(map.file_name())
    }

    /// The settings, with the flags laid over them.
    fn options(&self, context: &Context) -> Fallible<MapperOptions> {
        let mut options = context.settings.mapper_options();
        options.seed = context.seed;
        options.features = self.features.options(context);
        options.method =
            self.method.map(|flag| same_variant!(flag, MethodFlag => Method: MiniSlam, Fusion, Atlas, DpSlam));
        let module = |flag: &ModuleFlag| same_variant!(flag, ModuleFlag => ModuleKind: Scan, Lines, Sonar, Appearance, Fusion, Video);
        options.modules = self.module.iter().map(module).collect();
        if self.particle_flags != Default::default() && self.module.is_empty() {
            options.method.get_or_insert(Method::DpSlam);
        }
        options.mini_slam.relations = self.relations.map_or(options.mini_slam.relations, Into::into);
        options.mini_slam.solver = self.solver.map_or(options.mini_slam.solver, Into::into);
        if let Some(flag) = self.registration {
            options.fusion.registration =
                same_variant!(flag, RegistrationFlag => RegistrationMethod: Clouds, Icp, Gtls);
        }
        if let Some(flag) = self.grouping {
            options.atlas.grouping = same_variant!(flag, GroupingFlag => Grouping: Ransac, Hough);
        }
        options.atlas.refine &= !self.no_refine;
        options.dp_slam = self.particle_flags.applied_to(options.dp_slam);
        options.dp_slam.check().map_err(usage)?;
        Ok(options)
    }

    /// Refuses the flags of a method that was not chosen.
    fn check(&self, plan: &MappingPlan) -> Fallible<()> {
        let problem = if self.registration.is_some() && plan.method != Method::Fusion {
            "--registration is for --method 3dvf"
        } else if (self.relations.is_some() || self.solver.is_some()) && plan.method != Method::MiniSlam {
            "--relations and --solver are for --method mini-slam"
        } else if self.no_refine && plan.method != Method::Atlas {
            "--no-refine is for --method atlas"
        } else if self.particle_flags != Default::default() && plan.method != Method::DpSlam {
            "--proposal, --particles, --no-hierarchy and --grid are for --method dp-slam"
        } else if self.grouping.is_some() && !plan.modules.contains(&ModuleKind::Sonar) {
            "--grouping is for --module sonar"
        } else {
            return Ok(());
        };
        Err(usage(problem))
    }

    fn open(&self, context: &Context) -> Fallible<Vec<Recording>> {
        if self.poses.len() > 1 && self.poses.len() != self.recordings.len() {
            let recordings = counted(self.recordings.len(), "recording");
            return Err(usage(format!(
                "--poses is given {} times for {recordings}; give it once, or once for each",
                self.poses.len()
            )));
        }
        let open = |(number, path): (usize, &PathBuf)| {
            let recording = self.input.open_with_model(path, self.odometry_model.as_deref(), context)?;
            Ok(match self.poses.get(number).or(self.poses.first()) {
                Some(file) => recording.with_known_poses(file)?,
                None => recording,
            })
        };
        self.recordings.iter().enumerate().map(open).collect()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum MethodFlag {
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
    let options = args.options(context)?;
    // The map is read under the lock, or another extension could come between. A run that is refused makes no folder.
    let existing = args.folder().is_dir().then(|| context.lock(args.folder())).transpose()?;
    let earlier = args.extend.as_ref().map(Map::open).transpose()?;
    let recordings = args.open(context)?;
    let plan = MappingPlan::for_recordings(&recordings, earlier.as_ref(), &options);
    let plan = plan.map_err(|error| in_file(args.extend.as_ref().unwrap_or(&args.recordings[0]), error))?;
    args.check(&plan)?;
    let mut folder = existing.map_or_else(|| context.lock(args.folder()), Ok)?;
    if let Some(name) = args.renamed_map()? {
        folder = folder.with_map_name(name);
    }

    interrupt::catch();
    let bar = Bar(context.progress("reading", 0));
    let mapping = vantage::map_recordings(&recordings, earlier, &options, &bar)?;
    bar.0.set_message("writing");
    let written = folder.save(&mapping)?;
    bar.0.finish_and_clear();

    let is_told = |warning: &String| recordings.iter().any(|recording| recording.warnings().contains(warning));
    mapping.warnings().iter().filter(|warning| !is_told(warning)).for_each(|warning| context.warn(warning));
    let mut json: Value = serde_json::from_str(&mapping.summary_json())?;
    json["report"] = written.join("report.html").display().to_string().into();
    json["seconds"] = started.elapsed().as_secs_f64().into();
    Ok(Answer { text: describe(args, &plan, &recordings, &json), json })
}

fn describe(args: &Args, plan: &MappingPlan, recordings: &[Recording], json: &Value) -> String {
    let name = |sensor: &Sensor| match sensor {
        Sensor::Scanner => "a 3D scanner",
        Sensor::Laser => "a 2D laser",
        Sensor::Sonar => "sonars",
        _ => "a camera",
    };
    let mut sensors: Vec<&str> = plan.sensors.iter().map(name).collect();
    if !args.poses.is_empty() {
        sensors.push("known poses");
    } else if recordings.iter().any(Recording::has_odometry) {
        sensors.push("odometry");
    }
    let unit = if sensors == ["a camera"] && args.extend.is_none() { "units" } else { "m" };
    let sensors = sensors.join(", ");
    let sensors = sensors.rsplit_once(", ").map_or(sensors.clone(), |(most, last)| format!("{most} and {last}"));
    let count = |value: &Value, noun: &str| counted(value.as_u64().unwrap_or_default() as usize, noun);
    let loops = count(&json["loops"], "loop");
    let mut made = match plan.method {
        Method::Atlas => format!("{}, {loops}", count(&json["atlas"]["map_frames"], "submap")),
        Method::DpSlam => count(&json["dp_slam"]["particles"], "particle"),
        _ => format!("{}, {loops}", count(&json["key_frames"], "key frame")),
    };
    made += &format!(", {}", count(&json["parts"], "part"));
    if args.extend.is_some() && plan.method == Method::MiniSlam {
        made += &format!("; replaced {}", count(&json["replaced"], "old key frame"));
    }
    let [title, report] = ["title", "report"].map(|key| json[key].as_str().unwrap_or_default());
    let [distance, seconds] = ["distance", "seconds"].map(|key| json[key].as_f64().unwrap_or_default());
    let frames = count(&json["frames"], "frame");
    format!(
        "Method: {title}, for {sensors}\nMapped {frames} over {distance:.1} {unit} in {seconds:.1} s: {made}\nReport: {report}"
    )
}
