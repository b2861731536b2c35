//! What the tracker does at a key frame: matches features, starts landmarks, and adjusts the latest bundle.
//!
//! The thesis has only tracks. Features carry the pose over frames that are too far apart to track, and let a place
//! be recognised later.

use std::sync::Arc;

use nalgebra::{Isometry3, UnitQuaternion};

use super::bundle;
use super::compass::AxisView;
use super::extract::{VideoFeatures, VideoFrontEnd};
use super::landmark::{Landmark, View};
use super::locate::{self, Pair, locate, resect};
use super::point_tracks::{self, PointTrack};
use super::scene::{Axis, Key, Snapshot};
use super::tracker::{AxialLine, LEAST_VIEWS, Tracker, by_odometry};
use crate::frontend::matching::Matcher;
use crate::geometry::random::Random;
use crate::geometry::statistics::median;
use crate::geometry::two_view::{self, Attitude};
use crate::geometry::uncertain::Uncertain3;

/// Key frames that are adjusted, that are kept, and whose features a new one is matched against.
const WINDOW: usize = 10;
pub const KEPT: usize = 36;
const MATCHED: usize = 2;
const ROUNDS: usize = 6;
/// With fewer placed landmarks in view, the motion is found from the two pictures alone.
const LEAST_PLACED: usize = 12;
/// Squared deviations within which a match is given to the adjustment.
const LIKELY: f64 = 50.0;

/// A feature of the new picture, and its landmark.
pub type Matched = (u32, usize);

impl Tracker {
    /// Matches a picture's features with the last key frames', and corrects the pose if they know better than the
    /// tracks did. Returns the matches that fit.
    pub(super) fn place_by_features(
        &mut self,
        front_end: &VideoFrontEnd,
        seen: &VideoFeatures,
        support: usize,
        is_driven: bool,
    ) -> Vec<Matched> {
        let (features, random) = (front_end.features(seen), &mut Random::new(self.seed, &[self.scene.end()]));
        let (matched, scene) = (self.matched_features(front_end, seen), &self.scene);
        let tracked = self.points.iter().filter_map(|track| {
            Some((scene.landmarks.get(&track.landmark)?, point_tracks::view(front_end, &track.now)))
        });
        let pairs: Vec<Pair> = matched
            .iter()
            .map(|(feature, name)| (&scene.landmarks[name], View::Point(features.ray(*feature))))
            .chain(tracked)
            .collect();
        let placed = pairs.iter().filter(|pair| pair.0.is_placed()).count();
        if support < 3 * LEAST_VIEWS
            || 2 * self.points.len() < self.points_at_key
            || (placed < LEAST_PLACED && !is_driven)
        {
            let at_key = scene.key(scene.end() - 1).pose;
            let vague = Uncertain3::exactly(self.pose).widened(0.3 * self.typical_range, 0.5);
            let prior = self.driven.map_or(vague, |driven| Uncertain3 { mean: at_key * driven, ..by_odometry(driven) });
            let by_two_views = self.by_two_views(&pairs, random);
            let found = match by_two_views {
                Some(pose) if placed < LEAST_PLACED && !is_driven => Some(pose),
                _ => {
                    let starts = [Some(self.pose), by_two_views, resect(scene, &pairs, random)];
                    let best = starts
                        .into_iter()
                        .flatten()
                        .map(|start| locate(scene, &pairs, &prior, start))
                        .min_by(|p, q| p.cost.total_cmp(&q.cost));
                    best.filter(|best| best.inliers() >= (3 * LEAST_VIEWS / 2).max(self.points.len()))
                        .map(|best| best.pose.mean)
                }
            };
            if let Some(pose) = found {
                (self.pose, self.is_tracked) = (pose, true);
            }
        }
        let fits = |(_, pair): &(Matched, &Pair)| {
            let mut own = pair.0.clone();
            if !own.is_placed() {
                own.triangulate([(self.viewpoint(), pair.1)].into_iter(), self.typical_range.recip());
            }
            locate::doubted(&(&own, pair.1), &self.pose, &self.scene).is_some_and(|found| found.2 < LIKELY)
        };
        matched.iter().copied().zip(&pairs).filter(fits).map(|kept| kept.0).collect()
    }

