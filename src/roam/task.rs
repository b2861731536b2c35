//! Driving relative to one feature (3.2): Tether circles a point, and Follow runs along a wall.

use std::f64::consts::TAU;

use nalgebra::Vector2;

use super::controller::{Behaviour, Command};
use super::options::RoamOptions;
use super::surroundings::View;
use crate::frontend::sonar::solvers::heading;
use crate::frontend::sonar::virtual_scan::Obstacle;

/// Metres between the samples of a lane.
const GRAIN: f64 = 0.2;
/// Metres off its lane at which the robot heads for it at 45 degrees.
const PULL: f64 = 0.3;
/// Metres that a pole is taken to reach from its point.
const POLE: f64 = 0.05;

/// The path beside a feature, on the robot's side of it.
#[derive(Debug, Clone, Copy)]
pub struct Lane {
    pub feature: Obstacle,
    standoff: f64,
    /// From the feature's nearest part to the robot, or square to a wall; of unit length.
    outwards: Vector2<f64>,
    /// Metres from the feature to the robot, that way.
    distance: f64,
}

impl Lane {
    pub fn new(feature: Obstacle, robot: &Vector2<f64>, options: &RoamOptions) -> Self {
        let [start, end] = feature.ends();
        let (gap, standoff) = match (end - start).try_normalize(1e-6) {
            Some(along) => (Vector2::new(-along.y, along.x) * along.perp(&(robot - start)), options.standoff()),
            None => (robot - start, options.standoff() + POLE),
        };
        Self { feature, standoff, outwards: gap.try_normalize(0.0).unwrap_or_else(Vector2::x), distance: gap.norm() }
    }

    pub fn samples(&self) -> Vec<Vector2<f64>> {
        let spread = |length: f64| {
            let count = (length / GRAIN).clamp(1.0, 200.0).ceil();
            (0..count as usize).map(move |nth| (nth as f64 + 0.5) / count)
        };
        match self.feature {
            Obstacle::Point(point) => {
                spread(TAU * self.standoff).map(|share| point + heading(TAU * share) * self.standoff).collect()
            }
            Obstacle::Wall([start, end]) => spread((end - start).norm())
                .map(|share| start.lerp(&end, share) + self.outwards * self.standoff)
                .collect(),
        }
    }

    /// The way along it, with the feature on the left if `sense` is 1 and on the right if it is -1.
    pub fn way(&self, sense: f64) -> Vector2<f64> {
        Vector2::new(-self.outwards.y, self.outwards.x) * sense
    }

    pub fn command(&self, sense: f64, view: &View, options: &RoamOptions) -> Command {
        let off = (self.distance - self.standoff) / PULL;
        let bearing = view.bearing_of(&(self.way(sense) - self.outwards * off));
        match self.feature {
            Obstacle::Point(_) => {
                let curvature = sense / self.distance.max(self.standoff) / (1.0 + off * off);
                Command::towards(bearing, curvature, Behaviour::Tether, options)
            }
            Obstacle::Wall(_) => Command::towards(bearing, 0.0, Behaviour::Follow, options),
        }
    }
}
