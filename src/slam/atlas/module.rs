//! What Atlas needs from a method of local SLAM (Bosse 2.3).

use nalgebra::Point3;

use crate::error::Result;
use crate::frontend::sonar::plan::Plan;
use crate::geometry::Pose2;
use crate::geometry::pose::GraphPose;
use crate::geometry::uncertain::Uncertain;
use crate::map::{KeyFrame, VideoTally};
use crate::sensor::{Frame, LaserScan};

/// A method of local SLAM whose poses have `N` degrees of freedom: [`Pose2`](crate::Pose2) with 3, or `Isometry3<f64>`
/// with 6. Atlas strings its small maps together.
///
/// The module holds only settings. Each map holds its own contents and where the robot is in it, since Atlas runs
/// several at once. [`check_module`](crate::atlas::check_module) tests the promises below, and
/// `examples/beacon_module.rs` is a whole module.
#[doc(alias("submap", "local SLAM"))]
pub trait Module<const N: usize>: Send + Sync {
    /// The kind of pose.
    type Pose: GraphPose<N>;
    /// What it makes of one frame, whatever the map.
    type Reading: Send + Sync;
    /// One small map, with the robot in it.
    type Map: Send + Sync;

    /// False if one reading cannot fix a pose, so that the odometry's errors come to light only some steps later.
    const IS_PROMPT: bool = true;

    /// False if it takes its scale from the odometry, whose errors must then not be learnt from it.
    const CHECKS_ODOMETRY: bool = true;

    /// None if the frame has nothing for this module. The motion is then added to the next frame's.
    fn read(&self, frame: &Frame) -> Result<Option<Self::Reading>>;

    /// A new map, whose origin is the robot's pose at this reading.
    fn start(&self, reading: &Self::Reading) -> Self::Map;

    /// Moves the robot and fits the reading to the map. Unless it `may_grow`, the map must stay as it is.
    fn step(
        &self,
        map: &mut Self::Map,
        motion: &Motion<Self::Pose, N>,
        reading: &Self::Reading,
        may_grow: bool,
    ) -> Fit<Self::Pose, N>;

    /// Puts the robot into a map that it has left, near a guess; none if the reading does not fit there.
    fn relocalize(
        &self,
        map: &mut Self::Map,
        guess: &Uncertain<Self::Pose, N>,
        reading: &Self::Reading,
    ) -> Option<Fit<Self::Pose, N>>;

    /// Where map b lies in map a. None unless they fit in exactly one way that the guess allows.
    fn match_maps(
        &self,
        a: &Self::Map,
        b: &Self::Map,
        guess: Option<&Uncertain<Self::Pose, N>>,
    ) -> Option<MapMatch<Self::Pose, N>>;

    /// The share of its capacity that a map has used. At 1 it must stop growing, which bounds the cost of a step.
    fn fill(&self, map: &Self::Map) -> f64;

    /// A sphere, in the map's frame, around the places from which the robot can use it: the centre and the radius.
    fn bounds(&self, map: &Self::Map) -> (Point3<f64>, f64);

    /// Lets a map that has just been started take over from the one that the robot was in whatever is still in view.
    fn carry_over(&self, _from: &Self::Map, _to: &mut Self::Map) {}

    /// Lets an old map that the robot has come back into take over whatever follows the robot from map to map.
    fn hand_over(&self, _from: &mut Self::Map, _to: &mut Self::Map) {}

    /// Says that the robot has left a map, for now or for good.
    fn rest(&self, _map: &mut Self::Map) {}

    /// The robot's pose at the map's `nth` reading, counted from 0 among those that it started or grew with, if the
    /// module has since improved on it.
    fn revised(&self, _map: &Self::Map, _nth: usize) -> Option<Self::Pose> {
        None
    }

    /// What a [`Map`](crate::Map) is to keep of a map, beyond its origin.
    fn contents(&self, _map: &Self::Map) -> Contents {
        Contents::default()
    }
}

/// What a module's map leaves in a [`Submap`](crate::Submap), in its own frame.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Contents {
    /// Point landmarks, which the report draws.
    pub points: Vec<Point3<f64>>,
    /// The ends of line landmarks.
    pub lines: Vec<[Point3<f64>; 2]>,
    /// Anything else, in a layout of your own.
    pub data: Vec<u8>,
    pub(crate) key_frames: Vec<KeyFrame>,
    /// For a map that has no scans of its own, what a laser would see of it.
    pub(crate) virtual_scans: Vec<(Pose2, LaserScan)>,
    pub(crate) sonar_plan: Option<Plan>,
    pub(crate) video: Option<VideoTally>,
}

/// How the robot has moved since the last reading.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Motion<P, const N: usize> {
    /// By odometry, with its learnt errors taken out; or else as before, and very uncertain.
    pub expected: Uncertain<P, N>,
    /// Whether that is by odometry.
    pub is_measured: bool,
}

impl<P, const N: usize> Motion<P, N> {
    /// A motion by odometry.
    pub fn measured(expected: Uncertain<P, N>) -> Self {
        Self { expected, is_measured: true }
    }
}

/// Where the robot is in a map, and how well that map serves there.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Fit<P, const N: usize> {
    /// In the map's frame.
    pub pose: Uncertain<P, N>,
    /// From 0 to 1. Above one half, the map explains the reading well enough to stay in.
    pub quality: f64,
}

impl<P, const N: usize> Fit<P, N> {
    /// A quality outside 0 to 1 is taken as the nearer of them, and NaN as 0.
    pub fn new(pose: Uncertain<P, N>, quality: f64) -> Self {
        Self { pose, quality: if quality > 0.0 { quality.min(1.0) } else { 0.0 } }
    }
}

/// How two maps lie on each other.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
#[doc(alias("loop candidate"))]
pub struct MapMatch<P, const N: usize> {
    /// Map b's origin in map a.
    pub a_from_b: Uncertain<P, N>,
    /// The evidence is so strong that no look-alike could give it, so no cycle is needed to confirm it.
    pub is_decisive: bool,
}

impl<P, const N: usize> MapMatch<P, N> {
    /// A match from its parts.
    pub fn new(a_from_b: Uncertain<P, N>, is_decisive: bool) -> Self {
        Self { a_from_b, is_decisive }
    }
}
