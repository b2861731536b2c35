//! A ring of wide-beam sonars. Walls are mirrors to them, and edges scatter. The defaults are a B21's.

use std::f64::consts::TAU;

use nalgebra::Vector2;
use serde::Deserialize;

use super::plan::Plan;
use super::world::first_hit;
use crate::error::check_range;
use crate::error::{Result, ensure};
use crate::geometry::random::Random;
use crate::geometry::{Pose2, direction_at};
use crate::sensor::{SonarRing, SonarScan};

/// The radius of a pole that is heard as far as an edge, and the share of pings that hear a pole which is very near.
const EDGE_LIKE_POLE: f64 = 0.04;
const POLE_HEARD: f64 = 0.8;

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sonar {
    transducers: usize,
    ring_radius: f64,
    beam_width_deg: f64,
    max_range: f64,
    /// Beyond this, an edge's echo is too faint.
    edge_range: f64,
    noise: f64,
    /// The share of readings that are another transducer's ping.
    cross_talk: f64,
    /// Seconds.
    pub latency: f64,
    dead: Vec<usize>,
}

impl Default for Sonar {
    fn default() -> Self {
        Self {
            transducers: 24,
            ring_radius: 0.25,
            beam_width_deg: 30.0,
            max_range: 6.0,
            edge_range: 3.0,
            noise: 0.01,
            cross_talk: 0.03,
            latency: 0.0,
            dead: Vec::new(),
        }
    }
}

impl Sonar {
    pub fn check(&self) -> Result<()> {
        check_range("transducers", self.transducers as f64, 1.0, SonarRing::MAX_TRANSDUCERS as f64)?;
        check_range("edge_range", self.edge_range, 0.0, 50.0)?;
        check_range("noise", self.noise, 0.0, 1.0)?;
        check_range("cross_talk", self.cross_talk, 0.0, 1.0)?;
        check_range("latency", self.latency, 0.0, 10.0)?;
        ensure!(
            self.dead.iter().all(|&dead| dead < self.transducers),
            "`dead` names a transducer that the ring lacks; count them from 0"
        );
        self.ring().map(drop)
    }

    pub fn ring(&self) -> Result<SonarRing> {
        let bearings = (0..self.transducers).map(|nth| TAU * nth as f64 / self.transducers as f64).collect();
        SonarRing::new(bearings, self.ring_radius, self.beam_width_deg.to_radians(), self.max_range)
    }

    pub fn scan(&self, plan: &Plan, pose: &Pose2, random: &mut Random) -> Option<SonarScan> {
        let (ring, reach) = (self.ring().ok()?, self.max_range + self.ring_radius);
        let near = plan.near(&pose.position(), reach);
        let reading = |(number, bearing): (usize, &f64)| {
            let axis = direction_at(pose.yaw + bearing, 0.0).xy();
            let echo = self.first_echo(&near, &(pose.position() + axis * self.ring_radius), &axis, random);
            let echo = echo + random.normal(self.noise);
            let stray =
                if random.chance(self.cross_talk) { random.uniform(0.2, self.max_range) } else { f64::INFINITY };
            if self.dead.contains(&number) { self.max_range } else { echo.min(stray) }
        };
        let ranges: Vec<f64> = ring.bearings.iter().enumerate().map(reading).collect();
        SonarScan::new(ring, &ranges).ok()
    }

    fn first_echo(
        &self,
        Plan { walls, poles }: &Plan,
        sensor: &Vector2<f64>,
        axis: &Vector2<f64>,
        random: &mut Random,
    ) -> f64 {
        let half_width = self.beam_width_deg.to_radians() / 2.0;
        let cast = |from: &Vector2<f64>, ray: &Vector2<f64>| first_hit(walls.iter(), from, ray);
        let is_heard =
            |gap: &Vector2<f64>| gap.angle(axis) < half_width && cast(sensor, gap).is_none_or(|hit| hit.range > 0.999);
        let feet = walls.iter().filter_map(|wall| wall.foot(sensor)).map(|foot| foot - sensor);
        let edges = walls
            .iter()
            .flat_map(|wall| wall.ends())
            .map(|end| end - sensor)
            .filter(|gap| gap.norm() < self.edge_range);
        // A pole's echo is the fainter the thinner it is and the further off, and is often missed.
        let faces = poles.iter().filter_map(|pole| {
            let gap = pole.centre() - sensor;
            let (range, audible) = (gap.norm() - pole.radius, self.edge_range * (pole.radius / EDGE_LIKE_POLE).sqrt());
            random.chance(POLE_HEARD * (1.0 - range / audible)).then(|| gap.normalize() * range)
        });
        // A ping that glances off one wall and meets another squarely comes back the way that it went.
        let multipath = cast(sensor, axis).and_then(|first| {
            let bounced = first.wall.direction * 2.0 * first.wall.direction.dot(axis) - axis;
            let second = cast(&(sensor + axis * first.range + bounced * 1e-6), &bounced)?;
            (second.wall.direction.dot(&bounced).abs() < half_width.sin()).then_some(first.range + second.range)
        });
        feet.chain(edges)
            .chain(faces)
            .filter(is_heard)
            .map(|gap| gap.norm())
            .chain(multipath)
            .fold(f64::INFINITY, f64::min)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wall_echoes_only_along_its_normal_an_edge_from_anywhere_and_a_glancing_ping_by_a_longer_way() {
        let outline = toml::from_str("corners = [[-20, 1], [2, 1], [2, 9]]").unwrap();
        let baffle = toml::from_str("corners = [[-3, 0], [-1, -2]]").unwrap();
        let sonar = Sonar {
            ring_radius: 0.0,
            noise: 0.0,
            cross_talk: 0.0,
            beam_width_deg: 20.0,
            dead: vec![1],
            ..Sonar::default()
        };
        let scan = sonar
            .scan(
                &Plan { walls: crate::sim::world::walls(&[outline, baffle], 0), poles: Vec::new() },
                &Pose2::IDENTITY,
                &mut Random::new(24, &[]),
            )
            .unwrap();
        let is = |transducer: usize, range: f64| (scan.ranges()[transducer] - range).abs() < 1e-5;
        assert!(is(6, 1.0) && is(2, 5_f64.sqrt()) && is(9, 2.5 * 2_f64.sqrt()), "{scan:?}");
        assert!(scan.ranges()[4].is_infinite() && scan.ranges()[1].is_infinite());
    }
}
