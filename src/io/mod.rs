//! Bytes to types and back, and all checking of input; and the calls that run a job on whole recordings.

pub mod formats;
pub mod localization;
pub mod mapping;
pub mod progress;
pub mod recording;
pub mod settings;
pub mod store;
