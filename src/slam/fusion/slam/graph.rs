//! The poses of all scans and the edges between them, and their optimisation.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use nalgebra::Isometry3;

use crate::map::RelationKind;
use crate::optim::Loss;
use crate::optim::edges::FactorProblem;
use crate::optim::least_squares::{Effort, minimise};
use crate::optim::uncertain::Uncertain3;
use crate::slam::fusion::register::adjustment::{Adjustment, EdgeFactors};
use crate::slam::fusion::register::{CHI_SQUARED_GATE, Registered};

/// Errors that add up along a path and that no registration can see in itself: a share of each step's length, and
/// radians for each step.
const DRIFT: (f64, f64) = (0.01, 0.003);

/// The pose of one scan.
#[derive(Debug, Clone, Copy)]
pub struct Node {
    pub pose: Isometry3<f64>,
    pub recording: usize,
    /// Its pose was given, or is an earlier map's.
    pub is_fixed: bool,
}

#[derive(Debug, Clone)]
pub struct Edge {
    pub factors: EdgeFactors,
    pub a_from_b: Uncertain3,
    pub kind: RelationKind,
    pub matches: usize,
    pub similarity: f64,
}

impl Edge {
    /// An edge that is known only as a whole.
    pub fn plain(a: usize, b: usize, a_from_b: Uncertain3, kind: RelationKind) -> Self {
        let factors = EdgeFactors {
            a,
            b,
            pairs: Vec::new(),
            loss: Loss::Squared,
            edges: vec![a_from_b.edge(a, b, Loss::Cauchy(5.0))],
        };
        Self { factors, a_from_b, kind, matches: 0, similarity: 0.0 }
    }

    pub fn registered(a: usize, b: usize, found: Registered, similarity: f64) -> Self {
        Self {
            factors: EdgeFactors { a, b, ..found.factors },
            a_from_b: found.a_from_b,
            kind: RelationKind::Neighbour,
            matches: found.matches.len(),
            similarity,
        }
    }

    /// Without its paired features, which only edges between key frames keep.
    pub fn summarised(self) -> Self {
        Self { factors: Self::plain(self.factors.a, self.factors.b, self.a_from_b, self.kind).factors, ..self }
    }

    pub fn with_drift(&self) -> Uncertain3 {
        self.a_from_b.widened(DRIFT.0 * self.a_from_b.mean.translation.vector.norm() + 2e-3, DRIFT.1)
    }
}

#[derive(Debug, Default)]
pub struct Graph {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
    /// Each node's edges.
    linked: Vec<Vec<usize>>,
    /// For each recording, one that stands for all that share its frame.
    pub parts: Vec<usize>,
}

impl Graph {
    pub fn add_node(&mut self, node: Node) -> usize {
        self.nodes.push(node);
        self.linked.push(Vec::new());
        self.nodes.len() - 1
    }

    pub fn add_edge(&mut self, edge: Edge) {
        [edge.factors.a, edge.factors.b].into_iter().for_each(|end| self.linked[end].push(self.edges.len()));
        self.edges.push(edge);
    }

