//! Whether a range sensor is still telling the robot anything.

use crate::frontend::sonar::solvers::heading;
use crate::geometry::{Pose2, wrap_angle};

/// Metres by which a range must have been due to change, or radians turned, before a repeat shows a frozen sensor.
const FROZEN: (f64, f64) = (0.05, 0.4);
/// Radians from straight ahead within which some beam must give a reading.
const AHEAD: f64 = 0.3;

#[derive(Debug, Default)]
pub struct Pulse {
    /// Of the last reading that counted.
    pub time: Option<f64>,
    ranges: Vec<u64>,
    /// Where the robot was when they last changed.
    changed_at: Pose2,
}

impl Pulse {
    /// Notes each beam's bearing and range, and returns whether they count.
    pub fn beat(&mut self, time: f64, pose: &Pose2, beams: Vec<(f64, f64)>, half_width: f64) -> bool {
        let ranges: Vec<u64> = beams.iter().map(|beam| beam.1.to_bits()).collect();
        if ranges != self.ranges {
            (self.ranges, self.changed_at) = (ranges, *pose);
        }
        // Along a bare corridor, or in the open, a sound sensor repeats itself too.
        let moved = self.changed_at.between(pose);
        let is_due = |&(bearing, range): &(f64, f64)| {
            let nearer = heading(bearing).dot(&moved.position()).abs() - moved.length() * (half_width + 0.05).sin();
            range.is_finite() && (nearer > FROZEN.0 || moved.yaw.abs() > FROZEN.1 + half_width)
        };
        let is_ahead = |beam: &&(f64, f64)| wrap_angle(beam.0).abs() < AHEAD + half_width;
        // A sensor that faces only backwards is not blind for that.
        let is_blind =
            beams.iter().any(|beam| is_ahead(&beam)) && beams.iter().filter(is_ahead).all(|beam| beam.1.is_nan());
        let counts = !is_blind && !beams.iter().any(is_due);
        self.time = if counts { Some(time) } else { self.time };
        counts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeat_counts_in_a_corridor_and_in_the_open_but_not_before_a_wall_or_when_blind() {
        let repeats = |beams: &[(f64, f64)]| {
            let mut pulse = Pulse::default();
            [0.0, 1.0].map(|x| pulse.beat(x, &Pose2::new(x, 0.0, 0.0), beams.to_vec(), 0.26))
        };
        assert_eq!(repeats(&[(0.0, f64::INFINITY), (1.4, 0.8), (-1.6, 0.9)]), [true; 2]);
        assert_eq!(repeats(&[(0.0, f64::INFINITY)]), [true; 2]);
        assert_eq!(repeats(&[(0.0, 3.0), (1.6, 0.8)]), [true, false]);
        assert_eq!(repeats(&[(0.0, f64::NAN), (1.6, 0.8)]), [false; 2]);
    }
}
