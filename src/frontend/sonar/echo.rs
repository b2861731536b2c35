//! One echo: an arc, somewhere on which is what made it.

use nalgebra::Vector2;

use super::solvers::{Circle, Feature, heading};
use super::stochastic::Clue;
use crate::geometry::Pose2;
use crate::sensor::SonarScan;

/// The standard deviation of a range to a wall and to a point, in metres. No edge or pole is quite a point.
const SIGMAS: [f64; 2] = [0.025, 0.04];
/// Successive echoes share most of their error, so each counts as if it were this many times as large.
pub const SHARED_ERROR: f64 = 3.0;
/// Radians by which a feature may lie outside the beam and still be heard.
const BEAM_SLACK: f64 = 0.05;
/// A rough wall also echoes from the beam's edge, if that is no more than so many radians from its normal.
const ROUGH_ANGLE: f64 = 0.45;

#[derive(Debug, Clone, Copy)]
pub struct Echo {
    pub vantage: usize,
    pub sensor: Vector2<f64>,
    /// The unit vector along the beam.
    pub axis: Vector2<f64>,
    pub range: f64,
    pub half_width: f64,
}

impl Feature {
    pub(crate) fn range_sigma(&self) -> f64 {
        SIGMAS[usize::from(matches!(self, Self::Point(_)))]
    }
}

impl Echo {
    /// Those of a whole scan, in the robot frame.
    pub fn all(scan: &SonarScan) -> impl Iterator<Item = Self> {
        (0..scan.ranges().len()).filter_map(|transducer| Self::of(scan, transducer, 0))
    }

    /// In the robot frame; none if the transducer heard nothing.
    pub fn of(scan: &SonarScan, transducer: usize, vantage: usize) -> Option<Self> {
        Some(Self::ping(scan, transducer, vantage)).filter(|echo| echo.range.is_finite())
    }

    /// The same, with a range that is infinite for no echo and NaN for no reading.
    pub fn ping(scan: &SonarScan, transducer: usize, vantage: usize) -> Self {
        let (axis, range) = (heading(scan.ring.bearings[transducer]), scan.ranges()[transducer]);
        Self { vantage, sensor: axis * scan.ring.radius, axis, range, half_width: scan.ring.beam_width / 2.0 }
    }

    pub fn moved(&self, pose: &Pose2) -> Self {
        Self { sensor: pose.apply(&self.sensor), axis: pose.apply(&self.axis) - pose.position(), ..*self }
    }

    pub fn circle(&self) -> Circle {
        Circle::new(self.sensor, self.range)
    }

    pub fn middle(&self) -> Vector2<f64> {
        self.sensor + self.axis * self.range
    }

    /// The range less the feature's; none if that is outside the beam.
    pub fn miss(&self, feature: &Feature) -> Option<f64> {
        let (range, towards) = feature.seen_from(&self.sensor);
        (range > 0.0 && towards.dot(&self.axis) > (self.half_width + BEAM_SLACK).cos()).then_some(self.range - range)
    }

    /// Whether it may be from a wall that the beam's edge meets at a slant, which says too little to use.
    pub fn grazes(&self, feature: &Feature) -> bool {
        let (range, towards) = feature.seen_from(&self.sensor);
        let slant = (towards.angle(&self.axis) - self.half_width).max(0.0);
        matches!(feature, Feature::Line(_))
            && slant < ROUGH_ANGLE
            && (range - 0.07..range / (slant + BEAM_SLACK).cos() + 0.08).contains(&self.range)
    }

    /// For an echo in the robot frame.
    pub fn clue(&self, feature: &Feature) -> Clue {
        Clue::Range {
            vantage: self.vantage,
            sensor: self.sensor,
            range: self.range,
            sigma: feature.range_sigma() * SHARED_ERROR,
        }
    }
}
