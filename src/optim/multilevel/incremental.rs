//! Multi-Level Relaxation as a robot drives: each new edge updates a few rows of each level, and one V-cycle follows.

use nalgebra::{Matrix3, Vector3};

use super::Hierarchy;
use crate::geometry::Pose2;
use crate::geometry::pose::GraphPose;
use crate::optim::edges::Factor;

/// Once a pose has turned this many radians from where its edges were linearised, all are linearised afresh.
const MAX_TURN: f64 = 0.03;
/// The most times that this happens in one update.
const MAX_RESTARTS: usize = 30;
/// The information that holds a fixed pose.
const ANCHOR: f64 = 1e10;

/// A planar pose graph that is kept nearly solved while it grows.
#[derive(Debug, Clone)]
pub struct Incremental {
    hierarchy: Hierarchy<3>,
    /// Where each pose was linearised, and whether it is fixed.
    origins: Vec<(Pose2, bool)>,
    /// From there to the estimate.
    steps: Vec<Vector3<f64>>,
    right: Vec<Vector3<f64>>,
    edges: Vec<Factor<Pose2, 3>>,
}

impl Default for Incremental {
    fn default() -> Self {
        Self {
            hierarchy: Hierarchy::new(),
            origins: Vec::new(),
            steps: Vec::new(),
            right: Vec::new(),
            edges: Vec::new(),
        }
    }
}

impl Incremental {
    pub fn pose_count(&self) -> usize {
        self.origins.len()
    }

    pub fn edge_count(&self) -> usize {
        self.edges.len()
    }

    pub fn pose(&self, index: usize) -> Pose2 {
        let (origin, is_fixed) = self.origins[index];
        if is_fixed { origin } else { origin.nudged(self.steps[index].as_slice()) }
    }

    pub fn add_pose(&mut self, guess: Pose2, is_fixed: bool) {
        let index = self.origins.len();
        self.hierarchy.add(index, index, Matrix3::identity() * if is_fixed { ANCHOR } else { 1e-9 });
        self.origins.push((guess, is_fixed));
        self.steps.push(Vector3::zeros());
        self.right.push(Vector3::zeros());
    }

    pub fn add_edge(&mut self, edge: Factor<Pose2, 3>) {
        let (a, b) = (self.pose(edge.a), self.pose(edge.b));
        let ([by_a, by_b], residual) = (
            Pose2::error_jacobians(&a, &b, &edge.a_from_b).map(|jacobian| edge.whitening * jacobian),
            edge.residual(&a, &b),
        );
        let weight = edge.loss.weight(residual.norm_squared());
        let at_origins = residual - by_a * self.steps[edge.a] - by_b * self.steps[edge.b];
        for (pose, jacobian) in [(edge.a, by_a), (edge.b, by_b)] {
            self.hierarchy.add(pose, pose, jacobian.tr_mul(&jacobian) * weight);
            self.right[pose] -= jacobian.tr_mul(&at_origins) * weight;
        }
        self.hierarchy.add(edge.a, edge.b, by_a.tr_mul(&by_b) * weight);
        self.edges.push(edge);
    }

    /// One V-cycle, or more while a loop is still swinging the map round.
    pub fn relax(&mut self) {
        for _ in 0..MAX_RESTARTS {
            self.hierarchy.update(&|from, to| self.origins[from].0.carry(&self.origins[to].0));
            let before = self.steps.clone();
            self.hierarchy.cycle(0, &self.right, &mut self.steps);
            if !self.steps.iter().flatten().all(|step| step.is_finite()) {
                self.steps = before;
                return;
            }
            if self.steps.iter().all(|step| step.z.abs() < MAX_TURN) {
                return;
            }
            let old = std::mem::take(self);
            (0..old.pose_count()).for_each(|index| self.add_pose(old.pose(index), old.origins[index].1));
            old.edges.into_iter().for_each(|edge| self.add_edge(edge));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::optim::edges::FactorProblem;
    use crate::optim::least_squares::{Effort, cost, minimise};
    use crate::optim::relax::tests::laps;

    #[test]
    fn keeps_near_the_optimum_with_levels_equal_to_fresh_ones() {
        let (edges, _) = laps::<Pose2, 3>(400, 1);
        let mut online = Incremental::default();
        online.add_pose(Pose2::IDENTITY, true);
        for arrivals in edges.chunk_by(|p, q| p.b == q.b) {
            online.add_pose(online.pose(arrivals[0].a) * arrivals[0].a_from_b, false);
            arrivals.iter().for_each(|edge| online.add_edge(*edge));
            online.relax();
        }
        let (poses, is_fixed): (Vec<Pose2>, Vec<bool>) = (0..400).map(|index| (online.pose(index), index == 0)).unzip();
        let problem = FactorProblem::new(&edges, &is_fixed);
        assert!(cost(&problem, &poses) < 1.05 * minimise(&problem, poses, Effort::new(50, 1e-9)).cost);

        let carry = |from: usize, to: usize| online.origins[from].0.carry(&online.origins[to].0);
        online.hierarchy.update(&carry);
        let mut fresh = Hierarchy::new();
        (fresh.levels[0].rows, fresh.changed) = (online.hierarchy.levels[0].rows.clone(), (0..400).collect());
        fresh.update(&carry);
        assert_eq!(fresh.levels.iter().map(|level| level.rows.len()).collect::<Vec<_>>(), [400, 200, 100, 50, 25]);
        assert!(fresh.levels.iter().zip(&online.hierarchy.levels).all(|(fresh, kept)| fresh.rows == kept.rows));
    }
}
