//! What the sonars have only just heard. Mapping it takes half a metre of driving, and a robot cannot wait for that.

use std::collections::VecDeque;

use nalgebra::Vector2;

use crate::geometry::Pose2;
use crate::sensor::SonarScan;
use crate::sonar::echo::Echo;
use crate::sonar::{Feature, virtual_scan::Obstacle};

/// How many scans are remembered.
const SCANS: usize = 5;
/// Metres within which an echo counts, and within which two ranges are to one thing.
const REACH: f64 = 3.0;
const AGREEMENT: f64 = 0.08;
/// Metres within which an echo is believed at once, though it may be cross-talk.
const TOO_NEAR_TO_DOUBT: f64 = 0.2;

#[derive(Debug, Clone, Default)]
pub struct FreshEchoes {
    /// For each scan, each echo's likeliest source in the map, and whether another echo bears it out.
    scans: VecDeque<Vec<(Vector2<f64>, bool)>>,
}

impl FreshEchoes {
    pub fn hear(&mut self, scan: &SonarScan, pose: &Pose2) {
        let heard = (0..scan.ranges().len()).filter_map(|transducer| Echo::of(scan, transducer, 0));
        let echoes: Vec<Echo> = heard.filter(|echo| echo.range < REACH).map(|echo| echo.moved(pose)).collect();
        let source = |echo: &Echo| {
            // Overlapping beams that hear one range have its source between them.
            let fellows = || {
                echoes.iter().filter(|other| {
                    (other.range - echo.range).abs() < AGREEMENT / 2.0
                        && other.axis.angle(&echo.axis) < 1.5 * echo.half_width
                })
            };
            let is_echoed = |(earlier, _): &(Vector2<f64>, bool)| {
                let wide = Echo { half_width: 2.0 * echo.half_width, ..*echo };
                wide.miss(&Feature::Point(*earlier)).is_some_and(|miss| miss.abs() < AGREEMENT)
            };
            let is_sure =
                echo.range < TOO_NEAR_TO_DOUBT || fellows().count() > 1 || self.scans.iter().flatten().any(is_echoed);
            (fellows().map(Echo::middle).sum::<Vector2<f64>>() / fellows().count() as f64, is_sure)
        };
        let sources = echoes.iter().map(source).collect();
        self.scans.push_front(sources);
        self.scans.truncate(SCANS);
    }

    pub fn obstacles(&self) -> impl Iterator<Item = Obstacle> + '_ {
        self.scans.iter().flatten().filter(|source| source.1).map(|source| Obstacle::Point(source.0))
    }
}
