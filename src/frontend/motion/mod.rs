//! Odometry: the log of it, and how its model is learnt. The model itself travels with frames, so it is in `sensor`.

pub(crate) mod constant_velocity;
mod fit;
mod learner;
mod spatial;
mod track;
pub(crate) mod visual;
pub(crate) mod wheels;

pub use fit::{Sample, fit_model};
pub use learner::OdometryLearner;
pub use track::{Odometer, OdometryTrack, Reading};
pub use wheels::{OdometryIncrement, Strider};

pub use crate::sensor::odometry::{Bias, OdometryModel, Step};
