//! Delayed stochastic mapping (Leonard 3): a Kalman filter that keeps past poses beside the robot and the features.
//!
//! The paper starts a feature from two ranges and then updates it with the rest. Here it starts at their solution with
//! next to no information, and takes all of them as one batch, which comes to the same and serves composites too.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Matrix2, Matrix2x3, Matrix3, MatrixXx3, RowVector3, SMatrix, Vector2};

use super::solvers::{Feature, Line, heading};
use crate::error::{Result, ensure};
use crate::geometry::uncertain::Uncertain2;
use crate::geometry::{Pose2, wrap_angle};
use crate::optim::kalman::{Kalman, Row};

/// The places in the state of the odometry's drift, in radians a metre, its excess of turn, and the first vantage point.
const DRIFT: usize = 3;
const TURN_EXCESS: usize = 4;
const VANTAGES: usize = 5;
/// The standard deviations of a new feature before its clues, in metres and radians.
const VAGUE: (f64, f64) = (2.0, 0.3);
const MAX_VANTAGES: usize = 1000;

/// Something that is known of a feature, with its standard deviation in metres or radians.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's text names its fields")]
#[doc(alias("measurement"))]
pub enum Clue {
    /// Its `range` from a `sensor`, given in the robot frame, when the robot was at a `vantage` point.
    Range { vantage: usize, sensor: Vector2<f64>, range: f64, sigma: f64 },
    /// Its `range` from an`other` feature, if one of the two is a point. A range of zero puts a point on a line. A second
    /// robot is placed as a point with ranges to features that the first has mapped (3.5).
    Apart { other: usize, range: f64, sigma: f64 },
    /// It is a line that is parallel to an`other`, or at right angles to it.
    Square { other: usize, sigma: f64 },
}

/// A robot, its last few vantage points and some features, with all their correlations.
#[derive(Debug, Clone)]
#[doc(alias("EKF-SLAM"))]
pub struct StochasticMap {
    filter: Kalman,
    slots: usize,
    remembered: usize,
    /// For a line, the point from which its offset is measured. It is near, so that turning the line hardly moves it.
    anchors: Vec<Option<Vector2<f64>>>,
}

impl StochasticMap {
    /// An empty map with the robot at its origin, which keeps the last so many vantage points: 1 to 1,000.
    pub fn new(vantage_points: usize) -> Self {
        let (mut filter, slots) = (Kalman::default(), vantage_points.clamp(1, MAX_VANTAGES));
        filter.append(Vector2::zeros(), SMatrix::zeros(), SMatrix::zeros());
        for _ in 0..slots {
            filter.append(Default::default(), Matrix3::zeros(), Matrix3::zeros());
        }
        Self { filter, slots, remembered: 0, anchors: Vec::new() }
    }

    /// The robot's pose.
    pub fn robot(&self) -> Uncertain2 {
        self.filter.robot()
    }

    /// Moves the robot.
    pub fn advance(&mut self, motion: &Uncertain2) {
        self.filter.advance(motion);
        self.filter.shear(2, DRIFT, motion.mean.x);
        self.filter.shear(2, TURN_EXCESS, motion.mean.yaw);
    }

    /// Lets the odometry's drift be another by so many radians a metre.
    pub(crate) fn doubt_drift(&mut self, sigma: f64) {
        self.filter.blur(DRIFT, sigma);
    }

    pub(crate) fn doubt_turns(&mut self, share: f64) {
        self.filter.blur(TURN_EXCESS, share);
    }

    pub(crate) fn forget_biases(&mut self) {
        [DRIFT, TURN_EXCESS].into_iter().for_each(|place| self.filter.shear(place, place, -1.0));
    }

    pub(crate) fn inherit_biases(&mut self, other: &Self) {
        [DRIFT, TURN_EXCESS].into_iter().for_each(|place| self.filter.state[place] = other.filter.state[place]);
    }

    pub(crate) fn add_known_line(&mut self, line: Line, metres: f64, radians: f64) {
        self.filter.append(
            Vector2::new(0.0, line.angle),
            Matrix2x3::zeros(),
            Matrix2::new(metres * metres, 0.0, 0.0, radians * radians),
        );
        self.anchors.push(Some(line.through));
    }

    pub(crate) fn relocate(&mut self, pose: &Uncertain2) {
        self.filter.relocate(pose);
    }

