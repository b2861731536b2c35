//! Robust bundle adjustment of the latest poses, with their points, lines and vanishing points (6.4.4).
//!
//! Each landmark is eliminated through the Schur complement, which leaves a small dense system of poses and axes.
//! `graph`'s solver keeps every unknown in one sparse system, and would take several times as long here.

use nalgebra::{DMatrix, DVector, Isometry3, Matrix2x6, Matrix3, Matrix6x3, SMatrix, SVector, Vector3};

use super::landmark::{Landmark, Viewpoint};
use super::scene::{Axis, Scene};
use crate::geometry::pose::GraphPose;
use crate::optim::Loss;

const LOSS: Loss = Loss::Cauchy(2.0);
/// Squared deviations beyond which a view is dropped, and what one that is behind its landmark costs.
const OUTLIER: f64 = 16.0;
const BEHIND: f64 = 400.0;

#[derive(Clone)]
struct State {
    poses: Vec<Isometry3<f64>>,
    axes: Vec<Axis>,
    /// Without their views.
    landmarks: Vec<Landmark>,
}

/// Each pose that is free and each axis has a block of six, of which an axis uses two.
struct Equations {
    hessian: DMatrix<f64>,
    gradient: DVector<f64>,
    landmarks: Vec<Eliminated>,
}

#[derive(Default)]
struct Eliminated {
    hessian: Matrix3<f64>,
    gradient: Vector3<f64>,
    ties: Vec<(usize, Matrix6x3<f64>)>,
}

struct Adjustment<'a> {
    scene: &'a Scene,
    names: Vec<usize>,
    /// The place in the scene of the first pose that may move.
    free: usize,
    /// The inverse range of a typical landmark.
    typical: f64,
}

impl Equations {
    fn add<const R: usize>(
        &mut self,
        blocks: [(Option<usize>, SMatrix<f64, R, 6>); 2],
        error: &SVector<f64, R>,
        weight: f64,
    ) {
        let free = || blocks.iter().filter_map(|(block, jacobians)| Some((6 * (*block)?, jacobians)));
        for (row, jacobians) in free() {
            self.gradient.fixed_rows_mut::<6>(row).gemv_tr(weight, jacobians, error, 1.0);
            for (column, other) in free() {
                let mut block = self.hessian.fixed_view_mut::<6, 6>(row, column);
                block += jacobians.tr_mul(other) * weight;
            }
        }
    }
}

fn padded(jacobians: &nalgebra::Matrix2<f64>) -> Matrix2x6<f64> {
    jacobians.fixed_resize(0.0)
}

