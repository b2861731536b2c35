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
    /// A folder of pictures, with or without odometry and 3D scans; one picture; a ROS recording; or a laser log
    pub recording: PathBuf,
    /// Folder to write into
    #[arg(long, short, value_name = "DIR")]
    pub output: PathBuf,
    /// What to localise by, if the map and the recording have both [default: camera]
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
    let can_use_camera = recording.has_pictures() && map.key_frame_poses().len() > 0;
    let by_laser = args.sensor.map_or(!can_use_camera && recording.has_laser(), |sensor| sensor == Sensor::Laser);
    if by_laser {
        if !recording.has_laser() {
            return Err(
                about(&args.recording, "has no scans of a 2D laser; add laser.clf, or leave out --sensor").into()
            );
        }
        return Ok((
            recording.only(&[vantage::Sensor::Laser]),
            Localizer::by_laser(map, options).map_err(|error| about(&args.map, error))?,
            Vec::new(),
        ));
    }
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
