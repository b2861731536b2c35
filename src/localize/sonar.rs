//! Global localisation with a ring of sonars. One scan says too little, so the robot maps its last stretch for itself, and
//! that is laid on each of the map's submaps: a second robot, placed by the features that it shares with the first.

use super::hypotheses::{self, Support};
use super::observer::{Extractor, Insight, Observer};
use crate::frontend::sonar::echo::Echo;
use crate::frontend::sonar::matching::{Overlay, Sketch};
use crate::frontend::sonar::plan::Plan;
use crate::frontend::sonar::trail::{News, Trail};
use crate::geometry::Pose2;
use crate::geometry::parallel;
use crate::geometry::uncertain::Uncertain2;
use crate::map::{Map, State};
use crate::sensor::Frame;

/// The stops of the trail by which a known place is followed, and those between searches of the whole map.
const RECENT: usize = 20;
const SEARCH_EVERY: usize = 4;
/// Metres from a submap's path within which the robot is in it.
const WITHIN: f64 = 2.5;
/// The overlay's score at which a place is as likely as not, when it is sought everywhere and when the robot has driven
/// there; and the log-odds for each point above that.
const EVEN_WHEN_SOUGHT: f64 = 12.0;
const EVEN_WHEN_FOLLOWED: f64 = -3.0;
const ODDS_PER_POINT: f64 = 0.75;
/// Metres within which the map explains an echo, and how many it must, as a share of what the robot's own map does.
const TOLERANCE: f64 = 0.15;
const EVEN_SUPPORT: f64 = 0.6;
/// The sums of what support has fallen short by at which a place is no longer confirmed, and is given up.
const UNCONFIRMED_DOUBT: f64 = 1.0;
const FINAL_DOUBT: f64 = 5.0;
/// The sum at which it stays until the robot drives again: the wheels may be wrong, or people may just stand round it.
const HALTED_DOUBT: f64 = 3.0;

type Hypothesis = hypotheses::Hypothesis<Pose2, 3, Evidence>;
type Hypotheses = hypotheses::Hypotheses<Pose2, 3, Evidence>;

#[derive(Debug, Clone, Copy, Default)]
pub struct Evidence {
    /// Of the trail's overlay there.
    score: f64,
    /// How well the latest echoes fit there, which tells sooner than the trail that the robot has been carried off.
    support: f64,
    /// None unless it has been sure.
    doubt: Option<f64>,
}

impl Hypothesis {
    fn set_score(&mut self, score: f64) {
        let even = if self.evidence.doubt.is_some() { EVEN_WHEN_FOLLOWED } else { EVEN_WHEN_SOUGHT };
        self.evidence.score = score;
        self.log_odds = (ODDS_PER_POINT * (score - even)).min(50.0);
    }
}

#[derive(Debug)]
pub struct SonarObserver {
    /// The submaps, each with its part.
    sketches: Vec<(usize, Sketch)>,
    trail: Trail,
    /// What the latest frame brought.
    news: News,
    is_new_stop: bool,
}

impl SonarObserver {
    pub fn new(map: &Map, seed: u64) -> Self {
        let sketches = map.sonar_plans.iter().map(|(part, plan)| (*part, Sketch::new(plan.clone()))).collect();
        Self { sketches, trail: Trail::new(seed), news: News::Nothing, is_new_stop: false }
    }

    fn around(&self, hypothesis: &Hypothesis) -> Vec<&Sketch> {
        let in_part = self.sketches.iter().filter(|(part, _)| *part == hypothesis.part).map(|(_, sketch)| sketch);
        in_part.filter(|sketch| sketch.plan.distance_from_path(&hypothesis.pose.mean.position()) < WITHIN).collect()
    }

    /// Tells whether the map around a place explains an echo.
    fn explainer<'a>(&'a self, hypothesis: &Hypothesis) -> impl Fn(&Echo) -> bool + use<'a> {
        let plans: Vec<&Plan> = self.around(hypothesis).into_iter().map(|sketch| &sketch.plan).collect();
        move |echo| plans.iter().any(|plan| plan.explains(echo, TOLERANCE))
    }

    /// How many of the last scan's echoes the map explains there.
    fn matches(&self, hypothesis: &Hypothesis) -> usize {
        self.trail.matches(&hypothesis.pose.mean, self.explainer(hypothesis))
    }

    fn listen(&self, hypothesis: &mut Hypothesis) {
        let support = self.trail.support(&hypothesis.pose.mean, self.explainer(hypothesis));
        hypothesis.evidence.support = support;
        if let Some(doubt) = &mut hypothesis.evidence.doubt
            && (self.news == News::Heard || *doubt < HALTED_DOUBT)
        {
            *doubt = (*doubt + EVEN_SUPPORT - support).max(0.0);
        }
    }

    /// Fits the place that has been sure to the last few metres.
    fn follow(&self, hypothesis: &mut Hypothesis) {
        let recent = Sketch::new(self.trail.plan(RECENT));
        let overlays = self.around(hypothesis).into_iter().map(|sketch| sketch.refined(&recent, hypothesis.pose.mean));
        match overlays.max_by(|p, q| p.score.total_cmp(&q.score)) {
            Some(Overlay { a_from_b, score }) if score > 1.0 => {
                hypothesis.pose = hypothesis.pose.intersected(&a_from_b.widened(0.05, 0.02));
                hypothesis.set_score(score);
            }
            _ => hypothesis.set_score(f64::NEG_INFINITY),
        }
    }
}

