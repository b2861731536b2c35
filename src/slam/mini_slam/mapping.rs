//! The end of a mapping run: the last solve, and everything that it produced.

use super::adjustment::KNEE;
use super::{MiniSlam, warnings};
use crate::error::Result;
use crate::geometry::uncertain::Uncertain2;
use crate::map::{Edge, EdgeKind, Loop, Mapping, Variant};
use crate::optim::Loss;
use crate::slam::graph::OUTLYING;
use crate::slam::plan::Method;
use crate::slam::session::Solved;

/// Rounds of solving and learning the noise at the end.
const FINAL_ROUNDS: usize = 4;

impl MiniSlam {
    /// Solves the whole map once more and hands it over. Fails if no frame was pushed, or most came with a fault.
    pub fn finish(mut self) -> Result<Mapping> {
        self.session.check_input("pictures")?;
        self.graph.solve_all(FINAL_ROUNDS, self.options.seed);
        if self.graph.reject_false_loops() {
            self.graph.solve_all(1, self.options.seed);
        }
        let loops: Vec<Loop> = self.loops.iter().filter_map(|&edge| self.reported(edge)).collect();
        let edges: Vec<Edge> = (0..self.graph.edges.len()).filter_map(|edge| self.stored(edge)).collect();
        let parts = self.graph.numbered_parts();
        let solved: Vec<Solved> = (0..self.logs.len()).map(|nth| self.solved(nth, &parts, &loops)).collect();
        let warnings = warnings::of_loops(&self, loops.len());

        let map = &mut self.session.map;
        map.move_parts(&self.graph.part_moves(map, self.inherited, |node| self.graph.robot_pose(node)));
        map.edges.extend(edges);
        for (recording, solved) in self.session.recordings.iter().zip(&solved) {
            for (frame, pose) in recording.frames.iter().zip(&solved.poses).filter(|(frame, _)| frame.placement.is_key)
            {
                map.key_frames[frame.placement.node].map_from_robot = *pose;
                map.key_frames[frame.placement.node].part = solved.part;
            }
        }
        let mut mapping =
            self.session.finish(Method::MiniSlam, Variant::new("relations", self.options.relations.name()), solved);
        mapping.loops = loops;
        mapping.compared = self.compared;
        mapping.warnings.extend(warnings);
        mapping.replace_stale(self.inherited);
        Ok(mapping)
    }

    /// Of one of this session's recordings, counted from 0.
    fn solved(&self, nth: usize, parts: &[usize], loops: &[Loop]) -> Solved {
        let number = self.session.map.recording_count + nth;
        let robot = &self.graph.robots[number];
        let mut odometry = robot.odometry;
        odometry.bias.offset = robot.robot_from_node * odometry.bias.offset;
        let mut solved = Solved {
            poses: self.graph.frame_poses(&self.session.recordings[nth].frames),
            part: parts[number],
            odometry: Some(odometry),
            scale_is_from_floor: robot.floor_scale.is_some(),
            warnings: Vec::new(),
        };
        solved.warnings = warnings::of_recording(self, nth, &solved, loops);
        solved
    }

    /// An edge as a measurement between the robot's poses, widened as far as the solver distrusted it; none if it was outvoted.
    fn between_robots(&self, number: usize) -> Option<Uncertain2> {
        let edge = &self.graph.edges[number];
        let chi_squared = self.graph.chi_squared(edge);
        let lever = |node: usize| Uncertain2::exactly(self.graph.robot(node).robot_from_node);
        let mut a_from_b = lever(edge.a).then(&self.graph.as_pose(edge)).then(&lever(edge.b).inverse());
        a_from_b.covariance /= Loss::Cauchy(KNEE).weight(chi_squared).max(1e-6);
        (self.graph.is_believed(number) && (chi_squared < OUTLYING || edge.kind != EdgeKind::Neighbour))
            .then_some(a_from_b)
    }

    fn stored(&self, number: usize) -> Option<Edge> {
        let edge = &self.graph.edges[number];
        Some(Edge::between_key_frames(edge.a, edge.b, edge.kind, self.between_robots(number)?))
    }

    fn reported(&self, number: usize) -> Option<Loop> {
        let edge = &self.graph.edges[number];
        let a_from_b = self.between_robots(number)?.mean.to_isometry();
        Some(Loop::between_key_frames(&self.session.map, (edge.a, edge.b), a_from_b, edge.similarity, edge.matches))
    }
}