    pub fn linked_to(&self, node: usize) -> impl Iterator<Item = usize> + '_ {
        self.linked[node].iter().map(move |&edge| self.edges[edge].factors.a + self.edges[edge].factors.b - node)
    }

    pub fn part(&self, node: usize) -> usize {
        self.parts[self.nodes[node].recording]
    }

    pub fn between(&self, a: usize, b: usize) -> Isometry3<f64> {
        self.nodes[a].pose.inv_mul(&self.nodes[b].pose)
    }

    pub fn is_anchored(&self, part: usize) -> bool {
        self.nodes.iter().any(|node| node.is_fixed && self.parts[node.recording] == part)
    }

    /// Moves a node's whole part so that the node has this pose, in the frame of another part, and makes them one.
    pub fn join(&mut self, node: usize, pose: Isometry3<f64>, into: usize) {
        let (part, shift) = (self.part(node), pose * self.nodes[node].pose.inverse());
        self.nodes
            .iter_mut()
            .filter(|node| self.parts[node.recording] == part)
            .for_each(|node| node.pose = shift * node.pose);
        self.parts.iter_mut().filter(|other| **other == part).for_each(|other| *other = into);
    }

    /// Node b as seen from each target, as the map has it now, with the uncertainty of the surest path between them.
    /// None for a target in another part.
    pub fn expected(&self, targets: &[usize], b: usize) -> Vec<Option<Uncertain3>> {
        let mut remaining = targets.iter().filter(|&&target| self.part(target) == self.part(b)).count();
        let (mut reached, mut queue) =
            (BTreeMap::<usize, Uncertain3>::new(), BinaryHeap::from([Reverse((0, b, b, 0))]));
        let mut first_fixed = None;
        while let Some(Reverse((cost, node, from, edge))) = queue.pop().filter(|_| remaining > 0) {
            if reached.contains_key(&node) {
                continue;
            }
            let node_from_b = match reached.get(&from) {
                None => Uncertain3::exactly(Isometry3::identity()),
                Some(rest) if self.edges[edge].factors.a == node => self.edges[edge].with_drift().then(rest),
                Some(rest) => self.edges[edge].with_drift().inverse().then(rest),
            };
            reached.insert(node, node_from_b);
            remaining = remaining.saturating_sub(targets.iter().filter(|&&target| target == node).count());
            // Fixed poses are known against each other, whether or not any edge joins them.
            if self.nodes[node].is_fixed && first_fixed.is_none() {
                first_fixed = Some(node_from_b);
                for &target in
                    targets.iter().filter(|&&target| self.nodes[target].is_fixed && self.part(target) == self.part(b))
                {
                    remaining = remaining.saturating_sub(usize::from(!reached.contains_key(&target)));
                    reached.entry(target).or_insert(node_from_b);
                }
            }
            for &next in &self.linked[node] {
                let Edge { factors, .. } = &self.edges[next];
                let length = (1e6 * self.edges[next].with_drift().covariance.trace().sqrt()) as u64;
                queue.push(Reverse((cost + length, factors.a + factors.b - node, node, next)));
            }
        }
        let expected = |&target: &usize| Some(Uncertain3 { mean: self.between(target, b), ..*reached.get(&target)? });
        targets.iter().map(expected).collect()
    }

    /// Given poses are held, and the first of each part that has none.
    fn fixed(&self) -> Vec<bool> {
        let mut is_held = vec![false; self.parts.len()];
        self.nodes.iter().filter(|node| node.is_fixed).for_each(|node| is_held[self.parts[node.recording]] = true);
        self.nodes
            .iter()
            .map(|node| node.is_fixed || !std::mem::replace(&mut is_held[self.parts[node.recording]], true))
            .collect()
    }

    fn poses(&self) -> Vec<Isometry3<f64>> {
        self.nodes.iter().map(|node| node.pose).collect()
    }

    fn set_poses(&mut self, poses: Vec<Isometry3<f64>>) {
        self.nodes.iter_mut().zip(poses).for_each(|(node, pose)| node.pose = pose);
    }

    /// Solves the edges as whole poses, which is quick and can bend a long loop shut.
    pub fn relax(&mut self, loss: Loss) {
        let loss_of = |edge: &Edge| if edge.kind == RelationKind::Odometry { Loss::Cauchy(5.0) } else { loss };
        let edges: Vec<_> = self
            .edges
            .iter()
            .map(|edge| edge.with_drift().edge(edge.factors.a, edge.factors.b, loss_of(edge)))
            .collect();
        let solution = minimise(&FactorProblem::new(&edges, &self.fixed()), self.poses(), Effort::new(20, 1e-4));
        self.set_poses(solution.state);
    }

    /// Whether the rest of the map contradicts an edge.
    pub fn is_outvoted(&self, edge: &Edge) -> bool {
        edge.with_drift().disagreement(&Uncertain3::exactly(self.between(edge.factors.a, edge.factors.b)))
            > 2.0 * CHI_SQUARED_GATE
    }

    /// One optimisation over all poses, on the paired features and the surfaces (9.3).
    pub fn adjust(&mut self) {
        self.relax(Loss::Cauchy(3.0));
        let factors = self
            .edges
            .iter()
            .filter(|edge| edge.factors.pairs.is_empty() || !self.is_outvoted(edge))
            .map(|edge| &edge.factors);
        let solution = minimise(&Adjustment::new(factors, &self.fixed()), self.poses(), Effort::new(20, 1e-5));
        self.set_poses(solution.state);
    }
}
