//! The pose of an upright view b, from its rays to points whose distances from view a are roughly known.
//!
//! A point is a ray of a and an inverse range, so far points count for rotation and near ones for position too.

use nalgebra::{Isometry3, Matrix2x6, Matrix3, Matrix3x4, Matrix6, Rotation3, Vector2, Vector3, Vector6};

use super::random::Random;
use super::ransac::{Estimator, ransac};
use super::{Ray, tangents};

/// Three points fit any pose, and a few more fit by chance.
pub const MIN_INLIERS: usize = 7;
/// The squared error, in standard deviations, within which 99.7% of true matches lie.
const GATE: f64 = 11.6;
/// The likely tilt between two upright views, in radians.
const TILT_SIGMA: f64 = 0.03;

/// One point, seen from both views.
#[derive(Debug, Clone, Copy)]
pub struct Sighted {
    pub from_a: Ray,
    /// One over its distance from a, and the standard deviation of that.
    pub inverse_range: (f64, f64),
    pub from_b: Ray,
}

/// A pose fitted to points.
#[derive(Debug, Clone)]
pub struct Resection {
    pub a_from_b: Isometry3<f64>,
    /// Of x, y and yaw, in a's axes.
    pub covariance: Matrix3<f64>,
    pub inliers: Vec<usize>,
}

#[derive(Debug, Clone, Copy)]
struct Pose {
    rotation: Rotation3<f64>,
    position: Vector3<f64>,
}

impl Sighted {
    /// Where b should see it, in a's axes, scaled by the inverse range.
    fn predicted(&self, pose: &Pose) -> Vector3<f64> {
        self.from_a.direction - pose.position * self.inverse_range.0
    }

    /// The error along the epipolar circle and across it, in standard deviations, and its Jacobians by position and turn.
    fn error(&self, pose: &Pose) -> Option<(Vector2<f64>, Matrix2x6<f64>)> {
        let (predicted, seen) = (self.predicted(pose), pose.rotation * self.from_b.direction);
        let (length, direction) =
            (predicted.norm(), predicted.try_normalize(1e-6).filter(|direction| direction.dot(&seen) > 0.5)?);
        let sliding = pose.position - direction * direction.dot(&pose.position);
        let along = sliding.try_normalize(1e-9).unwrap_or_else(|| tangents(&direction)[0]);
        let across_sigma = self.from_b.sigma.hypot(self.from_a.sigma / length);
        let axes = [
            along / across_sigma.hypot(self.inverse_range.1 * sliding.norm() / length),
            direction.cross(&along) / across_sigma,
        ];
        let jacobians = axes.map(|axis| [axis * (self.inverse_range.0 / length), seen.cross(&axis)]);
        Some((
            axes.map(|axis| axis.dot(&seen)).into(),
            Matrix2x6::from_fn(|row, column| jacobians[row][column / 3][column % 3]),
        ))
    }
}

/// The pose that most points agree on, given how far b is above a and the standard deviation of that.
pub fn estimate(points: &[Sighted], (rise, rise_sigma): (f64, f64), random: &mut Random) -> Option<Resection> {
    if points.len() < MIN_INLIERS {
        return None;
    }
    let level = Level { points, rise, rise_sigma };
    let mut pose = ransac(&level, 100, random)?;
    let roughly: Vec<bool> = (0..points.len()).map(|point| level.misfit(&pose, point) < 1.0).collect();
    let prior = Vector6::new(1e-6, 1e-6, rise_sigma.powi(-2), TILT_SIGMA.powi(-2), TILT_SIGMA.powi(-2), 1e-6);
    let mut covariance = Matrix6::zeros();
    for reach in [30.0, 8.0, 3.0, 1.5, 1.0, 1.0, 1.0_f64] {
        let up = pose.rotation * Vector3::z();
        let mut gradient = prior.component_mul(&Vector6::new(0.0, 0.0, pose.position.z - rise, -up.y, up.x, 0.0));
        let mut information = Matrix6::from_diagonal(&prior);
        let heard = points
            .iter()
            .zip(&roughly)
            .filter(|(_, roughly)| **roughly || reach < 2.0)
            .filter_map(|(point, _)| point.error(&pose));
        for (error, jacobians) in heard.filter(|(error, _)| error.norm_squared() < GATE * reach * reach) {
            let weight = 1.0 / (1.0 + error.norm_squared() / (4.0 * reach * reach));
            information += jacobians.tr_mul(&jacobians) * weight;
            gradient += jacobians.tr_mul(&error) * weight;
        }
        covariance = information.cholesky()?.inverse();
        let step = -covariance * gradient;
        pose = Pose {
            rotation: Rotation3::new(step.fixed_rows::<3>(3).into_owned()) * pose.rotation,
            position: pose.position + step.xyz(),
        };
    }
    let errors =
        points.iter().enumerate().filter_map(|(index, point)| Some((index, point.error(&pose)?.0.norm_squared())));
    let (inliers, squares): (Vec<usize>, Vec<f64>) = errors.filter(|(_, squared)| *squared < GATE).unzip();
    // The rays' own claim counts as ten readings, so that a few matches cannot boast.
    let variance_factor = (squares.iter().sum::<f64>() + 10.0) / (2.0 * inliers.len() as f64 + 4.0);
    let planar = [0, 1, 5];
    let covariance = Matrix3::from_fn(|row, column| covariance[(planar[row], planar[column])] * variance_factor);
    let a_from_b = Isometry3::from_parts(pose.position.into(), pose.rotation.into());
    (inliers.len() >= MIN_INLIERS && pose.rotation[(2, 2)] > 0.95).then_some(Resection {
        a_from_b,
        covariance,
        inliers,
    })
}

