//! What every method keeps of its input, and how that becomes a [`Mapping`].

use std::sync::Arc;

use nalgebra::Isometry3;

use super::plan::Method;
use crate::camera::Rig;
use crate::error::{Error, Result};
use crate::frontend::motion::OdometryModel;
use crate::geometry::Pose2;
use crate::geometry::sort::SortByNumber;
use crate::map::{Diagnostics, Edge, FrameNote, FramePose, LaserFrame, Map, MappedRecording, Mapping, Variant, faults};
use crate::sensor::{Frame, LaserScan};

/// What is kept of every frame. `T` is how the method places it in its graph.
#[derive(Debug, Clone)]
pub struct FrameRecord<T> {
    pub time: f64,
    pub odometry: Option<Pose2>,
    pub known_pose: Option<Isometry3<f64>>,
    pub lasers: Arc<[LaserScan]>,
    /// How many its picture has.
    pub features: usize,
    pub placement: T,
}

#[derive(Debug, Clone)]
pub struct RecordingLog<T> {
    /// None if no camera is used.
    pub rig: Option<Rig>,
    /// In the order in which they were pushed.
    pub frames: Vec<FrameRecord<T>>,
    /// Of the latest frame.
    clock: Option<f64>,
    /// The latest frame that has a known pose, and that pose.
    latest_known: Option<(usize, Isometry3<f64>)>,
}

/// What a method has made of one recording.
#[derive(Debug, Clone, Default)]
pub struct Solved {
    /// One for each of its frames.
    pub poses: Vec<Isometry3<f64>>,
    pub part: usize,
    /// What was learnt of the odometry, by a method that learns it.
    pub odometry: Option<OdometryModel>,
    pub scale_is_from_floor: bool,
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone)]
pub struct Session<T> {
    /// The map that is being built, or extended. A method changes only its own layers, so the rest are handed on.
    pub map: Map,
    /// Those of this session. An extended map's own come before them in the map's numbering.
    pub recordings: Vec<RecordingLog<T>>,
    pub faults: Vec<String>,
}

impl<T> Session<T> {
    pub fn new(map: Map) -> Self {
        Self { map, recordings: Vec::new(), faults: Vec::new() }
    }

    /// Fails unless the method can go on from this map.
    pub fn extending(map: Map, method: Method) -> Result<Self> {
        method.check_extends(&map)?;
        Ok(Self::new(Map { is_partial: false, ..map }))
    }

    pub fn start_recording(&mut self, rig: Option<&Rig>) {
        self.recordings.push(RecordingLog { rig: rig.cloned(), frames: Vec::new(), clock: None, latest_known: None });
    }

    /// The current recording's number in the map.
    pub fn recording_number(&self) -> usize {
        self.map.recording_count + self.recordings.len() - 1
    }

    /// Those of the current recording.
    pub fn frames(&self) -> &[FrameRecord<T>] {
        self.recordings.last().map_or(&[], |recording| &recording.frames)
    }

    /// Of the current recording, with its frame's number.
    pub fn latest_known_pose(&self) -> Option<(usize, Isometry3<f64>)> {
        self.recordings.last()?.latest_known
    }

    pub fn all_frames(&self) -> impl Iterator<Item = &FrameRecord<T>> {
        self.recordings.iter().flat_map(|recording| &recording.frames)
    }

    /// For each frame of the current recording, its place in the order of time, which the map keeps them in.
    pub fn ranks_by_time(&self) -> Vec<usize> {
        let order = by_time(self.frames());
        let mut ranks = vec![0; order.len()];
        order.into_iter().enumerate().for_each(|(rank, frame)| ranks[frame] = rank);
        ranks
    }

    /// Fails unless a frame is usable, and may come next.
    pub fn check(&self, frame: &Frame) -> Result<()> {
        frame.check(self.recordings.last().and_then(|recording| recording.clock))
    }

    pub fn record(&mut self, frame: &Frame, features: usize, placement: T) {
        let Some(recording) = self.recordings.last_mut() else { return };
        recording.clock = Some(frame.clock());
        recording.latest_known =
            frame.known_pose().map(|pose| (recording.frames.len(), pose)).or(recording.latest_known);
        recording.frames.push(FrameRecord {
            time: frame.time(),
            odometry: frame.odometry(),
            known_pose: frame.known_pose(),
            lasers: frame.lasers().into(),
            features,
            placement,
        });
        self.faults.extend(frame.fault().map(|fault| format!("Skipped {fault}")));
    }

