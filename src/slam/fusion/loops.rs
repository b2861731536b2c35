//! Ties a new scan to the key frames that are near it or that look like it.

use nalgebra::Isometry3;

use super::front_end::ScanFeatures;
use super::graph::Edge;
use super::register::{self, CHI_SQUARED_GATE, LEAST_MATCHES, RegistrationMethod, Side, separation};
use super::slam::{FusionSlam, KEY_FRAME_SPACING, Latest};
use crate::frontend::lidar3d::Surface;
use crate::frontend::matching::{Match, similarity};
use crate::geometry::parallel;
use crate::geometry::random::Random;
use crate::geometry::sort::SortByNumber;
use crate::geometry::uncertain::Uncertain3;
use crate::map::EdgeKind;
use crate::slam::graph::GraphEdge;
use crate::slam::loop_closure::candidates::{Proximity, Quota, by_nearness};
use crate::slam::loop_closure::over_time::{LoopCandidate, Needs, Policy};
use crate::slam::loop_closure::{Fit, Gate};

const QUOTA: Quota = Quota { nearest: 4, alike_nearby: 0, alike_anywhere: 8, alike_in_other_parts: 0 };
/// Of those, how many are registered: among the ones that the last scans were tied to, and among the others.
const TRIED: usize = 2;
/// Key frames this close in number are neighbours in time, and make no loop.
const RECENT: usize = 3;
/// A revisit that the map could not have foreseen needs a second one, unless it has this many matches.
const OVERWHELMING: f64 = 60.0;
const TWO_FRAMES: Needs = Needs { frames: 2, evidence: 0.0 };
pub const POLICY: Policy = Policy { expected: TWO_FRAMES, unexpected: TWO_FRAMES, convincing: 0.0, overwhelming: 1.0 };
/// The separation by which the graph may be off over the few scans between two such revisits.
const DRIFT: f64 = 0.02;

/// A key frame that has been matched against the newest scan.
struct Matched {
    key_frame: usize,
    matches: Vec<Match>,
    similarity: f64,
    /// It is the nearest, and near enough for geometry alone.
    is_underfoot: bool,
    /// No key frame that the last scan was tied to is its neighbour.
    is_loop: bool,
}

impl FusionSlam {
    /// Adds the newest node's edges to key frames. Returns whether one of them closes a loop.
    pub(super) fn revisit(&mut self, observed: &ScanFeatures, surface: &Surface, previous: Option<&Latest>) -> bool {
        let b = self.graph.nodes.len() - 1;
        let range = surface.patch.typical_range;
        let matched = self.matched(observed, range, previous);
        let nodes: Vec<usize> = matched.iter().map(|found| self.key_nodes[found.key_frame]).collect();
        let expected = self.graph.expected(&nodes, b);
        let key_frames = &self.session.map.key_frames;
        let surfaces: Vec<_> = matched.iter().map(|found| self.surfaces.get(key_frames, found.key_frame)).collect();
        // To go on along old ground closes no loop.
        let is_exploring =
            previous.is_none_or(|previous| previous.newest_view.is_some_and(|view| previous.anchors.contains(&view)));
        let gate = Gate { chi_squared: CHI_SQUARED_GATE, look_alike_distance: 0.25 * range };
        let method = self.options.registration;
        let measure = |nth: usize| {
            let Matched { key_frame, ref matches, similarity, is_underfoot, is_loop } = matched[nth];
            let expected = expected[nth].map(|pose| pose.widened(0.02 * range, 0.02));
            let is_foreseen = expected.is_some_and(|expected| expected.position_sigma() < gate.look_alike_distance);
            let a = Side::of(&key_frames[key_frame], surfaces[nth].as_deref());
            let random = &mut Random::new(self.options.seed, &[nodes[nth], b]);
            let found = match register::by_features(&a, &observed.side(), matches, method, expected.as_ref(), random) {
                Some(found) if is_foreseen || found.strength() >= 1.5 * LEAST_MATCHES as f64 => found,
                _ if is_underfoot && is_foreseen && method == RegistrationMethod::Clouds => {
                    register::by_geometry(a.surface?, surface, &expected?)?
                }
                _ => return None,
            };
            let fit = gate.fit(expected.map(Into::into), &found.a_from_b)?;
            let mut edge = Edge::registered(nodes[nth], b, found, similarity);
            if is_loop && (is_exploring || expected.is_none()) && edge.matches > 0 {
                edge.kind = EdgeKind::Loop;
            }
            Some(LoopCandidate { a_from_b: edge.a_from_b, strength: edge.matches as f64 / OVERWHELMING, fit, edge })
        };
        let candidates = parallel::filter_map(0..matched.len(), measure);
        let (mut accepted, unforeseen): (Vec<_>, Vec<_>) =
            candidates.into_iter().partition(|found| found.fit == Fit::Expected);
        let drift = |_: &Edge, motion: Isometry3<f64>| Uncertain3::exactly(motion).widened(DRIFT * range, DRIFT);
        // The scans that waited were not kept as key frames.
        let confirmed = self.groups.confirm(&self.graph, unforeseen, drift).into_iter().flatten();
        accepted.extend(confirmed.filter(|found| found.edge.factors.b == b));
        let closes_loop = accepted.iter().any(|found| found.edge.kind == EdgeKind::Loop);
        for found in accepted {
            self.add_revisit(found.edge);
        }
        closes_loop
    }

