//! One front for every method of mapping.

use std::fmt::Debug;

use nalgebra::Isometry3;

use super::atlas::Module;
use super::atlas::slam::{AtlasOptions, AtlasSlam};
use super::dp_slam::{DpSlam, DpSlamOptions};
use super::fusion::slam::{FusionOptions, FusionSlam};
use super::mini_slam::{MiniSlam, MiniSlamOptions};
use super::plan::{MapperOptions, MappingPlan, Method};
use crate::camera::Rig;
use crate::error::{Error, Result, ensure};
use crate::map::{Map, Mapping};
use crate::sensor::{Frame, Sensor};

/// Builds a map one frame at a time, by the method that suits the robot's sensors. For recordings,
/// [`map_recordings`](crate::map_recordings) does it all in one call.
///
/// ```no_run
/// use vantage::{Mapper, MapperOptions, Recording};
/// let recording = Recording::open("runs/monday")?;
/// let mut mapper = Mapper::new(&recording.sensors(), recording.rig().ok().as_ref(), &MapperOptions::default())?;
/// for frame in recording.only(&mapper.plan().sensors).frames() {
///     mapper.push(&frame)?;
///     println!("{:?}", mapper.pose());
/// }
/// mapper.finish()?.save("monday-map")?;
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug)]
#[doc(alias = "SLAM")]
pub struct Mapper {
    backend: Box<dyn Backend>,
    plan: MappingPlan,
}

impl Mapper {
    /// An empty map, ready for the first recording's frames. A method that uses the camera needs the rig.
    pub fn new(sensors: &[Sensor], rig: Option<&Rig>, options: &MapperOptions) -> Result<Self> {
        Self::following(MappingPlan::new(sensors, None, options)?, None, rig, options)
    }

    /// Goes on from a map of Mini-SLAM or 3DVF-SLAM, by the same method. The map's frame stays, and so does every layer
    /// that the method does not make. The visit need not start anywhere special.
    pub fn extend(map: Map, rig: Option<&Rig>, options: &MapperOptions) -> Result<Self> {
        Self::following(MappingPlan::new(&[], Some(&map), options)?, Some(map), rig, options)
    }

    /// Atlas with a module of your own, which the summary calls by this name. Any 2D scans in the frames give a grid.
    pub fn with_module<M: Module<N> + 'static, const N: usize>(name: &str, module: M) -> Self {
        let plan = MappingPlan { method: Method::Atlas, modules: Vec::new(), sensors: Vec::new() };
        Self { backend: Box::new(AtlasSlam::with_module(name, module)), plan }
    }

    pub(crate) fn following(
        plan: MappingPlan,
        earlier: Option<Map>,
        rig: Option<&Rig>,
        options: &MapperOptions,
    ) -> Result<Self> {
        let MapperOptions { seed, features, mini_slam, fusion, atlas, dp_slam, .. } = options.clone();
        let backend: Box<dyn Backend> = match plan.method {
            Method::MiniSlam => {
                let map = earlier.unwrap_or_else(|| plan.method.empty_map(3, &features));
                Box::new(MiniSlam::extend(map, required(rig)?, MiniSlamOptions { seed, ..mini_slam })?)
            }
            Method::Fusion => {
                let map = earlier.unwrap_or_else(|| plan.method.empty_map(6, &features));
                Box::new(FusionSlam::extend(map, required(rig)?, FusionOptions { seed, ..fusion })?)
            }
            Method::Atlas => Box::new(AtlasSlam::new(&plan.modules, rig, AtlasOptions { seed, features, ..atlas })?),
            Method::DpSlam => {
                let rig = if plan.uses(Sensor::Camera) { Some(required(rig)?) } else { None };
                Box::new(DpSlam::new(rig, DpSlamOptions { seed, features, ..dp_slam })?)
            }
        };
        Ok(Self { backend, plan })
    }

    /// The method, and the sensors that it reads. Push only frames that have one, as
    /// [`Recording::only`](crate::Recording::only) gives.
    pub fn plan(&self) -> &MappingPlan {
        &self.plan
    }

    /// Starts another recording, whose clock, odometry frame and starting place are unrelated to the last one's. It joins
    /// the map once it is seen to overlap it. Atlas needs the same camera, and DP-SLAM takes only one recording.
    pub fn start_recording(&mut self, rig: Option<&Rig>) -> Result<()> {
        self.backend.start_recording(rig)
    }

    /// Takes the next frame. After an error the map is as it was, and later frames may still be pushed.
    pub fn push(&mut self, frame: &Frame) -> Result<()> {
        self.push_all([frame.clone()])
    }

    /// Takes many frames, with the same result as [`Self::push`] but finding features ahead on all threads.
    pub fn push_all(&mut self, frames: impl IntoIterator<Item = Frame, IntoIter: Send>) -> Result<()> {
        self.backend.push_all(&mut frames.into_iter())
    }

    /// The robot's pose in the map at the latest frame; none before the current recording's first reading. It jumps when a
    /// loop closes. A recording that has not yet joined the map is in a frame of its own.
    pub fn pose(&self) -> Option<Isometry3<f64>> {
        self.backend.pose()
    }

    /// The map so far. It costs about what [`Self::finish`] does, and changes nothing of what follows.
    pub fn snapshot(&self) -> Result<Mapping> {
        self.backend.snapshot()
    }

    /// Solves the whole map once more and hands it over. Fails if a recording had no usable frame, or most frames came
    /// with a fault.
    pub fn finish(self) -> Result<Mapping> {
        self.backend.finish()
    }
}

