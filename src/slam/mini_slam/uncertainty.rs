//! How unsure the map is of one pose relative to another: cheaply to choose candidates, and closely to judge them.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use nalgebra::Matrix3;

use super::graph::{Edge, Graph, Measurement, VisualSupport};
use crate::geometry::covariance::{UncertainPose, carried, from_sigmas, intersection, turned};

/// The squared Mahalanobis distance within which 99.9% of true poses lie.
pub const GATE: f64 = 16.3;

/// A covariance as the models have it, and as it would be if they were much too hopeful.
#[derive(Debug, Clone, Copy, Default)]
pub struct Bounds {
    pub likely: Matrix3<f64>,
    pub at_worst: Matrix3<f64>,
}

impl Bounds {
    fn map(&self, change: impl Fn(&Matrix3<f64>) -> Matrix3<f64>) -> Self {
        Self { likely: change(&self.likely), at_worst: change(&self.at_worst) }
    }

    fn plus(&self, other: &Self) -> Self {
        Self { likely: self.likely + other.likely, at_worst: self.at_worst + other.at_worst }
    }
}

/// An edge's covariance in the map's axes, about its end b.
pub fn of_edge(graph: &Graph, edge: &Edge) -> Bounds {
    let covariance = turned(&graph.as_pose(edge).covariance, graph.nodes[edge.a].pose.yaw);
    let at_worst = match edge.measure {
        // Unseen, the robot may have been pushed or its odometry reset.
        Measurement::Odometry(_, VisualSupport::Blind) => covariance * 25.0 + from_sigmas(3.0, 3.0, 1.0),
        Measurement::Odometry(_, VisualSupport::Overlapping) => covariance * 25.0,
        _ => covariance * 9.0,
    };
    Bounds { likely: covariance * 2.0, at_worst }
}

/// How much an edge adds to the uncertainty of a path, taking a heading error at a lever of ten metres.
fn looseness(bounds: &Bounds) -> f64 {
    bounds.at_worst.m11 + bounds.at_worst.m22 + 100.0 * bounds.at_worst.m33
}

/// The uncertainty of b relative to each target, along the surest path of edges, in the map's axes.
pub fn between(graph: &Graph, b: usize, targets: &[usize]) -> HashMap<usize, Bounds> {
    let (mut reached, mut missing) = (HashMap::<usize, Bounds>::new(), targets.to_vec());
    // Non-negative floats sort as their bits do.
    let mut waiting = BinaryHeap::from([Reverse((0_u64, b, 0))]);
    let mut paths = vec![(Bounds::default(), 0.0)];
    while let Some(Reverse((cost, node, path))) = waiting.pop().filter(|_| !missing.is_empty()) {
        if reached.contains_key(&node) {
            continue;
        }
        let (so_far, length) = paths[path];
        // Steady errors grow with the length itself, not with its root.
        let drift = Bounds {
            likely: from_sigmas(0.003 * length, 0.003 * length, 0.01),
            at_worst: from_sigmas(0.01 * length, 0.01 * length, 0.03),
        };
        reached.insert(node, so_far.plus(&drift));
        missing.retain(|&target| target != node);
        // Known poses are tied to each other with no edge between them.
        let is_known = |node: usize| graph.nodes[node].is_fixed && graph.robot(node).has_known_poses;
        if is_known(node) {
            let slack = from_sigmas(0.3, 0.3, 0.05);
            let across = reached[&node].plus(&Bounds { likely: slack, at_worst: slack });
            reached.extend(missing.extract_if(.., |target| is_known(*target)).map(|target| (target, across)));
        }
        for edge in graph.nodes[node]
            .edges
            .iter()
            .map(|&edge| &graph.edges[edge])
            .filter(|edge| !reached.contains_key(&edge.other_end(node)))
        {
            let bounds = of_edge(graph, edge);
            let lever = graph.nodes[b].pose.position() - graph.nodes[edge.b].pose.position();
            waiting.push(Reverse((
                (f64::from_bits(cost) + looseness(&bounds)).to_bits(),
                edge.other_end(node),
                paths.len(),
            )));
            paths.push((
                so_far.plus(&bounds.map(|covariance| carried(covariance, lever.x, lever.y))),
                length + graph.between(edge.a, edge.b).length(),
            ));
        }
    }
    reached
}

