//! Notices that the estimate does not follow the commands: the wheels are held, or the odometry has frozen.

use super::controller::{Behaviour, Command};
use super::options::RoamOptions;
use crate::geometry::Pose2;

/// Metres and radians that count as having moved.
const MOVED: f64 = 0.02;
/// Seconds for which it then stands, and for which it tries a turn on the spot, which can hit nothing.
const RETRY: (f64, f64) = (3.0, 1.0);

#[derive(Debug, Clone, Default)]
pub struct Stall {
    pose: Pose2,
    /// Metres asked for since the robot was last seen to move.
    asked: f64,
    since: Option<f64>,
}

impl Stall {
    /// `asked` is the distance commanded since the last call. None while the robot does as it is told.
    pub fn command(&mut self, time: f64, pose: &Pose2, asked: f64, options: &RoamOptions) -> Option<Command> {
        self.asked += asked;
        if self.pose.between(pose).effort() > MOVED {
            *self = Self { pose: *pose, ..Self::default() };
        }
        let is_stalled = self.asked > 2.0 * MOVED + options.max_speed * options.stale_after;
        let waited = time - *is_stalled.then(|| self.since.get_or_insert(time))?;
        let turn_rate = if waited % (RETRY.0 + RETRY.1) > RETRY.0 { 0.5 * options.max_turn_rate } else { 0.0 };
        Some(Command { speed: 0.0, turn_rate, behaviour: Behaviour::Stalled })
    }
}
