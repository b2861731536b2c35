//! An atlas of any module, behind one type.

use nalgebra::Isometry3;

use super::edges::EdgeKind;
use super::framework::Atlas;
use super::hypotheses::Standing;
use super::module::{Contents, Module};
use crate::error::Result;
use crate::frontend::motion::OdometryLearner;
use crate::geometry::pose::GraphPose;
use crate::geometry::uncertain::{AnyUncertain, Uncertain2};
use crate::sensor::Frame;
use crate::slam::graph::UncertainEdge;

/// One frame of an aligned atlas.
#[derive(Debug, Clone)]
pub struct PlacedFrame {
    pub recording: usize,
    pub time: f64,
    pub pose: Isometry3<f64>,
    /// The dominant one.
    pub submap: Option<usize>,
    /// From the reading before, by odometry.
    pub expected: Option<Uncertain2>,
    /// Empty if it had no reading.
    pub standings: Vec<(usize, Standing)>,
    pub quality: f64,
    pub seconds: f64,
}

#[derive(Debug)]
pub struct PlacedRecording {
    pub part: usize,
    pub learner: OdometryLearner,
    /// Of its odometry.
    pub doubts: Vec<String>,
}

#[derive(Debug)]
pub struct PlacedSubmap {
    pub part: usize,
    pub origin: Isometry3<f64>,
    pub contents: Contents,
}

/// An outlier counts as pending.
#[derive(Debug)]
pub struct SubmapEdge {
    pub a: usize,
    pub b: usize,
    pub kind: EdgeKind,
    pub a_from_b: AnyUncertain,
}

/// An atlas laid out in one frame for each of its parts.
#[derive(Debug)]
pub struct AtlasResult {
    pub frames: Vec<PlacedFrame>,
    pub recordings: Vec<PlacedRecording>,
    pub submaps: Vec<PlacedSubmap>,
    pub edges: Vec<SubmapEdge>,
}

pub trait Engine: std::fmt::Debug + Send + Sync {
    fn degrees_of_freedom(&self) -> usize;
    fn start_recording(&mut self);
    fn take_all(
        &mut self,
        frames: &mut (dyn Iterator<Item = Frame> + Send),
        on_taken: &mut (dyn FnMut(&Frame) + Send),
    ) -> Result<()>;
    /// The dominant submap, and the robot's pose in it.
    fn local_pose(&self) -> Option<(usize, Isometry3<f64>)>;
    /// The robot's pose in its part, at a frame of the current recording.
    fn pose_at(&self, frame: usize) -> Option<Isometry3<f64>>;
    fn settle(&mut self);
    fn result(&self) -> Result<AtlasResult>;
}

impl<M: Module<N>, const N: usize> Engine for Atlas<M, N> {
    fn degrees_of_freedom(&self) -> usize {
        N
    }

    fn start_recording(&mut self) {
        self.start_recording();
    }

    fn take_all(
        &mut self,
        frames: &mut (dyn Iterator<Item = Frame> + Send),
        on_taken: &mut (dyn FnMut(&Frame) + Send),
    ) -> Result<()> {
        self.take_all(frames, on_taken)
    }

    fn local_pose(&self) -> Option<(usize, Isometry3<f64>)> {
        self.pose().map(|(submap, pose)| (submap, pose.mean.in_space()))
    }

    fn pose_at(&self, frame: usize) -> Option<Isometry3<f64>> {
        let (submap, pose) = self.runs.last()?.records.get(frame)?.place?;
        Some(self.origins.get_or_init(|| self.graph.aligned().poses())[submap].then(&pose).in_space())
    }

    fn settle(&mut self) {
        self.settle();
    }

    fn result(&self) -> Result<AtlasResult> {
        let graph = self.graph.aligned();
        let alignment = self.alignment(&graph)?;
        let mut result =
            AtlasResult { frames: Vec::new(), recordings: Vec::new(), submaps: Vec::new(), edges: Vec::new() };
        for (recording, run) in self.runs.iter().enumerate() {
            for (record, (time, pose)) in run.records.iter().zip(&alignment.trajectories[recording]) {
                result.frames.push(PlacedFrame {
                    recording,
                    time: *time,
                    pose: pose.in_space(),
                    submap: record.place.map(|(submap, _)| submap),
                    expected: record.expected,
                    standings: record.standings.clone(),
                    quality: record.quality,
                    seconds: record.seconds,
                });
            }
            let learner = run.motion.learner.clone().unwrap_or_default();
            result.recordings.push(PlacedRecording {
                part: alignment.parts[recording],
                learner,
                doubts: run.motion.doubts(),
            });
        }
        for ((map, origin), &part) in self.maps().zip(&alignment.origins).zip(&alignment.frame_parts) {
            result.submaps.push(PlacedSubmap { part, origin: origin.in_space(), contents: self.module.contents(map) });
        }
        for (number, edge) in graph.edges.iter().enumerate() {
            let kind = if graph.is_believed(number) { edge.kind } else { EdgeKind::Pending };
            result.edges.push(SubmapEdge { a: edge.a, b: edge.b, kind, a_from_b: edge.with_drift().into() });
        }
        Ok(result)
    }
}
