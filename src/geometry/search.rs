//! Searches in one variable, by Brent's methods. They take `&dyn Fn`, so that `argmin` is compiled once.
//!
//! A search costs microseconds, so the roots that are needed for every pixel or RANSAC sample use Newton's method.

use argmin::core::{CostFunction, Error, Executor, IterState, Solver};
use argmin::solver::brent::{BrentOpt, BrentRoot};

/// Far more than a continuous function needs. It ends a search that meets a NaN.
const MAX_ITERATIONS: u64 = 200;

struct Function<'a>(&'a dyn Fn(f64) -> f64);

impl CostFunction for Function<'_> {
    type Param = f64;
    type Output = f64;

    fn cost(&self, at: &f64) -> Result<f64, Error> {
        Ok(self.0(*at))
    }
}

/// Where the function crosses zero between `low` and `high`; none if it has the same sign at both.
pub fn root(function: &dyn Fn(f64) -> f64, low: f64, high: f64, tolerance: f64) -> Option<f64> {
    solve(function, BrentRoot::new(low, high, tolerance))
}

/// Where the function has a local minimum between `low` and `high`. The tolerance is absolute.
pub fn minimum(function: &dyn Fn(f64) -> f64, low: f64, high: f64, tolerance: f64) -> Option<f64> {
    solve(function, BrentOpt::new(low, high).set_tolerance(f64::EPSILON, tolerance))
}

fn solve<'a>(
    function: &'a dyn Fn(f64) -> f64,
    solver: impl Solver<Function<'a>, IterState<f64, (), (), (), (), f64>>,
) -> Option<f64> {
    let executor = Executor::new(Function(function), solver).configure(|state| state.max_iters(MAX_ITERATIONS));
    let state = executor.run().ok()?.state;
    if state.cost.is_finite() { state.param } else { None }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_root_is_found_only_where_the_sign_changes() {
        let parabola = |x: f64| x * x - 2.0;
        assert!((root(&parabola, 0.0, 9.0, 1e-10).unwrap() - 2_f64.sqrt()).abs() < 1e-10);
        assert_eq!(root(&parabola, 2.0, 9.0, 1e-10), None);
        assert_eq!(root(&|_| f64::NAN, 0.0, 1.0, 1e-10), None);
    }

    #[test]
    fn a_minimum_is_found_as_closely_at_a_unix_time_as_near_zero() {
        for start in [0.0, 1.7e9] {
            let found = minimum(&|x| (x - start - 0.3).abs(), start, start + 1.0, 1e-5).unwrap();
            assert!((found - start - 0.3).abs() < 1e-4, "{found}");
        }
        assert_eq!(minimum(&|_| f64::NAN, 0.0, 1.0, 1e-5), None);
    }
}
