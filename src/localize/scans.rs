//! 3DVF localisation (Andreasson 9.3.3): a scan, or a picture alone, is registered against the key frames that look
//! like it. In a sequence, every place that the robot may be at is carried along by its motion.

use std::sync::Arc;

use nalgebra::Isometry3;

use super::hypotheses::{self, Support};
use super::observer::{Extractor, Insight, Observer};
use crate::camera::Rig;
use crate::error::Result;
use crate::frontend::lidar3d::Surface;
use crate::frontend::matching::Match;
use crate::frontend::motion::MotionSource;
use crate::geometry::parallel;
use crate::geometry::random::Random;
use crate::geometry::sort::SortByNumber;
use crate::geometry::statistics::median;
use crate::geometry::uncertain::Uncertain3;
use crate::map::Map;
use crate::sensor::Frame;
use crate::slam::fusion::front_end::{FusionFrontEnd, ScanFeatures, SurfaceCache};
use crate::slam::fusion::register::{self, CHI_SQUARED_GATE, LEAST_MATCHES, RegistrationMethod, Side, separation};

const METHOD: RegistrationMethod = RegistrationMethod::Clouds;
/// Key frames that are matched because the index names them, and the most that are registered.
const LOOK_ALIKES: usize = 12;
const TRIED: usize = 8;
/// The chance that the robot has been moved since the last frame.
const KIDNAPPING: f64 = 0.02;
/// A place with this many matches is as likely as the robot's being off the map. The odds go as a power of the
/// number, not exponentially, since look-alikes agree on features in bunches.
const EVEN_ODDS: f64 = 12.0;
const ODDS_POWER: f64 = 4.0;
/// The likelihood of a place at which much of the scan is in space that the map has empty.
const REFUTED: f64 = 0.1;
/// A place is dropped at this share of the likeliest one's probability.
const HOPELESS: f64 = 1e-4;

type Hypothesis = hypotheses::Hypothesis<Isometry3<f64>, 6, Evidence>;
type Hypotheses = hypotheses::Hypotheses<Isometry3<f64>, 6, Evidence>;

#[derive(Debug, Clone, Default)]
pub struct Evidence {
    /// What this frame has in common with the key frame.
    matches: Vec<Match>,
    /// How well this frame confirms the place, as a number of matches; zero if it does not.
    strength: f64,
}

#[derive(Debug)]
pub struct ScanObserver {
    map: Arc<Map>,
    pub front_end: Arc<FusionFrontEnd>,
    seed: u64,
    /// The typical range of the map's scans.
    range: f64,
    surfaces: SurfaceCache,
    previous: Option<Arc<ScanFeatures>>,
    motion: MotionSource<Isometry3<f64>, 6>,
    frames: usize,
}

impl ScanObserver {
    pub fn new(map: Arc<Map>, rig: &Rig, seed: u64) -> Result<Self> {
        let ranges = map.key_frames.iter().filter_map(|frame| Some(frame.scan.as_ref()?.typical_range));
        Ok(Self {
            front_end: Arc::new(FusionFrontEnd::new(rig, &map.features, METHOD)?),
            range: median(ranges).unwrap_or(1.0),
            map,
            seed,
            surfaces: SurfaceCache::default(),
            previous: None,
            motion: MotionSource::default(),
            frames: 0,
        })
    }

    fn nearest(&self, hypothesis: &Hypothesis) -> Option<usize> {
        // A scanner sees far wider than a camera, so the heading matters less here.
        let remoteness = |key: usize| {
            let offset = self.map.key_frames[key].map_from_robot.inv_mul(&hypothesis.pose.mean);
            offset.translation.vector.norm() / self.range + 0.3 * offset.rotation.angle()
        };
        let in_part = (0..self.map.key_frames.len()).filter(|&key| self.map.key_frames[key].part == hypothesis.part);
        let (least, key) = in_part.map(|key| (remoteness(key), key)).min_by(|p, q| p.0.total_cmp(&q.0))?;
        (least < 2.0).then_some(key)
    }

