//! Keeps the graph solved as it grows, at a cost that does not grow with it.
//!
//! A new frame moves only the last few. A loop bends only its own surroundings. Everything is solved, and the noise
//! learnt again, each time the graph has grown by a fixed share, which costs a constant amount for each frame.
//!
//! With Multi-Level Relaxation, each frame and loop instead relaxes the whole graph once, as in the thesis.

use std::collections::HashMap;

use super::adjustment::{Adjustment, KNEE};
use super::graph::{Edge, Graph};
use super::noise;
use crate::geometry::random::Random;
use crate::geometry::uncertain::Uncertain2;
use crate::map::EdgeKind;
use crate::optim::edges::FactorProblem;
use crate::optim::least_squares::{Effort, minimise};
use crate::optim::{Loss, Solver};
use crate::slam::graph::ShortestPaths;

/// The latest nodes, which each new frame may move.
const WINDOW: usize = 5;
/// A wider knee first draws in the loops that local solving has left slack.
const WIDE_KNEE: f64 = 12.0;

impl Graph {
    pub fn solve_latest(&mut self) {
        if self.solver == Solver::MultiLevel {
            return self.relax_once();
        }
        let window = self.nodes.len().saturating_sub(WINDOW)..self.nodes.len();
        let problem = Adjustment::of_nodes(self, window);
        let solved = minimise(&problem, problem.start(), Effort::new(5, 1e-2)).state;
        problem.result(solved)(self);
    }

    fn relax_once(&mut self) {
        let mut relaxation = self.relaxation.take().unwrap_or_default();
        self.nodes[relaxation.pose_count()..].iter().for_each(|node| relaxation.add_pose(node.pose, node.is_fixed));
        for edge in &self.edges[relaxation.edge_count()..] {
            let loss = if edge.kind == EdgeKind::Loop { Loss::Huber(WIDE_KNEE) } else { Loss::Cauchy(WIDE_KNEE) };
            relaxation.add_edge(self.as_pose(edge).factor(edge.a, edge.b, loss));
        }
        relaxation.relax();
        self.nodes.iter_mut().enumerate().for_each(|(index, node)| node.pose = relaxation.pose(index));
        self.relaxation = Some(relaxation);
    }

    /// Solves for every pose and bias, learning the noise between each round and the next.
    pub fn solve_all(&mut self, rounds: usize, seed: u64) {
        self.relaxation = None;
        for round in 0..=rounds {
            let problem = Adjustment::of_everything(self, if round == 0 { WIDE_KNEE } else { KNEE });
            let solved = minimise(
                &problem,
                problem.start(),
                Effort { solver: self.solver, ..Effort::new(2 + 2 * rounds, 3e-4) },
            )
            .state;
            let noise_scales = (round < rounds)
                .then(|| noise::noise_scales(self, &problem, &solved, &Random::new(seed, &[self.nodes.len(), round])));
            problem.result(solved)(self);
            if let Some(noise_scales) = noise_scales {
                noise::apply(self, &noise_scales);
                noise::read_floor(self);
            }
        }
    }

    /// Rejects the loops that the rest of the solved graph outvotes. Returns whether there were any.
    pub fn reject_false_loops(&mut self) -> bool {
        let factor = |edge: &Edge| self.as_pose(edge).factor(edge.a, edge.b, Loss::Cauchy(KNEE));
        let factors: Vec<_> = self.believed_edges().map(factor).collect();
        self.reject_outliers(&factors)
    }

    /// Bends the map around edges that are about to be added, until they hold.
    ///
    /// The true terms are too far from linear when a loop is metres out. So each old edge stands in as a spring
    /// at rest, as stiff as it is trusted.
    pub fn bend_to(&mut self, new_edges: &[Edge]) {
        if self.solver == Solver::MultiLevel {
            return;
        }
        let region = self.surroundings(new_edges);
        let mut nodes = region.clone();
        let mut places: HashMap<usize, usize> = region.iter().copied().zip(0..).collect();
        let mut place_of = |node: usize| {
            *places.entry(node).or_insert_with(|| {
                nodes.push(node);
                nodes.len() - 1
            })
        };
        let mut old_edges: Vec<usize> = region.iter().flat_map(|&node| self.edges_at(node)).copied().collect();
        old_edges.sort_unstable();
        old_edges.dedup();
        let mut edges = Vec::new();
        for edge in old_edges.into_iter().map(|edge| &self.edges[edge]) {
            let trust = Loss::Cauchy(WIDE_KNEE).weight(self.chi_squared(edge)).max(1e-6);
            let spring = Uncertain2::from_coordinates(
                self.between(edge.a, edge.b),
                self.as_pose(edge).coordinate_covariance() / trust,
            );
            edges.push(spring.factor(place_of(edge.a), place_of(edge.b), Loss::Squared));
        }
        for edge in new_edges {
            edges.push(self.as_pose(edge).factor(place_of(edge.a), place_of(edge.b), Loss::Huber(WIDE_KNEE)));
        }
        let is_fixed: Vec<bool> =
            nodes.iter().enumerate().map(|(place, &node)| place >= region.len() || self.nodes[node].is_fixed).collect();
        let poses = nodes.iter().map(|&node| self.nodes[node].pose).collect();
        let bent = minimise(&FactorProblem::new(&edges, &is_fixed), poses, Effort::new(20, 1e-2)).state;
        nodes.into_iter().zip(bent).for_each(|(node, pose)| self.nodes[node].pose = pose);
    }

    /// The nodes within half as many edges again of the newest node as the far ends of the new edges are.
    fn surroundings(&self, new_edges: &[Edge]) -> Vec<usize> {
        let mut paths = ShortestPaths::new(self.nodes.len() - 1, 0_usize);
        let mut missing: Vec<usize> = new_edges.iter().map(|edge| edge.a).collect();
        let mut radius = usize::MAX;
        let mut region = Vec::new();
        while let Some((node, hops)) = paths.next(self, |hops, _, _| Some((hops + 1, (hops + 1) as f64)))
            && hops <= radius
        {
            region.push(node);
            missing.retain(|&end| end != node);
            if missing.is_empty() {
                radius = radius.min(hops + hops / 2 + 2);
            }
        }
        region
    }
}
