//! The motion since the last scan that the filter took, which all particles share.

use std::sync::Arc;

use crate::frontend::lidar2d::{Sweep, align_despite_slip};
use crate::frontend::motion::{MotionSource, Step};
use crate::geometry::Pose2;
use crate::geometry::uncertain::Uncertain2;
use crate::sensor::Frame;

/// A scan that the filter takes.
#[derive(Debug, Clone)]
pub struct KeyScan {
    pub sweep: Arc<Sweep>,
    /// From the one before.
    pub motion: Uncertain2,
    pub by_odometry: Option<Step>,
}

/// The motion between key scans, so that a robot that stands does not wear its particles out (9.2.2).
#[derive(Debug, Clone, Copy)]
pub struct Spacing {
    pub metres: f64,
    pub radians: f64,
}

#[derive(Debug)]
pub struct Tracker {
    spacing: Spacing,
    /// Whether scans are matched to each other where there is odometry.
    is_matching: bool,
    pub motion: MotionSource<Pose2, 3>,
    key: Option<Arc<Sweep>>,
    /// The robot at the last scan, from the key scan.
    since_key: Pose2,
    /// Key scans that hardly lay on the one before, and that had no odometry.
    pub misfits: usize,
    pub unmeasured: usize,
}

impl Tracker {
    pub fn new(spacing: Spacing, is_matching: bool, motion: MotionSource<Pose2, 3>) -> Self {
        Self { spacing, is_matching, motion, key: None, since_key: Pose2::IDENTITY, misfits: 0, unmeasured: 0 }
    }

    /// The robot's pose from the last key scan, which is this frame's own if one is returned.
    pub fn follow(&mut self, frame: &Frame, sweep: Option<Arc<Sweep>>) -> (Pose2, Option<KeyScan>) {
        let prediction = self.motion.predict(frame);
        let driven = prediction.level;
        let Some(sweep) = sweep else { return (driven.map_or(self.since_key, |driven| driven.mean), None) };
        let expected = driven.unwrap_or(Uncertain2::exactly(prediction.steady.mean).widened(0.2, 0.2));
        let (motion, coverage) = match &self.key {
            None => (Uncertain2::default(), 1.0),
            Some(_) if !self.is_matching && driven.is_some() => (expected, 1.0),
            Some(key) => {
                let (found, touches) =
                    align_despite_slip(&[(Pose2::IDENTITY, &key.contour)], &sweep.contour, &expected, 0.6);
                self.motion.observe(&found.mean);
                (found, crate::frontend::lidar2d::coverage(&touches))
            }
        };
        self.since_key = motion.mean;
        // Odometry that has jumped, or has only just begun, is counted afresh from here.
        let is_fresh_start = self.key.is_none() || (frame.odometry().is_some() && driven.is_none());
        if !is_fresh_start && motion.mean.length() < self.spacing.metres && motion.mean.yaw.abs() < self.spacing.radians
        {
            return (motion.mean, None);
        }
        if coverage > 0.4 {
            self.motion.learn(&prediction, &motion.mean, true);
        }
        self.motion.advance(&prediction);
        self.misfits += usize::from(coverage < 0.25);
        self.unmeasured += usize::from(driven.is_none());
        self.key = Some(Arc::clone(&sweep));
        self.since_key = Pose2::IDENTITY;
        (Pose2::IDENTITY, Some(KeyScan { sweep, motion, by_odometry: prediction.step() }))
    }
}
