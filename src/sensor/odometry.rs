//! How odometry errs: steady biases, and noise that grows with distance and turning (Andreasson 6.1).

use nalgebra::Vector3;

use crate::geometry::Pose2;
use crate::geometry::covariance::{carried, from_sigmas, turned};
use crate::geometry::dual::{Dual, DualPose};
use crate::geometry::uncertain::Uncertain2;
use crate::sensor::Travel;

/// What odometry says of the motion between two moments.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Step {
    pub motion: Pose2,
    pub travel: Travel,
}

impl Step {
    /// Metres gained, negative in reverse, where unequal wheels turn the robot the other way.
    fn advance(&self) -> f64 {
        let along_mean_heading = Pose2::new(0.0, 0.0, self.motion.yaw / 2.0).between(&self.motion).x;
        // A robot that turns about and then drives on has not reversed.
        let is_reversing = along_mean_heading < 0.0 && self.travel.turning < 1.5;
        if is_reversing { -self.motion.length() } else { self.motion.length() }
    }

    fn bearing(&self) -> f64 {
        self.motion.y.atan2(self.motion.x)
    }

    /// Whether the wheels moved by more than their jitter.
    pub fn is_motion(&self) -> bool {
        self.motion.length() > 0.02 || self.motion.yaw.abs() > 0.02
    }
}

/// Metres.
const LEAST_AIMED_STEP: f64 = 0.1;

/// The steady errors of odometry.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Bias {
    /// The logarithm of true distance over reported distance.
    pub log_scale: f64,
    /// True turn over reported turn, less 1.
    pub turn_excess: f64,
    /// Radians truly turned in each metre that is reported as straight.
    pub drift: f64,
    /// Where the point that the odometry follows lies, and which way it faces, in the frame that is being tracked.
    pub offset: Pose2,
}

impl Bias {
    /// The first block of unknowns; the offset is the second.
    pub fn rates(&self) -> [f64; 3] {
        [self.log_scale, self.turn_excess, self.drift]
    }

    /// After a solver's step in both blocks.
    pub fn nudged(&self, step: &[f64]) -> Self {
        Self {
            log_scale: self.log_scale + step[0],
            turn_excess: self.turn_excess + step[1],
            drift: self.drift + step[2],
            offset: self.offset.nudged(&step[3..]),
        }
    }

    /// The motion from a to b less the step, along the step, across it and in heading.
    ///
    /// The unknowns are a, b, the rates and the offset. Errors are in the odometry's own units. In true ones,
    /// shrinking the map would shrink every error too, and a straight run would teach that all turns are noise.
    pub fn error<const N: usize>(&self, step: &Step, a: &Pose2, b: &Pose2) -> [Dual<N>; 3] {
        let ([log_scale, turn_excess, drift], offset) =
            (Dual::variables(self.rates(), 6), DualPose::variable(&self.offset, 3));
        let moved = DualPose::variable(a, 0).compose(&offset).between(&DualPose::variable(b, 1).compose(&offset));
        let extra_turn = self.extra_turn(step);
        // Whatever the wheels did not report of the turn also bent the path, by half as much.
        let unreported = (moved.yaw - step.motion.yaw - extra_turn).wrapped() + extra_turn;
        let (along_step, scale) = (moved.swung(-unreported * 0.5 - step.bearing()), log_scale.exp());
        let turn = (unreported + step.travel.winding - drift * step.advance()) / (turn_excess + 1.0);
        let length = step.motion.length();
        // For the same reason a sideways error is taken as an angle, wherever the step is long enough to have one.
        let [along, across] = if length > LEAST_AIMED_STEP {
            [along_step.log_length().exp() / scale, along_step.y.atan2(along_step.x) * length]
        } else {
            [along_step.x / scale, along_step.y / scale]
        };
        [along - length, across, turn - step.travel.winding]
    }

    fn extra_turn(&self, step: &Step) -> f64 {
        self.turn_excess * step.travel.winding + self.drift * step.advance()
    }
}

/// How a robot's odometry errs: its steady biases, and noise that grows with distance and turning.
///
/// An [`OdometryCalibrator`](crate::OdometryCalibrator) finds one, and [`Frame::with_odometry_model`](crate::Frame::with_odometry_model) gives it to any pipeline.
///
/// ```no_run
/// let model = vantage::OdometryModel::open("odometry.toml")?;
/// let recording = vantage::Recording::open("runs/monday")?.with_odometry_model(&model);
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
#[doc(alias("motion model"))]
pub struct OdometryModel {
    pub(crate) bias: Bias,
    /// Standard deviations for each metre driven: metres along the step, metres across it, and radians.
    pub(crate) noise_from_distance: Vector3<f64>,
    /// The same for each radian turned.
    pub(crate) noise_from_turning: Vector3<f64>,
}

