//! Looks for the newest key frame's place among the earlier ones, and closes the loops that are confirmed.

use super::graph::{Edge, Measurement, NodeNotes};
use super::neighbours::{Comparison, DEPTH};
use super::{MiniSlam, Relations, uncertainty};
use crate::frontend::appearance::extract::FrameFeatures;
use crate::frontend::appearance::similarity::{self, Neighbour};
use crate::frontend::appearance::spread::spread;
use crate::geometry::Pose2;
use crate::geometry::covariance::from_sigmas;
use crate::geometry::parallel;
use crate::geometry::sort::SortByNumber;
use crate::geometry::uncertain::Uncertain2;
use crate::map::EdgeKind;
use crate::slam::graph::GraphEdge;
use crate::slam::loop_closure::candidates::{Proximity, Quota};
use crate::slam::loop_closure::over_time::{self, Needs, PATIENCE, Policy};
use crate::slam::loop_closure::{Fit, Gate};

const QUOTA: Quota = Quota { nearest: 3, alike_nearby: 6, alike_anywhere: 3, alike_in_other_parts: 6 };
/// The most of those whose geometry is worked out.
const VERIFIED: usize = 4;
/// Every loop is verified over time, however sure the map is.
const GATE: Gate = Gate { chi_squared: Uncertain2::GATE, look_alike_distance: f64::INFINITY };
pub const POLICY: Policy = Policy {
    expected: Needs { frames: 2, evidence: 0.55 },
    unexpected: Needs { frames: 4, evidence: 1.4 },
    convincing: 0.3,
    overwhelming: f64::INFINITY,
};
/// A revisit needs this many matches, and this strength. Doors and lamps alone give less.
const LEAST_MATCHES: usize = 12;
const LEAST_STRENGTH: f64 = 0.18;
/// The share of its features that a second picture from the very same spot matches.
const SAME_SPOT: f64 = 0.6;
/// Neighbours in time count as having at least this many matches.
const LEAST_SUPPORT: f64 = 24.0;

/// Its strength is its matches as a share of what the same place should give, times how evenly they cover the picture.
type LoopCandidate = over_time::LoopCandidate<Pose2, 3, Edge>;

impl MiniSlam {
    pub(super) fn close_loops(&mut self, observed: &FrameFeatures) {
        let b = self.key_frame_count();
        let ranked = self.session.map.index.rank_and_learn(&observed.signatures);
        let proximities: Vec<Proximity> = (0..b).map(|a| self.proximity(a, b)).collect();
        let mut comparisons = parallel::map(QUOTA.shortlist(&ranked, &proximities), |a| self.compare(a, observed));
        comparisons.iter().for_each(|comparison| self.note_comparison(comparison, b));
        comparisons.retain(|found| self.strength(found.a, observed, found.matches.len(), f64::INFINITY).is_some());
        comparisons.sort_descending(|comparison| comparison.matches.len() as f64);
        comparisons.truncate(VERIFIED);
        let candidates = parallel::filter_map(&comparisons, |comparison| self.measure_loop(comparison, b, observed));
        let plausible = self.gate(candidates, b);
        let graph = &self.graph;
        let drift = |edge: &Edge, motion: Pose2| {
            // After a break, with no odometry, the two passes are measured in unrelated units.
            let is_one_recording = graph.nodes[edge.a].recording == graph.nodes[edge.b].recording;
            let share =
                if is_one_recording && graph.notes[edge.a].breaks != graph.notes[edge.b].breaks { 1.0 } else { 0.05 };
            Uncertain2::exactly(motion).widened(0.05 + share * motion.length(), 0.03)
        };
        for group in self.groups.confirm(graph, plausible, drift) {
            self.accept(group);
        }
    }

    fn proximity(&self, a: usize, b: usize) -> Proximity {
        let graph = &self.graph;
        if graph.part(a) != graph.part(b) {
            return Proximity::OtherPart;
        }
        let distance = graph.nodes[a].pose.distance_to(&graph.nodes[b].pose);
        let travelled = graph.notes[b].travelled - graph.notes[a].travelled;
        // Across a break the robot may have turned any way, however straight its path seems.
        let is_straight = graph.notes[a].breaks == graph.notes[b].breaks && distance >= 0.5 * travelled - 0.1;
        if graph.nodes[a].recording == graph.nodes[b].recording && (b - a <= DEPTH || is_straight) {
            Proximity::Trailing
        } else if self.areas.may_meet(graph, a, b, self.recent.scene_distance) {
            Proximity::Near(distance)
        } else {
            Proximity::Far
        }
    }

    /// Matches as a share of what the same place should give at that distance; none if they are too few to count.
    fn strength(&self, a: usize, observed: &FrameFeatures, matches: usize, distance: f64) -> Option<f64> {
        let by_a = expected_matches(&self.graph.notes[a], self.key_frame(a).features.len(), distance);
        let by_b = expected_matches(&self.graph.notes[self.key_frame_count()], observed.features.len(), distance);
        let strength = matches as f64 / (by_a * by_b).sqrt();
        (matches >= LEAST_MATCHES && strength >= LEAST_STRENGTH).then_some(strength)
    }

