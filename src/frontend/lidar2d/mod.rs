//! What a 2D laser sees as points with normals, and how two such contours lie on each other (Bosse, chapter 5).

mod icp;
mod normals;
mod outline;
mod search;
pub mod segments;

use std::sync::Arc;

pub use icp::{align, align_despite_slip, coverage};
use nalgebra::Vector2;
pub use normals::{joins, range_noise};
pub use outline::{GRAIN, Outline};
pub use search::{Alignment, Search};

use crate::sensor::LaserScan;
use crate::simd::vectorised;

/// A point on a surface.
#[derive(Debug, Clone, Copy)]
pub struct OrientedPoint {
    pub point: Vector2<f32>,
    /// Of unit length, on the side from which it was seen.
    pub normal: Vector2<f32>,
    /// Metres along the surface, each way, that it vouches for.
    pub span: f32,
}

/// Oriented points, laid out for finding the nearest. There are few enough that trying them all is fastest.
#[derive(Debug, Clone, Default)]
pub struct Contour {
    /// x and y of the points and of the normals.
    columns: [Vec<f32>; 4],
    spans: Vec<f32>,
    /// The standard deviation of a range, in metres.
    pub noise: f64,
}

impl Contour {
    /// A point's number shares a word with its distance.
    pub const MOST_FACETS: usize = 1 << 12;

    pub fn new(oriented_points: &[OrientedPoint], noise: f64) -> Self {
        let kept = || oriented_points.iter().step_by(oriented_points.len().div_ceil(Self::MOST_FACETS).max(1));
        let columns = [0, 1, 2, 3]
            .map(|column| kept().map(|oriented| [oriented.point, oriented.normal][column / 2][column % 2]).collect());
        Self { columns, spans: kept().map(|oriented| oriented.span).collect(), noise }
    }

    pub fn len(&self) -> usize {
        self.spans.len()
    }

    pub fn oriented(&self, number: usize) -> OrientedPoint {
        let [x, y, across, up] = &self.columns;
        OrientedPoint {
            point: Vector2::new(x[number], y[number]),
            normal: Vector2::new(across[number], up[number]),
            span: self.spans[number],
        }
    }

    pub fn oriented_points(&self) -> impl Iterator<Item = OrientedPoint> + Clone + '_ {
        (0..self.len()).map(|number| self.oriented(number))
    }

    /// For each point, the nearest of this contour that faces about the same way.
    fn nearest(&self, oriented_points: &[OrientedPoint]) -> Vec<Option<usize>> {
        const NUMBER: u32 = Contour::MOST_FACETS as u32 - 1;
        let [x, y, across, up] = self.columns.each_ref().map(|column| &column[..self.len()]);
        let mut found = vec![None; oriented_points.len()];
        vectorised(
            #[inline(always)]
            || {
                for (found, OrientedPoint { point, normal, .. }) in found.iter_mut().zip(oriented_points) {
                    let mut best = u32::MAX;
                    for n in 0..x.len() {
                        let key = ((x[n] - point.x).powi(2) + (y[n] - point.y).powi(2)).to_bits() & !NUMBER | n as u32;
                        best = best.min(if across[n] * normal.x + up[n] * normal.y > 0.5 { key } else { u32::MAX });
                    }
                    *found = (best != u32::MAX).then_some((best & NUMBER) as usize);
                }
            },
        );
        found
    }
}

/// The scans of one frame, and their contour in the robot frame.
#[derive(Debug, Clone)]
pub struct Sweep {
    pub scans: Arc<[LaserScan]>,
    pub contour: Contour,
    /// The middle of what it sees nearby. Two scans overlap about as much as these are close.
    pub focus: Vector2<f64>,
}

impl Sweep {
    /// None if the frame's scans show too little to say anything.
    pub fn of(frame: &crate::sensor::Frame) -> Option<Arc<Self>> {
        const LEAST_FACETS: usize = 12;
        Some(Self::new(frame.lasers().into())).filter(|sweep| sweep.contour.len() >= LEAST_FACETS).map(Arc::new)
    }

    pub fn new(scans: Arc<[LaserScan]>) -> Self {
        let noises: Vec<f64> = scans.iter().map(normals::range_noise).collect();
        let oriented_points: Vec<OrientedPoint> =
            scans.iter().zip(&noises).flat_map(|(scan, &noise)| normals::oriented_points(scan, noise)).collect();
        let focus = oriented_points
            .iter()
            .map(|oriented| oriented.point.cap_magnitude(6.0).cast::<f64>())
            .sum::<Vector2<f64>>()
            / oriented_points.len().max(1) as f64;
        Self { contour: Contour::new(&oriented_points, noises.into_iter().fold(0.0, f64::max)), scans, focus }
    }

