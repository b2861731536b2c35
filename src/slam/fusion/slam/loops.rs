//! Ties a new scan to the key frames that are near it or that look like it.

use rayon::prelude::*;

use super::graph::Edge;
use super::{FusionSlam, KEY_FRAME_SPACING, Latest};
use crate::frontend::lidar3d::Surface;
use crate::frontend::matching::{Match, similarity};
use crate::geometry::random::Random;
use crate::map::RelationKind;
use crate::optim::uncertain::Uncertain3;
use crate::slam::fusion::front_end::ScanFeatures;
use crate::slam::fusion::register::{self, CHI_SQUARED_GATE, LEAST_MATCHES, RegistrationMethod, Side, separation};

/// Key frames that are matched because the index names them, and because they are near.
const LOOK_ALIKES: usize = 8;
const NEARBY: usize = 4;
/// Of those, how many are registered: among the ones that the last scans were tied to, and among the others.
const TRIED: usize = 2;
/// Key frames this close in number are neighbours in time, and make no loop.
const RECENT: usize = 3;
/// A revisit that the map could not have foreseen needs a second one within so many scans, unless it has this many
/// matches.
const PATIENCE: usize = 4;
const OVERWHELMING: usize = 60;

/// A revisit that waits for another to confirm it.
#[derive(Debug)]
pub struct Doubtful(Edge);

struct Candidate {
    key_frame: usize,
    matches: Vec<Match>,
    /// It is the nearest, and near enough for geometry alone.
    is_underfoot: bool,
    /// No key frame that the last scan was tied to is its neighbour.
    is_loop: bool,
}

impl FusionSlam {
    /// Adds the newest node's edges to key frames. Returns whether one of them closes a loop.
    pub(super) fn revisit(&mut self, observed: &ScanFeatures, surface: &Surface, previous: Option<&Latest>) -> bool {
        let (b, range) = (self.graph.nodes.len() - 1, surface.patch.typical_range);
        let candidates = self.candidates(observed, range, previous);
        let nodes: Vec<usize> = candidates.iter().map(|candidate| self.key_nodes[candidate.key_frame]).collect();
        let expected: Vec<_> =
            self.graph.expected(&nodes, b).into_iter().map(|pose| Some(pose?.widened(0.02 * range, 0.02))).collect();
        let surfaces: Vec<_> =
            candidates.iter().map(|candidate| self.surfaces.get(&self.key_frames, candidate.key_frame)).collect();
        // To go on along old ground closes no loop.
        let is_exploring =
            previous.is_none_or(|previous| previous.newest_view.is_some_and(|view| previous.anchors.contains(&view)));
        let attempt = |nth: usize| {
            let (Candidate { key_frame, matches, is_underfoot, is_loop }, expected) =
                (&candidates[nth], expected[nth].as_ref());
            let (a, method) =
                (Side::of(&self.key_frames[*key_frame], surfaces[nth].as_deref()), self.options.registration);
            let is_foreseen = expected.is_some_and(|expected| expected.position_sigma() < 0.25 * range);
            let by_geometry = || {
                register::by_geometry(
                    a.surface?,
                    surface,
                    expected.filter(|_| *is_underfoot && is_foreseen && method == RegistrationMethod::Clouds)?,
                )
            };
            let found = register::by_features(
                &a,
                &observed.side(),
                matches,
                method,
                expected,
                &mut Random::new(self.options.seed, &[nodes[nth], b]),
            )
            .filter(|found| is_foreseen || found.strength() >= 1.5 * LEAST_MATCHES as f64)
            .or_else(by_geometry)
            .filter(|found| {
                expected.is_none_or(|expected| expected.disagreement(&found.a_from_b) < CHI_SQUARED_GATE)
            })?;
            let edge = Edge::registered(
                nodes[nth],
                b,
                found,
                similarity(matches.len(), a.features.len(), observed.features.len()),
            );
            let is_news = is_exploring || expected.is_none();
            Some((
                Edge {
                    kind: if *is_loop && is_news && edge.matches > 0 { RelationKind::Loop } else { edge.kind },
                    ..edge
                },
                is_foreseen,
            ))
        };
        let found: Vec<(Edge, bool)> = (0..candidates.len()).into_par_iter().filter_map(attempt).collect();
        let (foreseen, surprising): (Vec<_>, Vec<_>) = found.into_iter().partition(|found| found.1);
        let mut accepted: Vec<Edge> = foreseen.into_iter().map(|found| found.0).collect();
        accepted.extend(self.confirmed(surprising.into_iter().map(|found| found.0).collect(), range));
        let closes_loop = accepted.iter().any(|edge| edge.kind == RelationKind::Loop);
        for edge in accepted {
            self.add_revisit(edge);
        }
        closes_loop
    }

