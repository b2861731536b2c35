//! The ideal projections: between unit rays and a plane of unit focal length.

use std::f64::consts::{FRAC_PI_2, PI};

use nalgebra::{Matrix2, Vector2, Vector3};

use super::radial::Radial;
use crate::error::{Result, ensure};

/// The most coefficients of Scaramuzza's polynomial, after its constant.
pub const MAX_POLYNOMIAL: usize = 8;

/// How a camera bends rays, before distortion.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Model {
    Pinhole,
    /// Kannala and Brandt's: the radius is an odd polynomial of the angle from the axis.
    Fisheye {
        k: [f64; 4],
        reach: f64,
    },
    /// Mei's: a unit sphere seen by a pinhole that sits `xi` behind its centre.
    Unified {
        xi: f64,
    },
    /// The ray at `(x, y)` has `z = 1 + c1 r + c2 r² + …`. The plane is then sheared: x by y, and y by x.
    Scaramuzza {
        polynomial: [f64; MAX_POLYNOMIAL],
        shear: [f64; 2],
        reach: f64,
    },
    /// Usenko's: two unit spheres, `xi` apart.
    DoubleSphere {
        xi: f64,
        alpha: f64,
    },
    /// Khomutenko's: the unified model with an ellipsoid for the sphere.
    Eucm {
        alpha: f64,
        beta: f64,
    },
    /// Columns in azimuth and rows in elevation, over the whole sphere.
    Equirectangular,
    /// The same, over a band of elevations.
    Panorama,
}

/// The radius at an angle from the axis.
fn fisheye_curve(k: [f64; 4]) -> Radial<impl Fn(f64) -> (f64, f64)> {
    Radial(move |angle: f64| {
        let s = angle * angle;
        (
            angle * (1.0 + s * (k[0] + s * (k[1] + s * (k[2] + s * k[3])))),
            1.0 + s * (3.0 * k[0] + s * (5.0 * k[1] + s * (7.0 * k[2] + s * 9.0 * k[3]))),
        )
    })
}

/// The polynomial's value and slope.
fn height(polynomial: &[f64; MAX_POLYNOMIAL], radius: f64) -> (f64, f64) {
    polynomial
        .iter()
        .rev()
        .chain(&[1.0])
        .fold((0.0, 0.0), |(value, slope), coefficient| (value * radius + coefficient, slope * radius + value))
}

/// The angle from the axis at a radius.
fn scaramuzza_curve(polynomial: [f64; MAX_POLYNOMIAL]) -> Radial<impl Fn(f64) -> (f64, f64)> {
    Radial(move |radius: f64| {
        let (z, slope) = height(&polynomial, radius);
        (radius.atan2(z), (z - radius * slope) / (radius * radius + z * z))
    })
}

fn with_length(vector: Vector2<f64>, length: f64) -> Vector2<f64> {
    vector.try_normalize(1e-300).unwrap_or_default() * length
}

/// `(x, y) / (alpha |p| + (1 - alpha) z)`, where that is one to one.
fn blend(point: &Vector3<f64>, alpha: f64) -> Option<Vector2<f64>> {
    let (length, limit) = (point.norm(), if alpha > 0.5 { (1.0 - alpha) / alpha } else { alpha / (1.0 - alpha) });
    (point.z > (1e-9 - limit) * length).then(|| point.xy() / (alpha * length + (1.0 - alpha) * point.z))
}

/// A point that [`blend`] takes to the given one.
fn unblend(point: &Vector2<f64>, alpha: f64) -> Option<Vector3<f64>> {
    let (squared, discriminant) = (point.norm_squared(), 1.0 - (2.0 * alpha - 1.0) * point.norm_squared());
    (discriminant > 0.0)
        .then(|| point.push((1.0 - alpha * alpha * squared) / (alpha * discriminant.sqrt() + 1.0 - alpha)))
}

impl Model {
    pub fn fisheye(k: [f64; 4]) -> Self {
        Self::Fisheye { k, reach: fisheye_curve(k).reach(PI - 1e-6) }
    }

