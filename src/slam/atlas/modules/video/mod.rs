//! Video as a module (Bosse, chapter 6): a map is a stretch of the tracker's key frames, with their points and lines.
//!
//! One tracker runs through the whole recording, and is handed from map to map. Each map keeps a copy of its scene,
//! which reaches back into the map before, so the two overlap.

mod matching;

use std::sync::Arc;

use nalgebra::{Isometry3, Point3};

use super::bounds_of;
use crate::error::Result;
use crate::frontend::video::extract::{VideoFeatures, VideoFrontEnd};
use crate::frontend::video::scene::{Key, Scene};
use crate::frontend::video::tracker::Tracker;
use crate::geometry::pose::magnitude;
use crate::geometry::uncertain::Uncertain3;
use crate::map::{KeyFrame, VideoTally};
use crate::sensor::Frame;
use crate::slam::atlas::module::{Contents, Fit, MapMatch, Module, Motion};

/// A map's own key frames. The tracker keeps half as many again.
const CAPACITY: usize = 24;
/// The tracker's drift as a share of the distance, with odometry and without.
const METRIC_DRIFT: f64 = 0.01;
const MONOCULAR_DRIFT: f64 = 0.1;
/// In radians for each key frame, with vanishing points and without.
const HELD_TURN_DRIFT: f64 = 0.0005;
const FREE_TURN_DRIFT: f64 = 0.003;
/// The share of the typical range from the nearest key frame at which the quality is halved.
const HALF_QUALITY: f64 = 0.3;

/// The module `video`.
#[derive(Debug)]
pub struct VideoModule {
    pub front_end: VideoFrontEnd,
    pub seed: u64,
}

#[derive(Debug)]
pub struct VideoMap {
    /// In the tracker's frame as it was then.
    scene: Scene,
    map_from_scene: Isometry3<f64>,
    /// The first key frame that is its own, and whether it may gain more.
    first_key: usize,
    is_growing: bool,
    is_metric: bool,
    range: f64,
    /// While the robot is mainly in this map.
    tracker: Option<Tracker>,
    robot: Uncertain3,
    quality: f64,
    /// For each reading that it grew with: the key frame then, the robot from there, and whether it was tracked.
    trail: Vec<(usize, Isometry3<f64>, bool)>,
}

impl VideoMap {
    fn starting_with(tracker: Tracker) -> Self {
        let mut map = Self {
            scene: tracker.scene.clone(),
            map_from_scene: tracker.pose.inverse(),
            first_key: tracker.scene.end() - 1,
            is_growing: true,
            is_metric: tracker.is_metric,
            range: tracker.typical_range,
            tracker: None,
            robot: Uncertain3::default(),
            quality: 0.0,
            trail: vec![(tracker.scene.end() - 1, tracker.since_key(), true)],
        };
        map.tracker = Some(tracker);
        map
    }

    fn own_keys(&self) -> impl Iterator<Item = &Key> + Clone {
        self.scene.keys.iter().skip(self.first_key - self.scene.first)
    }

    /// At their poses in the submap. The last is also the next map's first.
    fn key_frames(&self) -> Vec<KeyFrame> {
        let frame = |Key { pose, snapshot, .. }: &Key| KeyFrame {
            recording: snapshot.recording,

            time: snapshot.time,
            map_from_robot: self.map_from_scene * pose,
            features: snapshot.features.clone(),
            preview: snapshot.preview.clone(),
            ..KeyFrame::default()
        };
        self.own_keys().skip(usize::from(self.first_key > 0)).map(frame).collect()
    }

    /// With the well-placed points and lines that were last seen here.
    fn contents(&self) -> Contents {
        let driven = self.own_keys().filter_map(|key| key.driven);
        let video = VideoTally {
            untracked: self.trail.iter().filter(|(.., is_tracked)| !is_tracked).count(),
            is_metric: self.is_metric,
            unscaled: if self.is_metric { 0 } else { self.trail.len() },
            key_frames: self.own_keys().count(),
            standing: driven.filter(|driven| magnitude(&driven.mean).sum() < 0.02).count(),
        };
        let mut found = Contents { key_frames: self.key_frames(), video: Some(video), ..Contents::default() };
        let is_sound = |landmark: &&crate::frontend::video::landmark::Landmark| {
            landmark.views.len() > 2
                && landmark.views[1].0 > self.first_key
                && landmark.covariance.m33.sqrt() < 0.03 * landmark.inverse_range
        };
        for landmark in self.scene.landmarks.values().filter(is_sound) {
            match landmark.axis {
                Some(_) => found.lines.extend(
                    self.scene.ends(landmark).map(|ends| ends.map(|end| self.map_from_scene * Point3::from(end))),
                ),
                None => found.points.push(self.map_from_scene * Point3::from(landmark.position())),
            }
        }
        found
    }

    /// A motion of the tracker's, with its drift.
    fn drifted(&self, motion: Isometry3<f64>, has_heading: bool) -> Uncertain3 {
        let length = motion.translation.vector.norm();
        let keys = 10.0 * motion.translation.vector.norm() / self.range + 4.0 * motion.rotation.angle();
        let metres =
            if self.is_metric { METRIC_DRIFT * (length + 2.0 * length.sqrt()) } else { MONOCULAR_DRIFT * length };
        Uncertain3::exactly(motion).widened(
            metres + 0.003 * self.range,
            0.003 + keys.sqrt() * if has_heading { HELD_TURN_DRIFT } else { FREE_TURN_DRIFT },
        )
    }
}

