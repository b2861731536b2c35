//! Rejects false loop closures by graduated non-convexity (Yang, Antonante, Tzoumas and Carlone 2020).
//!
//! A loss that ignores large errors has many minima, and one that does not is dragged by them. So the loss starts
//! wide and is narrowed step by step, each solution starting the next. Started from every loop, a soft graph folds
//! around a few false ones and stays so; hence the start from those that a neighbouring loop bears out. Those
//! come in clusters, and if the result is strained, each cluster is tried as the false one.

use nalgebra::SMatrix;

use super::first_guess::chordal;
use crate::geometry::pose::{GraphPose, Rigid};
use crate::geometry::sort::SortByNumber;
use crate::geometry::statistics::{median, quantile};
use crate::geometry::uncertain::Uncertain;
use crate::optim::Loss;
use crate::optim::edges::{Factor, FactorProblem, blocks_of};
use crate::optim::least_squares::{Effort, NormalEquations, minimise};

/// The factor by which the loss's squared width shrinks at each step.
const NARROWING: f64 = 2.0;
/// An edge with less than this weight has no more say, and leaving it out keeps the equations sparse.
const SILENT: f64 = 1e-4;
/// Loops are neighbours if both their ends are within this many poses.
const NEARBY: usize = 10;
/// Where the edges claim more noise than they have, a loop is false beyond this many times the typical squared error.
const OUTLYING: f64 = 150.0;
/// The most rejected loops that get a second hearing in each round.
const APPEALS: usize = 500;
/// The most clusters that are dropped in turn from a strained result, each chosen among this many of the smallest.
const RETRIALS: usize = 6;
const SUSPECTS: usize = 40;

/// The poses, and which edges to keep.
pub fn reject_false_loops<P: GraphPose<B> + Rigid<D>, const B: usize, const D: usize>(
    edges: &[Factor<P, B>],
    is_odometry: &[bool],
    is_fixed: &[bool],
    given: Vec<P>,
    effort: Effort,
) -> (Vec<P>, Vec<bool>) {
    let search = Search { edges, is_odometry, is_fixed, effort, fixed_limit: None };
    // Loops that are not trusted still hold faintly, so that separate runs of odometry have a place.
    let start = |is_trusted: &[bool]| {
        let faint = |(edge, &is_trusted): (&Factor<P, B>, &bool)| Factor {
            whitening: edge.whitening * if is_trusted { 1.0 } else { 1e-4 },
            ..*edge
        };
        let heard: Vec<_> = edges.iter().zip(is_trusted).map(faint).collect();
        chordal(&heard, is_fixed, &given).unwrap_or_else(|| given.clone())
    };
    let clusters = search.clusters(&start(is_odometry));
    let mut is_trusted = is_odometry.to_vec();
    clusters.iter().flatten().for_each(|&edge| is_trusted[edge] = true);
    let attempt = |is_trusted: &[bool]| search.narrow(start(is_trusted), is_trusted);
    let mut best = attempt(&is_trusted);
    let keep_better = |best: &mut Vec<P>, other: Vec<P>| {
        let limit = search.limit(best).max(search.limit(&other));
        if search.truncated_cost(&other, limit) < search.truncated_cost(best, limit) {
            *best = other;
        }
    };
    if 2 * clusters.iter().flatten().count() < search.loops().count() {
        keep_better(&mut best, attempt(&vec![true; edges.len()]));
    }
    for _ in 0..RETRIALS {
        if !search.is_strained(&best) {
            break;
        }
        // A false loop may have wound the start wrongly, which dropping it does not undo.
        let afresh = attempt(&search.within(&best, search.limit(&best)));
        keep_better(&mut best, afresh);
        let cost_without = |cluster: &Vec<usize>| {
            let mut others = is_trusted.clone();
            cluster.iter().for_each(|&edge| others[edge] = false);
            (search.truncated_cost(&start(&others), Search::<P, B>::GATE), others)
        };
        let suspects = clusters.iter().filter(|cluster| is_trusted[cluster[0]]).take(SUSPECTS);
        let Some((_, others)) = suspects.map(cost_without).min_by(|a, b| a.0.total_cmp(&b.0)) else { break };
        is_trusted = others;
        keep_better(&mut best, attempt(&is_trusted));
    }
    let is_kept = search.within(&best, search.limit(&best));
    (best, is_kept)
}

