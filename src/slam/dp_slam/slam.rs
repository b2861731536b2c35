//! DP-SLAM from frames to a map.

use std::sync::Arc;

use nalgebra::Isometry3;

use super::options::{DpSlamOptions, Proposal};
use super::planar::Hierarchy;
use super::spatial::Spatial;
use crate::camera::Rig;
use crate::error::{Error, Result, ensure};
use crate::frontend::lidar2d::Sweep;
use crate::geometry::Pose2;
use crate::geometry::trajectory::Trajectory;
use crate::map::contradiction;
use crate::map::{Diagnostics, FrameNote, LaserFrame, Map, MappedRecording, Mapping, faults};
use crate::optim::relax::PoseGraph;
use crate::optim::uncertain::{Uncertain2, Uncertain3};
use crate::sensor::{Frame, LaserScan, extract_ahead};

/// Metres and radians to which the graph's edges claim to know each step of the likeliest path.
const STEP_SIGMAS: (f64, f64) = (0.02, 0.005);

#[derive(Debug)]
enum Engine {
    Planar(Box<Hierarchy>),
    Spatial(Box<Spatial>),
}

/// What is kept of every frame.
#[derive(Debug)]
struct FrameRecord {
    time: f64,
    /// The last key frame, and the robot's pose from there.
    key: usize,
    since_key: Isometry3<f64>,
    odometry: Option<Pose2>,
    lasers: Arc<[LaserScan]>,
}

#[derive(Debug, Default)]
struct Trail {
    records: Vec<FrameRecord>,
    keys: usize,
    last_clock: Option<f64>,
    /// Frames that had a scan, and those whose scan was of no use.
    scanned: usize,
    unusable: usize,
    faults: Vec<String>,
}

impl Trail {
    /// `follow` returns the pose from the last key frame, and whether that is this frame.
    fn take(&mut self, frame: &Frame, follow: impl FnOnce() -> (Isometry3<f64>, bool)) -> Result<()> {
        frame.check(self.last_clock)?;
        ensure!(
            frame.known_pose().is_none(),
            "DP-SLAM finds the poses itself; use another method to map at known ones"
        );
        self.faults.extend(frame.fault().map(|fault| format!("Skipped {fault}")));
        let (since_key, is_key) = follow();
        (self.keys, self.last_clock) = (self.keys + usize::from(is_key), Some(frame.clock()));
        let (time, odometry, lasers) = (frame.time(), frame.odometry(), frame.lasers().into());
        self.records.push(FrameRecord { time, key: self.keys.saturating_sub(1), since_key, odometry, lasers });
        Ok(())
    }
}

/// Builds a map with a particle filter over whole maps, one frame at a time.
///
/// ```no_run
/// use vantage::{DpSlam, DpSlamOptions, Recording};
/// let recording = Recording::open("runs/monday.clf")?;
/// let mut slam = DpSlam::new(None, DpSlamOptions::default())?;
/// slam.push_all(recording.frames())?;
/// slam.finish()?.save("lab")?;
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug)]
#[doc(alias("particle filter", "RBPF"))]
pub struct DpSlam {
    engine: Engine,
    options: DpSlamOptions,
    trail: Trail,
}

impl DpSlam {
    /// An empty map: from a 2D laser, or, given a rig, from its camera and a 3D scanner.
    pub fn new(rig: Option<&Rig>, options: DpSlamOptions) -> Result<Self> {
        options.check().and(options.features.check())?;
        let engine = match rig {
            Some(rig) => Engine::Spatial(Spatial::new(rig, &options)?.into()),
            None => Engine::Planar(Hierarchy::new(&options).into()),
        };
        Ok(Self { engine, options, trail: Trail::default() })
    }

    /// Takes the next frame. After an error the map is as it was, and later frames may still be pushed.
    pub fn push(&mut self, frame: &Frame) -> Result<()> {
        self.push_all([frame.clone()])
    }

    /// Takes many frames, with the same result as [`Self::push`] but reading ahead on all threads.
    pub fn push_all(&mut self, frames: impl IntoIterator<Item = Frame, IntoIter: Send>) -> Result<()> {
        let trail = &mut self.trail;
        match &mut self.engine {
            Engine::Planar(levels) => extract_ahead(
                frames.into_iter(),
                |frame| Ok(Sweep::of(frame)),
                |frame, sweep| {
                    let (has_scan, is_usable) = (!frame.lasers().is_empty(), sweep.is_some());
                    trail.take(frame, || {
                        let (pose, is_key) = levels.push(frame, sweep);
                        (pose.to_isometry(), is_key)
                    })?;
                    (trail.scanned, trail.unusable) =
                        (trail.scanned + usize::from(has_scan), trail.unusable + usize::from(has_scan && !is_usable));
                    Ok(())
                },
            ),
            Engine::Spatial(spatial) => {
                let front_end = Arc::clone(&spatial.front_end);
                extract_ahead(
                    frames.into_iter(),
                    |frame| front_end.extract(frame),
                    |frame, observed| trail.take(frame, || spatial.push(frame, observed)),
                )
            }
        }
    }

    /// The robot's pose in the likeliest map; none before the first scan. It may jump when another map takes the lead.
    pub fn pose(&self) -> Option<Isometry3<f64>> {
        let at_key = match &self.engine {
            Engine::Planar(levels) => levels.pose().to_isometry(),
            Engine::Spatial(spatial) => spatial.pose(),
        };
        self.trail.records.last().filter(|_| self.trail.keys > 0).map(|last| at_key * last.since_key)
    }

