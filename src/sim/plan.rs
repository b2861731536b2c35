//! The building as a plan: what a robot can bump into, and what its sonars can hear.

use std::f64::consts::TAU;

use nalgebra::Vector2;

use super::scene::{Pole, Scene, Visit, Walls};
use super::world::{self, Wall};

/// Metres. Objects that reach below this are in the plan.
const ROBOT_HEIGHT: f64 = 1.0;

#[derive(Debug, Clone, Default)]
pub struct Plan {
    /// With the sides of objects.
    pub walls: Vec<Wall>,
    pub poles: Vec<Pole>,
}

impl Pole {
    pub fn centre(&self) -> Vector2<f64> {
        self.position.into()
    }

    /// For light, which a polygon serves as well.
    pub fn outline(&self) -> Walls {
        let corner = |nth: u8| {
            let (sin, cos) = (TAU * f64::from(nth) / 12.0).sin_cos();
            (self.centre() + Vector2::new(cos, sin) * self.radius).into()
        };
        Walls { corners: (0..12).map(corner).collect(), closed: true, look: None, bare: true }
    }
}

impl Plan {
    pub fn new(scene: &Scene, visit: &Visit) -> Self {
        let footprints = scene.blocks(visit).into_iter().filter_map(|block| block.footprint(ROBOT_HEIGHT));
        let sides = footprints.map(|corners| Walls { corners, closed: true, look: None, bare: true });
        let outlines: Vec<Walls> = scene.file.walls.iter().cloned().chain(sides).collect();
        Self { walls: world::walls(&outlines, 0), poles: scene.file.poles.clone() }
    }

    /// The part within so many metres of a point.
    pub fn near(&self, point: &Vector2<f64>, reach: f64) -> Self {
        Self {
            walls: self.walls.iter().filter(|wall| wall.distance_to(point) < reach).copied().collect(),
            poles: self
                .poles
                .iter()
                .filter(|pole| (pole.centre() - point).norm() < reach + pole.radius)
                .copied()
                .collect(),
        }
    }

    pub fn distance_to(&self, point: &Vector2<f64>) -> f64 {
        let to_poles = self.poles.iter().map(|pole| (pole.centre() - point).norm() - pole.radius);
        self.walls.iter().map(|wall| wall.distance_to(point)).chain(to_poles).fold(f64::INFINITY, f64::min)
    }

    /// The range along a unit ray.
    pub fn cast(&self, origin: &Vector2<f64>, ray: &Vector2<f64>) -> f64 {
        let to_poles =
            self.poles.iter().filter_map(|pole| world::column_range(&(pole.centre() - origin), pole.radius, ray));
        to_poles
            .chain(world::first_hit(self.walls.iter(), origin, ray).map(|hit| hit.range))
            .fold(f64::INFINITY, f64::min)
    }
}
