//! The rotation filter (6.5.2). Vanishing points do not move as the robot does, so they hold its attitude.

use nalgebra::{Matrix3, UnitQuaternion, Vector3};

use super::lines::Line;
use super::scene::Axis;
use super::vanishing::{self, VanishingPoint};
use crate::geometry::random::Random;
use crate::geometry::sort::SortByNumber;

/// Squared deviations within which a vanishing point is a known one.
const GATE: f64 = 16.0;
/// The fewest lines by which a known one is seen.
const LEAST_LINES: usize = 2;
/// A new one must keep still, to within so many radians, in so many key frames. A mere meeting of lines does not.
const PROBATION: (f64, usize) = (0.012, 3);
/// Radians within which two are one.
const SAME: f64 = 0.1;
const MOST_AXES: usize = 10;

/// The attitude's covariance along the robot's axes. The attitude itself is the tracker's.
#[derive(Debug, Clone, Default)]
pub struct Compass {
    pub covariance: Matrix3<f64>,
    /// In the world, each with the key frames in which it was seen and in which it has since been missed.
    candidates: Vec<(Vector3<f64>, usize, usize)>,
}

/// A known axis, by its number, as one picture shows it.
pub type AxisView = (usize, VanishingPoint);

impl Compass {
    /// Corrects a predicted attitude by the vanishing points of the known axes, and returns those.
    pub fn correct(&mut self, attitude: &mut UnitQuaternion<f64>, lines: &[Line], axes: &[Axis]) -> Vec<AxisView> {
        let guesses: Vec<_> = axes.iter().map(|axis| attitude.inverse() * axis.direction).collect();
        let doubt = self.covariance.trace().sqrt().clamp(0.004, 0.05);
        let mut seen: Vec<AxisView> = vanishing::refine(lines, &guesses, doubt)
            .into_iter()
            .enumerate()
            .filter(|seen| seen.1.lines.len() >= LEAST_LINES)
            .collect();
        seen.sort_descending(|seen| seen.1.lines.len() as f64);
        seen.retain(|(axis, point)| {
            let (expected, root) = (attitude.inverse() * axes[*axis].direction, point.whitening());
            let (innovation, jacobians, by_axis) =
                (-root * expected, root * expected.cross_matrix(), root * (2.0 * vanishing::SLACK));
            let spread = jacobians * self.covariance * jacobians.transpose()
                + by_axis * by_axis.transpose()
                + nalgebra::Matrix2::identity();
            let Some(inverse) = spread.try_inverse().filter(|inverse| innovation.dot(&(inverse * innovation)) < GATE)
            else {
                return false;
            };
            let gain = self.covariance * jacobians.transpose() * inverse;
            *attitude *= UnitQuaternion::new(gain * innovation);
            self.covariance -= gain * jacobians * self.covariance;
            true
        });
        seen
    }

    /// Looks for new axes in a key frame, and returns one that has passed its probation.
    pub fn survey(
        &mut self,
        attitude: &UnitQuaternion<f64>,
        lines: &[Line],
        seen: &[AxisView],
        axes: &[Axis],
        random: &mut Random,
    ) -> Option<Vector3<f64>> {
        let known: Vec<_> = seen.iter().map(|seen| seen.1.clone()).collect();
        self.candidates.iter_mut().for_each(|candidate| candidate.2 += 1);
        for found in vanishing::discover(lines, &known, random).iter().map(|found| attitude * found.direction) {
            match self.candidates.iter_mut().find(|candidate| candidate.0.cross(&found).norm() < PROBATION.0) {
                Some(held) => {
                    *held = ((held.0 * held.1 as f64 + found * found.dot(&held.0).signum()).normalize(), held.1 + 1, 0)
                }
                None => self.candidates.push((found, 1, 0)),
            }
        }
        self.candidates.retain(|candidate| {
            candidate.2 <= PROBATION.1 && axes.iter().all(|axis| axis.direction.cross(&candidate.0).norm() > SAME)
        });
        let passed =
            self.candidates.iter().position(|candidate| candidate.1 >= PROBATION.1 && axes.len() < MOST_AXES)?;
        Some(self.candidates.swap_remove(passed).0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_heading_that_has_drifted_is_put_right_by_lines_along_a_level_axis() {
        let (truth, axes) =
            (UnitQuaternion::from_euler_angles(0.05, -0.02, 0.6), [Vector3::x(), Vector3::z()].map(Axis::new));
        let line = |nth: usize| {
            let start = crate::geometry::direction_at(nth as f64, (nth as f64 * 1.7).sin()) * 3.0;
            let ray =
                |step: i32| truth.inverse() * (start + axes[nth % 2].direction * f64::from(step) / 40.0).normalize();
            Line::fitted(&(0..40).map(ray).collect::<Vec<_>>(), 0.002)
        };
        let mut compass = Compass { covariance: Matrix3::identity() * 0.02_f64.powi(2), ..Compass::default() };
        let mut attitude = truth * UnitQuaternion::from_euler_angles(0.01, 0.01, 0.025);
        assert_eq!(compass.correct(&mut attitude, &(0..20).filter_map(line).collect::<Vec<_>>(), &axes).len(), 2);
        assert!(
            attitude.angle_to(&truth) < 0.003 && compass.covariance.trace() < 1e-4,
            "{}",
            attitude.angle_to(&truth)
        );
    }
}
