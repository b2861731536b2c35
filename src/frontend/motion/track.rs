//! Odometry over time.

use super::Step;
use crate::geometry::Pose2;
use crate::geometry::sort::SortByNumber;
use crate::geometry::statistics::median;
use crate::sensor::{Frame, Travel};

/// The odometry at one moment.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Reading {
    pub pose: Pose2,
    pub travel: Travel,
}

impl Reading {
    pub fn step_to(&self, later: &Self) -> Step {
        Step { motion: self.pose.between(&later.pose), travel: later.travel.since(&self.travel) }
    }

    fn moved_to(&self, pose: Pose2) -> Self {
        Self { pose, travel: self.travel.after(&self.pose, &pose) }
    }
}

/// A log of odometry, sorted by time.
#[derive(Debug, Clone)]
pub struct OdometryTrack {
    samples: Vec<(f64, Reading)>,
    /// How far past either end a time may be and still get that end's pose.
    slack: f64,
}

impl OdometryTrack {
    /// From `(time, pose)` in any order; none if there are no samples.
    pub fn new(mut poses: Vec<(f64, Pose2)>) -> Option<Self> {
        poses.sort_ascending(|sample| sample.0);
        let mut reading = Reading { pose: poses.first()?.1, travel: Travel::default() };
        let slack = median(poses.windows(2).map(|pair| pair[1].0 - pair[0].0)).unwrap_or(0.0).max(0.1);
        let advance = |(time, pose)| {
            reading = reading.moved_to(pose);
            (time, reading)
        };
        Some(Self { samples: poses.into_iter().map(advance).collect(), slack })
    }

    pub fn len(&self) -> usize {
        self.samples.len()
    }

    /// The first time and the last.
    pub fn span(&self) -> (f64, f64) {
        (self.samples[0].0, self.samples[self.len() - 1].0)
    }

    /// Metres driven.
    pub fn distance(&self) -> f64 {
        self.samples[self.len() - 1].1.travel.distance
    }

    /// The interpolated reading; none outside the log, or in a long gap during which the robot moved.
    pub fn at(&self, time: f64) -> Option<Reading> {
        let (first, last) = self.span();
        if time < first - self.slack || time > last + self.slack {
            return None;
        }
        let next = self.samples.partition_point(|sample| sample.0 <= time);
        let before = self.samples[next.saturating_sub(1)];
        let after = self.samples[next.min(self.len() - 1)];
        let is_gap = after.0 - before.0 > 10.0 * self.slack && before.1.pose.distance_to(&after.1.pose) > 1.0;
        if is_gap && (time - before.0).min(after.0 - time) > self.slack / 2.0 {
            return None;
        }
        let share = if after.0 > before.0 { (time - before.0) / (after.0 - before.0) } else { 0.0 };
        Some(before.1.moved_to(before.1.pose.towards(&after.1.pose, share)))
    }
}

/// Keeps the totals of travel for frames that bring only a pose.
#[derive(Debug, Clone, Default)]
pub struct Odometer {
    last: Option<(Reading, Option<Travel>)>,
}

impl Odometer {
    pub fn read(&mut self, frame: &Frame) -> Option<Reading> {
        let pose = frame.odometry()?;
        let reading = match (self.last, frame.travel) {
            (Some((last, Some(logged_before))), Some(logged)) => {
                Reading { pose, travel: logged.since(&logged_before.since(&last.travel)) }
            }
            (Some((last, _)), _) => last.moved_to(pose),
            (None, _) => Reading { pose, travel: Travel::default() },
        };
        self.last = Some((reading, frame.travel));
        Some(reading)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::wrap_angle;

    #[test]
    fn sorts_interpolates_and_counts_whole_turns() {
        let poses = [3, 0, 4, 1, 2].map(f64::from).map(|time| (time, Pose2::new(time, 0.0, wrap_angle(2.0 * time))));
        let track = OdometryTrack::new(poses.to_vec()).unwrap();
        let early = track.at(1.5).unwrap();
        let late = track.at(4.0).unwrap();
        assert!(early.pose.minus(&Pose2::new(1.5, 0.0, 3.0)).norm() < 1e-12);
        assert!((early.step_to(&late).travel.winding - 5.0).abs() < 1e-12);
        assert_eq!(track.at(4.5), Some(late));
        let gapped =
            OdometryTrack::new([0.0, 1.0, 2.0, 30.0, 31.0].map(|time| (time, Pose2::new(time, 0.0, 0.0))).to_vec())
                .unwrap();
        assert!(gapped.at(15.0).is_none() && gapped.at(30.0).is_some());
        assert!(track.at(5.5).is_none() && track.at(-2.0).is_none() && OdometryTrack::new(Vec::new()).is_none());
    }
}
