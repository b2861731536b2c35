//! The pose graph of a mapping session, in the plane or in space. Each method brings its own kind of edge.

mod paths;

pub use paths::{Projection, ShortestPaths, UncertainEdge, Way};

use crate::geometry::pose::GraphPose;
use crate::geometry::sort::SortByNumber;
use crate::map::{Map, PartMove};
use crate::optim::edges::{Factor, FactorProblem};
use crate::optim::least_squares::{Effort, minimise};
use crate::optim::relax::robust;

/// The squared Mahalanobis distance from the solved graph beyond which an edge is an outlier. It is well past
/// chi-squared's gates, since edges that share features or scans claim more than they know.
pub const OUTLYING: f64 = 100.0;

#[derive(Debug, Clone, Copy)]
pub struct Node<P> {
    pub pose: P,
    pub recording: usize,
    /// Its pose is known, or it anchors its part.
    pub is_fixed: bool,
}

/// Where one recording belongs.
#[derive(Debug, Clone, Copy)]
pub struct Membership {
    /// A label that all recordings in one frame share: an inherited part's number, or else one of theirs.
    pub part: usize,
    /// Some of its poses were given or are an earlier map's, which fixes its part's frame and scale.
    pub has_known_poses: bool,
}

pub trait GraphEdge {
    /// Nodes a and b.
    fn ends(&self) -> [usize; 2];

    /// False while it waits to be confirmed.
    fn is_believed(&self) -> bool {
        true
    }

    /// Whether the rest of the graph may outvote it.
    fn is_refutable(&self) -> bool;

    fn other_end(&self, node: usize) -> usize {
        self.ends().iter().sum::<usize>() - node
    }
}

#[derive(Debug, Clone)]
pub struct SessionGraph<P, const N: usize, E> {
    pub nodes: Vec<Node<P>>,
    pub edges: Vec<E>,
    pub recordings: Vec<Membership>,
    /// The edges of each node.
    incident: Vec<Vec<usize>>,
    /// For each edge.
    is_rejected: Vec<bool>,
    inherited_parts: usize,
}

impl<P, const N: usize, E> Default for SessionGraph<P, N, E> {
    fn default() -> Self {
        Self {
            nodes: Vec::new(),
            edges: Vec::new(),
            recordings: Vec::new(),
            incident: Vec::new(),
            is_rejected: Vec::new(),
            inherited_parts: 0,
        }
    }
}

impl<P: GraphPose<N>, const N: usize, E: GraphEdge> SessionGraph<P, N, E> {
    /// With a fixed node for each of a map's key frames, at the pose that `node_pose` gives for its number.
    pub fn inheriting(map: &Map, node_pose: impl Fn(usize) -> P) -> Self {
        let mut graph = Self::default();
        (0..map.recording_count).for_each(|_| graph.start_recording());

        for (number, frame) in map.key_frames.iter().enumerate() {
            graph.inherited_parts = graph.inherited_parts.max(frame.part + 1);
            graph.recordings[frame.recording] = Membership { part: frame.part, has_known_poses: true };
            graph.nodes.push(Node { pose: node_pose(number), recording: frame.recording, is_fixed: true });
            graph.incident.push(Vec::new());
        }
        graph
    }

    pub fn start_recording(&mut self) {
        self.recordings.push(Membership { part: self.recordings.len(), has_known_poses: false });
    }

    /// Adds a node to the current recording, whose first node anchors it.
    pub fn add_node(&mut self, pose: P) -> usize {
        let recording = self.recordings.len() - 1;
        let is_fixed = self.nodes.last().is_none_or(|last| last.recording != recording);
        self.nodes.push(Node { pose, recording, is_fixed });
        self.incident.push(Vec::new());
        self.nodes.len() - 1
    }

    pub fn add_edge(&mut self, edge: E) -> usize {
        for end in edge.ends() {
            self.incident[end].push(self.edges.len());
        }
        self.edges.push(edge);
        self.is_rejected.push(false);
        self.edges.len() - 1
    }

    pub fn edges_at(&self, node: usize) -> &[usize] {
        &self.incident[node]
    }

    /// Whether an edge is confirmed, and no outlier.
    pub fn is_believed(&self, edge: usize) -> bool {
        self.edges[edge].is_believed() && !self.is_rejected[edge]
    }

