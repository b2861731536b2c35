//! Bytes to types and back, and all checking of input.

pub mod formats;
pub mod recording;
pub mod store;
