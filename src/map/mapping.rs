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

/// What a report says of one input frame.
#[derive(Debug, Clone, Copy)]
pub struct FrameNote {
    pub odometry: Option<Pose2>,
    pub features: usize,
}

/// What became of one recording.
#[derive(Debug, Clone)]
pub struct MappedRecording {
    /// Its number in the map.
    pub number: usize,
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
/// use vantage::{MiniSlam, MiniSlamOptions, Rig, sim::Scene};
/// let run = Scene::office().simulate(None, 0)?;
/// let mut slam = MiniSlam::new(&Rig::new(run.camera().clone()), MiniSlamOptions::default())?;
/// slam.push_all(run.frames().take(3))?;
/// let mapping = slam.finish()?;
/// assert_eq!((mapping.trajectory(0).unwrap().len(), mapping.loops().len()), (3, 0));
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Mapping {
    pub(crate) map: Map,
    /// As `--method` names it.
    pub(crate) method: &'static str,
    /// As people name it.
    pub(crate) title: &'static str,
    /// The setting that most shapes the method, and its value.
    pub(crate) variant: (&'static str, &'static str),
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

    /// The map alone, as a [`Localizer`](crate::Localizer) or [`MiniSlam::extend`](crate::MiniSlam::extend) takes it.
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

    /// The revisits.
    pub fn loops(&self) -> &[Loop] {
        &self.loops
    }

    /// Records in the map that it was stopped before its recordings ended.
    #[doc(hidden)]
    pub fn mark_partial(&mut self) {
        self.map.is_partial = true;
    }

    /// Puts a reason to doubt the map before the others, for the report.
    #[doc(hidden)]
    pub fn add_warning(&mut self, warning: impl Into<String>) {
        self.warnings.insert(0, warning.into());
    }

    /// Reasons to doubt the map, and what was assumed, in plain words.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
