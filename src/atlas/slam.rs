//! Atlas with Vantage's own modules, from frames to a map.

use std::sync::Arc;

use nalgebra::Isometry3;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::engine::{Chart, Engine, Stop};
use super::framework::Atlas;
use super::modules::accompanied::Accompanied;
use super::modules::album::Lens;
use super::modules::appearance::AppearanceModule;
use super::modules::fusion::FusionModule;
use super::modules::lines::LineModule;
use super::modules::scan::ScanModule;
use super::modules::sonar::SonarModule;
use super::modules::video::VideoModule;
use super::modules::witnessed::Witnessed;
use super::{refine, story};
use crate::appearance::eye::Eye;
use crate::camera::Rig;
use crate::contour::Sweep;
use crate::error::{Error, Result, ensure};
use crate::features::{FeatureKind, FeatureOptions};
use crate::fusion::register::RegistrationMethod;
use crate::fusion::station::Sensors;
use crate::geometry::Pose2;
use crate::geometry::statistics::median;
use crate::geometry::trajectory::Trajectory;
use crate::map::{FrameNote, LaserFrame, Map, MappedRecording, Mapping, faults};
use crate::sensor::{Frame, LaserScan, Shot, SonarScan};
use crate::sonar::Grouping;
use crate::video::retina::Retina;

/// One of Vantage's own modules.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ModuleKind {
    /// A camera, with Mini-SLAM for each map. Beside a range module it closes and vetoes that one's loops.
    Appearance,
    /// A 2D laser, by matching whole scans.
    Scan,
    /// A 2D laser, by the lines of walls.
    Lines,
    /// A ring of sonars, with odometry. Beside [`Self::Lines`] it confirms that one's loops and finds others.
    Sonar,
    /// A camera and a 3D scanner, in six degrees of freedom.
    #[serde(rename = "3dvf")]
    Fusion,
    /// A camera at video rate, by points, lines and vanishing points, in six degrees of freedom.
    Video,
}

/// Settings for Atlas. The defaults are meant for any robot and building.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct AtlasOptions {
    /// The same frames and seed give the same map.
    #[serde(skip)]
    pub seed: u64,
    /// How features are found and matched.
    #[serde(skip)]
    pub features: FeatureOptions,
    /// With a laser module, match every scan against its neighbours and revisits at the end.
    pub refine: bool,
    /// How sonar echoes are grouped into features.
    pub grouping: Grouping,
}

impl Default for AtlasOptions {
    fn default() -> Self {
        Self { seed: 0, features: FeatureOptions::default(), refine: true, grouping: Grouping::default() }
    }
}

/// What is kept of a frame beside the atlas.
#[derive(Debug)]
struct Note {
    lasers: Arc<[LaserScan]>,
    odometry: Option<Pose2>,
    known_pose: Option<Isometry3<f64>>,
}

/// Builds a map of any size with Atlas, one frame at a time, from a 2D laser, sonars, a camera, two of those, or a
/// camera and a 3D scanner.
///
/// ```no_run
/// use vantage::{AtlasOptions, AtlasSlam, ModuleKind, Recording};
/// let recording = Recording::open("runs/monday.clf")?;
/// let mut slam = AtlasSlam::new(&[ModuleKind::Scan], None, AtlasOptions::default())?;
/// slam.push_all(recording.frames())?;
/// slam.finish()?.save("lab")?;
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug)]
pub struct AtlasSlam {
    engine: Box<dyn Engine>,
    options: AtlasOptions,
    modules: &'static str,
    has_laser_module: bool,
    has_sonar_module: bool,
    rig: Option<Rig>,
    recording: usize,
    notes: Vec<Note>,
    /// Pictures that came with no scan, and their time. They go with the next scan.
    held: Option<(Vec<Shot>, f64)>,
    held_sonar: Option<SonarScan>,
    faults: Vec<String>,
}

