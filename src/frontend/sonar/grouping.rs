//! Which echoes came from one point or wall. Two methods propose features; how they are judged is shared.

use std::collections::BTreeMap;

use nalgebra::{Matrix2, Vector2};
use serde::{Deserialize, Serialize};

use super::echo::Echo;
use super::mark::Mark;
use super::solvers::{Feature, Line, heading};
use crate::geometry::random::Random;
use crate::geometry::sort::SortByNumber;

/// Deviations within which an echo is a feature's.
const GATE: f64 = 2.0;
/// The fewest vantage points from which a feature must have been heard.
const LEAST_VANTAGES: usize = 5;
/// Samples of adjacent echoes in RANSAC, and peaks of the Hough transform that are judged.
const SAMPLES: usize = 40;
const PEAKS: usize = 12;
/// The sides of a Hough cell, in metres and radians.
const CELL: (f64, f64) = (0.06, 0.04);

/// How sonar echoes are grouped into features.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Grouping {
    /// By sampling pairs of echoes whose arcs are adjacent (Bosse 4.3).
    Ransac,
    /// By letting each arc vote for every point and line that could have made it (Leonard 5).
    #[default]
    Hough,
}

#[derive(Debug, Clone)]
pub(crate) struct Group {
    pub feature: Feature,
    /// The numbers of its echoes: the best from each vantage point.
    pub members: Vec<usize>,
    score: f64,
}

impl Grouping {
    /// The feature that explains the most. The echoes are in one frame, in the order of their vantage points.
    pub(crate) fn best(self, echoes: &[Echo], random: &mut Random) -> Option<Group> {
        let proposals = match self {
            Self::Ransac => sampled(echoes, random),
            Self::Hough => voted(echoes),
        };
        let groups = proposals
            .into_iter()
            .map(|feature| Group::of(feature, echoes))
            .filter(|group| group.members.len() >= LEAST_VANTAGES - 1);
        let refined = groups
            .map(|group| Group::of(group.fitted(echoes), echoes))
            .filter(|group| group.members.len() >= LEAST_VANTAGES);
        refined.max_by(|p, q| p.score.total_cmp(&q.score))
    }
}

impl Group {
    fn of(feature: Feature, echoes: &[Echo]) -> Self {
        let misfit = |(number, echo): (usize, &Echo)| {
            Some((number, (echo.miss(&feature)? / (GATE * feature.range_sigma())).powi(2)))
                .filter(|found| found.1 < 1.0)
        };
        let near: Vec<(usize, f64)> = echoes.iter().enumerate().filter_map(misfit).collect();
        let best = near
            .chunk_by(|p, q| echoes[p.0].vantage == echoes[q.0].vantage)
            .filter_map(|same| same.iter().min_by(|p, q| p.1.total_cmp(&q.1)));
        let (members, misfits): (Vec<usize>, Vec<f64>) = best.copied().unzip();
        let score = members.len() as f64 - 0.7 * misfits.iter().sum::<f64>();
        Self { feature, members, score }
    }

    pub fn mark(&self, echoes: &[Echo]) -> Mark {
        Mark::spanning(&self.feature, self.members.iter().map(|&member| echoes[member].sensor))
    }

    /// How much worse the other kind of feature explains its echoes, in squared deviations. A short stretch of wall is
    /// much like a point.
    pub fn certainty(&self, echoes: &[Echo]) -> f64 {
        let middle = &echoes[self.members[self.members.len() / 2]];
        let towards = self.feature.seen_from(&middle.sensor).1;
        let (through, angle) = (middle.sensor + towards * middle.range, towards.y.atan2(towards.x));
        let feature = if matches!(self.feature, Feature::Point(_)) {
            Feature::Line(Line { through, angle })
        } else {
            Feature::Point(through)
        };
        let cost = |feature: Feature| {
            let misfit = |&member: &usize| {
                echoes[member]
                    .miss(&feature)
                    .map_or(GATE, |miss| (miss / self.feature.range_sigma()).abs().min(1.5 * GATE))
            };
            self.members.iter().map(|member| misfit(member).powi(2)).sum::<f64>()
        };
        cost(Self { feature, ..self.clone() }.fitted(echoes)) - cost(self.feature)
    }

    /// By least squares. Where the ranges leave the direction free, the beams' axes settle it.
    fn fitted(&self, echoes: &[Echo]) -> Feature {
        let members = || self.members.iter().map(|&number| &echoes[number]);
        let contact = |echo: &Echo| echo.sensor + self.feature.seen_from(&echo.sensor).1 * echo.range;
        let middle = members().map(contact).sum::<Vector2<f64>>() / self.members.len() as f64;
        let mut feature = match self.feature {
            Feature::Point(_) => self.feature,
            Feature::Line(line) => Feature::Line(Line { through: middle, ..line }),
        };
        for _ in 0..2 {
            let (mut hessian, mut gradient) = (Matrix2::zeros(), Vector2::zeros());
            for echo in members() {
                let (range, towards) = feature.seen_from(&echo.sensor);
                let (by_range, by_bearing) = match feature {
                    Feature::Point(_) => (towards, Vector2::new(-towards.y, towards.x) / echo.range),
                    Feature::Line(line) => (Vector2::new(1.0, -line.along(&echo.sensor)), Vector2::y()),
                };
                for (jacobians, miss, sigma) in [
                    (by_range, echo.range - range, feature.range_sigma()),
                    (by_bearing, towards.perp(&echo.axis), 3.0 * echo.half_width),
                ] {
                    (hessian, gradient) = (
                        hessian + jacobians * jacobians.transpose() / sigma.powi(2),
                        gradient + jacobians * miss / sigma.powi(2),
                    );
                }
            }
            let step = hessian.try_inverse().unwrap_or_default() * gradient;
            feature = match feature {
                Feature::Point(point) => Feature::Point(point + step),
                Feature::Line(line) => {
                    Feature::Line(Line { through: line.through + line.normal() * step.x, angle: line.angle + step.y })
                }
            };
        }
        feature
    }
}

