//! The ideal projections: between unit rays and a plane of unit focal length.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Vector2, Vector3};

use crate::error::{Result, ensure};

/// How a camera bends rays, before distortion.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Model {
    Pinhole,
    /// A unit sphere seen by a pinhole that sits `xi` behind its centre.
    Unified {
        xi: f64,
    },
    /// Columns in azimuth and rows in elevation, over the whole sphere.
    Equirectangular,
    /// The same, over a band of elevations.
    Panorama,
}

impl Model {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Pinhole => "pinhole",
            Self::Unified { .. } => "unified",
            Self::Equirectangular => "equirectangular",
            Self::Panorama => "panorama",
        }
    }

    pub fn check(&self) -> Result<()> {
        if let Self::Unified { xi } = self {
            ensure!(
                (0.0..=20.0).contains(xi),
                "xi is {xi}; give a value from 0 (a pinhole) to 20 (a mirror is near 1)"
            );
        }
        Ok(())
    }

    pub fn is_unwrapped(&self) -> bool {
        matches!(self, Self::Equirectangular | Self::Panorama)
    }

    pub fn can_be_mirror(&self) -> bool {
        matches!(self, Self::Unified { .. })
    }

    pub fn project(&self, ray: &Vector3<f64>) -> Option<Vector2<f64>> {
        match *self {
            Self::Pinhole => (ray.z > 1e-9).then(|| ray.xy() / ray.z),
            // Past xi = 1 the far side of the sphere is hidden behind its own outline.
            Self::Unified { xi } => (ray.z > 1e-9 - xi.min(1.0 / xi)).then(|| ray.xy() / (ray.z + xi)),
            Self::Equirectangular | Self::Panorama => {
                Some(Vector2::new(ray.x.atan2(ray.z), ray.y.clamp(-1.0, 1.0).asin()))
            }
        }
    }

    pub fn unproject(&self, point: &Vector2<f64>) -> Option<Vector3<f64>> {
        match *self {
            Self::Pinhole => point.push(1.0).try_normalize(0.0),
            Self::Unified { xi } => {
                let squared = point.norm_squared();
                let discriminant = 1.0 + (1.0 - xi * xi) * squared;
                let scale = (xi + discriminant.sqrt()) / (1.0 + squared);
                (discriminant >= 0.0).then(|| (point * scale).push(scale - xi))
            }
            Self::Equirectangular | Self::Panorama => {
                let (down, level) = point.y.sin_cos();
                (point.y.abs() <= FRAC_PI_2).then(|| Vector3::new(level * point.x.sin(), down, level * point.x.cos()))
            }
        }
    }
}