/// Each node's own covariance in the map's axes, kept as the thesis does (6.2 to 6.6). Sums of two overstate the
/// relative uncertainty, which is safe for choosing where to look.
#[derive(Debug, Clone, Default)]
pub struct SearchAreas {
    covariances: Vec<Matrix3<f64>>,
    /// The covariance of the step into each node; none at the start of a recording.
    steps: Vec<Option<Matrix3<f64>>>,
}

impl SearchAreas {
    /// Takes in the newest node, once it has its edges to the one before.
    pub fn extend(&mut self, graph: &Graph) {
        let b = self.covariances.len();
        let edges = graph.nodes[b].edges.iter().map(|&edge| &graph.edges[edge]).filter(|edge| edge.a + 1 == b);
        let step = edges
            .map(|edge| of_edge(graph, edge))
            .min_by(|p, q| looseness(p).total_cmp(&looseness(q)))
            .map(|bounds| bounds.at_worst);
        self.covariances.push(step.map_or(Matrix3::zeros(), |step| self.passed_on(graph, b - 1, b) + step));
        self.steps.push(step);
    }

    /// Narrows b's covariance by a revisit of a (6.4), and passes the gain back along the path (6.6).
    pub fn close_loop(&mut self, graph: &Graph, edge: &Edge) {
        let bounds = of_edge(graph, edge);
        let (mut node, mut offered) = (edge.b, self.passed_on(graph, edge.a, edge.b) + bounds.at_worst);
        loop {
            let fused = intersection(&self.covariances[node], &offered);
            let has_gained = fused.determinant() < 0.9 * self.covariances[node].determinant();
            self.covariances[node] = fused;
            let Some(step) = self.steps[node].filter(|_| has_gained) else { return };
            let back = graph.nodes[node - 1].pose.position() - graph.nodes[node].pose.position();
            (node, offered) = (node - 1, carried(&(fused + step), back.x, back.y));
        }
    }

    /// Widens a part's covariances after it was joined to another at node `at`, whose partner there is `partner`.
    pub fn inherit(&mut self, graph: &Graph, moved: impl Iterator<Item = usize>, at: usize, partner: usize) {
        let joint = self.covariances[at] + self.covariances[partner];
        for node in moved {
            let lever = graph.nodes[node].pose.position() - graph.nodes[at].pose.position();
            let size = self.covariances[node].m11 + self.covariances[node].m22;
            self.covariances[node] = from_sigmas(size.sqrt(), size.sqrt(), self.covariances[node].m33.sqrt())
                + carried(&joint, lever.x, lever.y);
        }
    }

    fn passed_on(&self, graph: &Graph, from: usize, to: usize) -> Matrix3<f64> {
        let lever = graph.nodes[to].pose.position() - graph.nodes[from].pose.position();
        carried(&self.covariances[from], lever.x, lever.y)
    }

    /// Whether b may be within `reach` metres of a.
    pub fn may_meet(&self, graph: &Graph, a: usize, b: usize, reach: f64) -> bool {
        let (both, apart) = (
            self.covariances[a] + self.covariances[b],
            graph.nodes[b].pose.position() - graph.nodes[a].pose.position(),
        );
        let (xx, xy, yy) = (both.m11 + reach * reach / GATE, both.m12, both.m22 + reach * reach / GATE);
        apart.x * apart.x * yy - 2.0 * apart.x * apart.y * xy + apart.y * apart.y * xx <= GATE * (xx * yy - xy * xy)
    }
}

/// The squared Mahalanobis distance of a measurement from the map's present belief, given the path's covariance.
pub fn chi_squared(graph: &Graph, a: usize, b: usize, measured: &UncertainPose, path: &Matrix3<f64>) -> f64 {
    let believed = UncertainPose { mean: graph.between(a, b), covariance: turned(path, -graph.nodes[a].pose.yaw) };
    believed.disagreement(&UncertainPose { covariance: measured.covariance * 4.0, ..*measured })
}