/// Which edges to keep, where a loop closer has verified the loops and `poses` fit them under the edges' own losses.
/// Those that are not `is_sure` are dropped beyond the squared error `limit`.
pub fn reject_among_verified<P: GraphPose<B>, const B: usize>(
    edges: &[Factor<P, B>],
    is_sure: &[bool],
    is_fixed: &[bool],
    poses: Vec<P>,
    limit: f64,
) -> Vec<bool> {
    // A sure edge that its own loss has let go of, such as a slip of the wheels, must not count against the loops.
    let weighed = |(edge, &is_sure): (&Factor<P, B>, &bool)| {
        let error = edge.residual(&poses[edge.a], &poses[edge.b]).norm_squared();
        Factor { whitening: edge.whitening * if is_sure { edge.loss.weight(error).sqrt() } else { 1.0 }, ..*edge }
    };
    let edges: Vec<_> = edges.iter().zip(is_sure).map(weighed).collect();
    let search = Search {
        edges: &edges,
        is_odometry: is_sure,
        is_fixed,
        effort: Effort::new(100, 1e-5),
        fixed_limit: Some(limit),
    };
    let is_kept = search.within(&poses, limit);
    if is_kept.contains(&false) {
        search.within(&search.narrow(poses, &vec![true; edges.len()]), limit)
    } else {
        is_kept
    }
}

struct Search<'a, P, const B: usize> {
    edges: &'a [Factor<P, B>],
    is_odometry: &'a [bool],
    is_fixed: &'a [bool],
    effort: Effort,
    /// The squared error beyond which a loop is false, if it is not to be estimated.
    fixed_limit: Option<f64>,
}

