//! From the atlas's graph of submaps to one finished map.

use std::sync::Arc;

use nalgebra::{Isometry3, Point3};

use super::edges::EdgeKind;
use super::engine::{AtlasResult, PlacedFrame, PlacedSubmap};
use super::refine;
use super::slam::AtlasSlam;
use crate::error::{Result, ensure};
use crate::frontend::lidar2d::Sweep;
use crate::geometry::Pose2;
use crate::geometry::parallel;
use crate::geometry::sort::SortByNumber;
use crate::map::{self, Diagnostics, Edge, LaserFrame, Mapping, Node, Submap, Variant, contradiction, faults};
use crate::sensor::{MAX_COORDINATE, Sensor};
use crate::slam::plan::Method;
use crate::slam::session::Solved;

impl AtlasSlam {
    /// Aligns the submaps, refines the scans and hands over the map. Fails if a recording had no reading, or most
    /// frames came with a fault.
    pub fn finish(mut self) -> Result<Mapping> {
        self.engine.settle();
        self.snapshot()
    }

    pub(crate) fn snapshot(&self) -> Result<Mapping> {
        self.session.check_input("frames")?;
        let mut result = self.engine.result()?;
        let has_laser_module = self.sensors.contains(&Sensor::Laser);
        let mut warnings = Vec::new();
        if has_laser_module {
            let scanned =
                result.frames.iter().zip(self.session.all_frames()).filter(|(_, record)| !record.lasers.is_empty());
            let is_unusable: Vec<bool> = scanned.map(|(frame, _)| frame.standings.is_empty()).collect();
            warnings.extend(faults::unusable_scans(is_unusable.iter().filter(|&&is| is).count(), is_unusable.len())?);
        }
        let rough: Vec<Isometry3<f64>> = result.frames.iter().map(|frame| frame.pose).collect();
        let known: Vec<_> = self.session.all_frames().map(|record| record.known_pose).collect();
        let has_known_poses = known.iter().any(Option::is_some);
        if has_known_poses {
            carry(&mut result.frames, &known);
            adopt_known_frame(&mut result, &known);
        }
        if has_laser_module && self.refines {
            let refined = self.refined(&result);
            carry(&mut result.frames, &refined);
        }
        follow_frames(&mut result, &rough);

        let (loops, diagnostics) = result.loops_and_diagnostics();
        warnings.extend(result.warnings(&diagnostics, has_known_poses));
        let solved = |recording: usize| {
            let is_learnt =
                diagnostics.video.is_none() && result.frames_of(recording).any(|frame| frame.expected.is_some());
            Solved {
                poses: result.frames_of(recording).map(|frame| frame.pose).collect(),
                part: result.recordings[recording].part,
                odometry: is_learnt.then(|| result.recordings[recording].learner.model()),
                scale_is_from_floor: false,
                warnings: result.warnings_of(recording, self.session.map.degrees_of_freedom == 3),
            }
        };
        let solved: Vec<Solved> = (0..result.recordings.len()).map(solved).collect();
        let mut session = self.session.clone();
        session.add_laser_scans(&solved);
        let mut mapping =
            session.finish(Method::Atlas, Variant { setting: "modules", values: self.modules.clone() }, solved);
        for (edge, revisit) in result.edges.iter().zip(&loops) {
            let kind = match edge.kind {
                EdgeKind::Pending => continue,
                EdgeKind::Genesis => map::EdgeKind::Odometry,
                EdgeKind::Verified if revisit.is_some() => map::EdgeKind::Loop,
                EdgeKind::Verified => map::EdgeKind::Neighbour,
            };
            mapping.map.edges.push(Edge {
                a: Node::Submap(edge.a),
                b: Node::Submap(edge.b),
                kind,
                a_from_b: edge.a_from_b,
            });
        }
        add_submaps(&mut mapping, result.submaps)?;
        if has_laser_module {
            let mend = "Look for doubled walls, and check the odometry, and the laser's mounting and noise.";
            warnings.extend(contradiction::warning(&mapping.map, mend));
        }
        mapping.warnings.extend(warnings);
        Ok(Mapping {
            loops: loops.into_iter().flatten().collect(),
            diagnostics: Diagnostics::Atlas(diagnostics.into()),
            ..mapping
        })
    }

