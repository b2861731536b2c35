//! Straight lines of the world as arcs of great circles on the sphere of rays, for any camera (6.3.3, 6.3.5).

use nalgebra::{Matrix3, Vector2, Vector3};

use super::edges;
use super::extract::VideoFrontEnd;
use super::pyramid::Plane;

const LEAST_POINTS: usize = 14;
/// Pixels that a point may lie off its line, and the least that the points are taken to scatter.
const TOLERANCE: f64 = 0.9;
const LEAST_SCATTER: f64 = 0.15;
/// The picture is smoothed, so this many neighbouring points make one independent one.
const SHARED: f64 = 3.0;
/// Points at each end that a corner has bent.
const TRIMMED: usize = 2;
/// Radians. A longer arc is split, since its ends would no longer fix its plane.
const LONGEST: f64 = 2.2;

#[derive(Debug, Clone, Copy)]
pub struct Line {
    /// Of the plane through the camera, and of unit length. It is the cross product of the ends, which are in the order
    /// that keeps the darker side the same.
    pub normal: Vector3<f64>,
    /// Of the normal. The thesis's leaves out the number of points.
    pub covariance: Matrix3<f64>,
    pub ends: [Vector3<f64>; 2],
    /// Radians by which each end may be off the true line.
    pub sigma: f64,
    /// The mean grey on its two sides.
    pub shades: [f32; 2],
}

impl Line {
    /// The best plane through some rays, whose pixels span `pixel` radians.
    pub fn fitted(rays: &[Vector3<f64>], pixel: f64) -> Option<Self> {
        let (first, last, count) = (rays.first()?, rays.last()?, rays.len() as f64);
        let (rough, middle) = (first.cross(last).try_normalize(1e-6)?, (first + last).normalize());
        // In the plane of the ends the fit is linear: the height over it is a mix of the other two coordinates.
        let (along, mut scatter, mut gradient) = (rough.cross(&middle), nalgebra::Matrix2::zeros(), Vector2::zeros());
        for (flat, height) in rays.iter().map(|ray| (Vector2::new(middle.dot(ray), along.dot(ray)), rough.dot(ray))) {
            (scatter, gradient) = (scatter + flat * flat.transpose(), gradient + flat * height);
        }
        let (inverse, axes) = (scatter.try_inverse()?, nalgebra::Matrix3x2::from_columns(&[middle, along]));
        let normal = (rough - axes * inverse * gradient).normalize();
        let variance = (rays.iter().map(|ray| normal.dot(ray).powi(2)).sum::<f64>() / (count - 2.0))
            .max((LEAST_SCATTER * pixel).powi(2));
        let covariance = axes * inverse * axes.transpose() * (SHARED * variance);
        let ends = [first, last].map(|end| (end - normal * normal.dot(end)).normalize());
        Some(Self { normal, covariance, ends, sigma: ends[0].dot(&(covariance * ends[0])).sqrt(), shades: [0.0; 2] })
    }

    pub fn middle(&self) -> Vector3<f64> {
        (self.ends[0] + self.ends[1]).normalize()
    }

    #[cfg(test)]
    pub fn length(&self) -> f64 {
        self.ends[0].angle(&self.ends[1])
    }
}

