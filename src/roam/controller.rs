//! From the estimate to a velocity. The shield overrides the features, and they the wandering (3.2).

use serde::Serialize;

use super::agenda::{Agenda, Situation};
use super::options::{RoamOptions, Strategy};
use super::shield::{self, Shield};
use super::stall::Stall;
use super::surroundings::{Surroundings, View};
use super::trail::Trail;
use super::wander::{Explorer, wander};
use crate::error::{Result, ensure};
use crate::frontend::sonar::virtual_scan::Obstacle;
use crate::sensor::MAX_COORDINATE;

/// Radians a second of turn for each radian that the heading is off.
const STEERING_GAIN: f64 = 2.0;
/// Seconds in which the rate of turn may go from none to the greatest.
const TURN_RAMP: f64 = 0.3;

/// Seconds' worth of acceleration with which it starts.
const RESTART: f64 = 0.1;

/// What a command is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Behaviour {
    /// Standing, because the estimate is missing or too old.
    Stale,
    /// Standing, because the estimate has not followed the commands. Now and then it tries a turn.
    Stalled,
    /// Standing, because it has turned right round and found no way out.
    Trapped,
    /// Turning on the spot, away from something in the inner ellipse.
    Danger,
    /// Creeping away from something in the outer ellipse.
    Caution,
    /// Running along a wall.
    Follow,
    /// Approaching or circling a point.
    Tether,
    /// Heading for new floor.
    Explore,
    /// Going ahead.
    Wander,
}

impl std::fmt::Display for Behaviour {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.pad(&format!("{self:?}").to_lowercase())
    }
}

/// How the robot should move.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Command {
    /// Metres a second forward, never negative.
    pub speed: f64,
    /// Radians a second to the left.
    pub turn_rate: f64,
    /// Why.
    pub behaviour: Behaviour,
}

impl Command {
    const STOP: Self = Self { speed: 0.0, turn_rate: 0.0, behaviour: Behaviour::Stale };

    /// Onto a path that leaves at a bearing and bends by so many radians a metre.
    pub(super) fn towards(bearing: f64, curvature: f64, behaviour: Behaviour, options: &RoamOptions) -> Self {
        let fastest = options.max_speed.min(0.7 * options.max_turn_rate / curvature.abs());
        let speed = fastest * bearing.cos().max(0.0).powi(2);
        let turn_rate =
            (STEERING_GAIN * bearing + speed * curvature).clamp(-options.max_turn_rate, options.max_turn_rate);
        Self { speed, turn_rate, behaviour }
    }
}

/// Steers a round robot that can turn on the spot. It avoids only what the surroundings hold.
#[derive(Debug, Clone)]
pub struct Controller {
    options: RoamOptions,
    stall: Stall,
    shield: Shield,
    agenda: Agenda,
    explorer: Explorer,
    trail: Trail,
    view: View,
    /// With the time of the surroundings that it was made for.
    latest: Option<(f64, Command)>,
}

impl Controller {
    /// Fails if a setting is out of range.
    pub fn new(options: RoamOptions) -> Result<Self> {
        options.check()?;
        let (stall, shield, agenda, explorer, trail, view) = Default::default();
        Ok(Self { options, stall, shield, agenda, explorer, trail, view, latest: None })
    }

