//! The last sharpening of a laser map: each scan is matched against its neighbours in time and against the other
//! passes over the same place, and all poses are solved together.

use std::sync::Arc;

use crate::frontend::lidar2d::{Sweep, align};
use crate::frontend::lidar3d::{CellMap, cell_of};
use crate::geometry::Pose2;
use crate::geometry::parallel;
use crate::geometry::sort::SortByNumber;
use crate::geometry::uncertain::Uncertain2;
use crate::optim::Loss;
use crate::optim::edges::{Factor, FactorProblem};
use crate::optim::least_squares::{Effort, minimise};

/// How far off the poses may be at the start of each round, in metres and radians, between passes.
const ROUNDS: [(f64, f64); 3] = [(0.25, 0.02), (0.1, 0.01), (0.05, 0.005)];
/// A scan is matched against the last ones that are at least this far back, in metres and radians.
const LOOK_BACK: [f64; 5] = [0.0, 0.25, 0.5, 1.0, 2.0];
/// Scans this far apart are the ones that are matched between passes; and the most passes for each.
const REVISIT_SPACING: f64 = 0.3;
const PASSES: usize = 3;
/// Metres between what two scans look at, beyond which they are not matched; and of travel within which they are of
/// one pass.
const FOCUS_REACH: f64 = 2.0;
const ONE_PASS: f64 = 5.0;
const LEAST_OVERLAP: f64 = 0.3;

/// One scan of a run.
#[derive(Debug, Clone)]
pub struct Node {
    pub sweep: Arc<Sweep>,
    pub pose: Pose2,
    /// From the scan before, by odometry.
    pub expected: Option<Uncertain2>,
    pub recording: usize,
    pub part: usize,
    pub is_fixed: bool,
}

struct Refiner<'a> {
    nodes: &'a [Node],
    /// Metres and radians up to each node.
    travel: Vec<f64>,
    poses: Vec<Pose2>,
}

/// The better pose of each node. Each part must have a fixed one.
pub fn refine(nodes: &[Node]) -> Vec<Pose2> {
    let mut travel = vec![0.0];
    for pair in nodes.windows(2) {
        let step = pair[1].expected.map_or(pair[0].pose.between(&pair[1].pose), |expected| expected.mean);
        travel.push(
            travel[travel.len() - 1]
                + if pair[0].recording == pair[1].recording { step.effort() } else { 2.0 * ONE_PASS },
        );
    }
    let (mut refiner, is_fixed): (_, Vec<bool>) = (
        Refiner { nodes, travel, poses: nodes.iter().map(|node| node.pose).collect() },
        nodes.iter().map(|node| node.is_fixed).collect(),
    );
    let mut along = Vec::new();
    for (round, doubt) in ROUNDS.into_iter().enumerate() {
        if round != 1 {
            along = parallel::flat_map(1..nodes.len(), |b| refiner.along_path(b));
        }
        let edges =
            [along.clone(), parallel::filter_map(refiner.revisits(), |(a, b)| refiner.matched(a, b, doubt))].concat();
        refiner.poses = minimise(&FactorProblem::new(&edges, &is_fixed), refiner.poses, Effort::new(8, 1e-4)).state;
    }
    refiner.poses
}

impl Refiner<'_> {
    fn matched(&self, a: usize, b: usize, (metres, radians): (f64, f64)) -> Option<Factor<Pose2, 3>> {
        let guess = Uncertain2::exactly(self.poses[a].between(&self.poses[b])).widened(metres, radians);
        let (found, touches) =
            align(&[(Pose2::IDENTITY, &self.nodes[a].sweep.contour)], &self.nodes[b].sweep.contour, &guess);
        let touch = touches.first().filter(|touch| touch.overlap() > LEAST_OVERLAP)?;
        Some(touch.factor(a, b, &found.mean, Loss::Cauchy(2.0)))
    }

    fn along_path(&self, b: usize) -> Vec<Factor<Pose2, 3>> {
        let mut earlier: Vec<usize> = LOOK_BACK
            .iter()
            .filter_map(|back| self.travel[..b].partition_point(|&along| along <= self.travel[b] - back).checked_sub(1))
            .collect();
        earlier.dedup();
        earlier.retain(|&a| self.nodes[a].recording == self.nodes[b].recording);
        // With no odometry, what the walls leave free stays as Atlas had it.
        let held = Uncertain2::exactly(self.nodes[b - 1].pose.between(&self.nodes[b].pose)).widened(0.1, 0.1);
        let driven =
            earlier.first().map(|_| self.nodes[b].expected.unwrap_or(held).factor(b - 1, b, Loss::Cauchy(3.0)));
        earlier.into_iter().filter_map(|a| self.matched(a, b, (0.05, 0.01))).chain(driven).collect()
    }

    /// For scans some way apart, the scan of each earlier pass that looks most nearly at the same place.
    fn revisits(&self) -> Vec<(usize, usize)> {
        let focus = |node: usize| self.poses[node].apply(&self.nodes[node].sweep.focus);
        let mut spaced: Vec<usize> = (0..self.nodes.len()).collect();
        spaced.dedup_by(|now, then| self.travel[*now] - self.travel[*then] < REVISIT_SPACING);
        let mut cells = CellMap::<Vec<usize>>::default();
        let mut pairs = Vec::new();
        for b in spaced {
            let home = cell_of(&focus(b).push(self.nodes[b].part as f64 * 2.0 * FOCUS_REACH).into(), FOCUS_REACH);
            let around = (0..9).filter_map(|nth| {
                cells.get(&crate::frontend::lidar3d::Cell([
                    home.0[0] + nth % 3 - 1,
                    home.0[1] + nth / 3 - 1,
                    home.0[2],
                ]))
            });
            let remoteness =
                |&a: &usize| (focus(a) - focus(b)).norm() + 0.3 * self.poses[a].distance_to(&self.poses[b]);
            let mut near: Vec<usize> = around
                .flatten()
                .copied()
                .filter(|&a| self.travel[b] - self.travel[a] > ONE_PASS && (focus(a) - focus(b)).norm() < FOCUS_REACH)
                .collect();
            near.sort_ascending(|item| remoteness(item));
            let mut chosen: Vec<usize> = Vec::new();
            for a in near {
                if chosen.len() < PASSES
                    && chosen.iter().all(|&other| (self.travel[other] - self.travel[a]).abs() > ONE_PASS)
                {
                    chosen.push(a);
                }
            }
            pairs.extend(chosen.into_iter().map(|a| (a, b)));
            cells.entry(home).or_default().push(b);
        }
        pairs
    }
}
