//! DP-SLAM (Eliazar 2005): a particle filter over whole maps, which closes loops without looking for them.
//!
//! Chapter and section numbers here are that thesis's. Atlas is the faster and the more accurate on a large site.

mod ancestry;
mod beam;
pub(crate) mod diagnostics;
mod distributed;
mod filter;
mod fit;
mod local_map;
mod options;
mod planar;
mod slam;
mod spatial;
#[cfg(test)]
mod tests;

pub use options::{DpSlamOptions, GridModel, Proposal};
pub use planar::calibrate::{OdometryCalibration, OdometryCalibrator};
pub use slam::DpSlam;
