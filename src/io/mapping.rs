//! From recordings to a map, in one call.

use super::progress::{Meter, Progress, Stage};
use super::recording::{Recording, tools};
use crate::camera::Rig;
use crate::error::{Error, Result, ensure};
use crate::frontend::features::FeatureKind;
use crate::frontend::motion::visual::VisualOdometer;
use crate::map::{Map, Mapping};
use crate::sensor::{Picture, Sensor};
use crate::slam::atlas::modules::choice::ModuleKind;
use crate::slam::mapper::Mapper;
use crate::slam::plan::{MapperOptions, MappingPlan, Method};

/// With more of its pictures lost than this share, visual odometry is of no use.
const MOST_LOST: f64 = 0.1;

/// Maps recordings as `vantage map` does, adding them to an earlier map if one is given. Several become one map where
/// they overlap. If it is cancelled while mapping, the result is the map so far, which [says so](Map::is_partial).
///
/// ```no_run
/// let recording = vantage::Recording::open("runs/monday")?;
/// vantage::map_recordings(&[recording], None, &Default::default(), &())?.save("monday-map")?;
/// # Ok::<(), vantage::Error>(())
/// ```
pub fn map_recordings(
    recordings: &[Recording],
    earlier: Option<Map>,
    options: &MapperOptions,
    progress: &dyn Progress,
) -> Result<Mapping> {
    let plan = MappingPlan::for_recordings(recordings, earlier.as_ref(), options)?;
    let mut warnings: Vec<String> = recordings.iter().flat_map(Recording::warnings).cloned().collect();
    let mut inputs = recordings.iter().map(|whole| plan.input(whole, &mut warnings)).collect::<Result<Vec<_>>>()?;
    Recording::check_known_poses(&inputs)?;
    let mut rigs = Vec::new();
    for recording in &mut inputs {
        plan.check_motion(recording, &mut warnings)?;
        let rig = plan
            .uses(Sensor::Camera)
            .then(|| earlier.as_ref().map_or_else(|| recording.rig(), |map| recording.rig_for(map)));
        rigs.push(rig.transpose()?);
    }
    for (recording, rig) in inputs.iter_mut().zip(&rigs) {
        if let Some(rig) = rig
            && plan.method == Method::MiniSlam
            && !recording.has_odometry()
            && !recording.has_known_poses()
        {
            warnings.push(add_visual_odometry(recording, rig, options.seed, progress)?);
        }
    }

    let mut mapper = Mapper::following(plan.clone(), earlier, rigs[0].as_ref(), options)?;
    let mut meter = Meter::new(progress, Stage::Mapping, inputs.iter().map(Recording::frame_count).sum());
    for (number, recording) in inputs.iter().enumerate() {
        if number > 0 {
            if progress.is_cancelled() {
                break;
            }
            mapper.start_recording(rigs[number].as_ref()).map_err(|error| error.in_file(recording.path()))?;
        }
        mapper.push_all(meter.count(recording.frames())).map_err(|error| error.in_file(recording.path()))?;
    }
    progress.report(Stage::Solving, 0, 0);
    let names: Vec<String> = recordings.iter().map(|recording| recording.path().display().to_string()).collect();
    let mut mapping = mapper.finish().map_err(|error| error.in_file(names.join(", ").as_ref()))?;

    for (number, whole) in
        recordings.iter().enumerate().filter(|(_, whole)| whole.has_laser() && !plan.uses(Sensor::Laser))
    {
        mapping.add_laser_scans(number, tools::light_frames(whole));
    }
    mapping.recordings.iter_mut().zip(names).for_each(|(recording, name)| recording.name = name);
    let Meter { done, total, .. } = meter;
    if done < total {
        mapping.map.is_partial = true;
        warnings.insert(0, format!("This map is partial: mapping was stopped after {done} of {total} frames."));
    }
    mapping.warnings.splice(..0, warnings);
    Ok(mapping)
}

