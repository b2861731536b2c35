//! Odometry as a map of echoes takes it.

use crate::frontend::motion::Prediction;
use crate::geometry::Pose2;
use crate::geometry::uncertain::Uncertain2;

/// Odometry's further errors: metres and radians in the root of a metre, and radians in the root of a radian.
const SHIFT_FROM_DISTANCE: f64 = 0.008;
const TURN_FROM_DISTANCE: f64 = 0.005;
const TURN_FROM_TURNING: f64 = 0.025;

/// None if the robot stands, or nothing is known.
pub fn driven(prediction: &Prediction<Pose2, 3>) -> Option<Uncertain2> {
    if prediction.has_jumped() {
        return Some(Uncertain2::default().widened(0.1, 0.1));
    }
    let has_moved = prediction.step()?.motion.effort() > 0.0;
    has_moved.then(|| wandering(&prediction.expected()))
}

/// Wheels err alike from one short step to the next, which their model takes for less than it is.
pub fn wandering(motion: &Uncertain2) -> Uncertain2 {
    let metres = motion.mean.length().sqrt();
    let radians = motion.mean.yaw.abs().sqrt();
    motion.widened(SHIFT_FROM_DISTANCE * metres, TURN_FROM_DISTANCE * metres + TURN_FROM_TURNING * radians)
}
