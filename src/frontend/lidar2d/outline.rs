//! Several scans at known poses, merged into one coarse contour (5.4).

use std::f64::consts::TAU;
use std::sync::Arc;

use nalgebra::{Rotation2, Vector2};

use super::{Contour, Facet, Sweep};
use crate::frontend::lidar3d::{Cell, CellMap};
use crate::geometry::Pose2;

/// Metres of wall that a facet stands for.
pub const GRAIN: f64 = 0.12;
/// Metres from its scanner beyond which a facet is too poorly placed to keep.
const FURTHEST: f32 = 14.0;
/// The bins of directions.
pub const BINS: usize = 180;

#[derive(Debug, Clone)]
pub struct Outline {
    pub contour: Contour,
    /// How much each facet tells: little on the long walls that any corridor has, and more on what stands across them.
    pub worths: Vec<f32>,
    /// How many facets face each way.
    pub directions: [f32; BINS],
    views: Vec<(Pose2, Arc<Sweep>)>,
}

pub fn bin_of(normal: &Vector2<f32>) -> usize {
    ((f64::from(normal.y.atan2(normal.x)) / TAU + 1.0) * BINS as f64).round() as usize % BINS
}

impl Outline {
    pub fn new(views: Vec<(Pose2, Arc<Sweep>)>) -> Self {
        let (mut places, mut sums) = (CellMap::<Vec<usize>>::default(), Vec::<(Facet, f32)>::new());
        for (pose, sweep) in &views {
            let turn = Rotation2::new(pose.yaw as f32);
            for facet in sweep
                .contour
                .facets()
                .filter(|facet| facet.point.norm() < FURTHEST)
                .map(|facet| facet.moved(&turn, pose))
            {
                let held = places
                    .entry(Cell(
                        [facet.point.x, facet.point.y, 0.0].map(|metres| (f64::from(metres) / GRAIN).floor() as i64),
                    ))
                    .or_default();
                match held.iter().find(|&&held| sums[held].0.normal.normalize().dot(&facet.normal) > 0.7) {
                    Some(&held) => {
                        sums[held] = (
                            Facet {
                                point: sums[held].0.point + facet.point,
                                normal: sums[held].0.normal + facet.normal,
                                span: sums[held].0.span.min(facet.span),
                            },
                            sums[held].1 + 1.0,
                        )
                    }
                    None => {
                        held.push(sums.len());
                        sums.push((facet, 1.0));
                    }
                }
            }
        }
        let mean = |(sum, count): (Facet, f32)| Facet {
            point: sum.point / count,
            normal: sum.normal.normalize(),
            span: sum.span.clamp(0.7 * GRAIN as f32, 0.3),
        };
        Self::of_facets(sums.into_iter().map(mean), views)
    }

    /// From facets that are a grain apart, and the scans that show the empty space among them.
    pub fn of_facets(facets: impl Iterator<Item = Facet>, views: Vec<(Pose2, Arc<Sweep>)>) -> Self {
        // What another scan saw straight through has walked away.
        let is_lasting = |facet: &Facet| {
            views
                .iter()
                .filter(|(pose, sweep)| sweep.sees_past(&pose.inverse().apply(&facet.point.cast()), 0.4))
                .count()
                < 2
        };
        let facets: Vec<Facet> = facets.filter(is_lasting).collect();
        let contour = Contour::new(&facets, views.iter().map(|view| view.1.contour.noise).fold(0.02, f64::max));
        let mut directions = [0.0; BINS];
        contour.facets().for_each(|facet| directions[bin_of(&facet.normal)] += 1.0);
        let alike = |bin: usize| {
            (0..BINS)
                .filter(|other| (other + BINS + 8 - bin) % (BINS / 2) <= 16)
                .map(|other| directions[other])
                .sum::<f32>()
                / contour.len() as f32
        };
        let worth: [f32; BINS] = std::array::from_fn(|bin| (0.25 / alike(bin).max(1e-3)).min(1.5));
        Self {
            worths: contour.facets().map(|facet| worth[bin_of(&facet.normal)]).collect(),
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
