//! A local map that builds itself from a ring's echoes (Bosse 4.4): known features update it at once, and the other
//! echoes wait until enough of them agree on a new one.

mod forgetting;
mod squaring;

use super::echo::{Echo, SHARED_ERROR};
use super::grouping::{Group, Grouping};
use super::mark::Mark;
use super::solvers::Feature;
use super::stochastic::{Clue, StochasticMap};
use super::virtual_scan::Obstacle;
use crate::geometry::Pose2;
use crate::geometry::random::Random;
use crate::geometry::sort::SortByNumber;
use crate::geometry::uncertain::Uncertain2;
use crate::sensor::SonarScan;

/// Vantage points that are kept, the metres between them, and how many pass between searches for new features.
const VANTAGES: usize = 16;
const SPACING: f64 = 0.07;
const GROUP_EVERY: usize = 2;
/// Deviations within which an echo is a mapped feature's.
const GATE: f64 = 2.5;
/// Metres past a wall's known end from which an echo may still be its own.
const OVERHANG: f64 = 0.45;
/// Squared deviations by which a new feature must fit better than one of the other kind.
const CERTAIN: f64 = 10.0;
/// Metres by which a wall may seem to step aside past its known end, and still be the same.
const STEP_IN_WALL: f64 = 0.08;
/// Radians of recent turning beyond which the odometry alone is followed.
const TURNING: f64 = 0.12;
/// Radians through which the direction to a point must have swung before it is mapped.
const LEAST_SWING: f64 = 0.3;
/// The odometry's drift that is left after its calibration, in radians a metre, and its change in the root of a metre.
const DRIFT: (f64, f64) = (0.01, 0.002);
/// The share by which the odometry may be wrong about every turn.
const TURN_EXCESS: f64 = 0.03;
/// Metres along a wall over which it must have been heard.
const LEAST_RUN: f64 = 0.6;
/// Metres driven with an unchanged reading, after which a transducer is taken to be stuck.
const STUCK: f64 = 0.8;

#[derive(Debug, Clone)]
pub struct SonarMapper {
    pub map: StochasticMap,
    marks: Vec<Mark>,
    /// In the robot frame, oldest first.
    waiting: Vec<Echo>,
    /// Groups that were too young to map at the last search.
    pub glimpses: Vec<Obstacle>,
    /// Each transducer's last reading, and the metres driven since it changed.
    latest: Vec<(f64, f64)>,
    since_vantage: f64,
    /// Radians turned in about the last half metre.
    turning: f64,
    /// Radians by which walls have lately been off square when they were taken to be, as a root mean square.
    usual_skew: f64,
    grouping: Grouping,
    seed: u64,
    capacity: usize,
}

impl SonarMapper {
    pub fn new(grouping: Grouping, seed: u64, capacity: usize) -> Self {
        let mut map = StochasticMap::new(VANTAGES);
        map.doubt_drift(DRIFT.0);
        map.doubt_turns(TURN_EXCESS);
        Self {
            map,
            marks: Vec::new(),
            waiting: Vec::new(),
            glimpses: Vec::new(),
            latest: Vec::new(),
            since_vantage: SPACING,
            turning: 0.0,
            usual_skew: 0.0,
            grouping,
            seed,
            capacity,
        }
    }

