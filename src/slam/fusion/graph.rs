//! The graph of 3DVF-SLAM: a node for each scan, edges that keep their paired features, and their optimisation.

use nalgebra::Isometry3;

use super::register::Registered;
use super::register::adjustment::{Adjustment, EdgeFactors};
use crate::geometry::uncertain::Uncertain3;
use crate::map::EdgeKind;
use crate::optim::Loss;
use crate::optim::edges::Factor;
use crate::optim::least_squares::{Effort, minimise};
use crate::slam::graph::{GraphEdge, Projection, SessionGraph, UncertainEdge};

/// Errors that add up along a path: a share of each step's length, and radians for each step.
const DRIFT_SHARE: f64 = 0.01;
const DRIFT_RADIANS: f64 = 0.003;
const ODOMETRY_LOSS: Loss = Loss::Cauchy(5.0);

pub type Graph = SessionGraph<Isometry3<f64>, 6, Edge>;

#[derive(Debug, Clone)]
pub struct Edge {
    pub factors: EdgeFactors,
    pub a_from_b: Uncertain3,
    pub kind: EdgeKind,
    pub matches: usize,
    pub similarity: f64,
}

impl Edge {
    /// An edge that is known only as a whole.
    pub fn plain(a: usize, b: usize, a_from_b: Uncertain3, kind: EdgeKind) -> Self {
        let edges = vec![a_from_b.factor(a, b, ODOMETRY_LOSS)];
        let factors = EdgeFactors { a, b, pairs: Vec::new(), loss: Loss::Squared, edges };
        Self { factors, a_from_b, kind, matches: 0, similarity: 0.0 }
    }

    pub fn registered(a: usize, b: usize, found: Registered, similarity: f64) -> Self {
        let factors = EdgeFactors { a, b, ..found.factors };
        Self { factors, a_from_b: found.a_from_b, kind: EdgeKind::Neighbour, matches: found.matches.len(), similarity }
    }

    /// Drops its paired features, which only edges between key frames keep.
    pub fn summarise(&mut self) {
        self.factors = Self::plain(self.factors.a, self.factors.b, self.a_from_b, self.kind).factors;
    }

    /// As a measurement of a whole pose.
    fn factor(&self, loss: Loss) -> Factor<Isometry3<f64>, 6> {
        self.with_drift().factor(
            self.factors.a,
            self.factors.b,
            if self.kind == EdgeKind::Odometry { ODOMETRY_LOSS } else { loss },
        )
    }
}

impl GraphEdge for Edge {
    fn ends(&self) -> [usize; 2] {
        [self.factors.a, self.factors.b]
    }

    fn is_refutable(&self) -> bool {
        true
    }
}

impl UncertainEdge<Isometry3<f64>, 6> for Edge {
    fn with_drift(&self) -> Uncertain3 {
        self.a_from_b.widened(DRIFT_SHARE * self.a_from_b.mean.translation.vector.norm() + 2e-3, DRIFT_RADIANS)
    }
}

impl Graph {
    /// Node b as seen from each target, with the uncertainty of the surest path between them; none for a target in
    /// another part.
    pub fn expected(&self, targets: &[usize], b: usize) -> Vec<Option<Uncertain3>> {
        let mut projection = Projection::new(b);
        let ways = self.ways(b, targets, || projection.next(self)).into_iter().zip(targets);
        ways.map(|(way, &target)| Some(Uncertain3 { mean: self.between(target, b), ..way?.path.inverse() })).collect()
    }

    /// Solves the edges as whole poses, which is quick and can bend a long loop shut.
    pub fn bend(&mut self, loss: Loss) {
        self.relax(|edge| edge.factor(loss), Effort::new(20, 1e-4));
    }

    /// One optimisation over all poses, on the paired features and the surfaces (9.3).
    pub fn adjust(&mut self) {
        let loss = Loss::Cauchy(3.0);
        self.bend(loss);
        self.reject_outliers(&self.believed_edges().map(|edge| edge.factor(loss)).collect::<Vec<_>>());
        let problem = Adjustment::new(self.believed_edges().map(|edge| &edge.factors), &self.fixed());
        self.set_poses(minimise(&problem, self.poses(), Effort::new(20, 1e-5)).state);
    }
}
