//! `vantage localize`

use std::path::PathBuf;
use std::time::Instant;

use clap::ValueEnum;
use vantage::{Estimate, FeatureKind, Inertia, Localizer, Map, Place, Relations, Sensor};

use crate::context::{Answer, Context, Outcome, about, counted, in_file, keep_map, usage};
use crate::input_flags::InputFlags;
use crate::map::RelationsFlag;
use crate::progress::Bar;

/// Find a recording's robot in a map, with no first guess
#[derive(Debug, Default, clap::Args)]
#[command(after_help = "Example:\n  vantage localize lab/map.vmap runs/friday -o friday")]
pub struct Args {
    /// A .vmap file, or the folder that holds map.vmap
    pub map: PathBuf,
    /// A folder of pictures, with or without odometry and 3D scans; one picture; a ROS recording; or a log of a laser or sonars
    pub recording: PathBuf,
    /// Folder to write into
    #[arg(long, short, value_name = "DIR")]
    pub output: PathBuf,
    /// What to localise by, if there is a choice [default: the first that the map and the recording both have]
    #[arg(long)]
    pub sensor: Option<SensorFlag>,
    /// Place each frame alone
    #[arg(long)]
    pub single: bool,
    /// How a picture is placed; similarity is the thesis's filter [default: geometric]
    #[arg(long)]
    pub relations: Option<RelationsFlag>,
    /// With similarity relations, how particles survive bad pictures [default: forgetting]
    #[arg(long)]
    pub inertia: Option<InertiaFlag>,
    /// A model of the odometry, in place of the recording's odometry.toml
    #[arg(long, value_name = "FILE.toml")]
    pub odometry_model: Option<PathBuf>,
    #[command(flatten)]
    pub input: InputFlags,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum SensorFlag {
    /// The pictures, with their 3D scans if there are any
    Camera,
    /// The 2D laser
    Laser,
    /// The ring of sonars, with the odometry
    Sonar,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum InertiaFlag {
    /// Each picture sets the weights anew
    None,
    /// A weight falls by a tenth at most
    Forgetting,
    /// One weight in four is kept
    KeepRandom,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let started = Instant::now();
    let map = Map::open(&args.map)?;
    if map.is_partial() {
        context.warn(about(
            &args.map,
            "is partial, since its mapping was stopped; the robot is lost wherever it did not reach",
        ));
    }
    let mut options = context.settings.localize.clone();
    options.seed = context.seed;
    options.single |= args.single;
    options.sensor = args.sensor.map(|flag| same_variant!(flag, SensorFlag => Sensor: Camera, Laser, Sonar));
    let has_geometry = map.feature_options().kind != FeatureKind::Nch;
    options.relations =
        args.relations.map_or(if has_geometry { options.relations } else { Relations::Similarity }, Into::into);
    if !has_geometry && options.relations != Relations::Similarity {
        return Err(usage("the map has nch features, which give no geometry; leave out --relations"));
    }
    if let Some(flag) = args.inertia {
        if options.relations != Relations::Similarity {
            return Err(usage("--inertia is for the thesis's filter; add --relations similarity"));
        }
        options.inertia = same_variant!(flag, InertiaFlag => Inertia: None, Forgetting, KeepRandom);
    }
    keep_map(&args.output, &args.map, context)?;
    let recording = args.input.open_with_model(&args.recording, args.odometry_model.as_deref(), context)?;
    let mut localizer =
        Localizer::for_recording(map, &recording, options).map_err(|error| in_file(&args.map, error))?;
    if args.relations.is_some() && !localizer.sensors().contains(&Sensor::Camera) {
        return Err(usage("--relations is for a camera; leave it out"));
    }
    std::fs::create_dir_all(&args.output)
        .map_err(|cause| about(&args.output, format!("cannot be made a folder ({cause}); choose another name")))?;

    let mut found = localizer.run(&recording, &Bar(context.progress("reading", 0)))?;
    found.map_name = args.map.display().to_string();
    found.save(&args.output)?;
    found.warnings.iter().for_each(|warning| context.warn(warning));

    let mut json: serde_json::Value = serde_json::from_str(&found.summary_json())?;
    let report = args.output.join("report.html").display().to_string();
    let seconds = started.elapsed().as_secs_f64();
    let frames = counted(found.estimates.len(), "frame");
    let [tracking, ambiguous, lost] = ["tracking", "ambiguous", "lost"].map(|state| &json[state]);
    let places = if let [only] = found.estimates.as_slice() { candidates(only) } else { String::new() };
    let text = format!(
        "Localised {frames} in {seconds:.1} s: {tracking} tracking, {ambiguous} ambiguous, {lost} lost\n{places}Report: {report}"
    );
    json["report"] = report.into();
    json["seconds"] = seconds.into();
    Ok(Answer { text, json })
}

fn candidates(estimate: &Estimate) -> String {
    let line = |Place { pose, probability, .. }: &Place| {
        format!(
            "  {:5.1}%: x {:.3} m, y {:.3} m, yaw {:.1} degrees\n",
            100.0 * probability,
            pose.x,
            pose.y,
            pose.yaw.to_degrees()
        )
    };
    [&estimate.place].into_iter().chain(&estimate.rivals).map(line).collect()
}
