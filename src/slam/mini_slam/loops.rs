//! Looks for the newest key frame's place among the earlier ones, and closes the loops that are confirmed.

use rayon::prelude::*;

use super::graph::{Link, Measure, Node};
use super::neighbours::Comparison;
use super::runs::{Fit, PATIENCE, Sighting, is_trailing};
use super::uncertainty::{self, GATE};
use super::{MiniSlam, Relations};
use crate::frontend::appearance::extract::Look;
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
    pub(super) fn close_loops(&mut self, look: &Look) {
        let b = self.network.nodes.len() - 1;
        let ranked = self.index.rank_and_learn(&look.signatures);
        let mut comparisons: Vec<Comparison> =
            self.candidates(&ranked, b).par_iter().map(|&a| self.compare(a, look)).collect();
        comparisons.iter().for_each(|comparison| self.note_comparison(comparison, b));
        comparisons
            .retain(|comparison| self.strength(comparison.a, look, comparison.matches.len(), f64::INFINITY).is_some());
        comparisons.sort_by_key(|comparison| std::cmp::Reverse(comparison.matches.len()));
        comparisons.truncate(VERIFIED);
        let sightings = comparisons.par_iter().filter_map(|comparison| self.sight(comparison, b, look)).collect();
        let plausible = self.judge(sightings, b);
        for run in self.runs.confirm(&self.network, b, plausible) {
            self.accept(run);
        }
    }

    fn candidates(&self, ranked: &[(usize, f32)], b: usize) -> Vec<usize> {
        let network = &self.network;
        let is_revisit = |a: usize| !is_trailing(network, a, b);
        let is_near = |a: usize| {
            network.part(a) == network.part(b) && self.areas.may_meet(network, a, b, self.wake.scene_distance)
        };
        let mut nearest: Vec<(f64, usize)> = (0..b)
            .filter(|&a| is_near(a) && is_revisit(a))
            .map(|a| (network.nodes[a].pose.distance_to(&network.nodes[b].pose), a))
            .collect();
        if nearest.len() > NEAREST {
            nearest.select_nth_unstable_by(NEAREST, |p, q| p.0.total_cmp(&q.0));
        }

        let alike = || ranked.iter().map(|entry| entry.0).filter(|&a| is_revisit(a));
        let mut candidates: Vec<usize> = nearest.iter().take(NEAREST).map(|entry| entry.1).collect();
        candidates.extend(alike().filter(|&a| is_near(a)).take(ALIKE_NEARBY));
        candidates.extend(alike().take(ALIKE_ANYWHERE));
        candidates.extend(alike().filter(|&a| network.part(a) != network.part(b)).take(ALIKE_NEARBY));
        candidates.sort_unstable();
        candidates.dedup();
        candidates
    }

    /// Matches as a share of what the same place should give at that distance; none if they are too few to count.
    fn strength(&self, a: usize, look: &Look, matches: usize, distance: f64) -> Option<f64> {
        let nodes = &self.network.nodes;
        let by_a = expected_matches(&nodes[a], self.key_frames[a].sights.len(), distance);
        let by_b = expected_matches(&nodes[self.key_frames.len()], look.sights.len(), distance);
        Some(matches as f64 / (by_a * by_b).sqrt())
            .filter(|&strength| matches >= LEAST_MATCHES && strength >= LEAST_STRENGTH)
    }

    fn sight(&self, comparison: &Comparison, b: usize, look: &Look) -> Option<Sighting> {
        let a = comparison.a;
        let expected = (self.network.part(a) == self.network.part(b)).then(|| self.network.between(a, b));
        let expected = expected.filter(|pose| pose.length() < self.wake.scene_distance);
        let (measure, matches) = match self.options.relations {
            Relations::Geometric => self
                .overlap(comparison, look, expected)
                .map(|overlap| (self.measure(&overlap, a, b, 0.0), overlap.inliers))?,
            Relations::Similarity => (self.measure_by_similarity(comparison, b, look)?, comparison.matches.clone()),
        };
        let link = Link { a, b, kind: RelationKind::Loop, measure };
        let a_from_b = self.network.as_pose(&link);
        let strength = self.strength(a, look, matches.len(), a_from_b.mean.length())? * spread(&look.sights, &matches);
        let sighting = Sighting {
            link,
            a_from_b,
            similarity: comparison.similarity,
            matches: matches.len(),
            strength,
            fit: Fit::Unplaced,
        };
        (strength >= LEAST_STRENGTH).then_some(sighting)
    }

    fn measure_by_similarity(&self, comparison: &Comparison, b: usize, look: &Look) -> Option<Measure> {
        let (a, nodes) = (comparison.a, &self.network.nodes);
        let between_steps =
            crate::frontend::matching::similarity(nodes[b].support.0, look.sights.len(), look.sights.len());
        if comparison.similarity <= self.options.revisit_similarity.min(0.7 * between_steps) {
            return None;
        }
        let neighbour = |frame: usize| Neighbour {
            pose: self.network.between(a, frame),
            along: nodes[frame].travelled - nodes[a].travelled,
            similarity: if frame == a { comparison.similarity } else { self.compare(frame, look).similarity },
        };
        let around: Vec<Neighbour> = (a.saturating_sub(2)..b.min(a + 3))
            .filter(|&frame| nodes[frame].recording == nodes[a].recording)
            .map(neighbour)
            .collect();
        let heading = similarity::heading(&self.key_frames[a].sights, &look.sights, &comparison.matches)?;
        similarity::relation(&around, heading).map(Measure::Pose)
    }

    /// Sets each sighting's fit, and drops those that no error of the map could explain.
    fn judge(&mut self, mut sightings: Vec<Sighting>, b: usize) -> Vec<Sighting> {
        let (network, areas) = (&self.network, &self.areas);
        let is_placed = |sighting: &Sighting| network.part(sighting.link.a) == network.part(b);
        let is_in_reach = |sighting: &Sighting| {
            areas.may_meet(
                network,
                sighting.link.a,
                b,
                2.0 * sighting.a_from_b.mean.length() + self.wake.scene_distance,
            )
        };
        let targets: Vec<usize> = sightings
            .iter()
            .filter(|sighting| is_placed(sighting) && is_in_reach(sighting))
            .map(|sighting| sighting.link.a)
            .collect();
        let paths = uncertainty::between(network, b, &targets);
        let mut look_alike = false;
        sightings.retain_mut(|sighting| {
            let a = sighting.link.a;
            let path = paths.get(&a).filter(|_| targets.contains(&a)).map(|path| (path.likely, path.at_worst));
            let is_within = |covariance| uncertainty::surprise(network, a, b, &sighting.a_from_b, &covariance) < GATE;
            let fit = match path {
                _ if !is_placed(sighting) => Some(Fit::Unplaced),
                Some((likely, _)) if is_within(likely) => Some(Fit::Expected),
                Some((_, at_worst)) if is_within(at_worst) => Some(Fit::Surprising),
                _ => None,
            };
            let is_elsewhere =
                network.between(a, b).length() > sighting.a_from_b.mean.length() + self.wake.scene_distance;
            look_alike |= fit.is_none() && is_elsewhere && sighting.strength >= 0.5;
            fit.map(|fit| sighting.fit = fit).is_some()
        });
        self.look_alike_frames += usize::from(look_alike);
        sightings
    }

    /// Adds the links of one confirmed run, first joining or bending the map to them if they need it.
    fn accept(&mut self, run: Vec<Sighting>) {
        let Some(best) = run.iter().max_by(|p, q| p.strength.total_cmp(&q.strength)) else { return };
        let (a, b) = (best.link.a, best.link.b);
        let is_new_revisit = self.loops.last().is_none_or(|&(link, ..)| self.network.links[link].b + PATIENCE < b);
        self.network.robot_mut(b).cross_checks += usize::from(is_new_revisit);
        if self.network.part(a) != self.network.part(b) {
            let parts_before: Vec<usize> = (0..self.network.nodes.len()).map(|node| self.network.part(node)).collect();
            // The strongest sighting may have only a guess for its length.
            let doubt = |sighting: &Sighting| sighting.a_from_b.covariance.m11 + sighting.a_from_b.covariance.m22;
            let surest = run.iter().min_by(|p, q| doubt(p).total_cmp(&doubt(q))).unwrap_or(best);
            self.network.join(surest.link.a, surest.link.b, surest.a_from_b.mean);
            let has_moved = |node: &usize| parts_before[*node] != self.network.part(*node);
            let (at, partner) = if has_moved(&b) { (b, a) } else { (a, b) };
            self.areas.inherit(&self.network, (0..parts_before.len()).filter(has_moved), at, partner);
        } else {
            let slack = 0.01 * self.wake.scene_distance;
            let is_far = |sighting: &Sighting| {
                uncertainty::surprise(
                    &self.network,
                    sighting.link.a,
                    sighting.link.b,
                    &sighting.a_from_b,
                    &from_sigmas(slack, slack, 0.005),
                ) > GATE
            };
            if is_far(best) || self.options.relations == Relations::Similarity {
                self.network.bend_to(&run.iter().map(|sighting| sighting.link).collect::<Vec<_>>());
            }
        }
        for sighting in run {
            self.network.add_link(sighting.link);
            self.areas.close_loop(&self.network, &sighting.link);
            self.loops.push((self.network.links.len() - 1, sighting.similarity, sighting.matches));
        }
        self.network.solve_latest();
    }
}

/// The matches that the same place should give from `distance` metres away, going by a node's neighbours in time.
fn expected_matches(node: &Node, features: usize, distance: f64) -> f64 {
    let (matches, stride) = node.support;
    let at_stride = (matches as f64).max(LEAST_SUPPORT);
    let strides = (distance / stride.max(1e-3)).min(1.0);
    (SAME_SPOT * features as f64).max(at_stride).powf(1.0 - strides) * at_stride.powf(strides)
}
