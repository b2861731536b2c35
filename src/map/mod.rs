//! What every pipeline produces: a map of key frames and relations, the story of its making, and estimates in it.

mod estimate;
pub mod faults;
mod mapping;

pub use estimate::{Estimate, Place, State};
pub use mapping::{FrameNote, Loop, MappedRecording, Mapping};

use std::sync::Arc;

use nalgebra::{Isometry3, Matrix3, Point3};

use crate::camera::Camera;
use crate::cloud::{Patch, Voxels};
use crate::error::Result;
use crate::features::{FeatureOptions, Sights};
use crate::geometry::covariance::UncertainPose;
use crate::graph::Loss;
use crate::graph::edges::Edge;
use crate::graph::relax::PoseGraph;
use crate::graph::uncertain::Uncertain3;
use crate::matching::place_index::PlaceIndex;
use crate::sensor::Cloud;

/// A picture that the map keeps.
#[derive(Debug, Clone, PartialEq)]
pub struct KeyFrame {
    pub recording: usize,
    /// Frames of different parts never met, and their poses are in unrelated frames.
    pub part: usize,
    pub time: f64,
    pub map_from_robot: Isometry3<f64>,
    pub sights: Sights,
    /// A small JPEG; empty if there was no picture.
    pub preview: Vec<u8>,
    /// In a map from a camera and a 3D scanner, where each feature is in the robot frame; otherwise empty.
    pub landmarks: Vec<Landmark>,
    /// In such a map, the thinned scan.
    pub scan: Option<Arc<Patch>>,
}

/// A feature's place in space, in single precision because a map holds millions.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Landmark {
    pub point: Point3<f32>,
    /// The covariance's lower triangle, column by column.
    pub spread: [f32; 6],
}

impl Landmark {
    pub fn new(point: &Point3<f64>, covariance: &Matrix3<f64>) -> Self {
        Self { point: point.cast(), spread: [0, 1, 2, 4, 5, 8].map(|entry| covariance[entry] as f32) }
    }

    pub fn covariance(&self) -> Matrix3<f64> {
        Matrix3::from([[0, 1, 2], [1, 3, 4], [2, 4, 5]].map(|column| column.map(|entry| f64::from(self.spread[entry]))))
    }
}

/// Where a relation came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RelationKind {
    Odometry,
    /// Vision, between frames close in time.
    Neighbour,
    /// Vision, on a revisit.
    Loop,
}

/// A measurement of the robot's pose at key frame b, as seen from its pose at key frame a.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Relation<Measure = UncertainPose> {
    pub a: usize,
    pub b: usize,
    pub kind: RelationKind,
    pub a_from_b: Measure,
}

/// A map of what places look like, as stored in a `.vmap` file.
#[derive(Clone, PartialEq)]
pub struct Map {
    /// How its features were found; a query's must be found the same way.
    pub(crate) features: FeatureOptions,
    /// The camera of each recording.
    pub(crate) cameras: Vec<Camera>,
    pub(crate) key_frames: Vec<KeyFrame>,
    pub(crate) relations: Vec<Relation>,
    /// What a map with scans has in place of planar relations.
    pub(crate) spatial_relations: Vec<Relation<Uncertain3>>,
    pub(crate) index: PlaceIndex,
}

impl std::fmt::Debug for Map {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Map({} key frames)", self.key_frames.len())
    }
}

impl Map {
    /// Each key frame's time, and the robot's pose then.
    pub fn key_frame_poses(&self) -> impl ExactSizeIterator<Item = (f64, Isometry3<f64>)> + '_ {
        self.key_frames.iter().map(|frame| (frame.time, frame.map_from_robot))
    }

    /// How its features were found.
    pub fn feature_options(&self) -> &FeatureOptions {
        &self.features
    }

    /// How many features the key frames hold in all.
    pub fn feature_count(&self) -> usize {
        self.key_frames.iter().map(|frame| frame.sights.len()).sum()
    }

    /// How many revisits tie it together.
    pub fn loop_count(&self) -> usize {
        let kinds = self
            .relations
            .iter()
            .map(|relation| relation.kind)
            .chain(self.spatial_relations.iter().map(|relation| relation.kind));
        kinds.filter(|&kind| kind == RelationKind::Loop).count()
    }

    /// How far its key frames reach from the first, in metres.
    pub(crate) fn extent(&self) -> f64 {
        let positions = || self.key_frames.iter().map(|frame| frame.map_from_robot.translation.vector);
        positions().map(|position| (position - positions().next().unwrap_or_default()).norm()).fold(0.0, f64::max)
    }

    /// Whether it was made with a 3D scanner.
    pub fn has_scans(&self) -> bool {
        self.key_frames.iter().any(|frame| frame.scan.is_some())
    }

    /// The scans of one part, counted from 0, as one coloured cloud. Where no picture saw a point, it is grey.
    pub fn cloud(&self, part: usize) -> Cloud {
        let scans = || {
            self.key_frames
                .iter()
                .filter(|frame| frame.part == part)
                .filter_map(|frame| Some((frame.map_from_robot, frame.scan.as_deref()?)))
        };
        let mut voxels =
            Voxels::new(crate::geometry::statistics::median(scans().map(|(_, scan)| scan.voxel)).unwrap_or(1.0));
        for (map_from_robot, scan) in scans() {
            scan.coloured_points().for_each(|(point, colour)| voxels.add(map_from_robot * point, colour));
        }
        voxels.to_cloud()
    }

    /// Its key frames, numbered from 0, and their relations. The first key frame of each part is fixed.
    pub fn pose_graph(&self) -> Result<PoseGraph> {
        let (mut graph, mut anchored) =
            (if self.has_scans() { PoseGraph::spatial() } else { PoseGraph::planar() }, Vec::new());
        for (id, frame) in (0..).zip(&self.key_frames) {
            graph.set_pose(id, frame.map_from_robot)?;
            if !anchored.contains(&frame.part) {
                graph.fix(id)?;
                anchored.push(frame.part);
            }
        }
        for Relation { a, b, a_from_b, .. } in &self.relations {
            let whitening = Edge::planar(*a, *b, a_from_b, Loss::Squared).whitening;
            graph.add_planar_edge(*a as i64, *b as i64, a_from_b.mean, whitening.tr_mul(&whitening))?;
        }
        for Relation { a, b, a_from_b, .. } in &self.spatial_relations {
            let whitening = a_from_b.edge(*a, *b, Loss::Squared).whitening;
            graph.add_spatial_edge(*a as i64, *b as i64, a_from_b.mean, whitening.tr_mul(&whitening))?;
        }
        Ok(graph)
    }

    /// How many separate parts it has: 1 unless some recording overlaps no other.
    pub fn part_count(&self) -> usize {
        self.key_frames.iter().map(|frame| frame.part + 1).max().unwrap_or(0)
    }
}
