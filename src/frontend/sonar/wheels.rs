//! Odometry as a map of echoes takes it, where no atlas does that for it.

use crate::frontend::motion::{OdometryIncrement, OdometryLearner, Strider};
use crate::geometry::Pose2;
use crate::optim::uncertain::Uncertain2;
use crate::sensor::Frame;

/// Odometry's further errors: metres and radians in the root of a metre, and radians in the root of a radian.
const WANDER: (f64, f64, f64) = (0.008, 0.005, 0.025);

#[derive(Debug, Default)]
pub struct Wheels {
    strider: Strider,
    learner: OdometryLearner,
}

/// What the odometry says of one frame.
pub struct Driven {
    /// None if the robot stands, or nothing is known.
    pub motion: Option<Uncertain2>,
    /// As at a reset.
    pub has_jumped: bool,
    stride: Option<OdometryIncrement>,
}

impl Wheels {
    pub fn take(&mut self, frame: &Frame) -> Driven {
        self.learner.start_from(frame);
        let jumps = self.strider.jumps;
        let stride = self.strider.stride(frame, frame.odometry().is_some());
        let has_jumped = self.strider.jumps > jumps;
        let motion = match stride {
            Some(stride) => {
                (stride.step.motion.effort() > 0.0).then(|| wandering(&self.learner.predict(&stride).into()))
            }
            None => has_jumped.then(|| Uncertain2::default().widened(0.1, 0.1)),
        };
        Driven { motion, has_jumped, stride }
    }

    /// Learns their errors from the motion that the map found.
    pub fn learn(&mut self, driven: &Driven, motion: &Pose2) {
        driven.stride.iter().for_each(|stride| self.learner.learn(stride, motion, false));
    }
}

/// Wheels err alike from one short step to the next, which their model takes for less than it is.
pub fn wandering(motion: &Uncertain2) -> Uncertain2 {
    let (metres, radians) = (motion.mean.length().sqrt(), motion.mean.yaw.abs().sqrt());
    motion.widened(WANDER.0 * metres, WANDER.1 * metres + WANDER.2 * radians)
}
