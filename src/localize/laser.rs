//! Global localisation with a 2D laser. The last few metres of scans are sought in every piece of the map, and each
//! place that fits is then followed until the scans have borne out only one.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

use nalgebra::Vector2;

use super::hypotheses::{self, Support};
use super::observer::{Extractor, Insight, Observer};
use crate::frontend::lidar2d::{Alignment, Contour, GRAIN, OrientedPoint, Outline, Search, Sweep, align, coverage};
use crate::frontend::motion::MotionSource;
use crate::geometry::Pose2;
use crate::geometry::parallel;
use crate::geometry::sort::SortByNumber;
use crate::geometry::uncertain::Uncertain2;
use crate::map::{Map, State};
use crate::sensor::Frame;

/// Metres and radians between the scans that are used, of the map and of the robot's own trail.
const SPACING: f64 = 0.7;
/// Scans in a piece of the map, in the trail, and that a scan is matched against.
const PIECE: usize = 20;
const TRAIL: usize = 10;
const MATCHED: usize = 8;
/// Metres and radians between searches of the whole map: at first, and when the robot has long been unsure.
const FIRST_SEARCH_GAP: f64 = 2.0;
const LONGEST_SEARCH_GAP: f64 = 6.0;
/// The share of a scan on the map at which a place is as likely as not; and the log-odds that each metre of travel
/// gives for each whole share above it.
const EVEN_COVERAGE: f64 = 0.7;
const ODDS_PER_METRE: f64 = 8.0;
/// No place is ever surer than these log-odds, so a robot that is carried off is soon lost.
const MOST_ODDS: f64 = 8.0;
const LEAST_ODDS: f64 = -3.0;

type Hypothesis = hypotheses::Hypothesis<Pose2, 3, Overlap>;
type Hypotheses = hypotheses::Hypotheses<Pose2, 3, Overlap>;

/// The shares of the latest scan that lie on the map, and where the map is empty.
#[derive(Debug, Clone, Copy, Default)]
pub struct Overlap {
    coverage: f64,
    conflict: f64,
}

#[derive(Debug)]
struct MapScan {
    pose: Pose2,
    part: usize,
    sweep: Arc<Sweep>,
    /// The middle of what it sees, in the map.
    focus: Vector2<f64>,
}

#[derive(Debug)]
pub struct LaserObserver {
    scans: Vec<MapScan>,
    /// Each piece's first scan and its outline, in that scan's frame.
    pieces: OnceLock<Vec<(usize, Outline)>>,
    /// The robot's last few scans, at poses in a frame of their own, and its pose there.
    trail: VecDeque<(Pose2, Arc<Sweep>)>,
    reckoned: Pose2,
    /// Metres and radians since the last scan, and since the last search.
    moved: f64,
    since_search: f64,
    search_gap: f64,
    motion: MotionSource<Pose2, 3>,
}

impl LaserObserver {
    pub fn new(map: &Map) -> Self {
        let mut used: Vec<_> = map.laser_frames.iter().collect();
        used.dedup_by(|now, then| then.pose.between(&now.pose).effort() < SPACING);
        let scans = parallel::map(used, |frame| {
            let sweep = Arc::new(Sweep::new(Arc::clone(&frame.scans)));
            MapScan { pose: frame.pose, part: frame.part, focus: frame.pose.apply(&sweep.focus), sweep }
        });
        Self {
            scans,
            pieces: OnceLock::new(),
            trail: VecDeque::new(),
            reckoned: Pose2::IDENTITY,
            moved: 0.0,
            since_search: f64::INFINITY,
            search_gap: FIRST_SEARCH_GAP,
            motion: MotionSource::learning(),
        }
    }