    /// A feature that has no landmark yet is given one.
    fn matched_features(&mut self, front_end: &VideoFrontEnd, seen: &VideoFeatures) -> Vec<Matched> {
        let (matcher, scene, mut matched) =
            (Matcher::new(&front_end.features(seen).descriptors), &mut self.scene, Vec::<Matched>::new());
        for number in (scene.first..scene.end()).rev().take(MATCHED) {
            let snapshot = Arc::clone(&scene.key(number).snapshot);
            for found in matcher.matches(&snapshot.features.descriptors, front_end.features.match_ratio) {
                let owner =
                    scene.key(number).owners[found.a as usize].filter(|name| scene.landmarks.contains_key(name));
                if matched.iter().all(|held| held.0 != found.b && Some(held.1) != owner) {
                    let new = Landmark::new(
                        View::Point(snapshot.features.ray(found.a)),
                        number,
                        &scene.viewpoint(number),
                        None,
                        self.typical_range.recip(),
                    );
                    let name = owner.unwrap_or_else(|| scene.add(new));
                    scene.keys[number - scene.first].owners[found.a as usize] = Some(name);
                    matched.push((found.b, name));
                }
            }
        }
        matched
    }

    /// The pose by the last key frame's picture and this one. Its distance is by odometry,
    /// or by the landmarks' ranges, even guessed ones.
    fn by_two_views(&self, pairs: &[Pair], random: &mut Random) -> Option<Isometry3<f64>> {
        let from = self.scene.viewpoint(self.scene.end() - 1);
        let rays = |pair: &Pair| match (pair.0.views.last()?, pair.1) {
            (&(key, View::Point(then)), View::Point(now)) if key + 1 == self.scene.end() => Some((
                (then, now),
                pair.0.seen_from(&from.camera_centre()).norm() / pair.0.inverse_range,
                pair.0.is_placed(),
            )),
            _ => None,
        };
        let known: Vec<_> = pairs.iter().filter_map(rays).collect();
        let found = two_view::estimate(&known.iter().map(|known| known.0).collect::<Vec<_>>(), Attitude::Free, random)
            .filter(|found| found.inliers.len() >= 2 * LEAST_VIEWS)?;
        let lengths = |placed_only: bool| {
            let inliers = found.inliers.iter().map(|&nth| known[nth]).filter(move |known| known.2 || !placed_only);
            inliers.map(|(pair, range, is_placed)| {
                found.motion.nearness(&pair)[0].0 * if is_placed { range } else { self.typical_range }
            })
        };
        let by_ranges = median(lengths(lengths(true).count() >= 4)).filter(|_| found.has_baseline).unwrap_or(0.0);
        let length = self.driven.map_or(by_ranges, |driven| driven.translation.vector.norm());
        let rotation = from.pose.rotation * UnitQuaternion::from(found.motion.a_from_b);
        let camera_centre = from.camera_centre() + from.pose.rotation * found.motion.direction * length;
        Some(Isometry3::from_parts((camera_centre - rotation * from.lever).into(), rotation))
            .filter(|_| camera_centre.sum().is_finite())
    }

