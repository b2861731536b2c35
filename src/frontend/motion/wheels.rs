//! Odometry from one of a sensor's readings to the next, without the jumps of a reset or a bad message.

use nalgebra::Vector3;

use super::{Odometer, Reading, Step};
use crate::sensor::Frame;

/// A step is a jump if it is longer than so many metres and so many times the longest of late, and over so many
/// metres a second.
const JUMP: (f64, f64, f64) = (1.0, 4.0, 4.0);
/// Or if it turns by over so many radians, at over so many radians a second.
const SPIN: (f64, f64) = (1.2, 6.0);

/// The most seconds and radians of a step that a late or jittery time stamp can bear on.
const BLUR: (f64, f64) = (1.0, 0.6);

/// A step of odometry with what surrounds it.
#[derive(Debug, Clone, Copy, Default)]
pub struct OdometryIncrement {
    pub step: Step,
    /// The step before, less this one. Of a long step only a part counts.
    pub slowing: Vector3<f64>,
    /// By odometry.
    pub heading: f64,
}

#[derive(Debug, Default)]
pub struct Strider {
    odometer: Odometer,
    /// The odometry and the clock at the last reading, and the part of the step that led to it.
    last: Option<(Reading, f64, Vector3<f64>)>,
    longest: f64,
    pub jumps: usize,
}

impl Strider {
    /// From the last frame that `is_reading` to this one; none if either lacks odometry, or it jumps.
    pub fn stride(&mut self, frame: &Frame, is_reading: bool) -> Option<OdometryIncrement> {
        let now = self.odometer.read(frame);
        let claimed = self.last.zip(now).map(|((then, clock, before), now)| {
            let (step, seconds) = (then.step_to(&now), frame.clock() - clock);
            let (metres, radians) = (step.motion.length(), step.motion.yaw.abs());
            let is_jump = metres > (JUMP.0 + JUMP.1 * self.longest).max(JUMP.2 * seconds)
                || radians > SPIN.0.max(SPIN.1 * seconds);
            let part = step.motion.to_vector() / (seconds / BLUR.0).max(radians / BLUR.1).max(1.0);
            (OdometryIncrement { step, slowing: before - part, heading: now.pose.yaw }, is_jump, part)
        });
        let believed = claimed.filter(|claimed| !claimed.1);
        let stride = believed.map(|claimed| claimed.0);
        if is_reading {
            self.last = now.map(|now| (now, frame.clock(), believed.map_or_else(Vector3::zeros, |claimed| claimed.2)));
            self.jumps += usize::from(claimed.is_some() && stride.is_none());
            // A vehicle that starts at speed is believed after a step or two.
            let metres = claimed.map_or(0.0, |claimed| claimed.0.step.motion.length());
            self.longest = (0.99 * self.longest).max(metres.min(self.longest + JUMP.0 / 2.0));
        }
        stride
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Pose2;

    #[test]
    fn only_a_part_of_a_long_step_counts_as_a_change_of_speed() {
        let slowing_after = |seconds: f64, step: Pose2| {
            let mut strider = Strider::default();
            let stops = [(0.0, Pose2::IDENTITY), (seconds, step), (seconds + 0.1, step)];
            let strides = stops.map(|(time, pose)| strider.stride(&Frame::at(time).with_odometry(pose), true));
            strides[2].unwrap().slowing
        };
        for (seconds, step, part) in [
            (0.2, Pose2::new(0.1, 0.0, 0.2), Vector3::new(0.1, 0.0, 0.2)),
            (20.0, Pose2::new(8.0, 0.0, 2.0), Vector3::new(0.4, 0.0, 0.1)),
            (1.0, Pose2::new(0.5, 0.0, 3.0), Vector3::new(0.1, 0.0, 0.6)),
        ] {
            assert!((slowing_after(seconds, step) - part).amax() < 1e-9, "{}", slowing_after(seconds, step));
        }
    }
}
