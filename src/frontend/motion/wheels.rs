//! Wheel odometry from a reference frame to a later one, without the jumps of a reset or a bad message.

use nalgebra::Vector3;

use super::track::Odometer;
use super::{Reading, Step};
use crate::sensor::Frame;

/// A step is a jump if it is longer than so many metres plus so many times the longest of late, and too fast as well.
const JUMP_METRES: f64 = 1.0;
const JUMP_GROWTH: f64 = 4.0;
const JUMP_METRES_A_SECOND: f64 = 4.0;
/// Or if it turns both further and faster than this.
const SPIN_RADIANS: f64 = 1.2;
const SPIN_RADIANS_A_SECOND: f64 = 6.0;
/// The most of a step that a late or jittery time stamp can bear on.
pub const BLUR_SECONDS: f64 = 1.0;
const BLUR_RADIANS: f64 = 0.6;

/// A step of odometry with what surrounds it.
#[derive(Debug, Clone, Copy, Default)]
pub struct OdometryIncrement {
    pub step: Step,
    /// The step before, less this one. Of a long step only a part counts.
    pub slowing: Vector3<f64>,
    /// By odometry.
    pub heading: f64,
}

/// What the wheels say at one frame.
#[derive(Debug, Clone, Copy)]
pub struct WheelState {
    pub reading: Reading,
    clock: f64,
    /// Since the reference frame; none if that had no odometry, or after a jump.
    pub increment: Option<OdometryIncrement>,
    pub has_jumped: bool,
    metres: f64,
    /// The part of the increment that a time stamp's error bears on.
    blurred: Vector3<f64>,
}

#[derive(Debug, Clone, Default)]
pub struct Wheels {
    odometer: Odometer,
    reference: Option<WheelState>,
    /// The longest step of late, in metres.
    longest: f64,
}

impl Wheels {
    /// None if the frame has no odometry.
    pub fn read(&mut self, frame: &Frame) -> Option<WheelState> {
        let reading = self.odometer.read(frame)?;
        let clock = frame.clock();
        let mut now =
            WheelState { reading, clock, increment: None, has_jumped: false, metres: 0.0, blurred: Vector3::zeros() };
        let Some(then) = self.reference else { return Some(now) };
        let step = then.reading.step_to(&reading);
        let seconds = clock - then.clock;
        let radians = step.motion.yaw.abs();
        now.metres = step.motion.length();
        now.has_jumped = now.metres > (JUMP_METRES + JUMP_GROWTH * self.longest).max(JUMP_METRES_A_SECOND * seconds)
            || radians > SPIN_RADIANS.max(SPIN_RADIANS_A_SECOND * seconds);
        if !now.has_jumped {
            now.blurred = step.motion.to_vector() / (seconds / BLUR_SECONDS).max(radians / BLUR_RADIANS).max(1.0);
            now.increment =
                Some(OdometryIncrement { step, slowing: then.blurred - now.blurred, heading: reading.pose.yaw });
        }
        Some(now)
    }

    pub fn set_reference(&mut self, state: Option<WheelState>) {
        self.reference = state;
        // A vehicle that starts at speed is believed after a step or two.
        let metres = state.map_or(0.0, |state| state.metres);
        self.longest = (0.99 * self.longest).max(metres.min(self.longest + JUMP_METRES / 2.0));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Pose2;

    #[test]
    fn only_a_part_of_a_long_step_counts_as_a_change_of_speed() {
        let slowing_after = |seconds: f64, step: Pose2| {
            let mut wheels = Wheels::default();
            let states = [(0.0, Pose2::IDENTITY), (seconds, step), (seconds + 0.1, step)].map(|(time, pose)| {
                let state = wheels.read(&Frame::at(time).with_odometry(pose));
                wheels.set_reference(state);
                state
            });
            states[2].unwrap().increment.unwrap().slowing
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
