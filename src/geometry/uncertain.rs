//! A pose of either kind with a covariance along its own axes, which is how uncertainty passes along a graph.

use nalgebra::{Matrix3, SMatrix, SVector};

use super::pose::GraphPose;
use crate::geometry::Pose2;
use crate::geometry::covariance::turned;

/// A pose, and the covariance of the small motion that leads from it to the truth: a shift, then a rotation vector.
#[derive(Debug, Clone, Copy, PartialEq)]
#[doc(alias("PoseWithCovariance"))]
pub struct Uncertain<P, const B: usize> {
    /// The likeliest pose.
    pub mean: P,
    /// Along its own axes.
    pub covariance: SMatrix<f64, B, B>,
}

/// An uncertain pose in the plane.
pub type Uncertain2 = Uncertain<Pose2, 3>;
/// An uncertain pose in space.
pub type Uncertain3 = Uncertain<nalgebra::Isometry3<f64>, 6>;

impl Uncertain2 {
    /// From the covariance of the pose's own x, y and yaw, which lies along the axes of the frame that it is given in.
    pub(crate) fn from_coordinates(mean: Pose2, covariance: Matrix3<f64>) -> Self {
        Self { mean, covariance: turned(&covariance, -mean.yaw) }
    }

    /// The covariance of its x, y and yaw.
    pub(crate) fn coordinate_covariance(&self) -> Matrix3<f64> {
        turned(&self.covariance, self.mean.yaw)
    }
}

/// An uncertain pose of either kind, for what must hold both.
#[derive(Debug, Clone, Copy, PartialEq)]
#[expect(clippy::large_enum_variant, reason = "it is copied about as a value")]
pub enum AnyUncertain {
    Planar(Uncertain2),
    Spatial(Uncertain3),
}

impl<P: GraphPose<B>, const B: usize> From<Uncertain<P, B>> for AnyUncertain {
    fn from(pose: Uncertain<P, B>) -> Self {
        let entries = pose.covariance.as_slice();
        if B == 3 {
            // Its own coordinates, which a round trip through a quaternion would round.
            let coordinates = pose.mean.coordinates();
            let mean = Pose2::new(coordinates[0], coordinates[1], coordinates[2]);
            Self::Planar(Uncertain { mean, covariance: Matrix3::from_column_slice(entries) })
        } else {
            Self::Spatial(Uncertain { mean: pose.mean.in_space(), covariance: SMatrix::from_column_slice(entries) })
        }
    }
}

/// No motion, for certain.
impl<P: GraphPose<B>, const B: usize> Default for Uncertain<P, B> {
    fn default() -> Self {
        Self::exactly(P::default())
    }
}

impl<P: GraphPose<B>, const B: usize> Uncertain<P, B> {
    /// The squared Mahalanobis distance within which 99.9% of true poses lie.
    pub(crate) const GATE: f64 = if B == 3 { 16.3 } else { 22.5 };

    /// A pose with no uncertainty.
    pub fn exactly(mean: P) -> Self {
        Self { mean, covariance: SMatrix::zeros() }
    }

    /// With further independent errors of so many metres along each axis, and radians about each.
    pub fn widened(&self, metres: f64, radians: f64) -> Self {
        let variances = SVector::from_fn(|axis, _| if axis < P::POSITIONS { metres } else { radians }.powi(2));
        Self { mean: self.mean, covariance: self.covariance + SMatrix::from_diagonal(&variances) }
    }

    /// This motion followed by an independent one.
    pub fn then(&self, next: &Self) -> Self {
        let passed = next.mean.inverted().adjoint();
        Self {
            mean: self.mean.then(&next.mean),
            covariance: passed * self.covariance * passed.transpose() + next.covariance,
        }
    }

    /// The motion that undoes this one.
    pub fn inverse(&self) -> Self {
        let passed = self.mean.adjoint();
        Self { mean: self.mean.inverted(), covariance: passed * self.covariance * passed.transpose() }
    }

    /// The squared Mahalanobis distance to an independent estimate of the same pose; infinite if both are exact.
    pub fn disagreement(&self, other: &Self) -> f64 {
        let Self { mean, covariance } = self.inverse().then(other);
        let error = mean.coordinates();
        covariance.cholesky().map_or(f64::INFINITY, |factor| error.dot(&factor.solve(&error)))
    }

