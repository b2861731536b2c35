//! Finding a camera's parameters: from pictures of a board, or from a drive and its odometry.

pub mod board;
mod bundle;
mod calibrator;
pub mod from_motion;
mod hand_eye;
mod lens;
mod lens_fit;
pub mod refit;
mod review;
mod start;

pub use calibrator::{Calibration, CalibrationOptions, Calibrator, Parameter};
pub use lens::LensModel;
