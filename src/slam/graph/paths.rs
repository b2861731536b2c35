//! Dijkstra's search over a session graph, and the projection of uncertainty along its paths (Bosse 2.2.1).

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::{GraphEdge, SessionGraph};
use crate::geometry::pose::GraphPose;
use crate::geometry::uncertain::Uncertain;

/// A search that can be run a few nodes at a time. `T` is what is summed up along a path.
#[derive(Debug)]
pub struct ShortestPaths<T> {
    /// The last edge of the way to each node; none for the source.
    pub reached: BTreeMap<usize, Option<usize>>,
    /// Each offer's cost, node and number. The bits of positive floats are in the floats' own order.
    waiting: BinaryHeap<Reverse<(u64, usize, usize)>>,
    offers: Vec<(T, Option<usize>)>,
}

impl<T: Copy> ShortestPaths<T> {
    pub fn new(source: usize, start: T) -> Self {
        Self {
            reached: BTreeMap::new(),
            waiting: BinaryHeap::from([Reverse((0, source, 0))]),
            offers: vec![(start, None)],
        }
    }

    /// The next nearest node. `extend` takes a path, its last node and an edge from there, and gives the longer path
    /// with its whole cost, or none if the edge is closed.
    pub fn next<P: GraphPose<N>, const N: usize, E: GraphEdge>(
        &mut self,
        graph: &SessionGraph<P, N, E>,
        extend: impl Fn(&T, usize, usize) -> Option<(T, f64)>,
    ) -> Option<(usize, T)> {
        let mut popped = std::iter::from_fn(|| self.waiting.pop());
        let Reverse((_, node, offer)) = popped.find(|Reverse((_, node, _))| !self.reached.contains_key(node))?;
        let (path, last_edge) = self.offers[offer];
        self.reached.insert(node, last_edge);
        for &edge in graph.edges_at(node) {
            let other = graph.edges[edge].other_end(node);
            if !self.reached.contains_key(&other)
                && let Some((longer, cost)) = extend(&path, node, edge)
            {
                self.waiting.push(Reverse((cost.to_bits(), other, self.offers.len())));
                self.offers.push((longer, Some(edge)));
            }
        }
        Some((node, path))
    }
}

/// A path to a target, or else to a known pose if the target's is known too: those are tied with no edge between them.
#[derive(Debug, Clone, Copy)]
pub struct Way<T> {
    pub path: T,
    pub ends_at_known_pose: bool,
}

impl<P: GraphPose<N>, const N: usize, E: GraphEdge> SessionGraph<P, N, E> {
    /// The way from a source to each target, given `next` of a search from it; none for a target in another part.
    pub fn ways<T: Copy>(
        &self,
        source: usize,
        targets: &[usize],
        mut next: impl FnMut() -> Option<(usize, T)>,
    ) -> Vec<Option<Way<T>>> {
        let mut ways = vec![None; targets.len()];
        let mut missing: Vec<usize> =
            (0..targets.len()).filter(|&nth| self.part(targets[nth]) == self.part(source)).collect();
        while !missing.is_empty()
            && let Some((node, path)) = next()
        {
            let is_reached =
                |nth: &mut usize| targets[*nth] == node || (self.is_known(node) && self.is_known(targets[*nth]));
            for nth in missing.extract_if(.., is_reached) {
                ways[nth] = Some(Way { path, ends_at_known_pose: targets[nth] != node });
            }
        }
        ways
    }
}

/// An edge that measures a whole pose.
pub trait UncertainEdge<P: GraphPose<N>, const N: usize>: GraphEdge {
    /// The share of an edge's variance that every edge has alike. It adds up in line, not at random.
    const SHARED_ERROR: f64 = 0.0;

    /// `a_from_b`, with the errors that add up along a path and that no measurement can see in itself.
    fn with_drift(&self) -> Uncertain<P, N>;

    /// The other end as seen from this one.
    fn seen_from(&self, end: usize) -> Uncertain<P, N> {
        if end == self.ends()[0] { self.with_drift() } else { self.with_drift().inverse() }
    }
}

/// Each node as seen from a source, along the path that leaves the least volume of uncertainty.
#[derive(Debug)]
pub struct Projection<P, const N: usize> {
    /// Of poses, each with the number of edges on its way.
    pub paths: ShortestPaths<(Uncertain<P, N>, f64)>,
}

impl<P: GraphPose<N>, const N: usize> Projection<P, N> {
    pub fn new(source: usize) -> Self {
        Self { paths: ShortestPaths::new(source, (Uncertain::default(), 0.0)) }
    }

    /// The next surest node, along the edges that `is_open` allows.
    pub fn next_along<E: UncertainEdge<P, N>>(
        &mut self,
        graph: &SessionGraph<P, N, E>,
        is_open: &dyn Fn(usize) -> bool,
    ) -> Option<(usize, Uncertain<P, N>)> {
        let (node, (pose, hops)) = self.paths.next(graph, |(pose, hops), node, edge| {
            let further = is_open(edge).then(|| pose.then(&graph.edges[edge].seen_from(node)))?;
            Some(((further, hops + 1.0), further.volume()))
        })?;
        let covariance = pose.covariance * (1.0 + E::SHARED_ERROR * (hops - 1.0).max(0.0));
        Some((node, Uncertain { covariance, ..pose }))
    }

    /// The next surest node, along the believed edges.
    pub fn next<E: UncertainEdge<P, N>>(&mut self, graph: &SessionGraph<P, N, E>) -> Option<(usize, Uncertain<P, N>)> {
        self.next_along(graph, &|edge| graph.is_believed(edge))
    }
}

impl<P: GraphPose<N>, const N: usize, E: UncertainEdge<P, N>> SessionGraph<P, N, E> {
    /// Finds the parts from the believed edges, and places every node by projection from the first of its part.
    pub fn place_by_projection(&mut self) {
        let mut is_placed = vec![false; self.nodes.len()];
        for first in 0..self.nodes.len() {
            self.nodes[first].is_fixed = !is_placed[first];
            let mut projection = Projection::new(first);
            while self.nodes[first].is_fixed
                && let Some((node, pose)) = projection.next(self)
            {
                is_placed[node] = true;
                self.nodes[node].pose = pose.mean;
                self.recordings[self.nodes[node].recording].part = self.nodes[first].recording;
            }
        }
    }
}