/// The features of random edges of the two adjacency graphs (4.3.1).
fn sampled(echoes: &[Echo], random: &mut Random) -> Vec<Feature> {
    let (mut for_points, mut for_lines) = (Vec::new(), Vec::new());
    for (number, a) in echoes.iter().enumerate() {
        for b in echoes[number + 1..].iter().filter(|b| b.vantage >= a.vantage + 2) {
            let (gap, axis) = (b.middle() - a.middle(), (a.axis + b.axis) / 2.0);
            for_points.extend((gap.norm() < (a.range + b.range) * a.half_width + 0.05).then_some((a, b)));
            let is_level = gap.dot(&axis).abs() < 0.08 + (b.sensor - a.sensor).norm() * a.half_width;
            for_lines.extend((is_level && a.axis.dot(&b.axis) > (2.0 * a.half_width + 0.02).cos()).then_some((a, b)));
        }
    }
    let mut found = Vec::new();
    for (edges, is_line) in [(for_points, false), (for_lines, true)] {
        for _ in 0..SAMPLES.min(2 * edges.len()) {
            let (a, b) = edges[random.below(edges.len())];
            let solved = if is_line {
                a.circle().tangents(&b.circle()).map(|lines| lines.map(Feature::Line))
            } else {
                a.circle().crossings(&b.circle()).map(|points| points.map(Feature::Point))
            };
            let is_heard = |feature: &Feature| a.miss(feature).and(b.miss(feature)).is_some();
            // Driving straight at a wall, noise leaves the circles with no common tangent.
            let head_on = Feature::Line(Line { through: b.middle(), angle: b.axis.y.atan2(b.axis.x) });
            found.extend(solved.into_iter().flatten().find(is_heard).or(is_line.then_some(head_on)));
        }
    }
    found
}

/// The features of the fullest cells, of points and of lines.
fn voted(echoes: &[Echo]) -> Vec<Feature> {
    let origin = echoes.get(echoes.len() / 2).map(|echo| echo.sensor).unwrap_or_default();
    // Each cell has its votes, its last voter, and a feature in it.
    let mut spaces = [BTreeMap::<[i64; 2], (usize, usize, Feature)>::new(), BTreeMap::new()];
    for echo in echoes {
        let steps = (echo.half_width * (echo.range / CELL.0).max(1.0 / CELL.1) * 1.5).ceil() as i32;
        for step in -steps..=steps {
            let angle = echo.axis.y.atan2(echo.axis.x) + echo.half_width * f64::from(step) / f64::from(steps);
            let (through, normal) = (echo.sensor + heading(angle) * echo.range, heading(angle));
            let cells = [
                (through - origin) / CELL.0,
                Vector2::new(normal.dot(&(through - origin)) / CELL.0, normal.y.atan2(normal.x) / CELL.1),
            ];
            for ((space, cell), feature) in
                spaces.iter_mut().zip(cells).zip([Feature::Point(through), Feature::Line(Line { through, angle })])
            {
                let held = space.entry(cell.map(|at| at.floor() as i64).into()).or_insert((0, usize::MAX, feature));
                held.0 += usize::from(std::mem::replace(&mut held.1, echo.vantage) != echo.vantage);
            }
        }
    }
    let peaks = |space: BTreeMap<_, (usize, usize, Feature)>| {
        let mut cells: Vec<_> = space.into_values().filter(|cell| cell.0 > 2).collect();
        cells.sort_descending(|cell| cell.0 as f64);
        cells.into_iter().take(PEAKS).map(|cell| cell.2)
    };
    spaces.into_iter().flat_map(peaks).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_methods_tell_a_wall_from_a_pole_amid_cross_talk() {
        for truth in [
            Feature::Point(Vector2::new(0.9, 1.2)),
            Feature::Line(Line { through: Vector2::new(0.0, 1.2), angle: 1.65 }),
        ] {
            let (mut random, mut echoes) = (Random::new(17, &[]), Vec::new());
            for (vantage, transducer) in (0..15 * 24).map(|n| (n / 24, n % 24)) {
                let sensor = Vector2::new(0.12 * vantage as f64, 0.0);
                let echo = Echo {
                    vantage,
                    sensor,
                    axis: heading(0.2618 * transducer as f64),
                    range: truth.seen_from(&sensor).0 + random.normal(0.015),
                    half_width: 0.26,
                };
                echoes.extend(if random.chance(0.15) {
                    Some(Echo { range: random.uniform(0.3, 5.0), ..echo })
                } else {
                    echo.miss(&truth).and(Some(echo))
                });
            }
            for grouping in [Grouping::Ransac, Grouping::Hough] {
                let group = grouping.best(&echoes, &mut random).unwrap();
                let agree = |x: f64| {
                    (group.feature.seen_from(&Vector2::new(x, 0.0)).0 - truth.seen_from(&Vector2::new(x, 0.0)).0).abs()
                        < 0.05
                };
                assert!(
                    group.members.len() >= 12 && [-1.0, 1.0, 3.0].into_iter().all(agree),
                    "{grouping:?}: {group:?}"
                );
            }
        }
    }
}
