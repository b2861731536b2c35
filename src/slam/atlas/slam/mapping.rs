//! From the atlas's graph of small maps to one finished map.

use std::sync::Arc;

use nalgebra::Isometry3;
use rayon::prelude::*;

use super::{AtlasSlam, Note};
use crate::error::Result;
use crate::frontend::lidar2d::Sweep;
use crate::geometry::Pose2;
use crate::geometry::statistics::median;
use crate::geometry::trajectory::Trajectory;
use crate::map::{FrameNote, LaserFrame, Map, MappedRecording, Mapping, contradiction, faults};
use crate::sensor::LaserScan;
use crate::slam::atlas::engine::{AtlasResult, Stop};
use crate::slam::atlas::{diagnostics, refine};

impl AtlasSlam {
    /// Aligns the submaps, refines the scans and hands over the map. Fails if a recording had no reading, or most
    /// frames came with a fault.
    pub fn finish(mut self) -> Result<Mapping> {
        faults::check_few(&self.faults, self.notes.len(), "frames")?;
        let mut result = self.engine.finish()?;
        let unusable = self.unusable_scans(&result)?;
        let rough: Vec<Isometry3<f64>> = result.stops.iter().map(|stop| stop.pose).collect();
        let known: Vec<_> = self.notes.iter().map(|note| note.known_pose).collect();
        if known.iter().any(Option::is_some) {
            carry(&mut result.stops, &known);
            adopt_known_frame(&mut result, &known);
        }
        if self.has_laser_module && self.options.refine {
            let refined = self.refined(&result);
            carry(&mut result.stops, &refined);
        }
        follow_stops(&mut result, &rough)?;
        let lag = |(recording, (_, learner)): (usize, &(usize, crate::frontend::motion::OdometryLearner))| {
            let times: Vec<f64> = result
                .stops
                .iter()
                .filter(|stop| stop.recording == recording && stop.expected.is_some())
                .map(|stop| stop.time)
                .collect();
            median(times.windows(11).map(|ten| (ten[10] - ten[0]) / 10.0)).map(|period| period * learner.lag())
        };
        let (loops, diagnostics) = diagnostics::of(&result, result.runs.iter().enumerate().map(lag).collect());
        let notes = self.rig.iter().flat_map(|rig| rig.notes.iter().cloned());
        let ranges = || result.virtual_scans.iter().flatten().flat_map(|(_, scan)| scan.ranges());
        let unheard = (30 * ranges().filter(|range| range.is_finite()).count() < ranges().count()).then(|| {
            "The sonars mapped next to nothing, so the path is by odometry. Check the bearings and their order.".into()
        });
        let mut warnings: Vec<String> = faults::warnings(&self.faults)
            .chain(unheard)
            .chain(notes)
            .chain(unusable)
            .chain(diagnostics::warnings(&result, &diagnostics, known.iter().any(Option::is_some)))
            .collect();
        let recordings: Vec<MappedRecording> =
            (0..result.runs.len()).map(|number| self.summary(&result, number)).collect();
        let map = self.map(result, &recordings);
        if self.has_laser_module {
            warnings.extend(contradiction::warning(
                &map,
                "Look for doubled walls, and check the odometry, and the laser's mounting and noise.",
            ));
        }
        Ok(Mapping {
            map,
            method: "atlas",
            title: "Atlas",
            variant: ("modules", self.modules),
            recordings,
            loops,
            compared: Vec::new(),
            warnings,
            retired: Vec::new(),
            diagnostics: crate::map::Diagnostics::Atlas(diagnostics.into()),
        })
    }

    fn unusable_scans(&self, result: &AtlasResult) -> Result<Option<String>> {
        let scanned = || {
            result.stops.iter().zip(&self.notes).filter(|(_, note)| self.has_laser_module && !note.lasers.is_empty())
        };
        let (count, unusable) = (scanned().count(), scanned().filter(|(stop, _)| stop.standings.is_empty()).count());
        faults::unusable_scans(unusable, count)
    }

    /// A better pose for each frame that the laser module read.
    fn refined(&self, result: &AtlasResult) -> Vec<Option<Isometry3<f64>>> {
        let read: Vec<usize> =
            (0..result.stops.len()).filter(|&frame| !result.stops[frame].standings.is_empty()).collect();
        let notes = &self.notes;
        let node = |&frame: &usize| {
            let (Stop { recording, pose, expected, .. }, note) = (result.stops[frame].clone(), &notes[frame]);
            let sweep = Sweep::new(Arc::clone(&note.lasers)).into();
            refine::Node {
                sweep,
                pose: Pose2::from_isometry(&pose),
                expected,
                recording,
                part: result.runs[recording].0,
                is_fixed: note.known_pose.is_some(),
            }
        };
        let mut nodes: Vec<refine::Node> = read.par_iter().map(node).collect();
        for part in 0..result.runs.len() {
            if !nodes.iter().any(|node| node.part == part && node.is_fixed) {
                nodes.iter_mut().filter(|node| node.part == part).take(1).for_each(|first| first.is_fixed = true);
            }
        }
        let mut poses: Vec<_> = self.notes.iter().map(|note| note.known_pose).collect();
        read.into_iter()
            .zip(refine::refine(&nodes))
            .for_each(|(frame, pose)| poses[frame] = poses[frame].or(Some(pose.to_isometry())));
        poses
    }

