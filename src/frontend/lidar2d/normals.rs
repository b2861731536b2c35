//! The normals of a scan (5.2.1). In place of the thesis's masked low-pass filter, a line is fitted to as much of the
//! surface around each point as the scan's own noise calls for.

use nalgebra::Vector2;

use super::OrientedPoint;
use crate::geometry::line::LineFit;
use crate::sensor::LaserScan;

/// Metres between the points that are kept.
const SPACING: f64 = 0.05;
/// Metres within which a thing that stands alone is taken for a pole, and faces the scanner.
const POLE_RANGE: f64 = 8.0;

/// The standard deviation of a range, from how much smooth stretches bend from beam to beam.
pub fn range_noise(scan: &LaserScan) -> f64 {
    let bends = scan
        .ranges()
        .windows(3)
        .map(|three| f64::from(three[0] - 2.0 * three[1] + three[2]).abs())
        .filter(|&bend| bend < 0.12);
    let (sum, count) = bends.fold((0.0, 0.0), |(sum, count), bend| (sum + bend, count + 1.0));
    // The mean of a second difference's size is 1.95 deviations.
    (sum / f64::max(count, 1.0) / 1.95).max(0.005)
}

/// For each point but the last, whether the next is on the same surface.
pub fn joins(scan: &LaserScan, points: &[(usize, Vector2<f64>)], noise: f64) -> Vec<bool> {
    let segment = |at: usize| {
        Some(points.get(at..at.checked_add(2)?)?)
            .filter(|ends| ends[1].0 - ends[0].0 <= 2)
            .map(|ends| ends[1].1 - ends[0].1)
    };
    let is_joined = |at: usize| {
        let Some(gap) = segment(at) else { return false };
        let square_on = f64::from(scan.ranges()[points[at].0]) * scan.angle_step().abs();
        // A long gap is a wall at a grazing angle only if the next goes on the same way.
        let goes_on = |other: Vector2<f64>| other.angle(&gap) < 0.15 && other.norm() > 0.4 * gap.norm();
        gap.norm() < 0.05 + 3.0 * noise + 2.5 * square_on
            || (gap.norm() < 1.5 && [at.wrapping_sub(1), at + 1].into_iter().filter_map(segment).any(goes_on))
    };
    (0..points.len().saturating_sub(1)).map(is_joined).collect()
}

/// In the robot frame.
pub fn oriented_points(scan: &LaserScan, noise: f64) -> Vec<OrientedPoint> {
    let (beams, scanner): (Vec<_>, _) = (scan.points().collect(), scan.robot_from_laser().position());
    let (points, joined): (Vec<Vector2<f64>>, _) =
        (beams.iter().map(|beam| beam.1).collect(), joins(scan, &beams, noise));
    let (radius, mut oriented_points) = ((9.0 * noise).clamp(0.1, 0.25), Vec::<OrientedPoint>::new());
    for (at, point) in points.iter().enumerate() {
        if oriented_points.last().is_some_and(|last| (last.point.cast() - point).norm() < SPACING) {
            continue;
        }
        let is_near = |other: usize| other.abs_diff(at) == 1 || (points[other] - point).norm() < radius;
        let first = (0..at).rev().take_while(|&other| joined[other] && is_near(other)).last().unwrap_or(at);
        let last = (at + 1..points.len()).take_while(|&other| joined[other - 1] && is_near(other)).last().unwrap_or(at);
        let (range, mut line) = ((point - scanner).norm(), LineFit::of(&points[first..=last]));
        let is_flat = |line: &LineFit| line.scatter < 1.5 * noise + 0.005;
        if !is_flat(&line) {
            // At a corner, one side or the other is still straight.
            let sides =
                [&points[first..=at], &points[at..=last]].into_iter().filter(|side| side.len() >= 3).map(LineFit::of);
            line = sides
                .filter(|side| is_flat(side) && side.length > radius / 2.0)
                .min_by(|a, b| a.scatter.total_cmp(&b.scatter))
                .unwrap_or(line);
        }
        let is_behind = |other: usize| points.get(other).is_none_or(|other| (other - scanner).norm() > range + 0.15);
        if line.length > 3.0 * noise + 0.02 && last - first >= 2 {
            let (normal, gaps) = (
                line.normal_towards(&scanner),
                [first.max(at.saturating_sub(1)), last.min(at + 1)].map(|other| (points[other] - point).norm()),
            );
            let on_line = if is_flat(&line) { point - normal * normal.dot(&(point - line.middle)) } else { *point };
            oriented_points.push(OrientedPoint {
                point: on_line.cast(),
                normal: normal.cast(),
                span: (0.6 * gaps[0].max(gaps[1])).max(SPACING) as f32,
            });
        } else if range < POLE_RANGE && is_behind(first.wrapping_sub(1)) && is_behind(last + 1) {
            oriented_points.push(OrientedPoint {
                point: point.cast(),
                normal: ((scanner - point) / range).cast(),
                span: SPACING as f32,
            });
        }
    }
    oriented_points
}
