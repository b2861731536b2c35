//! Radial and tangential lens distortion (Brown-Conrady), with OpenCV's order of coefficients.

use nalgebra::{Matrix2, Vector2};

use crate::error::{Result, ensure};

/// `k1 k2 p1 p2 k3`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Distortion {
    coefficients: [f64; 5],
    /// The squared radius at which the polynomial turns back, folding far rays into the picture.
    fold: f64,
}

impl Distortion {
    pub const NONE: Self = Self { coefficients: [0.0; 5], fold: f64::INFINITY };

    pub fn new(given: &[f64]) -> Result<Self> {
        ensure!(
            matches!(given.len(), 0 | 4 | 5) && given.iter().all(|value| value.abs() < 1e6),
            "distortion is {given:?}; give 4 or 5 finite numbers: k1 k2 p1 p2 [k3]"
        );
        let coefficients = std::array::from_fn(|index| given.get(index).copied().unwrap_or(0.0));
        let [k1, k2, _, _, k3] = coefficients;
        let mut squared_radii = (0..4000).map(|step| 1e-3 * 1.005_f64.powi(step));
        let fold = squared_radii.find(|r2| 1.0 + r2 * (3.0 * k1 + r2 * (5.0 * k2 + r2 * 7.0 * k3)) < 0.05);
        Ok(Self { coefficients, fold: fold.unwrap_or(f64::INFINITY) })
    }

    pub fn coefficients(&self) -> [f64; 5] {
        self.coefficients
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
        let ([k1, k2, p1, p2, k3], x, y, r2) = (self.coefficients, ideal.x, ideal.y, ideal.norm_squared());
        let (radial, growth) = (1.0 + r2 * (k1 + r2 * (k2 + r2 * k3)), 2.0 * k1 + r2 * (4.0 * k2 + r2 * 6.0 * k3));
        let tangential =
            Vector2::new(2.0 * p1 * x * y + p2 * (r2 + 2.0 * x * x), p1 * (r2 + 2.0 * y * y) + 2.0 * p2 * x * y);
        let shear = growth * x * y + 2.0 * (p1 * x + p2 * y);
        let along_x = radial + growth * x * x + 2.0 * p1 * y + 6.0 * p2 * x;
        let along_y = radial + growth * y * y + 6.0 * p1 * y + 2.0 * p2 * x;
        (ideal * radial + tangential, Matrix2::new(along_x, shear, shear, along_y))
    }
}
