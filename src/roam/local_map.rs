//! The map that a roaming robot keeps: the nearest points and walls, from sonars, a laser or both.
//!
//! The thesis keeps them in Atlas's submaps. Avoidance needs only what is near, and one frame that never jumps, so
//! this is one filter that forgets what is far off.

use super::fresh::FreshEchoes;
use super::laser_map::LaserMapper;
use super::pulse::Pulse;
use super::surroundings::Surroundings;
use crate::error::Result;
use crate::frontend::motion::MotionSource;
use crate::frontend::sonar::Grouping;
use crate::frontend::sonar::mapper::SonarMapper;
use crate::frontend::sonar::virtual_scan::Obstacle;
use crate::frontend::sonar::wheels;
use crate::geometry::Pose2;
use crate::sensor::{Frame, LaserScan, SonarScan};

/// The most features from each sensor.
const CAPACITY: usize = 80;

/// Keeps a map of what is near a robot with odometry and sonars, a 2D laser or both, at a bounded cost for each frame.
///
/// A frame may bring any of those. Its frame is the robot's at the first odometry.
#[derive(Debug)]
pub struct LocalMapper {
    sonar: SonarMapper,
    echoes: FreshEchoes,
    laser: Option<LaserMapper>,
    returns: Vec<Obstacle>,
    motion: MotionSource<Pose2, 3>,
    /// By odometry alone.
    reckoned: Pose2,
    last_time: Option<f64>,
    odometry_time: Option<f64>,
    sonar_pulse: Pulse,
    laser_pulse: Pulse,
}

impl LocalMapper {
    /// An empty map. The same frames and seed give the same one.
    pub fn new(seed: u64) -> Self {
        Self {
            sonar: SonarMapper::new(Grouping::default(), seed, CAPACITY),
            echoes: FreshEchoes::default(),
            laser: None,
            returns: Vec::new(),
            motion: MotionSource::learning(),
            reckoned: Pose2::IDENTITY,
            last_time: None,
            odometry_time: None,
            sonar_pulse: Pulse::default(),
            laser_pulse: Pulse::default(),
        }
    }

    /// Takes the next frame. Ranges need odometry in the same frame or within a tenth of a second, or they are ignored.
    pub fn push(&mut self, frame: &Frame) -> Result<()> {
        frame.check(self.last_time)?;
        let time = *self.last_time.insert(frame.clock());
        if frame.odometry().is_some() {
            self.advance(frame);
        }
        if self.odometry_time.is_some_and(|then| time - then < 0.1 + 1e-6) {
            self.see(time, frame.lasers());
            frame.sonar().into_iter().for_each(|scan| self.hear(time, scan));
        }
        Ok(())
    }

    /// None until there has been odometry and a scan. Its time stands still while the odometry, or any sensor that has
    /// spoken, is silent, frozen or blind ahead.
    pub fn surroundings(&self) -> Option<Surroundings> {
        Some(Surroundings {
            time: [self.sonar_pulse.time, self.laser_pulse.time]
                .into_iter()
                .flatten()
                .reduce(f64::min)?
                .min(self.odometry_time?),
            pose: self.pose(),
            mapped: self.laser.iter().flat_map(LaserMapper::obstacles).chain(self.sonar.obstacles()).collect(),
            fresh: self.returns.iter().chain(&self.sonar.glimpses).copied().chain(self.echoes.obstacles()).collect(),
        })
    }

    fn pose(&self) -> Pose2 {
        self.laser.as_ref().map_or(&self.sonar.map, |laser| &laser.map).robot().mean
    }

    fn advance(&mut self, frame: &Frame) {
        self.odometry_time = Some(frame.clock());
        let prediction = self.motion.predict(frame);
        if frame.odometry().is_some() {
            self.motion.advance(&prediction);
        }
        let Some(motion) = wheels::driven(&prediction) else { return };
        self.reckoned = self.reckoned * motion.mean;
        match &mut self.laser {
            Some(laser) => laser.map.advance(&motion),
            None => self.sonar.advance(&motion),
        }
    }

    fn see(&mut self, time: f64, scans: &[LaserScan]) {
        let beams = scans.iter().flat_map(|scan| {
            let beam =
                |(beam, &range): (usize, &f32)| (scan.robot_from_laser().yaw + scan.angle(beam), f64::from(range));
            scan.ranges().iter().enumerate().map(beam)
        });
        if scans.is_empty() || !self.laser_pulse.beat(time, &self.reckoned, beams.collect(), 0.0) {
            return;
        }
        let laser = self.laser.get_or_insert_with(|| LaserMapper::new(&self.sonar.map.robot(), CAPACITY));
        scans.iter().for_each(|scan| laser.observe(scan));
        let pose = self.pose();
        self.returns =
            scans.iter().flat_map(LaserScan::points).map(|(_, point)| Obstacle::Point(pose.apply(&point))).collect();
    }

    fn hear(&mut self, time: f64, scan: &SonarScan) {
        let beams = scan.ring.bearings.iter().copied().zip(scan.ranges().iter().copied()).collect();
        if !self.sonar_pulse.beat(time, &self.reckoned, beams, scan.ring.beam_width / 2.0) {
            return;
        }
        if self.laser.is_some() {
            self.sonar.carry_to(&self.pose());
        }
        self.sonar.hear(scan, true);
        self.sonar.forget(scan);
        self.echoes.hear(scan, &self.pose());
    }
}
