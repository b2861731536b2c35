//! The last stretch that a robot has heard, as a small map that moves with it.

use super::Grouping;
use super::echo::Echo;
use super::mapper::SonarMapper;
use super::plan::Plan;
use super::wheels;
use crate::frontend::motion::MotionSource;
use crate::geometry::Pose2;
use crate::geometry::uncertain::Uncertain2;
use crate::sensor::{Frame, SonarScan};

/// The most features and stops, and the metres between stops.
const CAPACITY: usize = 60;
const STOPS: usize = 50;
const SPACING: f64 = 0.4;
/// Metres from the stops within which features are part of it.
const EARSHOT: f64 = 3.5;
/// How many scans are weighed together, and the seconds between them while the mapper takes none.
const SCANS: usize = 6;
const PAUSE: f64 = 0.3;
/// The metres or radians after which a scan no longer says where the robot is.
const STALE: f64 = 1.0;

/// What one frame brought.
pub struct Step {
    pub motion: Uncertain2,
    pub news: News,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum News {
    Nothing,
    /// A scan from a new vantage point.
    Heard,
    /// A scan in a halt or a sharp turn, which maps nothing but may show that the wheels are wrong.
    Overheard,
    /// The odometry jumped, so the robot has moved by an unknown step.
    Jumped,
}

#[derive(Debug)]
pub struct Trail {
    /// How many it has made in all.
    pub stops: usize,
    mapper: SonarMapper,
    /// These and the echoes are in the mapper's frame.
    path: Vec<Pose2>,
    weighed: Vec<Vec<Echo>>,
    weighed_at: f64,
    /// The last scan that was no repeat, and the robot's pose then.
    latest: Option<(SonarScan, Pose2)>,
    /// The share of the echoes that its own map explains, which differs between rings and buildings.
    usual_share: f64,
    has_odometry: bool,
    motion: MotionSource<Pose2, 3>,
}

impl Trail {
    pub fn new(seed: u64) -> Self {
        let (stops, path, weighed, weighed_at, latest, has_odometry) = Default::default();
        let mapper = SonarMapper::new(Grouping::default(), seed, CAPACITY);
        Self {
            stops,
            mapper,
            path,
            weighed,
            weighed_at,
            latest,
            usual_share: 0.6,
            has_odometry,
            motion: MotionSource::learning(),
        }
    }

    /// A frame with no odometry is passed over.
    pub fn take(&mut self, frame: &Frame) -> Step {
        self.has_odometry = frame.odometry().is_some();
        let before = self.robot();
        let prediction = self.motion.predict(frame);
        if self.has_odometry {
            self.motion.advance(&prediction);
        }
        let driven = wheels::driven(&prediction).unwrap_or_default();
        self.mapper.advance(&driven);
        let scan = frame.sonar().filter(|_| self.has_odometry);
        let news = scan.map_or(News::Nothing, |scan| self.hear(scan, frame.clock()));
        let robot = self.robot();
        let motion = before.between(&robot);
        self.motion.learn(&prediction, &motion, false);
        if self.path.last().is_none_or(|stop| stop.distance_to(&robot) > SPACING) {
            self.path.push(robot);
            self.keep_stops(STOPS);
            self.stops += 1;
        }
        // A reset to zero loses only one frame's motion.
        let is_astray = prediction.has_jumped() && frame.odometry().is_some_and(|pose| pose.length() > SPACING);
        Step { motion: Uncertain2 { mean: motion, ..driven }, news: if is_astray { News::Jumped } else { news } }
    }

    fn hear(&mut self, scan: &SonarScan, clock: f64) -> News {
        let share = self.mapper.hear(scan, true);
        self.mapper.forget(scan);
        let robot = self.robot();
        let is_repeat = |(last, _): &(SonarScan, Pose2)| {
            last.ranges().iter().map(|range| range.to_bits()).eq(scan.ranges().iter().map(|range| range.to_bits()))
        };
        if !self.latest.as_ref().is_some_and(is_repeat) {
            self.latest = Some((scan.clone(), robot));
        }
        if share.is_none() && clock - self.weighed_at < PAUSE {
            return News::Nothing;
        }
        self.weighed.push(Echo::all(scan).map(|echo| echo.moved(&robot)).collect());
        self.weighed.drain(..self.weighed.len().saturating_sub(SCANS));
        self.weighed_at = clock;
        self.usual_share += share.map_or(0.0, |share| 0.01 * (share - self.usual_share));
        if share.is_some() { News::Heard } else { News::Overheard }
    }

    fn robot(&self) -> Pose2 {
        self.mapper.map.robot().mean
    }

    fn keep_stops(&mut self, stops: usize) {
        self.path.drain(..self.path.len().saturating_sub(stops));
    }

    /// Forgets all but about the last metre.
    pub fn cut(&mut self) {
        self.keep_stops(3);
    }

    /// Whether the odometry and the sonars are both still speaking.
    fn is_fresh(&self) -> bool {
        self.has_odometry && self.latest.as_ref().is_some_and(|(_, then)| then.between(&self.robot()).effort() < STALE)
    }

    /// What was heard from the last so many stops, in the robot frame.
    pub fn plan(&self, stops: usize) -> Plan {
        let path = &self.path[self.path.len().saturating_sub(stops)..];
        Plan::new(&self.mapper, path).cropped(EARSHOT).moved(&self.robot().inverse())
    }

    /// How many echoes of the last scan another map explains, with the robot at a pose in it. None do once it is stale.
    pub fn matches(&self, pose: &Pose2, explains: impl Fn(&Echo) -> bool) -> usize {
        let Some((scan, then)) = self.latest.as_ref().filter(|_| self.is_fresh()) else { return 0 };
        let heard_from = *pose * self.robot().between(then);
        Echo::all(scan).filter(|echo| explains(&echo.moved(&heard_from))).count()
    }

    /// The same for the last few scans, as a multiple of what its own map usually does. The nearer count for more.
    pub fn support(&self, pose: &Pose2, explains: impl Fn(&Echo) -> bool) -> f64 {
        let (other_from_own, mut explained, mut all) = (*pose * self.robot().inverse(), 0.0, 0.0);
        for echo in self.weighed.iter().flatten() {
            all += 1.0 / (1.0 + echo.range);
            explained += f64::from(explains(&echo.moved(&other_from_own))) / (1.0 + echo.range);
        }
        explained / (all * self.usual_share).max(1e-9)
    }
}
