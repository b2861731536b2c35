//! Every frame of a recording, key frame or not, and its pose in the solved network.

use nalgebra::Isometry3;

use super::network::Network;
use crate::geometry::Pose2;
use crate::motion::{Odometer, Reading, Step};

/// One input frame.
#[derive(Debug, Clone)]
pub struct Footprint {
    pub time: f64,
    /// The key frame that it is, or else the last one before it.
    pub node: usize,
    pub is_key: bool,
    pub odometry: Option<Reading>,
    pub known_pose: Option<Isometry3<f64>>,
    pub features: usize,
    pub glimpse: Option<Glimpse>,
}

/// What vision says of a frame that is not kept, relative to its key frame.
#[derive(Debug, Clone, Copy)]
pub struct Glimpse {
    pub heading: f64,
    /// The direction of travel, if there was enough of it.
    pub bearing: Option<f64>,
}

/// The frames of one recording.
#[derive(Debug, Clone, Default)]
pub struct Trail {
    pub footprints: Vec<Footprint>,
    pub odometer: Odometer,
    /// Which footprint is the latest key frame.
    latest_key: usize,
}

impl Trail {
    pub fn push(&mut self, footprint: Footprint) {
        if footprint.is_key {
            self.latest_key = self.footprints.len();
        }
        self.footprints.push(footprint);
    }

    pub fn latest_key(&self) -> Option<&Footprint> {
        self.footprints.get(self.latest_key)
    }

    /// The robot's pose at the latest frame.
    pub fn latest_pose(&self, network: &Network) -> Option<Pose2> {
        let (key, latest) = (self.latest_key()?, self.footprints.last()?);
        Some(latest.known_pose.map_or_else(
            || to_robot(network, latest, reckoned(network, key, latest)),
            |pose| Pose2::from_isometry(&pose),
        ))
    }

    /// The robot's pose at each frame. Between key frames it follows the odometry, bent to meet the next one.
    pub fn poses(&self, network: &Network) -> Vec<(f64, Isometry3<f64>)> {
        let mut poses = Vec::with_capacity(self.footprints.len());
        for stretch in self.footprints.chunk_by(|_, next| !next.is_key) {
            let (key, next_key) = (&stretch[0], self.footprints.get(poses.len() + stretch.len()));
            let miss = next_key.map(|next| (next, network.nodes[next.node].pose.minus(&reckoned(network, key, next))));
            poses.extend(stretch.iter().map(|frame| {
                let correction = miss.map(|(next, miss)| miss * share_of_way(key, frame, next)).unwrap_or_default();
                let pose = to_robot(network, frame, reckoned(network, key, frame).nudged(correction.as_slice()));
                (frame.time, frame.known_pose.unwrap_or_else(|| pose.to_isometry()))
            }));
        }
        poses
    }
}

/// The odometry's step between two frames, if both have a reading.
pub fn step(from: Option<Reading>, to: Option<Reading>) -> Option<Step> {
    Some(from?.step_to(&to?))
}

fn reckoned(network: &Network, key: &Footprint, frame: &Footprint) -> Pose2 {
    let motion = step(key.odometry, frame.odometry).map(|step| network.robot(key.node).odometry.predict(&step).mean);
    network.nodes[key.node].pose * motion.unwrap_or_default()
}

/// From the camera's pose by odometry to the robot's, with the angles that vision saw in place of the odometry's.
fn to_robot(network: &Network, frame: &Footprint, reckoned: Pose2) -> Pose2 {
    let key = network.nodes[frame.node].pose;
    let mut moved = key.between(&reckoned);
    if let Some(Glimpse { heading, bearing }) = frame.glimpse {
        let (length, bearing) = (moved.length(), bearing.unwrap_or(moved.y.atan2(moved.x)));
        moved = Pose2::new(length * bearing.cos(), length * bearing.sin(), heading);
    }
    key * moved * network.robot(frame.node).robot_from_node.inverse()
}

/// By travel, so that a parked robot stays put; by time where there is no odometry.
fn share_of_way(key: &Footprint, frame: &Footprint, next: &Footprint) -> f64 {
    let effort =
        |to: &Footprint| step(key.odometry, to.odometry).map(|step| step.travel.distance + step.travel.turning);
    let (done, whole) = effort(frame).zip(effort(next)).unwrap_or((frame.time - key.time, next.time - key.time));
    if whole > 0.0 { done / whole } else { 0.0 }
}