fn required(rig: Option<&Rig>) -> Result<&Rig> {
    rig.ok_or_else(|| Error::bad_input("this method needs a camera; give its rig"))
}

/// A method at work.
trait Backend: Debug + Send + Sync {
    fn start_recording(&mut self, rig: Option<&Rig>) -> Result<()>;
    fn snapshot(&self) -> Result<Mapping>;
    fn push_all(&mut self, frames: &mut (dyn Iterator<Item = Frame> + Send)) -> Result<()>;
    fn pose(&self) -> Option<Isometry3<f64>>;
    fn finish(self: Box<Self>) -> Result<Mapping>;
}

/// The calls that every method has under the same names.
macro_rules! forward_to_method {
    () => {
        fn push_all(&mut self, frames: &mut (dyn Iterator<Item = Frame> + Send)) -> Result<()> {
            Self::push_all(self, frames)
        }

        fn pose(&self) -> Option<Isometry3<f64>> {
            Self::pose(self)
        }

        fn finish(self: Box<Self>) -> Result<Mapping> {
            Self::finish(*self)
        }
    };
}

impl Backend for MiniSlam {
    forward_to_method!();

    fn start_recording(&mut self, rig: Option<&Rig>) -> Result<()> {
        self.start_recording(required(rig)?)
    }

    fn snapshot(&self) -> Result<Mapping> {
        self.clone().finish()
    }
}

impl Backend for FusionSlam {
    forward_to_method!();

    fn start_recording(&mut self, rig: Option<&Rig>) -> Result<()> {
        self.start_recording(required(rig)?)
    }

    fn snapshot(&self) -> Result<Mapping> {
        self.clone().finish()
    }
}

impl Backend for AtlasSlam {
    forward_to_method!();

    fn start_recording(&mut self, rig: Option<&Rig>) -> Result<()> {
        ensure!(
            self.rig.as_ref().is_none_or(|first| Some(first.camera()) == rig.map(Rig::camera)),
            "its camera is not the first recording's, and an atlas has one; give --camera, or use another method"
        );
        self.start_recording();
        Ok(())
    }

    fn snapshot(&self) -> Result<Mapping> {
        self.snapshot()
    }
}

impl Backend for DpSlam {
    forward_to_method!();

    fn start_recording(&mut self, _: Option<&Rig>) -> Result<()> {
        Err(Error::conflict("dp-slam maps one recording; for several, use another method"))
    }

    fn snapshot(&self) -> Result<Mapping> {
        self.snapshot()
    }
}
