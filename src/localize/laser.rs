//! Global localisation with a 2D laser. The last few metres of scans are sought in every piece of the map, and each
//! place that fits is then followed until the scans have borne out only one.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

use nalgebra::Vector2;
use rayon::prelude::*;

use crate::frontend::lidar2d::{Contour, GRAIN, OrientedPoint, Outline, Search, Sweep, align, coverage};
use crate::frontend::motion::{OdometryLearner, Strider};
use crate::geometry::Pose2;
use crate::map::{Estimate, Map, Place, State};
use crate::optim::uncertain::Uncertain2;
use crate::sensor::Frame;

/// Metres and radians between the scans that are used, of the map and of the robot's own trail.
const SPACING: f64 = 0.7;
/// Scans in a piece of the map, and in the trail.
const PIECE: usize = 20;
const TRAIL: usize = 10;
/// Metres and radians between searches of the whole map: at first, and when the robot has long been unsure.
const SEARCH_EVERY: (f64, f64) = (2.0, 6.0);
const MAX_BELIEFS: usize = 8;
/// The share of a scan on the map at which a place is as likely as not; and the log-odds that each metre of travel
/// gives for each whole share above it.
const EVEN_COVERAGE: f64 = 0.7;
const ODDS_PER_METRE: f64 = 8.0;
/// No place is ever surer than these log-odds, so a robot that is carried off is soon lost.
const MOST_ODDS: f64 = 8.0;
const LEAST_ODDS: f64 = -3.0;
const SURE: f64 = 0.95;

#[derive(Debug, Clone, Copy)]
struct Belief {
    pose: Uncertain2,
    part: usize,
    /// Against being off the map.
    log_odds: f64,
    /// The share of the latest scan that lies on the map there.
    coverage: f64,
    /// The share that lies where the map is empty.
    conflict: f64,
    /// It was the last to be sure, and is kept even off the map, where the robot will come back from.
    is_trusted: bool,
}

#[derive(Debug)]
pub struct LaserLocalizer {
    map: Arc<Map>,
    /// The map's scans that are used: each one's number, its contour, and the middle of what it sees.
    scans: Vec<(usize, Arc<Sweep>, Vector2<f64>)>,
    /// Each piece's first scan and its outline, in that scan's frame.
    pieces: OnceLock<Vec<(usize, Outline)>>,
    /// Metres.
    extent: f64,
    is_single: bool,
    beliefs: Vec<Belief>,
    /// The robot's last few scans, at poses in a frame of their own, and its pose there.
    trail: VecDeque<(Pose2, Arc<Sweep>)>,
    reckoned: Pose2,
    last_motion: Pose2,
    since_search: f64,
    search_gap: f64,
    strider: Strider,
    learner: OdometryLearner,
}

impl LaserLocalizer {
    pub fn new(map: Arc<Map>, is_single: bool) -> Self {
        let mut used: Vec<usize> = (0..map.laser_frames.len()).collect();
        used.dedup_by(|now, then| {
            map.laser_frames[*then].pose.between(&map.laser_frames[*now].pose).effort() < SPACING
        });
        let prepared = |number: usize| {
            let sweep = Arc::new(Sweep::new(Arc::clone(&map.laser_frames[number].scans)));
            (number, Arc::clone(&sweep), map.laser_frames[number].pose.apply(&sweep.focus))
        };
        let (beliefs, trail, reckoned, last_motion, strider, learner) = Default::default();
        Self {
            scans: used.into_par_iter().map(prepared).collect(),
            extent: map.extent(),
            map,
            pieces: OnceLock::new(),
            is_single,
            beliefs,
            trail,
            reckoned,
            last_motion,
            since_search: f64::INFINITY,
            search_gap: SEARCH_EVERY.0,
            strider,
            learner,
        }
    }

    pub fn take(&mut self, frame: &Frame) -> Estimate {
        if self.is_single {
            (self.beliefs, self.trail, self.since_search) = (Vec::new(), VecDeque::new(), f64::INFINITY);
        }
        let sweep = Sweep::of(frame);
        self.learner.start_from(frame);
        let stride = self.strider.stride(frame, sweep.is_some());
        let driven = stride.map(|stride| Uncertain2::from(self.learner.predict(&stride)));
        let Some(sweep) = sweep else { return self.estimate(frame.time(), &driven.unwrap_or_default(), 0) };
        let motion = self.follow(&sweep, driven.unwrap_or(Uncertain2::exactly(self.last_motion).widened(0.2, 0.2)));
        stride.iter().for_each(|stride| self.learner.learn(stride, &motion.mean, true));
        self.beliefs = self.beliefs.par_iter().map(|belief| self.checked(belief, &motion, &sweep)).collect();
        self.since_search += motion.mean.effort();
        self.merge();
        if self.since_search > self.search_gap
            && self.estimate(frame.time(), &Uncertain2::default(), 0).state != State::Tracking
        {
            (self.since_search, self.search_gap) = (0.0, (1.2 * self.search_gap).min(SEARCH_EVERY.1));
            let found: Vec<Belief> = self
                .search(&sweep)
                .par_iter()
                .map(|belief| self.checked(belief, &Uncertain2::default(), &sweep))
                .collect();
            self.beliefs.extend(found);
            self.merge();
        }
        let estimate = self.estimate(frame.time(), &Uncertain2::default(), sweep.contour.len());
        if estimate.state == State::Tracking {
            self.search_gap = SEARCH_EVERY.0;
            self.beliefs.iter_mut().enumerate().for_each(|(rank, belief)| belief.is_trusted = rank == 0);
        }
        estimate
    }

