//! A round robot that drives as it is told, within what its motors allow, and senses the plan.

use std::collections::VecDeque;

use super::drive::{is_silent, reported};
use super::laser::Laser;
use super::plan::Plan;
use super::scene::Wheels;
use super::sonar::Sonar;
use crate::geometry::Pose2;
use crate::geometry::random::Random;
use crate::roam::{Command, RoamOptions};
use crate::sensor::Frame;

/// Seconds from one command to the next, and ticks from one round of the sonars to the next.
pub const TICK: f64 = 0.1;
const SONAR_EVERY: usize = 2;
/// Radians a second squared.
const TURN_ACCELERATION: f64 = 4.0;

pub struct Robot<'a> {
    plan: &'a Plan,
    wheels: &'a Wheels,
    pub sonar: Option<Sonar>,
    pub laser: Option<Laser>,
    options: &'a RoamOptions,
    /// The true poses of late, newest first.
    past: VecDeque<Pose2>,
    odometry: Pose2,
    velocity: (f64, f64),
    ticks: usize,
    random: Random,
    seed: u64,
}

impl<'a> Robot<'a> {
    pub fn new(plan: &'a Plan, wheels: &'a Wheels, options: &'a RoamOptions, start: Pose2, seed: u64) -> Self {
        let (sonar, laser, odometry, velocity, ticks) = Default::default();
        Self {
            plan,
            wheels,
            sonar,
            laser,
            options,
            past: [start].into(),
            odometry,
            velocity,
            ticks,
            random: Random::new(seed, &[6]),
            seed,
        }
    }

    pub fn pose(&self) -> Pose2 {
        self.past[0]
    }

    /// Metres from its body to the nearest thing.
    pub fn clearance(&self) -> f64 {
        self.plan.distance_to(&self.pose().position()) - self.options.radius
    }

    pub fn sense(&mut self) -> Frame {
        let (time, pose, plan) = (TICK * self.ticks as f64, self.pose(), self.plan);
        let odometry = Some(self.odometry).filter(|_| !is_silent(self.wheels, time, self.seed));
        let seen = self.laser.and_then(|laser| {
            let eye = pose.apply(&[laser.translation[0], laser.translation[1]].into());
            laser.scan(&mut self.random, |ray| plan.cast(&eye, &(pose.axes() * ray).xy()))
        });
        let heard = self.sonar.as_ref().filter(|_| self.ticks.is_multiple_of(SONAR_EVERY)).and_then(|sonar| {
            let [newer, older] =
                [0, 1].map(|more| self.past[((sonar.latency / TICK) as usize + more).min(self.past.len() - 1)]);
            sonar.scan(plan, &newer.towards(&older, (sonar.latency / TICK).fract()), &mut self.random)
        });
        let frame = odometry.into_iter().fold(Frame::at(time), Frame::with_odometry);
        heard.into_iter().fold(seen.into_iter().fold(frame, Frame::with_laser), Frame::with_sonar)
    }

    /// Drives for one tick, and returns whether it ran into something, which stops it.
    pub fn drive(&mut self, command: &Command) -> bool {
        let eased = |now: f64, wanted: f64, rate: f64| wanted.clamp(now - rate * TICK, now + rate * TICK);
        let speed = eased(self.velocity.0, command.speed, self.options.acceleration);
        let turn_rate = eased(self.velocity.1, command.turn_rate, TURN_ACCELERATION);
        let (length, turn) = (speed * TICK, turn_rate * TICK);
        let free = Pose2::new(length * (turn / 2.0).cos(), length * (turn / 2.0).sin(), turn);
        // A fast, small robot could else step over a wall.
        let is_blocked = [0.25, 0.5, 0.75, 1.0]
            .into_iter()
            .any(|share| self.plan.distance_to(&self.pose().apply(&(free.position() * share))) < self.options.radius);
        let motion = if is_blocked { Pose2::new(0.0, 0.0, turn) } else { free };
        self.velocity = (if is_blocked { 0.0 } else { speed }, turn_rate);
        self.odometry = self.odometry * reported(&motion, self.wheels, &mut self.random);
        self.past.push_front(self.pose() * motion);
        self.past.truncate(102);
        self.ticks += 1;
        is_blocked
    }
}
