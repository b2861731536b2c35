//! The robot's size and limits, and how it should roam.

use serde::{Deserialize, Serialize};

use crate::error::{Result, check_range};

/// Where the robot goes while nothing is in its way.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Strategy {
    /// Along each wall and round each pole, and then towards floor where it has not been.
    #[default]
    Cover,
    /// Along each wall and round each pole, and otherwise as it wanders (3.2).
    Features,
    /// Ahead, veering to the more open side (3.1.4).
    Wander,
}

/// Which obstacles the virtual scan is cast from (3.1.1).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Avoid {
    /// The safest.
    #[default]
    Both,
    /// Only those in the map.
    Mapped,
    /// Only those that were sensed in the last moments.
    Fresh,
}

/// Settings for a [`Controller`](super::Controller). The defaults are for a B21; give at least your robot's radius.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct RoamOptions {
    /// Metres from the point that the robot turns about to its furthest part.
    pub radius: f64,
    /// Metres that it keeps free at its sides.
    pub clearance: f64,
    /// Metres a second.
    pub max_speed: f64,
    /// Radians a second.
    pub max_turn_rate: f64,
    /// Metres a second squared at which it speeds up. It must be able to brake as hard.
    pub acceleration: f64,
    /// Seconds without news after which it stops. It must be longer than the sensors' period.
    pub stale_after: f64,
    /// Seconds by which ranges are older than their frames' times.
    pub latency: f64,
    /// Where it goes.
    pub strategy: Strategy,
    /// What it avoids.
    pub avoid: Avoid,
}

impl Default for RoamOptions {
    fn default() -> Self {
        Self {
            radius: 0.27,
            clearance: 0.08,
            max_speed: 0.3,
            max_turn_rate: 1.0,
            acceleration: 0.5,
            stale_after: 0.5,
            latency: 0.1,
            strategy: Strategy::default(),
            avoid: Avoid::default(),
        }
    }
}

impl RoamOptions {
    /// Fails if a setting is out of range.
    pub fn check(&self) -> Result<()> {
        check_range("radius", self.radius, 0.03, 2.0)?;
        check_range("clearance", self.clearance, 0.01, 1.0)?;
        check_range("max_speed", self.max_speed, 0.01, 2.0)?;
        check_range("max_turn_rate", self.max_turn_rate, 0.05, 6.0)?;
        check_range("acceleration", self.acceleration, 0.05, 10.0)?;
        check_range("latency", self.latency, 0.0, 10.0)?;
        check_range("stale_after", self.stale_after, 0.01, 5.0)
    }

    /// Metres from the robot's middle at which it passes things by choice.
    pub(super) fn standoff(&self) -> f64 {
        self.radius + 2.0 * self.clearance + 0.04
    }

    /// Metres that it may still go from this speed, if its news stops.
    pub(crate) fn stopping_distance(&self, speed: f64) -> f64 {
        speed * (self.stale_after + self.latency) + speed * speed / (2.0 * self.acceleration)
    }
}
