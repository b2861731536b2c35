//! Looks for the newest key frame's place among the earlier ones, and closes the loops that are confirmed.

use rayon::prelude::*;

use super::graph::{Edge, Measurement, Node};
use super::neighbours::Comparison;
use super::runs::{Fit, LoopCandidate, PATIENCE, is_trailing};
use super::uncertainty::{self, GATE};
use super::{MiniSlam, Relations};
use crate::frontend::appearance::extract::FrameFeatures;
use crate::frontend::appearance::similarity::{self, Neighbour};
use crate::frontend::appearance::spread::spread;
use crate::geometry::covariance::from_sigmas;
use crate::map::RelationKind;

/// Frames to match: the nearest within the search area, the most alike within it, and the most alike anywhere.
const NEAREST: usize = 3;
const ALIKE_NEARBY: usize = 6;
const ALIKE_ANYWHERE: usize = 3;
/// The most of those whose geometry is worked out.
const VERIFIED: usize = 4;
/// A revisit needs this many matches, and this strength. Doors and lamps alone give less.
const LEAST_MATCHES: usize = 12;
const LEAST_STRENGTH: f64 = 0.18;

/// The share of its features that a second picture from the very same spot matches.
const SAME_SPOT: f64 = 0.6;
/// Neighbours in time count as having at least this many matches.
const LEAST_SUPPORT: f64 = 24.0;

impl MiniSlam {
    pub(super) fn close_loops(&mut self, observed: &FrameFeatures) {
        let b = self.graph.nodes.len() - 1;
        let ranked = self.index.rank_and_learn(&observed.signatures);
        let mut comparisons: Vec<Comparison> =
            self.candidates(&ranked, b).par_iter().map(|&a| self.compare(a, observed)).collect();
        comparisons.iter().for_each(|comparison| self.note_comparison(comparison, b));
        comparisons.retain(|comparison| {
            self.strength(comparison.a, observed, comparison.matches.len(), f64::INFINITY).is_some()
        });
        comparisons.sort_by_key(|comparison| std::cmp::Reverse(comparison.matches.len()));
        comparisons.truncate(VERIFIED);
        let candidates =
            comparisons.par_iter().filter_map(|comparison| self.measure_loop(comparison, b, observed)).collect();
        let plausible = self.judge(candidates, b);
        for run in self.runs.confirm(&self.graph, b, plausible) {
            self.accept(run);
        }
    }

    fn candidates(&self, ranked: &[(usize, f32)], b: usize) -> Vec<usize> {
        let graph = &self.graph;
        let is_revisit = |a: usize| !is_trailing(graph, a, b);
        let is_near =
            |a: usize| graph.part(a) == graph.part(b) && self.areas.may_meet(graph, a, b, self.recent.scene_distance);
        let mut nearest: Vec<(f64, usize)> = (0..b)
            .filter(|&a| is_near(a) && is_revisit(a))
            .map(|a| (graph.nodes[a].pose.distance_to(&graph.nodes[b].pose), a))
            .collect();
        if nearest.len() > NEAREST {
            nearest.select_nth_unstable_by(NEAREST, |p, q| p.0.total_cmp(&q.0));
        }

        let alike = || ranked.iter().map(|entry| entry.0).filter(|&a| is_revisit(a));
        let mut candidates: Vec<usize> = nearest.iter().take(NEAREST).map(|entry| entry.1).collect();
        candidates.extend(alike().filter(|&a| is_near(a)).take(ALIKE_NEARBY));
        candidates.extend(alike().take(ALIKE_ANYWHERE));
        candidates.extend(alike().filter(|&a| graph.part(a) != graph.part(b)).take(ALIKE_NEARBY));
        candidates.sort_unstable();
        candidates.dedup();
        candidates
    }

    /// Matches as a share of what the same place should give at that distance; none if they are too few to count.
    fn strength(&self, a: usize, observed: &FrameFeatures, matches: usize, distance: f64) -> Option<f64> {
        let nodes = &self.graph.nodes;
        let by_a = expected_matches(&nodes[a], self.key_frames[a].features.len(), distance);
        let by_b = expected_matches(&nodes[self.key_frames.len()], observed.features.len(), distance);
        Some(matches as f64 / (by_a * by_b).sqrt())
            .filter(|&strength| matches >= LEAST_MATCHES && strength >= LEAST_STRENGTH)
    }

    fn measure_loop(&self, comparison: &Comparison, b: usize, observed: &FrameFeatures) -> Option<LoopCandidate> {
        let a = comparison.a;
        let expected = (self.graph.part(a) == self.graph.part(b)).then(|| self.graph.between(a, b));
        let expected = expected.filter(|pose| pose.length() < self.recent.scene_distance);
        let (measure, matches) = match self.options.relations {
            Relations::Geometric => self
                .overlap(comparison, observed, expected)
                .map(|overlap| (self.measure(&overlap, a, b, 0.0), overlap.inliers))?,
            Relations::Similarity => (self.measure_by_similarity(comparison, b, observed)?, comparison.matches.clone()),
        };
        let edge = Edge { a, b, kind: RelationKind::Loop, measure };
        let a_from_b = self.graph.as_pose(&edge);
        let strength =
            self.strength(a, observed, matches.len(), a_from_b.mean.length())? * spread(&observed.features, &matches);
        let candidate = LoopCandidate {
            edge,
            a_from_b,
            similarity: comparison.similarity,
            matches: matches.len(),
            strength,
            fit: Fit::Unplaced,
        };
        (strength >= LEAST_STRENGTH).then_some(candidate)
    }

