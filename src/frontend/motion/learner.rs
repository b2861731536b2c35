//! Learns how odometry errs while the robot drives, from motions that something else has measured.
//!
//! Bosse's two wheels (3.3.1, 3.3.2) are the one model's biases under other names: their mean size is its scale, their
//! baseline its excess of turn, and their difference its drift. As he found (3.5.1), the drift may depend on the
//! heading, and wanders with the floor. The sensor's lag behind the odometry is learnt too.

use nalgebra::{SMatrix, SVector, Vector3};

use super::wheels::BLUR_SECONDS;
use super::{OdometryIncrement, OdometryModel};
use crate::geometry::Pose2;
use crate::geometry::covariance::from_sigmas;
use crate::geometry::uncertain::Uncertain2;
use crate::sensor::Frame;

/// The unknowns: the logarithm of the scale; the excess of turn; the drift, its swing with the sine and the cosine of
/// the heading, and its wandering part; where the odometry's point lies; and the lag, in steps.
const UNKNOWNS: usize = 9;
const WANDERING: usize = 5;
const FIRST_SIGMAS: [f64; UNKNOWNS] = [0.05, 0.05, 0.02, 0.01, 0.01, 0.003, 0.05, 0.03, 0.3];
/// Metres over which the wandering part of the drift is forgotten.
const WANDERING_MEMORY: f64 = 10.0;
/// How far the noise may come to be from that of uncalibrated wheels, and the moving steps over which it adapts.
const LEAST_NOISE_FACTOR: f64 = 0.5;
const MOST_NOISE_FACTOR: f64 = 8.0;
const NOISE_MEMORY: f64 = 150.0;
/// Time stamps jitter by this share of a step, which matters where the speed changes.
const JITTER: f64 = 0.3;

/// The standard deviations of a step whose errors come to light later, in metres and radians.
const DELAYED_METRES: f64 = 0.3;
const DELAYED_RADIANS: f64 = 0.03;

/// No wheels are wrong by this share of a distance or a turn.
const WILD_BIAS: f64 = 0.25;
/// How much better the biases are known from a calibration.
const CALIBRATED: f64 = 5.0;

type Unknowns = SVector<f64, UNKNOWNS>;

#[derive(Debug, Clone)]
pub struct OdometryLearner {
    mean: Unknowns,
    covariance: SMatrix<f64, UNKNOWNS, UNKNOWNS>,
    /// On the variances along, across and in heading.
    noise: Vector3<f64>,
    /// What is learnt is on top of this.
    calibration: Option<OdometryModel>,
}

impl Default for OdometryLearner {
    fn default() -> Self {
        Self {
            mean: Unknowns::zeros(),
            covariance: SMatrix::from_diagonal(&Unknowns::from(FIRST_SIGMAS).map(|sigma| sigma * sigma)),
            noise: Vector3::repeat(1.0),
            calibration: None,
        }
    }
}

impl OdometryLearner {
    fn model_of(&self, unknowns: &Unknowns, drift: f64) -> OdometryModel {
        let usual = self.calibration.unwrap_or_default();
        let factors = self.noise.map(f64::sqrt);
        OdometryModel {
            bias: usual.bias.nudged(&[unknowns[0], unknowns[1], drift, unknowns[6], unknowns[7], 0.0]),
            noise_from_distance: usual.noise_from_distance.component_mul(&factors),
            noise_from_turning: usual.noise_from_turning.component_mul(&factors),
        }
    }

    /// What has been learnt, with the drift's mean over all headings.
    pub fn model(&self) -> OdometryModel {
        self.model_of(&self.mean, self.mean[2])
    }

    /// A warning, if what it has learnt is beyond belief.
    pub fn doubt(&self) -> Option<String> {
        let is_wild = self.mean[0].abs().max(self.mean[1].abs()) > WILD_BIAS
            || self.noise.max() > 0.8 * MOST_NOISE_FACTOR.powi(2);
        is_wild.then(|| "The odometry and the sensor hardly agree, so the map may be wrong. Check that both are in metres and radians, and the sensor's mounting.".into())
    }

    /// Takes up the calibration that a frame comes with, if it has none yet.
    pub fn start_from(&mut self, frame: &Frame) {
        if self.calibration.is_none()
            && let Some(model) = frame.odometry_model.as_deref()
        {
            *self = Self { calibration: Some(*model), ..Self::default() };
            [0, 1, 2, 6, 7].into_iter().for_each(|bias| self.covariance[(bias, bias)] /= CALIBRATED.powi(2));
        }
    }

    /// The seconds by which the measuring sensor is behind the odometry, given those between its readings.
    pub fn lag(&self, period: f64) -> f64 {
        self.mean[8] * period.min(BLUR_SECONDS)
    }

    fn predicted(&self, unknowns: &Unknowns, increment: &OdometryIncrement) -> Uncertain2 {
        let OdometryIncrement { step, slowing, heading } = increment;
        let drift = unknowns[2] + unknowns[3] * heading.sin() + unknowns[4] * heading.cos() + unknowns[WANDERING];
        let motion = self.model_of(unknowns, drift).predict(step);
        let jitter = slowing * JITTER;
        let covariance = motion.coordinate_covariance() + from_sigmas(jitter.x, jitter.y, jitter.z);
        Uncertain2::from_coordinates(motion.mean.nudged((slowing * unknowns[8]).as_slice()), covariance)
    }

