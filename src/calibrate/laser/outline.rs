//! The rectangle of a board among points on its plane.

use std::f64::consts::PI;

use nalgebra::{Isometry2, Point2, Point3, Rotation2, Vector2};

use crate::frontend::lidar3d::Neighbours;
use crate::geometry::sort::SortByNumber;
use crate::geometry::statistics::median;

/// A line of beams must step less than this share of the board's shorter side for its end to mark an edge.
const COARSEST_STEP: f64 = 1.0 / 12.0;

/// Where a line of beams leaves the board.
#[derive(Debug, Clone, Copy)]
pub struct End {
    /// Half a step past the last beam that hit.
    pub point: Point2<f64>,
    pub step: f64,
}

/// How far a point is outside a rectangle about the origin; negative inside.
pub fn outside(point: &Point2<f64>, size: &Vector2<f64>) -> f64 {
    (point.coords.abs() - size / 2.0).max()
}

/// The corners of a convex hull, anticlockwise.
pub struct Hull(Vec<Point2<f64>>);

impl Hull {
    pub fn of(points: &[Point2<f64>]) -> Self {
        let mut sorted = points.to_vec();
        sorted.sort_ascending(|point| point.y);
        sorted.sort_ascending(|point| point.x);
        let half = |points: &mut dyn Iterator<Item = &Point2<f64>>| {
            let mut chain: Vec<Point2<f64>> = Vec::new();
            for point in points {
                while matches!(chain[..], [.., a, b] if (b - a).perp(&(point - b)) <= 0.0) {
                    chain.pop();
                }
                chain.push(*point);
            }
            chain.pop();
            chain
        };
        Self([half(&mut sorted.iter()), half(&mut sorted.iter().rev())].concat())
    }

    fn sides(&self) -> impl Iterator<Item = (&Point2<f64>, &Point2<f64>)> {
        self.0.iter().zip(self.0.iter().cycle().skip(1))
    }

    pub fn area(&self) -> f64 {
        self.sides().map(|(a, b)| a.coords.perp(&b.coords) / 2.0).sum()
    }

    /// How far a point is from the nearest side; negative outside.
    pub fn depth_of(&self, point: &Point2<f64>) -> f64 {
        self.sides().map(|(a, b)| (b - a).normalize().perp(&(point - a))).fold(f64::INFINITY, f64::min)
    }
}

/// The ends of the scanner's lines, and of the lines across them if those are fine too. No ring numbers are needed.
pub fn ends(points: &[Point2<f64>], shorter_side: f64) -> Vec<End> {
    let lift = |point: &Point2<f64>| Point3::new(point.x, point.y, 0.0);
    let neighbours = Neighbours::new(points.iter().map(lift));
    let offsets = |point: &Point2<f64>| {
        neighbours
            .nearest_few(&lift(point), 13)
            .into_iter()
            .skip(1)
            .map(|near| points[near.0] - point)
            .collect::<Vec<_>>()
    };
    let around: Vec<Vec<Vector2<f64>>> = points.iter().map(offsets).collect();
    // Angles are doubled, so that opposite directions add up.
    let doubled = around
        .iter()
        .filter_map(|near| near.first()?.try_normalize(1e-9))
        .map(|d| Vector2::new(d.x * d.x - d.y * d.y, 2.0 * d.x * d.y));
    let (doubled, hull): (Vector2<f64>, _) = (doubled.sum(), Hull::of(points));
    let mut ends = Vec::new();
    for quarter in 0..4 {
        let direction = Rotation2::new(doubled.y.atan2(doubled.x) / 2.0 + f64::from(quarter) * PI / 2.0) * Vector2::x();
        let ahead = |near: &Vec<Vector2<f64>>| {
            near.iter()
                .find(|offset| offset.dot(&direction) > 0.8 * offset.norm())
                .map_or(f64::INFINITY, |offset| offset.dot(&direction))
        };
        let Some(step) = median(around.iter().map(ahead)).filter(|&step| step < COARSEST_STEP * shorter_side) else {
            continue;
        };
        // Black squares may return nothing, so a gap is an edge only at the hull.
        let is_outermost = |point: &Point2<f64>| hull.depth_of(point) < 2.0 * step + 0.02 * shorter_side;
        let last = points.iter().zip(&around).filter(|(point, near)| ahead(near) > 3.0 * step && is_outermost(point));
        ends.extend(last.map(|(point, _)| End { point: point + direction * (step / 2.0), step }));
    }
    ends
}

/// `plane_from_board` for the rectangle that holds most points and runs through most ends, and its score from 0 to 1.
pub fn rectangle(points: &[Point2<f64>], ends: &[End], size: &Vector2<f64>) -> Option<(Isometry2<f64>, f64)> {
    let (tolerance, sample) = (0.04 * size.min(), points.iter().step_by(points.len() / 400 + 1));
    let placed = |degrees: i32| {
        let turn = Rotation2::new(f64::from(degrees).to_radians());
        let middle = Vector2::from_fn(|axis, _| {
            let mut along: Vec<f64> = sample
                .clone()
                .chain(ends.iter().map(|end| &end.point))
                .map(|point| turn.inverse_transform_point(point)[axis])
                .collect();
            along.sort_ascending(|&value| value);
            let window =
                |first: usize| (first, along.partition_point(|&other| other <= along[first] + size[axis] + tolerance));
            (0..along.len())
                .map(window)
                .max_by_key(|(first, past)| past - first)
                .map_or(0.0, |(first, past)| (along[first] + along[past - 1]) / 2.0)
        });
        let plane_from_board = Isometry2::new(turn * middle, turn.angle());
        let out = |point: &Point2<f64>| outside(&plane_from_board.inverse_transform_point(point), size) / tolerance;
        let inside = sample.clone().filter(|point| out(point) < 1.0).count() as f64 / sample.len() as f64;
        let on_edge =
            ends.iter().map(|end| 1.0 / (1.0 + out(&end.point).powi(2))).sum::<f64>() / ends.len().max(1) as f64;
        (plane_from_board, inside.powi(2) * on_edge)
    };
    (0..180).map(placed).max_by(|a, b| a.1.total_cmp(&b.1))
}