    pub fn features(&self) -> impl Iterator<Item = (Feature, Mark)> + '_ {
        self.marks.iter().enumerate().filter_map(|(number, mark)| Some((self.map.feature(number)?, *mark)))
    }

    pub fn obstacles(&self) -> impl Iterator<Item = Obstacle> + '_ {
        self.features().map(|(feature, mark)| mark.obstacle(&feature))
    }

    pub fn fill(&self) -> f64 {
        self.marks.len() as f64 / self.capacity as f64
    }

    pub fn advance(&mut self, motion: &Uncertain2) {
        let distance = motion.mean.length();
        self.map.advance(motion);
        // It may depend on the heading, so it changes most in a turn.
        self.map.doubt_drift(DRIFT.1 * (distance + 10.0 * motion.mean.yaw.abs()).sqrt());
        self.turning = self.turning * (-distance / 0.5).exp() + motion.mean.yaw.abs();
        self.since_vantage += distance + 0.4 * motion.mean.yaw.abs();
        self.latest.iter_mut().for_each(|latest| latest.1 += distance);
    }

    /// Moves the robot to a pose that is known far better than odometry would know it.
    pub fn carry_to(&mut self, pose: &Pose2) {
        let motion = self.map.robot().mean.between(pose);
        self.map.forget_biases();
        self.advance(&Uncertain2::exactly(motion).widened(1e-3, 1e-4));
    }

    pub fn relocate(&mut self, pose: &Uncertain2) {
        self.map.relocate(pose);
        (self.waiting, self.latest, self.since_vantage, self.turning) = (Vec::new(), Vec::new(), SPACING, 0.0);
    }

    /// Returns the share of the echoes that the map explains, with the nearer counting for more; none if the scan says
    /// nothing new.
    pub fn hear(&mut self, scan: &SonarScan, may_grow: bool) -> Option<f64> {
        let live = self.live_transducers(scan);
        if live.is_empty() || self.since_vantage < SPACING {
            return None;
        }
        let vantage = self.map.remember();
        self.since_vantage = 0.0;
        let mut echoes: Vec<Echo> =
            live.into_iter().filter_map(|transducer| Echo::of(scan, transducer, vantage)).collect();
        echoes.sort_ascending(|echo| echo.range);
        let (mut used, mut explained) = (Vec::new(), 0.0);
        for echo in &echoes {
            let source = self.source_of(echo);
            // Overlapping beams hear one feature with much the same error.
            if let Some((number, feature)) = source.filter(|source| !used.contains(&source.0)) {
                used.push(number);
                if may_grow {
                    self.map.update(number, &[echo.clue(&feature)]).ok()?;
                    self.marks[number].extend(&feature, &self.map.robot().mean.apply(&echo.sensor));
                } else {
                    self.map.localize(number, &echo.clue(&feature));
                }
            }
            let placed = echo.moved(&self.map.robot().mean);
            if source.is_some()
                || self
                    .features()
                    .any(|(feature, mark)| mark.holds(&feature, &placed.middle(), OVERHANG) && placed.grazes(&feature))
            {
                explained += 1.0 / (1.0 + echo.range);
            } else if may_grow {
                self.waiting.push(*echo);
            }
        }
        if may_grow {
            used.into_iter().for_each(|number| self.square(number));
            self.waiting.retain(|echo| self.map.vantage(echo.vantage).is_some());
            if vantage.is_multiple_of(GROUP_EVERY) {
                self.grow(&mut Random::new(self.seed, &[vantage]));
            }
        }
        (!echoes.is_empty() && self.turning < TURNING)
            .then(|| explained / echoes.iter().map(|echo| 1.0 / (1.0 + echo.range)).sum::<f64>())
    }

    /// None if the whole scan is the last one again.
    fn live_transducers(&mut self, scan: &SonarScan) -> Vec<usize> {
        self.latest.resize(scan.ranges().len(), (0.0, 0.0));
        let mut is_fresh = false;
        for (latest, &range) in
            self.latest.iter_mut().zip(scan.ranges()).filter(|(latest, range)| latest.0.to_bits() != range.to_bits())
        {
            (*latest, is_fresh) = ((range, 0.0), true);
        }
        (0..self.latest.len()).filter(|&transducer| is_fresh && self.latest[transducer].1 < STUCK).collect()
    }

    /// The mapped feature that most likely made an echo.
    fn source_of(&self, echo: &Echo) -> Option<(usize, Feature)> {
        // A robot that turns round the end of a wall hears its edge at much the same range, and would be held straight.
        let placed = echo.moved(&self.map.vantage(echo.vantage).filter(|_| self.turning < TURNING)?);
        let cost = |(number, (feature, mark)): (usize, (Feature, Mark))| {
            placed.miss(&feature).filter(|miss| {
                miss.abs() < 0.7
                    && mark.holds(&feature, &placed.sensor, if miss.abs() < STEP_IN_WALL { OVERHANG } else { 0.0 })
            })?;
            let (miss, sigma) = self.map.chi_squared(number, &echo.clue(&feature))?;
            let sigma = (sigma.powi(2) - (SHARED_ERROR.powi(2) - 1.0) * feature.range_sigma().powi(2)).sqrt();
            (miss.abs() < GATE * sigma).then(|| (number, feature, (miss / sigma).powi(2) / 2.0 + sigma.ln()))
        };
        self.features().enumerate().filter_map(cost).min_by(|p, q| p.2.total_cmp(&q.2)).map(|found| (found.0, found.1))
    }

    fn grow(&mut self, random: &mut Random) {
        let mut open: Vec<usize> = (0..self.waiting.len()).collect();
        let mut is_spent = vec![false; self.waiting.len()];
        self.glimpses.clear();
        while self.marks.len() < self.capacity {
            let placed: Vec<Echo> = open
                .iter()
                .map(|&number| &self.waiting[number])
                .map(|echo| echo.moved(&self.map.vantage(echo.vantage).unwrap_or_default()))
                .collect();
            let Some(group) = self.grouping.best(&placed, random) else { break };
            let is_ripe = is_ripe(&group, &placed);
            if is_ripe {
                let clues: Vec<Clue> =
                    group.members.iter().map(|&member| self.waiting[open[member]].clue(&group.feature)).collect();
                self.add(&group, &clues, &placed);
            } else {
                self.glimpses.push(group.mark(&placed).obstacle(&group.feature));
            }
            let mut is_own = placed.iter().map(|echo| {
                echo.grazes(&group.feature)
                    || echo.miss(&group.feature).is_some_and(|miss| miss.abs() < 3.0 * group.feature.range_sigma())
            });
            open.retain(|&number| {
                let is_own = is_own.next() == Some(true);
                is_spent[number] = is_own && is_ripe;
                !is_own
            });
        }
        let mut is_spent = is_spent.into_iter();
        self.waiting.retain(|_| is_spent.next() == Some(false));
    }

    fn add(&mut self, group: &Group, clues: &[Clue], placed: &[Echo]) {
        let Ok(number) = self.map.add(group.feature, clues) else { return };
        let sensors = || group.members.iter().map(|&member| &placed[member].sensor);
        let is_beside = |(_, (feature, mark)): &(usize, (Feature, Mark))| match (feature, group.feature) {
            (Feature::Point(old), Feature::Point(new)) => (old - new).norm() < 0.4,
            (Feature::Line(old), Feature::Line(new)) => {
                old.normal().dot(&(new.through - old.through)).abs() < 0.3
                    && sensors().any(|sensor| mark.holds(feature, sensor, 2.0 * OVERHANG))
            }
            _ => false,
        };
        let beside: Vec<_> = self.features().enumerate().filter(is_beside).collect();
        match beside.into_iter().find(|old| self.map.fuse(old.0, number)) {
            Some((old, (feature, _))) => sensors().for_each(|sensor| self.marks[old].extend(&feature, sensor)),
            None => self.marks.push(group.mark(placed)),
        }
    }
}

/// Whether the robot has moved enough to tell what a group is.
fn is_ripe(group: &Group, placed: &[Echo]) -> bool {
    let [first, last] = [0, group.members.len() - 1].map(|nth| placed[group.members[nth]]);
    let is_steady = 2 * group.members.len() > last.vantage - first.vantage;
    is_steady
        && group.certainty(placed) > CERTAIN
        && match group.feature {
            Feature::Point(point) => (point - first.sensor).angle(&(point - last.sensor)) > LEAST_SWING,
            Feature::Line(line) => (line.along(&last.sensor) - line.along(&first.sensor)).abs() > LEAST_RUN,
        }
}
