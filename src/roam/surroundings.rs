//! The estimate that a controller steers by.

use nalgebra::Vector2;

use super::options::Avoid;
use crate::frontend::sonar::solvers::heading;
use crate::frontend::sonar::virtual_scan::{self, Obstacle};
use crate::geometry::{Pose2, wrap_angle};

/// Where the robot is and what is around it, all in one frame that stays still.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Surroundings {
    /// Of the oldest of the latest readings that it rests on.
    pub time: f64,
    /// The robot's.
    pub pose: Pose2,
    /// What the map holds. These are also followed and circled.
    pub mapped: Vec<Obstacle>,
    /// What was sensed in the last moments, mapped or not.
    pub fresh: Vec<Obstacle>,
}

impl Surroundings {
    /// With no obstacles yet.
    pub fn new(time: f64, pose: Pose2) -> Self {
        Self { time, pose, mapped: Vec::new(), fresh: Vec::new() }
    }
}

/// Metres to which a virtual scan reaches.
const REACH: f64 = 8.0;

/// The virtual scan, as the behaviours use it.
#[derive(Debug, Clone, Default)]
pub struct View {
    pub pose: Pose2,
    /// Where beams stop, in the robot frame.
    pub points: Vec<Vector2<f64>>,
}

impl View {
    pub fn new(around: &Surroundings, avoid: Avoid) -> Self {
        let mapped = around.mapped.iter().filter(|_| avoid != Avoid::Fresh);
        let obstacles = mapped.chain(around.fresh.iter().filter(|_| avoid != Avoid::Mapped)).copied();
        let beams = virtual_scan::cast(obstacles, &around.pose, REACH).into_iter().enumerate();
        let points = beams.filter(|beam| beam.1.is_finite());
        Self {
            pose: around.pose,
            points: points.map(|(beam, range)| heading(virtual_scan::bearing(beam)) * range).collect(),
        }
    }

    /// Metres that a disc can go from the robot at a bearing. Points that it moves away from do not stop it.
    pub fn free_run(&self, bearing: f64, radius: f64) -> f64 {
        let way = heading(bearing);
        let stop = |point: &Vector2<f64>| {
            let (along, across) = (way.dot(point), way.perp(point));
            (along > 0.0 && across.abs() < radius).then(|| along - (radius * radius - across * across).sqrt())
        };
        self.points.iter().filter_map(stop).fold(REACH, f64::min)
    }

    /// From straight ahead to a direction in the map.
    pub fn bearing_of(&self, direction: &Vector2<f64>) -> f64 {
        wrap_angle(direction.y.atan2(direction.x) - self.pose.yaw)
    }
}
