//! Straight walls in a scan, by splitting and fitting (Bosse 3.2.1).

use nalgebra::{Matrix2, Vector2};

use super::{joins, range_noise};
use crate::geometry::Pose2;
use crate::geometry::line::LineFit;
use crate::sensor::LaserScan;

const LEAST_POINTS: usize = 5;
/// Metres.
const LEAST_LENGTH: f64 = 0.2;
/// No wall is quite straight, however many beams hit it: metres and radians.
const LEAST_ERRORS: (f64, f64) = (0.012, 0.006);

/// A piece of wall.
#[derive(Debug, Clone, Copy)]
pub struct Segment {
    /// Seen from the open side, the right end and then the left.
    pub ends: [Vector2<f64>; 2],
    /// Of its middle's distance and of its direction, which are independent.
    pub noise: Matrix2<f64>,
}

impl Segment {
    pub fn middle(&self) -> Vector2<f64> {
        (self.ends[0] + self.ends[1]) / 2.0
    }

    pub fn length(&self) -> f64 {
        (self.ends[1] - self.ends[0]).norm()
    }

    pub fn direction(&self) -> Vector2<f64> {
        (self.ends[1] - self.ends[0]).normalize()
    }

    /// Into the wall.
    pub fn normal(&self) -> Vector2<f64> {
        Vector2::new(self.direction().y, -self.direction().x)
    }

    /// The normal's.
    pub fn angle(&self) -> f64 {
        self.normal().y.atan2(self.normal().x)
    }

    pub fn moved(&self, pose: &Pose2) -> Self {
        Self { ends: self.ends.map(|end| pose.apply(&end)), ..*self }
    }

    /// The length that another shares with it, along it; negative for a gap between them.
    pub fn overlap(&self, other: &Self) -> f64 {
        let [from, to] = other.ends.map(|end| self.direction().dot(&(end - self.ends[0])));
        to.min(self.length()) - from.max(0.0)
    }
}

/// In the robot frame.
pub fn segments(scan: &LaserScan) -> Vec<Segment> {
    let (beams, noise): (Vec<_>, _) = (scan.points().collect(), range_noise(scan));
    let (points, joined): (Vec<Vector2<f64>>, _) =
        (beams.iter().map(|beam| beam.1).collect(), joins(scan, &beams, noise));
    let (mut pieces, mut first) = (Vec::new(), 0);
    for last in (0..points.len()).filter(|&at| joined.get(at) != Some(&true)) {
        split(&points, first..last + 1, 3.0 * noise + 0.015, &mut pieces);
        first = last + 1;
    }
    let fitted = |piece: std::ops::Range<usize>| {
        let (line, count) = (LineFit::of(&points[piece.clone()]), piece.len() as f64);
        let towards = line.normal_towards(&scan.robot_from_laser().position());
        let leftwards = Vector2::new(towards.y, -towards.x);
        let [from, to] = [piece.start, piece.end - 1].map(|end| leftwards.dot(&(points[end] - line.middle)));
        let variance = 2.0 * line.scatter.max(noise).powi(2) / count;
        let variances = Vector2::new(
            variance + LEAST_ERRORS.0.powi(2),
            12.0 * variance / line.length.powi(2) + LEAST_ERRORS.1.powi(2),
        );
        ((to - from).abs() > LEAST_LENGTH).then(|| Segment {
            ends: [from.min(to), from.max(to)].map(|along| line.middle + leftwards * along),
            noise: Matrix2::from_diagonal(&variances),
        })
    };
    pieces.into_iter().filter(|piece| piece.len() >= LEAST_POINTS).filter_map(fitted).collect()
}

/// Splits at the point furthest from the chord until each piece is straight, and joins pieces that were parted needlessly.
fn split(
    points: &[Vector2<f64>],
    piece: std::ops::Range<usize>,
    tolerance: f64,
    pieces: &mut Vec<std::ops::Range<usize>>,
) {
    let is_straight = |piece: &[Vector2<f64>]| {
        let line = LineFit::of(piece);
        line.scatter < tolerance / 2.5
            && piece.iter().all(|point| line.direction.perp(&(point - line.middle)).abs() < tolerance)
    };
    let (start, chord) = (points[piece.start], points[piece.end - 1] - points[piece.start]);
    let furthest = (piece.start + 1..piece.end - 1)
        .max_by(|&a, &b| chord.perp(&(points[a] - start)).abs().total_cmp(&chord.perp(&(points[b] - start)).abs()));
    match furthest.filter(|_| !is_straight(&points[piece.clone()])) {
        Some(corner) => [piece.start..corner + 1, corner..piece.end]
            .into_iter()
            .for_each(|half| split(points, half, tolerance, pieces)),
        None => match pieces
            .last_mut()
            .filter(|last| last.end == piece.start + 1 && is_straight(&points[last.start..piece.end]))
        {
            Some(last) => last.end = piece.end,
            None => pieces.push(piece),
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::lidar2d::tests::{ROOM, sweep};
    use crate::geometry::random::Random;

    #[test]
    fn finds_each_wall_in_view_once_with_an_honest_error() {
        let found = segments(&sweep(&ROOM, Pose2::new(2.0, 0.0, 0.0), &mut Random::new(14, &[])).scans[0]);
        let walls = [(-90.0, 3.0), (0.0, 3.0), (0.0, 5.0), (80.54, 3.78)];
        assert_eq!(found.len(), walls.len(), "{found:?}");
        for (segment, (degrees, distance)) in found.iter().zip(walls) {
            let normal = Vector2::new(f64::to_radians(degrees).cos(), f64::to_radians(degrees).sin());
            assert!((normal.dot(&segment.middle()) - distance).abs() < 3.0 * segment.noise.m11.sqrt());
            assert!(normal.angle(&segment.normal()) < 3.0 * segment.noise.m22.sqrt());
        }
    }
}
