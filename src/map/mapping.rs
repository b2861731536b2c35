//! The result of a mapping run, by any method.

use nalgebra::Isometry3;

use super::{KeyFrame, Map};
use crate::camera::Rig;
use crate::geometry::Pose2;
use crate::geometry::trajectory::Trajectory;

use crate::frontend::motion::OdometryModel;

/// A confirmed revisit: at `time_b` the robot saw again what it saw at `time_a`.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
#[doc(alias("loop closure"))]
pub struct Loop {
    /// Seconds, on the clock of `recording_a`.
    pub time_a: f64,
    /// Seconds, on the clock of `recording_b`.
    pub time_b: f64,
    /// Counted from 0, with those of an extended map first.
    pub recording_a: usize,
    /// Counted the same way.
    pub recording_b: usize,
    /// The robot at b as seen from the robot at a, as measured.
    pub a_from_b: Isometry3<f64>,
    /// From 0 to 1; 0 for a match of whole maps.
    pub similarity: f64,
    /// How many features the relation rests on; 0 for a match of whole maps.
    pub matches: usize,
    pub(crate) key_frames: (usize, usize),
}

impl Loop {
    pub(crate) fn between_key_frames(
        map: &Map,
        key_frames: (usize, usize),
        a_from_b: Isometry3<f64>,
        similarity: f64,
        matches: usize,
    ) -> Self {
        let KeyFrame { time: time_a, recording: recording_a, .. } = map.key_frames[key_frames.0];
        let KeyFrame { time: time_b, recording: recording_b, .. } = map.key_frames[key_frames.1];
        Self { time_a, time_b, recording_a, recording_b, a_from_b, similarity, matches, key_frames }
    }
}

/// What a report says of one input frame.
#[derive(Debug, Clone, Copy)]
pub struct FrameNote {
    pub odometry: Option<Pose2>,
    pub features: usize,
}

/// The setting that most shapes a method, and its value. Only Atlas's modules may be several.
#[derive(Debug, Clone)]
pub struct Variant {
    pub setting: &'static str,
    pub values: Vec<String>,
}

impl Variant {
    pub fn new(setting: &'static str, value: &str) -> Self {
        Self { setting, values: vec![value.into()] }
    }
}

/// What became of one recording.
#[derive(Debug, Clone)]
pub struct MappedRecording {
    /// Its number in the map.
    pub number: usize,
    pub name: String,
    /// None if no camera was used.
    pub rig: Option<Rig>,
    /// Metres driven.
    pub distance: f64,
    pub trajectory: Trajectory,
    /// One for each pose of the trajectory.
    pub frames: Vec<FrameNote>,
    pub part: usize,
    /// What was learnt of the odometry, by a method that learns it.
    pub odometry: Option<OdometryModel>,
    pub scale_is_from_floor: bool,
}

/// The result of mapping: the map, each recording's trajectory, the loops and the warnings.
///
/// ```
/// use vantage::{Mapper, MapperOptions, Rig, Sensor, sim::Scene};
/// let run = Scene::office().simulate(None, 0)?;
/// let mut mapper = Mapper::new(&[Sensor::Camera], Some(&Rig::new(run.camera().clone())), &MapperOptions::default())?;
/// mapper.push_all(run.frames().take(3))?;
/// let mapping = mapper.finish()?;
/// assert_eq!((mapping.trajectory(0).unwrap().len(), mapping.loops().len()), (3, 0));
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Mapping {
    pub(crate) map: Map,
    /// As people name the method.
    pub(crate) title: &'static str,
    pub(crate) variant: Variant,
    pub(crate) recordings: Vec<MappedRecording>,
    pub(crate) loops: Vec<Loop>,
    pub(crate) compared: Vec<(u32, u32, f32)>,
    pub(crate) warnings: Vec<String>,
    /// Old key frames that a later visit replaced. They are numbered on from the map's own.
    pub(crate) retired: Vec<KeyFrame>,
    pub(crate) diagnostics: super::Diagnostics,
}

impl Mapping {
    /// The map.
    pub fn map(&self) -> &Map {
        &self.map
    }

    /// The map alone, as a [`Localizer`](crate::Localizer) or [`Mapper::extend`](crate::Mapper::extend) takes it.
    pub fn into_map(self) -> Map {
        self.map
    }

    /// The time and the robot's pose for every frame of a recording that was pushed, counted from 0; none if there is no such one.
    pub fn trajectory(&self, recording: usize) -> Option<&[(f64, Isometry3<f64>)]> {
        Some(self.recordings.get(recording)?.trajectory.poses())
    }

    /// What was learnt of a recording's odometry, counted from 0; none if the method learns nothing of it.
    pub fn odometry_model(&self, recording: usize) -> Option<OdometryModel> {
        self.recordings.get(recording)?.odometry
    }

    /// How many of an extended map's key frames were replaced.
    pub fn replaced_key_frames(&self) -> usize {
        self.retired.len()
    }

    /// The map's key frames, then the retired ones.
    pub(crate) fn key_frame(&self, number: usize) -> &KeyFrame {
        self.map.key_frames.get(number).unwrap_or_else(|| &self.retired[number - self.map.key_frames.len()])
    }

    /// The loop closures.
    pub fn loops(&self) -> &[Loop] {
        &self.loops
    }

    /// Reasons to doubt the map, and what was assumed, in plain words.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
