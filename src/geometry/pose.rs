//! The kinds of pose that a graph can hold, with g2o's definition of an edge's error.

use nalgebra::{Isometry3, Matrix2, Matrix3, Matrix6, SMatrix, SVector, UnitQuaternion, Vector2, Vector3, Vector6};

use super::uncertain::{Uncertain, Uncertain2};
use crate::geometry::Pose2;
use crate::geometry::two_view::nearest_rotation;

/// A kind of pose with `B` degrees of freedom, those of position first.
pub trait GraphPose<const B: usize>: Copy + Default + std::fmt::Debug + Send + Sync + 'static {
    /// How many of the coordinates are of position.
    const POSITIONS: usize;
    /// The error's rotation for each radian.
    const ERROR_PER_RADIAN: f64;

    /// The coordinates of `measured⁻¹ a⁻¹ b`.
    fn error(a: &Self, b: &Self, measured: &Self) -> SVector<f64, B>;
    /// The error's Jacobians by a step of a, and by a step of b.
    fn error_jacobians(a: &Self, b: &Self, measured: &Self) -> [SMatrix<f64, B, B>; 2];
    fn stepped(&self, step: &[f64]) -> Self;
    /// The step of `other` that keeps it rigidly tied to this pose, for each step of this one.
    fn carry(&self, other: &Self) -> SMatrix<f64, B, B>;
    fn then(&self, next: &Self) -> Self;
    fn inverted(&self) -> Self;
    /// `other` as seen from this pose.
    fn between(&self, other: &Self) -> Self;
    fn in_space(&self) -> Isometry3<f64>;
    /// What this kind of pose can hold of one in space.
    fn from_space(pose: &Isometry3<f64>) -> Self;
    /// The position, then the rotation vector.
    fn coordinates(&self) -> SVector<f64, B>;
    /// Turns a small motion after this pose into the same one before it.
    fn adjoint(&self) -> SMatrix<f64, B, B>;
    /// A motion over the floor as one of this kind.
    fn from_level(motion: &Uncertain2) -> Uncertain<Self, B>;
}

/// The metres and radians of a motion.
pub fn magnitude<P: GraphPose<B>, const B: usize>(motion: &P) -> Vector2<f64> {
    let motion = motion.in_space();
    Vector2::new(motion.translation.vector.norm(), motion.rotation.angle())
}

/// A pose as a rotation matrix and a position in `D` dimensions.
pub trait Rigid<const D: usize> {
    fn parts(&self) -> (SMatrix<f64, D, D>, SVector<f64, D>);
    /// With the rotation nearest to the matrix.
    fn from_parts(matrix: &SMatrix<f64, D, D>, position: &SVector<f64, D>) -> Self;
}

/// A step adds to x, y and yaw.
impl GraphPose<3> for Pose2 {
    const POSITIONS: usize = 2;
    const ERROR_PER_RADIAN: f64 = 1.0;

    fn error(a: &Self, b: &Self, measured: &Self) -> Vector3<f64> {
        (*a * *measured).between(b).to_vector()
    }

    fn error_jacobians(a: &Self, b: &Self, measured: &Self) -> [Matrix3<f64>; 2] {
        let by_b = Pose2::new(0.0, 0.0, -a.yaw - measured.yaw).axes();
        [-by_b * a.carry(b), by_b]
    }

    fn stepped(&self, step: &[f64]) -> Self {
        self.nudged(step)
    }

    fn carry(&self, other: &Self) -> Matrix3<f64> {
        Matrix3::new(1.0, 0.0, self.y - other.y, 0.0, 1.0, other.x - self.x, 0.0, 0.0, 1.0)
    }

    fn then(&self, next: &Self) -> Self {
        *self * *next
    }

    fn inverted(&self) -> Self {
        self.inverse()
    }

    fn between(&self, other: &Self) -> Self {
        Pose2::between(self, other)
    }

    fn in_space(&self) -> Isometry3<f64> {
        self.to_isometry()
    }

    fn from_space(pose: &Isometry3<f64>) -> Self {
        Self::from_isometry(pose)
    }

    fn coordinates(&self) -> Vector3<f64> {
        self.to_vector()
    }

    fn adjoint(&self) -> Matrix3<f64> {
        self.carry(&Self::IDENTITY) * self.axes()
    }

    fn from_level(motion: &Uncertain2) -> Uncertain2 {
        *motion
    }
}

impl Rigid<2> for Pose2 {
    fn parts(&self) -> (Matrix2<f64>, Vector2<f64>) {
        (self.axes().fixed_view::<2, 2>(0, 0).into(), self.position())
    }

    fn from_parts(matrix: &Matrix2<f64>, position: &Vector2<f64>) -> Self {
        Self::new(position.x, position.y, (matrix.m21 - matrix.m12).atan2(matrix.m11 + matrix.m22))
    }
}

fn blocks(shift: Matrix3<f64>, shift_by_turn: Matrix3<f64>, turn: Matrix3<f64>) -> Matrix6<f64> {
    let mut whole = Matrix6::zeros();
    whole.fixed_view_mut::<3, 3>(0, 0).copy_from(&shift);
    whole.fixed_view_mut::<3, 3>(0, 3).copy_from(&shift_by_turn);
    whole.fixed_view_mut::<3, 3>(3, 3).copy_from(&turn);
    whole
}

