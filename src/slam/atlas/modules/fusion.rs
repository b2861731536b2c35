//! A camera and a 3D scanner as a local map: a few key frames, against which each frame is registered.

use std::sync::Arc;

use nalgebra::{Isometry3, Point3};

use super::bounds_of;
use crate::error::Result;
use crate::frontend::lidar3d::Surface;
use crate::frontend::matching::Matcher;
use crate::geometry::parallel;
use crate::geometry::random::Random;
use crate::geometry::sort::SortByNumber;
use crate::geometry::uncertain::Uncertain3;
use crate::map::KeyFrame;
use crate::sensor::Frame;
use crate::slam::atlas::module::{Contents, Fit, MapMatch, Module, Motion};
use crate::slam::fusion::front_end::{FusionFrontEnd, ScanFeatures, SurfaceCache};
use crate::slam::fusion::register::{self, CHI_SQUARED_GATE, LEAST_MATCHES, RegistrationMethod, Side, separation};

const METHOD: RegistrationMethod = RegistrationMethod::Clouds;
/// Key frames in a map, and how many of them a frame is registered against.
const CAPACITY: usize = 12;
const TRIED: usize = 4;
/// The separation from the nearest key frame at which a frame is kept, and at which the quality is halved.
const SPACING: f64 = 0.2;
const HALF_QUALITY: f64 = 0.35;

/// The module `3dvf`.
#[derive(Debug)]
pub struct FusionModule {
    pub front_end: FusionFrontEnd,
    pub seed: u64,
}

#[derive(Debug)]
pub struct Scanned {
    observed: ScanFeatures,
    surface: Arc<Surface>,
    time: f64,
    recording: usize,
}

#[derive(Debug, Default)]
pub struct FusionMap {
    pub key_frames: Vec<KeyFrame>,
    poses: Vec<Uncertain3>,
    surfaces: SurfaceCache,
    robot: Uncertain3,
    range: f64,
}

impl FusionMap {
    fn keep(&mut self, seen: &Scanned) {
        self.surfaces.keep(self.key_frames.len(), Arc::clone(&seen.surface));
        self.key_frames
            .push(KeyFrame { map_from_robot: self.robot.mean, ..seen.observed.key_frame(seen.recording, seen.time) });
        self.poses.push(self.robot);
    }

    /// The key frames with their separations from a pose, nearest first.
    fn by_nearness(&self, pose: &Isometry3<f64>) -> Vec<(f64, usize)> {
        let mut near: Vec<_> = self
            .poses
            .iter()
            .zip(0..)
            .map(|(own, key)| (separation(&own.mean.inv_mul(pose), self.range), key))
            .collect();
        near.sort_ascending(|item| item.0);
        near
    }
}

impl FusionModule {
    /// Moves the robot to where the nearest key frames put it. `doubt` is how far off `expected` may be from them.
    fn place(
        &self,
        map: &mut FusionMap,
        seen: &Scanned,
        expected: Uncertain3,
        doubt: &Uncertain3,
        is_measured: bool,
    ) -> Fit<Isometry3<f64>, 6> {
        let near: Vec<_> = map
            .by_nearness(&expected.mean)
            .into_iter()
            .take(TRIED)
            .map(|(_, key)| (key, map.surfaces.get(&map.key_frames, key)))
            .collect();
        let registered = |(rank, (key, surface)): (usize, &(usize, Option<Arc<Surface>>))| {
            let a = Side::of(&map.key_frames[*key], surface.as_deref());
            let b = seen.observed.side();
            let guess = Uncertain3 {
                mean: map.poses[*key].mean.inv_mul(&expected.mean),
                ..doubt.widened(0.02 * map.range, 0.02)
            };
            let matches = seen.observed.matcher.matches(&a.features.descriptors, self.front_end.features.match_ratio);
            let random = &mut Random::new(self.seed, &[*key]);
            let by_features = register::by_features(&a, &b, &matches, METHOD, is_measured.then_some(&guess), random);
            let found = by_features
                .or_else(|| if rank == 0 { register::by_geometry(a.surface?, &seen.surface, &guess) } else { None })?;
            // Along a direction that the scans leave free, the guess stands.
            let a_from_b = if found.free_directions() > 0 {
                Uncertain3::averaged(&[found.a_from_b, guess])?
            } else {
                found.a_from_b
            };
            Some((*key, Uncertain3::exactly(map.poses[*key].mean).then(&a_from_b)))
        };
        let mut found: Vec<(usize, Uncertain3)> = parallel::filter_map(near.iter().enumerate(), registered);
        let Some(&(nearest, first)) = found.first() else {
            map.robot = expected;
            return Fit::new(expected, 0.0);
        };
        found.retain(|(_, pose)| separation(&first.mean.inv_mul(&pose.mean), map.range) < 0.1);
        let placed = Uncertain3::averaged(&found.iter().map(|found| found.1).collect::<Vec<_>>()).unwrap_or(first);
        map.robot =
            map.poses[nearest].then(&Uncertain3 { mean: map.poses[nearest].mean.inv_mul(&placed.mean), ..placed });
        Fit::new(map.robot, 1.0 / (1.0 + (map.by_nearness(&placed.mean)[0].0 / HALF_QUALITY).powi(4)))
    }
}

