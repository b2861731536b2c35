//! What a laser would see of some points and walls (Leedekerken 3.1.2).

use std::f64::consts::TAU;

use nalgebra::Vector2;

use super::mapper::Mark;
use super::solvers::{Feature, heading};
use crate::geometry::Pose2;

pub const BEAMS: usize = 180;
/// Metres that a point is taken to reach from its middle, and a wall past its known ends.
const THICKNESS: f64 = 0.08;

/// The range along each beam, anticlockwise from straight ahead; infinite where there is nothing within `reach`.
pub fn cast(features: impl Iterator<Item = (Feature, Mark)>, pose: &Pose2, reach: f64) -> Vec<f64> {
    let (origin, mut ranges) = (pose.position(), vec![f64::INFINITY; BEAMS]);
    let rays: Vec<Vector2<f64>> = (0..BEAMS).map(|beam| heading(pose.yaw + TAU * beam as f64 / BEAMS as f64)).collect();
    for (feature, mark) in features {
        let (nearest, towards) = feature.seen_from(&origin);
        let hit = |ray: &Vector2<f64>| match feature {
            Feature::Point(_) => {
                (towards.dot(ray) > 0.0 && towards.perp(ray).abs() * nearest < THICKNESS).then_some(nearest)
            }
            Feature::Line(_) => Some(nearest / towards.dot(ray))
                .filter(|&range| range > 0.0 && mark.holds(&feature, &(origin + ray * range), THICKNESS)),
        };
        for (range, ray) in ranges.iter_mut().zip(&rays).filter(|_| (0.0..reach).contains(&nearest)) {
            *range = range.min(hit(ray).filter(|&range| range < reach).unwrap_or(f64::INFINITY));
        }
    }
    ranges
}