    /// A hypothesis, fitted to the map's scans that look at the same place, after so many metres and radians.
    fn checked(&self, hypothesis: &Hypothesis, moved: f64, sweep: &Sweep) -> Hypothesis {
        let expected = hypothesis.pose;
        let focus = expected.mean.apply(&sweep.focus);
        let remoteness = |scan: &MapScan| (scan.focus - focus).norm() + 0.3 * scan.pose.distance_to(&expected.mean);
        let mut near: Vec<_> =
            self.scans.iter().filter(|scan| scan.part == hypothesis.part && remoteness(scan) < 8.0).collect();
        near.sort_ascending(|item| remoteness(item));
        near.truncate(MATCHED);
        let targets: Vec<(Pose2, &Contour)> = near.iter().map(|scan| (scan.pose, &scan.sweep.contour)).collect();
        let (found, touches) = if targets.is_empty() {
            (expected, Vec::new())
        } else {
            align(&targets, &sweep.contour, &expected.widened(0.01, 0.003))
        };
        let coverage = coverage(&touches);
        let is_contradicted = |(number, oriented): &(usize, OrientedPoint)| {
            let point = found.mean.apply(&oriented.point.cast());
            touches.iter().all(|touch| touch.fits[*number] < 0.3)
                && near.iter().any(|scan| scan.sweep.sees_past(&scan.pose.inverse().apply(&point), 0.3))
        };
        let conflict = sweep.contour.oriented_points().enumerate().filter(is_contradicted).count() as f64
            / sweep.contour.len() as f64;
        // Walls that the map never saw say little against a place that the robot is known to have driven to.
        let against = if hypothesis.is_tracked { conflict + 0.1 * (1.0 - coverage) } else { 1.0 - coverage };
        // Standing still adds no evidence for a place, but a scan that plainly does not fit counts against it at once.
        let weight = moved.min(1.0).max(if against > coverage.max(0.3) { 0.3 } else { 0.0 });
        let gain = ODDS_PER_METRE * weight * (coverage * (1.0 - EVEN_COVERAGE) - against * EVEN_COVERAGE);
        Hypothesis {
            pose: if coverage > 0.3 { found } else { expected },
            log_odds: (hypothesis.log_odds + gain).max(LEAST_ODDS),
            evidence: Overlap { coverage, conflict },
            ..*hypothesis
        }
    }

    /// They overlap by half, so that one of them holds the whole trail.
    fn pieces(&self) -> Vec<(usize, Outline)> {
        let mut pieces = Vec::new();
        let mut start = 0;
        for run in self.scans.chunk_by(|a, b| a.part == b.part && a.pose.distance_to(&b.pose) < 5.0) {
            for first in (0..run.len()).step_by(PIECE / 2) {
                let view = |scan: &MapScan| (run[first].pose.between(&scan.pose), Arc::clone(&scan.sweep));
                pieces.push((start + first, Outline::new(run[first..].iter().take(PIECE).map(view).collect())));
            }
            start += run.len();
        }
        pieces
    }

    /// The places where the trail fits best.
    fn search(&self, sweep: &Arc<Sweep>) -> Vec<Hypothesis> {
        let views = self.trail.iter().map(|(pose, sweep)| (self.reckoned.between(pose), Arc::clone(sweep)));
        let trail = Outline::new(views.chain([(Pose2::IDENTITY, Arc::clone(sweep))]).collect());
        let length = trail.contour.len() as f64 * GRAIN;
        let hypothesis = |origin: &MapScan, found: Alignment| {
            let share = (found.matched - 2.0 * found.conflict) / length;
            let log_odds =
                length.min(30.0) * (share - EVEN_COVERAGE) - f64::from(found.constraint_strength < 0.3) * 3.0;
            let pose = Uncertain2::exactly(origin.pose).then(&found.a_from_b);
            Hypothesis { pose, part: origin.part, log_odds: log_odds.min(MOST_ODDS), ..Default::default() }
        };
        let mut found = parallel::flat_map(self.pieces.get_or_init(|| self.pieces()), |(first, outline)| {
            Search::new(outline, &trail, None)
                .by_votes()
                .into_iter()
                .map(|found| hypothesis(&self.scans[*first], found))
        });

        found.sort_descending(|found| found.log_odds);
        found.truncate(4 * Self::MOST);
        found
    }
}

/// Drops the hopeless ones. The cap takes as much from all, or a look-alike would catch up with the best.
fn cap(hypotheses: &mut Hypotheses) {
    let excess = hypotheses.all.iter().map(|hypothesis| hypothesis.log_odds - MOST_ODDS).fold(0.0, f64::max);
    hypotheses.all.retain_mut(|hypothesis| {
        hypothesis.log_odds -= excess;
        hypothesis.is_tracked || hypothesis.log_odds > LEAST_ODDS
    });
}

