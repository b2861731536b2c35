//! ROAM in a closed loop. The controller has only the robot's own readings; the truth is for scoring.

use nalgebra::Vector2;

use super::drive::stops;
use super::floor::Floor;
use super::plan::Plan;
use super::robot::{Robot, TICK};
use super::scene::Scene;
use crate::error::{Error, Result, check_range, ensure};
use crate::geometry::Pose2;
use crate::geometry::trajectory::{self, Trajectory};
use crate::roam::{Command, Controller, LocalMapper, Obstacle, RoamOptions, Surroundings};

/// The longest drive, in seconds, and the most moments that are kept whole for a replay.
const LONGEST: f64 = 36_000.0;
const MOST_STILLS: usize = 1200;
/// Ticks without a touch after which the next is another collision.
const APART: usize = 20;

/// What a roaming robot steers by.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum RangeSensor {
    /// The scene's ring, or else a B21's.
    Sonar,
    /// The scene's 2D laser, or else the usual one.
    Laser,
    /// Both of those.
    Both,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Tick {
    pub time: f64,
    pub truth: Pose2,
    /// In the scene's frame, by way of the true start.
    pub estimate: Pose2,
    pub command: Command,
    pub clearance: f64,
    pub visited: f64,
    pub is_collision: bool,
    /// Whether there was odometry.
    is_informed: bool,
}

/// What the controller knew at a tick, in its own frame.
#[derive(Debug, Clone)]
pub(crate) struct Still {
    pub tick: usize,
    pub around: Surroundings,
    pub scan: Vec<Vector2<f64>>,
    pub target: Option<Obstacle>,
}

/// A simulated drive under a [`Controller`], and how it went.
#[derive(Debug, Clone)]
pub struct Roaming {
    pub(crate) sensor: RangeSensor,
    pub(crate) doubts: Vec<&'static str>,
    pub(crate) options: RoamOptions,
    pub(crate) ellipses: [Vector2<f64>; 2],
    pub(crate) walls: Vec<[Vector2<f64>; 2]>,
    /// Each one's middle and radius.
    pub(crate) poles: Vec<(Vector2<f64>, f64)>,
    pub(crate) ticks: Vec<Tick>,
    pub(crate) stills: Vec<Still>,
}

impl Scene {
    /// The tank with thin poles that `datasets/tank.toml` describes.
    pub fn tank() -> Self {
        Self::from_toml(include_str!("../../datasets/tank.toml")).expect("the built-in scene is tested")
    }