    /// Keeps the robot's pose as a vantage point in place of the oldest, and returns its number.
    pub fn remember(&mut self) -> usize {
        self.filter.copy_robot(VANTAGES + 3 * (self.remembered % self.slots));
        self.remembered += 1;
        self.remembered - 1
    }

    fn vantage_place(&self, number: usize) -> Option<usize> {
        (number < self.remembered && number + self.slots >= self.remembered)
            .then(|| VANTAGES + 3 * (number % self.slots))
    }

    /// A vantage point as it is now estimated; none once it is forgotten.
    pub fn vantage(&self, number: usize) -> Option<Pose2> {
        self.vantage_place(number).map(|place| self.filter.pose_at(place))
    }

    fn place(&self, feature: usize) -> usize {
        VANTAGES + 3 * self.slots + 2 * feature
    }

    /// A feature by its number.
    pub fn feature(&self, number: usize) -> Option<Feature> {
        let anchor = self.anchors.get(number)?;
        let [first, second] = [0, 1].map(|nth| self.filter.state[self.place(number) + nth]);
        Some(anchor.map_or(Feature::Point(Vector2::new(first, second)), |anchor| {
            Feature::Line(Line { through: anchor + heading(second) * first, angle: second })
        }))
    }

    /// The covariance of a point's x and y, or of a line's offset at `through` and its angle.
    pub fn covariance(&self, number: usize) -> Option<Matrix2<f64>> {
        (number < self.anchors.len()).then(|| self.filter.block(self.place(number)))
    }

    /// Adds a feature near a guess from one of the solvers, and returns its number.
    pub fn add(&mut self, guess: Feature, clues: &[Clue]) -> Result<usize> {
        let (values, anchor, sigma) = match guess {
            Feature::Point(point) => (point, None, VAGUE.0),
            Feature::Line(line) => (Vector2::new(0.0, line.angle), Some(line.through), VAGUE.1),
        };
        ensure!((values + anchor.unwrap_or_default()).sum().is_finite(), "the guess is not finite");
        self.filter.append(values, Matrix2x3::zeros(), Matrix2::new(VAGUE.0.powi(2), 0.0, 0.0, sigma * sigma));
        self.anchors.push(anchor);
        let number = self.anchors.len() - 1;
        self.update(number, clues).map(|()| number).inspect_err(|_| self.remove(number))
    }

    /// Takes in clues to a feature as one batch (3.3), which moves every pose and feature.
    pub fn update(&mut self, feature: usize, clues: &[Clue]) -> Result<()> {
        let rows: Vec<Row> = clues.iter().filter_map(|clue| self.row(feature, clue)).collect();
        ensure!(
            rows.len() == clues.len(),
            "a clue is not finite, does not suit the feature, or names a forgotten vantage point or an unknown feature"
        );
        self.take(&rows);
        Ok(())
    }

    /// No range can tell how the whole map is turned or shifted, yet a plain filter comes to believe that it can, since
    /// the errors that such a motion causes change with the estimate. So the covariance is carried along with it, as in
    /// the invariant filter of Barrau and Bonnabel.
    fn take(&mut self, rows: &[Row]) {
        let before = self.filter.state.clone();
        self.filter.update_rows(rows, usize::MAX);
        let (moved, robot) = (&self.filter.state - before, self.robot().mean.position());
        let mut by_robot = MatrixXx3::zeros(moved.len());
        let poses =
            std::iter::once(0).chain((0..self.slots).map(|slot| VANTAGES + 3 * slot)).map(|place| (place, None));
        for (place, anchor) in
            poses.chain(self.anchors.iter().enumerate().map(|(number, anchor)| (self.place(number), *anchor)))
        {
            match anchor {
                None => (by_robot[(place, 2)], by_robot[(place + 1, 2)]) = (-moved[place + 1], moved[place]),
                Some(anchor) => {
                    let normal = heading(self.filter.state[place + 1]);
                    by_robot.set_row(
                        place,
                        &(RowVector3::new(-normal.y, normal.x, normal.dot(&(anchor - robot))) * moved[place + 1]),
                    );
                }
            }
        }
        self.filter.tie_to_robot(&by_robot);
    }

    /// Takes in a clue, but moves only the robot and its vantage points.
    pub(crate) fn localize(&mut self, feature: usize, clue: &Clue) {
        self.filter.update_rows(self.row(feature, clue).as_slice(), self.place(0));
    }

