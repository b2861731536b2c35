//! Loop closure, for every method: choose [`candidates`], measure them with the method's own front end, pass them
//! through the [`Gate`], and verify those that the map did not foresee, [`over_time`] or [`by_cycles`].

pub mod by_cycles;
pub mod candidates;
pub mod over_time;

use crate::geometry::pose::GraphPose;
use crate::geometry::uncertain::Uncertain;

/// How a loop candidate fits what the map believes, from best to worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    Expected,
    /// Possible, but the map does not rule out a look-alike, or the odometry must be much worse than its model.
    Surprising,
    /// It joins two parts whose relative pose is unknown.
    Unplaced,
}

/// Where the map has one node as seen from another: as its models claim, and if they were much too hopeful.
#[derive(Debug, Clone, Copy)]
pub struct Expectation<P, const N: usize> {
    pub likely: Uncertain<P, N>,
    pub at_worst: Uncertain<P, N>,
}

impl<P: Copy, const N: usize> From<Uncertain<P, N>> for Expectation<P, N> {
    fn from(pose: Uncertain<P, N>) -> Self {
        Self { likely: pose, at_worst: pose }
    }
}

/// The chi-squared gate on loop candidates.
#[derive(Debug, Clone, Copy)]
pub struct Gate {
    /// The squared Mahalanobis distance beyond which a measurement contradicts the map.
    pub chi_squared: f64,
    /// Metres that lie between look-alikes at the least. A map that is less sure than this foresees nothing.
    pub look_alike_distance: f64,
}

impl Gate {
    /// None if no error of the map could explain the measurement. There is no expectation across parts.
    pub fn fit<P: GraphPose<N>, const N: usize>(
        &self,
        expected: Option<Expectation<P, N>>,
        measured: &Uncertain<P, N>,
    ) -> Option<Fit> {
        let Some(Expectation { likely, at_worst }) = expected else {
            return measured.is_finite().then_some(Fit::Unplaced);
        };
        if likely.position_sigma() < self.look_alike_distance && likely.disagreement(measured) < self.chi_squared {
            Some(Fit::Expected)
        } else {
            (at_worst.disagreement(measured) < self.chi_squared).then_some(Fit::Surprising)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Pose2;

    #[test]
    fn the_gate_tells_the_foreseen_from_the_possible_and_the_impossible() {
        let at = |x: f64, sigma: f64| Uncertain::exactly(Pose2::new(x, 0.0, 0.0)).widened(sigma, 0.01);
        let gate = Gate { chi_squared: 16.3, look_alike_distance: 1.0 };
        let expected = Some(Expectation { likely: at(0.0, 0.1), at_worst: at(0.0, 0.5) });
        let fits = [0.3, 1.5, 3.0, f64::NAN].map(|x| gate.fit(expected, &at(x, 0.01)));
        assert_eq!(fits, [Some(Fit::Expected), Some(Fit::Surprising), None, None]);
        assert_eq!(gate.fit(Some(at(0.0, 2.0).into()), &at(0.3, 0.01)), Some(Fit::Surprising));
        assert_eq!(gate.fit(None, &at(3.0, 0.01)), Some(Fit::Unplaced));
    }
}
