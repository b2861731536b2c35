//! What every method makes and every job reads: a map, the diagnostics of its making, and estimates in it.

pub mod contradiction;
mod diagnostics;
mod estimate;
pub mod faults;
mod graph;
pub mod grid;
mod key_frames;
mod laser;
mod mapping;

pub use diagnostics::{AtlasDiagnostics, Diagnostics, Disagreement, Generation, ParticleDiagnostics, VideoTally};
pub use estimate::{Estimate, Place, State};
pub use graph::{Edge, EdgeKind, Node};
pub use key_frames::{KeyFrame, Landmark};
pub use laser::LaserFrame;
pub use mapping::{FrameNote, Loop, MappedRecording, Mapping, Variant};
use nalgebra::{Isometry3, Point3};

use crate::camera::Camera;
use crate::frontend::features::FeatureOptions;
use crate::frontend::places::index::PlaceIndex;
use crate::frontend::sonar::plan::Plan;
use crate::geometry::Pose2;

/// Where the robot was at one frame of a recording.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct FramePose {
    pub recording: usize,
    pub part: usize,
    pub time: f64,
    pub map_from_robot: Isometry3<f64>,
}

/// One of Atlas's small maps, which Bosse calls map-frames.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Submap {
    /// The part of the map whose frame it is placed in, counted from 0.
    pub part: usize,
    /// Its origin.
    pub map_from_submap: Isometry3<f64>,
    /// Its point landmarks, in its own frame.
    pub points: Vec<Point3<f64>>,
    /// The ends of its line landmarks, in its own frame.
    pub lines: Vec<[Point3<f64>; 2]>,
    /// Whatever else a [module](crate::atlas::Module) of your own has stored.
    pub data: Vec<u8>,
}

/// A layer of a map file that this release does not know. It is written back as it came.
#[derive(Debug, Clone, PartialEq)]
pub struct UnknownLayer {
    pub name: String,
    pub data: Vec<u8>,
}

/// A map as stored in a `.vmap` file: the robot's pose at every frame, the graph that placed them, and a layer for each
/// sensor.
///
/// ```no_run
/// let map = vantage::Map::open("lab/map.vmap")?;
/// for (time, pose) in map.trajectory(0) {
///     println!("{time} s: {}", pose.translation);
/// }
/// map.grid(0).map(|grid| grid.save("lab/grid.yaml")).transpose()?;
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct Map {
    pub(crate) method: String,
    pub(crate) degrees_of_freedom: usize,
    pub(crate) is_partial: bool,
    pub(crate) recording_count: usize,
    /// By recording, and then by time.
    pub(crate) frames: Vec<FramePose>,
    pub(crate) edges: Vec<Edge>,
    pub(crate) submaps: Vec<Submap>,

    /// How its features were found; a query's must be found the same way.
    pub(crate) features: FeatureOptions,
    /// The camera of each recording, if it was made with cameras.
    pub(crate) cameras: Vec<Camera>,
    pub(crate) key_frames: Vec<KeyFrame>,
    pub(crate) index: PlaceIndex,
    pub(crate) laser_frames: Vec<LaserFrame>,
    /// Each with its part, and in that part's frame.
    pub(crate) sonar_plans: Vec<(usize, Plan)>,
    pub(crate) unknown_layers: Vec<UnknownLayer>,
}

impl std::fmt::Debug for Map {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Map({}, {} frames, {} key frames)", self.method, self.frames.len(), self.key_frames.len())
    }
}

/// What becomes of one part of a map when a later visit joins parts.
#[derive(Debug, Clone, Copy)]
pub struct PartMove {
    pub part: usize,
    /// None if it stays exactly where it is.
    pub new_from_old: Option<Isometry3<f64>>,
}

impl Map {
    pub(crate) fn empty(method: &str, degrees_of_freedom: usize, features: FeatureOptions) -> Self {
        Self {
            method: method.into(),
            degrees_of_freedom,
            is_partial: false,
            recording_count: 0,
            frames: Vec::new(),
            edges: Vec::new(),
            submaps: Vec::new(),
            features,
            cameras: Vec::new(),
            key_frames: Vec::new(),
            index: PlaceIndex::default(),
            laser_frames: Vec::new(),
            sonar_plans: Vec::new(),
            unknown_layers: Vec::new(),
        }
    }

