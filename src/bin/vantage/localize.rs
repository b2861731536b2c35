//! `vantage localize`

use std::path::PathBuf;
use std::time::Instant;

use clap::ValueEnum;
use vantage::internal::localize_folder::{self, Input};
use vantage::internal::{output, recording};
use vantage::{Estimate, Inertia, LocalizeOptions, Localizer, Map, Place, Recording};

use crate::context::{Answer, Context, Fallible, Outcome, about, counted, keep_map, usage};
use crate::input_flags::InputFlags;
use crate::map::RelationsFlag;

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
    pub sensor: Option<Sensor>,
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
pub enum Sensor {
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
    let (started, mut options) = (Instant::now(), context.settings.localize.clone());
    (options.seed, options.single) = (context.seed, options.single || args.single);
    options.relations = args.relations.map_or(options.relations, Into::into);
    let map = Map::open(&args.map)?;
    if map.is_partial() {
        context.warn(about(
            &args.map,
            "is partial, since its mapping was stopped; the robot is lost wherever it did not reach",
        ));
    }
    options = options.suited_to(&map);
    if args.relations.is_some_and(|asked| options.relations != asked.into()) {
        return Err(usage("the map has nch features, which give no geometry; leave out --relations"));
    }
    options.inertia = match args.inertia {
        Some(_) if options.relations != vantage::Relations::Similarity => {
            return Err(usage("--inertia is for the thesis's filter; add --relations similarity"));
        }
        Some(InertiaFlag::None) => Inertia::None,
        Some(InertiaFlag::Forgetting) => Inertia::Forgetting,
        Some(InertiaFlag::KeepRandom) => Inertia::KeepRandom,
        None => options.inertia,
    };
    keep_map(&args.output, &args.map, context)?;
    let (recording, mut localizer, notes) = prepare(args, map, options, context)?;
    output::make_folder(&args.output)?;
    let (map_name, recording_name) = (args.map.display().to_string(), args.recording.display().to_string());
    let input =
        Input { map: &map_name, recording: &recording_name, frame_count: recording.frame_count(), notes: &notes };
    let bar = context.progress("localising", input.frame_count);
    let (estimates, mut json) =
        localize_folder::run(&mut localizer, recording.frames().inspect(|_| bar.inc(1)), input, &args.output)?;
    bar.finish_and_clear();
    context.warn_of(&json);
    let (report, seconds) = (args.output.join("report.html").display().to_string(), started.elapsed().as_secs_f64());
    let [tracking, ambiguous, lost] = ["tracking", "ambiguous", "lost"].map(|state| &json[state]);
    let mut text = format!(
        "Localised {} in {seconds:.1} s: {tracking} tracking, {ambiguous} ambiguous, {lost} lost\n",
        counted(estimates.len(), "frame")
    );
    if let [only] = estimates.as_slice() {
        text += &candidates(only);
    }
    text += &format!("Report: {report}");
    (json["report"], json["seconds"]) = (report.into(), seconds.into());
    Ok(Answer { text, json })
}

/// The recording as the localizer takes it, and what was assumed of it.
fn prepare(
    args: &Args,
    map: Map,
    options: LocalizeOptions,
    context: &Context,
) -> Fallible<(Recording, Localizer, Vec<String>)> {
    let recording = args.input.open_with_model(&args.recording, args.odometry_model.as_deref(), context)?;
    let lacks = |what: &str| Err(about(&args.recording, format!("has no {what}")).into());
    let (sensor, localizer) = match args.sensor.unwrap_or_else(|| usual_sensor(&map, &recording)) {
        Sensor::Camera => return prepare_camera(args, recording, map, options),
        _ if args.relations.is_some() => return Err(usage("--relations is for a camera; leave it out")),
        Sensor::Laser if !recording.has_laser() => {
            return lacks("scans of a 2D laser; add laser.clf, or leave out --sensor");
        }
        Sensor::Sonar if !recording.has_sonar() => return lacks("sonars; add sonar.csv, or leave out --sensor"),
        Sensor::Sonar if !recording.has_odometry() => {
            return lacks("odometry, which sonars need; add odometry.csv, and leave out any --no-odometry");
        }
        Sensor::Sonar if options.single => {
            return Err(usage("one ring of echoes cannot place a robot; leave out --single"));
        }
        Sensor::Laser => (vantage::Sensor::Laser, Localizer::by_laser(map, options)),
        Sensor::Sonar => (vantage::Sensor::Sonar, Localizer::by_sonar(map, options)),
    };
    Ok((recording.only(&[sensor]), localizer.map_err(|error| about(&args.map, error))?, Vec::new()))
}

/// The best that the map and the recording share. Failing that, one that the recording has, so that the error is of the map.
fn usual_sensor(map: &Map, recording: &Recording) -> Sensor {
    let sensors = [
        (Sensor::Camera, recording.has_pictures(), map.key_frame_poses().len()),
        (Sensor::Laser, recording.has_laser(), map.laser_scan_count()),
        (Sensor::Sonar, recording.has_sonar(), map.sonar_feature_count()),
    ];
    let at_hand = sensors.into_iter().filter(|&(_, is_recorded, _)| is_recorded);
    at_hand.min_by_key(|&(_, _, mapped)| mapped == 0).map_or(Sensor::Camera, |(sensor, ..)| sensor)
}

fn prepare_camera(
    args: &Args,
    recording: Recording,
    map: Map,
    options: LocalizeOptions,
) -> Fallible<(Recording, Localizer, Vec<String>)> {
    let recording = recording.only(if map.has_scans() {
        &[vantage::Sensor::Camera, vantage::Sensor::Scanner]
    } else {
        &[vantage::Sensor::Camera]
    });
    let rig = recording.rig_for(&map)?;
    if recording.has_scans() {
        recording::check_scans_with(&recording, rig.camera())?;
    }
    let mut notes = rig.warnings().to_vec();
    if recording.has_odometry() && !options.single {
        notes.extend(recording.check_odometry().err().map(|problem| format!("Odometry is of little use: {problem}")));
    }
    Ok((recording, Localizer::new(map, &rig, options).map_err(|error| about(&args.map, error))?, notes))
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
