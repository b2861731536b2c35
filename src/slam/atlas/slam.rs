//! Atlas with Vantage's own modules, from frames to a map.

use nalgebra::Isometry3;
use serde::{Deserialize, Serialize};

use super::engine::Engine;
use super::framework::Atlas;
use super::module::Module;
use super::modules::choice::{ModuleKind, engine_for};
use crate::camera::Rig;
use crate::error::Result;
use crate::frontend::features::FeatureOptions;
use crate::frontend::sonar::Grouping;
use crate::sensor::{Frame, Sensor, Shot, SonarScan};
use crate::slam::plan::Method;
use crate::slam::session::Session;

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

/// Readings of a companion that came without one of the lead's, and go with its next.
#[derive(Debug, Default)]
struct Held {
    /// With their time.
    pictures: Option<(Vec<Shot>, f64)>,
    sonar: Option<SonarScan>,
}

impl Held {
    fn pair(&mut self, mut frame: Frame, sensors: &[Sensor]) -> Frame {
        let has_lead = if sensors.contains(&Sensor::Laser) {
            !frame.lasers().is_empty()
        } else {
            !sensors.contains(&Sensor::Sonar) || frame.sonar().is_some()
        };
        if !has_lead {
            self.sonar = frame.sonar().cloned().or(self.sonar.take());
            if frame.picture().is_some() {
                self.pictures = Some((std::mem::take(&mut frame.shots), frame.time()));
            }
            return frame;
        }
        if let Some(scan) = self.sonar.take()
            && frame.sonar().is_none()
        {
            frame = frame.with_sonar(scan);
        }
        if let Some((shots, time)) = self.pictures.take()
            && frame.picture().is_none()
        {
            frame.shots = shots;
            frame.picture_time = Some(time);
        }
        frame
    }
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
    pub(super) engine: Box<dyn Engine>,
    pub(super) session: Session<()>,
    /// The modules' names, and the sensors that they read.
    pub(super) modules: Vec<String>,
    pub(super) sensors: Vec<Sensor>,
    pub(super) refines: bool,
    /// The camera that all its recordings share.
    pub(crate) rig: Option<Rig>,
    held: Held,
}

impl AtlasSlam {
    /// An empty map. The modules are any one, lines with sonar, or [`ModuleKind::Appearance`] with a laser or sonar
    /// module. Those that use a camera need the rig.
    pub fn new(modules: &[ModuleKind], rig: Option<&Rig>, mut options: AtlasOptions) -> Result<Self> {
        options.features.check()?;
        let mut modules = modules.to_vec();
        modules.sort();
        modules.dedup();
        let engine = engine_for(&modules, rig, &mut options)?;
        let sensors: Vec<Sensor> = modules.iter().flat_map(|module| module.sensors()).copied().collect();
        let rig = if sensors.contains(&Sensor::Camera) { rig } else { None };
        let names = modules.iter().map(|module| module.name().into()).collect();
        Ok(Self { sensors, refines: options.refine, ..Self::with_engine(engine, names, rig, &options.features) })
    }

    pub(crate) fn with_module<M: Module<N> + 'static, const N: usize>(name: &str, module: M) -> Self {
        Self::with_engine(Box::new(Atlas::new(module)), vec![name.into()], None, &FeatureOptions::default())
    }

    fn with_engine(
        engine: Box<dyn Engine>,
        modules: Vec<String>,
        rig: Option<&Rig>,
        features: &FeatureOptions,
    ) -> Self {
        let mut session = Session::new(Method::Atlas.empty_map(engine.degrees_of_freedom(), features));
        session.start_recording(rig);
        Self { engine, session, modules, sensors: Vec::new(), refines: false, rig: rig.cloned(), held: Held::default() }
    }

    /// Starts another recording with the same sensors, whose clock, odometry frame and starting place are unrelated to
    /// the last one's. It joins the map once it is seen to overlap it.
    pub fn start_recording(&mut self) {
        self.engine.start_recording();
        self.session.start_recording(self.rig.as_ref());
        self.held = Held::default();
    }

    /// Takes the next frame. After an error the map is as it was, and later frames may still be pushed.
    pub fn push(&mut self, frame: &Frame) -> Result<()> {
        self.push_all([frame.clone()])
    }

    /// Takes many frames, with the same result as [`Self::push`] but reading ahead on all threads.
    pub fn push_all(&mut self, frames: impl IntoIterator<Item = Frame, IntoIter: Send>) -> Result<()> {
        let recording = self.session.recording_number();
        let mut frames = frames.into_iter().map(|mut frame| {
            frame.recording = recording;
            self.held.pair(frame, &self.sensors)
        });
        self.engine.take_all(&mut frames, &mut |frame| self.session.record(frame, 0, ()))
    }

    /// The robot's pose in the map at the latest frame; none before the current recording's first reading. The first call
    /// after a submap or a loop is added aligns all the submaps, so unlike a step its cost grows with the map.
    pub fn pose(&self) -> Option<Isometry3<f64>> {
        let frames = self.session.frames();
        let pose = self.engine.pose_at(frames.len().checked_sub(1)?)?;
        let shift = self
            .session
            .latest_known_pose()
            .and_then(|(frame, known)| Some(known * self.engine.pose_at(frame)?.inverse()));
        Some(shift.map_or(pose, |shift| shift * pose))
    }

    /// The dominant submap's number, and the robot's pose in it; none before the current recording's first reading.
    pub fn local_pose(&self) -> Option<(usize, Isometry3<f64>)> {
        self.engine.local_pose()
    }
}
