//! What is told of a finished atlas: its loops, its connectivity (7.1.2), and reasons to doubt it.

use std::collections::{BTreeMap, BTreeSet};

use super::edges::EdgeKind;
use super::engine::{AtlasResult, PlacedFrame};
use crate::frontend::lidar3d::Neighbours;
use crate::geometry::statistics::median;
use crate::map::{AtlasDiagnostics, Loop, VideoTally, faults};

/// Poses within this many metres are adjacent, unless the path between them is shorter than so many.
const ADJACENT: f64 = 5.0;
const ONE_PASS: f64 = 15.0;

/// A frame about every metre, with the metres driven to it.
struct Milestone<'a> {
    frame: &'a PlacedFrame,
    submap: usize,
    driven: f64,
}

fn distance(a: &PlacedFrame, b: &PlacedFrame) -> f64 {
    (a.pose.translation.vector - b.pose.translation.vector).norm()
}

impl AtlasResult {
    fn milestones(&self) -> Vec<Milestone<'_>> {
        let mut marks: Vec<Milestone> = Vec::new();
        for frame in &self.frames {
            let Some(submap) = frame.submap else { continue };
            let gap = match marks.last() {
                Some(last) if last.frame.recording == frame.recording => distance(last.frame, frame),
                _ => 2.0 * ONE_PASS,
            };
            if gap > 1.0 || marks.last().is_some_and(|last| last.submap != submap) {
                marks.push(Milestone { frame, submap, driven: marks.last().map_or(0.0, |last| last.driven) + gap });
            }
        }
        marks
    }

    /// For each edge, the loop that it closes if it is verified and joins two passes; and the diagnostics.
    pub fn loops_and_diagnostics(&self) -> (Vec<Option<Loop>>, AtlasDiagnostics) {
        let mut neighbours: Vec<_> = (0..self.submaps.len()).map(|submap| BTreeSet::from([submap])).collect();
        for edge in self.edges.iter().filter(|edge| edge.kind != EdgeKind::Pending) {
            neighbours[edge.a].insert(edge.b);
            neighbours[edge.b].insert(edge.a);
        }
        // For each two submaps that the robot was in at one place on different passes, the closest such moments.
        let mut closest = BTreeMap::<(usize, usize), [&PlacedFrame; 2]>::new();
        let [mut adjacent, mut joined, mut joined_through_one] = [0.0; 3];
        let marks = self.milestones();
        let places = Neighbours::new(marks.iter().map(|mark| mark.frame.pose.translation.vector.into()));
        for later in &marks {
            let mut near = places.within(&later.frame.pose.translation.vector.into(), ADJACENT);
            near.sort_unstable();
            for earlier in near.into_iter().map(|earlier| &marks[earlier]) {
                let [a, b] = [earlier.submap, later.submap];
                if later.driven - earlier.driven <= ONE_PASS || self.submaps[a].part != self.submaps[b].part {
                    continue;
                }
                adjacent += 1.0;
                joined += f64::from(neighbours[a].contains(&b));
                joined_through_one += f64::from(!neighbours[a].is_disjoint(&neighbours[b]));
                let held = closest.entry((a.min(b), a.max(b))).or_insert([earlier.frame, later.frame]);
                if distance(earlier.frame, later.frame) < distance(held[0], held[1]) {
                    *held = [earlier.frame, later.frame];
                }
            }
        }
        let loops = self.edges.iter().map(|edge| {
            let [a, b] = closest.get(&(edge.a.min(edge.b), edge.a.max(edge.b)))?;
            (edge.kind == EdgeKind::Verified).then(|| Loop {
                time_a: a.time,
                time_b: b.time,
                recording_a: a.recording,
                recording_b: b.recording,
                a_from_b: a.pose.inv_mul(&b.pose),
                similarity: 0.0,
                matches: 0,
                key_frames: (0, 0),
            })
        });
        let step = |frame: &PlacedFrame| {
            (frame.standings.iter().map(|&(submap, standing)| (submap, standing as u8)).collect(), frame.seconds)
        };
        let diagnostics = AtlasDiagnostics {
            edges: self.edges.iter().map(|edge| (edge.a, edge.b, edge.kind as u8)).collect(),
            steps: self.frames.iter().filter(|frame| !frame.standings.is_empty()).map(step).collect(),
            connectivity: (adjacent > 0.0).then(|| [joined / adjacent, joined_through_one / adjacent]),
            lags: (0..self.recordings.len()).map(|recording| self.lag(recording)).collect(),
            video: self.submaps.iter().filter_map(|submap| submap.contents.video).reduce(VideoTally::plus),
        };
        (loops.collect(), diagnostics)
    }

    pub fn frames_of(&self, recording: usize) -> impl Iterator<Item = &PlacedFrame> + Clone {
        self.frames.iter().filter(move |frame| frame.recording == recording)
    }

    /// Seconds by which a recording's sensor is behind its odometry.
    fn lag(&self, recording: usize) -> Option<f64> {
        let times: Vec<f64> =
            self.frames_of(recording).filter(|frame| frame.expected.is_some()).map(|frame| frame.time).collect();
        let period = median(times.windows(11).map(|ten| (ten[10] - ten[0]) / 10.0))?;
        Some(self.recordings[recording].learner.lag(period))
    }

    pub fn warnings_of(&self, recording: usize, is_planar: bool) -> Vec<String> {
        let readings = self.frames_of(recording).filter(|frame| !frame.standings.is_empty());
        let count = readings.clone().count();
        let poor = readings.clone().filter(|frame| frame.quality < 0.25).count();
        let mut warnings = self.recordings[recording].doubts.clone();
        if 20 * poor > count {
            warnings.push(format!("{poor} of {count} readings fitted no map, so the path is only reckoned there. Check the sensor's mounting and units."));
        }
        if is_planar && 2 * readings.filter(|frame| frame.expected.is_none()).count() > count {
            warnings.push(faults::NO_ODOMETRY.into());
        }
        warnings
    }

    /// Of all recordings together.
    pub fn warnings(&self, diagnostics: &AtlasDiagnostics, has_known_poses: bool) -> Vec<String> {
        let mut warnings = Vec::new();
        let ranges =
            self.submaps.iter().flat_map(|submap| &submap.contents.virtual_scans).flat_map(|(_, scan)| scan.ranges());
        if 30 * ranges.clone().filter(|range| range.is_finite()).count() < ranges.count() {
            warnings.push(
                "The sonars mapped next to nothing, so the path is by odometry. Check the bearings and their order."
                    .into(),
            );
        }
        if let Some(VideoTally { is_metric, untracked, unscaled, key_frames, standing }) = diagnostics.video {
            let pictures = self.frames.len();
            if !is_metric && !has_known_poses {
                warnings.push(faults::NO_SCALE.into());
            }
            if is_metric && unscaled > 0 {
                warnings.push(format!(
                    "About {unscaled} pictures come before any odometry, so their part of the path is not in metres."
                ));
            }
            if standing > 1 && 3 * standing > key_frames {
                warnings.push(format!("At {standing} of {key_frames} key frames the view had changed but the odometry had not. If it is stuck, the map has collapsed; try --no-odometry."));
            }
            if untracked > if is_metric { pictures / 10 } else { 0 } {
                warnings.push(format!("{untracked} of {pictures} pictures could not be tracked, so the path is a guess there. Move more slowly, or take more pictures a second."));
            }
        }
        let unjoined = diagnostics.connectivity.map_or(0.0, |[_, through_one]| 1.0 - through_one);
        if unjoined > 0.4 && !has_known_poses {
            warnings.push(format!("{:.0}% of the places where the path comes near itself are not joined, so loops may have been missed. Look for doubled walls.", 100.0 * unjoined));
        }
        warnings
    }
}
