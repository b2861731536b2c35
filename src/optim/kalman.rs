//! The extended Kalman filter over a planar robot and whatever a map keeps beside it.
//!
//! The robot's x, y and yaw come first in the state. Angles are not wrapped, so callers wrap their residuals.

use nalgebra::{DMatrix, DVector, Matrix3, SMatrix, SVector};

use crate::geometry::Pose2;
use crate::geometry::covariance::turned;
use crate::geometry::pose::GraphPose;
use crate::geometry::uncertain::Uncertain2;

/// A function's Jacobians by the robot's pose, and by `K` more numbers that start at a place in the state.
#[derive(Debug, Clone, Copy)]
pub struct Jacobians<const R: usize, const K: usize> {
    pub by_robot: SMatrix<f64, R, 3>,
    pub by_other: SMatrix<f64, R, K>,
    pub other: usize,
}

/// One measured number: what was seen less what the state predicts, and its slope by each place that it depends on.
#[derive(Debug, Clone)]
pub struct Row {
    pub jacobians: Vec<(usize, f64)>,
    pub innovation: f64,
    pub sigma: f64,
}

#[derive(Debug, Clone)]
pub struct Kalman {
    pub state: DVector<f64>,
    covariance: DMatrix<f64>,
}

impl Default for Kalman {
    /// The robot is at the origin, by definition.
    fn default() -> Self {
        Self { state: DVector::zeros(3), covariance: DMatrix::zeros(3, 3) }
    }
}

impl Kalman {
    /// The pose whose x is at this place in the state.
    pub fn pose_at(&self, place: usize) -> Pose2 {
        Pose2::IDENTITY.nudged(&self.state.as_slice()[place..])
    }

    pub fn robot(&self) -> Uncertain2 {
        let mean = self.pose_at(0);
        Uncertain2 { mean, covariance: turned(&self.covariance.fixed_view::<3, 3>(0, 0).into(), -mean.yaw) }
    }

    /// The robot as seen from the pose at a place, which may be far surer than either is.
    pub fn robot_from(&self, place: usize) -> Uncertain2 {
        let (other, robot) = (self.pose_at(place), self.pose_at(0));
        let [by_other, by_robot] = Pose2::error_jacobians(&other, &robot, &other.between(&robot));
        Uncertain2 {
            mean: other.between(&robot),
            covariance: self.spread(&Jacobians { by_robot, by_other, other: place }),
        }
    }

    pub fn advance(&mut self, motion: &Uncertain2) {
        let (before, after) = (self.pose_at(0), self.pose_at(0) * motion.mean);
        self.set_robot(&after, &before.carry(&after), &turned(&motion.covariance, after.yaw));
    }

    /// Puts the robot somewhere, with no tie to the rest of the state.
    pub fn relocate(&mut self, pose: &Uncertain2) {
        self.set_robot(&pose.mean, &Matrix3::zeros(), &turned(&pose.covariance, pose.mean.yaw));
    }

    fn set_robot(&mut self, pose: &Pose2, by_old: &Matrix3<f64>, noise: &Matrix3<f64>) {
        self.state.fixed_rows_mut::<3>(0).copy_from(&pose.to_vector());
        let rows = by_old * self.covariance.fixed_rows::<3>(0);
        let own = rows.fixed_columns::<3>(0) * by_old.transpose() + noise;
        self.covariance.fixed_rows_mut::<3>(0).copy_from(&rows);
        self.covariance.fixed_columns_mut::<3>(0).copy_from(&rows.transpose());
        self.covariance.fixed_view_mut::<3, 3>(0, 0).copy_from(&own);
    }

