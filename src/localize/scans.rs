//! 3DVF localisation (Andreasson 9.3.3): a scan, or a picture alone, is registered against the key frames that look
//! like it. In a sequence, every place that the robot may be at is carried along by its motion.

use std::sync::Arc;

use nalgebra::{Isometry3, Matrix3, Matrix3x6};
use rayon::prelude::*;

use crate::camera::Rig;
use crate::error::Result;
use crate::frontend::matching::Match;
use crate::frontend::motion::{Odometer, Reading};
use crate::geometry::Pose2;
use crate::geometry::random::Random;
use crate::geometry::statistics::median;
use crate::map::{Estimate, Map, Place, State};
use crate::optim::uncertain::Uncertain3;
use crate::sensor::Frame;
use crate::slam::fusion::front_end::{FusionFrontEnd, ScanFeatures, SurfaceCache};
use crate::slam::fusion::register::{self, CHI_SQUARED_GATE, LEAST_MATCHES, RegistrationMethod, Side, separation};

const METHOD: RegistrationMethod = RegistrationMethod::Clouds;
/// Key frames that are matched because the index names them, and the most that are registered.
const LOOK_ALIKES: usize = 12;
const TRIED: usize = 8;
/// The most places that are carried from frame to frame.
const MAX_BELIEFS: usize = 5;
/// The chance that the robot has been moved since the last frame.
const KIDNAPPING: f64 = 0.02;
/// A place with this many matches is as likely as the robot's being off the map. The odds go as a power of the
/// number, not exponentially, since look-alikes agree on features in bunches.
const EVEN_ODDS: f64 = 12.0;
const ODDS_POWER: i32 = 4;
/// The likelihood of a place at which much of the scan is in space that the map has empty.
const REFUTED: f64 = 0.1;
/// The probability from which one place is sure.
const SURE: f64 = 0.95;

/// Somewhere that the robot may be.
#[derive(Debug, Clone)]
struct Belief {
    pose: Uncertain3,
    part: usize,
    probability: f64,
    key_frame: Option<usize>,
    /// What this frame has in common with that key frame.
    matches: Vec<Match>,
    /// How well this frame confirms the place, as a number of matches; zero if it does not.
    strength: f64,
}

#[derive(Debug)]
pub struct ScanLocalizer {
    pub map: Arc<Map>,
    pub front_end: Arc<FusionFrontEnd>,
    is_single: bool,
    seed: u64,
    /// The typical range of the map's scans.
    range: f64,
    surfaces: SurfaceCache,
    beliefs: Vec<Belief>,
    previous: Option<(ScanFeatures, Option<Reading>)>,
    last_motion: Isometry3<f64>,
    odometer: Odometer,
    frames: usize,
}

impl ScanLocalizer {
    pub fn new(map: Arc<Map>, rig: &Rig, is_single: bool, seed: u64) -> Result<Self> {
        Ok(Self {
            front_end: Arc::new(FusionFrontEnd::new(rig, &map.features, METHOD)?),
            range: median(map.key_frames.iter().filter_map(|frame| Some(frame.scan.as_ref()?.typical_range)))
                .unwrap_or(1.0),
            map,
            is_single,
            seed,
            surfaces: SurfaceCache::default(),
            beliefs: Vec::new(),
            previous: None,
            last_motion: Isometry3::identity(),
            odometer: Odometer::default(),
            frames: 0,
        })
    }

    /// The estimate, and the frame's features with its matches to the estimate's key frame.
    pub fn take(&mut self, frame: &Frame, observed: ScanFeatures) -> (Estimate, &ScanFeatures, &[Match]) {
        let odometry = self.odometer.read(frame);
        if self.is_single {
            self.beliefs.clear();
        } else {
            self.frames += 1;
        }
        if let Some(previous) = self.previous.take().filter(|_| !self.beliefs.is_empty()) {
            let motion = self.motion(previous, &observed, odometry);
            self.beliefs.iter_mut().for_each(|belief| belief.pose = belief.pose.then(&motion));
        }
        let places = self.places(&observed);
        self.weigh_by_geometry(&observed);
        self.update(places);
        let matches = self.beliefs.first().map_or(&[][..], |best| &best.matches);
        (self.estimate(frame.time()), &self.previous.insert((observed, odometry)).0, matches)
    }

    /// By registration against the frame before, as the thesis proposes, or else by odometry.
    fn motion(
        &mut self,
        (before, then): (ScanFeatures, Option<Reading>),
        observed: &ScanFeatures,
        now: Option<Reading>,
    ) -> Uncertain3 {
        let driven = then.zip(now).map(|(then, now)| self.odometer.model.predict_in_space(&then.step_to(&now)));
        let matches = observed.matcher.matches(&before.features.descriptors, self.map.features.match_ratio);
        let (guess, random) = ((driven.as_ref(), self.last_motion), &mut Random::new(self.seed, &[self.frames]));
        let found = register::successive(&before.side(), &observed.side(), &matches, METHOD, guess, random);
        let registered =
            found.filter(|found| found.free_directions() == 0 || driven.is_none()).map(|found| found.a_from_b);
        let motion =
            registered.or(driven).unwrap_or(Uncertain3::exactly(Isometry3::identity()).widened(0.5 * self.range, 0.7));
        self.last_motion = motion.mean;
        motion.widened(0.01 * self.range, 0.01)
    }

