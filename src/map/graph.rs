//! A map's pose graph: the measurements that tie its frames, key frames and submaps together.

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::Isometry3;

use super::Map;
use crate::error::Result;
use crate::geometry::uncertain::AnyUncertain;
use crate::optim::relax::PoseGraph;

/// One end of an edge, by its number among its own kind.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Node {
    Frame(usize),
    KeyFrame(usize),
    Submap(usize),
}

/// Where an edge came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum EdgeKind {
    /// The robot's own motion from one node to the next.
    Odometry,
    /// A match between nodes that are close in time, or in ground that is tied already.
    Neighbour,
    /// A loop closure.
    Loop,
}

/// A measurement of node b's pose as seen from node a.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Edge {
    pub a: Node,
    pub b: Node,
    pub kind: EdgeKind,
    pub a_from_b: AnyUncertain,
}

impl Edge {
    pub fn between_key_frames(a: usize, b: usize, kind: EdgeKind, a_from_b: impl Into<AnyUncertain>) -> Self {
        Self { a: Node::KeyFrame(a), b: Node::KeyFrame(b), kind, a_from_b: a_from_b.into() }
    }

    /// Its ends, if both are key frames.
    pub fn key_frames(&self) -> Option<(usize, usize)> {
        match (self.a, self.b) {
            (Node::KeyFrame(a), Node::KeyFrame(b)) => Some((a, b)),
            _ => None,
        }
    }
}

impl Map {
    /// How many measurements its pose graph has, loops among them.
    pub fn edge_count(&self) -> usize {
        self.edges.len()
    }

    /// How many loop closures tie it together; none for a map that keeps no edges, as release 0.1.0 wrote for Atlas and
    /// DP-SLAM.
    pub fn loop_count(&self) -> Option<usize> {
        let has_graph = !self.edges.is_empty() || !self.submaps.is_empty();
        has_graph.then(|| self.edges.iter().filter(|edge| edge.kind == EdgeKind::Loop).count())
    }

    /// Its key frames, numbered from 0, and the edges between them. The first key frame of each part is fixed.
    pub fn pose_graph(&self) -> Result<PoseGraph> {
        self.graph_of((0..self.key_frames.len()).map(Node::KeyFrame).collect(), self.has_scans())
    }

    /// The graph that its method solved: of the submaps, or else of whatever its edges tie together.
    pub(crate) fn solved_graph(&self) -> Result<PoseGraph> {
        let mut nodes: BTreeSet<Node> = self.edges.iter().flat_map(|edge| [edge.a, edge.b]).collect();
        nodes.extend((0..self.submaps.len()).map(Node::Submap));
        match nodes.first() {
            None | Some(Node::KeyFrame(_)) => self.pose_graph(),
            Some(_) => self.graph_of(nodes, self.degrees_of_freedom == 6),
        }
    }

    fn graph_of(&self, nodes: BTreeSet<Node>, is_spatial: bool) -> Result<PoseGraph> {
        let mut graph = if is_spatial { PoseGraph::spatial() } else { PoseGraph::planar() };
        let ids: BTreeMap<Node, usize> = nodes.into_iter().zip(0..).collect();
        let mut anchored = BTreeSet::new();
        for (&node, &id) in &ids {
            let (pose, part) = self.place_of(node);
            graph.set_pose(id as i64, pose)?;
            if anchored.insert(part) {
                graph.fix(id as i64)?;
            }
        }
        for edge in &self.edges {
            if let (Some(&a), Some(&b)) = (ids.get(&edge.a), ids.get(&edge.b)) {
                graph.add_uncertain_edge(a, b, &edge.a_from_b)?;
            }
        }
        Ok(graph)
    }

    /// A node's pose and part.
    fn place_of(&self, node: Node) -> (Isometry3<f64>, usize) {
        match node {
            Node::Frame(number) => (self.frames[number].map_from_robot, self.frames[number].part),
            Node::KeyFrame(number) => (self.key_frames[number].map_from_robot, self.key_frames[number].part),
            Node::Submap(number) => (self.submaps[number].map_from_submap, self.submaps[number].part),
        }
    }
}