    /// The key frames that are worth registering.
    fn matched(&mut self, observed: &ScanFeatures, range: f64, previous: Option<&Latest>) -> Vec<Matched> {
        let b = self.graph.nodes.len() - 1;
        let proximity = |&node: &usize| match separation(&self.graph.between(node, b), range) {
            _ if self.graph.part(node) != self.graph.part(b) => Proximity::OtherPart,
            apart @ ..1.0 => Proximity::Near(apart),
            _ => Proximity::Far,
        };
        let proximities: Vec<Proximity> = self.key_nodes.iter().map(proximity).collect();
        let nearest = by_nearness(&proximities).first().copied();
        let anchors = previous.map_or(&[][..], |previous| &previous.anchors);
        let map = &self.session.map;
        let compare = |key_frame: usize| {
            let features = &map.key_frames[key_frame].features;
            let matches = observed.matcher.matches(&features.descriptors, self.options.features.match_ratio);
            Matched {
                key_frame,
                similarity: similarity(matches.len(), features.len(), observed.features.len()),
                matches,
                is_underfoot: nearest.is_some_and(|(key, apart)| key == key_frame && apart < 2.0 * KEY_FRAME_SPACING),
                is_loop: !anchors.iter().any(|&anchor| self.are_neighbours(anchor, key_frame)),
            }
        };
        let shortlist = QUOTA.shortlist(&map.index.rank(&observed.signatures), &proximities);
        let mut matched = parallel::map(shortlist, compare);
        // One row of the report's matrix for each key frame, from whichever scan came last before it.
        let row = self.key_nodes.len() as u32;
        self.compared.truncate(self.compared.partition_point(|&(_, earlier, _)| earlier < row));
        self.compared.extend(matched.iter().map(|found| (found.key_frame as u32, row, found.similarity as f32)));
        matched.retain(|found| previous.is_none_or(|previous| previous.node != self.key_nodes[found.key_frame]));
        matched.sort_descending(|found| found.matches.len() as f64);
        let mut tried = [0; 2];
        matched.retain(|found| {
            let kind = usize::from(found.is_loop);
            tried[kind] += 1;
            found.is_underfoot || (tried[kind] <= TRIED && found.matches.len() >= (1 + kind) * LEAST_MATCHES)
        });
        matched
    }

    /// Whether two key frames are close in one recording, or close to the ends of a loop that is already closed.
    fn are_neighbours(&self, first: usize, second: usize) -> bool {
        let key_frames = &self.session.map.key_frames;
        let is_within = |key: usize, most: usize| {
            key.abs_diff(second) <= most && key_frames[key].recording == key_frames[second].recording
        };
        let node = self.key_nodes[first];
        let mut linked = self
            .graph
            .edges_at(node)
            .iter()
            .filter_map(|&edge| self.key_frame_at(self.graph.edges[edge].other_end(node)));
        is_within(first, RECENT) || linked.any(|key| is_within(key, 1))
    }

    /// Adds an edge, first bringing its ends into one frame. Two parts that both have known poses stay apart.
    fn add_revisit(&mut self, edge: Edge) {
        let [a, b] = edge.ends();
        if self.graph.part(a) != self.graph.part(b) {
            if [a, b].iter().all(|&end| self.graph.has_known_poses(self.graph.part(end))) {
                return;
            }
            self.graph.join(a, b, &edge.a_from_b.mean);
        }
        self.graph.add_edge(edge);
    }
}
