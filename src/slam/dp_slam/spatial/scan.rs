//! A 3D scan as an observation: a sample of its beams is weighed, and one to each voxel is drawn (11.3.2, 11.3.3).

use std::sync::Arc;

use nalgebra::{Isometry3, Point3, Vector3, Vector6};

use super::column::{self, Column, SIDE, Square};
use crate::frontend::lidar3d::Surface;
use crate::frontend::lidar3d::Voxels;
use crate::geometry::uncertain::Uncertain3;
use crate::slam::dp_slam::beam::{Beam, LaserModel};
use crate::slam::dp_slam::filter::{Observation, PARTS, Pass};
use crate::slam::dp_slam::fit::{self, FURTHEST_PULL, Schedule};
use crate::slam::dp_slam::local_map::{Draft, LocalMap, Window};

/// The most beams that are weighed and pieces that are fitted, and how many independent beams they count as.
const SAMPLE: usize = 600;
const INDEPENDENT: f64 = 30.0;
/// Voxels before a beam's end that it does not clear, since a surface that it meets at a slant runs through them.
const MARGIN: f32 = 1.5;

#[derive(Debug)]
pub struct Scan {
    /// In voxels, in the robot frame.
    beams: Vec<Beam<3>>,
    /// Points on flat pieces, in metres, with their normals.
    oriented_points: Vec<(Point3<f64>, Vector3<f64>)>,
    /// Metres.
    extent: f64,
    range: f64,
    model: LaserModel,
}

/// What a scan does to one column.
#[derive(Debug, Clone, Default)]
struct Effect {
    passed: Vec<[i32; 2]>,
    stops: Vec<(i32, Vector3<f32>)>,
}

impl Effect {
    /// Neighbouring beams pass through much the same voxels, so most lengthen an interval that is there.
    #[inline(always)]
    fn pass(&mut self, z: i32) {
        match self.passed.iter_mut().find(|interval| interval[0] - 1 <= z && z <= interval[1]) {
            Some(interval) => *interval = [interval[0].min(z), interval[1].max(z + 1)],
            None => self.passed.push([z, z + 1]),
        }
    }
}

impl Scan {
    pub fn new(surface: &Surface, model: LaserModel) -> Self {
        let patch = &surface.patch;
        let mut voxels = Voxels::new(model.resolution);
        patch.coloured_points().for_each(|(point, _)| voxels.add(point, None));
        let beam = |(point, _): (Point3<f64>, _)| {
            let origin = patch.scanner.coords / model.resolution;
            let gap = ((point - patch.scanner) / model.resolution).cast::<f32>();
            Some(Beam {
                origin,
                direction: gap.try_normalize(1e-3)?,
                range: gap.norm().min(model.reach),
                is_return: gap.norm() < model.reach,
            })
        };
        let beams: Vec<_> = voxels.means().filter_map(beam).collect();
        let furthest = beams.iter().map(|beam| beam.origin.norm() + f64::from(beam.range)).fold(0.0, f64::max);
        let probes = surface.probes();
        let extent = (furthest + 12.0) * model.resolution;
        let oriented_points = probes
            .iter()
            .step_by(probes.len().div_ceil(SAMPLE).max(1))
            .filter(|probe| probe.0.coords.norm() < extent)
            .copied()
            .collect();
        Self { beams, oriented_points, extent, range: patch.typical_range, model }
    }

    fn placed(&self, beam: &Beam<3>, pose: &Isometry3<f64>) -> Beam<3> {
        let origin = pose.rotation * beam.origin + pose.translation.vector / self.model.resolution;
        Beam { origin, direction: (pose.rotation * beam.direction.cast::<f64>()).cast(), ..*beam }
    }
}

#[inline(always)]
fn column_at<'a>(map: &LocalMap<'a, Square>, [x, y, _]: [i32; 3]) -> Option<&'a Column> {
    let (key, place) = column::split(x, y);
    map.get(key)?.0[place].as_deref()
}

impl Observation<6> for Scan {
    type Pose = Isometry3<f64>;
    type Square = Square;

    fn window(&self, pose: &Self::Pose) -> Window {
        Window::around(
            pose.translation.vector.xy().into(),
            self.extent + 1.5 * FURTHEST_PULL,
            f64::from(SIDE) * self.model.resolution,
        )
    }

    fn log_likelihood(&self, map: &LocalMap<Square>, pose: &Self::Pose, Pass { part, is_rough }: Pass) -> f64 {
        let rate = |at: [i32; 3]| {
            let (distance, stops) = column_at(map, at).map_or((0.0, 0.0), |column| column.voxel(at[2]));
            self.model.rate(distance, stops)
        };
        let stride = self.beams.len().div_ceil(SAMPLE).max(1);
        let beams = self.beams.iter().skip(part * stride).step_by(PARTS * stride);
        let sum: f32 = beams.map(|beam| self.model.log_likelihood(&self.placed(beam, pose), is_rough, rate)).sum();
        f64::from(sum) * (INDEPENDENT * stride as f64 / self.beams.len() as f64).min(1.0)
    }

    fn fitted(&self, map: &LocalMap<Square>, prior: &Uncertain3) -> Uncertain3 {
        let voxel = self.model.resolution;
        let stop = |at: [i32; 3]| {
            let solid = column_at(map, at)?.solid(at[2])?;
            Some((
                Vector3::from(at).cast::<f64>() + solid.mean.cast::<f64>(),
                solid.stops * (solid.stops / solid.distance).min(1.0),
            ))
        };
        fit::fit(
            prior,
            Schedule { kernels: &[2.0, 1.0, 1.0, 0.7], sigma: 0.3 * voxel, lever: self.range },
            |pose, kernel, add| {
                for (point, normal) in &self.oriented_points {
                    if let Some((offset, weight)) =
                        fit::offset((pose * point).coords / voxel, (pose * normal).cast(), kernel, stop)
                    {
                        add((
                            Vector6::from_iterator(normal.iter().chain(&point.coords.cross(normal)).copied()),
                            offset * voxel,
                            weight,
                        ));
                    }
                }
            },
        )
    }

    fn draw(&self, map: &mut Draft<Square>, pose: &Self::Pose) {
        let blank = LocalMap { window: self.window(pose), squares: vec![None; self.window(pose).len()] };
        let mut effects = Draft::<Effects>::new(&blank);
        for beam in self.beams.iter().map(|beam| self.placed(beam, pose)) {
            beam.trace(0.0, (beam.range - MARGIN).max(0.0), |[x, y, z], _, _| {
                let (key, place) = column::split(x, y);
                effects.get_mut(key).into_iter().for_each(|square| square.0[place].pass(z));
            });
            let end = beam.at(beam.range);
            let corner = beam.at(beam.range).map(f64::floor);
            let (key, place) = column::split(corner.x as i32, corner.y as i32);
            if beam.is_return
                && let Some(square) = effects.get_mut(key)
            {
                square.0[place].stops.push((corner.z as i32, (end - corner).cast()));
            }
        }
        for (key, effects) in effects.finish() {
            for (column, Effect { passed, stops }) in
                map.get_mut(key).into_iter().flat_map(|square| &mut square.0).zip(&effects.0)
            {
                if let Some(changed) = column.as_deref().unwrap_or(&Column::default()).observed(passed, stops) {
                    *column = Some(Arc::new(changed));
                }
            }
        }
    }
}

#[derive(Debug, Clone)]
struct Effects([Effect; (SIDE * SIDE) as usize]);

impl Default for Effects {
    fn default() -> Self {
        Self(std::array::from_fn(|_| Effect::default()))
    }
}
