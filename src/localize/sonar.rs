//! Global localisation with a ring of sonars. One scan says too little, so the robot maps its last stretch for itself, and
//! that is laid on each of the map's own small maps: a second robot, placed by the features that it shares with the first.

use rayon::prelude::*;

use crate::frontend::sonar::echo::Echo;
use crate::frontend::sonar::matching::{Overlay, Sketch};
use crate::frontend::sonar::plan::Plan;
use crate::frontend::sonar::trail::{News, Step, Trail};
use crate::map::{Estimate, Map, Place, State};
use crate::optim::uncertain::Uncertain2;
use crate::sensor::Frame;

/// The stops of the trail by which a known place is followed, and those between searches of the whole map.
const RECENT: usize = 20;
const SEARCH_EVERY: usize = 4;
/// Metres from a small map's path within which the robot is in it.
const WITHIN: f64 = 2.5;
const MAX_BELIEFS: usize = 5;
/// The overlay's score at which a place is as likely as not, when it is sought everywhere and when the robot has driven
/// there; and the log-odds for each point above that.
const EVEN_SCORES: (f64, f64) = (12.0, -3.0);
const ODDS_PER_POINT: f64 = 0.75;
const SURE: f64 = 0.95;
/// Metres within which the map explains an echo, and how many it must, as a share of what the robot's own map does.
const TOLERANCE: f64 = 0.15;
const EVEN_SUPPORT: f64 = 0.6;
/// The sums of what support has fallen short by at which a place is no longer confirmed, and is given up.
const DOUBTS: (f64, f64) = (1.0, 5.0);
/// The sum at which it stays until the robot drives again: the wheels may be wrong, or people may just stand round it.
const HALTED_DOUBT: f64 = 3.0;

#[derive(Debug, Clone, Copy)]
struct Belief {
    pose: Uncertain2,
    part: usize,
    /// Of the trail's overlay there.
    score: f64,
    /// How well the latest echoes fit there, which tells sooner than the trail that the robot has been carried off.
    support: f64,
    /// None unless it has been sure.
    doubt: Option<f64>,
}

impl Belief {
    fn new(pose: Uncertain2, part: usize, score: f64) -> Self {
        Self { pose, part, score, support: 0.0, doubt: None }
    }

    /// Against being off the map.
    fn odds(&self) -> f64 {
        let even = if self.doubt.is_some() { EVEN_SCORES.1 } else { EVEN_SCORES.0 };
        (ODDS_PER_POINT * (self.score - even)).min(50.0).exp()
    }
}

#[derive(Debug)]
pub struct SonarLocalizer {
    /// Metres.
    extent: f64,
    /// The small maps, each with its part.
    sketches: Vec<(usize, Sketch)>,
    trail: Trail,
    /// Likeliest first.
    beliefs: Vec<Belief>,
}

impl SonarLocalizer {
    pub fn new(map: &Map, seed: u64) -> Self {
        let sketches = map.sonar_plans.iter().map(|(part, plan)| (*part, Sketch::new(plan.clone()))).collect();
        Self { extent: map.extent(), sketches, trail: Trail::new(seed), beliefs: Vec::new() }
    }

    pub fn take(&mut self, frame: &Frame) -> Estimate {
        let (stops, Step { motion, news }) = (self.trail.stops, self.trail.take(frame));
        self.beliefs.iter_mut().for_each(|belief| belief.pose = belief.pose.then(&motion));
        match news {
            News::Nothing => (),
            News::Heard => self.listen(true),
            News::Overheard => self.listen(false),
            News::Jumped => self.start_again(),
        }
        if self.trail.stops > stops {
            self.follow();
            if self.trail.stops.is_multiple_of(SEARCH_EVERY) && self.state(self.matches()) != State::Tracking {
                self.search();
            }
        }
        let estimate = self.estimate(frame.time());
        if estimate.state == State::Tracking {
            self.beliefs.truncate(1);
            self.beliefs[0].doubt.get_or_insert(0.0);
        }
        estimate
    }

    fn around(&self, belief: Belief) -> impl Iterator<Item = &Sketch> {
        let is_around = move |(part, sketch): &&(usize, Sketch)| {
            *part == belief.part && sketch.plan.distance_from_path(&belief.pose.mean.position()) < WITHIN
        };
        self.sketches.iter().filter(is_around).map(|found| &found.1)
    }

    /// Tells whether the map around a place explains an echo.
    fn explainer(&self, belief: Belief) -> impl Fn(&Echo) -> bool {
        let plans: Vec<&Plan> = self.around(belief).map(|sketch| &sketch.plan).collect();
        move |echo| plans.iter().any(|plan| plan.explains(echo, TOLERANCE))
    }