    /// Whether any of the scans saw more than `margin` metres past a point.
    pub fn sees_past(&self, point: &Vector2<f64>, margin: f64) -> bool {
        self.scans.iter().any(|scan| scan.clearance(point).is_some_and(|clearance| clearance > margin))
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;
    use crate::geometry::Pose2;
    use crate::geometry::random::Random;
    use crate::geometry::uncertain::Uncertain2;

    pub const ROOM: [[f64; 2]; 9] = [
        [-4.0, -3.0],
        [5.0, -3.0],
        [5.0, 0.5],
        [7.0, 0.5],
        [7.0, 3.0],
        [1.0, 4.0],
        [1.0, 3.0],
        [-4.0, 3.0],
        [-4.0, -3.0],
    ];

    /// A half circle of noisy beams among the walls that join these corners.
    pub fn sweep(corners: &[[f64; 2]], pose: Pose2, random: &mut Random) -> Sweep {
        let range = |beam: i32| {
            let ray = (pose * Pose2::new(0.0, 0.0, f64::from(beam - 90).to_radians())).axes().column(0).xy();
            let hit = |wall: &[[f64; 2]]| {
                let (start, along) =
                    (Vector2::from(wall[0]) - pose.position(), Vector2::from(wall[1]) - Vector2::from(wall[0]));
                Some(start.perp(&along) / ray.perp(&along))
                    .filter(|&range| range > 0.0 && (0.0..=1.0).contains(&(start.perp(&ray) / ray.perp(&along))))
            };
            (corners.windows(2).filter_map(hit).fold(f64::INFINITY, f64::min) + random.normal(0.015)) as f32
        };
        Sweep::new(
            [LaserScan::new((0..181).map(range).collect(), -90_f64.to_radians(), 1_f64.to_radians(), 30.0).unwrap()]
                .into(),
        )
    }

    #[test]
    fn icp_finds_the_motion_and_does_not_claim_more_than_it_knows() {
        let (mut random, mut total) = (Random::new(15, &[]), 0.0);
        for _ in 0..50 {
            let truth = Pose2::new(random.uniform(0.0, 1.0), random.uniform(-0.5, 0.5), random.uniform(-0.4, 0.4));
            let (a, b) = (sweep(&ROOM, Pose2::IDENTITY, &mut random), sweep(&ROOM, truth, &mut random));
            let found = align(
                &[(Pose2::IDENTITY, &a.contour)],
                &b.contour,
                &Uncertain2::exactly(Pose2::IDENTITY).widened(0.6, 0.3),
            )
            .0;
            assert!(found.mean.minus(&truth).amax() < 0.02 && found.position_sigma() < 0.03, "{found:?} {truth:?}");
            total += found.disagreement(&Uncertain2::exactly(truth)) / 50.0;
        }
        assert!((0.1..3.5).contains(&total), "{total}");
    }

    #[test]
    fn a_bare_corridor_leaves_the_distance_to_the_prior() {
        let (mut random, corridor, mut gradient) =
            (Random::new(16, &[]), [[-90.0, -1.0], [90.0, -1.0], [90.0, 1.2], [-90.0, 1.2]], 0.0);
        for _ in 0..50 {
            let truth = Pose2::new(0.15, 0.02, 0.01);
            let (a, b) = (sweep(&corridor, Pose2::IDENTITY, &mut random), sweep(&corridor, truth, &mut random));
            let found = align(
                &[(Pose2::IDENTITY, &a.contour)],
                &b.contour,
                &Uncertain2::exactly(Pose2::new(0.15, 0.0, 0.0)).widened(0.05, 0.05),
            )
            .0;
            assert!((found.mean.y - truth.y).abs() < 0.01 && found.covariance.m11.sqrt() > 0.04);
            gradient += (found.mean.x - truth.x) / 50.0;
        }
        assert!(gradient.abs() < 0.001, "{gradient}");
    }

    #[test]
    fn a_wide_search_finds_any_turn_and_reports_a_symmetric_room_twice() {
        let outline = |corners: &[[f64; 2]], frame: Pose2| {
            let views = [0.0, 2.0, 4.0].map(|yaw| {
                (
                    Pose2::new(0.0, 0.0, yaw),
                    Arc::new(sweep(corners, frame * Pose2::new(0.0, 0.0, yaw), &mut Random::new(1, &[]))),
                )
            });
            Outline::new(views.to_vec())
        };
        let truth = Pose2::new(2.5, -1.0, 2.2);
        let found = Search::new(&outline(&ROOM, Pose2::IDENTITY), &outline(&ROOM, truth), None).by_votes();
        assert!(
            found[0].a_from_b.mean.minus(&truth).amax() < 0.02
                && found.iter().skip(1).all(|other| other.score < 0.6 * found[0].score),
            "{found:?}"
        );
        let oblong = [[-4.0, -2.0], [4.0, -2.0], [4.0, 2.0], [-4.0, 2.0], [-4.0, -2.0]];
        let found = Search::new(&outline(&oblong, Pose2::IDENTITY), &outline(&oblong, truth), None).by_votes();
        assert!(found[1].score > 0.85 * found[0].score, "{found:?}");
    }
}
