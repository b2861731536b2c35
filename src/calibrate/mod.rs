//! Finding a camera's parameters.

pub mod from_motion;
mod hand_eye;
mod lens_fit;