impl AtlasSlam {
    /// An empty map. The modules are any one, lines with sonar, or [`ModuleKind::Appearance`] with a laser or sonar
    /// module. Those that use a camera need the rig.
    pub fn new(modules: &[ModuleKind], rig: Option<&Rig>, mut options: AtlasOptions) -> Result<Self> {
        use ModuleKind::{Appearance, Fusion, Lines, Scan, Sonar, Video};
        options.features.check()?;
        let (mut modules, seed) = (modules.to_vec(), options.seed);
        modules.sort();
        modules.dedup();
        let camera = || {
            ensure!(options.features.kind != FeatureKind::Nch, "nch features give no geometry; choose other features");
            rig.ok_or_else(|| Error::bad_input("the modules appearance, video and 3dvf need a camera; give its rig"))
        };
        let lens = |watches_floor: bool| {
            Ok::<_, Error>(Lens {
                eye: Eye::new(camera()?, &options.features, watches_floor)?.into(),
                features: options.features.clone(),
                seed,
            })
        };
        let sonar = SonarModule { grouping: options.grouping, seed };
        let (engine, name): (Box<dyn Engine>, _) = match modules[..] {
            [Scan] => (Box::new(Atlas::new(ScanModule)), "scan"),
            [Lines] => (Box::new(Atlas::new(LineModule)), "lines"),
            [Appearance] => {
                (Box::new(Atlas::new(AppearanceModule { lens: lens(true)?, rig: camera()?.clone() })), "appearance")
            }
            [Appearance, Scan] => {
                (Box::new(Atlas::new(Witnessed { lead: ScanModule, lens: lens(false)? })), "appearance,scan")
            }
            [Appearance, Lines] => {
                (Box::new(Atlas::new(Witnessed { lead: LineModule, lens: lens(false)? })), "appearance,lines")
            }
            [Sonar] => (Box::new(Atlas::new(sonar)), "sonar"),
            [Lines, Sonar] => (Box::new(Atlas::new(Accompanied { lead: LineModule, sonar })), "lines,sonar"),
            [Appearance, Sonar] => {
                (Box::new(Atlas::new(Witnessed { lead: sonar, lens: lens(false)? })), "appearance,sonar")
            }
            [Video] => {
                let retina = Retina::new(camera()?, &options.features)?;
                options.features = retina.features.clone();
                (Box::new(Atlas::new(VideoModule { retina, seed })), "video")
            }
            [Fusion] => {
                camera()?.camera.check_placed()?;
                let sensors = Sensors::new(camera()?, &options.features, RegistrationMethod::Clouds)?;
                options.features = sensors.features.clone();
                (Box::new(Atlas::new(FusionModule { sensors, seed })), "3dvf")
            }
            _ => {
                return Err(Error::bad_input(
                    "these modules do not combine; give one, lines with sonar, or appearance with scan, lines or sonar",
                ));
            }
        };
        let (has_laser_module, rig) = (
            modules.contains(&Scan) || modules.contains(&Lines),
            rig.filter(|_| [Appearance, Fusion, Video].iter().any(|kind| modules.contains(kind))).cloned(),
        );
        Ok(Self {
            engine,
            options,
            modules: name,
            has_laser_module,
            has_sonar_module: modules.contains(&Sonar),
            held_sonar: None,
            rig,
            recording: 0,
            notes: Vec::new(),
            held: None,
            faults: Vec::new(),
        })
    }

    /// Starts another recording with the same sensors, whose clock, odometry frame and starting place are unrelated to
    /// the last one's. It joins the map once it is seen to overlap it.
    pub fn start_recording(&mut self) {
        self.engine.start_recording();
        (self.recording, self.held, self.held_sonar) = (self.recording + 1, None, None);
    }

    /// Takes the next frame. After an error the map is as it was, and later frames may still be pushed.
    pub fn push(&mut self, frame: &Frame) -> Result<()> {
        self.push_all([frame.clone()])
    }

    /// Takes many frames, with the same result as [`Self::push`] but reading ahead on all threads.
    pub fn push_all(&mut self, frames: impl IntoIterator<Item = Frame, IntoIter: Send>) -> Result<()> {
        let Self { engine, notes, held, held_sonar, faults, recording, has_laser_module, has_sonar_module, .. } = self;
        let noted = |mut frame: Frame| {
            notes.push(Note {
                lasers: frame.lasers().into(),
                odometry: frame.odometry(),
                known_pose: frame.known_pose(),
            });
            faults.extend(frame.fault().map(|fault| format!("Skipped {fault}")));
            frame.recording = *recording;
            let lacks_lead = if *has_laser_module {
                frame.lasers().is_empty()
            } else {
                *has_sonar_module && frame.sonar().is_none()
            };
            *held_sonar = frame.sonar().cloned().or(held_sonar.take());
            frame = held_sonar.take_if(|_| !lacks_lead).into_iter().fold(frame, Frame::with_sonar);
            if lacks_lead && frame.picture().is_some() {
                *held = Some((std::mem::take(&mut frame.shots), frame.time()));
            } else if let Some((shots, time)) = held.take_if(|_| !lacks_lead).filter(|_| frame.picture().is_none()) {
                (frame.shots, frame.picture_time) = (shots, Some(time));
            }
            frame
        };
        let outcome = engine.push_all(&mut frames.into_iter().map(noted));
        notes.truncate(engine.frames());
        outcome
    }

