//! One sweep of a 2D laser.

use std::f64::consts::TAU;

use nalgebra::Vector2;

use crate::error::{Result, ensure};
use crate::geometry::Pose2;

const MAX_BEAMS: usize = 20_000;
/// Metres. Nearer readings are error codes or the scanner's own window, and no 2D scanner reaches further.
const RANGES: (f32, f32) = (0.03, 1000.0);

/// The ranges of one sweep of a level 2D laser.
///
/// A range is infinite where the beam met nothing, and NaN where the reading is missing.
///
/// ```
/// use vantage::{LaserScan, Pose2};
/// let scan = LaserScan::new(vec![2.0, 0.0, 81.9], -0.1, 0.1, 80.0)?.with_robot_from_laser(Pose2::new(0.2, 0.0, 0.0))?;
/// assert!(scan.ranges()[1].is_nan() && scan.ranges()[2].is_infinite());
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Clone)]
#[doc(alias("lidar", "2D lidar"))]
pub struct LaserScan {
    ranges: Vec<f32>,
    first_angle: f64,
    angle_step: f64,
    robot_from_laser: Pose2,
}

/// A missing reading equals a missing reading.
impl PartialEq for LaserScan {
    fn eq(&self, other: &Self) -> bool {
        let parts = |scan: &Self| (scan.first_angle, scan.angle_step, scan.robot_from_laser, scan.ranges.len());
        parts(self) == parts(other)
            && self.ranges.iter().zip(&other.ranges).all(|(a, b)| a == b || (a.is_nan() && b.is_nan()))
    }
}

impl std::fmt::Debug for LaserScan {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "LaserScan({} beams)", self.ranges.len())
    }
}

impl LaserScan {
    /// Beam n points `first_angle + n * angle_step` anticlockwise from the laser's x. The step is negative for a
    /// laser that turns clockwise or hangs upside down. A reading of `max_range` or more is no return.
    pub fn new(mut ranges: Vec<f32>, first_angle: f64, angle_step: f64, max_range: f64) -> Result<Self> {
        let beams = ranges.len();
        ensure!((2..=MAX_BEAMS).contains(&beams), "a laser scan has {beams} beams; give 2 to {MAX_BEAMS}");
        ensure!(
            first_angle.abs() <= 2.0 * TAU
                && angle_step.abs() > 1e-6
                && angle_step.abs() * (beams - 1) as f64 <= 1.01 * TAU,
            "{beams} beams from {first_angle} in steps of {angle_step} do not lie within one turn; give radians"
        );
        ensure!(max_range > 0.0, "a laser's greatest range is {max_range}; give it in metres");
        for range in &mut ranges {
            if *range >= RANGES.1.min(max_range as f32) {
                *range = f32::INFINITY;
            } else if *range < RANGES.0 {
                *range = f32::NAN;
            }
        }
        Ok(Self { ranges, first_angle, angle_step, robot_from_laser: Pose2::IDENTITY })
    }

    /// Places the laser on the robot. Unless placed, it is at the origin and faces forward.
    pub fn with_robot_from_laser(self, robot_from_laser: Pose2) -> Result<Self> {
        ensure!(
            robot_from_laser.is_finite() && robot_from_laser.length() < 100.0,
            "the laser is at {robot_from_laser:?} on the robot; give finite metres"
        );
        Ok(Self { robot_from_laser, ..self })
    }

    /// Metres, for each beam.
    pub fn ranges(&self) -> &[f32] {
        &self.ranges
    }

    /// The direction of a beam, in the laser's frame.
    pub fn angle(&self, beam: usize) -> f64 {
        self.first_angle + self.angle_step * beam as f64
    }

    /// Where the laser is on the robot.
    pub fn robot_from_laser(&self) -> Pose2 {
        self.robot_from_laser
    }

    /// Each beam that met something, and where, in the robot frame.
    pub fn points(&self) -> impl Iterator<Item = (usize, Vector2<f64>)> + Clone + '_ {
        let point = |(beam, &range): (usize, &f32)| {
            let (sin, cos) = (self.robot_from_laser.yaw + self.angle(beam)).sin_cos();
            (beam, self.robot_from_laser.position() + Vector2::new(cos, sin) * f64::from(range))
        };
        self.ranges.iter().enumerate().filter(|(_, range)| range.is_finite()).map(point)
    }

    pub(crate) fn angle_step(&self) -> f64 {
        self.angle_step
    }

    /// How far beyond a point in the robot frame the beams beside it went: negative if it was hidden. None if it was
    /// out of view, or one of them has no return, which dark or shiny things also give.
    pub(crate) fn clearance(&self, point: &Vector2<f64>) -> Option<f64> {
        let offset = point - self.robot_from_laser.position();
        let turn = f64::from((offset.y as f32).atan2(offset.x as f32)) - self.robot_from_laser.yaw - self.first_angle;
        let beam = ((turn * self.angle_step.signum()).rem_euclid(TAU) / self.angle_step.abs()).round() as usize;
        let beside = self.ranges.get(beam.checked_sub(1)?..=beam + 1)?;
        beside
            .iter()
            .all(|range| range.is_finite())
            .then(|| f64::from(beside.iter().copied().fold(f32::INFINITY, f32::min)) - offset.norm())
    }
}
