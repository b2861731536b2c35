//! Fits the odometry's model to steps whose true motions are known (Eliazar 6.3, 6.4).
//!
//! His six means are the model's six biases under other names. His equations for a step's parts are singular at 90
//! degrees, and his least squares can give negative variances; both are replaced.

use nalgebra::{Matrix2, Vector2, Vector3};

use crate::geometry::Pose2;
use crate::sensor::odometry::{Bias, LEAST_NOISE, OdometryModel, Step};

const ROUNDS: usize = 60;
/// The degrees of freedom of the errors' t distribution. A slip must not drag the means.
const TAILS: f64 = 20.0;
/// The spread of a mean's coefficient before any evidence.
const VAGUE: f64 = 0.3;

#[derive(Debug, Clone, Copy)]
pub struct Sample {
    pub step: Step,
    pub motion: Pose2,
    pub weight: f64,
}

/// A motion along its mean heading, across that, and its turn: his D, C and T.
fn parts(motion: &Pose2) -> Vector3<f64> {
    let along = Pose2::new(0.0, 0.0, motion.yaw / 2.0).between(motion);
    Vector3::new(along.x, along.y, motion.yaw)
}

pub fn fit_model(samples: &[Sample]) -> OdometryModel {
    let usual = OdometryModel::default();
    // For each part: its excess over the reported one, for each metre and radian; and its variances for their squares.
    let [along, across, turn] = [0, 1, 2].map(|part| {
        let rows = samples.iter().map(|Sample { step, motion, weight }| {
            let (reported, mut excess) = (parts(&step.motion), parts(motion) - parts(&step.motion));
            excess.z = crate::geometry::wrap_angle(excess.z);
            (
                reported.xz(),
                Vector2::new(step.travel.distance.powi(2), step.travel.turning.powi(2)),
                excess[part],
                *weight,
            )
        });
        let (mut means, mut variances) = (
            Vector2::zeros(),
            Vector2::new(usual.noise_from_distance[part], usual.noise_from_turning[part]).map(|sigma| sigma * sigma),
        );
        for _ in 0..ROUNDS {
            let (mut curvature, mut pull) = (Matrix2::identity() / VAGUE.powi(2), Vector2::zeros());
            let (mut seen, mut expected) = (Vector2::repeat(1e-9), Vector2::repeat(1e-9));
            for (reported, squares, excess, weight) in rows.clone() {
                let (variance, miss) =
                    (variances.dot(&squares) + LEAST_NOISE[part].powi(2), excess - means.dot(&reported));
                let trust = weight * (TAILS + 1.0) / (TAILS + miss * miss / variance) / variance;
                (curvature, pull) =
                    (curvature + reported * reported.transpose() * trust, pull + reported * (excess * trust));
                (seen, expected) =
                    (seen + squares * (trust * miss * miss / variance), expected + squares * (weight / variance));
            }
            means = curvature.try_inverse().unwrap_or_default() * pull;
            // At the likeliest variances the two sums are equal, and a ratio of them is never negative.
            variances = variances.component_mul(&seen.component_div(&expected)).map(|variance| variance.max(1e-6));
        }
        (means, (variances * TAILS / (TAILS - 2.0)).map(f64::sqrt))
    });
    let ahead = Vector2::new(1.0 + along.0.x, across.0.x);
    let bias = Bias {
        log_scale: ahead.norm().ln(),
        turn_excess: turn.0.y,
        drift: turn.0.x,
        offset: Pose2::new(-across.0.y, along.0.y, ahead.y.atan2(ahead.x)),
    };
    let [noise_from_distance, noise_from_turning] =
        [0, 1].map(|cause| Vector3::new(along.1[cause], across.1[cause], turn.1[cause]));
    OdometryModel { bias, noise_from_distance, noise_from_turning }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random::Random;
    use crate::sensor::Travel;

    #[test]
    fn recovers_all_twelve_numbers_at_any_heading_and_in_reverse() {
        let truth = OdometryModel {
            bias: Bias { log_scale: 0.04, turn_excess: -0.06, drift: 0.02, offset: Pose2::new(0.1, -0.04, 0.03) },
            noise_from_distance: Vector3::new(0.03, 0.015, 0.02),
            noise_from_turning: Vector3::new(0.02, 0.03, 0.05),
        };
        let mut random = Random::new(0, &[]);
        let sample = |_| {
            let (length, turn) = (random.uniform(-0.2, 0.5), random.uniform(-0.4, 0.4));
            let motion = Pose2::new(length * (turn / 2.0).cos(), length * (turn / 2.0).sin(), turn);
            let step = Step { motion, travel: Travel::default().after(&Pose2::IDENTITY, &motion) };
            let motion = crate::graph::uncertain::Uncertain2::from(truth.predict(&step)).sample(&mut random);
            Sample { step, motion, weight: 1.0 }
        };
        let found = fit_model(&(0..6000).map(sample).collect::<Vec<_>>());
        assert!((Vector3::from(found.bias.rates()) - Vector3::from(truth.bias.rates())).amax() < 0.004, "{found:?}");
        assert!(found.bias.offset.minus(&truth.bias.offset).amax() < 0.008, "{found:?}");
        for (found, truth) in [
            (found.noise_from_distance, truth.noise_from_distance),
            (found.noise_from_turning, truth.noise_from_turning),
        ] {
            assert!(found.component_div(&truth).add_scalar(-1.0).amax() < 0.15, "{found} {truth}");
        }
    }
}