    /// The method that made it, as [`Method::name`](crate::Method::name) has it; `unknown` for a version 1 file that
    /// does not show whether that was Atlas or DP-SLAM.
    pub fn method(&self) -> &str {
        &self.method
    }

    /// 3 if its poses were estimated in the plane, and 6 if in space.
    pub fn degrees_of_freedom(&self) -> usize {
        self.degrees_of_freedom
    }

    /// Whether mapping was stopped before its recordings ended.
    pub fn is_partial(&self) -> bool {
        self.is_partial
    }

    /// How many recordings went into it, extensions included.
    pub fn recording_count(&self) -> usize {
        self.recording_count
    }

    /// The time and the robot's pose at every frame of a recording, counted from 0. A version 1 file has only those of
    /// its key frames, or else of its 2D scans.
    pub fn trajectory(&self, recording: usize) -> impl Iterator<Item = (f64, Isometry3<f64>)> + '_ {
        self.frames
            .iter()
            .filter(move |frame| frame.recording == recording)
            .map(|frame| (frame.time, frame.map_from_robot))
    }

    /// Atlas's submaps, with their landmarks.
    pub fn submaps(&self) -> &[Submap] {
        &self.submaps
    }

    /// How many points and walls sonars have mapped in it.
    pub fn sonar_feature_count(&self) -> usize {
        self.sonar_plans.iter().map(|(_, plan)| plan.points.len() + plan.walls.len()).sum()
    }

    /// How many separate parts it has: 1 unless some recording overlaps no other.
    pub fn part_count(&self) -> usize {
        let parts = self.places().map(|(_, part)| part).chain(self.frames.iter().map(|frame| frame.part));
        parts.max().map_or(0, |last| last + 1)
    }

    /// The pose and part of each key frame, or else of each 2D scan.
    pub(crate) fn places(&self) -> impl Iterator<Item = (Isometry3<f64>, usize)> + '_ {
        let scans = if self.key_frames.is_empty() { self.laser_frames.as_slice() } else { &[] };
        let scans = scans.iter().map(|frame| (frame.pose.to_isometry(), frame.part));
        self.key_frames.iter().map(|frame| (frame.map_from_robot, frame.part)).chain(scans)
    }

    /// How far its places reach from the first, in metres.
    pub(crate) fn extent(&self) -> f64 {
        let (first, _) = self.places().next().unwrap_or_default();
        self.places().map(|(pose, _)| (pose.translation.vector - first.translation.vector).norm()).fold(0.0, f64::max)
    }

    /// Moves and renumbers every layer, given what becomes of each part.
    pub(crate) fn move_parts(&mut self, moves: &[PartMove]) {
        let renumber = |part: &mut usize| {
            let moved = moves.get(*part)?;
            *part = moved.part;
            moved.new_from_old
        };
        let frames = self.frames.iter_mut().map(|frame| (&mut frame.part, &mut frame.map_from_robot));
        let key_frames = self.key_frames.iter_mut().map(|frame| (&mut frame.part, &mut frame.map_from_robot));
        let submaps = self.submaps.iter_mut().map(|submap| (&mut submap.part, &mut submap.map_from_submap));
        for (part, pose) in frames.chain(key_frames).chain(submaps) {
            if let Some(new_from_old) = renumber(part) {
                *pose = new_from_old * *pose;
            }
        }
        for frame in &mut self.laser_frames {
            if let Some(new_from_old) = renumber(&mut frame.part) {
                frame.pose = Pose2::from_isometry(&new_from_old) * frame.pose;
            }
        }
        for (part, plan) in &mut self.sonar_plans {
            if let Some(new_from_old) = renumber(part) {
                *plan = plan.moved(&Pose2::from_isometry(&new_from_old));
            }
        }
    }
}
