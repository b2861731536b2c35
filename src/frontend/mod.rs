//! Front ends: measurements from frames, written once for every method.

pub mod appearance;
pub mod features;
pub mod lidar2d;
pub mod lidar3d;
pub mod matching;
pub mod motion;
pub mod places;
pub mod sonar;
pub mod video;
