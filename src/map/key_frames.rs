//! The layer of a camera, and of a 3D scanner beside it.

use std::sync::Arc;

use nalgebra::{Isometry3, Matrix3, Point3};

use super::Map;
use crate::frontend::features::{FeatureOptions, RayFeatures};
use crate::frontend::lidar3d::{Patch, Voxels};
use crate::frontend::places::index::Signatures;
use crate::geometry::statistics::median;
use crate::sensor::Cloud;

/// A picture that the map keeps.
#[derive(Debug, Clone, Default, PartialEq)]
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

impl Map {
    pub(crate) fn add_key_frame(&mut self, frame: KeyFrame) {
        let signatures = Signatures::new(&frame.features.descriptors);
        self.index.rank_and_learn(&signatures);
        self.index.insert(&signatures);
        self.key_frames.push(frame);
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

    /// Whether it was made with a 3D scanner.
    pub fn has_scans(&self) -> bool {
        self.key_frames.iter().any(|frame| frame.scan.is_some())
    }

    /// The scans of one part, counted from 0, as one coloured cloud. Where no picture saw a point, it is grey.
    pub fn cloud(&self, part: usize) -> Cloud {
        let in_part = self.key_frames.iter().filter(|frame| frame.part == part);
        let scans = in_part.filter_map(|frame| Some((frame.map_from_robot, frame.scan.as_deref()?)));
        let mut voxels = Voxels::new(median(scans.clone().map(|(_, scan)| scan.voxel)).unwrap_or(1.0));
        for (map_from_robot, scan) in scans {
            scan.coloured_points().for_each(|(point, colour)| voxels.add(map_from_robot * point, colour));
        }
        voxels.to_cloud()
    }
}