impl VideoModule {
    /// By the picture's features, near where the robot is expected.
    fn place(&self, map: &mut VideoMap, seen: &VideoFeatures, expected: Uncertain3) -> Option<Fit<Isometry3<f64>, 6>> {
        let in_scene = Uncertain3 { mean: map.map_from_scene.inv_mul(&expected.mean), ..expected };
        let (found, inliers) =
            matching::locate_picture(&map.scene, self.front_end.features(seen), Some(&in_scene), map.range, self)?;
        let nearest = map
            .own_keys()
            .map(|key| (key.pose.translation.vector - found.mean.translation.vector).norm())
            .fold(f64::INFINITY, f64::min);
        map.robot = map.drifted(map.map_from_scene * found.mean, false);
        map.robot.covariance += found.covariance;
        map.quality = (inliers as f64 / 40.0).min(0.9) / (1.0 + (nearest / (HALF_QUALITY * map.range)).powi(4));
        Some(Fit::new(map.robot, map.quality))
    }
}

impl Module<6> for VideoModule {
    type Pose = Isometry3<f64>;
    type Reading = Arc<VideoFeatures>;
    type Map = VideoMap;

    const CHECKS_ODOMETRY: bool = false;

    fn read(&self, frame: &Frame) -> Result<Option<Arc<VideoFeatures>>> {
        frame
            .picture()
            .map(|picture| self.front_end.extract(picture, frame.picture_time(), frame.recording).map(Arc::new))
            .transpose()
    }

    fn start(&self, seen: &Arc<VideoFeatures>) -> VideoMap {
        VideoMap::starting_with(Tracker::new(&self.front_end, seen, self.seed))
    }

    fn step(
        &self,
        map: &mut VideoMap,
        motion: &Motion<Self::Pose, 6>,
        seen: &Arc<VideoFeatures>,
        may_grow: bool,
    ) -> Fit<Self::Pose, 6> {
        let Some(mut tracker) = map.tracker.take() else {
            let doubt =
                if motion.is_measured { motion.expected } else { motion.expected.widened(0.1 * map.range, 0.2) };
            map.robot = map.robot.then(&doubt);
            return self.place(map, seen, map.robot).unwrap_or(Fit::new(map.robot, 0.0));
        };
        let before = tracker.pose;
        let is_key = tracker.step(&self.front_end, seen, motion.is_measured.then_some(motion.expected.mean));
        if may_grow && map.is_growing {
            map.trail.push((tracker.scene.end() - 1, tracker.since_key(), tracker.is_tracked));
            if is_key {
                let centre = map.map_from_scene.inverse() * Point3::from(tracker.scene.lever);
                let factor = tracker.rescale(&self.front_end, &centre.coords);
                map.trail.iter_mut().for_each(|step| step.1.translation.vector *= factor);
                map.scene = tracker.scene.clone();
            }
            (map.is_metric, map.range) = (tracker.is_metric, tracker.typical_range);
            map.robot = map.drifted(map.map_from_scene * tracker.pose, tracker.has_heading);
            // A map that has just filled up is left at once, while the tracker is still exactly in its frame.
            map.quality = if self.fill(map) < 1.0 { 0.7 } else { 0.4 };
        } else {
            let step = before.inv_mul(&tracker.pose);
            map.robot = map.robot.then(&Uncertain3::exactly(step).widened(0.1 * step.translation.vector.norm(), 0.002));
            if is_key && self.place(map, seen, map.robot).is_none() {
                map.quality /= 2.0;
            }
        }
        map.tracker = Some(tracker);
        Fit::new(map.robot, map.quality)
    }

    fn relocalize(
        &self,
        map: &mut VideoMap,
        guess: &Uncertain3,
        seen: &Arc<VideoFeatures>,
    ) -> Option<Fit<Self::Pose, 6>> {
        (map.tracker, map.is_growing) = (None, false);
        self.place(map, seen, *guess)
    }

    fn match_maps(&self, a: &VideoMap, b: &VideoMap, guess: Option<&Uncertain3>) -> Option<MapMatch<Self::Pose, 6>> {
        // With no odometry, each recording has a unit of its own.
        let [first, second] = [a, b].map(|map| map.scene.keys[0].snapshot.recording);
        (first == second || (a.is_metric && b.is_metric)).then(|| matching::match_maps(a, b, guess, self))?
    }

    fn contents(&self, map: &VideoMap) -> Contents {
        map.contents()
    }

    fn fill(&self, map: &VideoMap) -> f64 {
        if map.is_growing { (map.scene.end() - 1 - map.first_key) as f64 / CAPACITY as f64 } else { 1.0 }
    }

    fn bounds(&self, map: &VideoMap) -> (Point3<f64>, f64) {
        bounds_of(map.own_keys().map(|key| map.map_from_scene * key.pose), 1.5 * HALF_QUALITY * map.range)
    }

    fn carry_over(&self, from: &VideoMap, to: &mut VideoMap) {
        from.tracker.iter().for_each(|tracker| *to = VideoMap::starting_with(tracker.clone()));
    }

    fn hand_over(&self, from: &mut VideoMap, to: &mut VideoMap) {
        to.tracker = from.tracker.take();
    }

    fn rest(&self, map: &mut VideoMap) {
        (map.tracker, map.is_growing) = (None, false);
    }

    fn revised(&self, map: &VideoMap, nth: usize) -> Option<Self::Pose> {
        let (key, since_key, _) = map.trail.get(nth)?;
        Some(map.map_from_scene * map.scene.key(*key).pose * since_key)
    }
}
