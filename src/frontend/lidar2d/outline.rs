//! Several scans at known poses, merged into one coarse contour (5.4).

use std::f64::consts::TAU;
use std::sync::Arc;

use nalgebra::{Rotation2, Vector2};

use super::{Contour, OrientedPoint, Sweep};
use crate::frontend::lidar3d::{Cell, CellMap};
use crate::geometry::Pose2;

/// Metres of wall that a point stands for.
pub const GRAIN: f64 = 0.12;
/// Metres from its scanner beyond which a point is too poorly placed to keep.
const FURTHEST: f32 = 14.0;
/// The bins of directions.
pub const BINS: usize = 180;

#[derive(Debug, Clone)]
pub struct Outline {
    pub contour: Contour,
    /// How much each point tells: little on the long walls that any corridor has, and more on what stands across them.
    pub worths: Vec<f32>,
    /// How many points face each way.
    pub directions: [f32; BINS],
    views: Vec<(Pose2, Arc<Sweep>)>,
}

pub fn bin_of(normal: &Vector2<f32>) -> usize {
    ((f64::from(normal.y.atan2(normal.x)) / TAU + 1.0) * BINS as f64).round() as usize % BINS
}

impl Outline {
    pub fn new(views: Vec<(Pose2, Arc<Sweep>)>) -> Self {
        let (mut places, mut sums) = (CellMap::<Vec<usize>>::default(), Vec::<(OrientedPoint, f32)>::new());
        for (pose, sweep) in &views {
            let turn = Rotation2::new(pose.yaw as f32);
            for oriented in sweep
                .contour
                .oriented_points()
                .filter(|oriented| oriented.point.norm() < FURTHEST)
                .map(|oriented| oriented.moved(&turn, pose))
            {
                let held = places
                    .entry(Cell(
                        [oriented.point.x, oriented.point.y, 0.0]
                            .map(|metres| (f64::from(metres) / GRAIN).floor() as i64),
                    ))
                    .or_default();
                match held.iter().find(|&&held| sums[held].0.normal.normalize().dot(&oriented.normal) > 0.7) {
                    Some(&held) => {
                        sums[held] = (
                            OrientedPoint {
                                point: sums[held].0.point + oriented.point,
                                normal: sums[held].0.normal + oriented.normal,
                                span: sums[held].0.span.min(oriented.span),
                            },
                            sums[held].1 + 1.0,
                        )
                    }
                    None => {
                        held.push(sums.len());
                        sums.push((oriented, 1.0));
                    }
                }
            }
        }
        let mean = |(sum, count): (OrientedPoint, f32)| OrientedPoint {
            point: sum.point / count,
            normal: sum.normal.normalize(),
            span: sum.span.clamp(0.7 * GRAIN as f32, 0.3),
        };
        Self::of_oriented_points(sums.into_iter().map(mean), views)
    }

    /// From points that are a grain apart, and the scans that show the empty space among them.
    pub fn of_oriented_points(
        oriented_points: impl Iterator<Item = OrientedPoint>,
        views: Vec<(Pose2, Arc<Sweep>)>,
    ) -> Self {
        // What another scan saw straight through has walked away.
        let is_lasting = |oriented: &OrientedPoint| {
            views
                .iter()
                .filter(|(pose, sweep)| sweep.sees_past(&pose.inverse().apply(&oriented.point.cast()), 0.4))
                .count()
                < 2
        };
        let oriented_points: Vec<OrientedPoint> = oriented_points.filter(is_lasting).collect();
        let contour =
            Contour::new(&oriented_points, views.iter().map(|view| view.1.contour.noise).fold(0.02, f64::max));
        let mut directions = [0.0; BINS];
        contour.oriented_points().for_each(|oriented| directions[bin_of(&oriented.normal)] += 1.0);
        let alike = |bin: usize| {
            (0..BINS)
                .filter(|other| (other + BINS + 8 - bin) % (BINS / 2) <= 16)
                .map(|other| directions[other])
                .sum::<f32>()
                / contour.len() as f32
        };
        let worth: [f32; BINS] = std::array::from_fn(|bin| (0.25 / alike(bin).max(1e-3)).min(1.5));
        Self {
            worths: contour.oriented_points().map(|oriented| worth[bin_of(&oriented.normal)]).collect(),
            contour,
            directions,
            views,
        }
    }

    /// Whether one of its scans saw well past a point.
    pub fn has_empty(&self, point: &Vector2<f64>) -> bool {
        self.views.iter().any(|(pose, sweep)| {
            let seen = pose.between(&Pose2::new(point.x, point.y, 0.0)).position();
            seen.norm() < f64::from(FURTHEST) && sweep.sees_past(&seen, 0.2 + 0.02 * seen.norm())
        })
    }
}
