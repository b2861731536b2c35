//! A ring of sonars (Bosse, chapter 4): a map is a few points and walls, heard from many vantage points.

mod companion;

use std::sync::OnceLock;

use nalgebra::Point3;

use super::bounds_of;
use crate::error::Result;
use crate::frontend::sonar::mapper::SonarMapper;
use crate::frontend::sonar::matching::Sketch;
use crate::frontend::sonar::plan::Plan;
use crate::frontend::sonar::wheels::wandering;
use crate::frontend::sonar::{Grouping, virtual_scan};
use crate::geometry::Pose2;
use crate::geometry::uncertain::Uncertain2;
use crate::sensor::{Frame, LaserScan, SonarScan};
use crate::slam::atlas::module::{Contents, Fit, MapMatch, Module, Motion};

/// The most features in a map, and the most stops on its path, which are so many metres apart.
const CAPACITY: usize = 90;
const STOPS: usize = 70;
const STOP_SPACING: f64 = 0.4;
/// Metres over which the share of explained echoes is averaged, since one scan says little.
const MEMORY: f64 = 1.5;
/// How unsure a map's origin is among its own features, which were heard only later.
const ORIGIN_METRES: f64 = 0.05;
const ORIGIN_RADIANS: f64 = 0.015;
/// The scores from which a match counts and is decisive, and by which it must lead any other.
const LEAST_SCORE: f64 = 7.0;
const DECISIVE_SCORE: f64 = 16.0;
const LEAD: f64 = 4.0;

/// The module `sonar`.
#[derive(Debug, Clone, Copy, Default)]
pub struct SonarModule {
    pub grouping: Grouping,
    pub seed: u64,
}

#[derive(Debug)]
pub struct SonarMap {
    mapper: SonarMapper,
    path: Vec<Pose2>,
    /// The share of echoes that it has explained of late, and the sum and count of those shares while it grew.
    explained: f64,
    usual: (f64, f64),
    sketch: OnceLock<Sketch>,
}

impl SonarModule {
    pub fn empty_map(&self) -> SonarMap {
        SonarMap {
            mapper: SonarMapper::new(self.grouping, self.seed, CAPACITY),
            path: vec![Pose2::IDENTITY],
            explained: 0.5,
            usual: (0.0, 0.0),
            sketch: OnceLock::new(),
        }
    }
}

impl SonarMap {
    /// Grows with a scan at a pose that another sensor has found.
    pub fn hear_at(&mut self, pose: &Pose2, scan: &SonarScan) {
        self.mapper.carry_to(pose);
        self.mapper.hear(scan, true);
        self.note_growth();
    }

    fn note_growth(&mut self) {
        self.sketch = OnceLock::new();
        self.path.extend((self.distance_from_path() > STOP_SPACING).then(|| self.mapper.map.robot().mean));
    }

    /// What a laser would see of it from each stop on its path.
    pub fn virtual_scans(&self) -> Vec<(Pose2, LaserScan)> {
        let scan = |stop: &Pose2| {
            let ranges =
                virtual_scan::cast(self.mapper.obstacles(), stop, 4.0).into_iter().map(|range| range as f32).collect();
            Some((
                *stop,
                LaserScan::new(ranges, 0.0, std::f64::consts::TAU / virtual_scan::BEAMS as f64, f64::INFINITY).ok()?,
            ))
        };
        self.path.iter().filter_map(scan).collect()
    }

    pub fn plan(&self) -> Plan {
        Plan::new(&self.mapper, &self.path)
    }

    fn distance_from_path(&self) -> f64 {
        let robot = self.mapper.map.robot().mean;
        self.path.iter().map(|stop| stop.distance_to(&robot)).fold(f64::INFINITY, f64::min)
    }

    fn usual_share(&self) -> f64 {
        (self.usual.0 + 0.5) / (self.usual.1 + 1.0)
    }

