//! Every frame of a recording, key frame or not, and its pose in the solved graph.

use nalgebra::Isometry3;

use super::graph::Graph;
use crate::frontend::motion::{Odometer, Reading, Step};
use crate::geometry::Pose2;

/// One input frame.
#[derive(Debug, Clone)]
pub struct FrameRecord {
    pub time: f64,
    /// The key frame that it is, or else the last one before it.
    pub node: usize,
    pub is_key: bool,
    pub odometry: Option<Reading>,
    pub known_pose: Option<Isometry3<f64>>,
    pub features: usize,
    pub visual_offset: Option<VisualOffset>,
}

/// What vision says of a frame that is not kept, relative to its key frame.
#[derive(Debug, Clone, Copy)]
pub struct VisualOffset {
    pub heading: f64,
    /// The direction of travel, if there was enough of it.
    pub bearing: Option<f64>,
}

/// The frames of one recording.
#[derive(Debug, Clone, Default)]
pub struct FrameLog {
    pub records: Vec<FrameRecord>,
    pub odometer: Odometer,
    /// The latest key frame that has odometry.
    pub latest_reckoned: Option<(usize, Reading)>,
    /// Key frames at which the picture had moved but the odometry had not.
    pub stale_frames: usize,
    /// Each step's turn by odometry and by vision, as they came.
    pub turns: Vec<(f64, f64)>,
    /// The metres to a typical feature at each step.
    pub scene_distances: Vec<f64>,
    /// Which record is the latest key frame.
    latest_key: usize,
}

impl FrameLog {
    pub fn push(&mut self, record: FrameRecord) {
        if record.is_key {
            self.latest_key = self.records.len();
            self.latest_reckoned = record.odometry.map(|reading| (record.node, reading)).or(self.latest_reckoned);
        }
        self.records.push(record);
    }

    pub fn latest_key(&self) -> Option<&FrameRecord> {
        self.records.get(self.latest_key)
    }

    /// The robot's pose at the latest frame.
    pub fn latest_pose(&self, graph: &Graph) -> Option<Pose2> {
        let (key, latest) = (self.latest_key()?, self.records.last()?);
        let moved = reckoned(graph, key, latest);
        Some(
            latest
                .known_pose
                .map_or_else(|| placed(graph, latest, moved, moved.length()), |pose| Pose2::from_isometry(&pose)),
        )
    }

    /// The robot's pose at each frame. Between key frames it follows the odometry, bent to meet the next one.
    pub fn poses(&self, graph: &Graph) -> Vec<(f64, Isometry3<f64>)> {
        let (mut poses, mut height) = (Vec::with_capacity(self.records.len()), graph.known_height.unwrap_or(0.0));
        for stretch in self.records.chunk_by(|_, next| !next.is_key) {
            let (key, next_key) = (&stretch[0], self.records.get(poses.len() + stretch.len()));
            let arrival = next_key.map(|next| (next, graph.between(key.node, next.node), reckoned(graph, key, next)));
            poses.extend(stretch.iter().map(|frame| {
                let mut moved = reckoned(graph, key, frame);
                let mut length = moved.length();
                if let Some((next, solved, by_odometry)) = arrival {
                    let share = share_of_way(key, frame, next);
                    moved = moved.nudged((solved.minus(&by_odometry) * share).as_slice());
                    length += (solved.length() - by_odometry.length()) * share;
                }
                let pose = placed(graph, frame, moved, length.max(0.0));
                height = frame.known_pose.map_or(height, |known| known.translation.z);
                (
                    frame.time,
                    frame.known_pose.unwrap_or_else(|| Isometry3::translation(0.0, 0.0, height) * pose.to_isometry()),
                )
            }));
        }
        poses
    }
}

/// The odometry's step between two frames, if both have a reading.
pub fn step(from: Option<Reading>, to: Option<Reading>) -> Option<Step> {
    Some(from?.step_to(&to?))
}

/// The camera's motion from a key frame to a later frame, by odometry.
fn reckoned(graph: &Graph, key: &FrameRecord, frame: &FrameRecord) -> Pose2 {
    step(key.odometry, frame.odometry)
        .map(|step| graph.robot(key.node).odometry.predict(&step).mean)
        .unwrap_or_default()
}

/// The robot's pose once the camera has moved from its key frame. Angles that vision saw replace the motion's own.
fn placed(graph: &Graph, frame: &FrameRecord, moved: Pose2, length: f64) -> Pose2 {
    let moved = match frame.visual_offset {
        Some(VisualOffset { heading, bearing: Some(bearing) }) => {
            Pose2::new(length * bearing.cos(), length * bearing.sin(), heading)
        }
        Some(VisualOffset { heading, bearing: None }) => Pose2 { yaw: heading, ..moved },
        None => moved,
    };
    graph.nodes[frame.node].pose * moved * graph.robot(frame.node).robot_from_node.inverse()
}

/// By travel, so that a parked robot stays put; by time where there is no odometry.
fn share_of_way(key: &FrameRecord, frame: &FrameRecord, next: &FrameRecord) -> f64 {
    let effort =
        |to: &FrameRecord| step(key.odometry, to.odometry).map(|step| step.travel.distance + step.travel.turning);
    let (done, whole) = effort(frame).zip(effort(next)).unwrap_or((frame.time - key.time, next.time - key.time));
    if whole > 0.0 { done / whole } else { 0.0 }
}
