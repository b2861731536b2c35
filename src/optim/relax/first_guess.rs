//! A first guess that needs no first guess: the chordal relaxation.
//!
//! Rotation matrices are solved for as if any matrix would do, which is linear, and then made rotations again. With
//! those held, the positions are linear too. A solver started from odometry can stick with a loop wound the wrong way.

use nalgebra::{SMatrix, SVector};

use crate::geometry::pose::{GraphPose, Rigid};
use crate::optim::Loss;
use crate::optim::cholesky::Cholesky;
use crate::optim::edges::{Factor, FactorProblem, blocks_of};
use crate::optim::least_squares::{NormalEquations, Problem, Terms, cost};

/// The linear guess, unless the given poses fit better.
pub fn better_start<P: GraphPose<B> + Rigid<D>, const B: usize, const D: usize>(
    edges: &[Factor<P, B>],
    is_fixed: &[bool],
    given: Vec<P>,
) -> Vec<P> {
    let problem = FactorProblem::new(edges, is_fixed);
    chordal(edges, is_fixed, &given).filter(|guess| cost(&problem, guess) < cost(&problem, &given)).unwrap_or(given)
}

/// Fixed poses stay as given, and so does whatever no edge ties to one.
pub fn chordal<P: GraphPose<B> + Rigid<D>, const B: usize, const D: usize>(
    edges: &[Factor<P, B>],
    is_fixed: &[bool],
    given: &[P],
) -> Option<Vec<P>> {
    let (mut rotations, positions): (Vec<_>, Vec<_>) = given.iter().map(Rigid::parts).unzip();
    let information = |edge: &Factor<P, B>| edge.whitening.tr_mul(&edge.whitening);
    // Each row of b's rotation is that row of a's, turned by the measurement.
    let of_rotation = |edge: &Factor<P, B>| {
        let weight = (D..B).map(|axis| information(edge)[(axis, axis)]).sum::<f64>().sqrt();
        Term {
            ends: [edge.a, edge.b],
            jacobians: [-edge.a_from_b.parts().0.transpose() * weight, SMatrix::identity() * weight],
            target: SVector::zeros(),
        }
    };
    let (blocks, block_count) = blocks_of(is_fixed);
    let mut linear = Linear { terms: edges.iter().map(of_rotation).collect(), blocks, block_count };
    let mut equations = NormalEquations::shaped_for(&linear, &positions);
    let mut cholesky = Cholesky::analyse(&equations.hessian)?;
    let mut solve = |linear: &Linear<D>, start: Vec<SVector<f64, D>>, is_new_matrix: bool| {
        equations.fill(linear, &start);
        equations.stiffen();
        (!is_new_matrix || cholesky.factorise(&equations.hessian)).then_some(())?;
        let mut step: Vec<f64> = equations.gradient.iter().map(|jacobian| -jacobian).collect();
        cholesky.solve(&mut step);
        Some(linear.stepped(&start, &step))
    };
    for row in 0..D {
        let solved =
            solve(&linear, rotations.iter().map(|rotation| rotation.row(row).transpose()).collect(), row == 0)?;
        rotations.iter_mut().zip(solved).for_each(|(rotation, solved)| rotation.set_row(row, &solved.transpose()));
    }
    rotations.iter_mut().for_each(|rotation| *rotation = P::from_parts(rotation, &SVector::zeros()).parts().0);
    for (term, edge) in linear.terms.iter_mut().zip(edges) {
        let (turn, shift) = edge.a_from_b.parts();
        let root = information(edge)
            .fixed_view::<D, D>(0, 0)
            .into_owned()
            .cholesky()
            .map_or(SMatrix::zeros(), |factor| factor.l().transpose());
        let jacobian = root * (rotations[edge.a] * turn).transpose();
        (term.jacobians, term.target) = ([-jacobian, jacobian], jacobian * rotations[edge.a] * shift);
    }
    let positions = solve(&linear, positions, true)?;
    Some(
        (0..given.len())
            .map(|pose| if is_fixed[pose] { given[pose] } else { P::from_parts(&rotations[pose], &positions[pose]) })
            .collect(),
    )
}

/// `jacobians · unknowns = target`.
struct Term<const D: usize> {
    ends: [usize; 2],
    jacobians: [SMatrix<f64, D, D>; 2],
    target: SVector<f64, D>,
}

struct Linear<const D: usize> {
    terms: Vec<Term<D>>,
    blocks: Vec<Option<usize>>,
    block_count: usize,
}

impl<const D: usize> Problem<D> for Linear<D> {
    type State = Vec<SVector<f64, D>>;

    fn block_count(&self) -> usize {
        self.block_count
    }

    fn list_terms(&self, state: &Self::State, terms: &mut impl Terms<D>) {
        for &Term { ends: [a, b], jacobians, target } in &self.terms {
            terms.add(
                [self.blocks[a], self.blocks[b]],
                Loss::Squared,
                jacobians[0] * state[a] + jacobians[1] * state[b] - target,
                || jacobians,
            );
        }
    }

    fn stepped(&self, state: &Self::State, step: &[f64]) -> Self::State {
        state
            .iter()
            .zip(&self.blocks)
            .map(|(value, block)| {
                block.map_or(*value, |block| value + SVector::from_column_slice(&step[block * D..][..D]))
            })
            .collect()
    }
}
