//! Every frame of a recording, key frame or not, and its pose in the solved graph.

use nalgebra::Isometry3;

use super::graph::Graph;
use crate::frontend::motion::{MotionSource, Reading, Step};
use crate::geometry::Pose2;
use crate::slam::session;

pub type FrameRecord = session::FrameRecord<Placement>;

/// Where a frame hangs in the graph.
#[derive(Debug, Clone, Copy)]
pub struct Placement {
    /// The key frame that it is, or else the last one before it.
    pub node: usize,
    pub is_key: bool,
    /// None if there was none, or it was stale.
    pub odometry: Option<Reading>,
    pub visual_offset: Option<VisualOffset>,
}

impl Placement {
    /// The odometry's step to a later frame, if both have a reading.
    pub fn step_to(&self, later: &Self) -> Option<Step> {
        Some(self.odometry?.step_to(&later.odometry?))
    }
}

/// What vision says of a frame that is not kept, relative to its key frame.
#[derive(Debug, Clone, Copy)]
pub struct VisualOffset {
    pub heading: f64,
    /// The direction of travel, if there was enough of it.
    pub bearing: Option<f64>,
}

/// How one recording's odometry and vision have fared.
#[derive(Debug, Clone, Default)]
pub struct OdometryLog {
    pub motion: MotionSource<Pose2, 3>,
    pub latest_key: Option<Placement>,
    /// The latest key frame that has odometry.
    pub latest_reckoned: Option<Placement>,
    /// Key frames at which the picture had moved but the odometry had not.
    pub stale_frames: usize,
    /// Each step's turn by odometry and by vision, as they came.
    pub turns: Vec<(f64, f64)>,
    /// The metres to a typical feature at each step.
    pub scene_distances: Vec<f64>,
}

impl Graph {
    /// The robot's pose at a frame that no key frame follows yet.
    pub fn latest_pose(&self, key: &Placement, frame: &FrameRecord) -> Pose2 {
        let moved = self.reckoned(key, &frame.placement);
        frame
            .known_pose
            .map_or_else(|| self.placed(&frame.placement, moved, moved.length()), |pose| Pose2::from_isometry(&pose))
    }

    /// The robot's pose at each frame. Between key frames it follows the odometry, bent to meet the next one.
    pub fn frame_poses(&self, frames: &[FrameRecord]) -> Vec<Isometry3<f64>> {
        let mut poses = Vec::with_capacity(frames.len());
        let mut height = self.known_height.unwrap_or(0.0);
        for stretch in frames.chunk_by(|_, next| !next.placement.is_key) {
            let key = &stretch[0];
            let next_key = frames.get(poses.len() + stretch.len());
            for frame in stretch {
                let mut moved = self.reckoned(&key.placement, &frame.placement);
                let mut length = moved.length();
                if let Some(next) = next_key {
                    let solved = self.between(key.placement.node, next.placement.node);
                    let by_odometry = self.reckoned(&key.placement, &next.placement);
                    let share = share_of_way(key, frame, next);
                    moved = moved.nudged((solved.minus(&by_odometry) * share).as_slice());
                    length += (solved.length() - by_odometry.length()) * share;
                }
                height = frame.known_pose.map_or(height, |known| known.translation.z);
                let pose = self.placed(&frame.placement, moved, length.max(0.0)).to_isometry();
                poses.push(frame.known_pose.unwrap_or(Isometry3::translation(0.0, 0.0, height) * pose));
            }
        }
        poses
    }

    /// The camera's motion from a key frame to a later frame, by odometry.
    fn reckoned(&self, key: &Placement, frame: &Placement) -> Pose2 {
        key.step_to(frame).map(|step| self.robot(key.node).odometry.predict(&step).mean).unwrap_or_default()
    }

    /// The robot's pose once the camera has moved from its key frame. Angles that vision saw replace the motion's own.
    fn placed(&self, frame: &Placement, moved: Pose2, length: f64) -> Pose2 {
        let moved = match frame.visual_offset {
            Some(VisualOffset { heading, bearing: Some(bearing) }) => {
                Pose2::new(length * bearing.cos(), length * bearing.sin(), heading)
            }
            Some(VisualOffset { heading, bearing: None }) => Pose2 { yaw: heading, ..moved },
            None => moved,
        };
        self.nodes[frame.node].pose * moved * self.robot(frame.node).robot_from_node.inverse()
    }
}

/// By travel, so that a parked robot stays put; by time where there is no odometry.
fn share_of_way(key: &FrameRecord, frame: &FrameRecord, next: &FrameRecord) -> f64 {
    let effort =
        |to: &FrameRecord| key.placement.step_to(&to.placement).map(|step| step.travel.distance + step.travel.turning);
    let (done, whole) = effort(frame).zip(effort(next)).unwrap_or((frame.time - key.time, next.time - key.time));
    if whole > 0.0 { done / whole } else { 0.0 }
}
