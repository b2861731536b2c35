//! Two ways to keep moving with no feature to attend to: the thesis's (3.1.4), and one that seeks new floor.

use std::f64::consts::{PI, TAU};

use nalgebra::Vector2;

use super::controller::{Behaviour, Command};
use super::options::RoamOptions;
use super::surroundings::View;
use super::trail::Trail;
use crate::frontend::sonar::solvers::heading;
use crate::geometry::wrap_angle;

/// Metres and radians within which a wanderer minds what is ahead.
const AHEAD: (f64, f64) = (1.5, 0.5);
/// How many directions an explorer weighs, the metres to which it looks, and those between its samples.
const WAYS: usize = 48;
const LOOK: (f64, f64) = (4.0, 0.2);

/// Veers to the side where the points ahead are further off.
pub fn wander(view: &View, options: &RoamOptions) -> Command {
    let reach = AHEAD.0 + options.radius;
    let [left, right] = [1.0, -1.0].map(|side: f64| {
        let is_ahead =
            |point: &&Vector2<f64>| point.norm() < reach && (0.0..AHEAD.1).contains(&(side * point.y.atan2(point.x)));
        let ranges = || view.points.iter().filter(is_ahead).map(Vector2::norm);
        ranges().next().map_or(2.0 * reach, |_| ranges().sum::<f64>() / ranges().count() as f64)
    });
    let turn_rate = 0.5 * options.max_turn_rate * (left / right).ln().clamp(-1.0, 1.0);
    Command {
        speed: options.max_speed,
        turn_rate: if turn_rate.is_nan() { 0.0 } else { turn_rate },
        behaviour: Behaviour::Wander,
    }
}

/// Drives the straight way that passes over the most floor that is new, or was visited long ago.
#[derive(Debug, Clone, Default)]
pub struct Explorer {
    /// In the map.
    yaw: f64,
}

impl Explorer {
    pub fn command(&mut self, view: &View, trail: &Trail, options: &RoamOptions) -> Command {
        let worth = |yaw: f64| {
            let (bearing, way) = (wrap_angle(yaw - view.pose.yaw), heading(yaw));
            let run = view.free_run(bearing, options.radius + 1.8 * options.clearance).min(LOOK.0);
            let sample = |along: f64| {
                let (middle, aside) =
                    (view.pose.position() + way * along, Vector2::new(-way.y, way.x) * 0.7 * options.radius);
                [middle - aside, middle, middle + aside].iter().map(|point| trail.appeal(point) + 0.01).sum::<f64>()
                    / (1.0 + along / 2.0)
            };
            let gain: f64 = (0..(run / LOOK.1) as usize).map(|nth| sample(options.radius + LOOK.1 * nth as f64)).sum();
            // Without a price on changing its mind, it would turn between two good ways and take neither.
            gain / (1.0 + bearing.abs() / PI + wrap_angle(yaw - self.yaw).abs().min(0.5))
        };
        let ways = (0..WAYS).map(|way| TAU * way as f64 / WAYS as f64).map(|yaw| (worth(yaw), yaw));
        let Some((_, yaw)) = ways.filter(|way| way.0 > 0.0).max_by(|p, q| p.0.total_cmp(&q.0)) else {
            return wander(view, options);
        };
        self.yaw = yaw;
        Command::towards(wrap_angle(yaw - view.pose.yaw), 0.0, Behaviour::Explore, options)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wanderer_veers_to_the_open_side_and_an_explorer_away_from_its_trail() {
        let (options, mut trail) = (RoamOptions::default(), Trail::default());
        let turn = |points: &[[f64; 2]]| {
            wander(&View { points: points.iter().map(|&point| point.into()).collect(), ..View::default() }, &options)
                .turn_rate
        };
        assert!(
            turn(&[[5.0, 0.1], [0.2, 1.0]]) == 0.0
                && turn(&[[1.0, 0.1]]) < 0.0
                && turn(&[[1.4, 0.1], [0.9, -0.1]]) > 0.0
        );
        trail.visit(0.0, &Vector2::new(1.0, 1.5), 2.0);
        assert!(Explorer::default().command(&View::default(), &trail, &options).turn_rate < -0.3);
    }
}
