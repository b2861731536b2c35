//! Bundle adjustment of one lens and the poses of what it saw.
//!
//! Each view's pose meets only the lens, so the sparse solver eliminates the views first and the cost is linear in them.

use nalgebra::{Isometry3, Matrix2x6, Matrix6, Point3, Vector2, Vector6};

use super::LensModel;
use crate::camera::Camera;
use crate::geometry::pose::GraphPose;
use crate::optim::Loss;
use crate::optim::least_squares::{Effort, Problem, Terms, minimise};
use crate::optim::marginals;

/// The error, in pixels, of a point that the lens cannot see.
const UNSEEN: f64 = 1000.0;
/// A lens has at most two blocks of numbers.
const SLOTS: usize = 12;

/// Points, and the pixels at which one picture shows them.
pub type Sightings = Vec<(Point3<f64>, Vector2<f64>)>;

/// A lens's numbers, and `camera_from_points` for each view.
#[derive(Debug, Clone)]
pub struct Fit {
    pub numbers: Vec<f64>,
    pub poses: Vec<Isometry3<f64>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Free {
    Everything,
    Poses,
    Lens,
}

#[derive(Clone, Copy)]
pub struct Bundle<'a> {
    pub model: LensModel,
    /// Gives the size and handedness.
    pub like: &'a Camera,
    pub views: &'a [&'a Sightings],
    pub free: Free,
    /// Pixels beyond which a point pulls no harder.
    pub knee: f64,
}

/// Where a camera puts each point, less where it was seen.
pub fn residuals(camera: &Camera, view: &Sightings, pose: &Isometry3<f64>) -> Vec<Vector2<f64>> {
    view.iter()
        .map(|(point, pixel)| {
            camera.project(&(pose * point).coords).map_or(Vector2::repeat(UNSEEN), |projected| projected - pixel)
        })
        .collect()
}

impl Bundle<'_> {
    /// The better fit, and its cost.
    pub fn solve(&self, start: Fit) -> (Fit, f64) {
        let solution = minimise(self, start, Effort::new(60, 1e-5));
        (solution.state, solution.cost)
    }

    /// The standard deviation of each of the lens's numbers, for errors of one pixel; none if they are undetermined.
    pub fn sigmas(&self, fit: &Fit) -> Option<Vec<f64>> {
        let covariances = marginals::covariances(self, fit)?;
        Some((0..fit.numbers.len()).map(|slot| covariances[slot / 6][(slot % 6, slot % 6)].sqrt()).collect())
    }
}

impl Problem<6> for Bundle<'_> {
    type State = Fit;

    fn block_count(&self) -> usize {
        2 + self.views.len()
    }

    fn list_terms(&self, fit: &Fit, terms: &mut impl Terms<6>) {
        let camera = self.model.camera(&fit.numbers, self.like);
        let nudged = |slot: usize| {
            let (mut numbers, size) = (fit.numbers.clone(), 1e-7 * fit.numbers.get(slot)?.abs().max(1.0));
            numbers[slot] += size;
            Some((self.model.camera(&numbers, self.like)?, size))
        };
        let nearby = std::cell::LazyCell::new(|| std::array::from_fn::<_, SLOTS, _>(nudged));
        let lens = [0, 1].map(|block| (self.free != Free::Poses).then_some(block));
        for (number, (view, pose)) in self.views.iter().zip(&fit.poses).enumerate() {
            let moved = std::cell::LazyCell::new(|| {
                std::array::from_fn::<_, 6, _>(|axis| pose.stepped(Vector6::ith(axis, 1e-7).as_slice()))
            });
            for (point, pixel) in view.iter() {
                let project = |camera: &Camera, pose: &Isometry3<f64>| camera.project(&(pose * point).coords);
                let projected = camera.as_ref().and_then(|camera| project(camera, pose));
                let jacobian = |changed: Option<(Vector2<f64>, f64)>| {
                    changed
                        .zip(projected)
                        .map_or(Vector2::zeros(), |((changed, size), projected)| (changed - projected) / size)
                };
                let by_lens = |slot: usize| {
                    jacobian(
                        nearby[slot]
                            .as_ref()
                            .filter(|_| self.free != Free::Poses)
                            .and_then(|(camera, size)| Some((project(camera, pose)?, *size))),
                    )
                };
                let by_pose = |axis: usize| {
                    jacobian(
                        camera
                            .as_ref()
                            .filter(|_| self.free != Free::Lens)
                            .and_then(|camera| Some((project(camera, &moved[axis])?, 1e-7))),
                    )
                };
                let block =
                    |column: &dyn Fn(usize) -> Vector2<f64>| Matrix2x6::from_columns(&[0, 1, 2, 3, 4, 5].map(column));
                let blocks = [lens[0], lens[1], (self.free != Free::Lens).then_some(2 + number)];
                let residual = projected.map_or(Vector2::repeat(UNSEEN), |projected| projected - pixel);
                terms.add(blocks, Loss::Huber(self.knee), residual, || {
                    [block(&by_lens), block(&|slot| by_lens(6 + slot)), block(&by_pose)]
                });
            }
        }
        // Slots that this model does not use must not look undetermined.
        terms.add([lens[1]], Loss::Squared, Vector6::zeros(), || {
            [Matrix6::from_fn(|row, column| f64::from(row == column && 6 + row >= fit.numbers.len()))]
        });
    }

    fn stepped(&self, fit: &Fit, step: &[f64]) -> Fit {
        let poses = fit.poses.iter().zip(step[SLOTS..].chunks(6)).map(|(pose, step)| pose.stepped(step));
        Fit {
            numbers: fit.numbers.iter().zip(step).map(|(number, step)| number + step).collect(),
            poses: poses.collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::optim::least_squares::gradient_error;

    #[test]
    fn every_models_gradient_matches_central_differences() {
        let like = Camera::pinhole(640, 480, [300.0; 2], [320.0, 240.0]).unwrap().with_mirroring(true);
        let view: Sightings = (0..20)
            .map(f64::from)
            .map(|at| (Point3::new(at % 5.0, (at / 5.0).floor(), 0.0), Vector2::new(20.0 * at, 200.0)))
            .collect();
        for model in LensModel::ALL {
            let numbers = model.guesses(300.0, [320.0, 240.0])[0].iter().map(|number| number + 0.01).collect();
            let fit = Fit { numbers, poses: vec![Isometry3::new([-2.0, -1.0, 4.0].into(), [0.2, -0.3, 0.5].into())] };
            assert!(
                gradient_error(
                    &Bundle { model, like: &like, views: &[&view], free: Free::Everything, knee: 1e6 },
                    &fit
                ) < 1e-5,
                "{model:?}"
            );
        }
    }
}
