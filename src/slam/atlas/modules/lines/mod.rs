//! Laser lines (Bosse, chapter 3): a map is a few walls in a Kalman filter.

mod signatures;

use std::sync::{Arc, OnceLock};

use nalgebra::{Matrix2, Matrix2x3, Point3, Vector2};

use self::signatures::Signature;
use super::scan::sole_match;
use super::{bounds_of, pose_quality};
use crate::error::Result;
use crate::frontend::lidar2d::segments::{self, Segment};
use crate::frontend::lidar2d::{GRAIN, OrientedPoint, Outline, Search, Sweep};
use crate::geometry::sort::SortByNumber;
use crate::geometry::uncertain::Uncertain2;
use crate::geometry::{Pose2, wrap_angle};
use crate::optim::kalman::{Jacobians, Kalman};
use crate::sensor::Frame;
use crate::slam::atlas::module::{Fit, MapMatch, Module, Motion};

/// The most lines in a map, and the most poses a metre or a radian apart that they may be seen from.
const CAPACITY: usize = 60;
const VIEWS: usize = 22;
/// Squared Mahalanobis distances: within the first a segment is a mapped line, and beyond the second it is a new one.
/// Between them it is neither used nor mapped.
const NEAR: f64 = 9.0;
const FAR: f64 = 25.0;
/// Metres of gap along a line across which a segment may still be part of it.
const GAP: f64 = 0.2;
/// A new line is mapped once it has been seen in this many scans running.
const SIGHTINGS: usize = 3;
/// How much more of a scan must fit the map for a slip to be believed.
const SLIP_COST: f64 = 0.12;

/// The module `lines`.
#[derive(Debug, Clone, Copy, Default)]
pub struct LineModule;

#[derive(Debug)]
pub struct Walls {
    /// The longest first.
    segments: Vec<Segment>,
    sweep: Arc<Sweep>,
}

#[derive(Debug, Default)]
pub struct LineMap {
    /// The distance and angle of line n's normal are at place 3 + 2 n.
    filter: Kalman,
    /// How far each has been seen to run.
    lines: Vec<Segment>,
    /// In the map's frame, each with its sightings.
    tentative: Vec<(Segment, usize)>,
    /// Kept for the empty space that they show, which is what tells one corridor from the next.
    views: Vec<(Pose2, Arc<Sweep>)>,
    for_matching: OnceLock<(Vec<Signature>, Outline)>,
}

impl LineMap {
    /// How far a segment's middle and direction are from a line's, and the Jacobians of that.
    fn miss(&self, line: usize, seen: &Segment) -> (Vector2<f64>, Jacobians<2, 2>) {
        let robot = self.filter.pose_at(0);
        let other = 3 + 2 * line;
        let (sin, cos) = self.filter.state[other + 1].sin_cos();
        let distance = self.filter.state[other];
        let normal = Vector2::new(cos, sin);
        let middle = robot.apply(&seen.middle());
        let miss = Vector2::new(
            normal.dot(&middle) - distance,
            wrap_angle(robot.yaw + seen.angle() - self.filter.state[other + 1]),
        );
        let by_robot = Matrix2x3::new(cos, sin, (middle - robot.position()).perp(&normal), 0.0, 0.0, 1.0);
        (miss, Jacobians { by_robot, by_other: Matrix2::new(-1.0, normal.perp(&middle), 0.0, -1.0), other })
    }

    /// The line that is nearest to a segment, of those that run beside it, and the squared distance.
    fn nearest(&self, seen: &Segment) -> Option<(usize, f64)> {
        let placed = seen.moved(&self.filter.pose_at(0));
        let slack = GAP + self.filter.robot().position_sigma().min(0.3);
        let distance = |line: usize| {
            let (miss, jacobians) = self.miss(line, seen);
            Some((line, miss.dot(&((self.filter.spread(&jacobians) + seen.noise).try_inverse()? * miss))))
        };
        let is_beside =
            |line: &Segment| line.direction().dot(&placed.direction()) > 0.7 && line.overlap(&placed) > -slack;
        (0..self.lines.len())
            .filter(|&line| is_beside(&self.lines[line]))
            .filter_map(distance)
            .min_by(|p, q| p.1.total_cmp(&q.1))
    }

