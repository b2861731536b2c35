//! Bosse's loop verifier (2.2.4): an edge is believed once it closes a small, consistent cycle. It needs no sequence of
//! frames, so it suits whole submaps; its sibling needs no second edge.

use super::Gate;
use crate::geometry::pose::GraphPose;
use crate::slam::graph::{Projection, SessionGraph, UncertainEdge};

/// The most nodes that the search for a small cycle visits, and the most ways round that it tries.
const MOST_NODES: usize = 40;
const MOST_WAYS: usize = 3;

/// The pending edges that a cycle through this one confirms, itself among them; none if there is no such cycle.
pub fn confirm<P: GraphPose<N>, const N: usize, E: UncertainEdge<P, N>>(
    graph: &SessionGraph<P, N, E>,
    pending: usize,
    gate: &Gate,
) -> Vec<usize> {
    let [a, b] = graph.edges[pending].ends();
    let measured = graph.edges[pending].with_drift();
    // A false pending edge on the surest way round must not hide a true one.
    let mut barred = vec![pending];
    for _ in 0..MOST_WAYS {
        let mut projection = Projection::new(a);
        let reached = std::iter::from_fn(|| projection.next_along(graph, &|edge| !barred.contains(&edge)));
        let Some((_, around)) = reached.take(MOST_NODES).find(|(node, _)| *node == b) else { break };
        if around.position_sigma().max(measured.position_sigma()) >= gate.look_alike_distance {
            break;
        }
        let mut doubtful = vec![pending];
        let mut node = b;
        while let Some(edge) = projection.paths.reached[&node] {
            doubtful.extend((!graph.is_believed(edge)).then_some(edge));
            node = graph.edges[edge].other_end(node);
        }
        if around.disagreement(&measured) < gate.chi_squared / 2.0 {
            return doubtful;
        }
        barred.extend(doubtful.get(1));
    }
    Vec::new()
}
