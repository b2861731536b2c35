//! Dual numbers: a residual is written once and yields its exact Jacobian. `Dual<0>` is a plain number.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Neg, Sub};

use nalgebra::{SMatrix, SVector};

use super::{Pose2, wrap_angle};

/// A value and its derivatives by `N` variables.
#[derive(Debug, Clone, Copy)]
pub struct Dual<const N: usize> {
    pub value: f64,
    partial: [f64; N],
}

impl<const N: usize> Dual<N> {
    /// Consecutive variables, numbered from `first`.
    pub fn variables<const K: usize>(values: [f64; K], first: usize) -> [Self; K] {
        from_fn(|k| Self { value: values[k], partial: from_fn(|i| f64::from(i == first + k)) })
    }

    fn chain(self, value: f64, derivative: f64) -> Self {
        Self { value, partial: self.partial.map(|partial| partial * derivative) }
    }

    fn chain_two(self, other: Self, value: f64, by_self: f64, by_other: f64) -> Self {
        Self { value, partial: from_fn(|i| self.partial[i] * by_self + other.partial[i] * by_other) }
    }

    pub fn sin_cos(self) -> (Self, Self) {
        let (sin, cos) = self.value.sin_cos();
        (self.chain(sin, cos), self.chain(cos, -sin))
    }

    pub fn ln(self) -> Self {
        self.chain(self.value.ln(), self.value.recip())
    }

    pub fn exp(self) -> Self {
        let value = self.value.exp();
        self.chain(value, value)
    }

    /// At the origin, where there is no angle, the slope is zero.
    pub fn atan2(self, x: Self) -> Self {
        let squared = self.value.powi(2) + x.value.powi(2) + 1e-18;
        self.chain_two(x, self.value.atan2(x.value), x.value / squared, -self.value / squared)
    }

    pub fn wrapped(self) -> Self {
        Self { value: wrap_angle(self.value), ..self }
    }
}

macro_rules! operator {
    ($trait:ident, $method:ident, |$a:ident, $b:ident| $by_a:expr, $by_b:expr) => {
        impl<const N: usize> $trait for Dual<N> {
            type Output = Self;
            fn $method(self, other: Self) -> Self {
                let ($a, $b) = (self.value, other.value);
                self.chain_two(other, $a.$method($b), $by_a, $by_b)
            }
        }
        impl<const N: usize> $trait<f64> for Dual<N> {
            type Output = Self;
            fn $method(self, $b: f64) -> Self {
                let $a = self.value;
                self.chain($a.$method($b), $by_a)
            }
        }
    };
}
operator!(Add, add, |a, b| 1.0, 1.0);
operator!(Sub, sub, |a, b| 1.0, -1.0);
operator!(Mul, mul, |a, b| b, a);
operator!(Div, div, |a, b| 1.0 / b, -a / (b * b));

impl<const N: usize> Neg for Dual<N> {
    type Output = Self;
    fn neg(self) -> Self {
        self.chain(-self.value, -1.0)
    }
}

/// The values of a residual's rows.
pub fn values<const R: usize, const N: usize>(rows: &[Dual<N>; R]) -> SVector<f64, R> {
    SVector::from_fn(|row, _| rows[row].value)
}

/// A residual's Jacobian, cut into `K` blocks of `B` variables.
pub fn jacobians<const R: usize, const N: usize, const B: usize, const K: usize>(
    rows: &[Dual<N>; R],
) -> [SMatrix<f64, R, B>; K] {
    from_fn(|block| SMatrix::from_fn(|row, column| rows[row].partial[block * B + column]))
}

/// A planar pose made of dual numbers.
#[derive(Debug, Clone, Copy)]
pub struct DualPose<const N: usize> {
    pub x: Dual<N>,
    pub y: Dual<N>,
    pub yaw: Dual<N>,
}

impl<const N: usize> DualPose<N> {
    /// A pose whose coordinates are the variables of the given block of three.
    pub fn variable(pose: &Pose2, block: usize) -> Self {
        let [x, y, yaw] = Dual::variables([pose.x, pose.y, pose.yaw], 3 * block);
        Self { x, y, yaw }
    }

    /// The position turned about the origin; the yaw stays.
    pub fn swung(&self, angle: Dual<N>) -> Self {
        let (sin, cos) = angle.sin_cos();
        Self { x: cos * self.x - sin * self.y, y: sin * self.x + cos * self.y, yaw: self.yaw }
    }

    pub fn compose(&self, other: &Self) -> Self {
        let offset = other.swung(self.yaw);
        Self { x: self.x + offset.x, y: self.y + offset.y, yaw: self.yaw + other.yaw }
    }

    pub fn between(&self, other: &Self) -> Self {
        Self { x: other.x - self.x, y: other.y - self.y, yaw: other.yaw - self.yaw }.swung(-self.yaw)
    }

    /// The logarithm of the distance from the origin, finite even there.
    pub fn log_length(&self) -> Dual<N> {
        (self.x * self.x + self.y * self.y + 1e-12).ln() * 0.5
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn everything<const N: usize>(a: &Pose2, b: &Pose2) -> [Dual<N>; 3] {
        let (a, b) = (DualPose::variable(a, 0), DualPose::variable(b, 1));
        let relative = a.between(&b.compose(&a));
        [relative.y.atan2(relative.x), relative.log_length() / a.x.exp(), (-relative.yaw * 3.0).wrapped()]
    }

    #[test]
    fn jacobians_match_finite_differences() {
        let poses = [Pose2::new(0.3, -1.0, 0.7), Pose2::new(2.0, 0.5, -2.0)];
        let exact: [SMatrix<f64, 3, 3>; 2] = jacobians(&everything::<6>(&poses[0], &poses[1]));
        for (block, column) in (0..6).map(|variable| (variable / 3, variable % 3)) {
            let at = |step: f64| {
                let mut moved = poses;
                moved[block] = moved[block].nudged(&from_fn::<_, 3, _>(|i| step * f64::from(i == column)));
                values(&everything::<0>(&moved[0], &moved[1]))
            };
            assert!(((at(1e-6) - at(-1e-6)) / 2e-6 - exact[block].column(column)).norm() < 1e-7);
        }
    }
}