    /// Decides afresh. Call it with every new estimate; after an error the robot stands until the next.
    pub fn update(&mut self, around: &Surroundings) -> Result<()> {
        let (time, before) = (around.time, self.latest.take());
        let ends = around.mapped.iter().chain(&around.fresh).flat_map(Obstacle::ends);
        ensure!(
            (time + around.pose.yaw).is_finite()
                && ends.chain([around.pose.position()]).all(|point| point.norm() < MAX_COORDINATE),
            "the surroundings at {time} s are not finite, or are beyond {MAX_COORDINATE:e} m; give metres and seconds"
        );
        self.view = View::new(around, self.options.avoid);
        self.trail.visit(time, &around.pose.position(), self.options.radius);
        // After a gap the robot has stopped, and starts gently again.
        let (seconds, before) = match before.map(|(then, command)| (time - then, command)) {
            Some((seconds, command)) if (0.0..=self.options.stale_after).contains(&seconds) => (seconds, command),
            _ => (RESTART, Command::STOP),
        };
        let stalled = self.stall.command(time, &around.pose, before.speed * seconds, &self.options);
        let wanted = stalled.unwrap_or_else(|| self.decide(around));
        let swing = self.options.max_turn_rate * seconds / TURN_RAMP;
        let turn_rate = match wanted.behaviour {
            Behaviour::Stalled | Behaviour::Trapped | Behaviour::Danger | Behaviour::Caution => wanted.turn_rate,
            _ => wanted.turn_rate.clamp(before.turn_rate - swing, before.turn_rate + swing),
        };
        let speed = wanted.speed.min(before.speed + self.options.acceleration * seconds);
        self.latest = Some((time, Command { speed, turn_rate, ..wanted }));
        Ok(())
    }

    /// What to send to the wheels at this time, on the frames' clock. Call it at a steady rate, whether or not frames
    /// come: once they stop, it says to stand.
    pub fn command(&self, now: f64) -> Command {
        self.latest
            .filter(|latest| (now - latest.0).abs() <= self.options.stale_after)
            .map_or(Command::STOP, |latest| latest.1)
    }

    /// The feature that is being followed or circled.
    pub fn target(&self) -> Option<Obstacle> {
        self.agenda.target()
    }

    /// Where the beams of the last virtual scan stopped, in the robot frame.
    pub fn virtual_scan(&self) -> &[nalgebra::Vector2<f64>] {
        &self.view.points
    }

    /// The half-axes of the danger and the caution ellipse, ahead and to the side.
    pub(crate) fn ellipses(&self) -> [nalgebra::Vector2<f64>; 2] {
        shield::ellipses(&self.options)
    }