/// The vector and scalar parts, on the side where the scalar is positive.
fn halves(rotation: &UnitQuaternion<f64>) -> (Vector3<f64>, f64) {
    (rotation.imag() * rotation.w.signum(), rotation.w.abs())
}

/// A step is a shift and a rotation vector in the pose's own axes. The error's rotation is a quaternion's vector part.
impl GraphPose<6> for Isometry3<f64> {
    const POSITIONS: usize = 3;
    const ERROR_PER_RADIAN: f64 = 0.5;

    fn error(a: &Self, b: &Self, measured: &Self) -> Vector6<f64> {
        let error = measured.inv_mul(&a.inv_mul(b));
        let (shift, (turn, _)) = (error.translation.vector, halves(&error.rotation));
        Vector6::new(shift.x, shift.y, shift.z, turn.x, turn.y, turn.z)
    }

    fn error_jacobians(a: &Self, b: &Self, measured: &Self) -> [Matrix6<f64>; 2] {
        let error = measured.rotation.inverse() * a.rotation.inverse() * b.rotation;
        let (vector, scalar) = halves(&error);
        let by_b = blocks(
            error.to_rotation_matrix().into(),
            Matrix3::zeros(),
            (Matrix3::identity() * scalar + vector.cross_matrix()) / 2.0,
        );
        [-by_b * a.carry(b), by_b]
    }

    fn stepped(&self, step: &[f64]) -> Self {
        let mut moved =
            self * Isometry3::new(Vector3::from_column_slice(&step[..3]), Vector3::from_column_slice(&step[3..]));
        moved.rotation.renormalize_fast();
        moved
    }

    fn carry(&self, other: &Self) -> Matrix6<f64> {
        let between = self.inv_mul(other);
        let back: Matrix3<f64> = between.rotation.inverse().to_rotation_matrix().into();
        blocks(back, -back * between.translation.vector.cross_matrix(), back)
    }

    fn then(&self, next: &Self) -> Self {
        *self * *next
    }

    fn inverted(&self) -> Self {
        self.inverse()
    }

    fn between(&self, other: &Self) -> Self {
        self.inv_mul(other)
    }

    fn in_space(&self) -> Isometry3<f64> {
        *self
    }

    fn from_space(pose: &Isometry3<f64>) -> Self {
        *pose
    }

    fn coordinates(&self) -> Vector6<f64> {
        Vector6::from_iterator(self.translation.vector.iter().chain(&self.rotation.scaled_axis()).copied())
    }

    fn adjoint(&self) -> Matrix6<f64> {
        self.carry(&Self::identity())
    }

    /// The ground may slope, and the robot may sway.
    fn from_level(Uncertain { mean, covariance: level }: &Uncertain2) -> Uncertain<Self, 6> {
        let mut covariance =
            Matrix6::from_diagonal(&Vector6::new(0.0, 0.0, 1.0, 1.0, 1.0, 0.0)) * (0.03 + 0.02 * mean.length()).powi(2);
        (0..9).for_each(|at| covariance[([0, 1, 5][at / 3], [0, 1, 5][at % 3])] = level[(at / 3, at % 3)]);
        Uncertain { mean: mean.to_isometry(), covariance }.widened(0.01, 0.01)
    }
}

impl Rigid<3> for Isometry3<f64> {
    fn parts(&self) -> (Matrix3<f64>, Vector3<f64>) {
        (self.rotation.to_rotation_matrix().into(), self.translation.vector)
    }

    fn from_parts(matrix: &Matrix3<f64>, position: &Vector3<f64>) -> Self {
        Isometry3::from_parts((*position).into(), nearest_rotation(matrix).unwrap_or_default().into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random::Random;

    fn obeys_the_laws<P: GraphPose<B> + Rigid<D>, const B: usize, const D: usize>() {
        let mut random = Random::new(1, &[]);
        for _ in 0..100 {
            let [a, b, measured] = [(); 3].map(|()| P::default().stepped(&[(); B].map(|()| random.normal(1.5))));
            let [by_a, by_b] = P::error_jacobians(&a, &b, &measured);
            for axis in 0..B {
                let jacobian = |error: &dyn Fn(SVector<f64, B>) -> SVector<f64, B>| {
                    let step = SVector::from_fn(|row, _| 1e-6 * f64::from(row == axis));
                    (error(step) - error(-step)) / 2e-6
                };
                assert!(
                    (jacobian(&|step| P::error(&a.stepped(step.as_slice()), &b, &measured)) - by_a.column(axis)).norm()
                        < 1e-7
                );
                assert!(
                    (jacobian(&|step| P::error(&a, &b.stepped(step.as_slice()), &measured)) - by_b.column(axis)).norm()
                        < 1e-7
                );
                let together = |step: SVector<f64, B>| {
                    P::error(&a.stepped(step.as_slice()), &b.stepped((a.carry(&b) * step).as_slice()), &measured)
                };
                assert!(jacobian(&together).norm() < 1e-7);
            }
            let (rotation, position) = a.parts();
            assert!(P::error(&a, &P::from_parts(&(rotation * 0.3), &position), &P::default()).norm() < 1e-9);
        }
    }

    #[test]
    fn both_kinds_of_pose_obey_the_laws() {
        obeys_the_laws::<Pose2, 3, 2>();
        obeys_the_laws::<Isometry3<f64>, 6, 3>();
    }
}
