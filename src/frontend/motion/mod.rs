//! How the robot has moved before any map is asked: by its wheels, by steady motion, or by visual odometry, which stands
//! in for the wheels. The odometry's model travels with frames, so it is in `sensor`.

mod constant_velocity;
mod fit;
mod learner;
mod track;
pub mod visual;
mod wheels;

pub use fit::{Sample, fit_model};
pub use learner::OdometryLearner;
pub use track::{OdometryTrack, Reading};

use self::constant_velocity::ConstantVelocity;
use self::wheels::{OdometryIncrement, WheelState, Wheels};
use crate::geometry::Pose2;
use crate::geometry::pose::GraphPose;
use crate::geometry::uncertain::{Uncertain, Uncertain2};
use crate::sensor::Frame;
pub use crate::sensor::odometry::{Bias, OdometryModel, Step};

/// Predicts the motion from a reference frame, which is the last that the caller has taken in, to each later one.
#[derive(Debug, Clone, Default)]
pub struct MotionSource<P: GraphPose<N>, const N: usize> {
    wheels: Wheels,
    /// None if the odometry's model is taken as given.
    pub learner: Option<OdometryLearner>,
    steady: ConstantVelocity<P, N>,
    /// As last measured.
    since_reference: P,
    /// How many frames have been the reference, and at how many the odometry jumped, as at a reset.
    readings: usize,
    jumps: usize,
    /// A model of the odometry has come with the frames.
    pub is_calibrated: bool,
}

/// The motion from the reference frame to this one.
#[derive(Debug, Clone, Copy)]
pub struct Prediction<P, const N: usize> {
    /// Over the floor; none if either frame lacks odometry, or it jumped.
    pub level: Option<Uncertain2>,
    /// If the robot went on as before.
    pub steady: Uncertain<P, N>,
    wheels: Option<WheelState>,
}

impl<P: GraphPose<N>, const N: usize> Prediction<P, N> {
    pub fn by_wheels(&self) -> Option<Uncertain<P, N>> {
        self.level.as_ref().map(P::from_level)
    }

    /// By the wheels, or else by steady motion.
    pub fn expected(&self) -> Uncertain<P, N> {
        self.by_wheels().unwrap_or(self.steady)
    }

    /// What the wheels reported, before any model.
    pub fn step(&self) -> Option<Step> {
        Some(self.wheels?.increment?.step)
    }

    pub fn has_jumped(&self) -> bool {
        self.wheels.is_some_and(|wheels| wheels.has_jumped)
    }
}

impl<P: GraphPose<N>, const N: usize> MotionSource<P, N> {
    /// One that learns how the wheels err. The default takes the model that comes with the frames.
    pub fn learning() -> Self {
        Self { learner: Some(OdometryLearner::default()), ..Self::default() }
    }

    /// The bare odometry, for a method that estimates the wheels' errors together with its poses.
    pub fn read(&mut self, frame: &Frame) -> Option<Reading> {
        Some(self.wheels.read(frame)?.reading)
    }

    pub fn predict(&mut self, frame: &Frame) -> Prediction<P, N> {
        if let Some(learner) = &mut self.learner {
            learner.start_from(frame);
        }
        self.is_calibrated |= frame.odometry_model.is_some();
        let wheels = self.wheels.read(frame);
        let level = wheels.and_then(|wheels| wheels.increment).map(|increment| match &self.learner {
            Some(learner) => learner.predict(&increment),
            None => frame.odometry_model().predict(&increment.step),
        });
        Prediction { level, steady: Uncertain::exactly(self.since_reference).then(&self.steady.guess()), wheels }
    }

    /// Takes in the motion since the reference frame as a sensor measured it, which steady motion then goes on from.
    pub fn observe(&mut self, measured: &P) {
        self.steady.learn(&self.since_reference.inverted().then(measured));
        self.since_reference = *measured;
    }

    /// Learns the wheels' errors from a measurement that can be trusted: see [`OdometryLearner::learn`].
    pub fn learn(&mut self, prediction: &Prediction<P, N>, measured: &P, is_prompt: bool) {
        let increment = prediction.wheels.and_then(|wheels| wheels.increment);
        if let (Some(learner), Some(increment)) = (&mut self.learner, increment) {
            learner.learn(&increment, &Pose2::from_isometry(&measured.in_space()), is_prompt);
        }
    }

    /// Makes the prediction's frame the reference.
    pub fn advance(&mut self, prediction: &Prediction<P, N>) {
        self.wheels.set_reference(prediction.wheels);
        self.readings += 1;
        self.jumps += usize::from(prediction.has_jumped());
        self.since_reference = P::default();
    }

    /// Warnings, if the odometry has jumped, or what has been learnt of it is beyond belief.
    pub fn doubts(&self) -> Vec<String> {
        let Self { jumps, readings, .. } = *self;
        let jumped = (jumps > 0).then(|| {
            format!("The odometry jumps at {jumps} of {readings} readings, as at a reset. Those steps are taken from the sensor alone.")
        });
        jumped.into_iter().chain(self.learner.as_ref().and_then(OdometryLearner::doubt)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steady_motion_stands_in_where_the_odometry_is_missing_or_jumps() {
        let mut source = MotionSource::<Pose2, 3>::default();
        let step = Pose2::new(0.5, 0.0, 0.0);
        let odometry = [Some(0.0), Some(0.5), Some(1.0), Some(90.0), None, Some(91.0), Some(91.5)];
        let mut by_wheels = Vec::new();
        for (time, x) in (0..).map(f64::from).zip(odometry) {
            let frame = x.map_or(Frame::at(time), |x| Frame::at(time).with_odometry(Pose2::new(x, 0.0, 0.0)));
            let prediction = source.predict(&frame);
            if time > 0.0 {
                assert!(prediction.expected().mean.distance_to(&step) < 1e-9, "{time}: {prediction:?}");
                source.observe(&step);
            }
            by_wheels.push(prediction.level.is_some());
            source.advance(&prediction);
        }
        assert_eq!(by_wheels, [false, true, true, false, false, false, true]);
        assert_eq!(source.jumps, 1);
    }
}
