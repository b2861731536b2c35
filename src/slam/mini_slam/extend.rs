//! A map that lives on: a later visit is mapped against it, and replaces the key frames that it drove over.
//!
//! The old key frames are held fixed, so the map's frame, and whatever users have placed in it, stays as it was.

use std::collections::{BTreeMap, BTreeSet};

use super::MiniSlam;
use crate::camera::Band;

use crate::frontend::matching::Matcher;
use crate::frontend::places::index::PlaceIndex;

use crate::geometry::statistics::median;
use crate::geometry::uncertain::{AnyUncertain, Uncertain2};
use crate::geometry::{Pose2, wrap_angle};
use crate::map::{Edge, EdgeKind, KeyFrame, Map, Mapping};

/// An old key frame is stale within this many of the new visit's steps from one of its key frames.
const REACH: f64 = 0.8;
/// It must also be within this many edges of that key frame, which one on another storey is not.
const HOPS: usize = 3;
/// An ordinary camera must face the same way to within this many radians.
const SAME_VIEW: f64 = 0.4;

impl MiniSlam {
    /// Notes of the inherited key frames what mapping would have.
    pub(super) fn study_inherited(&mut self) {
        for b in 0..self.inherited {
            if b > 0 && self.key_frame(b - 1).recording == self.key_frame(b).recording {
                let matcher = Matcher::new(&self.key_frame(b).features.descriptors);
                let matches =
                    matcher.matches(&self.key_frame(b - 1).features.descriptors, self.options.features.match_ratio);
                self.graph.note_neighbours(b - 1, b, matches.len());
                self.graph.notes[b].travelled =
                    self.graph.notes[b - 1].travelled + self.graph.between(b - 1, b).length();
            }
            self.areas.extend(&self.graph);
        }
    }
}

fn pose(frame: &KeyFrame) -> Pose2 {
    Pose2::from_isometry(&frame.map_from_robot)
}

impl Mapping {
    /// Retires the stale ones among the first `old` key frames, handing their edges to their replacements.
    pub(super) fn replace_stale(&mut self, old: usize) {
        let replacements = replacements(&self.map, old);
        if replacements.is_empty() {
            return;
        }
        let frames = std::mem::take(&mut self.map.key_frames);
        // Retired frames are numbered after the kept ones, since the report still shows their loops.
        let (kept, retired): (Vec<usize>, Vec<usize>) =
            (0..frames.len()).partition(|frame| !replacements.contains_key(frame));
        let mut number = vec![0; frames.len()];
        kept.iter().chain(&retired).enumerate().for_each(|(new, &frame)| number[frame] = new);
        let heir = |frame: usize| replacements.get(&frame).copied().unwrap_or(frame);
        let from_heir = |frame: usize| Uncertain2::exactly(pose(&frames[heir(frame)]).between(&pose(&frames[frame])));
        let mut seen = BTreeSet::new();
        self.map.edges.retain_mut(|edge| {
            let (Some((old_a, old_b)), AnyUncertain::Planar(a_from_b)) = (edge.key_frames(), edge.a_from_b) else {
                return true;
            };
            let [a, b] = [old_a, old_b].map(heir);
            let kind = if (a, b) == (old_a, old_b) { edge.kind } else { EdgeKind::Loop };
            let a_from_b = from_heir(old_a).then(&a_from_b).then(&from_heir(old_b).inverse());
            *edge = Edge::between_key_frames(number[a], number[b], kind, a_from_b);
            // Between two new frames, the new visit's own edges say it better.
            let is_needed = a != b && (old_a >= old || a < old || b < old);
            is_needed && seen.insert((a.min(b), a.max(b), kind == EdgeKind::Odometry))
        });
        self.loops
            .iter_mut()
            .for_each(|revisit| revisit.key_frames = (number[revisit.key_frames.0], number[revisit.key_frames.1]));
        self.compared
            .iter_mut()
            .for_each(|(a, b, _)| (*a, *b) = (number[*a as usize] as u32, number[*b as usize] as u32));
        self.map.index = PlaceIndex::default();
        for (number, frame) in frames.into_iter().enumerate() {
            if replacements.contains_key(&number) {
                self.retired.push(frame);
            } else {
                self.map.add_key_frame(frame);
            }
        }
    }
}

/// Each stale key frame, and the new one nearest to it.
fn replacements(map: &Map, old: usize) -> BTreeMap<usize, usize> {
    let frames = &map.key_frames;
    let mut linked = vec![Vec::new(); map.key_frames.len()];
    for (a, b) in map.edges.iter().filter_map(Edge::key_frames) {
        linked[a].push(b);
        linked[b].push(a);
    }
    let sees_all_round: Vec<bool> =
        map.cameras.iter().map(|camera| Band::of(camera, None, 0.5).is_some_and(|band| band.coverage > 0.6)).collect();
    let steps = frames[old..].windows(2).map(|pair| pose(&pair[0]).distance_to(&pose(&pair[1])));
    let reach = REACH * median(steps.filter(|&step| step > 0.05)).unwrap_or(0.0);
    let replacement = |stale: usize| {
        let mut near = BTreeSet::from([stale]);
        for _ in 0..HOPS {
            near.extend(near.iter().flat_map(|&frame| linked[frame].clone()).collect::<Vec<_>>());
        }
        let then = &frames[stale];
        let distance = |new: usize| pose(&frames[new]).distance_to(&pose(&frames[stale]));
        let sees_as_much = |now: &KeyFrame| {
            let faces_alike =
                !sees_all_round[then.recording] && wrap_angle(pose(now).yaw - pose(then).yaw).abs() < SAME_VIEW;
            // A dark or covered picture is no replacement for a good one.
            (sees_all_round[now.recording] || faces_alike) && 2 * now.features.len() >= then.features.len()
        };
        let candidates =
            near.into_iter().filter(|&new| new >= old && distance(new) < reach && sees_as_much(&frames[new]));
        Some((stale, candidates.min_by(|&p, &q| distance(p).total_cmp(&distance(q)))?))
    };
    (0..old).filter_map(replacement).collect()
}
