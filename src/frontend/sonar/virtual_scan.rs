//! What a laser would see of some points and walls (Leedekerken 3.1.2).

use std::f64::consts::TAU;

use nalgebra::Vector2;

use super::solvers::heading;
use crate::geometry::Pose2;

pub const BEAMS: usize = 180;
/// A point is an arc that reaches no more than so many metres and radians to either side.
const HALF_ARC: (f64, f64) = (0.1, 0.13);
/// Metres that a wall is taken to run past its known ends.
const OVERRUN: f64 = 0.08;

/// Something that a robot must not touch.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Obstacle {
    /// An edge, a corner or a pole.
    Point(Vector2<f64>),
    /// A wall's two ends.
    Wall([Vector2<f64>; 2]),
}

impl Obstacle {
    pub(crate) fn ends(&self) -> [Vector2<f64>; 2] {
        match *self {
            Self::Point(point) => [point; 2],
            Self::Wall(ends) => ends,
        }
    }

    pub(crate) fn moved(&self, pose: &Pose2) -> Self {
        match self {
            Self::Point(point) => Self::Point(pose.apply(point)),
            Self::Wall(ends) => Self::Wall(ends.map(|end| pose.apply(&end))),
        }
    }

    pub(crate) fn nearest_to(&self, point: &Vector2<f64>) -> Vector2<f64> {
        let [start, end] = self.ends();
        let share = (point - start).dot(&(end - start)) / (end - start).norm_squared().max(1e-12);
        start.lerp(&end, share.clamp(0.0, 1.0))
    }

    pub(crate) fn distance_to(&self, point: &Vector2<f64>) -> f64 {
        (self.nearest_to(point) - point).norm()
    }
}

/// A beam's angle from straight ahead.
pub fn bearing(beam: usize) -> f64 {
    TAU * beam as f64 / BEAMS as f64
}

/// The range along each beam, anticlockwise from straight ahead; infinite where there is nothing within `reach`.
pub fn cast(obstacles: impl IntoIterator<Item = Obstacle>, pose: &Pose2, reach: f64) -> Vec<f64> {
    let (origin, mut ranges) = (pose.position(), vec![f64::INFINITY; BEAMS]);
    let rays: Vec<Vector2<f64>> = (0..BEAMS).map(|beam| heading(pose.yaw + bearing(beam))).collect();
    for obstacle in obstacles.into_iter().filter(|obstacle| obstacle.distance_to(&origin) < reach) {
        let [start, end] = obstacle.ends().map(|end| end - origin);
        let (range, length) = (start.norm(), (end - start).norm());
        // However far off it is, a point must stop one beam.
        let least_cosine = (HALF_ARC.0 / range).clamp(bearing(1) / 2.0, HALF_ARC.1).cos();
        let hit = |ray: &Vector2<f64>| {
            if length < 1e-6 {
                return (start.dot(ray) >= range * least_cosine).then_some(range);
            }
            let facing = ray.perp(&(end - start));
            let (range, along) = (start.perp(&(end - start)) / facing, length * start.perp(ray) / facing);
            ((0.0..reach).contains(&range) && (-OVERRUN..length + OVERRUN).contains(&along)).then_some(range)
        };
        for (range, ray) in ranges.iter_mut().zip(&rays) {
            *range = range.min(hit(ray).unwrap_or(f64::INFINITY));
        }
    }
    ranges
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_is_a_short_arc_and_hides_the_wall_behind_it() {
        let wall = Obstacle::Wall([Vector2::new(-1.0, 5.0), Vector2::new(4.0, 5.0)]);
        let pose = Pose2::new(1.0, 2.0, TAU / 4.0);
        let stopped = |range: f64| {
            let ranges = cast([wall, Obstacle::Point(Vector2::new(1.0, 2.0 + range))], &pose, 6.0);
            assert!((ranges[15] - 3.0 / bearing(15).cos()).abs() < 1e-9 && ranges[20].is_infinite());
            ranges.iter().filter(|&&found| (found - range).abs() < 1e-9).count()
        };
        // 15 degrees at most, and 20 cm.
        assert_eq!([0.3, 2.0].map(stopped), [7, 3]);
    }
}