    fn measure_by_similarity(
        &self,
        comparison: &Comparison,
        b: usize,
        observed: &FrameFeatures,
    ) -> Option<Measurement> {
        let (a, nodes) = (comparison.a, &self.graph.nodes);
        let between_steps =
            crate::frontend::matching::similarity(nodes[b].support.0, observed.features.len(), observed.features.len());
        if comparison.similarity <= self.options.revisit_similarity.min(0.7 * between_steps) {
            return None;
        }
        let neighbour = |frame: usize| Neighbour {
            pose: self.graph.between(a, frame),
            along: nodes[frame].travelled - nodes[a].travelled,
            similarity: if frame == a { comparison.similarity } else { self.compare(frame, observed).similarity },
        };
        let around: Vec<Neighbour> = (a.saturating_sub(2)..b.min(a + 3))
            .filter(|&frame| nodes[frame].recording == nodes[a].recording)
            .map(neighbour)
            .collect();
        let heading = similarity::heading(&self.key_frames[a].features, &observed.features, &comparison.matches)?;
        similarity::relation(&around, heading).map(Measurement::Pose)
    }

    /// Sets each candidate's fit, and drops those that no error of the map could explain.
    fn judge(&mut self, mut candidates: Vec<LoopCandidate>, b: usize) -> Vec<LoopCandidate> {
        let (graph, areas) = (&self.graph, &self.areas);
        let is_placed = |candidate: &LoopCandidate| graph.part(candidate.edge.a) == graph.part(b);
        let is_in_reach = |candidate: &LoopCandidate| {
            areas.may_meet(
                graph,
                candidate.edge.a,
                b,
                2.0 * candidate.a_from_b.mean.length() + self.recent.scene_distance,
            )
        };
        let targets: Vec<usize> = candidates
            .iter()
            .filter(|candidate| is_placed(candidate) && is_in_reach(candidate))
            .map(|candidate| candidate.edge.a)
            .collect();
        let paths = uncertainty::between(graph, b, &targets);
        let mut look_alike = false;
        candidates.retain_mut(|candidate| {
            let a = candidate.edge.a;
            let path = paths.get(&a).filter(|_| targets.contains(&a)).map(|path| (path.likely, path.at_worst));
            let is_within = |covariance| uncertainty::chi_squared(graph, a, b, &candidate.a_from_b, &covariance) < GATE;
            let fit = match path {
                _ if !is_placed(candidate) => Some(Fit::Unplaced),
                Some((likely, _)) if is_within(likely) => Some(Fit::Expected),
                Some((_, at_worst)) if is_within(at_worst) => Some(Fit::Surprising),
                _ => None,
            };
            let is_elsewhere =
                graph.between(a, b).length() > candidate.a_from_b.mean.length() + self.recent.scene_distance;
            look_alike |= fit.is_none() && is_elsewhere && candidate.strength >= 0.5;
            fit.map(|fit| candidate.fit = fit).is_some()
        });
        self.look_alike_frames += usize::from(look_alike);
        candidates
    }

    /// Adds the edges of one confirmed run, first joining or bending the map to them if they need it.
    fn accept(&mut self, run: Vec<LoopCandidate>) {
        let Some(best) = run.iter().max_by(|p, q| p.strength.total_cmp(&q.strength)) else { return };
        let (a, b) = (best.edge.a, best.edge.b);
        let is_new_revisit = self.loops.last().is_none_or(|&(edge, ..)| self.graph.edges[edge].b + PATIENCE < b);
        self.graph.robot_mut(b).cross_checks += usize::from(is_new_revisit);
        if self.graph.part(a) != self.graph.part(b) {
            let parts_before: Vec<usize> = (0..self.graph.nodes.len()).map(|node| self.graph.part(node)).collect();
            // The strongest candidate may have only a guess for its length.
            let doubt =
                |candidate: &LoopCandidate| candidate.a_from_b.covariance.m11 + candidate.a_from_b.covariance.m22;
            let surest = run.iter().min_by(|p, q| doubt(p).total_cmp(&doubt(q))).unwrap_or(best);
            self.graph.join(surest.edge.a, surest.edge.b, surest.a_from_b.mean);
            let has_moved = |node: &usize| parts_before[*node] != self.graph.part(*node);
            let (at, partner) = if has_moved(&b) { (b, a) } else { (a, b) };
            self.areas.inherit(&self.graph, (0..parts_before.len()).filter(has_moved), at, partner);
        } else {
            let slack = 0.01 * self.recent.scene_distance;
            let is_far = |candidate: &LoopCandidate| {
                uncertainty::chi_squared(
                    &self.graph,
                    candidate.edge.a,
                    candidate.edge.b,
                    &candidate.a_from_b,
                    &from_sigmas(slack, slack, 0.005),
                ) > GATE
            };
            if is_far(best) || self.options.relations == Relations::Similarity {
                self.graph.bend_to(&run.iter().map(|candidate| candidate.edge).collect::<Vec<_>>());
            }
        }
        for candidate in run {
            self.graph.add_edge(candidate.edge);
            self.areas.close_loop(&self.graph, &candidate.edge);
            self.loops.push((self.graph.edges.len() - 1, candidate.similarity, candidate.matches));
        }
        self.graph.solve_latest();
    }
}

/// The matches that the same place should give from `distance` metres away, going by a node's neighbours in time.
fn expected_matches(node: &Node, features: usize, distance: f64) -> f64 {
    let (matches, stride) = node.support;
    let at_stride = (matches as f64).max(LEAST_SUPPORT);
    let strides = (distance / stride.max(1e-3)).min(1.0);
    (SAME_SPOT * features as f64).max(at_stride).powf(1.0 - strides) * at_stride.powf(strides)
}
