//! Radial and tangential lens distortion (Brown-Conrady), with OpenCV's order of coefficients.

use nalgebra::{Matrix2, Vector2};

use crate::error::{Result, ensure};

/// `k1 k2 p1 p2 k3 k4 k5 k6`; the last three divide.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Distortion {
    coefficients: [f64; 8],
    /// The squared radius at which the polynomial turns back, folding far rays into the picture.
    fold: f64,
}

impl Distortion {
    pub const NONE: Self = Self { coefficients: [0.0; 8], fold: f64::INFINITY };

    pub fn new(given: &[f64]) -> Result<Self> {
        ensure!(
            matches!(given.len(), 0 | 4 | 5 | 8) && given.iter().all(|value| value.abs() < 1e6),
            "distortion is {given:?}; give 4, 5 or 8 finite numbers: k1 k2 p1 p2 [k3 [k4 k5 k6]]"
        );
        let coefficients = std::array::from_fn(|index| given.get(index).copied().unwrap_or(0.0));
        let unbounded = Self { coefficients, fold: f64::INFINITY };
        let folds = |&r2: &f64| {
            let (radial, growth) = unbounded.radial(r2);
            !(radial > 0.0 && radial + growth * r2 >= 0.05)
        };
        let mut squared_radii = std::iter::successors(Some(1e-3), |r2| Some(r2 * 1.005)).take(4000);
        Ok(Self { fold: squared_radii.find(folds).unwrap_or(f64::INFINITY), ..unbounded })
    }

    /// The first 4, 5 or 8: as few as leave out only zeros.
    pub fn coefficients(&self) -> &[f64] {
        let is_enough = |&count: &usize| self.coefficients[count..].iter().all(|&term| term == 0.0);
        &self.coefficients[..[4, 5].into_iter().find(is_enough).unwrap_or(8)]
    }

    /// The same distortion of a plane whose x is negated.
    pub fn flipped(mut self) -> Self {
        self.coefficients[3] = 0.0 - self.coefficients[3];
        self
    }

    /// The radial factor, and twice its slope by the squared radius.
    fn radial(&self, r2: f64) -> (f64, f64) {
        let [k1, k2, _, _, k3, k4, k5, k6] = self.coefficients;
        let cubic =
            |a: f64, b: f64, c: f64| (1.0 + r2 * (a + r2 * (b + r2 * c)), 2.0 * a + r2 * (4.0 * b + r2 * 6.0 * c));
        let (above, below) = (cubic(k1, k2, k3), cubic(k4, k5, k6));
        (above.0 / below.0, (above.1 - above.0 / below.0 * below.1) / below.0)
    }

    pub fn apply(&self, ideal: &Vector2<f64>) -> Option<Vector2<f64>> {
        (ideal.norm_squared() < self.fold).then(|| self.with_slope(ideal).0)
    }

    /// Newton's method; none if no point within the fold lands there.
    pub fn remove(&self, distorted: &Vector2<f64>) -> Option<Vector2<f64>> {
        if *self == Self::NONE {
            return Some(*distorted);
        }
        let mut ideal = *distorted;
        for _ in 0..40 {
            ideal = ideal.cap_magnitude(self.fold.sqrt());
            let (landed, slope) = self.with_slope(&ideal);
            if (landed - distorted).norm() < 1e-11 {
                return Some(ideal);
            }
            ideal -= slope.try_inverse()? * (landed - distorted);
        }
        None
    }

    fn with_slope(&self, ideal: &Vector2<f64>) -> (Vector2<f64>, Matrix2<f64>) {
        let ([_, _, p1, p2, ..], x, y, r2) = (self.coefficients, ideal.x, ideal.y, ideal.norm_squared());
        let (radial, growth) = self.radial(r2);
        let tangential =
            Vector2::new(2.0 * p1 * x * y + p2 * (r2 + 2.0 * x * x), p1 * (r2 + 2.0 * y * y) + 2.0 * p2 * x * y);
        let shear = growth * x * y + 2.0 * (p1 * x + p2 * y);
        let along_x = radial + growth * x * x + 2.0 * p1 * y + 6.0 * p2 * x;
        let along_y = radial + growth * y * y + 6.0 * p1 * y + 2.0 * p2 * x;
        (ideal * radial + tangential, Matrix2::new(along_x, shear, shear, along_y))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_slope_matches_central_differences() {
        let (lens, at) =
            (Distortion::new(&[0.2, -0.03, 0.01, -0.02, 0.004, 0.5, -0.03, 0.002]).unwrap(), Vector2::new(0.4, -0.7));
        let along = |step: Vector2<f64>| {
            (lens.with_slope(&(at + step * 1e-6)).0 - lens.with_slope(&(at - step * 1e-6)).0) / 2e-6
        };
        assert!(
            (Matrix2::from_columns(&[along(Vector2::x()), along(Vector2::y())]) - lens.with_slope(&at).1).norm() < 1e-8
        );
    }
}
