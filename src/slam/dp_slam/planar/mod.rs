//! DP-SLAM with a 2D laser.

pub mod calibrate;
pub mod cells;
mod hierarchy;
mod low_level;
pub mod scans;
mod tracker;

pub use hierarchy::Hierarchy;

/// Metres in a cell, unless another size is asked for.
const RESOLUTION: f64 = 0.05;