/// Level poses from three azimuths, which tilt and height hardly change.
struct Level<'a> {
    points: &'a [Sighted],
    rise: f64,
    rise_sigma: f64,
}

impl Estimator for Level<'_> {
    type Model = Pose;
    const SAMPLE_SIZE: usize = 3;

    fn count(&self) -> usize {
        self.points.len()
    }

    /// That a point lies along b's ray is linear in the heading's cosine and sine, and a's position as seen from b.
    fn fit(&self, sample: &[usize]) -> Vec<Pose> {
        let rows = Matrix3x4::from_fn(|row, column| {
            let Sighted {
                from_a: Ray { direction: a, .. },
                inverse_range: (nearness, _),
                from_b: Ray { direction: b, .. },
            } = self.points[sample[row]];
            [b.x * a.y - b.y * a.x, -b.x * a.x - b.y * a.y, -b.y * nearness, b.x * nearness][column]
        });
        let [cos, sin, x, y] = [0, 1, 2, 3]
            .map(|column| rows.remove_column(column).determinant() * if column % 2 == 0 { 1.0 } else { -1.0 });
        let pose = |scale: f64| {
            let rotation = Rotation3::new(Vector3::z() * (sin * scale).atan2(cos * scale));
            Pose { rotation, position: rotation * Vector3::new(-x * scale, -y * scale, self.rise) }
        };
        let in_front = |pose: &Pose| sample.iter().all(|&point| self.misfit(pose, point) < 1.0);
        [1.0, -1.0].into_iter().map(|sign| pose(sign / cos.hypot(sin))).filter(in_front).collect()
    }

    fn misfit(&self, pose: &Pose, datum: usize) -> f64 {
        let point = &self.points[datum];
        let (predicted, seen, (nearness, nearness_sigma)) =
            (point.predicted(pose), pose.rotation * point.from_b.direction, point.inverse_range);
        let apart = predicted.normalize() - seen;
        let azimuth_slack =
            0.012 + 3.0 * point.from_b.sigma + 2.0 * nearness_sigma * pose.position.xy().perp(&seen.xy()).abs();
        let elevation_slack = azimuth_slack + 2.0 * (TILT_SIGMA + self.rise_sigma * nearness);
        let misfit =
            (apart.xy().perp(&seen.xy()) / azimuth_slack).powi(2) + apart.norm_squared() / elevation_slack.powi(2);
        if misfit.is_nan() { f64::INFINITY } else { misfit }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Pose2;
    use crate::geometry::covariance::mahalanobis_squared;

    #[test]
    fn errors_match_the_covariance_despite_tilt_and_false_matches() {
        let (mut random, mut mean_squared) = (Random::new(1, &[]), 0.0);
        for _ in 0..200 {
            let turn = nalgebra::UnitQuaternion::from_euler_angles(
                random.normal(0.015),
                random.normal(0.015),
                random.uniform(-3.1, 3.1),
            );
            let truth =
                Isometry3::from_parts([random.normal(0.7), random.normal(0.7), 0.3 + random.normal(0.03)].into(), turn);
            let mut point = |index: usize| {
                let in_a = crate::geometry::direction_at(random.uniform(-3.2, 3.2), random.normal(0.3))
                    * random.uniform(2.0, 9.0);
                let in_b = if index.is_multiple_of(4) {
                    Vector3::from_fn(|_, _| random.normal(1.0))
                } else {
                    truth.inverse_transform_point(&in_a.into()).coords
                };
                let [from_a, from_b] = [in_a, in_b].map(|point| Ray {
                    direction: point.normalize().map(|part| part + random.normal(0.002)).normalize(),
                    sigma: 0.002,
                });
                Sighted { from_a, inverse_range: (1.0 / in_a.norm() + random.normal(0.005), 0.005), from_b }
            };
            let points: Vec<Sighted> = (0..60).map(&mut point).collect();
            let found = estimate(&points, (0.3, 0.05), &mut random).unwrap();
            assert!(found.inliers.len() >= 40);
            mean_squared += mahalanobis_squared(
                &Pose2::from_isometry(&found.a_from_b).minus(&Pose2::from_isometry(&truth)),
                &found.covariance,
            ) / 200.0;
            assert!(
                estimate(&points.iter().step_by(4).copied().collect::<Vec<_>>(), (0.3, 0.05), &mut random).is_none()
            );
        }
        assert!((2.0..4.0).contains(&mean_squared), "{mean_squared}");
    }
}