    fn nearest(&self, belief: &Belief) -> Option<usize> {
        // A scanner sees far wider than a camera, so the heading matters less here.
        let remoteness =
            |offset: &Isometry3<f64>| offset.translation.vector.norm() / self.range + 0.3 * offset.rotation.angle();
        let in_part = self.map.key_frames.iter().enumerate().filter(|(_, frame)| frame.part == belief.part);
        let apart =
            in_part.map(|(number, frame)| (remoteness(&frame.map_from_robot.inv_mul(&belief.pose.mean)), number));
        apart.filter(|apart| apart.0 < 2.0).min_by(|p, q| p.0.total_cmp(&q.0)).map(|nearest| nearest.1)
    }

    /// The places that this frame confirms, each from all the key frames that agree on it.
    fn places(&mut self, observed: &ScanFeatures) -> Vec<Belief> {
        let (map, range) = (Arc::clone(&self.map), self.range);
        let near: Vec<Option<usize>> = self.beliefs.iter().map(|belief| self.nearest(belief)).collect();
        let mut keys: Vec<usize> =
            map.index.rank(&observed.signatures).into_iter().take(LOOK_ALIKES).map(|ranked| ranked.0).collect();
        keys.extend(near.iter().flatten());
        keys.sort_unstable();
        keys.dedup();
        let matched = |key: usize| {
            (key, observed.matcher.matches(&map.key_frames[key].features.descriptors, map.features.match_ratio))
        };
        let mut tried: Vec<(usize, Vec<Match>)> = keys.into_par_iter().map(matched).collect();
        tried.sort_by_key(|(key, matches)| (!near.contains(&Some(*key)), std::cmp::Reverse(matches.len())));
        tried.retain(|(key, matches)| matches.len() >= LEAST_MATCHES || near.contains(&Some(*key)));
        tried.truncate(TRIED);
        let surfaces: Vec<_> = tried
            .iter()
            .map(|(key, _)| observed.surface.as_ref().and_then(|_| self.surfaces.get(&map.key_frames, *key)))
            .collect();
        let fix = |((key, matches), surface): (&(usize, Vec<Match>), &Option<Arc<_>>)| {
            let (frame, random) = (&map.key_frames[*key], &mut Random::new(self.seed, &[self.frames, *key]));
            let by_features = register::by_features(
                &Side::of(frame, surface.as_deref()),
                &observed.side(),
                matches,
                METHOD,
                None,
                random,
            );
            // Geometry alone can keep a robot where it was known to be, but cannot find it.
            let by_geometry = || {
                let known = self.beliefs.first().filter(|best| {
                    best.probability > SURE && near[0] == Some(*key) && best.pose.position_sigma() < 0.25 * range
                })?;
                let guess = Uncertain3 { mean: frame.map_from_robot.inv_mul(&known.pose.mean), ..known.pose };
                let found = register::by_geometry(surface.as_deref()?, observed.surface.as_deref()?, &guess)?;
                Some(found).filter(|found| {
                    found.free_directions() == 0 && guess.disagreement(&found.a_from_b) < CHI_SQUARED_GATE
                })
            };
            let found = by_features.or_else(by_geometry)?;
            let (pose, matches) =
                (Uncertain3::exactly(frame.map_from_robot).then(&found.a_from_b), found.matches.clone());
            let strength = if matches.is_empty() { EVEN_ODDS } else { found.strength() };
            Some(Belief { pose, part: frame.part, probability: 0.0, key_frame: Some(*key), matches, strength })
        };
        let mut fixes: Vec<Belief> = tried.par_iter().zip(&surfaces).filter_map(fix).collect();
        fixes.sort_by(|p, q| q.strength.total_cmp(&p.strength));
        let mut places: Vec<Belief> = Vec::new();
        while let Some(best) = fixes.first().cloned() {
            let is_same = |fix: &mut Belief| {
                fix.part == best.part && separation(&best.pose.mean.inv_mul(&fix.pose.mean), range) < 0.25
            };
            let poses: Vec<Uncertain3> = fixes.extract_if(.., is_same).map(|fix| fix.pose).collect();
            places.push(Belief { pose: Uncertain3::averaged(&poses).unwrap_or(best.pose), ..best });
        }
        places
    }