    pub fn scaramuzza(polynomial: [f64; MAX_POLYNOMIAL], shear: [f64; 2]) -> Self {
        Self::Scaramuzza { polynomial, shear, reach: scaramuzza_curve(polynomial).reach(20.0) }
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Pinhole => "pinhole",
            Self::Fisheye { .. } => "fisheye",
            Self::Unified { .. } => "unified",
            Self::Scaramuzza { .. } => "scaramuzza",
            Self::DoubleSphere { .. } => "double-sphere",
            Self::Eucm { .. } => "eucm",
            Self::Equirectangular => "equirectangular",
            Self::Panorama => "panorama",
        }
    }

    pub fn check(&self) -> Result<()> {
        let within = |name: &str, value: f64, low: f64, high: f64| {
            ensure!(
                (low..=high).contains(&value),
                "{name} is {value}, and the {} model needs {low} to {high}; check it",
                self.name()
            );
            Ok(())
        };
        match *self {
            Self::Unified { xi } => within("xi", xi, 0.0, 20.0),
            Self::DoubleSphere { xi, alpha } => within("xi", xi, -0.999, 0.999).and(within("alpha", alpha, 0.0, 1.0)),
            Self::Eucm { alpha, beta } => within("alpha", alpha, 0.0, 1.0).and(within("beta", beta, 1e-3, 1e3)),
            Self::Fisheye { k, .. } => k.iter().try_for_each(|&k| within("a coefficient", k, -1e6, 1e6)),
            Self::Scaramuzza { polynomial, shear, .. } => polynomial
                .iter()
                .try_for_each(|&c| within("a coefficient", c, -1e6, 1e6))
                .and(shear.iter().try_for_each(|&s| within("shear", s, -0.5, 0.5))),
            Self::Pinhole | Self::Equirectangular | Self::Panorama => Ok(()),
        }
    }

    pub fn is_unwrapped(&self) -> bool {
        matches!(self, Self::Equirectangular | Self::Panorama)
    }

    pub fn can_be_mirror(&self) -> bool {
        !self.is_unwrapped() && *self != Self::Pinhole
    }

    /// Whether radial and tangential distortion follow it.
    pub fn takes_distortion(&self) -> bool {
        matches!(self, Self::Pinhole | Self::Unified { .. })
    }

    pub fn project(&self, ray: &Vector3<f64>) -> Option<Vector2<f64>> {
        let angle = || ray.xy().norm().atan2(ray.z);
        match *self {
            Self::Pinhole => (ray.z > 1e-9).then(|| ray.xy() / ray.z),
            Self::Fisheye { k, reach } => Some(angle())
                .filter(|&angle| angle < reach)
                .map(|angle| with_length(ray.xy(), fisheye_curve(k).0(angle).0)),
            // Past xi = 1 the far side of the sphere is hidden behind its own outline.
            Self::Unified { xi } => (ray.z > 1e-9 - xi.min(1.0 / xi)).then(|| ray.xy() / (ray.z + xi)),
            Self::Scaramuzza { polynomial, shear, reach } => Some(
                Matrix2::new(1.0, shear[0], shear[1], 1.0)
                    * with_length(ray.xy(), scaramuzza_curve(polynomial).invert(angle(), reach)?),
            ),
            Self::DoubleSphere { xi, alpha } => blend(&(ray + Vector3::z() * xi), alpha),
            Self::Eucm { alpha, beta } => Some(blend(&(ray.xy() * beta.sqrt()).push(ray.z), alpha)? / beta.sqrt()),
            Self::Equirectangular | Self::Panorama => {
                Some(Vector2::new(ray.x.atan2(ray.z), ray.y.clamp(-1.0, 1.0).asin()))
            }
        }
    }

    pub fn unproject(&self, point: &Vector2<f64>) -> Option<Vector3<f64>> {
        match *self {
            Self::Pinhole => point.push(1.0).try_normalize(0.0),
            Self::Fisheye { k, reach } => fisheye_curve(k)
                .invert(point.norm(), reach)
                .map(|angle| with_length(*point, angle.sin()).push(angle.cos())),
            Self::Unified { xi } => {
                let squared = point.norm_squared();
                let discriminant = 1.0 + (1.0 - xi * xi) * squared;
                let scale = (xi + discriminant.sqrt()) / (1.0 + squared);
                (discriminant >= 0.0).then(|| (point * scale).push(scale - xi))
            }
            Self::Scaramuzza { polynomial, shear, reach } => {
                let flat = Matrix2::new(1.0, -shear[0], -shear[1], 1.0) * point / (1.0 - shear[0] * shear[1]);
                (flat.norm() < reach).then(|| flat.push(height(&polynomial, flat.norm()).0).normalize())
            }
            Self::DoubleSphere { xi, alpha } => {
                let from_second = unblend(point, alpha)?.normalize();
                let length = xi * from_second.z + (1.0 - xi * xi * from_second.xy().norm_squared()).sqrt();
                Some(from_second * length - Vector3::z() * xi)
            }
            Self::Eucm { alpha, beta } => point.push(unblend(&(point * beta.sqrt()), alpha)?.z).try_normalize(0.0),
            Self::Equirectangular | Self::Panorama => {
                let (down, level) = point.y.sin_cos();
                (point.y.abs() <= FRAC_PI_2).then(|| Vector3::new(level * point.x.sin(), down, level * point.x.cos()))
            }
        }
    }
}
