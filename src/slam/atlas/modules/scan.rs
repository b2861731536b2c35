//! Laser scan matching (Bosse, chapter 5): a map is a few saved scans, whose poses a Kalman filter keeps.

use std::sync::{Arc, OnceLock};

use nalgebra::{Matrix3, Point3};

use super::{bounds_of, pose_quality};
use crate::error::Result;
use crate::frontend::lidar2d::{Alignment, Contour, Outline, Search, Sweep, align_despite_slip, coverage};
use crate::geometry::Pose2;
use crate::geometry::pose::GraphPose;
use crate::geometry::sort::SortByNumber;
use crate::geometry::uncertain::Uncertain2;
use crate::optim::Loss;
use crate::optim::kalman::{Jacobians, Kalman};
use crate::sensor::Frame;
use crate::slam::atlas::module::{Fit, MapMatch, Module, Motion};

/// Saved scans in a map, and how many of them a new scan is matched against.
const CAPACITY: usize = 18;
const MATCHED: usize = 4;
/// A scan is saved once it is this far from every saved one, in metres and radians, or this little of it is on them.
const SPACING: f64 = 1.0;
const LEAST_COVERAGE: f64 = 0.6;

/// The module `scan`.
#[derive(Debug, Clone, Copy, Default)]
pub struct ScanModule;

#[derive(Debug, Default)]
pub struct ScanMap {
    filter: Kalman,
    /// The pose of scan n is at place 3 + 3 n in the filter.
    saved: Vec<Arc<Sweep>>,
    outline: OnceLock<Outline>,
    /// The share of the last scan that did not lie on the map.
    uncovered: f64,
}

impl ScanMap {
    fn pose(&self, scan: usize) -> Pose2 {
        self.filter.pose_at(3 + 3 * scan)
    }

    fn save(&mut self, sweep: &Arc<Sweep>) {
        self.filter.append(self.filter.pose_at(0).to_vector(), Matrix3::identity(), Matrix3::zeros());
        self.saved.push(Arc::clone(sweep));
        (self.outline, self.uncovered) = (OnceLock::new(), 0.0);
    }

    fn outline(&self) -> &Outline {
        self.outline.get_or_init(|| {
            Outline::new((0..self.saved.len()).map(|scan| (self.pose(scan), Arc::clone(&self.saved[scan]))).collect())
        })
    }

    /// Fits a scan to the saved ones that look at the same place, and returns the share of it that lies on them.
    fn observe(&mut self, sweep: &Sweep, may_move: bool) -> f64 {
        let robot = self.filter.pose_at(0);
        let mut order = (0..self.saved.len()).collect::<Vec<_>>();
        let focus = robot.apply(&sweep.focus);
        let remoteness = |&scan: &usize| {
            (self.pose(scan).apply(&self.saved[scan].focus) - focus).norm() + 0.3 * self.pose(scan).distance_to(&robot)
        };
        order.sort_ascending(|item| remoteness(item));
        order.truncate(MATCHED);
        let targets: Vec<(Pose2, &Contour)> =
            order.iter().map(|&scan| (self.pose(scan), &self.saved[scan].contour)).collect();
        let expected = Uncertain2 { mean: robot, ..self.filter.robot_from(3 + 3 * order[0]) };
        let (found, touches) =
            align_despite_slip(&targets, &sweep.contour, &expected, LEAST_COVERAGE.min(0.9 - self.uncovered));
        let innovation = robot.between(&found.mean).to_vector();
        if expected.disagreement(&found) > 12.0 {
            self.filter.advance(&Uncertain2 { mean: Pose2::IDENTITY, covariance: innovation * innovation.transpose() });
        }
        let edges: Vec<_> = order
            .iter()
            .zip(&touches)
            .map(|(&scan, touch)| touch.factor(scan, 0, &self.pose(scan).between(&found.mean), Loss::Squared))
            .collect();
        for edge in edges {
            let saved = self.pose(edge.a);
            let robot = self.filter.pose_at(0);
            let [by_other, by_robot] =
                Pose2::error_jacobians(&saved, &robot, &edge.a_from_b).map(|jacobian| edge.whitening * jacobian);
            // The matches share this scan's errors, and one that disagrees with the others counts for less.
            let noise =
                Matrix3::identity() * (MATCHED as f64 / 2.0 + edge.residual(&saved, &found.mean).norm_squared() / 2.0);
            self.filter.update(
                -edge.residual(&saved, &robot),
                &Jacobians { by_robot, by_other, other: 3 + 3 * edge.a },
                noise,
                may_move,
            );
        }
        self.uncovered = 1.0 - coverage(&touches);
        coverage(&touches)
    }

