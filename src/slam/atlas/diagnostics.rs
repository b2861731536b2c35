//! What is told of a finished atlas: its loops, its connectivity (7.1.2), and reasons to doubt it.

use std::collections::{BTreeMap, BTreeSet};

use super::edges::EdgeKind;
use super::engine::{AtlasResult, Stop};
use crate::map::{AtlasDiagnostics, Loop, Wireframe};

/// Poses within this many metres are adjacent, unless the path between them is shorter than so many.
const ADJACENT: f64 = 5.0;
const ONE_PASS: f64 = 15.0;

/// A frame about every metre, with the metres driven to it.
struct Milestone<'a> {
    stop: &'a Stop,
    map_frame: usize,
    driven: f64,
}

fn distance(a: &Stop, b: &Stop) -> f64 {
    (a.pose.translation.vector - b.pose.translation.vector).norm()
}

fn milestones(result: &AtlasResult) -> Vec<Milestone<'_>> {
    let mut marks: Vec<Milestone> = Vec::new();
    for (stop, map_frame) in result.stops.iter().filter_map(|stop| Some((stop, stop.map_frame?))) {
        let gap = marks
            .last()
            .filter(|last| last.stop.recording == stop.recording)
            .map_or(2.0 * ONE_PASS, |last| distance(last.stop, stop));
        if gap > 1.0 || marks.last().is_some_and(|last| last.map_frame != map_frame) {
            marks.push(Milestone { stop, map_frame, driven: marks.last().map_or(0.0, |last| last.driven) + gap });
        }
    }
    marks
}

/// The loops, and the diagnostics.
pub fn of(result: &AtlasResult, lags: Vec<Option<f64>>) -> (Vec<Loop>, AtlasDiagnostics) {
    let (marks, mut neighbours) =
        (milestones(result), (0..result.origins.len()).map(|frame| BTreeSet::from([frame])).collect::<Vec<_>>());
    for &(a, b, _) in result.edges.iter().filter(|edge| edge.2 != EdgeKind::Pending) {
        neighbours[a].insert(b);
        neighbours[b].insert(a);
    }
    // For each two submaps that the robot was in at one place on different passes, the closest such moments.
    let (mut closest, mut counts) = (BTreeMap::<(usize, usize), (&Stop, &Stop)>::new(), [0.0; 3]);
    let places =
        crate::frontend::lidar3d::Neighbours::new(marks.iter().map(|mark| mark.stop.pose.translation.vector.into()));
    for later in &marks {
        let mut near = places.within(&later.stop.pose.translation.vector.into(), ADJACENT);
        near.sort_unstable();
        for earlier in
            near.into_iter().map(|earlier| &marks[earlier]).filter(|earlier| later.driven - earlier.driven > ONE_PASS)
        {
            let (a, b) = (earlier.map_frame, later.map_frame);
            if result.origins[a].0 != result.origins[b].0 {
                continue;
            }
            let is_joined = [true, neighbours[a].contains(&b), !neighbours[a].is_disjoint(&neighbours[b])];
            counts.iter_mut().zip(is_joined).for_each(|(count, is_so)| *count += f64::from(is_so));
            let held = closest.entry((a.min(b), a.max(b))).or_insert((earlier.stop, later.stop));
            *held = if distance(earlier.stop, later.stop) < distance(held.0, held.1) {
                (earlier.stop, later.stop)
            } else {
                *held
            };
        }
    }
    let revisit = |&(a, b, _): &(usize, usize, EdgeKind)| {
        let (first, second) = closest.get(&(a.min(b), a.max(b)))?;
        let (time_a, time_b, a_from_b) = (first.time, second.time, first.pose.inv_mul(&second.pose));
        Some(Loop {
            time_a,
            time_b,
            recording_a: first.recording,
            recording_b: second.recording,
            a_from_b,
            similarity: 0.0,
            matches: 0,
            key_frames: (0, 0),
        })
    };
    let diagnostics = AtlasDiagnostics {
        origins: result.origins.clone(),
        edges: result.edges.iter().map(|&(a, b, kind)| (a, b, kind as u8)).collect(),
        steps: result
            .stops
            .iter()
            .filter(|stop| !stop.standings.is_empty())
            .map(|stop| {
                (stop.standings.iter().map(|&(frame, standing)| (frame, standing as u8)).collect(), stop.seconds)
            })
            .collect(),
        connectivity: (counts[0] > 0.0).then(|| [counts[1] / counts[0], counts[2] / counts[0]]),
        lags,
        graph: result.graph.clone(),
        wireframe: (!result.wireframes.is_empty()).then(|| wireframe(result)),
    };
    (result.edges.iter().filter(|edge| edge.2 == EdgeKind::Verified).filter_map(revisit).collect(), diagnostics)
}

