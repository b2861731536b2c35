//! Levenberg-Marquardt for sparse problems whose unknowns come in blocks of one size.
//!
//! A problem lists its terms once. The same list yields the sparsity pattern, the cost and the normal equations.

use nalgebra::{SMatrix, SVector};

use serde::{Deserialize, Serialize};

use super::block_matrix::BlockMatrix;
use super::cholesky::Cholesky;
use super::{Loss, multilevel};

/// A sum of losses over residuals, with unknowns in blocks of `B`.
pub trait Problem<const B: usize> {
    type State;

    fn block_count(&self) -> usize;
    /// Gives every term to `terms`, with the same blocks in the same order whatever the state.
    fn list_terms(&self, state: &Self::State, terms: &mut impl Terms<B>);
    fn stepped(&self, state: &Self::State, step: &[f64]) -> Self::State;

    /// What [`Solver::MultiLevel`] needs: how many blocks, from the first, are poses along a path, and the step of one
    /// that keeps it rigidly tied to another. A problem with none is solved by Cholesky.
    fn chain(&self, _: &Self::State) -> Option<(usize, impl Fn(usize, usize) -> SMatrix<f64, B, B>)> {
        None::<(usize, fn(usize, usize) -> SMatrix<f64, B, B>)>
    }
}

/// How the linear equations of each step are solved. Both reach the same optimum.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Solver {
    /// Sparse Cholesky factorisation, which is the faster.
    #[default]
    #[serde(rename = "cholesky")]
    Cholesky,
    /// Frese's Multi-Level Relaxation, as in the thesis.
    #[serde(rename = "mlr")]
    MultiLevel,
}

/// Something that takes in a problem's terms.
pub trait Terms<const B: usize> {
    /// One residual, in standard deviations, that depends on `K` blocks; `None` stands for one that is held fixed.
    /// The Jacobians are asked for only when they are needed.
    fn add<const R: usize, const K: usize>(
        &mut self,
        blocks: [Option<usize>; K],
        loss: Loss,
        residual: SVector<f64, R>,
        jacobians: impl FnOnce() -> [SMatrix<f64, R, B>; K],
    );
}

/// How to solve, and when to stop.
#[derive(Debug, Clone, Copy)]
pub struct Effort {
    pub max_iterations: usize,
    /// A step that lowers the cost by less than this share is the last.
    pub tolerance: f64,
    pub solver: Solver,
}

impl Effort {
    pub const fn new(max_iterations: usize, tolerance: f64) -> Self {
        Self { max_iterations, tolerance, solver: Solver::Cholesky }
    }
}

/// The best state found.
#[derive(Debug, Clone)]
pub struct Solution<S> {
    pub state: S,
    pub cost: f64,
    /// False if the iterations ran out while the cost was still falling.
    pub has_converged: bool,
}

const FIRST_DAMPING: f64 = 1e-10;
const MAX_DAMPING: f64 = 1e8;

