//! A map that lives on: a later visit is mapped against it, and replaces the key frames that it drove over.
//!
//! The old key frames are held fixed, so the map's frame, and whatever users have placed in it, stays as it was.

use std::collections::{BTreeMap, BTreeSet};

use super::graph::Node;
use super::{MiniSlam, MiniSlamOptions};
use crate::camera::{Band, Rig};
use crate::error::{Result, ensure};
use crate::frontend::matching::Matcher;
use crate::frontend::places::index::{PlaceIndex, Signatures};
use crate::frontend::sonar::plan::Plan;
use crate::geometry::covariance::UncertainPose;
use crate::geometry::statistics::median;
use crate::geometry::{Pose2, wrap_angle};
use crate::map::{KeyFrame, LaserFrame, Relation, RelationKind};
use crate::map::{Map, Mapping};

/// An old key frame is stale within this many of the new visit's steps from one of its key frames.
const REACH: f64 = 0.8;
/// It must also be within this many relations of that key frame, which one on another storey is not.
const HOPS: usize = 3;
/// An ordinary camera must face the same way to within this many radians.
const SAME_VIEW: f64 = 0.4;

impl MiniSlam {
    /// Goes on from a finished map, ready for the frames of a later visit, which need not start anywhere special.
    ///
    /// Features are found as the map's were, whatever the options say. [`Self::finish`] drops the old key frames
    /// that the visit has made stale.
    pub fn extend(map: Map, rig: &Rig, mut options: MiniSlamOptions) -> Result<Self> {
        ensure!(!map.has_scans(), "the map was made with a 3D scanner; extend it with a recording that has scans");
        ensure!(
            !map.relations.is_empty() || map.key_frames.len() == 1,
            "the map was made by Atlas, and cannot be extended; map all its recordings again together"
        );
        options.features = map.features;
        let mut slam = Self::with_no_recording(rig, options)?;
        map.cameras.into_iter().for_each(|camera| slam.open_recording(&Rig::new(camera)));
        let mut first_of_part = BTreeMap::new();
        for (number, frame) in map.key_frames.iter().enumerate() {
            let robot = &mut slam.graph.robots[frame.recording];
            (robot.part, robot.has_known_poses) = (*first_of_part.entry(frame.part).or_insert(frame.recording), true);
            let pose = Pose2::from_isometry(&frame.map_from_robot) * robot.robot_from_node;
            let mut node = Node { pose, recording: frame.recording, is_fixed: true, ..Node::default() };
            if let Some(previous) = slam.graph.nodes.last_mut().filter(|previous| previous.recording == frame.recording)
            {
                let earlier = &map.key_frames[number - 1].features.descriptors;
                let matches =
                    Matcher::new(&frame.features.descriptors).matches(earlier, slam.options.features.match_ratio).len();
                node.support = (matches, previous.pose.distance_to(&pose));
                node.travelled = previous.travelled + node.support.1;
                previous.support = if matches > previous.support.0 { node.support } else { previous.support };
            }
            slam.graph.nodes.push(node);
            slam.areas.extend(&slam.graph);
        }
        slam.graph.known_height = map.key_frames.first().map(|frame| frame.map_from_robot.translation.z);
        slam.inherited = Inherited {
            recordings: slam.logs.len(),
            key_frames: map.key_frames.len(),
            relations: map.relations,
            laser_frames: map.laser_frames,
            sonar_plans: map.sonar_plans,
        };
        slam.next_solve += map.key_frames.len();
        (slam.key_frames, slam.index) = (map.key_frames, map.index);
        slam.open_recording(rig);
        Ok(slam)
    }
}

/// What came from the map that is being extended. Its recordings and key frames come first.
#[derive(Debug, Default)]
pub struct Inherited {
    pub recordings: usize,
    pub key_frames: usize,
    pub relations: Vec<Relation>,
    pub laser_frames: Vec<LaserFrame>,
    pub sonar_plans: Vec<(usize, Plan)>,
}

fn pose(frame: &KeyFrame) -> Pose2 {
    Pose2::from_isometry(&frame.map_from_robot)
}

impl Mapping {
    /// Retires the stale ones among the first `old` key frames, handing their relations to their replacements.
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
        let from_heir = |frame: usize| UncertainPose {
            mean: pose(&frames[heir(frame)]).between(&pose(&frames[frame])),
            ..Default::default()
        };
        let handed_on = |relation: &Relation| {
            let (a, b) = (heir(relation.a), heir(relation.b));
            let kind = if (a, b) == (relation.a, relation.b) { relation.kind } else { RelationKind::Loop };
            // Between two new frames, the new visit's own relations say it better.
            let is_needed = a != b && (relation.a >= old || a < old || b < old);
            is_needed.then(|| Relation {
                a: number[a],
                b: number[b],
                kind,
                a_from_b: from_heir(relation.a).then(&relation.a_from_b).then(&from_heir(relation.b).inverse()),
            })
        };
        let mut seen = BTreeSet::new();
        let is_first = |relation: &Relation| {
            seen.insert((
                relation.a.min(relation.b),
                relation.a.max(relation.b),
                relation.kind == RelationKind::Odometry,
            ))
        };
        self.map.relations = self.map.relations.iter().filter_map(handed_on).filter(is_first).collect();
        self.loops
            .iter_mut()
            .for_each(|revisit| revisit.key_frames = (number[revisit.key_frames.0], number[revisit.key_frames.1]));
        self.compared
            .iter_mut()
            .for_each(|(a, b, _)| (*a, *b) = (number[*a as usize] as u32, number[*b as usize] as u32));
        for (number, frame) in frames.into_iter().enumerate() {
            if replacements.contains_key(&number) { &mut self.retired } else { &mut self.map.key_frames }.push(frame);
        }
        self.map.index = PlaceIndex::default();
        for frame in &self.map.key_frames {
            let signatures = Signatures::new(&frame.features.descriptors);
            self.map.index.rank_and_learn(&signatures);
            self.map.index.insert(&signatures);
        }
    }
}

/// Each stale key frame, and the new one nearest to it.
fn replacements(map: &Map, old: usize) -> BTreeMap<usize, usize> {
    let (frames, mut linked) = (&map.key_frames, vec![Vec::new(); map.key_frames.len()]);
    for &Relation { a, b, .. } in &map.relations {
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
        let (then, distance) = (&frames[stale], |new: usize| pose(&frames[new]).distance_to(&pose(&frames[stale])));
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