    fn summary(&self, result: &AtlasResult, number: usize) -> MappedRecording {
        let mut own: Vec<(&Stop, &Note)> =
            result.stops.iter().zip(&self.notes).filter(|(stop, _)| stop.recording == number).collect();
        own.sort_by(|p, q| p.0.time.total_cmp(&q.0.time));
        MappedRecording {
            number,
            rig: self.rig.clone(),
            trajectory: own.iter().map(|(stop, _)| (stop.time, stop.pose)).collect(),
            frames: own.iter().map(|(_, note)| FrameNote { odometry: note.odometry, features: 0 }).collect(),
            distance: result
                .stops
                .iter()
                .filter(|stop| stop.recording == number)
                .zip(0..)
                .map(|(stop, nth)| (nth.into(), stop.pose))
                .collect::<Trajectory>()
                .length(),
            part: result.runs[number].0,
            odometry: (result.wireframes.is_empty() && own.iter().any(|(stop, _)| stop.expected.is_some()))
                .then(|| result.runs[number].1.model()),
            scale_is_from_floor: false,
        }
    }

    fn map(&self, result: AtlasResult, recordings: &[MappedRecording]) -> Map {
        let mut map = Map::empty(self.options.features.clone());
        map.cameras = self.rig.iter().flat_map(|rig| vec![rig.camera.clone(); recordings.len()]).collect();
        let mut key_frames = result.key_frames;
        key_frames.sort_by(|a, b| a.recording.cmp(&b.recording).then(a.time.total_cmp(&b.time)));
        for mut frame in key_frames {
            let MappedRecording { trajectory, part, .. } = &recordings[frame.recording];
            (frame.map_from_robot, frame.part) =
                (trajectory.at(frame.time, f64::INFINITY).unwrap_or(frame.map_from_robot), *part);
            map.add_key_frame(frame);
        }
        let scanned = |(stop, note): (&Stop, &Note)| LaserFrame {
            part: result.runs[stop.recording].0,
            time: stop.time,
            pose: Pose2::from_isometry(&stop.pose),
            scans: Arc::clone(&note.lasers),
        };
        map.add_laser_frames(result.stops.iter().zip(&self.notes).map(scanned));
        for (scans, (part, origin)) in result.virtual_scans.into_iter().zip(&result.origins) {
            let placed = |(pose, scan): (Pose2, LaserScan)| LaserFrame {
                part: *part,
                time: 0.0,
                pose: Pose2::from_isometry(origin) * pose,
                scans: [scan].into(),
            };
            map.add_laser_frames(scans.into_iter().map(placed));
        }
        let plans = result.sonar_plans.iter().zip(&result.origins).filter(|(plan, _)| !plan.path.is_empty());
        map.sonar_plans =
            plans.map(|(plan, (part, origin))| (*part, plan.moved(&Pose2::from_isometry(origin)))).collect();
        map
    }
}

/// Gives frames their better poses. One that has none moves with the last that had, or else with the first.
fn carry(stops: &mut [Stop], better: &[Option<Isometry3<f64>>]) {
    let shifts: Vec<_> = stops
        .iter()
        .zip(better)
        .map(|(stop, pose)| pose.map(|pose| (stop.recording, pose * stop.pose.inverse())))
        .collect();
    let mut latest: Option<(usize, Isometry3<f64>)> = None;
    for ((stop, shift), better) in stops.iter_mut().zip(&shifts).zip(better) {
        let first = || {
            shifts
                .iter()
                .flatten()
                .find(|shift| shift.0 == stop.recording)
                .copied()
                .unwrap_or((stop.recording, Isometry3::identity()))
        };
        let (_, shift) =
            *latest.insert(shift.or(latest.filter(|latest| latest.0 == stop.recording)).unwrap_or_else(first));
        stop.pose = better.unwrap_or(shift * stop.pose);
    }
}

/// Recordings with known poses share those poses' frame, whether or not they met. Each other one is then a part of its
/// own, since the frame in which it met them is gone.
fn adopt_known_frame(result: &mut AtlasResult, known: &[Option<Isometry3<f64>>]) {
    let mut parts = 1..;
    for (recording, run) in result.runs.iter_mut().enumerate() {
        let is_known = result.stops.iter().zip(known).any(|(stop, pose)| stop.recording == recording && pose.is_some());
        run.0 = if is_known { 0 } else { parts.next().unwrap_or_default() };
    }
}

/// Moves each submap as its first frame has moved.
fn follow_stops(result: &mut AtlasResult, before: &[Isometry3<f64>]) -> Result<()> {
    let mut next = 0;
    for (stop, before) in result.stops.iter().zip(before) {
        if stop.map_frame == Some(next) {
            result.origins[next] =
                (result.runs[stop.recording].0, stop.pose * before.inverse() * result.origins[next].1);
            result.graph.set_pose(next as i64, result.origins[next].1)?;
            next += 1;
        }
    }
    Ok(())
}
