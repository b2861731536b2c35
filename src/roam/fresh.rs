//! What the sonars have only just heard. Mapping it takes half a metre of driving, and a robot cannot wait for that.

use nalgebra::Vector2;

use crate::frontend::sonar::Feature;
use crate::frontend::sonar::echo::Echo;
use crate::frontend::sonar::virtual_scan::Obstacle;
use crate::geometry::Pose2;
use crate::sensor::SonarScan;

/// For how many scans a place is remembered while some beam covers it, and while none does.
const SCANS: (usize, usize) = (5, 40);
/// Scans without an echo after which a transducer may be dead.
const SILENCE: usize = 25;
/// Metres within which an echo counts, and within which two ranges are to one thing.
const REACH: f64 = 3.0;
const AGREEMENT: f64 = 0.08;
/// Metres within which an echo is believed at once, though it may be cross-talk.
const TOO_NEAR_TO_DOUBT: f64 = 0.2;

/// Where an echo may have come from, in the map.
#[derive(Debug, Clone, Copy)]
struct Source {
    place: Vector2<f64>,
    /// Another echo bears it out.
    is_sure: bool,
    /// It is off the arc's middle, and matters only if the thing has slipped between the beams.
    is_aside: bool,
    is_covered: bool,
    /// Scans since, with a beam on it and in all.
    ages: (usize, usize),
}

#[derive(Debug, Clone, Default)]
pub struct FreshEchoes {
    sources: Vec<Source>,
    /// For each transducer, the scans since its last echo.
    silences: Vec<usize>,
}

impl FreshEchoes {
    pub fn hear(&mut self, scan: &SonarScan, pose: &Pose2) {
        let pings: Vec<Echo> =
            (0..scan.ranges().len()).map(|transducer| Echo::ping(scan, transducer, 0).moved(pose)).collect();
        self.silences.resize(pings.len(), SILENCE);
        self.silences
            .iter_mut()
            .zip(&pings)
            .for_each(|(silence, ping)| *silence = if ping.range.is_finite() { 0 } else { *silence + 1 });
        let echoes = || pings.iter().filter(|ping| ping.range < REACH);
        let new: Vec<Source> = echoes().flat_map(|echo| self.sources_of(echo, echoes())).collect();
        for source in &mut self.sources {
            let covers = |ping: &Echo| (source.place - ping.sensor).normalize().dot(&ping.axis) > ping.half_width.cos();
            source.is_covered =
                pings.iter().zip(&self.silences).any(|(ping, &silence)| silence < SILENCE && covers(ping));
            source.ages = (source.ages.0 + usize::from(source.is_covered), source.ages.1 + 1);
        }
        self.sources
            .retain(|source| source.ages.0 < SCANS.0 && source.ages.1 < if source.is_sure { SCANS.1 } else { SCANS.0 });
        self.sources.extend(new);
    }

    fn sources_of<'a>(&self, echo: &Echo, all: impl Iterator<Item = &'a Echo>) -> [Source; 7] {
        // Overlapping beams that hear one range have its source between them.
        let is_fellow = |other: &&Echo| {
            (other.range - echo.range).abs() < AGREEMENT / 2.0 && other.axis.angle(&echo.axis) < 1.5 * echo.half_width
        };
        let fellows: Vec<Vector2<f64>> = all.filter(is_fellow).map(Echo::middle).collect();
        let wide = Echo { half_width: 2.0 * echo.half_width, ..*echo };
        let is_echoed = |earlier: &Source| {
            !earlier.is_aside && wide.miss(&Feature::Point(earlier.place)).is_some_and(|miss| miss.abs() < AGREEMENT)
        };
        let is_sure = echo.range < TOO_NEAR_TO_DOUBT || fellows.len() > 1 || self.sources.iter().any(is_echoed);
        let middle = fellows.iter().sum::<Vector2<f64>>() / fellows.len() as f64;
        [0.0, -0.33, 0.33, -0.67, 0.67, -1.0, 1.0].map(|side| {
            let turn = Pose2::new(echo.sensor.x, echo.sensor.y, side * echo.half_width / fellows.len() as f64);
            Source {
                place: turn.apply(&(middle - echo.sensor)),
                is_sure,
                is_aside: side != 0.0,
                is_covered: true,
                ages: (0, 0),
            }
        })
    }

    pub fn obstacles(&self) -> impl Iterator<Item = Obstacle> + '_ {
        self.sources
            .iter()
            .filter(|source| source.is_sure && !(source.is_aside && source.is_covered))
            .map(|source| Obstacle::Point(source.place))
    }
}
