//! The 2D scans of a map, from which its grid is drawn.

use std::sync::Arc;

use super::{Map, Mapping};
use crate::geometry::Pose2;
use crate::map::grid::Grid;
use crate::sensor::{Frame, LaserScan};

/// Metres and radians between the scans that a map keeps.
const SPACING: f64 = 0.2;

/// The scans of one moment, and the robot's pose then.
#[derive(Debug, Clone, PartialEq)]
pub struct LaserFrame {
    pub part: usize,
    pub time: f64,
    pub pose: Pose2,
    pub scans: Arc<[LaserScan]>,
}

impl Map {
    pub(crate) fn add_laser_frames(&mut self, frames: impl Iterator<Item = LaserFrame>) {
        for frame in frames.filter(|frame| !frame.scans.is_empty()) {
            let gap = self
                .laser_frames
                .last()
                .filter(|last| last.part == frame.part)
                .map(|last| last.pose.between(&frame.pose));
            self.laser_frames.extend(gap.is_none_or(|gap| gap.effort() > SPACING).then_some(frame));
        }
    }

    /// How many scans of a 2D laser it holds.
    pub fn laser_scan_count(&self) -> usize {
        self.laser_frames.len()
    }

    /// The occupancy grid of one part, counted from 0; none if it has no 2D scans.
    pub fn grid(&self, part: usize) -> Option<Grid> {
        Grid::new(
            self.laser_frames
                .iter()
                .filter(|frame| frame.part == part)
                .flat_map(|frame| frame.scans.iter().map(|scan| (frame.pose, scan))),
        )
    }
}

impl Mapping {
    /// Adds the 2D scans of a recording that was mapped without them, counted from 0, so that the map has a grid.
    ///
    /// A scan is placed by odometry from the mapped frames before and after it, so those must be among the frames.
    /// Where that is not possible, it is left out.
    pub fn add_laser_scans(&mut self, recording: usize, frames: impl IntoIterator<Item = Frame>) {
        let Some(mapped) = self.recordings.get(recording) else { return };
        let mut waiting = Vec::<(Frame, Pose2)>::new();
        let mut anchor = None;
        let mut placed = Vec::new();
        for (odometry, frame) in frames.into_iter().filter_map(|frame| Some((frame.odometry()?, frame))) {
            let known =
                mapped.trajectory.at(frame.time(), 0.0).map(|pose| Pose2::from_isometry(&pose) * odometry.inverse());
            waiting.push((frame, odometry));
            let Some(map_from_odometry) = known else { continue };
            let before = anchor.replace(map_from_odometry).unwrap_or(map_from_odometry);
            let count = waiting.len() as f64;
            placed.extend(waiting.drain(..).zip(1..).map(|((frame, odometry), nth)| LaserFrame {
                part: mapped.part,
                time: frame.time(),
                pose: (before * odometry).towards(&(map_from_odometry * odometry), f64::from(nth) / count),
                scans: frame.lasers().into(),
            }));
        }
        self.map.add_laser_frames(placed.into_iter());
    }
}
