//! The mean, covariance and principal axes of points in three dimensions.

use nalgebra::{Matrix3, Vector3};

/// A Gaussian fitted to some points.
#[derive(Debug, Clone, Copy)]
pub struct Moments {
    pub mean: Vector3<f64>,
    /// Zero for a single point.
    pub covariance: Matrix3<f64>,
}

/// A covariance's axes, from the thinnest to the widest.
#[derive(Debug, Clone, Copy)]
pub struct Axes {
    pub directions: [Vector3<f64>; 3],
    pub sigmas: [f64; 3],
}

impl Moments {
    /// None if there are no points.
    pub fn of(points: impl IntoIterator<Item = Vector3<f64>>) -> Option<Self> {
        let mut points = points.into_iter();
        // Sums about the first point keep their precision far from the origin.
        let (first, mut count, mut sum, mut squares) = (points.next()?, 1.0_f64, Vector3::zeros(), Matrix3::zeros());
        for offset in points.map(|point| point - first) {
            count += 1.0;
            sum += offset;
            squares += offset * offset.transpose();
        }
        let covariance = (squares - sum * sum.transpose() / count) / (count - 1.0).max(1.0);
        Some(Self { mean: first + sum / count, covariance })
    }

    pub fn axes(&self) -> Axes {
        let Some(eigen) = self.covariance.try_symmetric_eigen(1e-12, 100) else {
            return Axes { directions: [Vector3::z(), Vector3::y(), Vector3::x()], sigmas: [0.0; 3] };
        };
        let mut order = [0, 1, 2];
        order.sort_by(|&a, &b| eigen.eigenvalues[a].total_cmp(&eigen.eigenvalues[b]));
        Axes {
            directions: order.map(|axis| eigen.eigenvectors.column(axis).into()),
            sigmas: order.map(|axis| eigen.eigenvalues[axis].max(0.0).sqrt()),
        }
    }
}

impl Axes {
    /// The normal of the plane that fits best.
    pub fn normal(&self) -> Vector3<f64> {
        self.directions[0]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_a_plane_far_from_the_origin() {
        let (origin, across, along) = (Vector3::repeat(6e6), Vector3::new(0.6, 0.0, 0.8), Vector3::y());
        let points = [(-1.0, -3.0), (1.0, -3.0), (-1.0, 3.0), (1.0, 3.0)].map(|(u, v)| origin + across * u + along * v);
        let moments = Moments::of(points).unwrap();
        let Axes { directions, sigmas } = moments.axes();
        assert!((moments.mean - origin).norm() < 1e-6 && directions[0].dot(&across.cross(&along)).abs() > 0.999_999);
        assert!(
            sigmas[0] < 1e-6 && (sigmas[2].powi(2) - 12.0).abs() < 1e-6 && (sigmas[2] / sigmas[1] - 3.0).abs() < 1e-6
        );
    }
}