    pub(super) fn add_key(
        &mut self,
        front_end: &VideoFrontEnd,
        seen: &Arc<VideoFeatures>,
        axes: Vec<AxisView>,
        mut lines: Vec<AxialLine>,
        matched: &[Matched],
    ) {
        let (number, typical, features) = (self.scene.end(), self.typical_range.recip(), front_end.features(seen));
        let mut owners = vec![None; features.len()];
        matched.iter().for_each(|&(feature, name)| owners[feature as usize] = Some(name));
        self.has_heading = self.holds_heading(&axes);
        let snapshot = Snapshot {
            time: seen.time,
            recording: seen.recording,
            features: features.clone(),
            preview: seen.picture.preview(),
            axes,
        };
        let driven = std::mem::replace(&mut self.driven, self.is_metric.then(Isometry3::identity)).map(by_odometry);
        self.scene.keys.push_back(Key { pose: self.pose, driven, snapshot: snapshot.into(), owners });
        let features = matched.iter().map(|&(feature, name)| (name, View::Point(features.ray(feature))));
        let points = self.points.iter().map(|track| (track.landmark, point_tracks::view(front_end, &track.now)));
        for (name, view) in
            features.chain(points).chain(lines.iter().filter_map(|line| Some((line.landmark?, line.view()))))
        {
            let Some(mut landmark) = self.scene.landmarks.remove(&name) else { continue };
            landmark.views.push((number, view));
            if !landmark.is_placed() {
                let views: Vec<_> =
                    landmark.views.iter().map(|(key, view)| (self.scene.viewpoint(*key), *view)).collect();
                landmark.triangulate(views.into_iter(), typical);
            }
            self.scene.landmarks.insert(name, landmark);
        }
        if self.scene.keys.len() > 1 {
            bundle::adjust(&mut self.scene, WINDOW, typical, if number < WINDOW { 3 * ROUNDS } else { ROUNDS });
            self.pose = self.scene.key(number).pose;
            self.retire_key();
        }
        let in_view = |name: &usize| {
            self.scene.landmarks.get(name).filter(|landmark| landmark.views.last().is_some_and(|view| view.0 == number))
        };
        self.points.retain(|track| in_view(&track.landmark).is_some());
        lines.iter_mut().for_each(|line| line.landmark = line.landmark.filter(|name| in_view(name).is_some()));
        let placed = || self.scene.landmarks.keys().filter_map(in_view).filter(|landmark| landmark.is_placed());
        let ranges = placed()
            .map(|landmark| landmark.seen_from(&self.viewpoint().camera_centre()).norm() / landmark.inverse_range);
        self.typical_range = median(ranges)
            .filter(|_| placed().count() >= LEAST_PLACED / 2)
            .map_or(self.typical_range, |range| (range * self.typical_range).sqrt());
        self.start_landmarks(front_end, seen, lines);
        let random = &mut Random::new(self.seed, &[number, 1]);
        let found = self.compass.survey(
            &self.pose.rotation,
            &seen.lines,
            &self.scene.key(number).snapshot.axes,
            &self.scene.axes,
            random,
        );
        self.scene.axes.extend(found.map(Axis::new));
    }

    /// What a key frame said of the axes is kept when it leaves the window, so they hold the heading for good.
    fn retire_key(&mut self) {
        let (end, scene) = (self.scene.end(), &mut self.scene);
        if let Some(key) = scene.keys.len().checked_sub(WINDOW).map(|place| &scene.keys[place]) {
            for (axis, seen) in &key.snapshot.axes {
                let root = seen.whitening() * key.pose.rotation.inverse().to_rotation_matrix();
                let weight =
                    crate::optim::Loss::Cauchy(2.0).weight((root * scene.axes[*axis].direction).norm_squared());
                scene.axes[*axis].memory += root.tr_mul(&root) * weight;
            }
        }
        scene.landmarks.retain(|_, landmark| landmark.views.len() > 1 || landmark.views[0].0 + MATCHED >= end);
        scene.keep_last(KEPT);
    }

    fn start_landmarks(&mut self, front_end: &VideoFrontEnd, seen: &Arc<VideoFeatures>, mut lines: Vec<AxialLine>) {
        let (number, from, typical) = (self.scene.end() - 1, self.viewpoint(), self.typical_range.recip());
        self.points.iter_mut().for_each(|track| track.at_key = track.now);
        for corner in point_tracks::fresh_corners(&self.points, front_end, seen) {
            let landmark =
                self.scene.add(Landmark::new(point_tracks::view(front_end, &corner), number, &from, None, typical));
            self.points.push(PointTrack { landmark, at_key: corner, now: corner });
        }
        for line in lines.iter_mut().filter(|line| line.landmark.is_none()) {
            let new =
                Landmark::new(line.view(), number, &from, Some((line.axis, &self.scene.axes[line.axis])), typical);
            line.landmark = Some(self.scene.add(new));
        }
        self.remember_lines(&lines);
        (self.key, self.points_at_key) = (Arc::clone(seen), self.points.len());
    }
}
