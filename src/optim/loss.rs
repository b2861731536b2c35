//! Losses that keep a wrong measurement from dragging the solution.

/// The cost of a residual, as a function of its squared length in standard deviations.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Loss {
    Squared,
    /// Linear beyond this length: a wrong measurement still pulls, but no harder.
    Huber(f64),
    /// Logarithmic beyond this length: the pull fades.
    Cauchy(f64),
    /// Level beyond this length: the pull vanishes.
    GemanMcClure(f64),
}

impl Loss {
    pub fn cost(self, squared: f64) -> f64 {
        match self {
            Self::Huber(knee) if squared > knee * knee => knee * (2.0 * squared.sqrt() - knee),
            Self::Squared | Self::Huber(_) => squared,
            Self::Cauchy(knee) => knee * knee * (squared / (knee * knee)).ln_1p(),
            Self::GemanMcClure(knee) => squared / (1.0 + squared / (knee * knee)),
        }
    }

    /// The slope of the cost, by which the measurement's information is scaled.
    pub fn weight(self, squared: f64) -> f64 {
        match self {
            Self::Huber(knee) if squared > knee * knee => knee / squared.sqrt(),
            Self::Squared | Self::Huber(_) => 1.0,
            Self::Cauchy(knee) => 1.0 / (1.0 + squared / (knee * knee)),
            Self::GemanMcClure(knee) => (1.0 + squared / (knee * knee)).powi(-2),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_weight_is_the_slope_of_the_cost() {
        for loss in [Loss::Squared, Loss::Huber(2.0), Loss::Cauchy(2.0), Loss::GemanMcClure(2.0)] {
            for squared in [0.5, 3.9, 4.1, 90.0] {
                assert!(
                    ((loss.cost(squared + 1e-6) - loss.cost(squared - 1e-6)) / 2e-6 - loss.weight(squared)).abs()
                        < 1e-6
                );
            }
        }
    }
}
