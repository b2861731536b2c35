//! The graph of submaps: uncertainty projection (2.2.1), cycle verification (2.2.4) and global alignment (2.4).

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use crate::optim::Loss;
use crate::optim::edges::FactorProblem;
use crate::optim::least_squares::{Effort, minimise};
use crate::optim::pose::GraphPose;
use crate::optim::uncertain::Uncertain;

/// A squared Mahalanobis distance beyond which two estimates of a pose contradict each other.
pub const CHI_SQUARED_GATE: f64 = 30.0;
/// A cycle is small if its two ends are known to within this many metres: less than lies between look-alikes.
pub const SMALL_CYCLE: f64 = 0.8;
/// The most submaps that the search for a small cycle visits.
const CYCLE_SEARCH: usize = 40;
/// Errors that no module sees in itself: a share of an edge's length, and radians for the root of each metre.
const DRIFT: (f64, f64) = (0.008, 0.003);

/// The share of an edge's variance that every edge has alike, as from a bent mirror. It adds up in line, not at random.
const SHARED_ERROR: f64 = 0.25;

/// Where an edge came from, and whether it is believed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum EdgeKind {
    /// One submap was started from the other.
    Genesis,
    /// The two maps match, but nothing has confirmed it. It is not used.
    Pending,
    /// The two maps match, and it is confirmed.
    Verified,
}

/// How two submaps lie.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Edge<P, const N: usize> {
    /// A submap's number, counted from 0.
    pub a: usize,
    /// Another's.
    pub b: usize,
    /// The origin of b in a.
    pub a_from_b: Uncertain<P, N>,
    /// Where it came from.
    pub kind: EdgeKind,
}

impl<P: GraphPose<N>, const N: usize> Edge<P, N> {
    pub(super) fn with_drift(&self) -> Uncertain<P, N> {
        let length = self.a_from_b.mean.in_space().translation.vector.norm();
        self.a_from_b.widened(0.01 + DRIFT.0 * length, DRIFT.1 * (length + 1.0).sqrt())
    }

    /// The other end, and its origin as seen from this one.
    pub(super) fn from(&self, end: usize) -> (usize, Uncertain<P, N>) {
        if end == self.a { (self.b, self.with_drift()) } else { (self.a, self.with_drift().inverse()) }
    }
}

#[derive(Debug)]
pub struct Graph<P, const N: usize> {
    pub edges: Vec<Edge<P, N>>,
    /// The edges of each submap.
    pub ends: Vec<Vec<usize>>,
}

/// A submap as seen from a projection's source, and the last edge of the way there.
pub type Projected<P, const N: usize> = (Uncertain<P, N>, Option<usize>);

/// Dijkstra's search by the volume of the uncertainty, which can be run a few submaps at a time.
#[derive(Debug)]
pub struct Projection<P, const N: usize> {
    pub reached: BTreeMap<usize, Projected<P, N>>,
    waiting: BinaryHeap<Reverse<(u64, usize, usize)>>,
    /// Each with the number of edges on its way.
    offers: Vec<(Projected<P, N>, f64)>,
}

impl<P: GraphPose<N>, const N: usize> Projection<P, N> {
    pub fn new(source: usize) -> Self {
        Self {
            reached: BTreeMap::new(),
            waiting: BinaryHeap::from([Reverse((0, source, 0))]),
            offers: vec![((Uncertain::exactly(P::default()), None), 0.0)],
        }
    }

    /// The next surest submap, along the edges that `is_open` allows.
    pub fn next(&mut self, graph: &Graph<P, N>, is_open: impl Fn(usize) -> bool) -> Option<(usize, Uncertain<P, N>)> {
        let Reverse((_, frame, offer)) =
            std::iter::from_fn(|| self.waiting.pop()).find(|entry| !self.reached.contains_key(&entry.0.1))?;
        let ((pose, _), hops) = self.offers[offer];
        self.reached.insert(frame, self.offers[offer].0);
        for &edge in graph.ends[frame].iter().filter(|&&edge| is_open(edge)) {
            let (other, step) = graph.edges[edge].from(frame);
            if !self.reached.contains_key(&other) {
                // The bits of positive floats are in the floats' own order.
                self.waiting.push(Reverse((pose.then(&step).volume().to_bits(), other, self.offers.len())));
                self.offers.push(((pose.then(&step), Some(edge)), hops + 1.0));
            }
        }
        Some((frame, Uncertain { covariance: pose.covariance * (1.0 + SHARED_ERROR * (hops - 1.0).max(0.0)), ..pose }))
    }
}

impl<P: GraphPose<N>, const N: usize> Graph<P, N> {
    pub fn add(&mut self, edge: Edge<P, N>) -> usize {
        [edge.a, edge.b].into_iter().for_each(|end| self.ends[end].push(self.edges.len()));
        self.edges.push(edge);
        self.edges.len() - 1
    }

    pub fn is_believed(&self, edge: usize) -> bool {
        self.edges[edge].kind != EdgeKind::Pending
    }

    /// The believed edge between two submaps, or else a pending one.
    pub fn between(&self, a: usize, b: usize) -> Option<usize> {
        self.ends[a]
            .iter()
            .copied()
            .filter(|&edge| self.edges[edge].a + self.edges[edge].b - a == b)
            .max_by_key(|&edge| self.is_believed(edge))
    }