    /// Rival beliefs that no picture settles may still differ in what the scanner should see there.
    fn weigh_by_geometry(&mut self, observed: &ScanFeatures) {
        let Some(surface) = observed.surface.as_deref().filter(|_| self.beliefs.len() > 1) else { return };
        let elsewhere = 1.0 - self.beliefs.iter().map(|belief| belief.probability).sum::<f64>();
        for number in 0..self.beliefs.len() {
            let Belief { pose, .. } = self.beliefs[number];
            let Some(key) = self.nearest(&self.beliefs[number]).filter(|_| pose.position_sigma() < 0.1 * self.range)
            else {
                continue;
            };
            let offset = self.map.key_frames[key].map_from_robot.inv_mul(&pose.mean);
            if self
                .surfaces
                .get(&self.map.key_frames, key)
                .is_some_and(|mapped| mapped.conflict(surface, &offset) > register::MOST_CONFLICT / 2.0)
            {
                self.beliefs[number].probability *= REFUTED;
            }
        }
        let total = elsewhere + self.beliefs.iter().map(|belief| belief.probability).sum::<f64>();
        self.beliefs.iter_mut().for_each(|belief| belief.probability /= total);
    }

    /// Bayes's rule over the confirmed places, the believed ones that are not confirmed, and being somewhere else.
    fn update(&mut self, mut places: Vec<Belief>) {
        let believed: f64 = self.beliefs.iter().map(|belief| belief.probability).sum();
        let anywhere = 1.0 - believed * (1.0 - KIDNAPPING);
        for place in &mut places {
            let measured = place.pose.widened(0.03 * self.range, 0.03);
            let leads_here = |belief: &mut Belief| {
                belief.part == place.part && belief.pose.disagreement(&measured) < CHI_SQUARED_GATE
            };
            // A belief that has spread over the map says little for any one place in it.
            let share =
                |belief: Belief| belief.probability * (self.range / belief.pose.position_sigma()).powi(2).min(1.0);
            let prior = anywhere + self.beliefs.extract_if(.., leads_here).map(share).sum::<f64>();
            place.probability = prior * (place.strength / EVEN_ODDS).powi(ODDS_POWER);
        }
        let unconfirmed = std::mem::take(&mut self.beliefs).into_iter().map(|belief| Belief {
            probability: belief.probability * (1.0 - KIDNAPPING),
            key_frame: self.nearest(&belief),
            matches: Vec::new(),
            strength: 0.0,
            ..belief
        });
        places.extend(unconfirmed.collect::<Vec<_>>());
        let total = anywhere + places.iter().map(|place| place.probability).sum::<f64>();
        places.iter_mut().for_each(|place| place.probability /= total);
        places.sort_by(|p, q| q.probability.total_cmp(&p.probability));
        places.truncate(
            places.iter().take(MAX_BELIEFS).filter(|place| place.probability > 1e-4 * places[0].probability).count(),
        );
        self.beliefs = places;
    }

    fn estimate(&self, time: f64) -> Estimate {
        let (first, extent) = (&self.map.key_frames[0], self.map.extent() + self.range);
        let no_idea = Belief {
            pose: Uncertain3::exactly(first.map_from_robot),
            part: first.part,
            probability: 0.0,
            key_frame: None,
            matches: Vec::new(),
            strength: 0.0,
        };
        let best = self.beliefs.first().unwrap_or(&no_idea);
        let confirmed = || self.beliefs.iter().filter(|belief| belief.strength > 0.0).map(|belief| belief.probability);
        let state = match () {
            () if best.strength > 0.0 && best.probability > SURE => State::Tracking,
            () if confirmed().sum::<f64>() > 0.5 && self.beliefs.len() > 1 => State::Ambiguous,
            () => State::Lost,
        };
        // A user who reads only the covariance must not be misled either.
        let doubt = if state == State::Tracking { 0.0 } else { (1.0 - best.probability).max(0.0).sqrt() };
        let pose = best.pose.widened(doubt * extent, doubt * 2.0);
        let (turn, mut to_floor) = (pose.mean.rotation.to_rotation_matrix(), Matrix3x6::zeros());
        to_floor.view_mut((0, 0), (2, 3)).copy_from(&turn.matrix().rows(0, 2));
        to_floor.view_mut((2, 3), (1, 3)).copy_from(&turn.matrix().row(2));
        let covariance: Matrix3<f64> = to_floor * pose.covariance * to_floor.transpose();
        let place = |belief: &Belief| Place {
            pose: Pose2::from_isometry(&belief.pose.mean),
            probability: belief.probability,
            part: belief.part,
            key_frame: belief.key_frame,
        };
        Estimate {
            time,
            state,
            place: place(best),
            map_from_robot: pose.mean,
            covariance,
            spatial_covariance: Some(pose.covariance),
            rivals: self.beliefs.iter().skip(1).map(place).collect(),
            matches: best.matches.len(),
        }
    }
}