    /// Fails if there is no frame, or most came with a fault. `what` is the word for them.
    pub fn check_input(&self, what: &str) -> Result<()> {
        match self.all_frames().count() {
            0 => Err(Error::no_result("there is no map yet; push at least one frame")),
            count => faults::check_few(&self.faults, count, what),
        }
    }

    /// Adds the 2D scans of each recording to the map, at its solved poses.
    pub fn add_laser_scans(&mut self, solved: &[Solved]) {
        for (recording, Solved { poses, part, .. }) in self.recordings.iter().zip(solved) {
            self.map.add_laser_frames(recording.frames.iter().zip(poses).map(|(frame, pose)| LaserFrame {
                part: *part,
                time: frame.time,
                pose: Pose2::from_isometry(pose),
                scans: Arc::clone(&frame.lasers),
            }));
        }
    }

    /// Adds each recording's camera and poses to the map. The method then adds its loops and diagnostics.
    pub fn finish(self, method: Method, variant: Variant, solved: Vec<Solved>) -> Mapping {
        let mut mapping = Mapping {
            map: self.map,
            title: method.title(),
            variant,
            recordings: Vec::new(),
            loops: Vec::new(),
            compared: Vec::new(),
            warnings: faults::warnings(&self.faults).collect(),
            retired: Vec::new(),
            diagnostics: Diagnostics::KeyFrames,
        };
        let map = &mut mapping.map;
        let first_parts = map.frames.iter().map(|frame| frame.part + 1).max().unwrap_or(1);
        let has_several = solved.len() > 1;
        let earlier_recordings = map.recording_count;
        for (nth, (recording, mut solved)) in (1..).zip(self.recordings.into_iter().zip(solved)) {
            let number = map.recording_count;
            let part = solved.part;
            if part >= first_parts {
                solved.warnings.push(format!(
                    "It was not seen to overlap the rest of the map, so it is kept apart as a separate part, number {}, in a frame of its own.",
                    part + 1
                ));
            }
            if earlier_recordings > 0 && recording.latest_known.is_some() && !meets_earlier(map, number) {
                solved.warnings.push("Its known poses place it where it matches nothing of the map. If it drove over mapped ground, they are not in the map's frame; leave out --poses.".into());
            }
            let prefix = if has_several { format!("Recording {nth}: ") } else { String::new() };
            let warnings = recording.rig.iter().flat_map(|rig| &rig.notes).chain(&solved.warnings);
            mapping.warnings.extend(warnings.map(|warning| format!("{prefix}{warning}")));

            // The stamps of a log may jitter, so the distance is taken in the order in which the frames came.
            let distance = path_length(&solved.poses);
            let frames: Vec<_> =
                by_time(&recording.frames).into_iter().map(|nth| (&recording.frames[nth], solved.poses[nth])).collect();
            map.recording_count += 1;
            map.cameras.extend(recording.rig.as_ref().map(|rig| rig.camera.clone()));
            map.frames.extend(frames.iter().map(|(frame, pose)| FramePose {
                recording: number,
                part,
                time: frame.time,
                map_from_robot: *pose,
            }));
            mapping.recordings.push(MappedRecording {
                number,
                name: format!("recording {nth}"),
                rig: recording.rig,
                distance,
                trajectory: frames.iter().map(|(frame, pose)| (frame.time, *pose)).collect(),
                frames: frames
                    .iter()
                    .map(|(frame, _)| FrameNote { odometry: frame.odometry, features: frame.features })
                    .collect(),
                part,
                odometry: solved.odometry,
                scale_is_from_floor: solved.scale_is_from_floor,
            });
        }
        mapping
    }
}

/// Whether an edge joins a recording's key frames to those of one before it, or it needed none of its own.
fn meets_earlier(map: &Map, recording: usize) -> bool {
    map.key_frames.iter().all(|frame| frame.recording != recording)
        || map.edges.iter().filter_map(Edge::key_frames).any(|(a, b)| {
            let [a, b] = [a, b].map(|end| map.key_frames[end].recording);
            a != b && a.max(b) == recording
        })
}

fn by_time<T>(frames: &[FrameRecord<T>]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..frames.len()).collect();
    order.sort_ascending(|&item| frames[item].time);
    order
}

/// In metres.
pub fn path_length(poses: &[Isometry3<f64>]) -> f64 {
    poses.windows(2).fold(0.0, |sum, pair| sum + (pair[1].translation.vector - pair[0].translation.vector).norm())
}
