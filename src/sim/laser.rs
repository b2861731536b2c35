//! A level 2D laser.

use nalgebra::Vector3;
use serde::Deserialize;

use crate::error::Result;
use crate::error::check_range;
use crate::geometry::random::Random;
use crate::geometry::{Pose2, direction_at};
use crate::sensor::LaserScan;

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Laser {
    pub translation: [f64; 3],
    pub beams: usize,
    pub fan_deg: f64,
    pub noise: f64,
    pub max_range: f64,
}

impl Default for Laser {
    fn default() -> Self {
        Self { translation: [0.0, 0.0, 0.3], beams: 181, fan_deg: 180.0, noise: 0.01, max_range: 30.0 }
    }
}

impl Laser {
    pub fn check(&self, ceiling: f64) -> Result<()> {
        self.translation.iter().try_for_each(|&metres| check_range("translation", metres, -50.0, 50.0))?;
        check_range("translation", self.translation[2], 0.01, ceiling)?;
        check_range("beams", self.beams as f64, 2.0, 10_000.0)?;
        check_range("fan_deg", self.fan_deg, 1.0, 360.0)?;
        check_range("noise", self.noise, 0.0, 1.0)?;
        check_range("max_range", self.max_range, 0.1, 1e3)
    }

    /// `cast` gives the range along a unit ray in the robot's axes.
    pub fn scan(&self, random: &mut Random, cast: impl Fn(&Vector3<f64>) -> f64) -> Option<LaserScan> {
        let (first, step) = (-self.fan_deg.to_radians() / 2.0, self.fan_deg.to_radians() / (self.beams - 1) as f64);
        let ranges = (0..self.beams)
            .map(|beam| (cast(&direction_at(first + step * beam as f64, 0.0)) + random.normal(self.noise)) as f32)
            .collect();
        LaserScan::new(ranges, first, step, self.max_range)
            .and_then(|scan| scan.with_robot_from_laser(Pose2::new(self.translation[0], self.translation[1], 0.0)))
            .ok()
    }
}
