//! What every pipeline produces: a map of key frames and relations, the story of its making, and estimates in it.

pub mod contradiction;
pub(crate) mod diagnostics;
mod estimate;
pub mod faults;
pub(crate) mod grid;
mod laser;
mod mapping;

pub use diagnostics::{AtlasDiagnostics, Diagnostics, Disagreement, Generation, ParticleDiagnostics, Wireframe};
pub use estimate::{Estimate, Place, State};
pub use laser::LaserFrame;
pub use mapping::{FrameNote, Loop, MappedRecording, Mapping};

use std::sync::Arc;

use nalgebra::{Isometry3, Matrix3, Point3};

use crate::camera::Camera;
use crate::error::Result;
use crate::frontend::features::{FeatureOptions, RayFeatures};
use crate::frontend::lidar3d::{Patch, Voxels};
use crate::geometry::covariance::UncertainPose;

use crate::frontend::places::index::PlaceIndex;
use crate::frontend::sonar::plan::Plan;
use crate::optim::relax::PoseGraph;
use crate::optim::uncertain::{Uncertain2, Uncertain3};
use crate::sensor::Cloud;

/// A picture that the map keeps.
#[derive(Debug, Clone, PartialEq)]
pub struct KeyFrame {
    pub recording: usize,
    /// Frames of different parts never met, and their poses are in unrelated frames.
    pub part: usize,
    pub time: f64,
    pub map_from_robot: Isometry3<f64>,
    pub features: RayFeatures,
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

/// A map of what places look like, to a camera or a laser, as stored in a `.vmap` file.
///
/// ```no_run
/// let map = vantage::Map::open("lab/map.vmap")?;
/// for (time, pose) in map.key_frame_poses() {
///     println!("{time} s: {}", pose.translation);
/// }
/// map.grid(0).map(|grid| grid.save("lab/grid.yaml")).transpose()?;
/// # Ok::<(), vantage::Error>(())
/// ```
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
    /// A map may have these and no key frames.
    pub(crate) laser_frames: Vec<LaserFrame>,
    /// Each with its part, and in that part's frame.
    pub(crate) sonar_plans: Vec<(usize, Plan)>,
    pub(crate) is_partial: bool,
}

impl std::fmt::Debug for Map {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Map({} key frames)", self.key_frames.len())
    }
}

impl Map {
    pub(crate) fn empty(features: FeatureOptions) -> Self {
        let (cameras, key_frames, relations, spatial_relations, index, laser_frames, sonar_plans) = Default::default();
        Self {
            features,
            cameras,
            key_frames,
            relations,
            spatial_relations,
            index,
            laser_frames,
            sonar_plans,
            is_partial: false,
        }
    }

    pub(crate) fn add_key_frame(&mut self, frame: KeyFrame) {
        let signatures = crate::frontend::places::index::Signatures::new(&frame.features.descriptors);
        self.index.rank_and_learn(&signatures);
        self.index.insert(&signatures);
        self.key_frames.push(frame);
    }

    /// The pose and part of each key frame, or else of each 2D scan.
    pub(crate) fn places(&self) -> impl Iterator<Item = (Isometry3<f64>, usize)> + '_ {
        let scans = self
            .laser_frames
            .iter()
            .filter(|_| self.key_frames.is_empty())
            .map(|frame| (frame.pose.to_isometry(), frame.part));
        self.key_frames.iter().map(|frame| (frame.map_from_robot, frame.part)).chain(scans)
    }

    /// Each key frame's time, and the robot's pose then. A map from a 2D laser alone has none.
    pub fn key_frame_poses(&self) -> impl ExactSizeIterator<Item = (f64, Isometry3<f64>)> + '_ {
        self.key_frames.iter().map(|frame| (frame.time, frame.map_from_robot))
    }

    /// How its features were found.
    pub fn feature_options(&self) -> &FeatureOptions {
        &self.features
    }

    /// How many features the key frames hold in all.
    pub fn feature_count(&self) -> usize {
        self.key_frames.iter().map(|frame| frame.features.len()).sum()
    }

    /// How many points and walls sonars have mapped in it.
    pub fn sonar_feature_count(&self) -> usize {
        self.sonar_plans.iter().map(|(_, plan)| plan.points.len() + plan.walls.len()).sum()
    }

    /// How many revisits tie it together; none for a map that keeps no relations, such as those of Atlas and DP-SLAM.
    pub fn loop_count(&self) -> Option<usize> {
        let kinds = self
            .relations
            .iter()
            .map(|relation| relation.kind)
            .chain(self.spatial_relations.iter().map(|relation| relation.kind));
        kinds.map(|kind| usize::from(kind == RelationKind::Loop)).reduce(|sum, loops| sum + loops)
    }

    /// How far its key frames reach from the first, in metres.
    pub(crate) fn extent(&self) -> f64 {
        let positions = || self.places().map(|(pose, _)| pose.translation.vector);
        positions().map(|position| (position - positions().next().unwrap_or_default()).norm()).fold(0.0, f64::max)
    }

    /// Whether mapping was stopped before its recordings ended.
    pub fn is_partial(&self) -> bool {
        self.is_partial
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
        self.relations.iter().try_for_each(|relation| {
            graph.add_uncertain_edge(relation.a, relation.b, &Uncertain2::from(relation.a_from_b))
        })?;
        self.spatial_relations
            .iter()
            .try_for_each(|relation| graph.add_uncertain_edge(relation.a, relation.b, &relation.a_from_b))?;
        Ok(graph)
    }

    /// How many separate parts it has: 1 unless some recording overlaps no other.
    pub fn part_count(&self) -> usize {
        self.places().map(|(_, part)| part + 1).max().unwrap_or(0)
    }
}
