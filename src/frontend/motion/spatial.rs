//! The odometry model in six degrees of freedom.

use super::{OdometryModel, Step};
use crate::optim::pose::GraphPose;
use crate::optim::uncertain::Uncertain3;

impl OdometryModel {
    /// [`Self::predict`] on ground that may slope and a robot that may sway.
    pub(crate) fn predict_in_space(&self, step: &Step) -> Uncertain3 {
        GraphPose::from_level(&self.predict(step).into())
    }
}
