//! How unsure the map is of one pose relative to another: cheaply to choose candidates, and closely to judge them.

use nalgebra::Matrix3;

use super::graph::{Edge, Graph, Measurement, VisualSupport};
use crate::geometry::Pose2;
use crate::geometry::covariance::{carried, from_sigmas, intersection, turned};
use crate::geometry::uncertain::Uncertain2;
use crate::slam::graph::{ShortestPaths, Way};
use crate::slam::loop_closure::Expectation;

const GATE: f64 = Uncertain2::GATE;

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
    let covariance = turned(&graph.as_pose(edge).coordinate_covariance(), graph.nodes[edge.a].pose.yaw);
    let at_worst = match edge.measurement {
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

/// What adds up along a path of edges.
#[derive(Debug, Clone, Copy, Default)]
struct Path {
    bounds: Bounds,
    length: f64,
    looseness: f64,
}

/// Where the graph has b as seen from each target, with the uncertainty of the surest path between them.
pub fn expectations(graph: &Graph, b: usize, targets: &[usize]) -> Vec<Option<Expectation<Pose2, 3>>> {
    let extend = |path: &Path, _, edge: usize| {
        let edge = &graph.edges[edge];
        let own = of_edge(graph, edge);
        let lever = graph.nodes[b].pose.position() - graph.nodes[edge.b].pose.position();
        let longer = Path {
            bounds: path.bounds.plus(&own.map(|covariance| carried(covariance, lever.x, lever.y))),
            length: path.length + graph.between(edge.a, edge.b).length(),
            looseness: path.looseness + looseness(&own),
        };
        Some((longer, longer.looseness))
    };
    let mut paths = ShortestPaths::new(b, Path::default());
    let ways = graph.ways(b, targets, || paths.next(graph, extend));
    let expectation = |(way, &a): (Option<Way<Path>>, &usize)| {
        let Way { path: Path { bounds, length, .. }, ends_at_known_pose } = way?;
        let slack = if ends_at_known_pose { from_sigmas(0.3, 0.3, 0.05) } else { Matrix3::zeros() };
        // Steady errors grow with the length itself, not with its root.
        Some(Expectation {
            likely: believed(graph, a, b, &(bounds.likely + from_sigmas(0.003 * length, 0.003 * length, 0.01) + slack)),
            at_worst: believed(
                graph,
                a,
                b,
                &(bounds.at_worst + from_sigmas(0.01 * length, 0.01 * length, 0.03) + slack),
            ),
        })
    };
    ways.into_iter().zip(targets).map(expectation).collect()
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
        let edges = graph.edges_at(b).iter().map(|&edge| &graph.edges[edge]).filter(|edge| edge.a + 1 == b);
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
        let mut node = edge.b;
        let mut offered = self.passed_on(graph, edge.a, edge.b) + bounds.at_worst;
        loop {
            let fused = intersection(&self.covariances[node], &offered);
            let has_gained = fused.determinant() < 0.9 * self.covariances[node].determinant();
            self.covariances[node] = fused;
            if !has_gained {
                return;
            }
            let Some(step) = self.steps[node] else { return };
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
        let both = self.covariances[a] + self.covariances[b];
        let apart = graph.nodes[b].pose.position() - graph.nodes[a].pose.position();
        let xx = both.m11 + reach * reach / GATE;
        let xy = both.m12;
        let yy = both.m22 + reach * reach / GATE;
        apart.x * apart.x * yy - 2.0 * apart.x * apart.y * xy + apart.y * apart.y * xx <= GATE * (xx * yy - xy * xy)
    }
}

/// Node b as seen from node a, given b's covariance in the map's axes.
fn believed(graph: &Graph, a: usize, b: usize, covariance: &Matrix3<f64>) -> Uncertain2 {
    Uncertain2::from_coordinates(graph.between(a, b), turned(covariance, -graph.nodes[a].pose.yaw))
}

/// A visual measurement as a gate takes it: with twice the deviations that it claims.
pub fn doubted(measured: &Uncertain2) -> Uncertain2 {
    Uncertain2 { covariance: measured.covariance * 4.0, ..*measured }
}

/// Whether a visual measurement fits the poses as they stand, given b's covariance in the map's axes.
pub fn agrees(graph: &Graph, edge: &Edge, covariance: &Matrix3<f64>) -> bool {
    believed(graph, edge.a, edge.b, covariance).disagreement(&doubted(&graph.as_pose(edge))) < GATE
}
