//! A map: key frames with their poses and features, and the relations between them.

use nalgebra::Isometry3;

use crate::camera::Camera;
use crate::error::Result;
use crate::features::{FeatureOptions, Sights};
use crate::geometry::covariance::UncertainPose;
use crate::graph::Loss;
use crate::graph::edges::Edge;
use crate::graph::relax::PoseGraph;
use crate::matching::place_index::PlaceIndex;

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
pub struct Relation {
    pub a: usize,
    pub b: usize,
    pub kind: RelationKind,
    pub a_from_b: UncertainPose,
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
    pub(crate) index: PlaceIndex,
}

impl std::fmt::Debug for Map {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Map({} key frames, {} relations)", self.key_frames.len(), self.relations.len())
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
        self.relations.iter().filter(|relation| relation.kind == RelationKind::Loop).count()
    }

    /// Its key frames, numbered from 0, and their relations. The first key frame of each part is fixed.
    pub fn pose_graph(&self) -> Result<PoseGraph> {
        let (mut graph, mut anchored) = (PoseGraph::planar(), Vec::new());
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
        Ok(graph)
    }

    /// How many separate parts it has: 1 unless some recording overlaps no other.
    pub fn part_count(&self) -> usize {
        self.key_frames.iter().map(|frame| frame.part + 1).max().unwrap_or(0)
    }
}
