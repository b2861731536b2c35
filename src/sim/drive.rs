//! The robot's true path through a visit, and what its odometry makes of it.

use std::f64::consts::{SQRT_2, TAU};

use nalgebra::{Isometry3, Translation3, UnitQuaternion};

use super::scene::{Ramp, Visit, Wheels};
use crate::geometry::random::Random;
use crate::geometry::{Pose2, wrap_angle};

/// Metres from one storey's floor to the next one's.
pub const STOREY_HEIGHT: f64 = 4.0;
/// Frames of a halt, and of a ride in a lift.
const HALT: usize = 8;

/// One frame of a visit.
#[derive(Debug, Clone, Copy)]
pub struct Moment {
    pub time: f64,
    pub storey: u32,
    pub truth: Isometry3<f64>,
    pub odometry: Pose2,
    /// False during a dropout.
    pub has_odometry: bool,
}

pub fn drive(visit: &Visit, wheels: &Wheels, ramp: Option<Ramp>, seed: u64) -> Vec<Moment> {
    let (stops, mut random) = (stops(visit), Random::new(seed, &[0]));
    let (mut odometry, mut previous) = (Pose2::IDENTITY, stops[0].0);
    let moment = |(frame, &(pose, storey)): (usize, &(Pose2, u32))| {
        let (has_moved, time) = (pose != previous, frame as f64 * visit.step / visit.speed);
        let (height, slope) = ramp.map_or((0.0, 0.0), |ramp| (ramp.height(pose.x), ramp.slope(pose.x)));
        if has_moved {
            // Wheels measure the way up a slope, not its shadow.
            let step = previous.between(&pose);
            let stretch = (slope * pose.yaw.cos()).hypot(1.0);
            odometry =
                odometry * reported(&Pose2::new(step.x * stretch, step.y * stretch, step.yaw), wheels, &mut random);
        }
        previous = pose;
        let sway = visit.sway_deg.to_radians();
        let [roll, pitch] = [1.0, 1.37].map(|beat| match visit.sway_period {
            0.0 if has_moved => random.normal(sway),
            0.0 => 0.0,
            period => sway * SQRT_2 * (TAU * beat * time / period).sin(),
        });
        let position = Translation3::new(pose.x, pose.y, f64::from(storey) * STOREY_HEIGHT + height);
        let attitude = UnitQuaternion::from_euler_angles(
            roll - (slope * pose.yaw.sin()).atan(),
            pitch - (slope * pose.yaw.cos()).atan(),
            pose.yaw,
        );
        let truth = Isometry3::from_parts(position, attitude);
        Moment { time, storey, truth, odometry, has_odometry: !is_silent(wheels, time, seed) }
    };
    stops.iter().enumerate().map(moment).collect()
}

/// The robot turns on the spot at each waypoint and drives straight to the next. A repeated waypoint is a halt.
pub fn stops(visit: &Visit) -> Vec<(Pose2, u32)> {
    let heading = |from: &[f64], to: &[f64]| (from[..2] != to[..2]).then(|| (to[1] - from[1]).atan2(to[0] - from[0]));
    let first_heading = visit.path.windows(2).find_map(|leg| heading(&leg[0], &leg[1])).unwrap_or(0.0);
    let (mut pose, mut storey) = (
        Pose2::new(visit.path[0][0], visit.path[0][1], first_heading),
        visit.path[0].get(2).map_or(0, |&storey| storey as u32),
    );
    let mut stops = vec![(pose, storey)];
    for leg in visit.path.windows(2) {
        storey = leg[1].get(2).map_or(storey, |&storey| storey as u32);
        let Some(yaw) = heading(&leg[0], &leg[1]) else {
            stops.extend([(pose, storey); HALT]);
            continue;
        };
        for goal in [Pose2 { yaw, ..pose }, Pose2::new(leg[1][0], leg[1][1], yaw)] {
            let frames = ((pose.distance_to(&goal) + wrap_angle(goal.yaw - pose.yaw).abs()) / visit.step - 1e-9).ceil();
            stops.extend((1..=frames as usize).map(|frame| (pose.towards(&goal, frame as f64 / frames), storey)));
            pose = stops[stops.len() - 1].0;
        }
    }
    stops
}

/// Errors that add up like a random walk, on top of steady ones.
pub fn reported(motion: &Pose2, wheels: &Wheels, random: &mut Random) -> Pose2 {
    let (distance, root_effort) = (motion.length(), motion.effort().sqrt());
    let length = distance * wheels.reported_distance + random.normal(wheels.distance_noise * distance.sqrt());
    let stray = wheels.reported_drift_deg.to_radians() * distance
        + random.normal(wheels.heading_noise_deg.to_radians() * root_effort);
    let bearing = motion.y.atan2(motion.x) + stray / 2.0;
    Pose2::new(length * bearing.cos(), length * bearing.sin(), motion.yaw * wheels.reported_turn + stray)
}

/// Whether the odometry has dropped out. The wheels go on counting, as a B21's do (Leedekerken 5.1).
pub fn is_silent(wheels: &Wheels, time: f64, seed: u64) -> bool {
    let mut random = Random::new(seed, &[5, (time / wheels.dropout_every) as usize]);
    let length = wheels.dropout * random.uniform(0.25, 1.0);
    let since = time % wheels.dropout_every - random.uniform(0.0, wheels.dropout_every - length);
    since > 0.0 && since < length
}