impl<P: GraphPose<B>, const B: usize> Search<'_, P, B> {
    const GATE: f64 = Uncertain::<P, B>::GATE;

    fn loops(&self) -> impl Iterator<Item = usize> {
        (0..self.edges.len()).filter(|&edge| !self.is_odometry[edge])
    }

    fn error(&self, edge: usize, poses: &[P]) -> f64 {
        let edge = &self.edges[edge];
        edge.residual(&poses[edge.a], &poses[edge.b]).norm_squared()
    }

    fn within(&self, poses: &[P], limit: f64) -> Vec<bool> {
        (0..self.edges.len()).map(|edge| self.is_odometry[edge] || self.error(edge, poses) < limit).collect()
    }

    /// The squared error beyond which a loop is false. A few loops fit too well to show their noise.
    fn limit(&self, poses: &[P]) -> f64 {
        if let Some(limit) = self.fixed_limit {
            return limit;
        }
        let fitting: Vec<f64> =
            self.loops().map(|edge| self.error(edge, poses)).filter(|&error| error < Self::GATE).collect();
        let typical = median(fitting.iter().copied()).filter(|_| fitting.len() >= 100);
        typical.map_or(Self::GATE, |typical| (OUTLYING * typical).clamp(Self::GATE / 100.0, Self::GATE))
    }

    fn truncated_cost(&self, poses: &[P], limit: f64) -> f64 {
        (0..self.edges.len())
            .map(|edge| self.error(edge, poses).min(if self.is_odometry[edge] { f64::MAX } else { limit }))
            .sum()
    }

    /// Whether the kept edges fit far worse than their noise explains.
    fn is_strained(&self, poses: &[P]) -> bool {
        let is_kept = self.within(poses, self.limit(poses));
        let freedom = (B * self.loops().filter(|&edge| is_kept[edge]).count()) as f64;
        let strain: f64 = (0..self.edges.len()).filter(|&edge| is_kept[edge]).map(|edge| self.error(edge, poses)).sum();
        strain > 1.5 * freedom + 2.0 * Self::GATE
    }

    /// Groups, smallest first, of loops that still hold once a neighbouring one is closed and the odometry follows.
    fn clusters(&self, by_odometry: &[P]) -> Vec<Vec<usize>> {
        let ends =
            |edge: usize| (self.edges[edge].a.min(self.edges[edge].b), self.edges[edge].a.max(self.edges[edge].b));
        let (mut loops, mut agreeing): (Vec<usize>, _) = (self.loops().collect(), Vec::new());
        loops.sort_ascending(|&edge| (ends(edge).0 * self.is_fixed.len() + ends(edge).1) as f64);
        for (place, &first) in loops.iter().enumerate() {
            let closed = &self.edges[first];
            let correction = by_odometry[closed.a].then(&closed.a_from_b).then(&by_odometry[closed.b].inverted());
            let near =
                loops[place + 1..].iter().take(1000).take_while(|&&second| ends(second).0 <= ends(first).0 + NEARBY);
            for &second in near.filter(|&&second| ends(second).1.abs_diff(ends(first).1) <= NEARBY) {
                let other = &self.edges[second];
                let (a, b) = (by_odometry[other.a], by_odometry[other.b]);
                let is_alike = (other.a < other.b) == (closed.a < closed.b);
                let residual = if is_alike {
                    other.residual(&a, &correction.then(&b))
                } else {
                    other.residual(&correction.then(&a), &b)
                };
                let hops = ends(second).0 - ends(first).0 + ends(second).1.abs_diff(ends(first).1);
                // A copy of a loop is no second witness.
                if hops > 0 && residual.norm_squared() < Self::GATE * (2 + hops) as f64 / 2.0 {
                    agreeing.push((first, second));
                }
            }
        }
        let roots = super::roots(self.edges.len(), agreeing.into_iter());
        loops.sort_ascending(|&edge| roots[edge] as f64);
        let mut clusters: Vec<Vec<usize>> = loops
            .chunk_by(|&p, &q| roots[p] == roots[q])
            .filter(|cluster| cluster.len() > 1)
            .map(<[usize]>::to_vec)
            .collect();
        clusters.sort_ascending(|cluster| cluster.len() as f64);
        clusters
    }

    fn heard(&self, is_heard: &[bool], loss: Loss) -> Vec<Factor<P, B>> {
        let heard = (0..self.edges.len()).filter(|&edge| is_heard[edge]);
        heard
            .map(|edge| Factor { loss: if self.is_odometry[edge] { Loss::Squared } else { loss }, ..self.edges[edge] })
            .collect()
    }

    fn solve(&self, poses: Vec<P>, is_heard: &[bool], loss: Loss, max_iterations: usize) -> Vec<P> {
        let effort = Effort { max_iterations, tolerance: 1e-3, ..self.effort };
        minimise(&FactorProblem::new(&self.heard(is_heard, loss), self.is_fixed), poses, effort).state
    }

    /// Narrows the loss on the trusted loops, and then hears the others.
    fn narrow(&self, mut poses: Vec<P>, is_trusted: &[bool]) -> Vec<P> {
        let errors = self.loops().filter(|&edge| is_trusted[edge]).map(|edge| self.error(edge, &poses));
        let mut width =
            quantile(errors, 0.9).unwrap_or(0.0).clamp(NARROWING * self.fixed_limit.unwrap_or(Self::GATE), 1e30);
        while width > self.limit(&poses) {
            let loss = Loss::GemanMcClure(width.sqrt());
            let is_heard = |edge: usize| {
                self.is_odometry[edge] || (is_trusted[edge] && loss.weight(self.error(edge, &poses)) > SILENT)
            };
            let is_heard: Vec<bool> = (0..self.edges.len()).map(is_heard).collect();
            (poses, width) = (self.solve(poses, &is_heard, loss, 2), width / NARROWING);
        }
        let (limit, mut is_kept) = (self.limit(&poses), Vec::new());
        for _ in 0..40 {
            let mut is_heard = self.within(&poses, limit);
            if is_heard == is_kept {
                let appeals = self.appeals(&poses, &is_kept, limit).unwrap_or_default();
                if appeals.is_empty() {
                    break;
                }
                appeals.into_iter().for_each(|edge| is_heard[edge] = true);
            }
            (poses, is_kept) = (self.solve(poses, &is_heard, Loss::Squared, 10), is_heard);
        }
        poses
    }

    /// The rejected loops that the graph could take in for about the least cost, if that is within the limit.
    ///
    /// A lone true loop may have a large error and yet cost little, because a long path shares it out.
    fn appeals(&self, poses: &Vec<P>, is_kept: &[bool], limit: f64) -> Option<Vec<usize>> {
        let (kept, (blocks, block_count)) = (self.heard(is_kept, Loss::Squared), blocks_of(self.is_fixed));
        let problem = FactorProblem::new(&kept, self.is_fixed);
        let mut equations = NormalEquations::shaped_for(&problem, poses);
        equations.fill(&problem, poses);
        let mut factor = equations.factorised()?;
        let mut rejected: Vec<usize> = self.loops().filter(|&edge| !is_kept[edge]).collect();
        rejected.sort_ascending(|&item| self.error(item, poses));
        let mut cost_of = |edge: &Factor<P, B>| {
            let (a, b) = (&poses[edge.a], &poses[edge.b]);
            let jacobians = P::error_jacobians(a, b, &edge.a_from_b).map(|jacobian| edge.whitening * jacobian);
            let free = || {
                [edge.a, edge.b]
                    .into_iter()
                    .zip(&jacobians)
                    .filter_map(|(pose, jacobian)| Some((blocks[pose]? * B, jacobian)))
            };
            let mut spread = SMatrix::<f64, B, B>::identity();
            for row in 0..B {
                let mut response = vec![0.0; block_count * B];
                free().for_each(|(first, jacobian)| {
                    response[first..first + B].copy_from_slice(jacobian.row(row).transpose().as_slice())
                });
                factor.solve(&mut response);
                free().for_each(|(first, jacobian)| {
                    spread.column_mut(row).axpy(
                        1.0,
                        &(jacobian * nalgebra::SVector::from_column_slice(&response[first..first + B])),
                        1.0,
                    )
                });
            }
            let residual = edge.residual(a, b);
            spread.cholesky().map_or(f64::INFINITY, |spread| residual.dot(&spread.solve(&residual)))
        };
        let costs: Vec<(usize, f64)> =
            rejected.into_iter().take(APPEALS).map(|edge| (edge, cost_of(&self.edges[edge]))).collect();
        let cheapest = costs.iter().map(|entry| entry.1).fold(f64::INFINITY, f64::min);
        Some(
            costs
                .into_iter()
                .filter(|entry| entry.1 < limit.min(2.0 * cheapest + limit / 10.0))
                .map(|entry| entry.0)
                .collect(),
        )
    }
}
