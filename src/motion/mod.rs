//! Odometry: the log of it, and how its model is learnt. The model itself travels with frames, so it is in `sensor`.

mod fit;
mod learner;
mod spatial;
mod stride;
mod track;

pub use fit::{Sample, fit_model};
pub use learner::OdometryLearner;
pub use stride::{Stride, Strider};
pub use track::{Odometer, OdometryTrack, Reading};

pub use crate::sensor::odometry::{Bias, OdometryModel, Step};
