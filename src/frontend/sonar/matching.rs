//! How two sonar maps may lie on each other (4.5). A pair of features has a signature that no motion changes, and two
//! pairs with the same signature suggest a motion.

use nalgebra::{Matrix3, Vector2, Vector3};

use crate::frontend::sonar::Line;
use crate::frontend::sonar::plan::Plan;
use crate::geometry::sort::SortByNumber;
use crate::geometry::uncertain::Uncertain2;
use crate::geometry::{Pose2, wrap_angle};

/// Metres within which two features are a pair, and metres or radians within which two signatures match.
const REACH: f64 = 5.0;
const TOLERANCE: f64 = 0.07;
/// The best supported motions that are refined and scored.
const REFINED: usize = 30;
/// Metres of wall that one sample stands for.
const GRAIN: f64 = 0.4;
/// Metres within which a sample lies on a wall, and a point on a point.
const ON_WALL: f64 = 0.1;
const ON_POINT: f64 = 0.25;
/// Metres from a map's path within which it would have heard what the other has.
const EARSHOT: f64 = 2.5;

/// A sonar map as it is matched.
#[derive(Debug, Default)]
pub struct Sketch {
    pub plan: Plan,
    /// Each pair's signature and a frame that it fixes, in order. Each kind of pair has its own range of signatures.
    pairs: Vec<(f64, Pose2)>,
}

/// One way in which two sketches fit.
#[derive(Debug, Clone, Copy)]
pub struct Overlay {
    pub a_from_b: Uncertain2,
    /// Roughly, the log-odds against chance.
    pub score: f64,
}

impl Sketch {
    pub fn new(plan: Plan) -> Self {
        let (Plan { points, walls, .. }, mut pairs) = (&plan, Vec::new());
        let frame = |at: &Vector2<f64>, yaw: f64| Pose2::new(at.x, at.y, wrap_angle(yaw));
        for point in points.iter() {
            let gaps =
                points.iter().map(|other| other - point).filter(|gap| (0.5 * REACH..REACH).contains(&gap.norm()));
            pairs.extend(gaps.map(|gap| (gap.norm(), frame(&(point + gap / 2.0), gap.y.atan2(gap.x)))));
            let beside =
                walls.iter().filter(|(line, half)| *half > 0.8 && (line.through - point).norm() < half + REACH);
            pairs.extend(
                beside.map(|(line, _)| (100.0 + line.normal().dot(&(line.through - point)), frame(point, line.angle))),
            );
        }
        for ((a, half), (b, other_half)) in walls.iter().flat_map(|a| walls.iter().map(move |b| (a, b))) {
            let turn = wrap_angle(b.angle - a.angle);
            let corner =
                a.corner(b).filter(|_| turn.sin() > 0.5 && (a.through - b.through).norm() < half + other_half + REACH);
            pairs.extend(corner.map(|corner| {
                (200.0 + turn, frame(&corner, if half > other_half { a.angle } else { b.angle - turn }))
            }));
        }
        pairs.sort_ascending(|pair| pair.0);
        Self { plan, pairs }
    }

    /// The distinct ways in which b fits this sketch and `is_allowed` lets by, best first.
    pub fn overlays(&self, b: &Self, is_allowed: impl Fn(&Pose2) -> bool) -> Vec<Overlay> {
        let middle = b.plan.path.get(b.plan.path.len() / 2).copied().unwrap_or_default();
        let mut cells = std::collections::BTreeMap::<[i64; 3], (usize, Pose2)>::new();
        for (signature, in_b) in &b.pairs {
            let alike = &self.pairs[self.pairs.partition_point(|pair| pair.0 < signature - TOLERANCE)..];
            for motion in
                alike.iter().take_while(|pair| pair.0 < signature + TOLERANCE).map(|pair| pair.1 * in_b.inverse())
            {
                let at = motion.apply(&middle) / 0.7;
                cells.entry([at.x, at.y, motion.yaw / 0.08].map(|at| at.round() as i64)).or_insert((0, motion)).0 += 1;
            }
        }
        let mut starts: Vec<_> = cells.into_values().filter(|cell| cell.0 > 1 && is_allowed(&cell.1)).collect();
        starts.sort_descending(|start| start.0 as f64);
        let refined = starts
            .iter()
            .take(REFINED)
            .map(|start| self.refined(b, start.1))
            .filter(|found| is_allowed(&found.a_from_b.mean));
        let (mut found, mut distinct): (Vec<Overlay>, Vec<Overlay>) = (refined.collect(), Vec::new());
        found.sort_descending(|found| found.score);
        for next in found {
            let is_same = |better: &Overlay| {
                let (p, q) = (better.a_from_b.mean, next.a_from_b.mean);
                (p.apply(&middle) - q.apply(&middle)).norm() < 0.8 && wrap_angle(p.yaw - q.yaw).abs() < 0.1
            };
            distinct.extend(Some(next).filter(|_| !distinct.iter().any(is_same)));
        }
        distinct
    }