    /// Updates with each segment that is near a line. Returns the share of their length that was, and the far ones.
    fn observe(&mut self, segments: &[Segment], may_move: bool) -> (f64, Vec<Segment>) {
        let mut matched = 0.0;
        let mut far = Vec::new();
        for seen in segments {
            match self.nearest(seen) {
                Some((line, ..NEAR)) => {
                    let (miss, jacobians) = self.miss(line, seen);
                    self.filter.update(-miss, &jacobians, seen.noise, may_move);
                    let placed = seen.moved(&self.filter.pose_at(0));
                    matched += self.lines[line].overlap(&placed).max(0.0);
                    if may_move {
                        self.stretch(line, &placed);
                    }
                }
                Some((_, ..FAR)) => {}
                _ => far.push(*seen),
            }
        }
        (matched / segments.iter().map(Segment::length).sum::<f64>(), far)
    }

    /// Lays a line's ends on its latest estimate, far enough apart to hold a segment too.
    fn stretch(&mut self, line: usize, placed: &Segment) {
        let (sin, cos) = self.filter.state[4 + 2 * line].sin_cos();
        let foot = Vector2::new(cos, sin) * self.filter.state[3 + 2 * line];
        let leftwards = Vector2::new(-sin, cos);
        let [own, seen] = [&self.lines[line], placed].map(|segment| segment.ends.map(|end| end.dot(&leftwards)));
        self.lines[line].ends = [own[0].min(seen[0]), own[1].max(seen[1])].map(|along| foot + leftwards * along);
    }

    fn add(&mut self, seen: &Segment) {
        let robot = self.filter.pose_at(0);
        let placed = seen.moved(&self.filter.pose_at(0));
        let normal = placed.normal();
        let middle = placed.middle();
        let by_robot = Matrix2x3::new(normal.x, normal.y, normal.perp(&robot.position()), 0.0, 0.0, 1.0);
        let by_seen = Matrix2::new(1.0, normal.perp(&middle), 0.0, 1.0);
        self.filter.append(
            Vector2::new(normal.dot(&middle), placed.angle()),
            by_robot,
            by_seen * seen.noise * by_seen.transpose(),
        );
        self.lines.push(placed);
    }

    fn grow(&mut self, far: Vec<Segment>, sweep: &Arc<Sweep>) {
        let robot = self.filter.pose_at(0);
        let earlier = std::mem::take(&mut self.tentative);
        for seen in far {
            let placed = seen.moved(&robot);
            let is_same = |(other, _): &&(Segment, usize)| {
                other.direction().dot(&placed.direction()) > 0.98
                    && other.normal().dot(&(placed.middle() - other.middle())).abs() < 0.12
                    && other.overlap(&placed) > 0.0
            };
            match 1 + earlier.iter().filter(is_same).map(|earlier| earlier.1).max().unwrap_or(0) {
                SIGHTINGS.. if self.lines.len() < CAPACITY => self.add(&seen),
                sightings => self.tentative.push((placed, sightings)),
            }
        }
        if self.views.iter().all(|(pose, _)| pose.distance_to(&robot) + wrap_angle(pose.yaw - robot.yaw).abs() > 1.0) {
            self.views.push((robot, Arc::clone(sweep)));
        }
        self.for_matching = OnceLock::new();
    }

    /// The thesis's three factors (3.15, 3.16), but that the last falls with the ellipse's length and not its shape,
    /// or no corridor would ever do.
    fn fit(&self, explained: f64) -> Fit<Pose2, 3> {
        let robot = self.filter.robot();
        Fit::new(robot, explained * pose_quality(&robot) / (1.0 + (robot.position_sigma() / 0.7).powi(2)))
    }

    fn for_matching(&self) -> &(Vec<Signature>, Outline) {
        self.for_matching.get_or_init(|| {
            let along = |line: &Segment| {
                let line = *line;
                let count = (line.length() / GRAIN).ceil();
                let point = move |nth: usize| line.ends[0].lerp(&line.ends[1], (nth as f64 + 0.5) / count);
                (0..count as usize).map(move |nth| OrientedPoint {
                    point: point(nth).cast(),
                    normal: -line.normal().cast(),
                    span: 0.7 * GRAIN as f32,
                })
            };
            (
                signatures::distinctive(&self.lines),
                Outline::of_oriented_points(self.lines.iter().flat_map(along), self.views.clone()),
            )
        })
    }
}

