//! Walls and poles from a 2D laser, in the filter that the sonars use. One scan places each, so none has to wait.

use nalgebra::Vector2;

use crate::frontend::lidar2d::segments::segments;
use crate::frontend::lidar2d::{joins, range_noise};
use crate::frontend::sonar::mark::{Mark, forget_some};
use crate::frontend::sonar::virtual_scan::Obstacle;
use crate::frontend::sonar::{Clue, Feature, Line, StochasticMap};
use crate::geometry::uncertain::Uncertain2;
use crate::sensor::LaserScan;

/// Metres within which things are mapped, and their standard deviation. Successive scans share much of their error.
const REACH: f64 = 6.0;
const SIGMA: f64 = 0.04;
/// Metres: the shortest wall, and the widest pole.
const SIZES: (f64, f64) = (0.4, 0.25);
/// Deviations within which a sighting is a mapped feature's, and beyond which it is a new one.
const GATES: (f64, f64) = (2.5, 4.0);
/// Metres by which beams must pass a feature to show that it is gone, and how often in a row.
const THROUGH: (f64, u32) = (0.25, 8);

#[derive(Debug, Clone)]
pub struct LaserMapper {
    pub map: StochasticMap,
    marks: Vec<Mark>,
    capacity: usize,
}

impl LaserMapper {
    pub fn new(start: &Uncertain2, capacity: usize) -> Self {
        let mut map = StochasticMap::new(1);
        map.relocate(start);
        Self { map, marks: Vec::new(), capacity }
    }

    fn features(&self) -> impl Iterator<Item = (usize, Feature, &Mark)> {
        self.marks.iter().enumerate().filter_map(|(number, mark)| Some((number, self.map.feature(number)?, mark)))
    }

    pub fn obstacles(&self) -> impl Iterator<Item = Obstacle> + '_ {
        self.features().map(|(_, feature, mark)| mark.obstacle(&feature))
    }

    pub fn observe(&mut self, scan: &LaserScan) {
        let vantage = self.map.remember();
        let walls =
            segments(scan).into_iter().filter(|wall| wall.length() > SIZES.0).map(|wall| Obstacle::Wall(wall.ends));
        for sighting in walls.chain(poles(scan)).filter(|sighting| sighting.distance_to(&Vector2::zeros()) < REACH) {
            self.take(&sighting, &clues(&sighting, vantage));
        }
        let robot_from_map = self.map.robot().mean.inverse();
        let middles: Vec<_> =
            self.obstacles().map(|obstacle| obstacle.ends().iter().sum::<Vector2<f64>>() / 2.0).collect();
        for (mark, middle) in self.marks.iter_mut().zip(middles.iter().map(|middle| robot_from_map.apply(middle))) {
            // A thin pole far off may stand between two beams.
            let is_near = middle.norm() * scan.angle_step().abs() < 0.03;
            mark.absences += u32::from(is_near && scan.clearance(&middle).is_some_and(|past| past > THROUGH.0));
        }
        forget_some(&mut self.map, &mut self.marks, THROUGH.1, self.capacity);
    }

    fn take(&mut self, sighting: &Obstacle, clues: &[Clue; 2]) {
        let ends = sighting.moved(&self.map.robot().mean).ends();
        let (middle, span) = ((ends[0] + ends[1]) / 2.0, ends[1] - ends[0]);
        let seen = match sighting {
            Obstacle::Point(_) => Feature::Point(middle),
            Obstacle::Wall(_) => Feature::Line(Line { through: middle, angle: (-span.x).atan2(span.y) }),
        };
        let misfit = |(number, feature, mark): (usize, Feature, &Mark)| {
            let is_alike = match (feature, seen) {
                (Feature::Point(_), Feature::Point(_)) => true,
                (Feature::Line(old), Feature::Line(new)) => {
                    old.normal().dot(&new.normal()) > 0.9 && mark.holds(&feature, &middle, span.norm() / 2.0 + 0.2)
                }
                _ => false,
            };
            let deviations = clues.iter().filter(|_| is_alike).filter_map(|clue| self.map.chi_squared(number, clue));
            Some((deviations.map(|(miss, sigma)| miss.abs() / sigma).reduce(f64::max)?, number, feature))
        };
        match self.features().filter_map(misfit).min_by(|p, q| p.0.total_cmp(&q.0)) {
            Some((misfit, number, feature)) if misfit < GATES.1 => {
                if misfit < GATES.0 && self.map.update(number, clues).is_ok() {
                    ends.iter().for_each(|end| self.marks[number].extend(&feature, end));
                    self.marks[number].absences = 0;
                }
            }
            _ => self.marks.extend(self.map.add(seen, clues).ok().map(|_| Mark::spanning(&seen, ends))),
        }
    }
}

/// A sighting in the robot frame, as two ranges from far off: square to a wall at its ends, or along the axes to a point.
fn clues(sighting: &Obstacle, vantage: usize) -> [Clue; 2] {
    let (range, [right, left]) = (100.0, sighting.ends());
    let clue =
        |to: Vector2<f64>, way: Vector2<f64>| Clue::Range { vantage, sensor: to - way * range, range, sigma: SIGMA };
    match (left - right).try_normalize(1e-6) {
        Some(along) => [right, left].map(|end| clue(end, Vector2::new(along.y, -along.x))),
        None => [Vector2::x(), Vector2::y()].map(|way| clue(right, way)),
    }
}

/// Narrow things that stand well in front of what is beside them.
fn poles(scan: &LaserScan) -> Vec<Obstacle> {
    let (points, ranges): (Vec<_>, _) = (scan.points().collect(), scan.ranges());
    let (joined, mut first, mut poles) = (joins(scan, &points, range_noise(scan)), 0, Vec::new());
    for last in (0..points.len()).filter(|&at| joined.get(at) != Some(&true)) {
        let ((from, start), (to, end)) = (points[std::mem::replace(&mut first, last + 1)], points[last]);
        let stands_out = |beam: usize, beside: usize| ranges.get(beside).is_some_and(|far| *far > ranges[beam] + 0.3);
        if (end - start).norm() < SIZES.1 && stands_out(from, from.wrapping_sub(1)) && stands_out(to, to + 1) {
            poles.push(Obstacle::Point((start + end) / 2.0));
        }
    }
    poles
}