    /// If a pending edge closes a small, consistent cycle, verifies it and the cycle's other pending edges.
    pub fn verify_by_cycle(&mut self, pending: usize) -> bool {
        let (Edge { a, b, .. }, measured) = (self.edges[pending], self.edges[pending].with_drift());
        // A false pending edge on the surest way round must not hide a true one.
        let mut barred = vec![pending];
        for _ in 0..3 {
            let mut projection = Projection::new(a);
            let way = std::iter::from_fn(|| projection.next(self, |edge| !barred.contains(&edge)))
                .take(CYCLE_SEARCH)
                .find(|reached| reached.0 == b);
            let Some((_, around)) = way.filter(|way| way.1.position_sigma() < SMALL_CYCLE) else { return false };
            let back = |&(frame, _): &(usize, usize)| {
                projection.reached[&frame].1.map(|edge| (self.edges[edge].a + self.edges[edge].b - frame, edge))
            };
            let doubtful: Vec<usize> = std::iter::successors(Some((b, pending)), back)
                .map(|step| step.1)
                .filter(|&edge| !self.is_believed(edge))
                .collect();
            if measured.position_sigma() < SMALL_CYCLE && around.disagreement(&measured) < CHI_SQUARED_GATE / 2.0 {
                doubtful.into_iter().for_each(|edge| self.edges[edge].kind = EdgeKind::Verified);
                return true;
            }
            barred.extend(doubtful.get(1));
        }
        false
    }

    /// Each submap's part, counted from 0, and its pose by projection from that part's first.
    fn projected(&self) -> Vec<(usize, P)> {
        let (mut placed, mut parts) = (vec![None; self.ends.len()], 0);
        for first in 0..self.ends.len() {
            if placed[first].is_none() {
                let mut projection = Projection::new(first);
                std::iter::from_fn(|| projection.next(self, |edge| self.is_believed(edge)))
                    .for_each(|(frame, pose)| placed[frame] = Some((parts, pose.mean)));
                parts += 1;
            }
        }
        placed.into_iter().flatten().collect()
    }

    /// Each submap's part, and the pose that fits all believed edges best.
    pub fn aligned(&self) -> Vec<(usize, P)> {
        let (parts, mut poses): (Vec<usize>, Vec<P>) = self.projected().into_iter().unzip();
        let mut next_part = 0;
        let is_first = |&part: &usize| (part == next_part).then(|| next_part += 1).is_some();
        let is_fixed: Vec<bool> = parts.iter().map(is_first).collect();
        // A projection leaves each loop's whole error in one edge, which a loss that gives up on it would never close.
        for loss in [Loss::Huber(3.0), Loss::Cauchy(3.0)] {
            let believed = self.edges.iter().filter(|edge| edge.kind != EdgeKind::Pending);
            let edges: Vec<_> = believed.map(|edge| edge.with_drift().edge(edge.a, edge.b, loss)).collect();
            poses = minimise(&FactorProblem::new(&edges, &is_fixed), poses, Effort::new(60, 1e-6)).state;
        }
        parts.into_iter().zip(poses).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Pose2;

    /// Two rows of submaps 5 m apart along each, with the rows 1 m apart, that only a very long way round joins.
    fn ladder() -> Graph<Pose2, 3> {
        let mut graph = Graph { edges: Vec::new(), ends: vec![Vec::new(); 6] };
        for (a, b, sigma) in [(0, 1, 0.02), (1, 2, 0.02), (3, 4, 0.02), (4, 5, 0.02), (0, 3, 5.0)] {
            let mean = if b == 3 { Pose2::new(0.0, 3.0, 0.0) } else { Pose2::new(5.0, 0.0, 0.0) };
            graph.add(Edge {
                a,
                b,
                a_from_b: Uncertain::exactly(mean).widened(sigma, sigma / 20.0),
                kind: EdgeKind::Genesis,
            });
        }
        graph
    }

    #[test]
    fn a_match_waits_for_a_second_that_agrees_and_then_shortens_the_projection() {
        let (mut graph, mut verdicts) = (ladder(), Vec::new());
        for (a, b, x) in [(1, 4, 0.0), (1, 5, 8.0), (2, 5, 0.0)] {
            let edge = graph.add(Edge {
                a,
                b,
                a_from_b: Uncertain::exactly(Pose2::new(x, 1.0, 0.0)).widened(0.02, 0.001),
                kind: EdgeKind::Pending,
            });
            verdicts.push(graph.verify_by_cycle(edge));
        }
        assert_eq!(
            (verdicts, [5, 6, 7].map(|edge| graph.is_believed(edge))),
            (vec![false, false, true], [true, false, true])
        );
        let mut projection = Projection::new(0);
        let (_, to_third) = std::iter::from_fn(|| projection.next(&graph, |edge| graph.is_believed(edge)))
            .find(|reached| reached.0 == 3)
            .unwrap();
        assert!(to_third.position_sigma() < 0.3 && (to_third.mean.y - 1.0).abs() < 1e-9);
        assert!((graph.aligned()[3].1.y - 1.0).abs() < 0.01);
    }
}
