//! Tells whether measurements are as noisy as they claim.
//!
//! A fit absorbs part of each error, and more of a measurement that little else checks. So residuals are compared
//! not with 1 but with those that the same fit leaves of simulated noise of the claimed size.

use nalgebra::{SMatrix, SVector};

use super::Loss;
use super::least_squares::{NormalEquations, Problem, Terms};
use crate::geometry::random::Random;
use crate::geometry::statistics::weighted_median;

/// One row of one residual, in standard deviations.
#[derive(Debug, Clone, Copy)]
pub struct Row {
    pub actual: f64,
    pub simulated: f64,
}

/// Every row of every term at a solution, in the problem's order.
pub fn rows<const B: usize, P: Problem<B>>(problem: &P, state: &P::State, random: &Random) -> Option<Vec<Row>> {
    let mut noisy = Noisy { equations: NormalEquations::shaped_for(problem, state), random: random.clone() };
    problem.list_terms(state, &mut noisy);
    noisy.equations.factorised()?.solve(&mut noisy.equations.gradient);
    let mut leftover = Leftover { absorbed: noisy.equations.gradient, random: random.clone(), rows: Vec::new() };
    problem.list_terms(state, &mut leftover);
    Some(leftover.rows)
}

/// The factor by which to scale the standard deviation that some rows share, each row to the given extent.
///
/// It stays near 1 while the rows are few, or while nothing else checks them.
pub fn scale_factor(rows: impl Iterator<Item = (Row, f64)> + Clone) -> f64 {
    let typical = |part: fn(&Row) -> f64| weighted_median(rows.clone().map(|(row, share)| (part(&row).abs(), share)));
    let (Some(actual), Some(simulated)) = (typical(|row| row.actual), typical(|row| row.simulated)) else { return 1.0 };
    let redundancy: f64 = rows.map(|(row, share)| share * row.simulated.powi(2)).sum();
    ((actual + 1e-9) / (simulated + 1e-9)).clamp(0.2, 5.0).powf(redundancy / (redundancy + 5.0))
}

struct Noisy<const B: usize> {
    equations: NormalEquations<B>,
    random: Random,
}

impl<const B: usize> Terms<B> for Noisy<B> {
    fn add<const R: usize, const K: usize>(
        &mut self,
        blocks: [Option<usize>; K],
        loss: Loss,
        residual: SVector<f64, R>,
        jacobians: impl FnOnce() -> [SMatrix<f64, R, B>; K],
    ) {
        let noise = SVector::<f64, R>::from_fn(|_, _| self.random.normal(1.0));
        self.equations.accumulate(&blocks, loss.weight(residual.norm_squared()), &noise, &jacobians());
    }
}

/// Draws the same noise again and takes off what the fit absorbed.
struct Leftover {
    absorbed: Vec<f64>,
    random: Random,
    rows: Vec<Row>,
}

impl<const B: usize> Terms<B> for Leftover {
    fn add<const R: usize, const K: usize>(
        &mut self,
        blocks: [Option<usize>; K],
        _: Loss,
        residual: SVector<f64, R>,
        jacobians: impl FnOnce() -> [SMatrix<f64, R, B>; K],
    ) {
        let mut noise = SVector::<f64, R>::from_fn(|_, _| self.random.normal(1.0));
        for (block, jacobian) in blocks.into_iter().zip(jacobians()) {
            if let Some(block) = block {
                noise -= jacobian * SVector::<f64, B>::from_column_slice(&self.absorbed[block * B..][..B]);
            }
        }
        self.rows.extend(residual.iter().zip(&noise).map(|(&actual, &simulated)| Row { actual, simulated }));
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{Matrix1, Vector1};

    use super::*;
    use crate::optim::least_squares::{Effort, minimise};

    /// Each unknown is read by three instruments.
    struct Readings {
        values: Vec<[f64; 3]>,
        sigmas: [f64; 3],
    }

    impl Problem<1> for Readings {
        type State = Vec<f64>;

        fn block_count(&self) -> usize {
            self.values.len()
        }

        fn list_terms(&self, x: &Vec<f64>, terms: &mut impl Terms<1>) {
            for (i, values) in self.values.iter().enumerate() {
                for (value, sigma) in values.iter().zip(self.sigmas) {
                    terms.add([Some(i)], Loss::Squared, Vector1::new((x[i] - value) / sigma), || {
                        [Matrix1::new(1.0 / sigma)]
                    });
                }
            }
        }

        fn stepped(&self, x: &Vec<f64>, step: &[f64]) -> Vec<f64> {
            x.iter().zip(step).map(|(x, step)| x + step).collect()
        }
    }

    #[test]
    fn learns_the_noise_of_each_instrument() {
        let (truth, mut random) = ([0.1, 0.15, 0.6], Random::new(1, &[]));
        let mut problem =
            Readings { values: (0..4000).map(|_| truth.map(|sigma| random.normal(sigma))).collect(), sigmas: [1.0; 3] };
        for round in 0..12 {
            let state = minimise(&problem, vec![0.0; 4000], Effort::new(1, 0.0)).state;
            let rows = rows(&problem, &state, &Random::new(2, &[round])).unwrap();
            for instrument in 0..3 {
                problem.sigmas[instrument] *=
                    scale_factor(rows.iter().skip(instrument).step_by(3).map(|&row| (row, 1.0)));
            }
        }
        assert!(
            problem.sigmas.iter().zip(truth).all(|(found, truth)| (found / truth - 1.0).abs() < 0.25),
            "{:?}",
            problem.sigmas
        );
    }
}
