//! Poses tied by paired features (8.3 and 9.3) and by their scans' surfaces, as one least-squares problem.

use nalgebra::{Isometry3, Matrix3, Matrix3x6, Point3};

use crate::geometry::pose::GraphPose;
use crate::optim::Loss;
use crate::optim::edges::{Factor, blocks_of};
use crate::optim::least_squares::{Problem, Terms};

/// One feature, in the robot frames of a and of b.
#[derive(Debug, Clone, Copy)]
pub struct Pair {
    pub in_a: Point3<f64>,
    pub in_b: Point3<f64>,
    /// Of the gap between them, in a's axes. Its covariance is the sum of theirs, which the thesis inverts apart.
    pub whitening: Matrix3<f64>,
}

/// All that is known of pose b as seen from pose a.
#[derive(Debug, Clone)]
pub struct EdgeFactors {
    pub a: usize,
    pub b: usize,
    pub pairs: Vec<Pair>,
    /// For each pair.
    pub loss: Loss,
    /// Measurements of the whole pose. Their own `a` and `b` are not used.
    pub edges: Vec<Factor<Isometry3<f64>, 6>>,
}

/// The state is every pose.
pub struct Adjustment<'a> {
    ties: Vec<&'a EdgeFactors>,
    blocks: Vec<Option<usize>>,
    block_count: usize,
}

impl<'a> Adjustment<'a> {
    pub fn new(ties: impl IntoIterator<Item = &'a EdgeFactors>, is_fixed: &[bool]) -> Self {
        let (blocks, block_count) = blocks_of(is_fixed);
        Self { ties: ties.into_iter().collect(), blocks, block_count }
    }
}

impl Problem<6> for Adjustment<'_> {
    type State = Vec<Isometry3<f64>>;

    fn block_count(&self) -> usize {
        self.block_count
    }

    fn list_terms(&self, poses: &Self::State, terms: &mut impl Terms<6>) {
        for factors in &self.ties {
            let blocks = [self.blocks[factors.a], self.blocks[factors.b]];
            let a = &poses[factors.a];
            let b = &poses[factors.b];
            let a_from_b = a.inv_mul(b);
            let carry = a.carry(b);
            let turn = a_from_b.rotation.to_rotation_matrix();
            for pair in &factors.pairs {
                terms.add(blocks, factors.loss, pair.whitening * (a_from_b * pair.in_b - pair.in_a), || {
                    let mut by_b = Matrix3x6::zeros();
                    let by_shift = pair.whitening * turn;
                    by_b.fixed_columns_mut::<3>(0).copy_from(&by_shift);
                    by_b.fixed_columns_mut::<3>(3).copy_from(&(-by_shift * pair.in_b.coords.cross_matrix()));
                    [-by_b * carry, by_b]
                });
            }
            factors.edges.iter().for_each(|edge| edge.add_term(terms, blocks, a, b));
        }
    }

    fn stepped(&self, poses: &Self::State, step: &[f64]) -> Self::State {
        poses
            .iter()
            .zip(&self.blocks)
            .map(|(pose, block)| block.map_or(*pose, |block| pose.stepped(&step[6 * block..][..6])))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector3;

    use super::*;
    use crate::geometry::random::Random;
    use crate::optim::least_squares::gradient_error;

    #[test]
    fn slopes_agree_with_finite_differences() {
        let mut random = Random::new(0, &[]);
        let mut vector = || Vector3::from_fn(|_, _| random.uniform(-1.0, 1.0));
        let pairs = [(); 5].map(|()| Pair {
            in_a: vector().into(),
            in_b: vector().into(),
            whitening: Matrix3::from_columns(&[vector(), vector(), vector()]),
        });
        let factors = EdgeFactors { a: 0, b: 1, pairs: pairs.to_vec(), loss: Loss::Cauchy(1.0), edges: Vec::new() };
        let poses = [(); 2].map(|()| Isometry3::new(vector(), vector())).to_vec();
        assert!(gradient_error(&Adjustment::new([&factors], &[false; 2]), &poses) < 1e-6);
    }
}