    fn jacobians(&self, increment: &OdometryIncrement, at: &Pose2) -> SMatrix<f64, 3, UNKNOWNS> {
        SMatrix::from_columns(&std::array::from_fn::<_, UNKNOWNS, _>(|n| {
            self.predicted(&(self.mean + Unknowns::ith(n, 1e-6)), increment).mean.minus(at) / 1e-6
        }))
    }

    /// The motion that an increment most likely was, allowing for what is not yet learnt.
    pub fn predict(&self, increment: &OdometryIncrement) -> Uncertain2 {
        let motion = self.predicted(&self.mean, increment);
        let jacobians = self.jacobians(increment, &motion.mean);
        let unlearnt = jacobians * self.covariance * jacobians.transpose();
        Uncertain2::from_coordinates(motion.mean, motion.coordinate_covariance() + unlearnt)
    }

    /// Takes in what an increment turned out to be. A measurement that is not prompt is right only on average over many
    /// steps, so it teaches slowly, and nothing of the noise.
    pub fn learn(&mut self, increment: &OdometryIncrement, measured: &Pose2, is_prompt: bool) {
        if !increment.step.is_motion() && increment.slowing.amax() < 0.02 {
            return;
        }
        let kept = (-increment.step.travel.distance / WANDERING_MEMORY).exp();
        let fading = SMatrix::from_diagonal(&Unknowns::from_fn(|n, _| if n == WANDERING { kept } else { 1.0 }));
        (self.mean, self.covariance) = (fading * self.mean, fading * self.covariance * fading);
        self.covariance[(WANDERING, WANDERING)] += FIRST_SIGMAS[WANDERING].powi(2) * (1.0 - kept * kept);
        let predicted = self.predicted(&self.mean, increment);
        let covariance = predicted.coordinate_covariance();
        let miss = measured.minus(&predicted.mean);
        let jacobians = self.jacobians(increment, &predicted.mean);
        let unlearnt = jacobians * self.covariance * jacobians.transpose();
        let chi_squared = miss.component_mul(&miss).component_div(&(covariance + unlearnt).diagonal());
        // A slip, or a false match, must not teach much.
        let noise = if is_prompt {
            covariance * (1.0 + chi_squared.sum() / 4.0)
        } else {
            from_sigmas(DELAYED_METRES, DELAYED_METRES, DELAYED_RADIANS)
        };
        let Some(inverse) = (noise + unlearnt).try_inverse() else {
            return;
        };
        let gain = self.covariance * jacobians.transpose() * inverse;
        self.mean += gain * miss;
        self.covariance -= gain * jacobians * self.covariance;
        self.covariance = (self.covariance + self.covariance.transpose()) / 2.0;
        let adapted = |factor: f64, chi_squared: f64| {
            (factor * (1.0 + (chi_squared.min(9.0) - 0.7) / NOISE_MEMORY))
                .clamp(LEAST_NOISE_FACTOR.powi(2), MOST_NOISE_FACTOR.powi(2))
        };
        self.noise = if is_prompt { self.noise.zip_map(&chi_squared, adapted) } else { self.noise };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::motion::Bias;
    use crate::frontend::motion::Step;
    use crate::geometry::random::Random;
    use crate::sensor::Travel;

    #[test]
    fn recovers_unequal_wheels_a_wrong_baseline_a_drift_by_heading_and_a_lag() {
        let mut learner = OdometryLearner::default();
        let mut random = Random::new(0, &[]);
        let mut heading = 0.0_f64;
        let mut before = Vector3::zeros();
        let mut true_before = Vector3::zeros();
        for _ in 0..3000 {
            // Wheels 0.5 m apart by the odometry, and truly 0.52 m; the left is 2% and the right 3% larger than it thinks.
            let left = random.uniform(0.05, 0.2);
            let right = random.uniform(0.05, 0.2);
            let arc =
                |length: f64, turn: f64| Vector3::new(length * (turn / 2.0).cos(), length * (turn / 2.0).sin(), turn);
            let reported = arc((left + right) / 2.0, (right - left) / 0.5);
            let driven = arc(
                (1.02 * left + 1.03 * right) / 2.0,
                (1.03 * right - 1.02 * left) / 0.52 + 0.015 * heading.sin() * reported.x,
            );
            let motion = Pose2::IDENTITY.nudged(reported.as_slice());
            let increment = OdometryIncrement {
                step: Step { motion, travel: Travel::default().after(&Pose2::IDENTITY, &motion) },
                slowing: before - reported,
                heading,
            };
            let seen = driven * 0.6 + true_before * 0.4 + Vector3::from_fn(|_, _| random.normal(0.002));
            learner.learn(&increment, &Pose2::IDENTITY.nudged(seen.as_slice()), true);
            (before, true_before, heading) = (reported, driven, heading + reported.z);
        }
        let Bias { log_scale, turn_excess, drift, .. } = learner.model().bias;
        let errors = [
            log_scale - 1.025_f64.ln(),
            turn_excess - (1.025 * 0.5 / 0.52 - 1.0),
            drift - 0.01 / 0.52,
            learner.mean[3] - 0.015,
            (learner.lag(1.0) - 0.4) / 5.0,
        ];
        assert!(errors.iter().all(|error| error.abs() < 0.004), "{errors:?}");
    }
}