    /// Adds numbers that are a function of the robot's pose and of independent noise. Returns their place.
    pub fn append<const K: usize>(
        &mut self,
        values: SVector<f64, K>,
        by_robot: SMatrix<f64, K, 3>,
        noise: SMatrix<f64, K, K>,
    ) -> usize {
        let (place, rows) = (self.state.len(), by_robot * self.covariance.fixed_rows::<3>(0));
        self.state.extend(values.iter().copied());
        self.covariance.resize_mut(place + K, place + K, 0.0);
        self.covariance.view_mut((place, 0), (K, place)).copy_from(&rows);
        self.covariance.view_mut((0, place), (place, K)).copy_from(&rows.transpose());
        self.covariance
            .fixed_view_mut::<K, K>(place, place)
            .copy_from(&(rows.fixed_columns::<3>(0) * by_robot.transpose() + noise));
        place
    }

    pub fn remove(&mut self, place: usize, count: usize) {
        self.state = std::mem::take(&mut self.state).remove_rows(place, count);
        self.covariance = std::mem::take(&mut self.covariance).remove_rows(place, count).remove_columns(place, count);
    }

    /// Overwrites three numbers with the robot's pose.
    pub fn copy_robot(&mut self, place: usize) {
        let (pose, columns) =
            (self.state.fixed_rows::<3>(0).into_owned(), self.covariance.fixed_columns::<3>(0).into_owned());
        self.state.fixed_rows_mut::<3>(place).copy_from(&pose);
        self.covariance.fixed_columns_mut::<3>(place).copy_from(&columns);
        let rows = self.covariance.fixed_rows::<3>(0).into_owned();
        self.covariance.fixed_rows_mut::<3>(place).copy_from(&rows);
    }

    /// Adds a multiple of one number to another.
    pub fn shear(&mut self, place: usize, source: usize, factor: f64) {
        self.state[place] += factor * self.state[source];
        for other in 0..self.state.len() {
            self.covariance[(place, other)] += factor * self.covariance[(source, other)];
        }
        for other in 0..self.state.len() {
            self.covariance[(other, place)] += factor * self.covariance[(other, source)];
        }
    }

    /// Lets each number's error gain so much of the errors in the robot's x, y and yaw.
    pub fn tie_to_robot(&mut self, by_robot: &nalgebra::MatrixXx3<f64>) {
        let across = self.covariance.fixed_columns::<3>(0) + by_robot * self.block::<3>(0) / 2.0;
        for axis in 0..3 {
            self.covariance.ger(1.0, &by_robot.column(axis), &across.column(axis), 1.0);
            self.covariance.ger(1.0, &across.column(axis), &by_robot.column(axis), 1.0);
        }
    }

    /// Adds independent noise to one number.
    pub fn blur(&mut self, place: usize, sigma: f64) {
        self.covariance[(place, place)] += sigma * sigma;
    }

    pub fn block<const K: usize>(&self, place: usize) -> SMatrix<f64, K, K> {
        self.covariance.fixed_view::<K, K>(place, place).into()
    }

    /// Of a row's innovation.
    pub fn variance(&self, Row { jacobians, sigma, .. }: &Row) -> f64 {
        sigma * sigma
            + jacobians
                .iter()
                .flat_map(|p| jacobians.iter().map(move |q| p.1 * q.1 * self.covariance[(p.0, q.0)]))
                .sum::<f64>()
    }

    /// Takes in independent rows that were all worked out from the state as it is. Only its first `movable` numbers move.
    pub fn update_rows(&mut self, rows: &[Row], movable: usize) {
        let (start, size) = (self.state.clone(), self.state.len());
        let movable = movable.min(size);
        for row in rows {
            let innovation = row.innovation
                - row
                    .jacobians
                    .iter()
                    .map(|&(place, jacobian)| jacobian * (self.state[place] - start[place]))
                    .sum::<f64>();
            let (root, mut across) = (self.variance(row).sqrt(), DVector::zeros(size));
            row.jacobians
                .iter()
                .for_each(|&(place, jacobian)| across.axpy(jacobian / root, &self.covariance.column(place), 1.0));
            self.state.rows_mut(0, movable).axpy(innovation / root, &across.rows(0, movable), 1.0);
            for (number, column) in self.covariance.as_mut_slice().chunks_mut(size).enumerate() {
                let (length, factor) = (if number < movable { size } else { movable }, across[number]);
                column[..length].iter_mut().zip(across.as_slice()).for_each(|(cell, other)| *cell -= factor * other);
            }
        }
    }