    fn supported(&self, belief: Belief) -> Belief {
        Belief { support: self.trail.support(&belief.pose.mean, self.explainer(belief)), ..belief }
    }

    fn listen(&mut self, is_driving: bool) {
        self.beliefs = self.beliefs.iter().map(|&belief| self.supported(belief)).collect();
        for Belief { doubt, support, .. } in &mut self.beliefs {
            let Some(doubt) = doubt.as_mut().filter(|doubt| is_driving || **doubt < HALTED_DOUBT) else { continue };
            *doubt = (*doubt + EVEN_SUPPORT - *support).max(0.0);
        }
        if self.beliefs.iter().any(|belief| belief.doubt > Some(DOUBTS.1)) {
            self.start_again();
        }
    }

    /// Keeps the places only as guesses.
    fn start_again(&mut self) {
        self.beliefs.iter_mut().for_each(|belief| *belief = Belief::new(belief.pose, belief.part, f64::NEG_INFINITY));
        // The old trail would only find the old place again.
        self.trail.cut();
    }

    /// How many of the last scan's echoes the map explains at the likeliest place.
    fn matches(&self) -> usize {
        self.beliefs.first().map_or(0, |&best| self.trail.matches(&best.pose.mean, self.explainer(best)))
    }

    /// Fits the place that has been sure to the last few metres.
    fn follow(&mut self) {
        let Some(rank) = self.beliefs.iter().position(|belief| belief.doubt.is_some()) else { return };
        let (belief, recent) = (self.beliefs[rank], Sketch::new(self.trail.plan(RECENT)));
        let overlays = self.around(belief).map(|sketch| sketch.refined(&recent, belief.pose.mean));
        self.beliefs[rank] = match overlays.max_by(|p, q| p.score.total_cmp(&q.score)) {
            Some(Overlay { a_from_b, score }) if score > 1.0 => {
                Belief { pose: belief.pose.intersected(&a_from_b.widened(0.05, 0.02)), score, ..belief }
            }
            _ => Belief { score: f64::NEG_INFINITY, ..belief },
        };
    }

    /// Seeks the whole trail everywhere. Successive trails share most of their features, so their evidence is not added up.
    fn search(&mut self) {
        let trail = Sketch::new(self.trail.plan(usize::MAX));
        let places = |(part, sketch): &(usize, Sketch)| {
            let (part, overlays) = (*part, sketch.overlays(&trail, |_| true).into_iter().take(3));
            overlays.map(move |found| Belief::new(found.a_from_b.widened(0.1, 0.03), part, found.score))
        };
        let mut all: Vec<Belief> = self.sketches.par_iter().flat_map_iter(places).collect();
        // With nothing found, the best guess is where the robot has driven to.
        let is_empty = all.is_empty();
        all.extend(self.beliefs.drain(..).filter(|belief| belief.doubt.is_some() || is_empty));
        all.sort_by(|p, q| q.odds().total_cmp(&p.odds()));
        for belief in all {
            let is_same =
                |kept: &Belief| kept.part == belief.part && kept.pose.mean.between(&belief.pose.mean).effort() < 1.0;
            if (belief.doubt.is_some() || self.beliefs.len() < MAX_BELIEFS) && !self.beliefs.iter().any(is_same) {
                self.beliefs.push(self.supported(belief));
            }
        }
    }

    /// Each belief's probability.
    fn chances(&self) -> Vec<f64> {
        let total = 1.0 + self.beliefs.iter().map(Belief::odds).sum::<f64>();
        self.beliefs.iter().map(|belief| belief.odds() / total).collect()
    }

    fn state(&self, matches: usize) -> State {
        let is_borne_out = |best: &Belief| {
            let fits = best.support > EVEN_SUPPORT && best.doubt < Some(DOUBTS.0);
            fits && best.pose.position_sigma() < 0.5
        };
        match self.chances().as_slice() {
            _ if matches == 0 => State::Lost,
            [best, ..] if *best > SURE && is_borne_out(&self.beliefs[0]) => State::Tracking,
            [best, next, ..] if best + next > 0.5 && *next > 1.0 - SURE => State::Ambiguous,
            _ => State::Lost,
        }
    }

    fn estimate(&self, time: f64) -> Estimate {
        let mut places = self.beliefs.iter().zip(self.chances()).map(|(belief, probability)| Place {
            pose: belief.pose.mean,
            probability,
            part: belief.part,
            key_frame: None,
        });
        let pose = self.beliefs.first().map_or_else(Uncertain2::default, |best| best.pose);
        let place = places.next().unwrap_or(Place { pose: pose.mean, probability: 0.0, part: 0, key_frame: None });
        let matches = self.matches();
        Estimate {
            rivals: places.take(4).collect(),
            matches,
            ..Estimate::level(time, self.state(matches), place, &pose, self.extent)
        }
    }
}
