//! Atlas with Vantage's own modules, from frames to a map.

mod mapping;

use std::sync::Arc;

use nalgebra::Isometry3;
use serde::{Deserialize, Serialize};

use super::engine::Engine;
use super::modules::choice::{ModuleKind, engine_for};
use crate::camera::Rig;
use crate::error::Result;
use crate::frontend::features::FeatureOptions;
use crate::frontend::sonar::Grouping;
use crate::geometry::Pose2;
use crate::sensor::{Frame, LaserScan, Shot, SonarScan};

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
        let mut modules = modules.to_vec();
        modules.sort();
        modules.dedup();
        let (engine, name) = engine_for(&modules, rig, &mut options)?;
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

    /// The dominant submap's number, and the robot's pose in it; none before the current recording's first reading.
    pub fn local_pose(&self) -> Option<(usize, Isometry3<f64>)> {
        self.engine.pose()
    }
}