impl Observer<3> for SonarObserver {
    type Pose = Pose2;
    type Features = ();
    type Evidence = Evidence;

    const NAME: &'static str = "sonar";
    const MOST: usize = 5;
    const SAME_PLACE: f64 = 1.0;

    fn extractor(&self) -> Extractor<()> {
        Box::new(|_| Ok(()))
    }

    fn predict(&mut self, frame: &Frame, _: &(), _: &mut Hypotheses) -> Uncertain2 {
        let stops = self.trail.stops;
        let step = self.trail.take(frame);
        self.news = step.news;
        self.is_new_stop = self.trail.stops > stops;
        step.motion
    }

    fn score(&mut self, _: &(), hypotheses: &mut Hypotheses) {
        if matches!(self.news, News::Heard | News::Overheard) {
            hypotheses.all.iter_mut().for_each(|hypothesis| self.listen(hypothesis));
        }
        if self.news == News::Jumped || hypotheses.all.iter().any(|known| known.evidence.doubt > Some(FINAL_DOUBT)) {
            // The places stay only as guesses, and the old trail would only find them again.
            for guess in &mut hypotheses.all {
                *guess = Hypothesis {
                    pose: guess.pose,
                    part: guess.part,
                    log_odds: f64::NEG_INFINITY,
                    ..Default::default()
                };
            }
            self.trail.cut();
        }
        if self.is_new_stop
            && let Some(known) = hypotheses.all.iter_mut().find(|known| known.evidence.doubt.is_some())
        {
            self.follow(known);
        }
    }

    /// Seeks the whole trail everywhere. Successive trails share most of their features, so their evidence is not added up.
    fn propose(&mut self, _: &(), hypotheses: &mut Hypotheses) {
        let is_due = self.is_new_stop && self.trail.stops.is_multiple_of(SEARCH_EVERY);
        if !is_due || self.state(hypotheses) == State::Tracking {
            return;
        }
        let trail = Sketch::new(self.trail.plan(usize::MAX));
        let hypothesis = |part: usize, overlay: Overlay| {
            let mut found = Hypothesis { pose: overlay.a_from_b.widened(0.1, 0.03), part, ..Default::default() };
            found.set_score(overlay.score);
            self.listen(&mut found);
            found
        };
        let found = parallel::flat_map(&self.sketches, |(part, sketch)| {
            sketch.overlays(&trail, |_| true).into_iter().take(3).map(|overlay| hypothesis(*part, overlay))
        });

        // With nothing found, the old guesses are the best that there are.
        hypotheses.all.retain(|known| known.evidence.doubt.is_some() || found.is_empty());
        hypotheses.all.extend(found);
    }

    fn support(&self, hypothesis: &Hypothesis) -> Support {
        let Evidence { support, doubt, .. } = hypothesis.evidence;
        if self.matches(hypothesis) == 0 {
            Support::None
        } else if support > EVEN_SUPPORT && doubt < Some(UNCONFIRMED_DOUBT) && hypothesis.pose.position_sigma() < 0.5 {
            Support::Confirmed
        } else {
            Support::Weak
        }
    }

    fn on_tracking(&mut self, hypotheses: &mut Hypotheses) {
        hypotheses.all.truncate(1);
        let tracked = &mut hypotheses.all[0];
        tracked.evidence.doubt.get_or_insert(0.0);
        tracked.set_score(tracked.evidence.score);
    }

    fn insight<'a>(&'a self, _: &'a (), best: &'a Hypothesis) -> Insight<'a> {
        let is_guess = best.log_odds == f64::NEG_INFINITY && !best.is_tracked;
        Insight { match_count: if is_guess { 0 } else { self.matches(best) }, ..Insight::default() }
    }
}
