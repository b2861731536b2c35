//! Which feature the robot attends to (3.2): each is scored, and the best is driven until it is done or unsafe.
//!
//! What has been covered is read from the robot's trail, so features need no names, and may move, merge or vanish.

use nalgebra::Vector2;

use super::controller::Command;
use super::options::RoamOptions;
use super::surroundings::View;
use super::task::Lane;
use super::trail::Trail;
use crate::frontend::sonar::virtual_scan::Obstacle;

/// A feature's score for being in plain view, less so much for each square metre of its distance.
const VISIBLE: f64 = 10.0;
const DISTANCE_COST: f64 = 0.5;
/// How many times as good another feature must be to interrupt the current one.
const LOYALTY: f64 = 4.0;
/// With less than this share of its lane left, or fewer samples, a feature is done.
const DONE: (f64, usize) = (0.1, 2);
/// Metres' worth of driving time without progress after which a feature is given up, and for which it is then shunned.
const PATIENCE: (f64, f64) = (4.0, 40.0);
/// Metres within which a feature is the one that was there before.
const SAME: f64 = 0.25;

#[derive(Debug, Clone, Copy)]
struct Task {
    feature: Obstacle,
    sense: f64,
    /// When the robot last came onto new floor, or began.
    progressed_at: f64,
}

#[derive(Debug, Clone, Default)]
pub struct Agenda {
    current: Option<Task>,
    /// Each with when it was given up.
    shunned: Vec<(Obstacle, f64)>,
}

/// What a choice depends on.
#[derive(Clone, Copy)]
pub struct Situation<'a> {
    pub time: f64,
    pub view: &'a View,
    pub trail: &'a Trail,
    pub mapped: &'a [Obstacle],
    pub options: &'a RoamOptions,
}

impl Agenda {
    pub fn target(&self) -> Option<Obstacle> {
        self.current.map(|task| task.feature)
    }

    pub fn abort(&mut self, time: f64) {
        self.shunned.extend(self.current.take().map(|task| (task.feature, time)));
    }

    /// None if no feature is worth the drive.
    pub fn command(&mut self, now: &Situation) -> Option<Command> {
        let seconds = |metres: f64| metres / now.options.max_speed;
        self.shunned.retain(|shunned| now.time < shunned.1 + seconds(PATIENCE.1));
        if self.current.is_some_and(|task| now.time > task.progressed_at + seconds(PATIENCE.0)) {
            self.abort(now.time);
        }
        let open = now.mapped.iter().filter(|feature| !self.shunned.iter().any(|other| is_same(&other.0, feature)));
        let offers =
            open.filter_map(|feature| now.offer(feature, self.current.filter(|task| is_same(&task.feature, feature))));
        let best = offers.max_by(|p, q| p.0.total_cmp(&q.0));
        self.current = best.map(|best| best.1);
        best.map(|(_, task, lane)| lane.command(task.sense, now.view, now.options))
    }
}

impl Situation<'_> {
    /// A feature's score and how it would be driven; none if it is done, or too far off.
    fn offer(&self, feature: &Obstacle, begun: Option<Task>) -> Option<(f64, Task, Lane)> {
        let (robot, options) = (self.view.pose.position(), self.options);
        let gap = feature.nearest_to(&robot) - robot;
        let is_visible =
            || self.view.free_run(self.view.bearing_of(&gap), options.radius) > gap.norm() - 2.0 * options.standoff();
        let score = Some(VISIBLE - DISTANCE_COST * gap.norm_squared()).filter(|&score| score > 0.0 && is_visible())?;
        let lane = Lane::new(*feature, &robot, options);
        let is_roomy = |sample: &Vector2<f64>| {
            self.mapped.iter().all(|other| other.distance_to(sample) > options.standoff() - options.clearance)
        };
        let samples: Vec<_> = lane.samples().into_iter().filter(is_roomy).collect();
        let left = |sense: f64| {
            let is_ahead = |sample: &Vector2<f64>| {
                matches!(feature, Obstacle::Point(_)) || lane.way(sense).dot(&(sample - robot)) > 0.0
            };
            samples.iter().filter(|sample| is_ahead(sample) && self.trail.is_new(sample)).count()
        };
        let merit = |sense: f64| left(sense) as f64 * (2.0 + self.view.bearing_of(&lane.way(sense)).cos());
        let sense = begun.map_or_else(|| if merit(1.0) >= merit(-1.0) { 1.0 } else { -1.0 }, |task| task.sense);
        let share_left = left(sense) as f64 / samples.len().max(1) as f64;
        let is_on_new_floor = self.trail.is_new(&(robot + lane.way(sense) * 1.5 * options.radius))
            && gap.norm() < 1.5 * options.standoff();
        let progressed_at = begun.filter(|_| !is_on_new_floor).map_or(self.time, |task| task.progressed_at);
        let is_open = if begun.is_some() { left(sense) > 0 } else { share_left > DONE.0 && left(sense) > DONE.1 };
        let score = score * share_left * if begun.is_some() { LOYALTY } else { 1.0 };
        is_open.then_some((score, Task { feature: *feature, sense, progressed_at }, lane))
    }
}

fn is_same(old: &Obstacle, new: &Obstacle) -> bool {
    std::mem::discriminant(old) == std::mem::discriminant(new)
        && old.ends().iter().all(|end| new.distance_to(end) < SAME)
}