    pub fn believed_edges(&self) -> impl Iterator<Item = &E> {
        (0..self.edges.len()).filter(|&edge| self.is_believed(edge)).map(|edge| &self.edges[edge])
    }

    /// The believed edge between two nodes, or else any.
    pub fn edge_between(&self, a: usize, b: usize) -> Option<usize> {
        let joining = self.incident[a].iter().copied().filter(|&edge| self.edges[edge].other_end(a) == b);
        joining.max_by_key(|&edge| self.is_believed(edge))
    }

    /// Node b as seen from node a.
    pub fn between(&self, a: usize, b: usize) -> P {
        self.nodes[a].pose.between(&self.nodes[b].pose)
    }

    pub fn part(&self, node: usize) -> usize {
        self.recordings[self.nodes[node].recording].part
    }

    pub fn has_known_poses(&self, part: usize) -> bool {
        self.recordings.iter().any(|recording| recording.part == part && recording.has_known_poses)
    }

    fn is_known(&self, node: usize) -> bool {
        self.nodes[node].is_fixed && self.recordings[self.nodes[node].recording].has_known_poses
    }

    /// Joins b's part to a's by moving one of them whole, so that b lies at `a_from_b`. The part with known poses
    /// stays, or else the older one.
    pub fn join(&mut self, a: usize, b: usize, a_from_b: &P) {
        let of_a_from_of_b = self.nodes[a].pose.then(a_from_b).then(&self.nodes[b].pose.inverted());
        let precedence = |node: usize| (!self.has_known_poses(self.part(node)), self.part(node));
        if precedence(a) < precedence(b) {
            self.move_part(self.part(b), &of_a_from_of_b, self.part(a));
        } else {
            self.move_part(self.part(a), &of_a_from_of_b.inverted(), self.part(b));
        }
    }

    /// Fixes a node at a known pose. The first such node carries its part into the frame of the known poses,
    /// which in an inherited map is the first part's.
    pub fn pin(&mut self, node: usize, pose: P) {
        let part = self.part(node);
        if !self.has_known_poses(part) {
            let known = self.recordings.iter().filter(|recording| recording.has_known_poses);
            let into = known.map(|recording| recording.part).min().unwrap_or(part);
            self.move_part(part, &pose.then(&self.nodes[node].pose.inverted()), into);
        }
        self.recordings[self.nodes[node].recording].has_known_poses = true;
        self.nodes[node].pose = pose;
        self.nodes[node].is_fixed = true;
    }

    /// Moves a part whole, into another. It loses its anchor, but known poses stay rigid.
    fn move_part(&mut self, part: usize, motion: &P, into: usize) {
        let stays_fixed = self.has_known_poses(part);
        for node in self.nodes.iter_mut().filter(|node| self.recordings[node.recording].part == part) {
            node.pose = motion.then(&node.pose);
            node.is_fixed &= stays_fixed;
        }
        self.recordings
            .iter_mut()
            .filter(|recording| recording.part == part)
            .for_each(|recording| recording.part = into);
    }

    /// Each recording's part, numbered from 0. Inherited parts keep their order, and new ones follow by their first nodes.
    pub fn numbered_parts(&self) -> Vec<usize> {
        let mut order = Vec::new();
        for part in (0..self.nodes.len()).map(|node| self.part(node)) {
            if !order.contains(&part) {
                order.push(part);
            }
        }
        order.sort_ascending(|&part| part.min(self.inherited_parts) as f64);
        self.recordings
            .iter()
            .map(|recording| order.iter().position(|&part| part == recording.part).unwrap_or(0))
            .collect()
    }

    /// What has become of each part of the map that it inherited, whose key frames are its first `count` nodes. A part
    /// moves only if a later visit joined it to another.
    pub fn part_moves(&self, map: &Map, count: usize, robot_pose: impl Fn(usize) -> P) -> Vec<PartMove> {
        let parts = self.numbered_parts();
        let old = &map.key_frames[..count];
        let moved = |part: usize| {
            let Some(first) = old.iter().position(|frame| frame.part == part) else {
                return PartMove { part, new_from_old: None };
            };
            let shift = robot_pose(first).then(&P::from_space(&old[first].map_from_robot).inverted());
            PartMove {
                part: parts[old[first].recording],
                new_from_old: (shift.coordinates().norm() > 1e-6).then(|| shift.in_space()),
            }
        };
        (0..old.iter().map(|frame| frame.part + 1).max().unwrap_or(0)).map(moved).collect()
    }

