//! Refines a lens together with the motions between pairs of its pictures.
//!
//! Level motion cannot tell how tall the world is, so part of a wide lens stays at its first guess. That part does
//! not affect a map on the floor.

use nalgebra::{SMatrix, Vector1, Vector2, Vector3, Vector5};

use super::from_motion::Move;
use crate::camera::{Camera, Model};
use crate::frontend::features::Keypoint;
use crate::geometry::two_view::{Motion, TwoView};
use crate::optim::Loss;
use crate::optim::least_squares::{Effort, Problem, Terms, minimise};

/// The size of a finite difference.
const NUDGE: f64 = 1e-6;
/// How far the lens may stray from its first guess, in the units of [`nudged`], unless the matches insist.
const PRIOR_SIGMAS: Vector5<f64> = Vector5::new(0.3, 0.1, 0.2, 0.2, 0.02);

/// The lens under which the matched rays meet best. With too few views it stays as it is.
pub fn refine(camera: &Camera, views: &[(&Move, TwoView)]) -> Camera {
    if views.len() < 4 {
        return camera.clone();
    }
    let near_inliers = |(step, view): &(&Move, TwoView)| {
        let is_near = |(a, b): &&(Keypoint, Keypoint)| {
            Pair::new(camera, a, b).is_some_and(|pair| pair.error(&view.motion).abs() < 6.0)
        };
        step.matches.iter().filter(is_near).copied().collect()
    };
    let turns = views.iter().map(|(step, _)| step.odometry.yaw.abs()).collect();
    let fit = LensFit { camera, turns, matches: views.iter().map(near_inliers).collect() };
    let start = (Vector5::zeros(), views.iter().map(|(_, view)| view.motion).collect());
    nudged(camera, &minimise(&fit, start, Effort::new(25, 1e-5)).state.0)
}

/// The camera with its focal length, xi, centre and aspect changed; lengths by shares of the focal length.
fn nudged(camera: &Camera, change: &Vector5<f64>) -> Camera {
    let mut nudged = camera.clone();
    match &mut nudged.model {
        Model::Unified { xi } => {
            *xi *= change[1].exp();
            nudged.focal.component_mul_assign(&Vector2::new(change[0].exp(), (change[0] + change[4]).exp()));
            nudged.centre += Vector2::new(change[2], change[3]) * camera.focal.x;
        }
        // Its columns are fixed by its width.
        Model::Panorama | Model::Equirectangular => nudged.centre.y += change[3] * camera.focal.y,
        _ => nudged.focal *= change[0].exp(),
    }
    nudged
}

/// Two matched rays, each with its change for one standard deviation across and down the picture.
///
/// Errors are weighed in pixels. In angles, a lens that squashed every ray towards the horizon would fit best.
#[derive(Clone, Copy)]
struct Pair([[Vector3<f64>; 3]; 2]);

impl Pair {
    fn new(camera: &Camera, a: &Keypoint, b: &Keypoint) -> Option<Self> {
        let spanned = |point: &Keypoint| {
            let ray =
                |dx: f64, dy: f64| camera.unproject(&Vector2::new(f64::from(point.x) + dx, f64::from(point.y) + dy));
            let (middle, sigma) = (ray(0.0, 0.0)?, point.pixel_sigma());
            Some([middle, ray(sigma, 0.0)? - middle, ray(0.0, sigma)? - middle])
        };
        Some(Self([spanned(a)?, spanned(b)?]))
    }

    /// How far the rays are from meeting, in standard deviations.
    fn error(&self, motion: &Motion) -> f64 {
        let [a, b] = &self.0;
        let normals = [
            motion.direction.cross(&(motion.a_from_b * b[0])),
            motion.a_from_b.inverse() * a[0].cross(&motion.direction),
        ];
        let variance: f64 = self
            .0
            .iter()
            .zip(&normals)
            .map(|(ray, normal)| ray[1].dot(normal).powi(2) + ray[2].dot(normal).powi(2))
            .sum();
        a[0].dot(&normals[0]) / (variance + 1e-18).sqrt()
    }
}

/// Block 0 is the lens, and each move has a block after it.
struct LensFit<'a> {
    camera: &'a Camera,
    /// How far the odometry says that each move turned.
    turns: Vec<f64>,
    matches: Vec<Vec<(Keypoint, Keypoint)>>,
}

impl Problem<5> for LensFit<'_> {
    type State = (Vector5<f64>, Vec<Motion>);

    fn block_count(&self) -> usize {
        1 + self.matches.len()
    }

    fn list_terms(&self, (change, motions): &Self::State, terms: &mut impl Terms<5>) {
        let unit = |axis: usize| Vector5::ith(axis, NUDGE);
        let camera = nudged(self.camera, change);
        let cameras: [Camera; 5] = std::array::from_fn(|axis| nudged(self.camera, &(change + unit(axis))));
        let rays = |camera: &Camera, (a, b): &(Keypoint, Keypoint)| Pair::new(camera, a, b);
        for (number, (matches, motion)) in self.matches.iter().zip(motions).enumerate() {
            let moved: [Motion; 5] = std::array::from_fn(|axis| motion.nudged(unit(axis).as_slice()));
            let turn_error =
                |motion: &Motion| (motion.a_from_b.angle() - self.turns[number]) / (0.01 + 0.03 * self.turns[number]);
            terms.add([Some(1 + number)], Loss::Cauchy(1.5), Vector1::new(turn_error(motion)), || {
                [SMatrix::from_fn(|_, axis| (turn_error(&moved[axis]) - turn_error(motion)) / NUDGE)]
            });
            for points in matches {
                let pair = rays(&camera, points);
                // A lens that loses a point pays as for an outlier.
                let error = pair.map_or(10.0, |pair| pair.error(motion));
                let jacobian = |changed: Option<f64>| {
                    changed.filter(|_| pair.is_some()).map_or(0.0, |changed| (changed - error) / NUDGE)
                };
                terms.add([Some(0), Some(1 + number)], Loss::Cauchy(1.5), Vector1::new(error), || {
                    [
                        SMatrix::from_fn(|_, axis| {
                            jacobian(rays(&cameras[axis], points).map(|pair| pair.error(motion)))
                        }),
                        SMatrix::from_fn(|_, axis| jacobian(pair.map(|pair| pair.error(&moved[axis])))),
                    ]
                });
            }
        }
        terms.add([Some(0)], Loss::Squared, change.component_div(&PRIOR_SIGMAS), || {
            [SMatrix::from_diagonal(&PRIOR_SIGMAS.map(f64::recip))]
        });
    }

    fn stepped(&self, (change, motions): &Self::State, step: &[f64]) -> Self::State {
        let motions = motions.iter().zip(step[5..].chunks(5)).map(|(motion, step)| motion.nudged(step));
        (change + Vector5::from_column_slice(&step[..5]), motions.collect())
    }
}