    /// Lets a robot roam for so many seconds from the start of the first visit. With no sensor named, it has the
    /// scene's sonars, or else its laser.
    ///
    /// ```
    /// let drive = vantage::sim::Scene::tank().roam(None, &Default::default(), 10.0, 0)?;
    /// assert!(drive.collisions() == 0 && drive.distance() > 0.0);
    /// # Ok::<(), vantage::Error>(())
    /// ```
    pub fn roam(&self, sensor: Option<RangeSensor>, options: &RoamOptions, seconds: f64, seed: u64) -> Result<Roaming> {
        check_range("seconds", seconds, TICK, LONGEST)?;
        let own = self.file.sonar.as_ref().map(|_| RangeSensor::Sonar).or(self.file.laser.map(|_| RangeSensor::Laser));
        let sensor = sensor
            .or(own)
            .ok_or_else(|| Error::bad_input("the scene has no [sonar] and no [laser]; add one, or name the sensor"))?;
        let (mut mapper, mut controller) = (LocalMapper::new(seed), Controller::new(options.clone())?);
        let (_, visit) = self.visit(None)?;
        let (plan, start) = (Plan::new(self, visit), stops(visit)[0].0);
        let mut robot = Robot::new(&plan, &self.file.odometry, options, start, seed);
        ensure!(
            robot.clearance() > 0.0,
            "a robot of radius {} m does not fit at the start of the first visit; move that",
            options.radius
        );
        robot.sonar = (sensor != RangeSensor::Laser).then(|| self.file.sonar.clone().unwrap_or_default());
        robot.laser = (sensor != RangeSensor::Sonar).then(|| self.file.laser.unwrap_or_default());
        let ring = robot.sonar.as_ref().map(|sonar| sonar.ring()).transpose()?;
        let ring_radius = ring.as_ref().map_or(0.0, |ring| ring.radius);
        ensure!(
            ring_radius <= options.radius,
            "the sonars' `ring_radius` of {ring_radius} m is more than the robot's `radius`; change either"
        );
        let has_gaps = sensor == RangeSensor::Sonar
            && ring.is_some_and(|ring| ring.beam_width * (ring.bearings.len() as f64) < 8.0);
        let is_late = robot.sonar.as_ref().is_some_and(|sonar| sonar.latency > options.latency);
        let doubts = [
            (has_gaps, "The sonars' beams hardly overlap, so a thing that is near can stand unheard between them."),
            (is_late, "The sonars' latency is more than the controller allows for; raise `latency` in its settings."),
        ];
        let (count, mut floor, mut touched_at) =
            ((seconds / TICK).round() as usize, Floor::new(&plan, &start.position()), None);
        let (mut ticks, mut stills) = (Vec::new(), Vec::new());
        for tick in 0..count {
            let frame = robot.sense();
            mapper.push(&frame)?;
            let around = mapper.surroundings();
            around.iter().try_for_each(|around| controller.update(around))?;
            let (time, truth, clearance) = (frame.time(), robot.pose(), robot.clearance());
            let (command, around) =
                (controller.command(time), around.unwrap_or(Surroundings::new(time, Pose2::IDENTITY)));
            floor.visit(&truth.position(), options.radius);
            let is_collision =
                robot.drive(&command) && touched_at.replace(tick).is_none_or(|before| tick > before + APART);
            ticks.push(Tick {
                time,
                truth,
                estimate: start * around.pose,
                command,
                clearance,
                visited: floor.visited_share(),
                is_collision,
                is_informed: frame.odometry().is_some(),
            });
            if (count - 1 - tick).is_multiple_of(count.div_ceil(MOST_STILLS)) {
                stills.push(Still {
                    tick,
                    around,
                    scan: controller.virtual_scan().to_vec(),
                    target: controller.target(),
                });
            }
        }
        Ok(Roaming {
            sensor,
            doubts: doubts.into_iter().filter(|doubt| doubt.0).map(|doubt| doubt.1).collect(),
            options: options.clone(),
            ellipses: controller.ellipses(),
            walls: plan.walls.iter().map(|wall| wall.ends()).collect(),
            poles: plan.poles.iter().map(|pole| (pole.centre(), pole.radius)).collect(),
            ticks,
            stills,
        })
    }
}

impl Roaming {
    /// How often the robot ran into something.
    pub fn collisions(&self) -> usize {
        self.ticks.iter().filter(|tick| tick.is_collision).count()
    }

    /// The least gap between its body and anything, in metres.
    pub fn least_clearance(&self) -> f64 {
        self.ticks.iter().map(|tick| tick.clearance).fold(f64::INFINITY, f64::min)
    }

    /// The share of the free floor that its body passed over, counting the floor right up to the walls.
    pub fn visited(&self) -> f64 {
        self.ticks.last().map_or(0.0, |tick| tick.visited)
    }

    /// Metres driven.
    pub fn distance(&self) -> f64 {
        self.path(|tick| tick.truth).length()
    }

    /// The root-mean-square error of its own estimate of its path, in metres, after the best turn and shift.
    /// Dropouts of the odometry, during which it has no new estimate, are left out.
    pub fn position_error(&self) -> f64 {
        let informed = self.ticks.iter().filter(|tick| tick.is_informed);
        let pairs: Vec<_> = informed.map(|tick| (tick.estimate.to_isometry(), tick.truth.to_isometry())).collect();
        trajectory::pose_errors(&trajectory::aligned(&pairs, false).0).map_or(0.0, |errors| errors.position.rms)
    }

    pub(crate) fn path(&self, pose: impl Fn(&Tick) -> Pose2) -> Trajectory {
        self.ticks.iter().map(|tick| (tick.time, pose(tick).to_isometry())).collect()
    }
}