    /// The dominant map-frame's number, and the robot's pose in it; none before the current recording's first reading.
    pub fn pose(&self) -> Option<(usize, Isometry3<f64>)> {
        self.engine.pose()
    }

    /// Aligns the map-frames, refines the scans and hands over the map. Fails if a recording had no reading, or most
    /// frames came with a fault.
    pub fn finish(mut self) -> Result<Mapping> {
        faults::check_few(&self.faults, self.notes.len(), "frames")?;
        let mut chart = self.engine.finish()?;
        let unusable = self.unusable_scans(&chart)?;
        let rough: Vec<Isometry3<f64>> = chart.stops.iter().map(|stop| stop.pose).collect();
        let known: Vec<_> = self.notes.iter().map(|note| note.known_pose).collect();
        if known.iter().any(Option::is_some) {
            carry(&mut chart.stops, &known);
            adopt_known_frame(&mut chart, &known);
        }
        if self.has_laser_module && self.options.refine {
            let refined = self.refined(&chart);
            carry(&mut chart.stops, &refined);
        }
        follow_stops(&mut chart, &rough)?;
        let lag = |(recording, (_, learner)): (usize, &(usize, crate::motion::OdometryLearner))| {
            let times: Vec<f64> = chart
                .stops
                .iter()
                .filter(|stop| stop.recording == recording && stop.expected.is_some())
                .map(|stop| stop.time)
                .collect();
            median(times.windows(11).map(|ten| (ten[10] - ten[0]) / 10.0)).map(|period| period * learner.lag())
        };
        let (loops, story) = story::of(&chart, chart.runs.iter().enumerate().map(lag).collect());
        let notes = self.rig.iter().flat_map(|rig| rig.notes.iter().cloned());
        let ranges = || chart.virtual_scans.iter().flatten().flat_map(|(_, scan)| scan.ranges());
        let unheard = (30 * ranges().filter(|range| range.is_finite()).count() < ranges().count()).then(|| {
            "The sonars mapped next to nothing, so the path is by odometry. Check the bearings and their order.".into()
        });
        let warnings = faults::warnings(&self.faults)
            .chain(unheard)
            .chain(notes)
            .chain(unusable)
            .chain(story::warnings(&chart, &story, known.iter().any(Option::is_some)))
            .collect();
        let recordings: Vec<MappedRecording> =
            (0..chart.runs.len()).map(|number| self.summary(&chart, number)).collect();
        let map = self.map(chart, &recordings);
        Ok(Mapping {
            map,
            method: "atlas",
            title: "Atlas",
            variant: ("modules", self.modules),
            recordings,
            loops,
            compared: Vec::new(),
            warnings,
            retired: Vec::new(),
            story: crate::map::Story::Atlas(story.into()),
        })
    }

    fn unusable_scans(&self, chart: &Chart) -> Result<Option<String>> {
        let scanned =
            || chart.stops.iter().zip(&self.notes).filter(|(_, note)| self.has_laser_module && !note.lasers.is_empty());
        let (count, unusable) = (scanned().count(), scanned().filter(|(stop, _)| stop.standings.is_empty()).count());
        faults::unusable_scans(unusable, count)
    }

    /// A better pose for each frame that the laser module read.
    fn refined(&self, chart: &Chart) -> Vec<Option<Isometry3<f64>>> {
        let read: Vec<usize> =
            (0..chart.stops.len()).filter(|&frame| !chart.stops[frame].standings.is_empty()).collect();
        let notes = &self.notes;
        let node = |&frame: &usize| {
            let (Stop { recording, pose, expected, .. }, note) = (chart.stops[frame].clone(), &notes[frame]);
            let sweep = Sweep::new(Arc::clone(&note.lasers)).into();
            refine::Node {
                sweep,
                pose: Pose2::from_isometry(&pose),
                expected,
                recording,
                part: chart.runs[recording].0,
                is_fixed: note.known_pose.is_some(),
            }
        };
        let mut nodes: Vec<refine::Node> = read.par_iter().map(node).collect();
        for part in 0..chart.runs.len() {
            if !nodes.iter().any(|node| node.part == part && node.is_fixed) {
                nodes.iter_mut().filter(|node| node.part == part).take(1).for_each(|first| first.is_fixed = true);
            }
        }
        let mut poses: Vec<_> = self.notes.iter().map(|note| note.known_pose).collect();
        read.into_iter()
            .zip(refine::refine(&nodes))
            .for_each(|(frame, pose)| poses[frame] = poses[frame].or(Some(pose.to_isometry())));
        poses
    }