/// Lowers the cost from a first guess. The result is never worse than the guess, and never holds a NaN of its making.
pub fn minimise<const B: usize, P: Problem<B>>(problem: &P, state: P::State, effort: Effort) -> Solution<P::State> {
    let mut best = Solution { cost: cost(problem, &state), state, has_converged: true };
    if problem.block_count() == 0 {
        return best;
    }
    let (mut equations, mut cholesky) = (NormalEquations::shaped_for(problem, &best.state), None);
    let mut solve = |equations: &NormalEquations<B>, state: &P::State| {
        let mut step: Vec<f64> = equations.gradient.iter().map(|partial| -partial).collect();
        if let Some((poses, carry)) = problem.chain(state).filter(|_| effort.solver == Solver::MultiLevel) {
            multilevel::solve(&equations.hessian, poses, &carry, &mut step);
        } else {
            let cholesky = cholesky.get_or_insert_with(|| Cholesky::analyse(&equations.hessian)).as_mut()?;
            cholesky.factorise(&equations.hessian).then(|| cholesky.solve(&mut step))?;
        }
        Some(step)
    };
    let mut damping = FIRST_DAMPING;
    for _ in 0..effort.max_iterations {
        equations.fill(problem, &best.state);
        let diagonal = equations.hessian.diagonal();
        let before = best.cost;
        while damping < MAX_DAMPING {
            equations.hessian.set_diagonal(diagonal.iter().map(|entry| damped(*entry, damping)));
            if let Some(step) = solve(&equations, &best.state) {
                let state = problem.stepped(&best.state, &step);
                let cost = cost(problem, &state);
                if cost < best.cost {
                    (best, damping) =
                        (Solution { state, cost, has_converged: true }, (damping / 10.0).max(FIRST_DAMPING));
                    break;
                }
                let promised: f64 = step.iter().zip(&equations.gradient).map(|(step, partial)| -step * partial).sum();
                if promised <= effort.tolerance * best.cost {
                    break;
                }
            }
            damping = (damping * 10.0).max(1e-7);
        }
        if before - best.cost <= effort.tolerance * before || best.cost.is_nan() {
            return best;
        }
    }
    Solution { has_converged: false, ..best }
}

/// An unknown that nothing constrains has no gradient either, so any Hessian keeps it where it is.
fn damped(hessian: f64, damping: f64) -> f64 {
    if hessian > 0.0 { hessian * (1.0 + damping) } else { 1.0 }
}

/// The sum of the losses.
pub fn cost<const B: usize, P: Problem<B>>(problem: &P, state: &P::State) -> f64 {
    struct Total(f64);
    impl<const B: usize> Terms<B> for Total {
        fn add<const R: usize, const K: usize>(
            &mut self,
            _: [Option<usize>; K],
            loss: Loss,
            residual: SVector<f64, R>,
            _: impl FnOnce() -> [SMatrix<f64, R, B>; K],
        ) {
            self.0 += loss.cost(residual.norm_squared());
        }
    }
    let mut total = Total(0.0);
    problem.list_terms(state, &mut total);
    total.0
}

/// `JᵀWJ` and `JᵀWr`.
pub(super) struct NormalEquations<const B: usize> {
    pub hessian: BlockMatrix<B>,
    pub gradient: Vec<f64>,
}

impl<const B: usize> NormalEquations<B> {
    pub fn shaped_for<P: Problem<B>>(problem: &P, state: &P::State) -> Self {
        struct Places(Vec<(usize, usize)>);
        impl<const B: usize> Terms<B> for Places {
            fn add<const R: usize, const K: usize>(
                &mut self,
                blocks: [Option<usize>; K],
                _: Loss,
                _: SVector<f64, R>,
                _: impl FnOnce() -> [SMatrix<f64, R, B>; K],
            ) {
                for &column in blocks.iter().flatten() {
                    self.0.extend(blocks.iter().flatten().filter(|&&row| row > column).map(|&row| (column, row)));
                }
            }
        }
        let mut places = Places(Vec::new());
        problem.list_terms(state, &mut places);
        Self {
            hessian: BlockMatrix::zeros(problem.block_count(), places.0),
            gradient: vec![0.0; problem.block_count() * B],
        }
    }

    pub fn fill<P: Problem<B>>(&mut self, problem: &P, state: &P::State) {
        self.hessian.blocks.fill(SMatrix::zeros());
        self.gradient.fill(0.0);
        problem.list_terms(state, self);
    }

    /// Keeps what nothing constrains where it is.
    pub fn stiffen(&mut self) {
        let diagonal = self.hessian.diagonal();
        self.hessian.set_diagonal(diagonal.iter().map(|entry| damped(*entry, 1e-14)));
    }

    /// The factor of the undamped equations as they stand.
    pub fn factorised(&mut self) -> Option<Cholesky> {
        self.stiffen();
        let mut cholesky = Cholesky::analyse(&self.hessian)?;
        cholesky.factorise(&self.hessian).then_some(cholesky)
    }

