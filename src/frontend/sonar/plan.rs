//! A sonar map with its filter left behind: what is matched, and what a map file keeps.

use nalgebra::Vector2;

use super::echo::Echo;
use super::mapper::SonarMapper;
use super::solvers::{Feature, Line};
use crate::geometry::Pose2;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Plan {
    pub points: Vec<Vector2<f64>>,
    /// Each passes through its middle, and has half its length.
    pub walls: Vec<(Line, f64)>,
    /// Where they were heard from.
    pub path: Vec<Vector2<f64>>,
}

impl Plan {
    pub fn new(mapper: &SonarMapper, path: &[Pose2]) -> Self {
        let mut plan = Self { path: path.iter().map(Pose2::position).collect(), ..Self::default() };
        for (feature, mark) in mapper.features() {
            match feature {
                Feature::Point(point) => plan.points.push(point),
                Feature::Line(line) => plan.walls.push((
                    Line { through: line.at(mark.extent[0] + mark.length() / 2.0), ..line },
                    mark.length() / 2.0 + 0.1,
                )),
            }
        }
        plan
    }

    pub fn moved(&self, pose: &Pose2) -> Self {
        let moved = |points: &[Vector2<f64>]| points.iter().map(|point| pose.apply(point)).collect();
        let wall = |&(line, half): &(Line, f64)| {
            (Line { through: pose.apply(&line.through), angle: line.angle + pose.yaw }, half)
        };
        Self { points: moved(&self.points), walls: self.walls.iter().map(wall).collect(), path: moved(&self.path) }
    }

    /// Without what lies over so many metres from its path.
    pub fn cropped(mut self, earshot: f64) -> Self {
        self.points.retain(|point| self.path.iter().any(|stop| (stop - point).norm() < earshot));
        self.walls.retain_mut(|(line, half)| {
            let beside = self.path.iter().filter(|&stop| line.normal().dot(&(line.through - stop)).abs() < earshot);
            let (low, high) = beside
                .map(|stop| line.along(stop))
                .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), along| (low.min(along), high.max(along)));
            let (low, high) = ((low - 0.5).max(-*half), (high + 0.5).min(*half));
            (line.through, *half) = (line.at((low + high) / 2.0), (high - low) / 2.0);
            *half > 0.0
        });
        self
    }

    pub fn distance_from_path(&self, position: &Vector2<f64>) -> f64 {
        self.path.iter().map(|stop| (stop - position).norm()).fold(f64::INFINITY, f64::min)
    }

    /// Whether an echo's range is within so many metres of a feature's in its beam.
    pub fn explains(&self, echo: &Echo, tolerance: f64) -> bool {
        let beside = self.walls.iter().filter(|(line, half)| line.along(&echo.sensor).abs() < half + 0.5);
        let features = self.points.iter().copied().map(Feature::Point).chain(beside.map(|wall| Feature::Line(wall.0)));
        features.filter_map(|feature| echo.miss(&feature)).any(|miss| miss.abs() < tolerance)
    }
}