    fn summary(&self, chart: &Chart, number: usize) -> MappedRecording {
        let mut own: Vec<(&Stop, &Note)> =
            chart.stops.iter().zip(&self.notes).filter(|(stop, _)| stop.recording == number).collect();
        own.sort_by(|p, q| p.0.time.total_cmp(&q.0.time));
        MappedRecording {
            number,
            rig: self.rig.clone(),
            trajectory: own.iter().map(|(stop, _)| (stop.time, stop.pose)).collect(),
            frames: own.iter().map(|(_, note)| FrameNote { odometry: note.odometry, features: 0 }).collect(),
            distance: chart
                .stops
                .iter()
                .filter(|stop| stop.recording == number)
                .zip(0..)
                .map(|(stop, nth)| (nth.into(), stop.pose))
                .collect::<Trajectory>()
                .length(),
            part: chart.runs[number].0,
            odometry: (chart.wireframes.is_empty() && own.iter().any(|(stop, _)| stop.expected.is_some()))
                .then(|| chart.runs[number].1.model()),
            scale_is_from_floor: false,
        }
    }

    fn map(&self, chart: Chart, recordings: &[MappedRecording]) -> Map {
        let mut map = Map::empty(self.options.features.clone());
        map.cameras = self.rig.iter().flat_map(|rig| vec![rig.camera.clone(); recordings.len()]).collect();
        let mut key_frames = chart.key_frames;
        key_frames.sort_by(|a, b| a.recording.cmp(&b.recording).then(a.time.total_cmp(&b.time)));
        for mut frame in key_frames {
            let MappedRecording { trajectory, part, .. } = &recordings[frame.recording];
            (frame.map_from_robot, frame.part) =
                (trajectory.at(frame.time, f64::INFINITY).unwrap_or(frame.map_from_robot), *part);
            map.add_key_frame(frame);
        }
        let scanned = |(stop, note): (&Stop, &Note)| LaserFrame {
            part: chart.runs[stop.recording].0,
            time: stop.time,
            pose: Pose2::from_isometry(&stop.pose),
            scans: Arc::clone(&note.lasers),
        };
        map.add_laser_frames(chart.stops.iter().zip(&self.notes).map(scanned));
        for (scans, (part, origin)) in chart.virtual_scans.into_iter().zip(&chart.origins) {
            let placed = |(pose, scan): (Pose2, LaserScan)| LaserFrame {
                part: *part,
                time: 0.0,
                pose: Pose2::from_isometry(origin) * pose,
                scans: [scan].into(),
            };
            map.add_laser_frames(scans.into_iter().map(placed));
        }
        map
    }
}

/// Gives frames their better poses. One that has none moves with the last that had, or else with the first.
fn carry(stops: &mut [Stop], better: &[Option<Isometry3<f64>>]) {
    let shifts: Vec<_> = stops
        .iter()
        .zip(better)
        .map(|(stop, pose)| pose.map(|pose| (stop.recording, pose * stop.pose.inverse())))
        .collect();
    let mut latest: Option<(usize, Isometry3<f64>)> = None;
    for ((stop, shift), better) in stops.iter_mut().zip(&shifts).zip(better) {
        let first = || {
            shifts
                .iter()
                .flatten()
                .find(|shift| shift.0 == stop.recording)
                .copied()
                .unwrap_or((stop.recording, Isometry3::identity()))
        };
        let (_, shift) =
            *latest.insert(shift.or(latest.filter(|latest| latest.0 == stop.recording)).unwrap_or_else(first));
        stop.pose = better.unwrap_or(shift * stop.pose);
    }
}

/// Recordings with known poses share those poses' frame, whether or not they met. Each other one is then a part of its
/// own, since the frame in which it met them is gone.
fn adopt_known_frame(chart: &mut Chart, known: &[Option<Isometry3<f64>>]) {
    let mut parts = 1..;
    for (recording, run) in chart.runs.iter_mut().enumerate() {
        let is_known = chart.stops.iter().zip(known).any(|(stop, pose)| stop.recording == recording && pose.is_some());
        run.0 = if is_known { 0 } else { parts.next().unwrap_or_default() };
    }
}

/// Moves each map-frame as its first frame has moved.
fn follow_stops(chart: &mut Chart, before: &[Isometry3<f64>]) -> Result<()> {
    let mut next = 0;
    for (stop, before) in chart.stops.iter().zip(before) {
        if stop.map_frame == Some(next) {
            chart.origins[next] = (chart.runs[stop.recording].0, stop.pose * before.inverse() * chart.origins[next].1);
            chart.graph.set_pose(next as i64, chart.origins[next].1)?;
            next += 1;
        }
    }
    Ok(())
}
