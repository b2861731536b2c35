//! Covariances of (x, y, yaw): changes of axes, gating and covariance intersection (Andreasson 6.2 to 6.5).

use nalgebra::{Matrix3, Vector3};

use super::Pose2;

/// A covariance of (x, y, yaw) from independent standard deviations.
pub fn from_sigmas(x: f64, y: f64, yaw: f64) -> Matrix3<f64> {
    Matrix3::from_diagonal(&Vector3::new(x * x, y * y, yaw * yaw))
}

/// A covariance given along axes turned by `angle`, in the unturned axes.
pub fn turned(covariance: &Matrix3<f64>, angle: f64) -> Matrix3<f64> {
    let axes = Pose2::new(0.0, 0.0, angle).axes();
    axes * covariance * axes.transpose()
}

/// The uncertainty that a pose passes on to another, rigidly tied to it at an offset in the same axes.
pub fn carried(covariance: &Matrix3<f64>, dx: f64, dy: f64) -> Matrix3<f64> {
    let lever = Matrix3::new(1.0, 0.0, -dy, 0.0, 1.0, dx, 0.0, 0.0, 1.0);
    lever * covariance * lever.transpose()
}

/// The squared Mahalanobis length; infinite if the covariance is singular.
pub fn mahalanobis_squared(error: &Vector3<f64>, covariance: &Matrix3<f64>) -> f64 {
    covariance.cholesky().map_or(f64::INFINITY, |factor| error.dot(&factor.solve(error)))
}

/// Fuses two covariances whose correlation is unknown, with the weight that leaves the least determinant.
pub fn intersection(a: &Matrix3<f64>, b: &Matrix3<f64>) -> Matrix3<f64> {
    let (Some(a_inverse), Some(b_inverse)) = (a.try_inverse(), b.try_inverse()) else {
        return if a.determinant() <= b.determinant() { *a } else { *b };
    };
    let blends =
        (0..=10).map(|tenths| f64::from(tenths) / 10.0).map(|weight| a_inverse * weight + b_inverse * (1.0 - weight));
    let sharpest = blends.max_by(|p, q| p.determinant().total_cmp(&q.determinant()));
    sharpest.and_then(|information| information.try_inverse()).unwrap_or(*a)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intersection_gains_only_from_different_shapes() {
        let (wide, tall) = (from_sigmas(10.0, 1.0, 1.0), from_sigmas(1.0, 10.0, 1.0));
        assert!((intersection(&wide, &wide) - wide).norm() < 1e-9);
        assert!((intersection(&wide, &tall)[(0, 0)] - 2.0 / 1.01).abs() < 1e-9);
        assert!((intersection(&wide, &(wide * 4.0)) - wide).norm() < 1e-9);
    }
}