impl Adjustment<'_> {
    fn pose_block(&self, place: usize) -> Option<usize> {
        place.checked_sub(self.free)
    }

    fn axis_block(&self, axis: usize) -> usize {
        self.scene.keys.len() - self.free + axis
    }

    /// The cost, and the equations if they are given.
    fn evaluate(&self, state: &State, mut equations: Option<&mut Equations>) -> f64 {
        let mut cost = 0.0;
        for (landmark, name) in state.landmarks.iter().zip(&self.names) {
            let (mut own, mut axis_tie) = (Eliminated::default(), Matrix6x3::zeros());
            for (place, view) in
                self.scene.landmarks[name].views.iter().map(|(key, view)| (key - self.scene.first, view))
            {
                let found = landmark.residual(
                    view,
                    &Viewpoint { pose: state.poses[place], lever: self.scene.lever },
                    &state.axes,
                );
                cost += LOSS.cost(found.map_or(BEHIND, |found| found.error.norm_squared()));
                let Some((equations, found)) = equations.as_mut().zip(found) else { continue };
                let (weight, by_axis) = (LOSS.weight(found.error.norm_squared()), padded(&found.by_axis));
                equations.add(
                    [
                        (self.pose_block(place), found.by_pose),
                        (landmark.axis.map(|axis| self.axis_block(axis)), by_axis),
                    ],
                    &found.error,
                    weight,
                );
                let weighted = found.by_landmark * weight;
                (own.hessian, own.gradient) =
                    (own.hessian + weighted.tr_mul(&found.by_landmark), own.gradient + weighted.tr_mul(&found.error));
                own.ties.extend(self.pose_block(place).map(|block| (block, found.by_pose.tr_mul(&weighted))));
                axis_tie += by_axis.tr_mul(&weighted);
            }
            own.ties.extend(landmark.axis.map(|axis| (self.axis_block(axis), axis_tie)));
            // This only steadies what has no parallax. A pull towards a typical range would bias the scale.
            own.hessian += Matrix3::from_diagonal(&Vector3::new(1.0, 1.0, self.typical.powi(-2)));
            equations
                .iter_mut()
                .next()
                .into_iter()
                .for_each(|equations| equations.landmarks.push(std::mem::take(&mut own)));
        }
        cost + self.other_terms(state, equations)
    }

    /// Odometry, the vanishing points of each key frame, and what is remembered of the axes.
    fn other_terms(&self, state: &State, mut equations: Option<&mut Equations>) -> f64 {
        let mut cost = 0.0;
        let mut term = |blocks: [(Option<usize>, SMatrix<f64, 6, 6>); 2], error: SVector<f64, 6>, loss: Loss| {
            cost += loss.cost(error.norm_squared());
            equations.iter_mut().for_each(|equations| equations.add(blocks, &error, loss.weight(error.norm_squared())));
        };
        for (place, key) in self.scene.keys.iter().enumerate().skip(self.free) {
            if let Some(edge) = key.driven.map(|driven| driven.factor(place - 1, place, Loss::Squared)) {
                let (a, b) = (&state.poses[place - 1], &state.poses[place]);
                let [by_a, by_b] =
                    Isometry3::error_jacobians(a, b, &edge.a_from_b).map(|jacobians| edge.whitening * jacobians);
                term(
                    [(self.pose_block(place - 1), by_a), (self.pose_block(place), by_b)],
                    edge.residual(a, b),
                    Loss::Huber(3.0),
                );
            }
            for (axis, seen) in &key.snapshot.axes {
                let (back, root) = (state.poses[place].rotation.inverse().to_rotation_matrix(), seen.whitening());
                let (expected, mut by_pose) = (back * state.axes[*axis].direction, SMatrix::<f64, 6, 6>::zeros());
                by_pose.fixed_view_mut::<2, 3>(0, 3).copy_from(&(root * expected.cross_matrix()));
                let by_axis = (root * back.matrix() * state.axes[*axis].turns()).fixed_resize(0.0);
                term(
                    [(self.pose_block(place), by_pose), (Some(self.axis_block(*axis)), by_axis)],
                    (root * expected).fixed_resize(0.0),
                    LOSS,
                );
            }
        }
        for (number, axis) in state.axes.iter().enumerate() {
            let root = (axis.memory + Matrix3::identity())
                .cholesky()
                .map_or_else(Matrix3::zeros, |factor| factor.l().transpose());
            term(
                [(Some(self.axis_block(number)), (root * axis.turns()).fixed_resize(0.0)), (None, SMatrix::zeros())],
                (root * axis.direction).fixed_resize(0.0),
                Loss::Squared,
            );
        }
        cost
    }

    fn equations(&self, state: &State) -> (f64, Equations) {
        let size = 6 * self.axis_block(state.axes.len());
        let mut equations =
            Equations { hessian: DMatrix::zeros(size, size), gradient: DVector::zeros(size), landmarks: Vec::new() };
        (self.evaluate(state, Some(&mut equations)), equations)
    }

    fn stepped(&self, state: &State, equations: &Equations, damping: f64) -> Option<State> {
        let (mut reduced, mut reduced_gradient, mut inverses) =
            (equations.hessian.clone(), -&equations.gradient, Vec::new());
        reduced.set_diagonal(&reduced.diagonal().map(|entry| entry * (1.0 + damping) + 1.0));
        for Eliminated { hessian, gradient, ties } in &equations.landmarks {
            let inverse = (hessian + Matrix3::from_diagonal(&hessian.diagonal()) * damping).try_inverse()?;
            for (nth, (row, tie)) in ties.iter().enumerate() {
                let passed = tie * inverse;
                reduced_gradient.fixed_rows_mut::<6>(6 * row).gemv(1.0, &passed, gradient, 1.0);
                // The blocks come in order, and the factorisation reads only the lower triangle.
                for (column, other) in &ties[..=nth] {
                    let mut block = reduced.fixed_view_mut::<6, 6>(6 * row, 6 * column);
                    block -= passed * other.transpose();
                }
            }
            inverses.push(inverse);
        }
        let (step, mut next) = (reduced.cholesky()?.solve(&reduced_gradient), state.clone());
        for ((landmark, own), inverse) in next.landmarks.iter_mut().zip(&equations.landmarks).zip(inverses) {
            let passed: Vector3<f64> =
                own.ties.iter().map(|(block, tie)| tie.tr_mul(&step.fixed_rows::<6>(6 * block))).sum();
            landmark.stepped(&(-inverse * (own.gradient + passed)), &state.axes);
            (landmark.inverse_range, landmark.covariance) = (landmark.inverse_range.max(0.0), inverse);
        }
        next.poses[self.free..]
            .iter_mut()
            .zip(step.as_slice().chunks(6))
            .for_each(|(pose, step)| *pose = pose.stepped(step));
        next.axes
            .iter_mut()
            .enumerate()
            .for_each(|(number, axis)| axis.stepped(&step.fixed_rows::<2>(6 * self.axis_block(number)).into()));
        Some(next)
    }
}

