//! The end of a mapping run: the last solve, and everything that it produced.

use super::adjustment::KNEE;
use super::frames::FrameRecord;
use super::graph::{Edge, Measurement, VisualSupport};
use super::{MiniSlam, warnings};
use crate::camera::Rig;
use crate::error::{Error, Result};
use crate::frontend::motion::OdometryModel;
use crate::geometry::Pose2;
use crate::geometry::covariance::UncertainPose;
use crate::geometry::trajectory::Trajectory;
use crate::map::Map;
use crate::map::faults;
use crate::map::{FrameNote, Loop, MappedRecording, Mapping, Relation, RelationKind};
use crate::optim::Loss;

/// Rounds of solving and learning the noise at the end.
const FINAL_ROUNDS: usize = 4;
/// A loop whose squared error in the solved map is beyond this has been outvoted, and is not reported.
const OUTVOTED: f64 = 100.0;

/// What became of one recording.
#[derive(Debug, Clone)]
pub struct RecordingSummary {
    /// Its number in the map.
    pub number: usize,
    pub rig: Rig,
    pub trajectory: Trajectory,
    pub records: Vec<FrameRecord>,
    pub part: usize,
    /// It met neither the first recording nor the map that is being extended.
    pub is_apart: bool,
    pub odometry: OdometryModel,
    pub scale_is_from_floor: bool,
    /// Key frames that vision could not tie to the ones before.
    pub unseen_steps: usize,
}

impl RecordingSummary {
    fn published(self) -> MappedRecording {
        let note = |frame: &FrameRecord| FrameNote {
            odometry: frame.odometry.map(|reading| reading.pose),
            features: frame.features,
        };
        let Self { number, rig, trajectory, records, part, odometry, scale_is_from_floor, .. } = self;
        MappedRecording {
            number,
            rig: Some(rig),
            distance: trajectory.length(),
            trajectory,
            frames: records.iter().map(note).collect(),
            part,
            odometry: Some(odometry),
            scale_is_from_floor,
        }
    }
}

impl MiniSlam {
    /// Solves the whole map once more and hands it over. Fails if no frame was pushed, or most came with a fault.
    pub fn finish(mut self) -> Result<Mapping> {
        if self.key_frames.len() == self.inherited.key_frames {
            return Err(Error::no_result("there is no map yet; push at least one frame"));
        }
        let frames: usize = self.logs.iter().map(|log| log.records.len()).sum();
        faults::check_few(&self.faults, frames, "pictures")?;
        self.graph.solve_all(FINAL_ROUNDS, self.options.seed);
        let parts = self.number_parts();
        let recordings: Vec<RecordingSummary> =
            (self.inherited.recordings..self.logs.len()).map(|number| self.summary(number, &parts)).collect();
        for (number, frame) in self.key_frames.iter_mut().enumerate() {
            // An old frame moves only if a later visit joined its part to another.
            let solved = self.graph.nodes[number].pose * self.graph.robot(number).robot_from_node.inverse();
            let shift = solved * Pose2::from_isometry(&frame.map_from_robot).inverse();
            if shift.to_vector().norm() > 1e-6 {
                frame.map_from_robot = shift.to_isometry() * frame.map_from_robot;
            }
            frame.part = parts[frame.recording];
        }
        for recording in &recordings {
            let poses = recording.records.iter().zip(recording.trajectory.poses());
            poses
                .filter(|(record, _)| record.is_key)
                .for_each(|(record, (_, pose))| self.key_frames[record.node].map_from_robot = *pose);
        }
        let loops: Vec<Loop> = self
            .loops
            .iter()
            .filter_map(|&(edge, similarity, matches)| self.reported(&self.graph.edges[edge], similarity, matches))
            .collect();
        let own = self.graph.edges.iter().filter_map(|edge| self.relation(edge));
        let relations = self.inherited.relations.iter().copied().chain(own).collect();
        let warnings = warnings::of(&self, &recordings, &loops);
        let cameras = self.rigs.into_iter().map(|rig| rig.camera).collect();
        let map = Map {
            is_partial: false,
            cameras,
            key_frames: self.key_frames,
            relations,
            index: self.index,
            laser_frames: self.inherited.laser_frames,
            sonar_plans: self.inherited.sonar_plans,
            ..Map::empty(self.options.features)
        };
        let mut mapping = Mapping {
            map,
            method: "mini-slam",
            title: "Mini-SLAM",
            variant: ("relations", self.options.relations.name()),
            recordings: recordings.into_iter().map(RecordingSummary::published).collect(),
            loops,
            compared: self.compared,
            warnings,
            retired: Vec::new(),
            diagnostics: crate::map::Diagnostics::KeyFrames,
        };
        mapping.replace_stale(self.inherited.key_frames);
        Ok(mapping)
    }

    /// Each recording's part, with the parts numbered from 0 in the order of their first key frames.
    fn number_parts(&self) -> Vec<usize> {
        let mut parts = Vec::new();
        for part in (0..self.graph.nodes.len()).map(|node| self.graph.part(node)) {
            if !parts.contains(&part) {
                parts.push(part);
            }
        }
        self.graph.robots.iter().map(|robot| parts.iter().position(|&part| part == robot.part).unwrap_or(0)).collect()
    }

    fn summary(&self, number: usize, parts: &[usize]) -> RecordingSummary {
        let (log, robot) = (&self.logs[number], &self.graph.robots[number]);
        let is_unseen = |edge: &&Edge| {
            matches!(edge.measure, Measurement::Odometry(_, VisualSupport::Blind))
                && self.graph.nodes[edge.b].recording == number
        };
        RecordingSummary {
            number,
            rig: self.rigs[number].clone(),
            trajectory: log.poses(&self.graph).into_iter().collect(),
            records: log.records.clone(),
            part: parts[number],
            is_apart: !parts[..self.inherited.recordings.max(1)].contains(&parts[number]),
            odometry: OdometryModel {
                bias: crate::frontend::motion::Bias {
                    offset: robot.robot_from_node * robot.odometry.bias.offset,
                    ..robot.odometry.bias
                },
                ..robot.odometry
            },
            scale_is_from_floor: robot.floor_scale.is_some(),
            unseen_steps: self.graph.edges.iter().filter(is_unseen).count(),
        }
    }

    /// An edge between the robot's poses, widened as far as the solver distrusted it; none if it was outvoted.
    fn relation(&self, edge: &Edge) -> Option<Relation> {
        let measured = self.graph.as_pose(edge);
        let error =
            measured.disagreement(&UncertainPose { mean: self.graph.between(edge.a, edge.b), ..Default::default() });
        let lever = |node: usize| UncertainPose { mean: self.graph.robot(node).robot_from_node, ..Default::default() };
        let mut a_from_b = lever(edge.a).then(&measured).then(&lever(edge.b).inverse());
        a_from_b.covariance /= Loss::Cauchy(KNEE).weight(error).max(1e-6);
        (error < OUTVOTED || edge.kind == RelationKind::Odometry).then_some(Relation {
            a: edge.a,
            b: edge.b,
            kind: edge.kind,
            a_from_b,
        })
    }

    fn reported(&self, edge: &Edge, similarity: f64, matches: usize) -> Option<Loop> {
        let (a_from_b, a, b) =
            (self.relation(edge)?.a_from_b.mean.to_isometry(), &self.key_frames[edge.a], &self.key_frames[edge.b]);
        Some(Loop {
            time_a: a.time,
            time_b: b.time,
            recording_a: a.recording,
            recording_b: b.recording,
            a_from_b,
            similarity,
            matches,
            key_frames: (edge.a, edge.b),
        })
    }
}