    /// A better pose for each frame that the laser module read.
    fn refined(&self, result: &AtlasResult) -> Vec<Option<Isometry3<f64>>> {
        let records: Vec<_> = self.session.all_frames().collect();
        let read: Vec<usize> = (0..records.len()).filter(|&frame| !result.frames[frame].standings.is_empty()).collect();
        let node = |&frame: &usize| {
            let PlacedFrame { recording, pose, expected, .. } = result.frames[frame];
            refine::Node {
                sweep: Sweep::new(Arc::clone(&records[frame].lasers)).into(),
                pose: Pose2::from_isometry(&pose),
                expected,
                recording,
                part: result.recordings[recording].part,
                is_fixed: records[frame].known_pose.is_some(),
            }
        };
        let mut nodes = parallel::map(&read, node);
        for part in 0..result.recordings.len() {
            if !nodes.iter().any(|node| node.part == part && node.is_fixed)
                && let Some(first) = nodes.iter_mut().find(|node| node.part == part)
            {
                first.is_fixed = true;
            }
        }
        let mut poses: Vec<_> = records.iter().map(|record| record.known_pose).collect();
        for (frame, pose) in read.into_iter().zip(refine::refine(&nodes)) {
            poses[frame].get_or_insert(pose.to_isometry());
        }
        poses
    }
}

/// Adds each submap to the map, and its contents to their sensors' layers.
fn add_submaps(Mapping { map, recordings, .. }: &mut Mapping, submaps: Vec<PlacedSubmap>) -> Result<()> {
    let mut key_frames = Vec::new();
    for PlacedSubmap { part, origin, contents } in submaps {
        let is_usable = |point: &Point3<f64>| point.coords.norm() < MAX_COORDINATE;
        ensure!(
            contents.points.iter().chain(contents.lines.as_flattened()).all(is_usable),
            "the module's submap {} has a landmark that is not finite, or is beyond {MAX_COORDINATE:e} m; leave it out",
            map.submaps.len()
        );
        let level = Pose2::from_isometry(&origin);
        let virtual_scans = contents.virtual_scans.into_iter();
        map.add_laser_frames(virtual_scans.map(|(pose, scan)| LaserFrame {
            part,
            time: 0.0,
            pose: level * pose,
            scans: [scan].into(),
        }));
        map.sonar_plans
            .extend(contents.sonar_plan.filter(|plan| !plan.path.is_empty()).map(|plan| (part, plan.moved(&level))));
        map.submaps.push(Submap {
            part,
            map_from_submap: origin,
            points: contents.points,
            lines: contents.lines,
            data: contents.data,
        });
        key_frames.extend(contents.key_frames);
    }
    key_frames.sort_ascending(|frame| frame.time);
    key_frames.sort_ascending(|frame| frame.recording as f64);
    for mut frame in key_frames {
        let recording = &recordings[frame.recording];
        frame.map_from_robot = recording.trajectory.at(frame.time, f64::INFINITY).unwrap_or(frame.map_from_robot);
        frame.part = recording.part;
        map.add_key_frame(frame);
    }
    Ok(())
}

/// Gives frames their better poses. One that has none moves with the last that had, or else with the first.
fn carry(frames: &mut [PlacedFrame], mut better: &[Option<Isometry3<f64>>]) {
    for recording in frames.chunk_by_mut(|a, b| a.recording == b.recording) {
        let own = better.split_off(..recording.len()).unwrap_or_default();
        let shift_of =
            |frame: &PlacedFrame, pose: &Option<Isometry3<f64>>| pose.map(|pose| pose * frame.pose.inverse());
        let mut shift = recording.iter().zip(own).find_map(|(frame, pose)| shift_of(frame, pose)).unwrap_or_default();
        for (frame, pose) in recording.iter_mut().zip(own) {
            shift = shift_of(frame, pose).unwrap_or(shift);
            frame.pose = pose.unwrap_or(shift * frame.pose);
        }
    }
}

/// Recordings with known poses share those poses' frame, whether or not they met. Each other one is then a part of its
/// own, since the frame in which it met them is gone.
fn adopt_known_frame(result: &mut AtlasResult, known: &[Option<Isometry3<f64>>]) {
    let mut parts = 1..;
    for (number, recording) in result.recordings.iter_mut().enumerate() {
        let is_known = result.frames.iter().zip(known).any(|(frame, pose)| frame.recording == number && pose.is_some());
        recording.part = if is_known { 0 } else { parts.next().unwrap_or_default() };
    }
}

/// Moves each submap as its first frame has moved.
fn follow_frames(result: &mut AtlasResult, before: &[Isometry3<f64>]) {
    let mut next = 0;
    for (frame, before) in result.frames.iter().zip(before) {
        if frame.submap == Some(next) {
            let submap = &mut result.submaps[next];
            submap.part = result.recordings[frame.recording].part;
            submap.origin = frame.pose * before.inverse() * submap.origin;
            next += 1;
        }
    }
}
