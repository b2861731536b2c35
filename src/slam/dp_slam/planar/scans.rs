//! One scan, or a rigid stretch of them, as an observation.

use nalgebra::{Rotation2, Vector2, Vector3};

use super::cells::{self, Cell, SIDE, Square};
use crate::frontend::lidar2d::{OrientedPoint, Sweep};
use crate::geometry::Pose2;
use crate::geometry::uncertain::Uncertain2;
use crate::slam::dp_slam::beam::{Beam, LaserModel};
use crate::slam::dp_slam::filter::{Observation, PARTS, Pass};
use crate::slam::dp_slam::fit::{self, FURTHEST_PULL, Schedule};
use crate::slam::dp_slam::local_map::{Draft, LocalMap, Window};

/// Cells beyond which a reading is taken as no return, and metres for which one of those clears the way at most.
/// Glass and dark things give no return either.
pub const REACH: f64 = 320.0;
const CLEARED: f32 = 8.0;
/// The most beams of a scan that are drawn.
const MOST_BEAMS: usize = 400;

/// How one level of the hierarchy treats its observations.
#[derive(Debug, Clone, Copy)]
pub struct Treatment {
    pub model: LaserModel,
    /// The most beams that are weighed, and pieces that are fitted.
    pub sample: usize,
    /// Beams share their errors, so all together they count as this many.
    pub independent: f64,
    pub schedule: Schedule<'static>,
}

#[derive(Debug)]
pub struct Scans {
    /// In cells, in the frame of the pose at which the whole is placed.
    beams: Vec<Beam<2>>,
    weighed: Vec<Beam<2>>,
    oriented_points: Vec<OrientedPoint>,
    /// Metres from that pose to the furthest cell.
    extent: f64,
    exit: Pose2,
    treatment: Treatment,
}

/// Evenly spread, and never in step with the beams of a scan.
fn spread<T: Copy>(items: &[T], most: usize) -> Vec<T> {
    let count = items.len().min(most);
    let stride = (items.len() as f64 / most as f64).max(1.0);
    (0..count).map(|nth| items[((nth as f64 + (0.618 * nth as f64).fract()) * stride) as usize]).collect()
}

impl Scans {
    pub fn new<'a>(sweeps: impl Iterator<Item = (Pose2, &'a Sweep)>, exit: Pose2, treatment: Treatment) -> Self {
        let mut beams = Vec::new();
        let mut oriented_points = Vec::new();
        let LaserModel { resolution, reach, sigma, .. } = treatment.model;
        for (pose, sweep) in sweeps {
            for scan in sweep.scans.iter() {
                let laser = pose * scan.robot_from_laser();
                let ranges = scan.ranges();
                let cleared = ranges.iter().copied().filter(|range| range.is_finite()).fold(0.0, f32::max).min(CLEARED);
                let readings = ranges.iter().enumerate().step_by(ranges.len().div_ceil(MOST_BEAMS));
                beams.extend(readings.filter(|reading| !reading.1.is_nan()).map(|(beam, &range)| {
                    let cells = if range.is_finite() { range } else { cleared } / resolution as f32;
                    let direction = (Rotation2::new(laser.yaw + scan.angle(beam)) * Vector2::x()).cast();
                    Beam {
                        origin: laser.position() / resolution,
                        direction,
                        range: cells.min(reach),
                        is_return: range.is_finite() && cells < reach,
                    }
                }));
            }
            let near =
                sweep.contour.oriented_points().filter(|oriented| oriented.point.norm() < reach * resolution as f32);
            oriented_points.extend(near.map(|oriented| oriented.moved(&Rotation2::new(pose.yaw as f32), &pose)));
        }
        let furthest = beams.iter().map(|beam| beam.at(beam.range).norm().max(beam.origin.norm())).fold(0.0, f64::max);
        let weighed = spread(&beams, treatment.sample);
        let oriented_points = spread(&oriented_points, treatment.sample);
        Self {
            beams,
            weighed,
            oriented_points,
            extent: (furthest + 12.0 * f64::from(sigma)) * resolution,
            exit,
            treatment,
        }
    }

    fn placing(&self, pose: &Pose2) -> impl Fn(&Beam<2>) -> Beam<2> + use<> {
        let turn = Rotation2::new(pose.yaw);
        let shift = pose.position() / self.treatment.model.resolution;
        move |beam| Beam {
            origin: turn * beam.origin + shift,
            direction: (turn * beam.direction.cast::<f64>()).cast(),
            ..*beam
        }
    }
}

#[inline(always)]
fn cell<'a>(map: &LocalMap<'a, Square>, at: [i32; 2]) -> Option<&'a Cell> {
    let (key, place) = cells::split(at);
    Some(&map.get(key)?.0[place])
}

impl Observation<3> for Scans {
    type Pose = Pose2;
    type Square = Square;

    fn window(&self, pose: &Pose2) -> Window {
        Window::around(
            [pose.x, pose.y],
            self.extent + 1.5 * FURTHEST_PULL,
            f64::from(SIDE) * self.treatment.model.resolution,
        )
    }

    fn log_likelihood(&self, map: &LocalMap<Square>, pose: &Pose2, Pass { part, is_rough }: Pass) -> f64 {
        let model = &self.treatment.model;
        let placed = self.placing(pose);
        let unknown = self.treatment.model.rate(0.0, 0.0);
        let rate = |at: [i32; 2]| cell(map, at).map_or(unknown, |cell| model.rate(cell.distance, cell.stops.into()));
        let sum: f32 = self
            .weighed
            .iter()
            .skip(part)
            .step_by(PARTS)
            .map(|beam| model.log_likelihood(&placed(beam), is_rough, rate))
            .sum();
        f64::from(sum) * (self.treatment.independent / self.weighed.len() as f64).min(1.0)
    }

    fn fitted(&self, map: &LocalMap<Square>, prior: &Uncertain2) -> Uncertain2 {
        let resolution = self.treatment.model.resolution;
        fit::fit(prior, self.treatment.schedule, |pose, kernel, add| {
            let turn = Rotation2::new(pose.yaw);
            for oriented in &self.oriented_points {
                let point = oriented.point.cast::<f64>();
                let normal = oriented.normal.cast::<f64>();
                let facing = (turn * normal).cast();
                let stop = |at: [i32; 2]| {
                    let cell = cell(map, at).filter(|cell| cell.stops > 0 && cell.faces(&facing))?;
                    let stops = f32::from(cell.stops);
                    // What beams have since passed through was a person or a door.
                    Some((cell.mean(at), stops * (stops / (0.3 * cell.distance)).min(1.0).powi(2)))
                };
                if let Some((offset, weight)) =
                    fit::offset((turn * point + pose.position()) / resolution, facing, kernel, stop)
                {
                    add((Vector3::new(normal.x, normal.y, point.perp(&normal)), offset * resolution, weight));
                }
            }
        })
    }

    fn draw(&self, map: &mut Draft<Square>, pose: &Pose2) {
        for beam in self.beams.iter().map(self.placing(pose)) {
            beam.trace(0.0, beam.range, |at, entry, exit| {
                let (key, place) = cells::split(at);
                map.get_mut(key).into_iter().for_each(|square| square.0[place].distance += exit - entry);
            });
            let end = beam.at(beam.range);
            let (key, place) = cells::split([end.x, end.y].map(|at| at.floor() as i32));
            if beam.is_return
                && let Some(square) = map.get_mut(key)
            {
                square.0[place].stop(&end, &beam.direction);
            }
        }
    }

    fn exit(&self) -> Pose2 {
        self.exit
    }
}
