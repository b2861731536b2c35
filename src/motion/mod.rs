//! Odometry: the log of it, and the one model of how it errs.

mod fit;
mod learner;
mod model;
mod stride;
mod track;

pub use fit::{Sample, fit_model};
pub use learner::OdometryLearner;
pub use model::{Bias, OdometryModel, Step};
pub use stride::{Stride, Strider};
pub use track::{Odometer, OdometryTrack, Reading};