    pub fn fixed(&self) -> Vec<bool> {
        self.nodes.iter().map(|node| node.is_fixed).collect()
    }

    pub fn poses(&self) -> Vec<P> {
        self.nodes.iter().map(|node| node.pose).collect()
    }

    pub fn set_poses(&mut self, poses: Vec<P>) {
        self.nodes.iter_mut().zip(poses).for_each(|(node, pose)| node.pose = pose);
    }

    /// Solves for all poses from the believed edges, each as one measurement of a whole pose.
    pub fn relax(&mut self, factor: impl Fn(&E) -> Factor<P, N>, effort: Effort) {
        let factors: Vec<_> = self.believed_edges().map(factor).collect();
        self.set_poses(minimise(&FactorProblem::new(&factors, &self.fixed()), self.poses(), effort).state);
    }

    /// In a solved graph, rejects the edges that the others outvote, as `relax --robust` does. There is a factor for
    /// each believed edge. Returns whether any was rejected, in which case the graph should be solved again.
    pub fn reject_outliers(&mut self, factors: &[Factor<P, N>]) -> bool {
        let believed: Vec<usize> = (0..self.edges.len()).filter(|&edge| self.is_believed(edge)).collect();
        let is_sure: Vec<bool> = believed.iter().map(|&edge| !self.edges[edge].is_refutable()).collect();
        let is_kept = robust::reject_among_verified(factors, &is_sure, &self.fixed(), self.poses(), OUTLYING);
        for (edge, is_kept) in believed.into_iter().zip(&is_kept) {
            self.is_rejected[edge] = !is_kept;
        }
        is_kept.contains(&false)
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::Isometry3;

    use super::*;
    use crate::geometry::Pose2;
    use crate::geometry::uncertain::Uncertain;
    use crate::optim::Loss;

    struct Measured<P>(usize, usize, P);

    impl<P> GraphEdge for Measured<P> {
        fn ends(&self) -> [usize; 2] {
            [self.0, self.1]
        }

        fn is_refutable(&self) -> bool {
            self.0 + 1 != self.1
        }
    }

    /// Two recordings drive one arc, the second from an origin of its own. One of the loops between them is false.
    fn joins_and_rejects<P: GraphPose<N>, const N: usize>() {
        let step = P::from_space(&Pose2::new(1.0, 0.0, 0.2).to_isometry());
        let mut graph = SessionGraph::<P, N, Measured<P>>::default();
        for _ in 0..2 {
            graph.start_recording();
            let first = graph.add_node(step.inverted());
            for a in first..first + 9 {
                graph.add_node(graph.nodes[a].pose.then(&step));
                graph.add_edge(Measured(a, a + 1, step));
            }
        }
        assert_eq!(graph.numbered_parts(), [0, 1]);
        graph.join(2, 11, &step.inverted());
        assert_eq!((graph.numbered_parts(), graph.fixed().iter().filter(|&&is| is).count()), (vec![0, 0], 1));
        for (a, b) in [(1, 11), (4, 14), (8, 18), (2, 17)] {
            graph.add_edge(Measured(a, b, P::default()));
        }
        let factor = |edge: &Measured<P>| {
            Uncertain::exactly(edge.2).widened(0.02, 0.01).factor(edge.0, edge.1, Loss::Huber(3.0))
        };
        graph.relax(factor, Effort::new(30, 1e-6));
        assert!(graph.reject_outliers(&graph.believed_edges().map(factor).collect::<Vec<_>>()));
        assert_eq!((18..22).map(|edge| graph.is_believed(edge)).collect::<Vec<_>>(), [true, true, true, false]);
        graph.relax(factor, Effort::new(30, 1e-9));
        assert!(graph.between(6, 16).coordinates().norm() < 1e-4);
    }

    #[test]
    fn recordings_join_and_a_false_loop_is_rejected_in_the_plane_and_in_space() {
        joins_and_rejects::<Pose2, 3>();
        joins_and_rejects::<Isometry3<f64>, 6>();
    }
}
