//! With no odometry, the next step is guessed from the last ones, and its error from how well that has been working.

use nalgebra::Vector2;

use crate::geometry::pose::{GraphPose, magnitude};
use crate::geometry::uncertain::Uncertain;

/// The least standard deviation of a guess, and the first, in metres and radians.
const LEAST_SIGMA: f64 = 0.02;
const FIRST_SIGMA: f64 = 0.3;
/// The share of an error that is kept at each step.
const MEMORY: f64 = 0.985;
/// The share of a change in speed that is believed at once. The rest may be a correction of the pose, which would send
/// the robot flying down a bare corridor.
const AGILITY: f64 = 0.3;

#[derive(Debug, Clone, Copy)]
pub struct ConstantVelocity<P, const N: usize> {
    step: P,
    /// The greatest of late.
    error: Vector2<f64>,
    steps: usize,
}

impl<P: GraphPose<N>, const N: usize> Default for ConstantVelocity<P, N> {
    fn default() -> Self {
        Self { step: P::default(), error: Vector2::repeat(FIRST_SIGMA), steps: 0 }
    }
}

impl<P: GraphPose<N>, const N: usize> ConstantVelocity<P, N> {
    pub fn guess(&self) -> Uncertain<P, N> {
        let sigmas = (self.error * 0.6 + magnitude(&self.step) * 0.3).add_scalar(LEAST_SIGMA);
        Uncertain::exactly(self.step).widened(sigmas.x, sigmas.y)
    }

    pub fn learn(&mut self, step: &P) {
        self.error = (self.error * MEMORY).sup(&magnitude(&self.step.inverted().then(step)));
        self.steps += 1;
        let gain = AGILITY.max(1.0 / self.steps as f64);
        let back = step.inverted().then(&self.step).in_space().translation.vector * (1.0 - gain);
        let shift = P::default()
            .stepped(&std::array::from_fn::<_, N, _>(|axis| if axis < P::POSITIONS { back[axis] } else { 0.0 }));
        self.step = step.then(&shift);
    }
}