impl Module<3> for LineModule {
    type Pose = Pose2;
    type Reading = Walls;
    type Map = LineMap;

    fn read(&self, frame: &Frame) -> Result<Option<Walls>> {
        let mut segments: Vec<Segment> = frame.lasers().iter().flat_map(segments::segments).collect();
        segments.sort_descending(|segment| segment.length());
        if segments.is_empty() {
            return Ok(None);
        }
        Ok(Sweep::of(frame).map(|sweep| Walls { segments, sweep }))
    }

    fn start(&self, walls: &Walls) -> LineMap {
        let mut map = LineMap::default();
        walls.segments.iter().take(CAPACITY / 2).for_each(|seen| map.add(seen));
        map.grow(Vec::new(), &walls.sweep);
        map
    }

    fn step(&self, map: &mut LineMap, motion: &Motion<Pose2, 3>, walls: &Walls, may_grow: bool) -> Fit<Pose2, 3> {
        let before = map.filter.clone();
        let mut attempt = |motion: &Uncertain2, may_move: bool| {
            map.filter.clone_from(&before);
            map.filter.advance(motion);
            map.observe(&walls.segments, may_move)
        };
        // Wheels slip, and odometry drops out, and walls that fit far better after that show it.
        let mut best = motion.expected;
        let mut merit = attempt(&motion.expected, false).0;
        for (metres, radians) in [(0.04, 0.06), (0.05 + motion.expected.mean.length().min(0.15), 0.15)] {
            let slipping = motion.expected.widened(metres, radians);
            let slipped = if merit < 1.0 - SLIP_COST { attempt(&slipping, false).0 } else { 0.0 };
            if slipped > merit + SLIP_COST {
                (best, merit) = (slipping, slipped);
            }
        }
        let (mut explained, far) = attempt(&best, may_grow);
        if may_grow {
            explained = explained.max(0.6);
            map.grow(far, &walls.sweep);
        }
        map.fit(explained)
    }

    fn relocalize(&self, map: &mut LineMap, guess: &Uncertain2, walls: &Walls) -> Option<Fit<Pose2, 3>> {
        // The guess came through another map, and the two must stay independent, so it counts for little.
        map.filter.relocate(&Uncertain2 { covariance: guess.covariance * 2.0, ..*guess }.widened(0.03, 0.015));
        map.tentative.clear();
        let (explained, _) = map.observe(&walls.segments, false);
        (explained > 0.3).then_some(map.fit(explained))
    }

    fn match_maps(&self, a: &LineMap, b: &LineMap, guess: Option<&Uncertain2>) -> Option<MapMatch<Pose2, 3>> {
        let a = a.for_matching();
        let b = b.for_matching();
        let search = Search::new(&a.1, &b.1, guess);
        sole_match(
            &search.starting_at(signatures::suggestions(&a.0, &b.0, |a_from_b| search.allows(a_from_b)).into_iter()),
        )
    }

    fn fill(&self, map: &LineMap) -> f64 {
        (map.lines.len() as f64 / CAPACITY as f64).max(map.views.len() as f64 / VIEWS as f64)
    }

    fn bounds(&self, map: &LineMap) -> (Point3<f64>, f64) {
        bounds_of(map.views.iter().map(|view| view.0.to_isometry()), 2.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slopes_agree_with_finite_differences() {
        let mut map = LineMap::default();
        map.filter.advance(&Uncertain2::exactly(Pose2::new(1.0, -2.0, 0.7)).widened(0.1, 0.1));
        let seen =
            Segment { ends: [Vector2::new(2.0, -1.0), Vector2::new(2.5, 3.0)], noise: Matrix2::identity() * 1e-4 };
        map.add(&seen);
        let (miss, jacobians) = map.miss(0, &seen);
        // Seen again from the same pose, a line is as uncertain as the one sighting made it.
        assert!(miss.amax() < 1e-12 && (map.filter.spread(&jacobians) - seen.noise).amax() < 1e-12);
        for place in 0..5 {
            map.filter.state[place] += 1e-7;
            let jacobian =
                if place < 3 { jacobians.by_robot.column(place) } else { jacobians.by_other.column(place - 3) };
            assert!((map.miss(0, &seen).0 / 1e-7 - jacobian).amax() < 1e-5);
            map.filter.state[place] -= 1e-7;
        }
    }
}