pub fn find(plane: &Plane, front_end: &VideoFrontEnd) -> Vec<Line> {
    let mut lines = Vec::new();
    for chain in edges::chains(plane, &front_end.is_open, LEAST_POINTS + 2 * TRIMMED) {
        let rays: Vec<Vector3<f64>> = chain.iter().map(|point| front_end.direction(point)).collect();
        let mut pieces = vec![(0, chain.len() - 1)];
        while let Some((first, last)) = pieces.pop() {
            let Some(normal) = rays[first]
                .cross(&rays[last])
                .try_normalize(1e-9)
                .or(Some(rays[first]))
                .filter(|_| last - first >= LEAST_POINTS + 2 * TRIMMED)
            else {
                continue;
            };
            let (pixel, off) =
                (front_end.ray(&chain[(first + last) / 2]).sigma, |at: &usize| normal.dot(&rays[*at]).abs());
            let furthest = (first + 1..last).max_by(|a, b| off(a).total_cmp(&off(b))).unwrap_or(first);
            let is_long =
                (rays[first].angle(&rays[(first + last) / 2]) + rays[last].angle(&rays[(first + last) / 2])) > LONGEST;
            if is_long || off(&furthest) > TOLERANCE * pixel {
                let cut = if is_long { (first + last) / 2 } else { furthest };
                pieces.extend([(first, cut), (cut, last)]);
            } else {
                let kept = first + TRIMMED..last + 1 - TRIMMED;
                lines.extend(
                    Line::fitted(&rays[kept.clone()], pixel)
                        .map(|line| Line { shades: sides(plane, &chain[kept]), ..line }),
                );
            }
        }
    }
    lines
}

fn sides(plane: &Plane, points: &[Vector2<f32>]) -> [f32; 2] {
    let stretches = || points.windows(5).step_by(points.len() / 8 + 1);
    [-2.5, 2.5].map(|aside| {
        let shade = |five: &[Vector2<f32>]| {
            let along = (five[4] - five[0]).normalize();
            plane.at(five[2].x - aside * along.y, five[2].y + aside * along.x)
        };
        stretches().map(shade).sum::<f32>() / stretches().count() as f32
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::camera::{Camera, Rig};
    use crate::geometry::random::Random;
    use crate::sensor::Picture;

    #[test]
    fn the_horizon_of_a_slanted_plane_is_one_great_circle_in_every_kind_of_camera() {
        for name in ["pinhole", "fisheye", "mirror", "equirectangular", "double-sphere"] {
            let camera = Camera::open(format!("{}/calib/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap();
            let (truth, front_end) = (
                Vector3::new(0.1, 0.3, 1.0).normalize(),
                VideoFrontEnd::new(&Rig::new(camera.clone()), &Default::default()).unwrap(),
            );
            let shade = |at: usize| {
                let pixel = Vector2::new((at % camera.width) as f64, (at / camera.width) as f64);
                let height = camera.unproject(&pixel).map_or(0.0, |ray| truth.dot(&(camera.robot_from_camera() * ray)));
                (120.0 + 60.0 * (height * camera.focal.x).tanh()) as u8
            };
            let picture =
                Picture::filled(camera.width, camera.height, (0..camera.width * camera.height).map(shade).collect());
            let lines = front_end.extract(&picture, 0.0, 0).unwrap().lines;
            let on_it = || lines.iter().filter(|line| line.normal.cross(&truth).norm() < 1e-3);
            assert!(
                on_it().map(Line::length).sum::<f64>() > 0.8 * lines.iter().map(Line::length).sum::<f64>().max(0.8),
                "{name}: {lines:?}"
            );
            assert!(
                on_it()
                    .all(|line| line.normal.dot(&lines[0].normal) > 0.0 || lines[0].normal.cross(&truth).norm() > 1e-3)
            );
        }
    }

    #[test]
    fn the_covariance_is_that_of_many_fits() {
        let mut random = Random::new(22, &[]);
        let chi_squared = |_| {
            // Three neighbours share each error.
            let errors: Vec<f64> = (0..20).map(|_| random.normal(1e-3)).collect();
            let rays: Vec<_> =
                (0..60).map(|nth| crate::geometry::direction_at(0.005 * nth as f64, errors[nth / 3])).collect();
            let line = Line::fitted(&rays, 1e-3).unwrap();
            line.normal.y.powi(2) / line.covariance.m22
        };
        let mean = (0..500).map(chi_squared).sum::<f64>() / 500.0;
        assert!((0.85..1.35).contains(&mean), "{mean}");
    }
}
