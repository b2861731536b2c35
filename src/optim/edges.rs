//! Poses tied by measured relative poses, as a least-squares problem.

use nalgebra::{SMatrix, SVector};

use super::Loss;
use super::least_squares::{Problem, Terms};
use crate::geometry::pose::GraphPose;

use crate::geometry::uncertain::Uncertain;

/// A measurement of pose b as seen from pose a.
#[derive(Debug, Clone, Copy)]
pub struct Factor<P, const B: usize> {
    pub a: usize,
    pub b: usize,
    pub a_from_b: P,
    /// `W` such that `WᵀW` is the information of the error.
    pub whitening: SMatrix<f64, B, B>,
    pub loss: Loss,
}

impl<P: GraphPose<B>, const B: usize> Factor<P, B> {
    /// From the whitening of a shift and a rotation in radians, along b's axes.
    pub fn whitened(a: usize, b: usize, a_from_b: P, mut whitening: SMatrix<f64, B, B>, loss: Loss) -> Self {
        whitening.column_iter_mut().skip(P::POSITIONS).for_each(|mut column| column /= P::ERROR_PER_RADIAN);
        Self { a, b, a_from_b, whitening, loss }
    }

    /// The error in standard deviations.
    pub fn residual(&self, a: &P, b: &P) -> SVector<f64, B> {
        self.whitening * P::error(a, b, &self.a_from_b)
    }

    pub fn add_term(&self, terms: &mut impl Terms<B>, blocks: [Option<usize>; 2], a: &P, b: &P) {
        terms.add(blocks, self.loss, self.residual(a, b), || {
            P::error_jacobians(a, b, &self.a_from_b).map(|jacobian| self.whitening * jacobian)
        });
    }
}

impl<P: GraphPose<B>, const B: usize> Uncertain<P, B> {
    /// As a measurement of b from a. A singular covariance gives it no weight.
    pub(crate) fn factor(&self, a: usize, b: usize, loss: Loss) -> Factor<P, B> {
        let root =
            self.covariance.cholesky().and_then(|factor| factor.l().solve_lower_triangular(&SMatrix::identity()));
        Factor::whitened(a, b, self.mean, root.unwrap_or_else(SMatrix::zeros), loss)
    }
}

/// The least-squares problem of some edges. Its state is every pose.
pub struct FactorProblem<'a, P, const B: usize> {
    edges: &'a [Factor<P, B>],
    /// Each pose's block of unknowns, unless it is fixed.
    blocks: Vec<Option<usize>>,
    /// The pose of each block.
    free: Vec<usize>,
}

impl<'a, P, const B: usize> FactorProblem<'a, P, B> {
    pub fn new(edges: &'a [Factor<P, B>], is_fixed: &[bool]) -> Self {
        Self {
            edges,
            blocks: blocks_of(is_fixed).0,
            free: (0..is_fixed.len()).filter(|&pose| !is_fixed[pose]).collect(),
        }
    }
}

/// Each pose's block of unknowns unless it is fixed, and the number of blocks.
pub fn blocks_of(is_fixed: &[bool]) -> (Vec<Option<usize>>, usize) {
    let mut numbers = 0..;
    (is_fixed.iter().map(|&is_fixed| if is_fixed { None } else { numbers.next() }).collect(), numbers.start)
}

impl<P: GraphPose<B>, const B: usize> Problem<B> for FactorProblem<'_, P, B> {
    type State = Vec<P>;

    fn block_count(&self) -> usize {
        self.free.len()
    }

    fn chain(&self, poses: &Vec<P>) -> Option<(usize, impl Fn(usize, usize) -> SMatrix<f64, B, B>)> {
        Some((self.free.len(), |from: usize, to: usize| poses[self.free[from]].carry(&poses[self.free[to]])))
    }

    fn list_terms(&self, poses: &Vec<P>, terms: &mut impl Terms<B>) {
        for edge in self.edges {
            edge.add_term(terms, [self.blocks[edge.a], self.blocks[edge.b]], &poses[edge.a], &poses[edge.b]);
        }
    }

    fn stepped(&self, poses: &Vec<P>, step: &[f64]) -> Vec<P> {
        poses
            .iter()
            .zip(&self.blocks)
            .map(|(pose, block)| block.map_or(*pose, |block| pose.stepped(&step[block * B..][..B])))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Pose2;
    use crate::geometry::covariance::from_sigmas;
    use crate::optim::least_squares::{Effort, gradient_error, minimise};

    #[test]
    fn closes_a_ring_despite_a_false_edge() {
        let step = Uncertain {
            mean: Pose2::new(1.0, 0.1, std::f64::consts::TAU / 20.0),
            covariance: from_sigmas(0.1, 0.2, 0.03),
        };
        let walk = |step: Pose2| -> Vec<Pose2> {
            std::iter::successors(Some(Pose2::IDENTITY), |&pose| Some(pose * step)).take(20).collect()
        };
        let mut edges: Vec<_> = (0..20).map(|a| step.factor(a, (a + 1) % 20, Loss::Squared)).collect();
        edges.push(step.factor(3, 13, Loss::Cauchy(1.0)));
        let is_fixed: Vec<bool> = (0..20).map(|pose| pose == 0).collect();
        let (graph, drifted) = (FactorProblem::new(&edges, &is_fixed), walk(step.mean.nudged(&[0.1, 0.0, 0.04])));
        assert!(gradient_error(&graph, &drifted) < 1e-7);
        let solved = minimise(&graph, drifted, Effort::new(50, 1e-9)).state;
        assert!(solved.iter().zip(walk(step.mean)).all(|(pose, truth)| pose.distance_to(&truth) < 0.02));
    }
}