    fn fit(&self, coverage: f64) -> Fit<Pose2, 3> {
        Fit::new(self.filter.robot(), coverage * pose_quality(&self.filter.robot()))
    }
}

/// The best of the alignments, if it is sound and no other comes close.
pub fn sole_match(found: &[Alignment]) -> Option<MapMatch<Pose2, 3>> {
    let best = found.first()?;
    let rival = found.get(1).map_or(0.0, |rival| rival.score);
    let is_sound = best.matched > 5.0
        && best.score > 2.0
        && best.conflict < 0.12 * best.matched
        && best.constraint_strength > 0.25
        && rival < 0.75 * best.score;
    is_sound.then(|| {
        MapMatch::new(
            best.a_from_b,
            best.score > 12.0
                && best.constraint_strength > 3.0
                && best.conflict < 0.04 * best.matched
                && rival < 0.4 * best.score,
        )
    })
}

impl Module<3> for ScanModule {
    type Pose = Pose2;
    type Reading = Arc<Sweep>;
    type Map = ScanMap;

    fn read(&self, frame: &Frame) -> Result<Option<Arc<Sweep>>> {
        Ok(Sweep::of(frame))
    }

    fn start(&self, sweep: &Arc<Sweep>) -> ScanMap {
        let mut map = ScanMap::default();
        map.save(sweep);
        map
    }

    fn step(&self, map: &mut ScanMap, motion: &Motion<Pose2, 3>, sweep: &Arc<Sweep>, may_grow: bool) -> Fit<Pose2, 3> {
        map.filter.advance(&motion.expected);
        let coverage = map.observe(sweep, may_grow);
        let robot = map.filter.pose_at(0);
        let gaps = (0..map.saved.len()).map(|scan| map.pose(scan).between(&robot)).map(|gap| gap.effort());
        let nearest = gaps.fold(f64::INFINITY, f64::min);
        if may_grow && (nearest > SPACING || (coverage < LEAST_COVERAGE && nearest > SPACING / 4.0)) {
            map.save(sweep);
        }
        // A growing map need not explain what it has just added, unless next to nothing fits.
        map.fit(if may_grow && coverage > LEAST_COVERAGE / 3.0 { coverage.max(LEAST_COVERAGE) } else { coverage })
    }

    fn relocalize(&self, map: &mut ScanMap, guess: &Uncertain2, sweep: &Arc<Sweep>) -> Option<Fit<Pose2, 3>> {
        // The guess came through another map, and the two must stay independent, so it counts for little.
        map.filter.relocate(&Uncertain2 { covariance: guess.covariance * 2.0, ..*guess }.widened(0.05, 0.02));
        map.uncovered = 1.0;
        let coverage = map.observe(sweep, false);
        (coverage > LEAST_COVERAGE / 2.0).then_some(map.fit(coverage))
    }

    fn match_maps(&self, a: &ScanMap, b: &ScanMap, guess: Option<&Uncertain2>) -> Option<MapMatch<Pose2, 3>> {
        sole_match(&Search::new(a.outline(), b.outline(), guess).by_votes())
    }

    fn fill(&self, map: &ScanMap) -> f64 {
        map.saved.len() as f64 / CAPACITY as f64
    }

    fn bounds(&self, map: &ScanMap) -> (Point3<f64>, f64) {
        bounds_of((0..map.saved.len()).map(|scan| map.pose(scan).to_isometry()), 2.0)
    }
}