    fn decide(&mut self, around: &Surroundings) -> Command {
        let Self { options, view, trail, .. } = self;
        let guard = self.shield.command(view, options);
        if guard.is_some_and(|guard| guard.behaviour == Behaviour::Danger) {
            self.agenda.abort(around.time);
        }
        let now = Situation { time: around.time, view, trail, mapped: &around.mapped, options };
        let by_features = || (options.strategy != Strategy::Wander).then(|| self.agenda.command(&now)).flatten();
        guard.or_else(by_features).unwrap_or_else(|| match options.strategy {
            Strategy::Cover => self.explorer.command(view, trail, options),
            _ => wander(view, options),
        })
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector2;

    use super::*;
    use crate::geometry::Pose2;

    /// The poses and commands of a robot that does as it is told among obstacles that it knows.
    fn drive(mapped: &[Obstacle], strategy: Strategy, seconds: usize) -> Vec<(Pose2, Command)> {
        let (mut controller, mut pose) =
            (Controller::new(RoamOptions { strategy, ..Default::default() }).unwrap(), Pose2::IDENTITY);
        let step = |tick: usize| {
            let time = 0.1 * tick as f64;
            controller.update(&Surroundings { mapped: mapped.to_vec(), ..Surroundings::new(time, pose) }).unwrap();
            let command = controller.command(time);
            pose = pose * Pose2::new(0.1 * command.speed, 0.0, 0.1 * command.turn_rate);
            (pose, command)
        };
        (0..10 * seconds).map(step).collect()
    }

    #[test]
    fn tether_circles_a_pole_once_and_leaves_it() {
        let pole = Vector2::new(2.0, 1.0);
        let path = drive(&[Obstacle::Point(pole)], Strategy::Features, 40);
        let gaps: Vec<_> = path.iter().map(|step| step.0.position() - pole).filter(|gap| gap.norm() < 0.75).collect();
        let winding: f64 = gaps.windows(2).map(|pair| pair[0].perp(&pair[1]).atan2(pair[0].dot(&pair[1]))).sum();
        assert!((5.0..8.0).contains(&winding.abs()) && gaps.iter().all(|gap| gap.norm() > 0.42), "{winding}");
        assert_eq!([path[0].1.behaviour, path[399].1.behaviour], [Behaviour::Tether, Behaviour::Wander]);
    }

    #[test]
    fn follow_runs_along_a_wall_at_its_standoff_to_the_end() {
        let path = drive(&[Obstacle::Wall([Vector2::new(-0.5, 1.5), Vector2::new(6.0, 1.5)])], Strategy::Features, 30);
        let beside = || path[..220].iter().filter(|step| (2.5..5.0).contains(&step.0.x));
        assert!(
            beside().count() > 70
                && beside().all(|step| (step.0.y - 1.03).abs() < 0.02 && step.1.behaviour == Behaviour::Follow)
        );
        assert!((5.7..6.5).contains(&path.iter().map(|step| step.0.x).fold(0.0, f64::max)));
    }

    #[test]
    fn every_strategy_starts_gently_and_keeps_clear_and_moving_in_a_sharp_wedge() {
        let corners = [[-1.5, 1.5], [5.0, 0.0], [-1.5, -1.5], [-1.5, 1.5]].map(Vector2::from);
        let walls: Vec<_> = corners.windows(2).map(|ends| Obstacle::Wall([ends[0], ends[1]])).collect();
        for strategy in [Strategy::Wander, Strategy::Features, Strategy::Cover] {
            let path = drive(&walls, strategy, 120);
            assert!(path.windows(2).all(|pair| pair[1].1.speed < pair[0].1.speed + 0.0501 && pair[1].1.speed <= 0.3));
            assert!(path.iter().all(|step| walls.iter().all(|wall| wall.distance_to(&step.0.position()) > 0.32)));
            assert!(path[600..].iter().map(|step| 0.1 * step.1.speed).sum::<f64>() > 6.0, "{strategy:?}");
        }
    }

    #[test]
    fn it_stands_when_trapped_and_when_its_pose_does_not_follow() {
        let corners = [[-0.33, -0.33], [0.33, -0.33], [0.33, 0.33], [-0.33, 0.33], [-0.33, -0.33]].map(Vector2::from);
        let walls: Vec<_> = corners.windows(2).map(|ends| Obstacle::Wall([ends[0], ends[1]])).collect();
        assert_eq!(
            drive(&walls, Strategy::Cover, 20)[199].1,
            Command { behaviour: Behaviour::Trapped, ..Command::STOP }
        );
        let mut controller = Controller::new(RoamOptions::default()).unwrap();
        let mut at = |tick: u32, yaw: f64| {
            controller.update(&Surroundings::new(0.1 * f64::from(tick), Pose2::new(0.0, 0.0, yaw))).unwrap();
            controller.command(0.1 * f64::from(tick))
        };
        let frozen: Vec<Command> = (0..100).map(|tick| at(tick, 0.0)).collect();
        assert!(
            frozen.iter().map(|command| 0.1 * command.speed).sum::<f64>() < 0.25
                && frozen.iter().any(|command| command.behaviour == Behaviour::Stalled && command.turn_rate > 0.0)
        );
        assert!(at(100, 0.1).speed > 0.0);
    }

    #[test]
    fn it_stands_without_news_after_bad_news_and_at_a_time_that_is_no_number() {
        let mut controller = Controller::new(RoamOptions::default()).unwrap();
        assert_eq!(controller.command(0.0), Command::STOP);
        [1.0, 1.2].into_iter().for_each(|time| controller.update(&Surroundings::new(time, Pose2::IDENTITY)).unwrap());
        assert!(controller.command(1.6).speed > 0.0);
        assert_eq!([1.8, 0.0, f64::NAN].map(|now| controller.command(now)), [Command::STOP; 3]);
        assert!(controller.update(&Surroundings::new(1.3, Pose2::new(f64::NAN, 0.0, 0.0))).is_err());
        assert_eq!(controller.command(1.3), Command::STOP);
    }
}
