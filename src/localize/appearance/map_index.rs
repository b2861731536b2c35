//! A map made ready for queries: which key frame is near a pose, and how far away each of its features is.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use crate::frontend::appearance::geometric::{Overlap, Side};
use crate::frontend::matching::Matcher;
use crate::geometry::Pose2;
use crate::geometry::random::Random;
use crate::geometry::statistics::median;
use crate::map::EdgeKind;
use crate::map::Map;

/// How many other key frames a key frame's features are ranged from.
const PARTNERS: usize = 3;
/// Beyond this many spacings from every key frame, a pose is off the map.
const REACH: f64 = 4.0;

/// For each feature, one over its distance and the standard deviation of that; none if no other key frame saw it.
pub type InverseRanges = Vec<Option<(f32, f32)>>;

#[derive(Debug)]
pub struct MapIndex {
    pub map: Arc<Map>,
    /// The typical distance between successive key frames, in metres.
    pub spacing: f64,

    poses: Vec<Pose2>,
    cells: HashMap<(usize, i64, i64), Vec<usize>>,
    /// The key frames that vision tied each to.
    linked: Vec<Vec<usize>>,
    /// Worked out on first use, so that opening a large map stays quick.
    inverse_ranges: Vec<OnceLock<InverseRanges>>,
}

impl MapIndex {
    pub fn new(map: Arc<Map>) -> Self {
        let poses: Vec<Pose2> =
            map.key_frames.iter().map(|frame| Pose2::from_isometry(&frame.map_from_robot)).collect();
        let steps = poses.windows(2).map(|pair| pair[0].distance_to(&pair[1]));
        let spacing = median(steps.filter(|&step| step > 0.05)).unwrap_or(1.0).max(0.3);

        let mut linked = vec![Vec::new(); poses.len()];
        let seen = map.edges.iter().filter(|edge| edge.kind != EdgeKind::Odometry).filter_map(|edge| edge.key_frames());
        let successive = (1..poses.len())
            .filter(|&b| map.key_frames[b - 1].recording == map.key_frames[b].recording)
            // Where an extension retired the frames between them, the two may be far apart.
            .filter(|&b| poses[b - 1].distance_to(&poses[b]) < REACH * spacing)
            .map(|b| (b - 1, b));
        for (a, b) in successive.chain(seen) {
            if !linked[a].contains(&b) {
                linked[a].push(b);
                linked[b].push(a);
            }
        }
        let inverse_ranges = vec![OnceLock::new(); poses.len()];
        let mut map_index = Self { map, spacing, poses, cells: HashMap::new(), linked, inverse_ranges };
        for frame in 0..map_index.poses.len() {
            map_index
                .cells
                .entry(map_index.cell(map_index.part(frame), &map_index.poses[frame]))
                .or_default()
                .push(frame);
        }
        map_index
    }

    pub fn len(&self) -> usize {
        self.poses.len()
    }

    pub fn pose(&self, frame: usize) -> Pose2 {
        self.poses[frame]
    }

    pub fn part(&self, frame: usize) -> usize {
        self.map.key_frames[frame].part
    }

    fn cell(&self, part: usize, pose: &Pose2) -> (usize, i64, i64) {
        let index = |metres: f64| (metres / (REACH * self.spacing)).floor().clamp(-1e15, 1e15) as i64;
        (part, index(pose.x), index(pose.y))
    }

    /// The nearest key frame and its distance; none off the map.
    pub fn nearest(&self, part: usize, pose: &Pose2) -> Option<(usize, f64)> {
        let (_, column, row) = self.cell(part, pose);
        let around =
            (0..9).filter_map(|cell| self.cells.get(&(part, column - 1 + cell % 3, row - 1 + cell / 3))).flatten();
        let distances = around.map(|&frame| (frame, self.poses[frame].distance_to(pose)));
        distances.min_by(|a, b| a.1.total_cmp(&b.1)).filter(|nearest| nearest.1 < REACH * self.spacing)
    }

    pub fn inverse_ranges(&self, frame: usize) -> &InverseRanges {
        self.inverse_ranges[frame].get_or_init(|| self.triangulate(frame))
    }

    /// The motion to each partner is measured again from the pictures, since the map's poses have no pitch or roll.
    /// Only its length is the map's.
    fn triangulate(&self, b: usize) -> InverseRanges {
        let frames = &self.map.key_frames;
        let features = &self.map.key_frames[b].features;
        let camera_pose = |frame: usize| {
            frames[frame].map_from_robot * self.map.cameras[frames[frame].recording].robot_from_camera().translation
        };
        let motion_from = |a: usize| camera_pose(a).inv_mul(&camera_pose(b));
        let partners = self.linked[b]
            .iter()
            .filter(|&&a| motion_from(a).translation.vector.norm() > 0.2 * self.spacing)
            .take(PARTNERS);
        let matcher = Matcher::new(&features.descriptors);
        let mut ranges = vec![None; features.len()];
        for &a in partners {
            let motion = motion_from(a);
            let matches = matcher.matches(&frames[a].features.descriptors, self.map.features.match_ratio);
            let overlap = Overlap::find(
                &frames[a].features,
                features,
                &matches,
                Some(Pose2::from_isometry(&motion)),
                &mut Random::new(0, &[a, b]),
            );
            let baseline = motion.translation.vector.norm();
            let planar = Pose2::from_isometry(&motion);
            let Some(overlap) = overlap.filter(|overlap| overlap.has_direction() && overlap.is_like(&planar)) else {
                continue;
            };
            for (feature, nearness, sigma) in overlap.nearness(Side::B) {
                let known: &mut Option<(f32, f32)> = &mut ranges[feature as usize];
                let new = ((nearness / baseline) as f32, (sigma / baseline) as f32);
                // Partners share this frame's own error, so the surer reading is kept, not an average.
                *known = Some(known.filter(|known| known.1 < new.1).unwrap_or(new));
            }
        }
        ranges
    }
}