    /// The motion since the last scan, by the trail. A scan that does not fit the trail starts a new one.
    fn follow(&mut self, sweep: &Arc<Sweep>, expected: Uncertain2) -> Uncertain2 {
        let targets: Vec<(Pose2, &Contour)> = self
            .trail
            .iter()
            .rev()
            .take(2)
            .map(|(pose, sweep)| (self.reckoned.between(pose), &sweep.contour))
            .collect();
        let (motion, touches) = if targets.is_empty() {
            (expected, Vec::new())
        } else {
            align(&targets, &sweep.contour, &expected.widened(0.01, 0.005))
        };
        if coverage(&touches) < 0.25 {
            // A robot that is carried off does not know that it has moved.
            self.trail.clear();
            self.since_search += SEARCH_EVERY.0;
            self.beliefs.iter_mut().for_each(|belief| belief.log_odds = belief.log_odds.min(MOST_ODDS / 2.0));
        }
        (self.reckoned, self.last_motion) = (self.reckoned * motion.mean, motion.mean);
        if self.trail.back().is_none_or(|(pose, _)| pose.between(&self.reckoned).effort() > SPACING) {
            self.trail.push_back((self.reckoned, Arc::clone(sweep)));
            self.trail.drain(..self.trail.len().saturating_sub(TRAIL));
        }
        motion
    }

    /// A belief after a motion, fitted to the map's scans that look at the same place.
    fn checked(&self, belief: &Belief, motion: &Uncertain2, sweep: &Sweep) -> Belief {
        let (expected, frames) = (belief.pose.then(motion), &self.map.laser_frames);
        let focus = expected.mean.apply(&sweep.focus);
        let remoteness = |(number, _, seen): &&(usize, Arc<Sweep>, Vector2<f64>)| {
            (seen - focus).norm() + 0.3 * frames[*number].pose.distance_to(&expected.mean)
        };
        let mut near: Vec<_> =
            self.scans.iter().filter(|scan| frames[scan.0].part == belief.part && remoteness(scan) < 8.0).collect();
        near.sort_by(|p, q| remoteness(p).total_cmp(&remoteness(q)));
        let targets: Vec<(Pose2, &Contour)> =
            near.iter().take(8).map(|(number, sweep, _)| (frames[*number].pose, &sweep.contour)).collect();
        let (found, touches) = if targets.is_empty() {
            (expected, Vec::new())
        } else {
            align(&targets, &sweep.contour, &expected.widened(0.01, 0.003))
        };
        let coverage = coverage(&touches);
        let is_contradicted = |(number, oriented): (usize, OrientedPoint)| {
            let point = found.mean.apply(&oriented.point.cast());
            touches.iter().all(|touch| touch.fits[number] < 0.3)
                && near
                    .iter()
                    .take(8)
                    .any(|(scan, sweep, _)| sweep.sees_past(&frames[*scan].pose.inverse().apply(&point), 0.3))
        };
        let conflict = sweep.contour.oriented_points().enumerate().filter(|&oriented| is_contradicted(oriented)).count()
            as f64
            / sweep.contour.len() as f64;
        // Walls that the map never saw say little against a place that the robot is known to have driven to.
        let against = if belief.is_trusted { conflict + 0.1 * (1.0 - coverage) } else { 1.0 - coverage };
        // Standing still adds no evidence for a place, but a scan that plainly does not fit counts against it at once.
        let weight = motion.mean.effort().min(1.0).max(if against > coverage.max(0.3) { 0.3 } else { 0.0 });
        let evidence = ODDS_PER_METRE * weight * (coverage * (1.0 - EVEN_COVERAGE) - against * EVEN_COVERAGE);
        Belief {
            pose: if coverage > 0.3 { found } else { expected },
            log_odds: (belief.log_odds + evidence).max(LEAST_ODDS),
            coverage,
            conflict,
            ..*belief
        }
    }

