//! Poses, covariances, rays, RANSAC and two-view geometry.

pub mod covariance;
pub mod dual;
mod five_point;
pub mod line;
pub mod moments;
pub mod parallel;
pub mod pose;
mod pose2;
pub mod random;
pub mod ransac;
pub mod resection;
pub mod rigid;
pub mod search;
pub mod sort;
pub mod statistics;
pub mod trajectory;
pub mod two_view;
pub mod uncertain;

pub use pose2::{Pose2, wrap_angle};

use nalgebra::Vector3;

/// A direction in which something was seen, and how well it is known.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Ray {
    /// Of unit length.
    pub direction: Vector3<f64>,
    /// Standard deviation, in radians.
    pub sigma: f64,
}

impl Ray {
    /// Anticlockwise from x, about z.
    pub fn azimuth(&self) -> f64 {
        self.direction.y.atan2(self.direction.x)
    }
}

/// The unit vector at an azimuth (anticlockwise from x) and an elevation (towards z).
pub fn direction_at(azimuth: f64, elevation: f64) -> Vector3<f64> {
    Vector3::new(elevation.cos() * azimuth.cos(), elevation.cos() * azimuth.sin(), elevation.sin())
}

/// Two unit vectors square to `axis` and to each other.
pub fn tangents(axis: &Vector3<f64>) -> [Vector3<f64>; 2] {
    let helper = if axis.z.abs() < 0.9 { Vector3::z() } else { Vector3::x() };
    let first = helper.cross(axis).normalize();
    [first, axis.cross(&first)]
}