    fn candidates(&mut self, observed: &ScanFeatures, range: f64, previous: Option<&Latest>) -> Vec<Candidate> {
        let (b, key_frames) = (self.graph.nodes.len() - 1, self.key_frames.len());
        let in_part =
            self.key_nodes.iter().enumerate().filter(|(_, node)| self.graph.part(**node) == self.graph.part(b));
        let mut near: Vec<(f64, usize)> = in_part
            .map(|(key, &node)| (separation(&self.graph.between(node, b), range), key))
            .filter(|near| near.0 < 1.0)
            .collect();
        near.sort_by(|p, q| p.0.total_cmp(&q.0));
        let underfoot = near.first().filter(|nearest| nearest.0 < 2.0 * KEY_FRAME_SPACING).map(|nearest| nearest.1);
        let alike = self.index.rank(&observed.signatures).into_iter().take(LOOK_ALIKES).map(|ranked| ranked.0);
        let mut keys: Vec<usize> = alike.chain(near.iter().take(NEARBY).map(|near| near.1)).collect();
        keys.sort_unstable();
        keys.dedup();
        let anchors = previous.map_or(&[][..], |previous| &previous.anchors);
        let candidate = |key_frame: usize| Candidate {
            key_frame,
            matches: observed
                .matcher
                .matches(&self.key_frames[key_frame].features.descriptors, self.options.features.match_ratio),
            is_underfoot: underfoot == Some(key_frame),
            is_loop: !anchors.iter().any(|&anchor| self.are_neighbours(anchor, key_frame)),
        };
        let mut candidates: Vec<Candidate> = keys.into_par_iter().map(candidate).collect();
        // One row of the report's matrix for each key frame, from whichever scan came last before it.
        self.compared.truncate(self.compared.partition_point(|pair| (pair.1 as usize) < key_frames));
        self.compared.extend(candidates.iter().map(|found| {
            let alike = similarity(
                found.matches.len(),
                self.key_frames[found.key_frame].features.len(),
                observed.features.len(),
            );
            (found.key_frame as u32, key_frames as u32, alike as f32)
        }));
        candidates.retain(|found| previous.is_none_or(|previous| previous.node != self.key_nodes[found.key_frame]));
        candidates.sort_by_key(|found| std::cmp::Reverse(found.matches.len()));
        let mut tried = [0; 2];
        candidates.retain(|found| {
            tried[usize::from(found.is_loop)] += 1;
            found.is_underfoot
                || (tried[usize::from(found.is_loop)] <= TRIED
                    && found.matches.len() >= (1 + usize::from(found.is_loop)) * LEAST_MATCHES)
        });
        candidates
    }

    /// Whether two key frames are close in one recording, or close to the ends of a loop that is already closed.
    fn are_neighbours(&self, first: usize, second: usize) -> bool {
        let is_close = |p: usize, q: usize| {
            p.abs_diff(q) <= RECENT && self.key_frames[p].recording == self.key_frames[q].recording
        };
        let linked =
            self.graph.linked_to(self.key_nodes[first]).filter_map(|node| self.key_nodes.binary_search(&node).ok());
        linked.chain([first]).any(|key| {
            if key == first { is_close(key, second) } else { key.abs_diff(second) <= 1 && is_close(key, second) }
        })
    }

    /// Of revisits that the map did not foresee, those that are now beyond doubt.
    fn confirmed(&mut self, found: Vec<Edge>, range: f64) -> Vec<Edge> {
        let (graph, b) = (&self.graph, self.graph.nodes.len() - 1);
        let implied =
            |edge: &Edge| graph.nodes[edge.factors.a].pose * edge.a_from_b.mean * graph.between(edge.factors.b, b);
        let agree = |p: &Edge, q: &Edge| {
            graph.part(p.factors.a) == graph.part(q.factors.a)
                && separation(&implied(p).inv_mul(&implied(q)), range) < 0.15
        };
        self.doubtful.retain(|earlier| earlier.0.factors.b + PATIENCE >= b);
        let Some(best) = found.iter().max_by_key(|edge| edge.matches).cloned() else { return Vec::new() };
        if found.iter().any(|rival| 2 * rival.matches > best.matches && !agree(rival, &best)) {
            return Vec::new();
        }
        if best.matches < OVERWHELMING && !self.doubtful.iter().any(|earlier| agree(&earlier.0, &best)) {
            self.doubtful.push(Doubtful(best));
            return Vec::new();
        }
        self.doubtful.clear();
        found.into_iter().filter(|edge| agree(edge, &best)).collect()
    }

    /// Adds an edge, first bringing its ends into one frame. Two parts that both have fixed poses stay apart.
    fn add_revisit(&mut self, edge: Edge) {
        let (graph, a, b) = (&mut self.graph, edge.factors.a, edge.factors.b);
        let (Uncertain3 { mean, .. }, parts) = (edge.a_from_b, [graph.part(a), graph.part(b)]);
        if parts[0] != parts[1] {
            match parts.map(|part| graph.is_anchored(part)) {
                [true, true] => return,
                [false, b_stays] if b_stays || parts[1] < parts[0] => {
                    graph.join(a, graph.nodes[b].pose * mean.inverse(), parts[1])
                }
                _ => graph.join(b, graph.nodes[a].pose * mean, parts[0]),
            }
        }
        graph.add_edge(edge);
    }
}
