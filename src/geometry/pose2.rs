//! A pose in the plane.

use std::f64::consts::{PI, TAU};
use std::ops::Mul;

use nalgebra::{Isometry3, Matrix3, Vector2, Vector3};

/// The same angle in `[-π, π)`.
pub fn wrap_angle(angle: f64) -> f64 {
    angle - TAU * ((angle + PI) / TAU).floor()
}

/// A position and heading in the plane, or the rigid motion that takes the origin there.
///
/// Name one `target_from_source`, so that `map_from_robot * robot_from_sensor` checks by eye.
///
/// ```
/// use vantage::Pose2;
/// let map_from_robot = Pose2::new(1.0, 0.0, std::f64::consts::FRAC_PI_2);
/// let ahead = map_from_robot * Pose2::new(2.0, 0.0, 0.0);
/// assert!((ahead.y - 2.0).abs() < 1e-12);
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Pose2 {
    /// Metres.
    pub x: f64,
    /// Metres.
    pub y: f64,
    /// Radians, anticlockwise from x.
    pub yaw: f64,
}

impl Pose2 {
    /// No motion.
    pub const IDENTITY: Self = Self::new(0.0, 0.0, 0.0);

    /// A pose from its parts.
    pub const fn new(x: f64, y: f64, yaw: f64) -> Self {
        Self { x, y, yaw }
    }

    /// The motion that undoes this one.
    pub fn inverse(&self) -> Self {
        self.between(&Self::IDENTITY)
    }

    /// `other` as seen from this pose: `self.inverse() * other`.
    pub fn between(&self, other: &Self) -> Self {
        let (sin, cos) = self.yaw.sin_cos();
        let (dx, dy) = (other.x - self.x, other.y - self.y);
        Self::new(cos * dx + sin * dy, cos * dy - sin * dx, wrap_angle(other.yaw - self.yaw))
    }

    /// A point of the source frame in the target frame.
    pub fn apply(&self, point: &Vector2<f64>) -> Vector2<f64> {
        let (sin, cos) = self.yaw.sin_cos();
        Vector2::new(self.x + cos * point.x - sin * point.y, self.y + sin * point.x + cos * point.y)
    }

    /// The distance between the two positions.
    pub fn distance_to(&self, other: &Self) -> f64 {
        (self.position() - other.position()).norm()
    }

    /// The same pose in space, at height zero.
    pub fn to_isometry(&self) -> Isometry3<f64> {
        Isometry3::new(Vector3::new(self.x, self.y, 0.0), Vector3::z() * wrap_angle(self.yaw))
    }

    /// The shadow on the floor of a pose in space.
    pub fn from_isometry(pose: &Isometry3<f64>) -> Self {
        let forward = pose.rotation * Vector3::x();
        Self::new(pose.translation.x, pose.translation.y, forward.y.atan2(forward.x))
    }

    pub(crate) fn position(&self) -> Vector2<f64> {
        Vector2::new(self.x, self.y)
    }

    pub(crate) fn length(&self) -> f64 {
        self.position().norm()
    }

    /// Metres and radians together, as a measure of how much a motion changes the view.
    pub(crate) fn effort(&self) -> f64 {
        self.length() + self.yaw.abs()
    }

    pub(crate) fn to_vector(self) -> Vector3<f64> {
        Vector3::new(self.x, self.y, self.yaw)
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.to_vector().iter().all(|part| part.is_finite())
    }

    /// Adds to each coordinate, in the target frame.
    pub(crate) fn nudged(&self, by: &[f64]) -> Self {
        Self::new(self.x + by[0], self.y + by[1], wrap_angle(self.yaw + by[2]))
    }

    /// The coordinates' differences, `self - other`, with the short way round in yaw.
    pub(crate) fn minus(&self, other: &Self) -> Vector3<f64> {
        Vector3::new(self.x - other.x, self.y - other.y, wrap_angle(self.yaw - other.yaw))
    }

    /// The pose a share of the way to `other`.
    pub(crate) fn towards(&self, other: &Self, share: f64) -> Self {
        self.nudged((other.minus(self) * share).as_slice())
    }

    /// Turns a small change of (x, y, yaw) from the source frame's axes to the target frame's.
    pub(crate) fn axes(&self) -> Matrix3<f64> {
        let (sin, cos) = self.yaw.sin_cos();
        Matrix3::new(cos, -sin, 0.0, sin, cos, 0.0, 0.0, 0.0, 1.0)
    }
}

impl Mul for Pose2 {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        self.nudged((self.axes() * other.to_vector()).as_slice())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random::Random;

    #[test]
    fn agrees_with_isometries_in_space() {
        let mut random = Random::new(1, &[]);
        for _ in 0..200 {
            let [a, b] = [(); 2].map(|()| Pose2::new(random.normal(5.0), random.normal(5.0), random.normal(5.0)));
            let product = Pose2::from_isometry(&(a.to_isometry() * b.to_isometry()));
            assert!((a * b).minus(&product).norm() < 1e-9);
            assert!((a * a.between(&b)).minus(&b).norm() < 1e-9);
            assert!((a * a.inverse()).to_vector().norm() < 1e-9);
        }
    }

    #[test]
    fn interpolates_the_short_way_round() {
        let halfway = Pose2::new(0.0, 0.0, 3.0).towards(&Pose2::new(2.0, 0.0, -3.0), 0.5);
        assert!((halfway.yaw.abs() - PI).abs() < 1e-9);
        assert_eq!(halfway.x, 1.0);
    }
}
