//! What is known of a feature beside its place.

use nalgebra::Vector2;

use super::solvers::Feature;
use super::stochastic::StochasticMap;
use super::virtual_scan::Obstacle;
use crate::geometry::statistics::index_of_largest;

#[derive(Debug, Clone, Copy, Default)]
pub struct Mark {
    /// For a line, how far it runs to the right and to the left.
    pub extent: [f64; 2],
    pub is_squared: bool,

    /// How many times in a row the sensor has seen through it.
    pub absences: u32,
}

impl Mark {
    /// Of a feature that was sensed from, or at, these points.
    pub fn spanning(feature: &Feature, points: impl IntoIterator<Item = Vector2<f64>>) -> Self {
        let mut mark = Self::default();
        points.into_iter().for_each(|point| mark.extend(feature, &point));
        mark
    }

    pub fn length(&self) -> f64 {
        self.extent[1] - self.extent[0]
    }

    pub fn holds(&self, feature: &Feature, point: &Vector2<f64>, slack: f64) -> bool {
        match feature {
            Feature::Line(line) => (self.extent[0] - slack..self.extent[1] + slack).contains(&line.along(point)),
            Feature::Point(_) => true,
        }
    }

    pub fn extend(&mut self, feature: &Feature, point: &Vector2<f64>) {
        if let Feature::Line(line) = feature {
            self.extent = [self.extent[0].min(line.along(point)), self.extent[1].max(line.along(point))];
        }
    }

    pub fn obstacle(&self, feature: &Feature) -> Obstacle {
        match feature {
            Feature::Point(point) => Obstacle::Point(*point),
            Feature::Line(line) => Obstacle::Wall(self.extent.map(|along| line.at(along))),
        }
    }
}

/// Removes the features that have been absent so many times, and then the furthest until few enough are left.
pub fn forget_some(map: &mut StochasticMap, marks: &mut Vec<Mark>, absences: u32, capacity: usize) {
    loop {
        let robot = map.robot().mean.position();
        let distance = |(number, mark): (usize, &Mark)| {
            map.feature(number).map_or(0.0, |feature| mark.obstacle(&feature).distance_to(&robot))
        };
        let furthest = || index_of_largest(marks.iter().enumerate().map(distance)).filter(|_| marks.len() > capacity);
        let Some(number) = marks.iter().position(|mark| mark.absences >= absences).or_else(furthest) else { return };
        map.remove(number);
        marks.remove(number);
    }
}