    /// Where one key frame puts the robot. Geometry alone can keep it where it is `known` to be, but cannot find it.
    fn fix(
        &self,
        observed: &ScanFeatures,
        key: usize,
        matches: &[Match],
        surface: Option<&Surface>,
        known: Option<&Hypothesis>,
    ) -> Option<Hypothesis> {
        let frame = &self.map.key_frames[key];
        let by_geometry = || {
            let known = known.filter(|known| known.key_frame == Some(key))?;
            let guess = Uncertain3 { mean: frame.map_from_robot.inv_mul(&known.pose.mean), ..known.pose };
            let found = register::by_geometry(surface?, observed.surface.as_deref()?, &guess)?;
            (found.free_directions() == 0 && guess.disagreement(&found.a_from_b) < CHI_SQUARED_GATE).then_some(found)
        };
        let random = &mut Random::new(self.seed, &[self.frames, key]);
        let found = register::by_features(&Side::of(frame, surface), &observed.side(), matches, METHOD, None, random)
            .or_else(by_geometry)?;
        let strength = if found.matches.is_empty() { EVEN_ODDS } else { found.strength() };
        let pose = Uncertain3::exactly(frame.map_from_robot).then(&found.a_from_b);
        let evidence = Evidence { matches: found.matches, strength };
        Some(Hypothesis { pose, part: frame.part, key_frame: Some(key), evidence, ..Default::default() })
    }

    /// The places that this frame confirms, each from all the key frames that agree on it.
    fn places(&mut self, observed: &ScanFeatures, hypotheses: &Hypotheses) -> Vec<Hypothesis> {
        let map = Arc::clone(&self.map);
        let near: Vec<usize> = hypotheses.all.iter().filter_map(|hypothesis| hypothesis.key_frame).collect();
        let alike = map.index.rank(&observed.signatures).into_iter().take(LOOK_ALIKES).map(|(key, _)| key);
        let mut keys: Vec<usize> = alike.chain(near.iter().copied()).collect();
        keys.sort_unstable();
        keys.dedup();
        let matches_of =
            |key: usize| observed.matcher.matches(&map.key_frames[key].features.descriptors, map.features.match_ratio);
        let mut tried = parallel::map(keys, |key| (key, matches_of(key)));
        tried.sort_descending(|(_, matches)| matches.len() as f64);
        tried.sort_descending(|(key, _)| near.contains(key));
        tried.retain(|(key, matches)| matches.len() >= LEAST_MATCHES || near.contains(key));
        tried.truncate(TRIED);
        let surface_of = |key: usize| observed.surface.as_ref().and_then(|_| self.surfaces.get(&map.key_frames, key));
        let surfaces: Vec<_> = tried.iter().map(|(key, _)| *key).map(surface_of).collect();
        let is_known = |best: &&Hypothesis| {
            hypotheses.probability(best) > self.sure() && best.pose.position_sigma() < 0.25 * self.range
        };
        let known = hypotheses.all.first().filter(is_known);
        let mut fixes = parallel::filter_map(tried.iter().zip(&surfaces), |((key, matches), surface)| {
            self.fix(observed, *key, matches, surface.as_deref(), known)
        });

        fixes.sort_descending(|fix| fix.evidence.strength);
        let mut places = Vec::new();
        while let Some(best) = fixes.first().cloned() {
            let is_same = |fix: &mut Hypothesis| {
                fix.part == best.part && separation(&best.pose.mean.inv_mul(&fix.pose.mean), self.range) < 0.25
            };
            let poses: Vec<Uncertain3> = fixes.extract_if(.., is_same).map(|fix| fix.pose).collect();
            places.push(Hypothesis { pose: Uncertain3::averaged(&poses).unwrap_or(best.pose), ..best });
        }
        places
    }
}

impl Observer<6> for ScanObserver {
    type Pose = Isometry3<f64>;
    type Features = Arc<ScanFeatures>;
    type Evidence = Evidence;

    const NAME: &'static str = "3dvf";
    const MOST: usize = 5;

    fn extractor(&self) -> Extractor<Self::Features> {
        let front_end = Arc::clone(&self.front_end);
        Box::new(move |frame| front_end.extract(frame).map(Arc::new))
    }

    fn reset(&mut self) {
        self.frames = 0;
    }