    pub fn accumulate<const R: usize>(
        &mut self,
        blocks: &[Option<usize>],
        weight: f64,
        residual: &SVector<f64, R>,
        jacobians: &[SMatrix<f64, R, B>],
    ) {
        let free = || blocks.iter().zip(jacobians).filter_map(|(block, jacobian)| Some(((*block)?, jacobian)));
        for (row, by_row) in free() {
            let weighted = by_row.transpose() * weight;
            self.gradient[row * B..].iter_mut().zip(&(weighted * residual)).for_each(|(sum, partial)| *sum += partial);
            for (column, by_column) in free().filter(|(column, _)| *column <= row) {
                *self.hessian.block_mut(row, column) += weighted * by_column;
            }
        }
    }
}

impl<const B: usize> Terms<B> for NormalEquations<B> {
    fn add<const R: usize, const K: usize>(
        &mut self,
        blocks: [Option<usize>; K],
        loss: Loss,
        residual: SVector<f64, R>,
        jacobians: impl FnOnce() -> [SMatrix<f64, R, B>; K],
    ) {
        self.accumulate(&blocks, loss.weight(residual.norm_squared()), &residual, &jacobians());
    }
}

/// The largest error of a problem's gradient against finite differences, as a share of the gradient's length.
#[cfg(test)]
pub fn gradient_error<const B: usize, P: Problem<B>>(problem: &P, state: &P::State) -> f64 {
    let mut equations = NormalEquations::shaped_for(problem, state);
    equations.fill(problem, state);
    let length = equations.gradient.iter().map(|partial| partial * partial).sum::<f64>().sqrt();
    let error = |(unknown, partial): (usize, &f64)| {
        let at = |size: f64| {
            let step: Vec<f64> =
                (0..equations.gradient.len()).map(|other| size * f64::from(other == unknown)).collect();
            cost(problem, &problem.stepped(state, &step))
        };
        ((at(1e-6) - at(-1e-6)) / 4e-6 - partial).abs() / length
    };
    equations.gradient.iter().enumerate().map(error).max_by(f64::total_cmp).unwrap()
}

#[cfg(test)]
mod tests {
    use nalgebra::{Matrix1, Vector1};

    use super::*;

    /// Rosenbrock's valley, chained, with an outlier and an unknown that nothing constrains.
    struct Valley;

    impl Problem<1> for Valley {
        type State = Vec<f64>;

        fn block_count(&self) -> usize {
            7
        }

        fn list_terms(&self, x: &Vec<f64>, terms: &mut impl Terms<1>) {
            for i in 0..5 {
                let floor = Vector1::new(10.0 * (x[i + 1] - x[i] * x[i]));
                terms.add([Some(i), Some(i + 1)], Loss::Squared, floor, || [-20.0 * x[i], 10.0].map(Matrix1::new));
                terms.add([Some(i)], Loss::Squared, Vector1::new(x[i] - 1.0), || [Matrix1::new(1.0)]);
            }
            terms.add([Some(0), None], Loss::Cauchy(1.0), Vector1::new(x[0] - 1e4), || [Matrix1::new(1.0); 2]);
        }

        fn stepped(&self, x: &Vec<f64>, step: &[f64]) -> Vec<f64> {
            x.iter().zip(step).map(|(x, step)| x + step).collect()
        }
    }

    const EFFORT: Effort = Effort::new(200, 1e-12);

    #[test]
    fn follows_a_curved_valley_past_an_outlier() {
        let start = vec![0.2, 2.0, -1.0, 3.0, 0.0, 1.0, 42.0];
        assert!(gradient_error(&Valley, &start) < 1e-7);
        let found = minimise(&Valley, start, EFFORT).state;
        assert!(found[..6].iter().all(|x| (x - 1.0).abs() < 1e-3) && found[6] == 42.0, "{found:?}");
    }

    #[test]
    fn an_infinite_cost_leaves_the_guess_alone() {
        let start = vec![1e200, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
        assert_eq!(minimise(&Valley, start.clone(), EFFORT).state, start);
    }
}
