//! The graph of submaps: its edges, and its global alignment (2.4).

use crate::geometry::pose::GraphPose;
use crate::geometry::uncertain::Uncertain;
use crate::optim::Loss;
use crate::optim::least_squares::Effort;
use crate::slam::graph::{GraphEdge, SessionGraph, UncertainEdge};
use crate::slam::loop_closure::Gate;

/// A squared Mahalanobis distance beyond which two estimates of a pose contradict each other.
pub const CHI_SQUARED_GATE: f64 = 30.0;
pub const GATE: Gate = Gate { chi_squared: CHI_SQUARED_GATE, look_alike_distance: 0.8 };
/// Errors that no module sees in itself: a share of an edge's length, and radians for the root of each metre.
const DRIFT_SHARE: f64 = 0.008;
const DRIFT_RADIANS: f64 = 0.003;

pub type Graph<P, const N: usize> = SessionGraph<P, N, Edge<P, N>>;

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

impl<P, const N: usize> GraphEdge for Edge<P, N> {
    fn ends(&self) -> [usize; 2] {
        [self.a, self.b]
    }

    fn is_believed(&self) -> bool {
        self.kind != EdgeKind::Pending
    }

    fn is_refutable(&self) -> bool {
        self.kind != EdgeKind::Genesis
    }
}

impl<P: GraphPose<N>, const N: usize> UncertainEdge<P, N> for Edge<P, N> {
    /// As from a bent mirror.
    const SHARED_ERROR: f64 = 0.25;

    fn with_drift(&self) -> Uncertain<P, N> {
        let length = self.a_from_b.mean.in_space().translation.vector.norm();
        self.a_from_b.widened(0.01 + DRIFT_SHARE * length, DRIFT_RADIANS * (length + 1.0).sqrt())
    }
}

impl<P: GraphPose<N>, const N: usize> Graph<P, N> {
    /// A copy with its parts found, its outliers rejected, and the poses that fit the other believed edges best.
    pub fn aligned(&self) -> Self {
        let mut graph = self.clone();
        let factor = |loss: Loss| move |edge: &Edge<P, N>| edge.with_drift().factor(edge.a, edge.b, loss);
        loop {
            graph.place_by_projection();
            // A projection leaves each loop's whole error in one edge, which a loss that gives up on it would never close.
            for loss in [Loss::Huber(3.0), Loss::Cauchy(3.0)] {
                graph.relax(factor(loss), Effort::new(60, 1e-6));
            }
            if !graph.reject_outliers(&graph.believed_edges().map(factor(Loss::Cauchy(3.0))).collect::<Vec<_>>()) {
                return graph;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Pose2;
    use crate::slam::graph::Projection;
    use crate::slam::loop_closure::by_cycles;

    /// Two rows of submaps 5 m apart along each, with the rows 1 m apart, that only a very long way round joins.
    fn ladder() -> Graph<Pose2, 3> {
        let mut graph = Graph::default();
        graph.start_recording();
        (0..6).for_each(|_| _ = graph.add_node(Pose2::IDENTITY));
        for (a, b, sigma) in [(0, 1, 0.02), (1, 2, 0.02), (3, 4, 0.02), (4, 5, 0.02), (0, 3, 5.0)] {
            let mean = if b == 3 { Pose2::new(0.0, 3.0, 0.0) } else { Pose2::new(5.0, 0.0, 0.0) };
            let a_from_b = Uncertain::exactly(mean).widened(sigma, sigma / 20.0);
            graph.add_edge(Edge { a, b, a_from_b, kind: EdgeKind::Genesis });
        }
        graph
    }

    #[test]
    fn a_match_waits_for_a_second_that_agrees_and_then_shortens_the_projection() {
        let mut graph = ladder();
        let confirmed = [(1, 4, 0.0), (1, 5, 8.0), (2, 5, 0.0)].map(|(a, b, x)| {
            let a_from_b = Uncertain::exactly(Pose2::new(x, 1.0, 0.0)).widened(0.02, 0.001);
            let edge = graph.add_edge(Edge { a, b, a_from_b, kind: EdgeKind::Pending });
            by_cycles::confirm(&graph, edge, &GATE)
        });
        assert_eq!(confirmed, [vec![], vec![], vec![7, 5]]);
        confirmed[2].iter().for_each(|&edge| graph.edges[edge].kind = EdgeKind::Verified);
        let mut projection = Projection::new(0);
        let (_, to_third) = std::iter::from_fn(|| projection.next(&graph)).find(|(node, _)| *node == 3).unwrap();
        assert!(to_third.position_sigma() < 0.3 && (to_third.mean.y - 1.0).abs() < 1e-9);
        assert!((graph.aligned().nodes[3].pose.y - 1.0).abs() < 0.01);
    }
}