    /// Many echoes are never explained, so the share is judged against the map's own.
    fn fit(&self) -> Fit<Pose2, 3> {
        let robot = self.mapper.map.robot();
        let support = (0.75 * self.explained / self.usual_share()).min(0.9);
        Fit::new(
            robot,
            support / (1.0 + (self.distance_from_path() / 1.6).powi(4) + (robot.position_sigma() / 0.8).powi(4)),
        )
    }

    fn sketch(&self) -> &Sketch {
        self.sketch.get_or_init(|| Sketch::new(self.plan()))
    }
}

impl Module<3> for SonarModule {
    type Pose = Pose2;
    type Reading = SonarScan;
    type Map = SonarMap;

    const IS_PROMPT: bool = false;

    fn read(&self, frame: &Frame) -> Result<Option<SonarScan>> {
        Ok(frame.sonar().cloned())
    }

    fn start(&self, scan: &SonarScan) -> SonarMap {
        let mut map = self.empty_map();
        map.mapper.hear(scan, true);
        map
    }

    fn step(&self, map: &mut SonarMap, motion: &Motion<Pose2, 3>, scan: &SonarScan, may_grow: bool) -> Fit<Pose2, 3> {
        let metres = motion.expected.mean.length();
        let radians = motion.expected.mean.yaw.abs();
        map.mapper.advance(&wandering(&motion.expected));
        if let Some(share) = map.mapper.hear(scan, may_grow) {
            map.explained += (share - map.explained) * ((metres + radians) / MEMORY).clamp(0.05, 0.4);
            map.usual = if may_grow { (map.usual.0 + share, map.usual.1 + 1.0) } else { map.usual };
        }
        if !may_grow {
            return map.fit();
        }
        map.note_growth();
        // A map that has just filled up is left at once, before the robot has outrun its walls and lost its heading.
        Fit::new(map.mapper.map.robot(), if self.fill(map) < 1.0 { 0.6 } else { 0.4 })
    }

    fn relocalize(&self, map: &mut SonarMap, guess: &Uncertain2, scan: &SonarScan) -> Option<Fit<Pose2, 3>> {
        // The guess came through another map, and the two must stay independent, so it counts for little.
        map.mapper.relocate(&Uncertain2 { covariance: guess.covariance * 1.5, ..*guess }.widened(0.03, 0.01));
        map.explained = map.mapper.hear(scan, false)?.min(0.65 * map.usual_share());
        Some(map.fit()).filter(|fit| fit.quality > 0.25)
    }

    fn match_maps(&self, a: &SonarMap, b: &SonarMap, guess: Option<&Uncertain2>) -> Option<MapMatch<Pose2, 3>> {
        let window = guess.map(|guess| guess.widened(0.3, 0.03));
        let found = a.sketch().overlays(b.sketch(), |motion| {
            window.is_none_or(|window| window.disagreement(&Uncertain2::exactly(*motion)) < 20.0)
        });
        let best = found.first()?;
        let rival = found.get(1).map_or(0.0, |rival| rival.score.max(0.0));

        let loose = Uncertain2::default().widened(ORIGIN_METRES, ORIGIN_RADIANS);
        (best.score > LEAST_SCORE && best.score > rival + LEAD).then(|| {
            MapMatch::new(
                loose.then(&best.a_from_b).then(&loose),
                best.score > DECISIVE_SCORE && best.score > rival + 2.0 * LEAD,
            )
        })
    }

    fn carry_over(&self, from: &SonarMap, to: &mut SonarMap) {
        to.mapper.inherit(&from.mapper);
    }

    fn contents(&self, map: &SonarMap) -> Contents {
        Contents { virtual_scans: map.virtual_scans(), sonar_plan: Some(map.plan()), ..Contents::default() }
    }

    fn fill(&self, map: &SonarMap) -> f64 {
        map.mapper.fill().max(map.path.len() as f64 / STOPS as f64)
    }

    fn bounds(&self, map: &SonarMap) -> (Point3<f64>, f64) {
        bounds_of(map.path.iter().map(Pose2::to_isometry), 1.5)
    }
}