    /// By registration against the frame before, as the thesis proposes, or else by odometry.
    fn predict(&mut self, frame: &Frame, observed: &Self::Features, hypotheses: &mut Hypotheses) -> Uncertain3 {
        self.frames += 1;
        let prediction = self.motion.predict(frame);
        let mut motion = Uncertain3::default();
        if let Some(before) = self.previous.replace(Arc::clone(observed))
            && !hypotheses.all.is_empty()
        {
            let driven = prediction.by_wheels();
            let matches = observed.matcher.matches(&before.features.descriptors, self.map.features.match_ratio);
            let random = &mut Random::new(self.seed, &[self.frames]);
            let found = register::successive(
                &before.side(),
                &observed.side(),
                &matches,
                METHOD,
                driven.as_ref(),
                prediction.steady.mean,
                random,
            );
            motion = match found {
                Some(found) if found.free_directions() == 0 || driven.is_none() => found.a_from_b,
                _ => driven.unwrap_or(motion.widened(0.5 * self.range, 0.7)),
            };
            self.motion.observe(&motion.mean);
        }
        self.motion.advance(&prediction);
        motion.widened(0.01 * self.range, 0.01)
    }

    /// Rivals that no picture settles may still differ in what the scanner should see there.
    fn score(&mut self, observed: &Self::Features, hypotheses: &mut Hypotheses) {
        let has_rivals = hypotheses.all.len() > 1;
        for hypothesis in &mut hypotheses.all {
            hypothesis.key_frame = self.nearest(hypothesis);
            hypothesis.evidence = Evidence::default();
            if let (Some(key), Some(surface)) = (hypothesis.key_frame, &observed.surface)
                && has_rivals
                && hypothesis.pose.position_sigma() < 0.1 * self.range
                && let Some(mapped) = self.surfaces.get(&self.map.key_frames, key)
            {
                let offset = self.map.key_frames[key].map_from_robot.inv_mul(&hypothesis.pose.mean);
                if mapped.conflict(surface, &offset) > register::MOST_CONFLICT / 2.0 {
                    hypothesis.log_odds += REFUTED.ln();
                }
            }
        }
    }

    /// Bayes's rule over the confirmed places, the believed ones that are not confirmed, and being somewhere else.
    fn propose(&mut self, observed: &Self::Features, hypotheses: &mut Hypotheses) {
        let mut places = self.places(observed, hypotheses);
        let elsewhere = hypotheses.elsewhere();
        let anywhere = 1.0 - (1.0 - elsewhere) * (1.0 - KIDNAPPING);
        for place in &mut places {
            let measured = place.pose.widened(0.03 * self.range, 0.03);
            let leads_here =
                |old: &mut Hypothesis| old.part == place.part && old.pose.disagreement(&measured) < CHI_SQUARED_GATE;
            // A belief that has spread over the map says little for any one place in it.
            let share = |old: Hypothesis| {
                old.log_odds.exp() * elsewhere * (self.range / old.pose.position_sigma()).powi(2).min(1.0)
            };
            let prior = anywhere + hypotheses.all.extract_if(.., leads_here).map(share).sum::<f64>();
            place.log_odds = (prior / anywhere).ln() + ODDS_POWER * (place.evidence.strength / EVEN_ODDS).ln();
        }
        hypotheses.all.iter_mut().for_each(|old| old.log_odds += (elsewhere * (1.0 - KIDNAPPING) / anywhere).ln());
        hypotheses.all.extend(places);
        let best = hypotheses.all.iter().map(|hypothesis| hypothesis.log_odds).fold(f64::NEG_INFINITY, f64::max);
        hypotheses.all.retain(|hypothesis| hypothesis.log_odds > best + HOPELESS.ln());
    }

    fn support(&self, hypothesis: &Hypothesis) -> Support {
        if hypothesis.evidence.strength > 0.0 { Support::Confirmed } else { Support::None }
    }

    fn insight<'a>(&'a self, observed: &'a Self::Features, best: &'a Hypothesis) -> Insight<'a> {
        Insight {
            match_count: best.evidence.matches.len(),
            preview: &observed.preview,
            features: Some(&observed.features),
            matches: &best.evidence.matches,
            particles: &[],
            misses_picture: observed.misses_picture,
        }
    }
}