fn wireframe(result: &AtlasResult) -> Wireframe {
    let mut whole = Wireframe::default();
    for (own, (part, origin)) in result.wireframes.iter().zip(&result.origins) {
        (whole.is_metric, whole.untracked) = (whole.is_metric || own.is_metric, whole.untracked + own.untracked);
        (whole.unscaled, whole.key_frames, whole.standing) =
            (whole.unscaled + own.unscaled, whole.key_frames + own.key_frames, whole.standing + own.standing);
        whole.points.extend(own.points.iter().filter(|_| *part == 0).map(|point| origin * point));
        whole.lines.extend(own.lines.iter().filter(|_| *part == 0).map(|ends| ends.map(|end| origin * end)));
    }
    whole
}

pub fn warnings(result: &AtlasResult, diagnostics: &AtlasDiagnostics, has_known_poses: bool) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Some(Wireframe { is_metric, untracked, unscaled, key_frames, standing, .. }) = diagnostics.wireframe {
        warnings.extend((!is_metric && !has_known_poses).then(|| crate::map::faults::NO_SCALE.into()));
        warnings.extend((is_metric && unscaled > 0).then(|| {
            format!("About {unscaled} pictures come before any odometry, so their part of the path is not in metres.")
        }));
        warnings.extend((standing > 1 && 3 * standing > key_frames).then(|| {
            format!("At {standing} of {key_frames} key frames the view had changed but the odometry had not. If it is stuck, the map has collapsed; try --no-odometry.")
        }));
        warnings.extend((untracked > if is_metric { result.stops.len() / 10 } else { 0 }).then(|| {
            format!("{untracked} of {} pictures could not be tracked, so the path is a guess there. Move more slowly, or take more pictures a second.", result.stops.len())
        }));
    }
    for (recording, (part, learner)) in result.runs.iter().enumerate() {
        let readings = || result.stops.iter().filter(|stop| stop.recording == recording && !stop.standings.is_empty());
        let (count, poor, blind) = (
            readings().count(),
            readings().filter(|stop| stop.quality < 0.25).count(),
            readings().filter(|stop| stop.expected.is_none()).count(),
        );
        let jumps = result.jumps[recording];
        let doubts = [
            (
                jumps > 0,
                format!(
                    "The odometry jumps at {jumps} of {count} readings, as at a reset. Those steps are taken from the sensor alone."
                ),
            ),
            (learner.doubt().is_some(), learner.doubt().unwrap_or_default()),
            (
                20 * poor > count,
                format!(
                    "{poor} of {count} readings fitted no map, so the path is only reckoned there. Check the sensor's mounting and units."
                ),
            ),
            (2 * blind > count && result.graph.is_planar(), crate::map::faults::NO_ODOMETRY.into()),
            (*part > 0, "It overlaps nothing before it, so it is a separate part, in its own frame.".into()),
        ];
        let prefix = if result.runs.len() > 1 { format!("Recording {}: ", recording + 1) } else { String::new() };
        warnings.extend(doubts.into_iter().filter(|doubt| doubt.0).map(|doubt| format!("{prefix}{}", doubt.1)));
    }
    let unjoined = diagnostics.connectivity.map_or(0.0, |[_, second]| 1.0 - second);
    warnings.extend((unjoined > 0.4 && !has_known_poses).then(|| format!("{:.0}% of the places where the path comes near itself are not joined, so loops may have been missed. Look for doubled walls.", 100.0 * unjoined)));
    warnings
}