impl Module<6> for FusionModule {
    type Pose = Isometry3<f64>;
    type Reading = Scanned;
    type Map = FusionMap;

    fn read(&self, frame: &Frame) -> Result<Option<Scanned>> {
        let observed = frame.scan().map(|_| self.front_end.extract(frame)).transpose()?;
        Ok(observed.and_then(|observed| {
            Some(Scanned {
                surface: observed.surface.clone()?,
                observed,
                time: frame.time(),
                recording: frame.recording,
            })
        }))
    }

    fn start(&self, seen: &Scanned) -> FusionMap {
        let mut map = FusionMap { range: seen.surface.patch.typical_range, ..FusionMap::default() };
        map.keep(seen);
        map
    }

    fn step(
        &self,
        map: &mut FusionMap,
        motion: &Motion<Self::Pose, 6>,
        seen: &Scanned,
        may_grow: bool,
    ) -> Fit<Self::Pose, 6> {
        // How far a robot may have come unseen goes with the size of its world.
        let doubt = if motion.is_measured { motion.expected } else { motion.expected.widened(0.2 * map.range, 0.3) };
        let fit = self.place(map, seen, map.robot.then(&doubt), &doubt, motion.is_measured);
        if may_grow && map.by_nearness(&map.robot.mean)[0].0 > SPACING && fit.quality > 0.0 {
            map.keep(seen);
            return Fit::new(map.robot, 0.9);
        }
        fit
    }

    fn relocalize(&self, map: &mut FusionMap, guess: &Uncertain3, seen: &Scanned) -> Option<Fit<Self::Pose, 6>> {
        let is_near = map.by_nearness(&guess.mean)[0].0 < 1.5 * HALF_QUALITY + guess.position_sigma() / map.range;
        is_near.then(|| self.place(map, seen, *guess, guess, true)).filter(|fit| fit.quality > 0.0)
    }

    fn match_maps(&self, a: &FusionMap, b: &FusionMap, guess: Option<&Uncertain3>) -> Option<MapMatch<Self::Pose, 6>> {
        let best_for = |(frame, pose): (&KeyFrame, &Uncertain3)| {
            let matcher = Matcher::new(&frame.features.descriptors);
            let expected = guess.map(|guess| guess.then(pose));
            let may_overlap = |&key: &usize| {
                expected.is_none_or(|at| {
                    separation(&a.poses[key].mean.inv_mul(&at.mean), a.range)
                        < 1.0 + 3.0 * (at.position_sigma() / a.range + at.rotation_sigma())
                })
            };
            let matched = |key: usize| {
                (key, matcher.matches(&a.key_frames[key].features.descriptors, self.front_end.features.match_ratio))
            };
            (0..a.poses.len()).filter(may_overlap).map(matched).max_by_key(|found| found.1.len())
        };
        let mut pairs: Vec<_> = b
            .key_frames
            .iter()
            .zip(&b.poses)
            .map(best_for)
            .zip(0..)
            .filter_map(|(found, own)| Some((found?, own)))
            .collect();
        pairs.sort_descending(|((_, matches), _)| matches.len() as f64);
        let registered = |((key, matches), own): &((usize, Vec<_>), usize)| {
            let frames = [&a.key_frames[*key], &b.key_frames[*own]];
            let [first, second] = frames.map(|frame| frame.scan.clone().map(Surface::new));
            let sides = [Side::of(frames[0], first.as_ref()), Side::of(frames[1], second.as_ref())];
            let found = register::by_features(
                &sides[0],
                &sides[1],
                matches,
                METHOD,
                None,
                &mut Random::new(self.seed, &[*key, *own]),
            )?;
            Some((a.poses[*key].then(&found.a_from_b).then(&b.poses[*own].inverse()), found.strength()))
                .filter(|found| found.1 > 1.5 * LEAST_MATCHES as f64)
        };
        let found: Vec<(Uncertain3, f64)> = parallel::filter_map(
            pairs.iter().take(TRIED).filter(|pair| pair.0.1.len() >= 2 * LEAST_MATCHES),
            registered,
        );
        let best = found.iter().max_by(|p, q| p.1.total_cmp(&q.1))?;
        let (with, against): (Vec<_>, Vec<(_, f64)>) = found
            .iter()
            .partition(|other| best.0.widened(0.03 * a.range, 0.03).disagreement(&other.0) < CHI_SQUARED_GATE);
        let a_from_b = Uncertain3::averaged(&with.iter().map(|found| found.0).collect::<Vec<_>>())?;
        against
            .iter()
            .all(|rival| 2.0 * rival.1 < best.1)
            .then(|| MapMatch::new(a_from_b, with.len() >= 2 && best.1 > 5.0 * LEAST_MATCHES as f64))
    }

    fn contents(&self, map: &FusionMap) -> Contents {
        Contents { key_frames: map.key_frames.clone(), ..Contents::default() }
    }

    fn fill(&self, map: &FusionMap) -> f64 {
        map.key_frames.len() as f64 / CAPACITY as f64
    }

    fn bounds(&self, map: &FusionMap) -> (Point3<f64>, f64) {
        bounds_of(map.poses.iter().map(|pose| pose.mean), HALF_QUALITY * map.range)
    }

    fn rest(&self, map: &mut FusionMap) {
        map.surfaces = SurfaceCache::default();
    }
}
