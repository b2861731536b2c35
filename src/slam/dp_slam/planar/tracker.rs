//! The motion since the last scan that the filter took, which all particles share.

use std::sync::Arc;

use crate::frontend::lidar2d::{Sweep, align_despite_slip};
use crate::frontend::motion::{OdometryLearner, Step, Strider};
use crate::geometry::Pose2;
use crate::optim::uncertain::Uncertain2;
use crate::sensor::Frame;

/// A scan that the filter takes.
#[derive(Debug, Clone)]
pub struct KeyScan {
    pub sweep: Arc<Sweep>,
    /// From the one before.
    pub motion: Uncertain2,
    pub by_odometry: Option<Step>,
}

#[derive(Debug, Default)]
pub struct Tracker {
    /// Metres and radians between key scans, so that a robot that stands does not wear its particles out (9.2.2).
    spacing: (f64, f64),
    /// Whether scans are matched to each other, and whether the odometry's errors are learnt from that.
    is_matching: bool,
    is_learning: bool,
    pub strider: Strider,
    pub learner: OdometryLearner,
    key: Option<Arc<Sweep>>,
    /// The robot at the last scan, from the key scan and from the scan before it.
    since_key: Pose2,
    last_step: Pose2,
    /// Key scans that hardly lay on the one before, and that had no odometry.
    pub misfits: usize,
    pub unmeasured: usize,
}

impl Tracker {
    pub fn new(spacing: (f64, f64), is_matching: bool, is_learning: bool) -> Self {
        Self { spacing, is_matching, is_learning, ..Self::default() }
    }

    /// The robot's pose from the last key scan, which is this frame's own if one is returned.
    pub fn follow(&mut self, frame: &Frame, sweep: Option<Arc<Sweep>>) -> (Pose2, Option<KeyScan>) {
        self.learner.start_from(frame);
        let stride = self.strider.stride(frame, false);
        let driven = stride.map(|stride| match self.is_learning {
            true => Uncertain2::from(self.learner.predict(&stride)),
            false => frame.odometry_model().predict(&stride.step).into(),
        });
        let Some(sweep) = sweep else { return (driven.map_or(self.since_key, |driven| driven.mean), None) };
        let expected = driven.unwrap_or(Uncertain2::exactly(self.since_key * self.last_step).widened(0.2, 0.2));
        let (motion, coverage) = match &self.key {
            None => (Uncertain2::default(), 1.0),
            Some(_) if !self.is_matching && driven.is_some() => (expected, 1.0),
            Some(key) => {
                let (found, touches) =
                    align_despite_slip(&[(Pose2::IDENTITY, &key.contour)], &sweep.contour, &expected, 0.6);
                (found, crate::frontend::lidar2d::coverage(&touches))
            }
        };
        (self.last_step, self.since_key) = (self.since_key.between(&motion.mean), motion.mean);
        // Odometry that has jumped, or has only just begun, is counted afresh from here.
        let is_fresh_start = self.key.is_none() || (frame.odometry().is_some() && stride.is_none());
        if !is_fresh_start && motion.mean.length() < self.spacing.0 && motion.mean.yaw.abs() < self.spacing.1 {
            return (motion.mean, None);
        }
        stride
            .iter()
            .filter(|_| self.is_learning && coverage > 0.4)
            .for_each(|stride| self.learner.learn(stride, &motion.mean, true));
        self.strider.stride(frame, true);
        (self.misfits, self.unmeasured) =
            (self.misfits + usize::from(coverage < 0.25), self.unmeasured + usize::from(stride.is_none()));
        (self.key, self.since_key) = (Some(Arc::clone(&sweep)), Pose2::IDENTITY);
        (Pose2::IDENTITY, Some(KeyScan { sweep, motion, by_odometry: stride.map(|stride| stride.step) }))
    }
}