    /// Hands over the likeliest map. Fails if there was no usable scan, or most frames came with a fault.
    pub fn finish(mut self) -> Result<Mapping> {
        faults::check_few(&self.trail.faults, self.trail.records.len(), "frames")?;
        let unusable = faults::unusable_scans(self.trail.unusable, self.trail.scanned)?;
        if self.trail.keys == 0 {
            return Err(Error::no_result(
                "there is no usable scan; give a recording with a 2D laser, or with a camera and 3D scans",
            ));
        }
        let (mut map, mut rig, mut odometry) = (Map::empty(self.options.features.clone()), None, None);
        let (keys, mut diagnostics) = match &mut self.engine {
            Engine::Planar(levels) => {
                let is_learnt =
                    self.options.proposal == Proposal::Matched && 2 * levels.tracker.unmeasured < self.trail.keys;
                odometry = is_learnt.then(|| levels.tracker.learner.model());
                let (keys, diagnostics) = levels.finish();
                (keys.iter().map(Pose2::to_isometry).collect(), diagnostics)
            }
            Engine::Spatial(spatial) => {
                let (keys, diagnostics) = spatial.finish();
                (map.features, map.cameras) =
                    (spatial.front_end.features.clone(), vec![spatial.front_end.rig.camera.clone()]);
                for (mut frame, pose) in std::mem::take(&mut spatial.key_frames).into_iter().zip(&keys) {
                    frame.map_from_robot = *pose;
                    map.add_key_frame(frame);
                }
                rig = Some(spatial.front_end.rig.clone());
                (keys, diagnostics)
            }
        };
        diagnostics.graph = Some(chain(&keys, rig.is_some())?);
        let placed = |record: &FrameRecord| keys[record.key] * record.since_key;
        let records = &mut self.trail.records;
        map.add_laser_frames(records.iter().map(|record| LaserFrame {
            part: 0,
            time: record.time,
            pose: Pose2::from_isometry(&placed(record)),
            scans: Arc::clone(&record.lasers),
        }));
        let at_keys = records.chunk_by(|a, b| a.key == b.key).map(|same| same[0].odometry);
        let reported = at_keys
            .collect::<Option<Vec<_>>>()
            .map(|poses| poses.windows(2).map(|pair| pair[0].distance_to(&pair[1])).sum());
        records.sort_by(|a, b| a.time.total_cmp(&b.time));
        let recording = MappedRecording {
            number: 0,
            rig,
            distance: (0..).map(f64::from).zip(keys.iter().copied()).collect::<Trajectory>().length(),
            trajectory: records.iter().map(|record| (record.time, placed(record))).collect(),
            frames: records.iter().map(|record| FrameNote { odometry: record.odometry, features: 0 }).collect(),
            part: 0,
            odometry,
            scale_is_from_floor: false,
        };
        let mut doubts = self.doubts();
        // These need no scan matching, so they serve the thesis's proposal too.
        doubts.extend(contradiction::warning(
            &map,
            "Check the odometry, use more particles, or use --method atlas, which closes longer loops.",
        ));
        doubts.extend(reported.and_then(|reported| faults::lengths_differ(recording.distance, reported)));
        Ok(Mapping {
            map,
            method: "dp-slam",
            title: "DP-SLAM",
            variant: ("proposal", if self.options.proposal == Proposal::Matched { "matched" } else { "motion" }),
            recordings: vec![recording],
            loops: Vec::new(),
            compared: Vec::new(),
            warnings: faults::warnings(&self.trail.faults).chain(unusable).chain(doubts).collect(),
            retired: Vec::new(),
            diagnostics: Diagnostics::Particles(diagnostics.into()),
        })
    }

    fn doubts(&self) -> Vec<String> {
        let (keys, mut doubts) = (self.trail.keys, Vec::new());
        let misfits = match &self.engine {
            Engine::Planar(levels) => {
                let (tracker, jumps) = (&levels.tracker, levels.tracker.strider.jumps);
                doubts.extend((jumps > 0).then(|| {
                    format!(
                        "The odometry jumps {jumps} times, as at a reset. Those steps are taken from the laser alone."
                    )
                }));
                doubts.extend(tracker.learner.doubt());
                doubts.extend((self.options.proposal == Proposal::Motion && !tracker.learner.is_calibrated()).then(|| {
                    "The motion proposal is only as good as the odometry's model, and there is none. Make one with `vantage calibrate odometry`, and give it with --odometry-model.".into()
                }));
                doubts.extend((2 * tracker.unmeasured > keys && keys > 2).then(|| faults::NO_ODOMETRY.into()));
                tracker.misfits
            }
            Engine::Spatial(spatial) => spatial.misfits,
        };
        doubts.extend((30 * misfits > keys).then(|| {
            format!("{misfits} of {keys} steps could not be matched to the scan before, so the path is a guess there. Check the sensor's mounting and units.")
        }));
        doubts
    }
}

/// The likeliest path as a graph. Particles leave no record of their loops, so it has only the steps.
fn chain(poses: &[Isometry3<f64>], is_spatial: bool) -> Result<PoseGraph> {
    let mut graph = if is_spatial { PoseGraph::spatial() } else { PoseGraph::planar() };
    (0..).zip(poses).try_for_each(|(id, pose)| graph.set_pose(id, *pose))?;
    for (a, step) in poses.windows(2).map(|pair| pair[0].inv_mul(&pair[1])).enumerate() {
        let (metres, radians) = STEP_SIGMAS;
        match is_spatial {
            true => graph.add_uncertain_edge(a, a + 1, &Uncertain3::exactly(step).widened(metres, radians))?,
            false => graph.add_uncertain_edge(
                a,
                a + 1,
                &Uncertain2::exactly(Pose2::from_isometry(&step)).widened(metres, radians),
            )?,
        }
    }
    Ok(graph)
}
