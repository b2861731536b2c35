//! Mini-SLAM as a local map. Once it is full, or the robot has left it, it is solved and only localised in.

use std::sync::Arc;

use nalgebra::Point3;

use super::visual_submap::{TimedFeatures, VisionFrontEnd, VisualSubmap, WEAK};
use crate::camera::Rig;
use crate::error::Result;
use crate::geometry::Pose2;
use crate::geometry::uncertain::Uncertain2;
use crate::sensor::Frame;
use crate::slam::atlas::module::{Contents, Fit, MapMatch, Module, Motion};
use crate::slam::mini_slam::{MiniSlam, MiniSlamOptions};

/// Key frames in a map.
const CAPACITY: usize = 30;
/// Metres from the nearest key frame at which the quality is halved.
const HALF_QUALITY: f64 = 1.5;

/// The module `appearance`.
#[derive(Debug)]
pub struct AppearanceModule {
    pub vision: VisionFrontEnd,
    pub rig: Rig,
}

#[derive(Debug, Default)]
pub struct AppearanceMap {
    /// While it grows, with the odometry that it has been given and how many frames.
    builder: Option<(Box<MiniSlam>, Pose2, usize)>,
    pub submap: VisualSubmap,
    robot: Uncertain2,
    /// Every frame's pose, once it is solved.
    solved: Vec<Pose2>,
}

impl AppearanceMap {
    /// Returns the robot's pose.
    fn build(&mut self, motion: Option<Pose2>, timed: &Arc<TimedFeatures>) -> Option<Pose2> {
        let (slam, odometry, frames) = self.builder.as_mut()?;
        (*odometry, *frames) = (*odometry * motion.unwrap_or_default(), *frames + 1);
        let frame = motion.into_iter().fold(Frame::at(*frames as f64), |frame, _| frame.with_odometry(*odometry));
        slam.take(&frame, timed.features.clone()).ok()?;
        if slam.key_frame_poses().len() > self.submap.poses().len() {
            self.submap.add(Pose2::IDENTITY, timed);
        }
        self.submap.set_poses(slam.key_frame_poses());
        slam.planar_pose()
    }

    fn solve(&mut self) {
        if let Some(mapping) = self.builder.take().and_then(|(slam, ..)| slam.finish().ok()) {
            self.submap.set_poses(mapping.map().key_frame_poses().map(|(_, pose)| Pose2::from_isometry(&pose)));
            self.solved =
                mapping.trajectory(0).into_iter().flatten().map(|(_, pose)| Pose2::from_isometry(pose)).collect();
            self.robot.mean = self.solved.last().copied().unwrap_or(self.robot.mean);
        }
    }

    fn place(&mut self, vision: &VisionFrontEnd, timed: &TimedFeatures, expected: &Uncertain2) -> Fit<Pose2, 3> {
        let found = self.submap.locate(vision, &timed.features, Some(expected)).filter(|fix| fix.1 > WEAK / 2.0);
        // The map's own drift is in every pose in it.
        self.robot = found
            .map_or(*expected, |(pose, _)| pose.widened(0.003 * pose.mean.length(), 0.001 * pose.mean.length().sqrt()));
        let nearest = self.submap.poses().map(|pose| pose.distance_to(&self.robot.mean)).fold(f64::INFINITY, f64::min);
        Fit::new(
            self.robot,
            found.map_or(0.0, |(_, strength)| {
                (strength / (2.0 * WEAK)).min(1.0) / (1.0 + (nearest / HALF_QUALITY).powi(4))
            }),
        )
    }
}

impl Module<3> for AppearanceModule {
    type Pose = Pose2;
    type Reading = Arc<TimedFeatures>;
    type Map = AppearanceMap;

    fn read(&self, frame: &Frame) -> Result<Option<Arc<TimedFeatures>>> {
        self.vision.extract(frame)
    }

    fn start(&self, timed: &Arc<TimedFeatures>) -> AppearanceMap {
        let options = MiniSlamOptions {
            seed: self.vision.seed,
            features: self.vision.features.clone(),
            ..MiniSlamOptions::default()
        };
        let slam = MiniSlam::local(Arc::clone(&self.vision.front_end), &self.rig, options);
        let mut map = AppearanceMap { builder: Some((slam.into(), Pose2::IDENTITY, 0)), ..AppearanceMap::default() };
        map.build(Some(Pose2::IDENTITY), timed);
        map
    }

    fn step(
        &self,
        map: &mut AppearanceMap,
        motion: &Motion<Pose2, 3>,
        timed: &Arc<TimedFeatures>,
        may_grow: bool,
    ) -> Fit<Pose2, 3> {
        let Some(pose) =
            may_grow.then(|| map.build(motion.is_measured.then_some(motion.expected.mean), timed)).flatten()
        else {
            map.solve();
            return map.place(&self.vision, timed, &map.robot.then(&motion.expected));
        };
        let moved = map.robot.mean.between(&pose);
        map.robot =
            map.robot.then(&Uncertain2::exactly(moved).widened(0.02 * moved.length(), 0.003 * moved.effort().sqrt()));
        if map.submap.poses().len() >= CAPACITY {
            map.solve();
        }
        Fit::new(map.robot, 0.7)
    }

    fn relocalize(
        &self,
        map: &mut AppearanceMap,
        guess: &Uncertain2,
        timed: &Arc<TimedFeatures>,
    ) -> Option<Fit<Pose2, 3>> {
        map.solve();
        Some(map.place(&self.vision, timed, guess)).filter(|fit| fit.quality > 0.0)
    }

    fn match_maps(
        &self,
        a: &AppearanceMap,
        b: &AppearanceMap,
        guess: Option<&Uncertain2>,
    ) -> Option<MapMatch<Pose2, 3>> {
        // A solved map's distances are the better ones.
        if a.builder.is_some() && b.builder.is_none() {
            let found = b.submap.matched(&self.vision, &a.submap, guess.map(Uncertain2::inverse).as_ref())?;
            return Some(MapMatch::new(found.a_from_b.inverse(), found.is_decisive));
        }
        a.submap.matched(&self.vision, &b.submap, guess)
    }

    fn contents(&self, map: &AppearanceMap) -> Contents {
        Contents { key_frames: map.submap.key_frames().collect(), ..Contents::default() }
    }

    fn fill(&self, map: &AppearanceMap) -> f64 {
        if map.builder.is_some() { map.submap.poses().len() as f64 / CAPACITY as f64 } else { 1.0 }
    }

    fn bounds(&self, map: &AppearanceMap) -> (Point3<f64>, f64) {
        map.submap.bounds()
    }

    fn rest(&self, map: &mut AppearanceMap) {
        map.solve();
        map.submap.rest();
    }

    fn revised(&self, map: &AppearanceMap, nth: usize) -> Option<Pose2> {
        map.solved.get(nth).copied()
    }
}