    pub(crate) fn heading_sigma_against(&self, line: usize) -> f64 {
        self.filter
            .variance(&Row { jacobians: vec![(2, 1.0), (self.place(line) + 1, -1.0)], innovation: 0.0, sigma: 0.0 })
            .sqrt()
    }

    /// How far a clue is from what the map expects, and the standard deviation of that.
    pub(crate) fn chi_squared(&self, feature: usize, clue: &Clue) -> Option<(f64, f64)> {
        self.row(feature, clue).map(|row| (row.innovation, self.filter.variance(&row).sqrt()))
    }

    /// If two features of one kind agree within three deviations, makes them one, and returns true. The second is
    /// removed, and later features' numbers fall by one.
    pub fn fuse(&mut self, kept: usize, duplicate: usize) -> bool {
        let (a, b) = (self.place(kept), self.place(duplicate));
        let equal = |nth: usize, gap: f64, sigma: f64| Row {
            jacobians: vec![(a + nth, -1.0), (b + nth, 1.0)],
            innovation: -gap,
            sigma,
        };
        let rows = match self.feature(kept).zip(self.feature(duplicate)).filter(|_| kept != duplicate) {
            Some((Feature::Point(p), Feature::Point(q))) => [equal(0, q.x - p.x, 0.04), equal(1, q.y - p.y, 0.04)],
            Some((Feature::Line(p), Feature::Line(q))) => {
                let (range, mut jacobians, _) = self.range_from(kept, &q.through, &Feature::Line(p));
                jacobians.push((b, -1.0));
                [Row { jacobians, innovation: -range, sigma: 0.01 }, equal(1, wrap_angle(q.angle - p.angle), 0.005)]
            }
            _ => return false,
        };
        let agree = rows.iter().map(|row| row.innovation.powi(2) / self.filter.variance(row)).sum::<f64>() < 9.0;
        if agree {
            self.take(&rows);
            self.remove(duplicate);
        }
        agree
    }

    pub(crate) fn remove(&mut self, feature: usize) {
        self.filter.remove(self.place(feature), 2);
        self.anchors.remove(feature);
    }

    /// A feature's range from a point with its Jacobians by the feature, and the direction to it.
    fn range_from(
        &self,
        number: usize,
        from: &Vector2<f64>,
        feature: &Feature,
    ) -> (f64, Vec<(usize, f64)>, Vector2<f64>) {
        let ((range, towards), place) = (feature.seen_from(from), self.place(number));
        let jacobians =
            self.anchors[number].map_or(towards, |anchor| Vector2::new(1.0, towards.perp(&(anchor - from))));
        (range, vec![(place, jacobians.x), (place + 1, jacobians.y)], towards)
    }

    fn row(&self, number: usize, clue: &Clue) -> Option<Row> {
        let feature = self.feature(number)?;
        let row = match *clue {
            Clue::Range { vantage, sensor, range, sigma } => {
                let (place, pose) = (self.vantage_place(vantage)?, self.vantage(vantage)?);
                let (expected, mut jacobians, towards) = self.range_from(number, &pose.apply(&sensor), &feature);
                jacobians.extend([
                    (place, -towards.x),
                    (place + 1, -towards.y),
                    (place + 2, towards.perp(&(pose.apply(&sensor) - pose.position()))),
                ]);
                Row { jacobians, innovation: range - expected, sigma }
            }
            Clue::Apart { other, range, sigma } => {
                let ((from, point), to) = match (feature, self.feature(other)?) {
                    (Feature::Point(point), to) => ((number, point), (other, to)),
                    (to, Feature::Point(point)) => ((other, point), (number, to)),
                    _ => return None,
                };
                let (expected, mut jacobians, towards) = self.range_from(to.0, &point, &to.1);
                jacobians.extend([(self.place(from), -towards.x), (self.place(from) + 1, -towards.y)]);
                Row { jacobians, innovation: range - expected, sigma }
            }
            Clue::Square { other, sigma } => {
                let (Feature::Line(own), Feature::Line(line)) = (feature, self.feature(other)?) else { return None };
                let quarters = (own.angle - line.angle) / FRAC_PI_2;
                Row {
                    jacobians: vec![(self.place(number) + 1, 1.0), (self.place(other) + 1, -1.0)],
                    innovation: (quarters.round() - quarters) * FRAC_PI_2,
                    sigma,
                }
            }
        };
        Some(row).filter(|row| (row.innovation + row.sigma).is_finite() && row.sigma > 0.0)
    }
}

#[cfg(test)]
mod tests;
