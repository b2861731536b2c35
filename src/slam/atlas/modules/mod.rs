//! Vantage's own modules.

pub mod accompanied;
pub mod appearance;
pub(crate) mod camera_verifier;
pub mod choice;
pub mod fusion;
pub mod lines;
pub mod scan;
pub mod sonar;
#[cfg(test)]
mod tests;
pub mod video;
pub(crate) mod visual_submap;

use nalgebra::{Isometry3, Point3};

use crate::geometry::uncertain::Uncertain2;

/// How sure a planar pose is, from 0 to 1: one half at the thesis's 25 cm, 25 cm and one degree (3.16).
fn pose_quality(pose: &Uncertain2) -> f64 {
    1.0 / (1.0 + pose.volume().sqrt() / (0.25 * 0.25 * 1_f64.to_radians()))
}

/// A sphere around some poses, with a margin in metres.
fn bounds_of(poses: impl Iterator<Item = Isometry3<f64>> + Clone, margin: f64) -> (Point3<f64>, f64) {
    let points = poses.map(|pose| Point3::from(pose.translation.vector));
    let corners = points
        .clone()
        .map(|point| (point, point))
        .reduce(|(low, high), (point, _)| (low.inf(&point), high.sup(&point)));
    let centre = corners.map_or_else(Point3::origin, |(low, high)| nalgebra::center(&low, &high));
    (centre, points.map(|point| (point - centre).norm()).fold(0.0, f64::max) + margin)
}
