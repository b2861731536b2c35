//! Virtual views, fixed to the robot, into which any camera's picture can be unwrapped (Andreasson 4.1).

use std::f64::consts::{PI, TAU};

use nalgebra::{Rotation3, Vector3};

use super::{Camera, middle};
use crate::geometry::direction_at;
use crate::geometry::statistics::median;
use crate::sensor::Mask;

/// A grid of directions in the robot's axes. Panoramas have forward in the middle and left to the left.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum View {
    /// Rows evenly spaced in elevation, down from the elevation of the top edge.
    Panorama {
        /// Pixels in a full turn.
        width: usize,
        /// Rows.
        height: usize,
        /// Radians.
        top: f64,
    },
    /// Rows spaced so that small shapes keep their form at every elevation, which is what features need.
    Mercator {
        /// Pixels in a full turn.
        width: usize,
        /// Rows.
        height: usize,
        /// Radians.
        top: f64,
    },
    /// An ordinary picture.
    Perspective {
        /// Pixels in a row.
        width: usize,
        /// Rows.
        height: usize,
        /// Radians from the left edge to the right.
        field_of_view: f64,
        /// Radians to the left of forward.
        yaw: f64,
        /// Radians above level.
        pitch: f64,
    },
    /// The floor from above, with forward at the top.
    Floor {
        /// Pixels along each side.
        side: usize,
        /// From the middle to the edge, in heights of the camera.
        reach: f64,
    },
}

impl View {
    /// Width and height.
    pub fn size(&self) -> (usize, usize) {
        match *self {
            Self::Panorama { width, height, .. }
            | Self::Mercator { width, height, .. }
            | Self::Perspective { width, height, .. } => (width, height),
            Self::Floor { side, .. } => (side, side),
        }
    }

    /// The unit direction at a pixel.
    pub fn direction(&self, x: f64, y: f64) -> Vector3<f64> {
        let (width, height) = self.size();
        let [middle_x, middle_y] = middle(width, height);
        let (left, up, step) = (middle_x - x, middle_y - y, TAU / width as f64);
        match *self {
            Self::Panorama { top, .. } => direction_at(left * step, top - (y + 0.5) * step),
            Self::Mercator { top, .. } => {
                direction_at(left * step, (top.tan().asinh() - (y + 0.5) * step).sinh().atan())
            }
            Self::Perspective { field_of_view, yaw, pitch, .. } => {
                let focal = width as f64 / 2.0 / (field_of_view / 2.0).tan();
                Rotation3::from_euler_angles(0.0, -pitch, yaw) * Vector3::new(focal, left, up).normalize()
            }
            Self::Floor { reach, .. } => Vector3::new(up, left, -(width as f64) / 2.0 / reach).normalize(),
        }
    }
}

/// The band of elevations that a camera sees, and how finely.
#[derive(Debug, Clone, Copy)]
pub struct Band {
    /// Radians.
    pub top: f64,
    /// Radians.
    pub bottom: f64,
    /// The width at which a panorama has about the camera's own resolution.
    pub natural_width: f64,
    /// The largest share of a full turn that is seen at any elevation.
    pub coverage: f64,
}

impl Band {
    /// The elevations within `limit` of level at which the camera sees nearly as much as at its best.
    pub fn of(camera: &Camera, mask: Option<&Mask>, limit: f64) -> Option<Self> {
        const AZIMUTHS: usize = 180;
        let seen_at = |elevation: f64| -> Vec<f64> {
            let pixels = (0..AZIMUTHS)
                .filter_map(|step| camera.pixel_towards(&direction_at(TAU * step as f64 / AZIMUTHS as f64, elevation)));
            let unmasked = pixels.filter(|pixel| mask.is_none_or(|mask| mask.clearance(pixel.x, pixel.y) > 0.0));
            unmasked.filter_map(|pixel| camera.pixel_angle(&pixel)).collect()
        };
        let elevations = (-179..180)
            .map(|half_degrees| f64::from(half_degrees) * PI / 360.0)
            .filter(|elevation| elevation.abs() <= limit);
        let mut rings: Vec<(f64, Vec<f64>)> = elevations.map(|elevation| (elevation, seen_at(elevation))).collect();
        let most = rings.iter().map(|ring| ring.1.len()).max()?;
        rings.retain(|ring| 2 * ring.1.len() > most);
        let (bottom, top) = (rings.first()?.0, rings.last()?.0);
        let nearest_level = rings.iter().min_by(|a, b| a.0.abs().total_cmp(&b.0.abs()))?;
        let natural_width = TAU / median(nearest_level.1.iter().copied())?;
        (top > bottom).then_some(Self { top, bottom, natural_width, coverage: most as f64 / AZIMUTHS as f64 })
    }

    /// The band as a plain panorama.
    pub fn panorama(&self, width: usize) -> View {
        View::Panorama { width, height: rows(self.top - self.bottom, width), top: self.top }
    }

    /// The band in Mercator's projection.
    pub fn mercator(&self, width: usize) -> View {
        View::Mercator { width, height: rows(self.top.tan().asinh() - self.bottom.tan().asinh(), width), top: self.top }
    }
}

fn rows(span: f64, width: usize) -> usize {
    (span * width as f64 / TAU).ceil() as usize
}
