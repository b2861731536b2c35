//! The shield (3.1.3): two ellipses along the heading, which slow and stop the robot and turn it away.
//!
//! Only their front halves count. The robot never reverses, and a point beside or behind it would hold it for ever.

use nalgebra::Vector2;

use super::controller::{Behaviour, Command};
use super::options::RoamOptions;
use super::surroundings::View;
use crate::geometry::wrap_angle;

/// The shares of the greatest speed and rate of turn that are used in the caution zone.
const CREEP: (f64, f64) = (0.4, 0.6);
/// By how many points one side must be the more crowded, to outweigh the nearest point.
const CROWDED: f64 = 2.0;
/// Metres that the robot must drive before it may turn the other way on the spot.
const COMMITMENT: f64 = 0.1;

/// Radians: two whole turns with no way out.
const HOPELESS: f64 = 12.6;

#[derive(Debug, Clone, Default)]
pub struct Shield {
    /// Where it last stopped, and 1 if it turned left there or -1.
    escape: Option<(Vector2<f64>, f64)>,
    /// Its last heading in danger, and the radians turned since it was last out of that.
    turning: Option<(f64, f64)>,
}

/// The half-axes of the danger and the caution ellipse, ahead and to the side.
pub fn ellipses(options: &RoamOptions) -> [Vector2<f64>; 2] {
    [(CREEP.0, 1.0), (1.0, 1.6)].map(|(speed, clearances)| {
        let side = options.radius + clearances * options.clearance;
        Vector2::new(side + options.stopping_distance(speed * options.max_speed), side)
    })
}

impl Shield {
    /// None while both zones are clear.
    pub fn command(&mut self, view: &View, options: &RoamOptions) -> Option<Command> {
        let [danger, caution] = ellipses(options).map(|axes| {
            side_away_from(view.points.iter().filter(|point| point.x > 0.0 && point.component_div(&axes).norm() < 1.0))
        });
        let here = view.pose.position();
        // In a corner each way is as bad, and a robot that chose afresh would turn to and fro for ever.
        let held = self.escape.filter(|escape| (escape.0 - here).norm() < COMMITMENT).map(|escape| escape.1);
        let turned = self.turning.map_or(0.0, |(yaw, turned)| turned + wrap_angle(view.pose.yaw - yaw).abs());
        self.turning = danger.map(|_| (view.pose.yaw, turned));
        if danger.is_some() && turned > HOPELESS {
            return Some(Command { speed: 0.0, turn_rate: 0.0, behaviour: Behaviour::Trapped });
        }
        if let Some(side) = danger.map(|side| held.unwrap_or(side)) {
            self.escape = Some((here, side));
            return Some(Command { speed: 0.0, turn_rate: side * options.max_turn_rate, behaviour: Behaviour::Danger });
        }
        caution.map(|side| Command {
            speed: CREEP.0 * options.max_speed,
            turn_rate: held.unwrap_or(side) * CREEP.1 * options.max_turn_rate,
            behaviour: Behaviour::Caution,
        })
    }
}

/// 1 for left and -1 for right; none if there are no points.
fn side_away_from<'a>(points: impl Iterator<Item = &'a Vector2<f64>> + Clone) -> Option<f64> {
    let nearest = points.clone().min_by(|p, q| p.norm_squared().total_cmp(&q.norm_squared()))?;
    let more_on_left: f64 = points.map(|point| point.y.signum()).sum();
    Some(-if more_on_left.abs() > CROWDED { more_on_left.signum() } else { nearest.y.signum() })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(shield: &mut Shield, points: &[[f64; 2]]) -> Option<(Behaviour, f64, f64)> {
        let view = View { points: points.iter().map(|&point| point.into()).collect(), ..View::default() };
        shield.command(&view, &RoamOptions::default()).map(|found| (found.behaviour, found.speed, found.turn_rate))
    }

    #[test]
    fn caution_creeps_danger_stops_and_a_crowd_outweighs_the_nearest_point() {
        let fresh = |points: &[[f64; 2]]| answer(&mut Shield::default(), points);
        assert_eq!(fresh(&[[0.7, 0.0], [0.1, 0.45], [-0.3, 0.0]]), None);
        assert_eq!(fresh(&[[0.55, 0.05]]), Some((Behaviour::Caution, 0.12, -0.6)));
        assert_eq!(fresh(&[[0.5, 0.05], [0.35, -0.05]]), Some((Behaviour::Danger, 0.0, 1.0)));
        let crowd = |count: usize| fresh(&[vec![[0.3, -0.05]], vec![[0.35, 0.1]; count]].concat()).unwrap().2;
        assert_eq!([crowd(3), crowd(4)], [1.0, -1.0]);
    }

    #[test]
    fn in_a_corner_it_keeps_turning_one_way() {
        let mut shield = Shield::default();
        assert_eq!([0.1, -0.1].map(|side| answer(&mut shield, &[[0.3, side]]).unwrap().2), [-1.0; 2]);
    }
}
