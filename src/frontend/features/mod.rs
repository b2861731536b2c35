//! Local features: finding them, describing them, and masking what never moves.

pub mod corners;
mod extractor;
#[cfg(feature = "opencv")]
mod opencv;
mod options;
pub mod sift;
pub mod still;
pub mod thesis;

pub use extractor::Extractor;
pub use options::{FeatureKind, FeatureOptions, Orientation};

use nalgebra::{Vector2, Vector3};

use crate::camera::Camera;
use crate::geometry::Ray;

/// What the surroundings of a point look like. No entry exceeds `MAX_ENTRY`.
pub type Descriptor = [u8; 128];

/// Entries fit both signed and unsigned bytes, and two products fit 16 bits, as the vector instructions need.
pub const MAX_ENTRY: u8 = 127;

/// Where a feature is, in pixels.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Keypoint {
    /// Column.
    pub x: f32,
    /// Row.
    pub y: f32,
    /// The blur at which it stands out.
    pub size: f32,
}

/// The features of one picture, strongest first.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Features {
    /// Where each is.
    pub keypoints: Vec<Keypoint>,
    /// What each looks like.
    pub descriptors: Vec<Descriptor>,
}

impl Features {
    pub(crate) fn len(&self) -> usize {
        self.keypoints.len()
    }
}

impl Keypoint {
    /// The ray through the point, in the camera frame.
    pub(crate) fn ray(&self, camera: &Camera) -> Option<Ray> {
        let pixel = Vector2::new(self.x.into(), self.y.into());
        Some(Ray { direction: camera.unproject(&pixel)?, sigma: self.pixel_sigma() * camera.pixel_angle(&pixel)? })
    }

    /// Large blobs are placed less well. Two-view fits rescale this by their own residuals.
    pub(crate) fn pixel_sigma(&self) -> f64 {
        f64::hypot(0.3, 0.15 * f64::from(self.size))
    }
}

/// A ray in 8 bytes, because a map holds millions: x, y and z in 32767ths, and sigma in hundred-thousandths.
pub type PackedRay = [i16; 4];

pub fn pack(ray: &Ray) -> PackedRay {
    let [x, y, z] = [0, 1, 2].map(|axis| (ray.direction[axis] * f64::from(i16::MAX)).round() as i16);
    [x, y, z, (ray.sigma * 1e5).ceil().max(3.0) as i16]
}

/// The features of one picture as rays in the robot's axes, which no longer depend on the camera.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct RayFeatures {
    pub rays: Vec<PackedRay>,
    pub descriptors: Vec<Descriptor>,
}

impl RayFeatures {
    pub fn new(found: &Features, camera: &Camera) -> Self {
        let robot_from_camera = camera.robot_from_camera().rotation;
        let mut features = Self { rays: Vec::with_capacity(found.len()), descriptors: Vec::with_capacity(found.len()) };
        for (keypoint, descriptor) in found.keypoints.iter().zip(&found.descriptors) {
            if let Some(ray) = keypoint.ray(camera) {
                features.rays.push(pack(&Ray { direction: robot_from_camera * ray.direction, ..ray }));
                features.descriptors.push(*descriptor);
            }
        }
        features
    }

    pub fn len(&self) -> usize {
        self.rays.len()
    }

    pub fn ray(&self, feature: u32) -> Ray {
        let [x, y, z, sigma] = self.rays[feature as usize].map(f64::from);
        Ray { direction: Vector3::new(x, y, z).normalize(), sigma: sigma * 1e-5 }
    }
}