    /// The places where the trail fits best.
    fn search(&self, sweep: &Arc<Sweep>) -> Vec<Belief> {
        let frames = &self.map.laser_frames;
        let piece = |scans: &[(usize, Arc<Sweep>, _)]| {
            let origin = frames[scans[0].0].pose;
            (
                scans[0].0,
                Outline::new(
                    scans
                        .iter()
                        .map(|(number, sweep, _)| (origin.between(&frames[*number].pose), Arc::clone(sweep)))
                        .collect(),
                ),
            )
        };
        // Pieces overlap by half, so that one of them holds the whole trail.
        let runs = self.scans.chunk_by(|a, b| {
            frames[a.0].part == frames[b.0].part && frames[a.0].pose.distance_to(&frames[b.0].pose) < 5.0
        });
        let pieces = self.pieces.get_or_init(|| {
            runs.flat_map(|run| {
                (0..run.len()).step_by(PIECE / 2).map(|first| piece(&run[first..run.len().min(first + PIECE)]))
            })
            .collect()
        });
        let views = self
            .trail
            .iter()
            .map(|(pose, sweep)| (self.reckoned.between(pose), Arc::clone(sweep)))
            .chain([(Pose2::IDENTITY, Arc::clone(sweep))]);
        let trail = Outline::new(views.collect());
        let length = trail.contour.len() as f64 * GRAIN;
        let places = |(first, outline): &(usize, Outline)| {
            let belief = |found: crate::frontend::lidar2d::Alignment| {
                let log_odds = length.min(30.0) * ((found.matched - 2.0 * found.conflict) / length - EVEN_COVERAGE)
                    - f64::from(found.constraint_strength < 0.3) * 3.0;
                let pose = Uncertain2::exactly(frames[*first].pose).then(&found.a_from_b);
                Belief {
                    pose,
                    part: frames[*first].part,
                    log_odds: log_odds.min(MOST_ODDS),
                    coverage: 0.0,
                    conflict: 0.0,
                    is_trusted: false,
                }
            };
            Search::new(outline, &trail, None).by_votes().into_iter().map(belief).collect::<Vec<_>>()
        };
        let mut found: Vec<Belief> = pieces.par_iter().flat_map_iter(places).collect();
        found.sort_by(|p, q| q.log_odds.total_cmp(&p.log_odds));
        found.truncate(4 * MAX_BELIEFS);
        found
    }

    /// Keeps the likeliest of each group of beliefs at one place, likeliest first.
    fn merge(&mut self) {
        let mut all = std::mem::take(&mut self.beliefs);
        all.sort_by(|p, q| q.log_odds.total_cmp(&p.log_odds));
        // The cap takes as much from all, or a look-alike would catch up with the best.
        let excess = all.first().map_or(0.0, |best| best.log_odds - MOST_ODDS).max(0.0);
        for belief in all.into_iter().map(|belief| Belief { log_odds: belief.log_odds - excess, ..belief }) {
            let is_same =
                |kept: &Belief| kept.part == belief.part && kept.pose.mean.between(&belief.pose.mean).effort() < 0.5;
            let is_wanted = belief.is_trusted || (self.beliefs.len() < MAX_BELIEFS && belief.log_odds > LEAST_ODDS);
            match self.beliefs.iter().position(is_same) {
                Some(same) => self.beliefs[same].is_trusted |= belief.is_trusted,
                None => self.beliefs.extend(is_wanted.then_some(belief)),
            }
        }
    }

    /// `motion` is from the last scan to this frame.
    fn estimate(&self, time: f64, motion: &Uncertain2, oriented_points: usize) -> Estimate {
        let total = 1.0 + self.beliefs.iter().map(|belief| belief.log_odds.exp()).sum::<f64>();
        let place = |belief: &Belief| Place {
            pose: belief.pose.mean * motion.mean,
            probability: belief.log_odds.exp() / total,
            part: belief.part,
            key_frame: None,
        };
        let first = &self.map.laser_frames[0];
        // With no likely place, the best guess is where the robot has driven to.
        let is_best = |belief: &&Belief| belief.log_odds > 0.0 || belief.is_trusted;
        let best = self.beliefs.iter().find(is_best).or(self.beliefs.first()).copied().unwrap_or(Belief {
            pose: Uncertain2::exactly(first.pose),
            part: first.part,
            log_odds: f64::NEG_INFINITY,
            coverage: 0.0,
            conflict: 0.0,
            is_trusted: false,
        });
        let (pose, chance) = (best.pose.then(motion), place(&best).probability);
        let state = match () {
            () if chance > SURE && best.coverage > 0.5 && best.conflict < 0.2 && pose.position_sigma() < 0.5 => {
                State::Tracking
            }
            () if self.beliefs.len() > 1 && total > 2.0 && chance <= SURE => State::Ambiguous,
            () => State::Lost,
        };
        Estimate {
            rivals: self.beliefs.iter().filter(|other| other.pose != best.pose).take(4).map(place).collect(),
            matches: (best.coverage * oriented_points as f64) as usize,
            ..Estimate::level(time, state, place(&best), &pose, self.extent)
        }
    }
}