impl Default for OdometryModel {
    /// Uncalibrated wheels.
    fn default() -> Self {
        Self {
            bias: Bias::default(),
            noise_from_distance: Vector3::new(0.04, 0.04, 0.02),
            noise_from_turning: Vector3::new(0.03, 0.03, 0.04),
        }
    }
}

/// Even a step of nothing is not known exactly.
pub const LEAST_NOISE: Vector3<f64> = Vector3::new(2e-3, 2e-3, 2e-4);

impl OdometryModel {
    /// Fails if no wheels could be so wrong.
    pub(crate) fn check(&self) -> crate::Result<()> {
        use crate::error::check_range;
        check_range("distance_scale", self.bias.log_scale.exp(), 0.5, 2.0)?;
        check_range("turn_scale", 1.0 + self.bias.turn_excess, 0.5, 2.0)?;
        check_range("drift_deg", self.bias.drift.to_degrees(), -20.0, 20.0)?;
        [self.bias.offset.x, self.bias.offset.y]
            .into_iter()
            .try_for_each(|metres| check_range("offset", metres, -3.0, 3.0))?;
        check_range("offset_yaw_deg", self.bias.offset.yaw.to_degrees(), -45.0, 45.0)?;
        self.noise_from_distance.iter().try_for_each(|&sigma| check_range("noise_from_distance", sigma, 0.0, 1.0))?;
        self.noise_from_turning.iter().try_for_each(|&sigma| check_range("noise_from_turning", sigma, 0.0, 1.0))
    }

    /// The standard deviations of [`Bias::error`].
    pub(crate) fn sigmas(&self, step: &Step) -> Vector3<f64> {
        let (driving, turning) =
            (self.noise_from_distance * step.travel.distance, self.noise_from_turning * step.travel.turning);
        driving.zip_zip_map(&turning, &LEAST_NOISE, |a, b, c| (a * a + b * b + c * c).sqrt())
    }

    /// The motion that a step most likely was.
    pub(crate) fn predict(&self, step: &Step) -> Uncertain2 {
        let (extra_turn, offset, sigmas) = (self.bias.extra_turn(step), self.bias.offset, self.sigmas(step));
        let (bearing, length) = (step.bearing() + extra_turn / 2.0, step.motion.length() * self.bias.log_scale.exp());
        let mean = Pose2::new(length * bearing.cos(), length * bearing.sin(), step.motion.yaw + extra_turn);
        let along_step = carried(&from_sigmas(sigmas.x, sigmas.y, sigmas.z), length / 2.0, 0.0);
        let moved = Uncertain2::from_coordinates(mean, turned(&along_step, bearing));
        Uncertain2::exactly(offset).then(&moved).then(&Uncertain2::exactly(offset.inverse()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::dual::values;

    fn step(x: f64, y: f64, yaw: f64) -> Step {
        let motion = Pose2::new(x, y, yaw);
        Step { motion, travel: Travel::default().after(&Pose2::IDENTITY, &motion) }
    }

    #[test]
    fn the_predicted_motion_has_no_error() {
        let bias = Bias { log_scale: 0.1, turn_excess: -0.05, drift: 0.03, offset: Pose2::new(-0.3, 0.1, 0.2) };
        let start = Pose2::new(3.0, -2.0, 1.0);
        for step in [step(1.0, 0.2, 0.4), step(-0.5, 0.0, 0.0), step(0.0, 0.0, 3.0)] {
            let end = start * OdometryModel { bias, ..Default::default() }.predict(&step).mean;
            assert!(values(&bias.error::<0>(&step, &start, &end)).norm() < 1e-12);
        }
    }

    #[test]
    fn reversing_undoes_the_drift() {
        let model = OdometryModel { bias: Bias { drift: 0.1, ..Bias::default() }, ..Default::default() };
        let there_and_back = model.predict(&step(1.0, 0.0, 0.0)).mean * model.predict(&step(-1.0, 0.0, 0.0)).mean;
        assert!(there_and_back.to_vector().norm() < 1e-12);
    }
}