    fn measure_loop(&self, comparison: &Comparison, b: usize, observed: &FrameFeatures) -> Option<LoopCandidate> {
        let a = comparison.a;
        let believed = self.graph.between(a, b);
        let is_near = self.graph.part(a) == self.graph.part(b) && believed.length() < self.recent.scene_distance;
        let (measurement, matches) = match self.options.relations {
            Relations::Geometric => {
                let overlap = self.overlap(comparison, observed, is_near.then_some(believed))?;
                (self.measure(&overlap, a, b, 0.0), overlap.inliers)
            }
            Relations::Similarity => (self.measure_by_similarity(comparison, b, observed)?, comparison.matches.clone()),
        };
        let edge = Edge {
            similarity: comparison.similarity,
            matches: matches.len(),
            ..Edge::new(a, b, EdgeKind::Loop, measurement)
        };
        let a_from_b = self.graph.as_pose(&edge);
        let strength =
            self.strength(a, observed, matches.len(), a_from_b.mean.length())? * spread(&observed.features, &matches);

        (strength >= LEAST_STRENGTH).then_some(LoopCandidate { edge, a_from_b, strength, fit: Fit::Unplaced })
    }

    fn measure_by_similarity(
        &self,
        comparison: &Comparison,
        b: usize,
        observed: &FrameFeatures,
    ) -> Option<Measurement> {
        let a = comparison.a;
        let notes = &self.graph.notes;
        let between_steps = crate::frontend::matching::similarity(
            notes[b].neighbour_matches,
            observed.features.len(),
            observed.features.len(),
        );
        if comparison.similarity <= self.options.revisit_similarity.min(0.7 * between_steps) {
            return None;
        }
        let neighbour = |frame: usize| Neighbour {
            pose: self.graph.between(a, frame),
            along: notes[frame].travelled - notes[a].travelled,
            similarity: if frame == a { comparison.similarity } else { self.compare(frame, observed).similarity },
        };
        let around: Vec<Neighbour> = (a.saturating_sub(2)..b.min(a + 3))
            .filter(|&frame| self.graph.nodes[frame].recording == self.graph.nodes[a].recording)
            .map(neighbour)
            .collect();
        let heading = similarity::heading(&self.key_frame(a).features, &observed.features, &comparison.matches)?;
        similarity::relation(&around, heading).map(Measurement::Pose)
    }

    /// Sets each candidate's fit, and drops those that no error of the map could explain.
    fn gate(&mut self, candidates: Vec<LoopCandidate>, b: usize) -> Vec<LoopCandidate> {
        let graph = &self.graph;
        let scene_distance = self.recent.scene_distance;
        let end = |candidate: &LoopCandidate| candidate.edge.a;
        let (in_reach, mut refused): (Vec<_>, Vec<_>) = candidates.into_iter().partition(|candidate| {
            let reach = 2.0 * candidate.a_from_b.mean.length() + scene_distance;
            graph.part(end(candidate)) != graph.part(b) || self.areas.may_meet(graph, end(candidate), b, reach)
        });
        let expectations = uncertainty::expectations(graph, b, &in_reach.iter().map(end).collect::<Vec<_>>());
        let mut plausible = Vec::new();
        for (candidate, expected) in in_reach.into_iter().zip(expectations) {
            match GATE.fit(expected, &uncertainty::doubted(&candidate.a_from_b)) {
                Some(fit) => plausible.push(LoopCandidate { fit, ..candidate }),
                None => refused.push(candidate),
            }
        }
        let is_look_alike = |candidate: &LoopCandidate| {
            candidate.strength >= 0.5
                && graph.between(end(candidate), b).length() > candidate.a_from_b.mean.length() + scene_distance
        };
        self.look_alike_frames += usize::from(refused.iter().any(is_look_alike));
        plausible
    }

    /// Adds the edges of one confirmed group, first joining or bending the map to them if they need it.
    fn accept(&mut self, group: Vec<LoopCandidate>) {
        let Some(best) = group.iter().max_by(|p, q| p.strength.total_cmp(&q.strength)) else { return };
        let [a, b] = best.edge.ends();
        let is_new_revisit = self.loops.last().is_none_or(|&last| self.graph.edges[last].b + PATIENCE < b);
        self.graph.robot_mut(b).cross_checks += usize::from(is_new_revisit);
        let slack = 0.01 * self.recent.scene_distance;
        if self.graph.part(a) != self.graph.part(b) {
            let parts_before: Vec<usize> = (0..self.graph.nodes.len()).map(|node| self.graph.part(node)).collect();
            // The strongest candidate may have only a guess for its length.
            let surest = group
                .iter()
                .min_by(|p, q| p.a_from_b.position_sigma().total_cmp(&q.a_from_b.position_sigma()))
                .unwrap_or(best);
            self.graph.join(surest.edge.a, surest.edge.b, &surest.a_from_b.mean);
            self.graph.relaxation = None;
            let has_moved = |node: &usize| parts_before[*node] != self.graph.part(*node);
            let (at, partner) = if has_moved(&b) { (b, a) } else { (a, b) };
            self.areas.inherit(&self.graph, (0..parts_before.len()).filter(has_moved), at, partner);
        } else if self.options.relations == Relations::Similarity
            || !uncertainty::agrees(&self.graph, &best.edge, &from_sigmas(slack, slack, 0.005))
        {
            self.graph.bend_to(&group.iter().map(|candidate| candidate.edge).collect::<Vec<_>>());
        }
        for LoopCandidate { edge, .. } in group {
            self.loops.push(self.graph.add_edge(edge));
            self.areas.close_loop(&self.graph, &edge);
        }
        self.graph.solve_latest();
    }
}

/// The matches that the same place should give from `distance` metres away, going by a node's neighbours in time.
fn expected_matches(notes: &NodeNotes, features: usize, distance: f64) -> f64 {
    let at_neighbour = (notes.neighbour_matches as f64).max(LEAST_SUPPORT);
    let share = (distance / notes.neighbour_distance.max(1e-3)).min(1.0);
    (SAME_SPOT * features as f64).max(at_neighbour).powf(1.0 - share) * at_neighbour.powf(share)
}