/// Adjusts the last `window` key frames, holding the others and at least the first, and drops the views that do not fit.
pub fn adjust(scene: &mut Scene, window: usize, typical: f64, rounds: usize) {
    let free = scene.keys.len().saturating_sub(window).max(1);
    let is_active = |landmark: &Landmark| {
        landmark.views.len() > 1 && landmark.views.last().is_some_and(|view| view.0 >= scene.first + free)
    };
    let (names, landmarks): (Vec<_>, Vec<_>) = scene
        .landmarks
        .iter()
        .filter(|named| is_active(named.1))
        .map(|(name, own)| (*name, Landmark { views: Vec::new(), ..*own }))
        .unzip();
    let mut state =
        State { poses: scene.keys.iter().map(|key| key.pose).collect(), axes: scene.axes.clone(), landmarks };
    let (adjustment, mut damping) = (Adjustment { scene, names, free, typical }, 1e-5);
    for _ in 0..rounds {
        let (before, equations) = adjustment.equations(&state);
        let better = (0..4).find_map(|_| {
            let next =
                adjustment.stepped(&state, &equations, damping).map(|next| (adjustment.evaluate(&next, None), next));
            let next = next.filter(|next| next.0 <= before);
            damping = if next.is_some() { (damping / 10.0).max(1e-6) } else { damping * 30.0 };
            next
        });
        let Some((after, next)) = better else { break };
        state = next;
        if before - after < 1e-3 * before {
            break;
        }
    }
    let names = adjustment.names;
    scene.keys.iter_mut().zip(&state.poses).for_each(|(key, pose)| key.pose = *pose);
    scene.axes = state.axes;
    for (name, mut landmark) in names.into_iter().zip(state.landmarks) {
        let fits = |(key, view): &&(usize, _)| {
            landmark
                .residual(view, &scene.viewpoint(*key), &scene.axes)
                .is_some_and(|found| found.error.norm_squared() < OUTLIER)
        };
        landmark.views = scene.landmarks[&name].views.iter().filter(fits).copied().collect();
        match landmark.views.len() {
            0 | 1 => scene.landmarks.remove(&name),
            _ => scene.landmarks.insert(name, landmark),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::video::landmark::View;
    use crate::frontend::video::scene::Key;
    use crate::geometry::Ray;
    use crate::geometry::random::Random;
    use crate::geometry::uncertain::Uncertain3;

    #[test]
    fn poses_points_lines_and_their_axis_are_recovered_despite_false_views() {
        let (mut random, up, step) = (
            Random::new(23, &[]),
            Vector3::new(0.05, 0.0, 1.0).normalize(),
            Isometry3::new(Vector3::new(0.4, 0.0, 0.02), Vector3::new(0.01, 0.0, 0.1)),
        );
        let truth: Vec<_> =
            std::iter::successors(Some(Isometry3::identity()), |pose| Some(pose * step)).take(6).collect();
        let mut scene = Scene {
            axes: vec![Axis::new((up + Vector3::y() * 0.01).normalize())],
            lever: Vector3::z(),
            ..Scene::default()
        };
        for (nth, pose) in truth.iter().enumerate() {
            let spoilt = pose.stepped(&[(); 6].map(|()| random.normal(0.004 * nth as f64)));
            scene.keys.push_back(Key {
                pose: spoilt,
                driven: Some(Uncertain3::exactly(step).widened(0.02, 0.05)),
                snapshot: Default::default(),
                owners: Vec::new(),
            });
        }
        let places: Vec<_> = (0..60)
            .map(|nth| crate::geometry::direction_at(nth.into(), random.uniform(-0.4, 0.4)) * random.uniform(4.0, 7.0))
            .collect();
        for (nth, place) in places.iter().enumerate() {
            let mut view = |key: usize| {
                let from = Viewpoint { pose: truth[key], lever: scene.lever };
                let stray = if key == 3 && nth % 5 == 0 { 0.2 } else { 0.0 };
                let mut ray = |along: f64| {
                    (from.pose.rotation.inverse() * (place + up * along - from.camera_centre()).normalize()
                        + Vector3::from_fn(|_, _| random.normal(2e-4 + stray)))
                    .normalize()
                };
                (
                    key,
                    if nth % 2 == 0 {
                        View::Line([ray(-1.0), ray(1.0)], 5e-4)
                    } else {
                        View::Point(Ray { direction: ray(0.0), sigma: 5e-4 })
                    },
                )
            };
            let views: Vec<_> = (0..6).map(&mut view).collect();
            let first =
                Landmark::new(views[0].1, 0, &scene.viewpoint(0), (nth % 2 == 0).then(|| (0, &scene.axes[0])), 0.2);
            scene.add(Landmark { views, ..first });
        }
        adjust(&mut scene, 10, 0.2, 40);
        assert!(scene.keys.iter().zip(&truth).all(|(key, truth)| key.pose.inv_mul(truth).coordinates().amax() < 0.01));
        assert!(scene.axes[0].direction.angle(&up) < 1e-3 && scene.landmarks.len() == 60);
        let wrong = scene
            .landmarks
            .values()
            .zip(&places)
            .filter(|(found, place)| found.is_placed() && (found.position() - *place).cross(&up).norm() > 0.2);
        assert!(
            wrong.count() <= 2 && scene.landmarks.values().filter(|landmark| landmark.views.len() == 5).count() >= 11
        );
    }
}