impl MappingPlan {
    /// How [`map_recordings`] would map these: by the options, or else by the sensors that every recording has.
    pub fn for_recordings(recordings: &[Recording], earlier: Option<&Map>, options: &MapperOptions) -> Result<Self> {
        ensure!(!recordings.is_empty(), "there is nothing to map; give at least one recording");
        let mut sensors = recordings[0].sensors();
        sensors.retain(|sensor| recordings.iter().all(|recording| recording.sensors().contains(sensor)));
        let plan = Self::new(&sensors, earlier, options)?;
        let is_posed = recordings.iter().any(|recording| recording.known_poses.is_some());
        if earlier.map_or(&options.features, Map::feature_options).kind == FeatureKind::Nch && !is_posed {
            return Err(Error::conflict("nch features give no geometry, so the map needs --poses"));
        }
        if plan.method == Method::DpSlam && (recordings.len() > 1 || is_posed) {
            return Err(Error::conflict(
                "dp-slam maps one recording from scratch; for several, or --poses, use another method",
            ));
        }
        Ok(plan)
    }

    /// A recording as the method takes it.
    fn input(&self, whole: &Recording, warnings: &mut Vec<String>) -> Result<Recording> {
        let lacks = |what: &str| Err(Error::bad_input(format!("has no {what}")).in_file(whole.path()));
        if self.uses(Sensor::Laser) && !whole.has_laser() {
            return lacks("scans of a 2D laser, which this method needs; add them as laser.clf");
        }
        if self.uses(Sensor::Sonar) && !whole.has_sonar() {
            return lacks("sonar.csv, which the module needs; add it, with sonar.toml");
        }
        if self.uses(Sensor::Camera) {
            whole.check_pictures()?;
            match whole.check_laser() {
                Err(problem) if self.uses(Sensor::Laser) => return Err(problem),
                checked => warnings.extend(checked.err().map(|problem| problem.to_string())),
            }
        }
        Ok(whole.clone().only(&self.sensors))
    }

    /// Fails unless something can tell how the robot moved.
    fn check_motion(&self, recording: &Recording, warnings: &mut Vec<String>) -> Result<()> {
        if self.uses(Sensor::Scanner) {
            recording.check_scans()?;
        }
        let is_visual =
            !recording.has_odometry() && (self.method == Method::MiniSlam || self.modules == [ModuleKind::Video]);
        let needs_odometry = !(self.uses(Sensor::Scanner) || self.uses(Sensor::Laser) || is_visual);
        match recording.check_odometry() {
            Err(problem) if needs_odometry && !recording.has_known_poses() => return Err(problem),
            Err(problem) if !needs_odometry && recording.has_odometry() => warnings.push(problem.to_string()),
            _ => {}
        }
        Ok(())
    }
}

/// Gives a recording the camera's own motion as its odometry, if that can be followed. Returns what to tell the user.
fn add_visual_odometry(recording: &mut Recording, rig: &Rig, seed: u64, progress: &dyn Progress) -> Result<String> {
    let mut meter = Meter::new(progress, Stage::Tracking, recording.frame_count());
    let mut blank = 0;
    let frames =
        meter.count(recording.frames()).inspect(|frame| blank += usize::from(frame.picture().is_none_or(is_blank)));
    let poses = VisualOdometer::new(rig, seed).and_then(|mut odometer| odometer.push_all(frames));
    let poses = poses.map_err(|error| error.in_file(recording.path()))?;
    if progress.is_cancelled() {
        return Err(Error::no_result("stopped before mapping began, so there is no map to save"));
    }
    let tracked: Vec<_> = tools::times(recording).zip(poses).filter_map(|(time, pose)| Some((time, pose?))).collect();
    let frames = meter.total - blank;
    let lost = frames.saturating_sub(tracked.len());
    if lost as f64 > MOST_LOST * frames as f64 {
        return Ok(format!(
            "There is no odometry, and {lost} of {frames} pictures are too far from the one before to track. So this is a topological map: \
             it says which places follow each other and which are the same, but its distances and directions mean little."
        ));
    }
    *recording = recording.clone().with_odometry(tracked);
    Ok("There is no odometry, so the motion is the camera's own, and the map is only up to scale: its unit is not the metre, and drifts along the way.".into())
}

/// A covered lens says nothing of how far apart the pictures are.
fn is_blank(picture: &Picture) -> bool {
    picture.bytes().iter().step_by(7).all(|shade| shade.abs_diff(picture.bytes()[0]) < 16)
}
