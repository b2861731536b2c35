//! A camera together with a 3D laser scanner (Andreasson, chapters 7 to 10).

pub(crate) mod front_end;
mod graph;
mod loops;
mod mapping;
pub mod register;
pub mod slam;

use nalgebra::Point3;

use crate::camera::Camera;
use crate::sensor::Cloud;

/// Where a scan was taken from, if that can be told. A robot frame far from the camera is not the scanner's.
pub fn scanner_position(scan: &Cloud, camera: &Camera) -> Option<Point3<f64>> {
    scan.viewpoint.or((camera.robot_from_camera().translation.vector.norm() < 0.5).then(Point3::origin))
}

/// Why nothing can be made of a scan that lies wholly outside the picture.
pub const MISSES_PICTURE: &str = "no point of the scan falls in the picture; check robot_from_camera in the camera file, and that scans are in metres in the robot frame";