    /// The mean of estimates of one pose, weighed by their information. They may share their errors, so it is no surer
    /// than a typical one of them.
    pub(crate) fn averaged(estimates: &[Self]) -> Option<Self> {
        let first = estimates.first()?;
        let mut information = SMatrix::<f64, B, B>::zeros();
        let mut gradient = SVector::<f64, B>::zeros();
        for estimate in estimates {
            let own = estimate.covariance.cholesky()?.inverse();
            (information, gradient) =
                (information + own, gradient + own * first.mean.inverted().then(&estimate.mean).coordinates());
        }
        let covariance = information.cholesky()?.inverse();
        Some(Self {
            mean: first.mean.then(&P::default().stepped((covariance * gradient).as_slice())),
            covariance: covariance * estimates.len() as f64,
        })
    }

    /// A draw from it; the mean, if it is exact.
    pub(crate) fn sample(&self, random: &mut crate::geometry::random::Random) -> P {
        let Some(factor) = self.covariance.cholesky() else { return self.mean };
        self.mean.then(
            &P::default().stepped((factor.l() * SVector::<f64, B>::from_fn(|_, _| random.normal(1.0))).as_slice()),
        )
    }

    /// The root of the position's total variance.
    pub fn position_sigma(&self) -> f64 {
        self.covariance.diagonal().rows(0, P::POSITIONS).sum().sqrt()
    }

    /// The root of the rotation's total variance.
    pub fn rotation_sigma(&self) -> f64 {
        self.covariance.diagonal().rows(P::POSITIONS, B - P::POSITIONS).sum().sqrt()
    }

    /// The covariance's determinant, which no change of frame alters.
    pub(crate) fn volume(&self) -> f64 {
        self.covariance.cholesky().map_or(0.0, |factor| factor.determinant())
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.mean.coordinates().sum().is_finite() && self.covariance.sum().is_finite()
    }

    /// Fused with an estimate that may share any of its errors, by covariance intersection.
    pub(crate) fn intersected(&self, other: &Self) -> Self {
        let blend = |share: f64| {
            Self::averaged(&[
                Self { covariance: self.covariance / (2.0 * share), ..*self },
                Self { covariance: other.covariance / (2.0 - 2.0 * share), ..*other },
            ])
        };
        let blends = [0.1, 0.3, 0.5, 0.7, 0.9].into_iter().filter_map(blend).chain([*other]);
        blends.fold(*self, |best, next| if next.volume() < best.volume() { next } else { best })
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{Isometry3, Matrix6, Vector3, Vector6};

    use super::*;
    use crate::geometry::random::Random;
    use crate::optim::Loss;

    #[test]
    fn compounding_and_inverting_agree_with_sampling() {
        let a = Uncertain3::exactly(Isometry3::new(Vector3::new(1.0, 2.0, 0.5), Vector3::new(0.3, -1.0, 0.6)));
        let b = Uncertain3::exactly(Isometry3::new(Vector3::new(-3.0, 0.5, 1.0), Vector3::new(1.0, 0.2, 0.1)));
        let mut random = Random::new(1, &[]);
        let mut scatter = Matrix6::zeros();
        let expected = a.widened(0.02, 0.01).then(&b.widened(0.01, 0.02).inverse());
        let edge = expected.factor(0, 1, Loss::Squared);
        let mut squares = 0.0;
        for _ in 0..4000 {
            let mut drawn = |pose: &Uncertain3, metres: f64, radians: f64| {
                pose.mean
                    .stepped(Vector6::from_fn(|i, _| random.normal(if i < 3 { metres } else { radians })).as_slice())
            };
            let sample = drawn(&a, 0.02, 0.01) * drawn(&b, 0.01, 0.02).inverse();
            let error = expected.mean.inv_mul(&sample).coordinates();
            scatter += error * error.transpose() / 4000.0;
            squares += edge.residual(&Isometry3::identity(), &sample).norm_squared() / 4000.0;
        }
        assert!((scatter - expected.covariance).norm() < 0.06 * scatter.norm());
        assert!((squares - 6.0).abs() < 0.3, "{squares}");
    }
}