    /// Points along the walls, each as a line through it.
    fn samples(&self, moved: Pose2) -> impl Iterator<Item = Line> + '_ {
        self.plan.walls.iter().flat_map(move |(line, half)| {
            let count = (2.0 * half / GRAIN).ceil();
            (0..count as usize).map(move |nth| Line {
                through: moved.apply(&line.at(half * ((2 * nth + 1) as f64 / count - 1.0))),
                angle: line.angle + moved.yaw,
            })
        })
    }

    /// From a sample to the nearest wall that runs beside it.
    fn gap_to_wall(&self, sample: &Line, normal: &Vector2<f64>) -> Option<f64> {
        let beside = self.plan.walls.iter().filter(|(line, half)| {
            normal.perp(&(line.through - sample.through)).abs() < half + 0.2
                && wrap_angle(line.angle - sample.angle).abs() < 0.25
        });
        beside
            .map(|(line, _)| line.normal().dot(&(line.through - sample.through)))
            .min_by(|p, q| p.abs().total_cmp(&q.abs()))
    }

    fn gap_to_point(&self, point: &Vector2<f64>) -> Option<Vector2<f64>> {
        self.plan.points.iter().map(|own| own - point).min_by(|p, q| p.norm_squared().total_cmp(&q.norm_squared()))
    }

    /// The nearest way in which b fits, from a guess.
    pub fn refined(&self, b: &Self, mut a_from_b: Pose2) -> Overlay {
        let mut covariance = Matrix3::identity();
        for widening in [3.0, 2.0, 1.3, 1.0] {
            let (mut information, mut gradient) =
                (Matrix3::from_diagonal(&Vector3::new(0.1, 0.1, 10.0)), Vector3::zeros());
            let mut add = |at: &Vector2<f64>, direction: Vector2<f64>, gap: f64, sigma: f64| {
                let jacobians = direction.push((at - a_from_b.position()).perp(&direction)) / sigma;
                (information, gradient) =
                    (information + jacobians * jacobians.transpose(), gradient + jacobians * gap / sigma);
            };
            for sample in b.samples(a_from_b) {
                let normal = sample.normal();
                self.gap_to_wall(&sample, &normal)
                    .filter(|gap| gap.abs() < widening * ON_WALL)
                    .into_iter()
                    .for_each(|gap| add(&sample.through, normal, gap, 1.5 * ON_WALL));
            }
            for point in b.plan.points.iter().map(|point| a_from_b.apply(point)) {
                if let Some(gap) = self.gap_to_point(&point).filter(|gap| gap.norm() < widening.sqrt() * ON_POINT) {
                    [0, 1].into_iter().for_each(|axis| add(&point, Vector2::ith(axis, 1.0), gap[axis], ON_POINT));
                }
            }
            covariance = information.try_inverse().unwrap_or(covariance);
            a_from_b = a_from_b.nudged((covariance * gradient).as_slice());
        }
        let score = (self.bears_out(b, a_from_b) + b.bears_out(self, a_from_b.inverse())) / 2.0;
        Overlay { a_from_b: Uncertain2::from_coordinates(a_from_b, covariance), score }
    }

    /// Counts b's features that this sketch has too, less those that it lacks though its path went by them.
    fn bears_out(&self, b: &Self, a_from_b: Pose2) -> f64 {
        let wall = |sample: Line| {
            let normal = sample.normal();
            let nearest = self
                .plan
                .path
                .iter()
                .map(|stop| sample.through - stop)
                .filter(|gap| normal.perp(gap).abs() < 0.3 && (-0.3..EARSHOT).contains(&normal.dot(gap)));
            match self.gap_to_wall(&sample, &normal) {
                Some(gap) if gap.abs() < ON_WALL => 0.15,
                _ if nearest.count() == 0 => 0.0,
                // The robot heard a wall further off, through this one.
                Some(0.2..) => -0.8,
                _ => -0.25,
            }
        };
        let point = |point: Vector2<f64>| match self.gap_to_point(&point).map(|gap| gap.norm() / ON_POINT) {
            Some(gap @ ..1.0) => 1.5 - gap * gap,
            _ => -0.4 * f64::from(self.plan.path.iter().any(|stop| (stop - point).norm() < 0.8 * EARSHOT)),
        };
        b.samples(a_from_b).map(wall).sum::<f64>()
            + b.plan.points.iter().map(|own| point(a_from_b.apply(own))).sum::<f64>()
    }
}