    /// The covariance of a function of the state.
    pub fn spread<const R: usize, const K: usize>(
        &self,
        Jacobians { by_robot, by_other, other }: &Jacobians<R, K>,
    ) -> SMatrix<f64, R, R> {
        let across = by_robot * self.covariance.fixed_view::<3, K>(0, *other) * by_other.transpose();
        by_robot * self.covariance.fixed_view::<3, 3>(0, 0) * by_robot.transpose()
            + by_other * self.covariance.fixed_view::<K, K>(*other, *other) * by_other.transpose()
            + across
            + across.transpose()
    }

    /// Takes in a measurement: what was seen, less what the state predicts. Unless the map `may_move`, only the robot
    /// does, though the map's uncertainty still counts (Schmidt's filter).
    pub fn update<const R: usize, const K: usize>(
        &mut self,
        innovation: SVector<f64, R>,
        jacobians: &Jacobians<R, K>,
        noise: SMatrix<f64, R, R>,
        may_move: bool,
    ) {
        let Some(factor) = (self.spread(jacobians) + noise).cholesky() else { return };
        let across = self.covariance.fixed_columns::<3>(0) * jacobians.by_robot.transpose()
            + self.covariance.fixed_columns::<K>(jacobians.other) * jacobians.by_other.transpose();
        let (gain, moved) = (&across * factor.inverse(), if may_move { self.state.len() } else { 3 });
        self.state.rows_mut(0, moved).gemv(1.0, &gain.rows(0, moved), &innovation, 1.0);
        for column in 0..R {
            self.covariance.columns_mut(0, moved).ger(
                -1.0,
                &across.column(column),
                &gain.column(column).rows(0, moved),
                1.0,
            );
        }
        self.covariance.fill_upper_triangle_with_lower_triangle();
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector3;

    use super::*;
    use crate::geometry::random::Random;

    /// A robot saves its pose, drives on, and measures where it is from there.
    #[test]
    fn is_consistent_whether_or_not_the_map_may_move() {
        for may_move in [true, false] {
            let (mut random, mut total) = (Random::new(11, &[]), 0.0);
            for _ in 0..600 {
                let mut noisy = |pose: Pose2, sigma: f64| {
                    pose * Pose2::new(random.normal(sigma), random.normal(sigma), random.normal(sigma / 2.0))
                };
                let (mut filter, mut truth, step) = (Kalman::default(), Pose2::IDENTITY, Pose2::new(1.0, 0.2, 0.4));
                let mut saved = (0, truth);
                for round in 0..6 {
                    truth = noisy(truth * step, 0.02);
                    filter.advance(&Uncertain2::exactly(step).widened(0.02, 0.01));
                    if round == 1 {
                        saved = (
                            filter.append(filter.pose_at(0).to_vector(), Matrix3::identity(), Matrix3::zeros()),
                            truth,
                        );
                    } else if round > 2 {
                        let (seen, other, robot) =
                            (noisy(saved.1.between(&truth), 0.01), filter.pose_at(saved.0), filter.pose_at(0));
                        let [by_other, by_robot] = Pose2::error_jacobians(&other, &robot, &seen);
                        let noise = Matrix3::from_diagonal(&Vector3::new(1e-4, 1e-4, 0.25e-4));
                        filter.update(
                            -Pose2::error(&other, &robot, &seen),
                            &Jacobians { by_robot, by_other, other: saved.0 },
                            noise,
                            may_move,
                        );
                    }
                }
                total += filter.robot().disagreement(&Uncertain2::exactly(truth));
            }
            assert!((total / 600.0 - 3.0).abs() < 0.3, "{total}");
        }
    }
}
