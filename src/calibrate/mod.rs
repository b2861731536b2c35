//! Finding a camera's parameters: from pictures of a board, or from a drive and its odometry.

pub mod board;
mod bundle;
mod calibration;
mod calibrator;
pub mod from_motion;
mod hand_eye;
pub mod laser;
mod lens;
mod lens_fit;
pub mod refit;
mod review;
mod scoring;
mod start;

pub use calibration::{CameraCalibration, Parameter};
pub use calibrator::{CameraCalibrationOptions, CameraCalibrator};
pub use lens::LensModel;
