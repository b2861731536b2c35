//! What the sensors deliver: pictures, masks, clouds and frames.

mod ahead;
mod cloud;
mod frame;
mod laser;
mod mask;
pub mod odometry;
mod picture;
mod sonar;

pub use ahead::extract_ahead;
pub use cloud::Cloud;
pub use frame::{Frame, MAX_COORDINATE, Shot, Travel};
pub use laser::LaserScan;
pub use mask::Mask;
pub use picture::Picture;
pub use sonar::{SonarRing, SonarScan};