impl Observer<3> for LaserObserver {
    type Pose = Pose2;
    type Features = Option<Arc<Sweep>>;
    type Evidence = Overlap;

    const NAME: &'static str = "laser";
    const MOST: usize = 8;
    const SAME_PLACE: f64 = 0.5;

    fn extractor(&self) -> Extractor<Self::Features> {
        Box::new(|frame| Ok(Sweep::of(frame)))
    }

    fn reset(&mut self) {
        self.trail.clear();
        self.since_search = f64::INFINITY;
    }

    fn has_reading(sweep: &Self::Features) -> bool {
        sweep.is_some()
    }

    /// By matching the scan against the trail. One that does not fit starts a new trail.
    fn predict(&mut self, frame: &Frame, sweep: &Self::Features, hypotheses: &mut Hypotheses) -> Uncertain2 {
        let prediction = self.motion.predict(frame);
        let Some(sweep) = sweep else { return prediction.level.unwrap_or_default() };
        let expected = prediction.level.unwrap_or(Uncertain2::exactly(prediction.steady.mean).widened(0.2, 0.2));
        let latest = self.trail.iter().rev().take(2);
        let targets: Vec<_> = latest.map(|(pose, sweep)| (self.reckoned.between(pose), &sweep.contour)).collect();
        let (motion, touches) = if targets.is_empty() {
            (expected, Vec::new())
        } else {
            align(&targets, &sweep.contour, &expected.widened(0.01, 0.005))
        };
        if coverage(&touches) < 0.25 {
            // A robot that is carried off does not know that it has moved.
            self.trail.clear();
            self.since_search += FIRST_SEARCH_GAP;
            hypotheses
                .all
                .iter_mut()
                .for_each(|hypothesis| hypothesis.log_odds = hypothesis.log_odds.min(MOST_ODDS / 2.0));
        } else {
            self.motion.observe(&motion.mean);
        }
        self.motion.learn(&prediction, &motion.mean, true);
        self.motion.advance(&prediction);
        self.reckoned = self.reckoned * motion.mean;
        self.moved = motion.mean.effort();
        self.since_search += self.moved;
        if self.trail.back().is_none_or(|(pose, _)| pose.between(&self.reckoned).effort() > SPACING) {
            self.trail.push_back((self.reckoned, Arc::clone(sweep)));
            self.trail.drain(..self.trail.len().saturating_sub(TRAIL));
        }
        motion
    }

    fn score(&mut self, sweep: &Self::Features, hypotheses: &mut Hypotheses) {
        let Some(sweep) = sweep else { return };
        hypotheses.all = parallel::map(&hypotheses.all, |hypothesis| self.checked(hypothesis, self.moved, sweep));
        cap(hypotheses);
    }

    fn propose(&mut self, sweep: &Self::Features, hypotheses: &mut Hypotheses) {
        let Some(sweep) = sweep else { return };
        if self.since_search > self.search_gap && self.state(hypotheses) != State::Tracking {
            self.since_search = 0.0;
            self.search_gap = (1.2 * self.search_gap).min(LONGEST_SEARCH_GAP);
            hypotheses.all.extend(parallel::map(self.search(sweep), |found| self.checked(&found, 0.0, sweep)));
            cap(hypotheses);
        }
    }

    fn support(&self, hypothesis: &Hypothesis) -> Support {
        let Overlap { coverage, conflict } = hypothesis.evidence;
        if coverage > 0.5 && conflict < 0.2 && hypothesis.pose.position_sigma() < 0.5 {
            Support::Confirmed
        } else {
            Support::Weak
        }
    }

    fn on_tracking(&mut self, _: &mut Hypotheses) {
        self.search_gap = FIRST_SEARCH_GAP;
    }

    fn insight<'a>(&'a self, sweep: &'a Self::Features, best: &'a Hypothesis) -> Insight<'a> {
        let points = sweep.as_ref().map_or(0, |sweep| sweep.contour.len());
        Insight { match_count: (best.evidence.coverage * points as f64) as usize, ..Insight::default() }
    }
}
