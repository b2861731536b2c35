//! Odometry: the log of it, and the one model of how it errs.

mod learner;
mod model;
mod track;

pub use learner::{OdometryLearner, Stride};
pub use model::{Bias, OdometryModel, Step};
pub use track::{Odometer, OdometryTrack, Reading};
