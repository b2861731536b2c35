//! One camera as another model: the lens that sends the same rays to the same pixels, as nearly as it can.

use nalgebra::{Isometry3, Vector2};

use super::LensModel;
use super::bundle::{Bundle, Fit, Free, Sightings, residuals};
use crate::camera::{Camera, Model};

/// Radians from the axis, past which hardly any lens or mirror sees.
const WIDEST: f64 = 2.1;

/// A camera of another model, and how far it puts rays from their pixels.
#[derive(Debug, Clone)]
pub struct Refit {
    /// The new camera.
    pub camera: Camera,
    /// Root mean square, in pixels.
    pub rms_px: f64,
    /// In pixels.
    pub max_px: f64,
    /// How far from the axis those errors were taken, in radians.
    pub reach: f64,
}

/// The numbers that best fit some of a camera's rays, with any after the first `count` left out.
pub(super) fn numbers(camera: &Camera, rays: &Sightings, model: LensModel, count: usize) -> Option<Vec<f64>> {
    let focal = camera.pixel_angle(&camera.centre)?.recip();
    let bundle = Bundle { model, like: camera, views: &[rays], free: Free::Lens, knee: 30.0 };
    let fit = |mut numbers: Vec<f64>| {
        numbers.truncate(count);
        bundle.solve(Fit { numbers, poses: vec![Isometry3::identity()] })
    };
    Some(model.guesses(focal, camera.centre.into()).into_iter().map(fit).min_by(|a, b| a.1.total_cmp(&b.1))?.0.numbers)
}

pub(super) fn rays_at(camera: &Camera, pixels: impl Iterator<Item = Vector2<f64>>) -> Sightings {
    pixels.filter_map(|pixel| Some((camera.unproject(&pixel)?.into(), pixel))).collect()
}

/// Over the picture, as far out as the camera has rays. A wide lens's corners are mostly dark, and its model a guess
/// there, so it is taken only to the circle that touches the picture's far sides.
pub fn refit(camera: &Camera, model: LensModel, count: usize) -> Option<Refit> {
    let size = Vector2::new(camera.width as f64 - 1.0, camera.height as f64 - 1.0);
    let is_narrow =
        camera.model == Model::Pinhole || camera.unproject(&Vector2::zeros()).is_some_and(|ray| ray.z > 0.17);
    let grid = (0..41 * 41).map(|at| Vector2::new(f64::from(at % 41), f64::from(at / 41)).component_mul(&size) / 40.0);
    let mut rays = rays_at(camera, grid.filter(|pixel| is_narrow || (pixel - camera.centre).norm() < size.max() / 2.0));
    rays.retain(|(ray, _)| ray.z > WIDEST.cos());
    let fitted = model.camera(&numbers(camera, &rays, model, count).filter(|_| rays.len() > 30)?, camera)?;
    let errors: Vec<f64> =
        residuals(&fitted, &rays, &Isometry3::identity()).iter().map(|residual| residual.norm()).collect();
    let rms_px = (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt();
    let reach = rays.iter().map(|(ray, _)| ray.z.clamp(-1.0, 1.0).acos()).fold(0.0, f64::max);
    Some(Refit { camera: fitted, rms_px, reach, max_px: errors.into_iter().fold(0.0, f64::max) })
}
