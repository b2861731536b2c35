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

/// A kind of sensor.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sensor {
    /// It gives pictures.
    Camera,
    /// A 3D scanner or a depth camera.
    Scanner,
    /// A 2D laser.
    Laser,
    /// A ring of sonars.
    Sonar,
}
