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
use crate::geometry::uncertain::{AnyUncertain, Uncertain2, Uncertain3};
use crate::map::{Diagnostics, Edge, EdgeKind, KeyFrame, Mapping, Node, Variant, contradiction, faults};
use crate::sensor::{Frame, extract_ahead};
use crate::slam::plan::Method;
use crate::slam::session::{Session, Solved, path_length};

/// How well the graph's edges claim to know each step of the likeliest path.
const STEP_METRES: f64 = 0.02;
const STEP_RADIANS: f64 = 0.005;

#[derive(Debug)]
enum Engine {
    Planar(Box<Hierarchy>),
    Spatial(Box<Spatial>),
}

/// The last key frame, and the robot's pose from there.
#[derive(Debug, Clone, Copy)]
struct Placement {
    key: usize,
    since_key: Isometry3<f64>,
}

#[derive(Debug)]
struct FrameLog {
    session: Session<Placement>,
    /// The frames that the filter took.
    keys: Vec<usize>,
    /// Frames whose 2D scan was of no use.
    unusable: usize,
}

impl FrameLog {
    /// `follow` returns the pose from the last key frame, and whether that is this frame.
    fn take(&mut self, frame: &Frame, follow: impl FnOnce() -> (Isometry3<f64>, bool)) -> Result<()> {
        self.session.check(frame)?;
        ensure!(
            frame.known_pose().is_none(),
            "DP-SLAM finds the poses itself; use another method to map at known ones"
        );
        let (since_key, is_key) = follow();
        if is_key {
            self.keys.push(self.session.frames().len());
        }
        self.session.record(frame, 0, Placement { key: self.keys.len().saturating_sub(1), since_key });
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
    proposal: Proposal,
    log: FrameLog,
}

impl DpSlam {
    /// An empty map: from a 2D laser, or, given a rig, from its camera and a 3D scanner.
    pub fn new(rig: Option<&Rig>, options: DpSlamOptions) -> Result<Self> {
        options.check().and(options.features.check())?;
        let engine = match rig {
            Some(rig) => Engine::Spatial(Spatial::new(rig, &options)?.into()),
            None => Engine::Planar(Hierarchy::new(&options).into()),
        };
        let mut session = Session::new(match &engine {
            Engine::Planar(_) => Method::DpSlam.empty_map(3, &options.features),
            Engine::Spatial(spatial) => Method::DpSlam.empty_map(6, &spatial.front_end.features),
        });
        session.start_recording(rig);
        Ok(Self { engine, proposal: options.proposal, log: FrameLog { session, keys: Vec::new(), unusable: 0 } })
    }

    /// Takes the next frame. After an error the map is as it was, and later frames may still be pushed.
    pub fn push(&mut self, frame: &Frame) -> Result<()> {
        self.push_all([frame.clone()])
    }

    /// Takes many frames, with the same result as [`Self::push`] but reading ahead on all threads.
    pub fn push_all(&mut self, frames: impl IntoIterator<Item = Frame, IntoIter: Send>) -> Result<()> {
        let log = &mut self.log;
        match &mut self.engine {
            Engine::Planar(levels) => {
                let take = |frame: &Frame, sweep: Option<Arc<Sweep>>| {
                    let is_unusable = sweep.is_none() && !frame.lasers().is_empty();
                    log.take(frame, || levels.push(frame, sweep))?;
                    log.unusable += usize::from(is_unusable);
                    Ok(())
                };
                extract_ahead(frames.into_iter(), |frame| Ok(Sweep::of(frame)), take)
            }
            Engine::Spatial(spatial) => {
                let front_end = Arc::clone(&spatial.front_end);
                let take = |frame: &Frame, observed| log.take(frame, || spatial.push(frame, observed));
                extract_ahead(frames.into_iter(), |frame| front_end.extract(frame), take)
            }
        }
    }

    /// The robot's pose in the likeliest map; none before the first scan. It may jump when another map takes the lead.
    pub fn pose(&self) -> Option<Isometry3<f64>> {
        self.log.keys.last()?;
        let at_key = match &self.engine {
            Engine::Planar(levels) => levels.pose().to_isometry(),
            Engine::Spatial(spatial) => spatial.pose(),
        };
        Some(at_key * self.log.session.frames().last()?.placement.since_key)
    }

    /// Hands over the likeliest map. Fails if there was no usable scan, or most frames came with a fault.
    pub fn finish(mut self) -> Result<Mapping> {
        if let Engine::Planar(levels) = &mut self.engine {
            levels.settle();
        }
        self.snapshot()
    }

    pub(crate) fn snapshot(&self) -> Result<Mapping> {
        let mut session = self.log.session.clone();
        session.check_input("frames")?;
        let scanned = session.all_frames().filter(|frame| !frame.lasers.is_empty()).count();
        let mut solved = Solved {
            warnings: Vec::from_iter(faults::unusable_scans(self.log.unusable, scanned)?),
            ..Solved::default()
        };
        if self.log.keys.is_empty() {
            return Err(Error::no_result(
                "there is no usable scan; give a recording with a 2D laser, or with a camera and 3D scans",
            ));
        }
        let (path, diagnostics) = match &self.engine {
            Engine::Planar(levels) => {
                if 2 * levels.tracker.unmeasured < self.log.keys.len() {
                    solved.odometry = levels.tracker.motion.learner.as_ref().map(|learner| learner.model());
                }
                (levels.best_path().iter().map(Pose2::to_isometry).collect(), levels.diagnostics())
            }
            Engine::Spatial(spatial) => {
                let path = spatial.best_path();
                for (frame, pose) in spatial.key_frames.iter().zip(&path) {
                    session.map.add_key_frame(KeyFrame { map_from_robot: *pose, ..frame.clone() });
                }
                (path, spatial.diagnostics())
            }
        };
        solved.poses =
            session.all_frames().map(|frame| path[frame.placement.key] * frame.placement.since_key).collect();
        solved.warnings.extend(self.doubts());
        // This and the contradictions need no scan matching, so they serve the thesis's proposal too.
        let odometry = self.log.keys.iter().map(|&key| Some(session.frames()[key].odometry?.to_isometry()));
        if let Some(odometry) = odometry.collect::<Option<Vec<_>>>() {
            solved.warnings.extend(faults::lengths_differ(path_length(&path), path_length(&odometry)));
        }
        session.map.edges = self.steps(&path);
        let solved = vec![solved];
        session.add_laser_scans(&solved);
        let proposal = if self.proposal == Proposal::Matched { "matched" } else { "motion" };
        let mut mapping = session.finish(Method::DpSlam, Variant::new("proposal", proposal), solved);
        let mend = "Check the odometry, use more particles, or use --method atlas, which closes longer loops.";
        mapping.warnings.extend(contradiction::warning(&mapping.map, mend));
        Ok(Mapping { diagnostics: Diagnostics::Particles(diagnostics.into()), ..mapping })
    }

    /// The likeliest path as edges. Particles leave no record of their loops.
    fn steps(&self, path: &[Isometry3<f64>]) -> Vec<Edge> {
        let ranks = self.log.session.ranks_by_time();
        let edge = |(poses, keys): (&[Isometry3<f64>], &[usize])| {
            let step = poses[0].inv_mul(&poses[1]);
            let a_from_b: AnyUncertain = match self.engine {
                Engine::Planar(_) => {
                    Uncertain2::exactly(Pose2::from_isometry(&step)).widened(STEP_METRES, STEP_RADIANS).into()
                }
                Engine::Spatial(_) => Uncertain3::exactly(step).widened(STEP_METRES, STEP_RADIANS).into(),
            };
            Edge { a: Node::Frame(ranks[keys[0]]), b: Node::Frame(ranks[keys[1]]), kind: EdgeKind::Odometry, a_from_b }
        };
        path.windows(2).zip(self.log.keys.windows(2)).map(edge).collect()
    }

    fn doubts(&self) -> Vec<String> {
        let keys = self.log.keys.len();
        let mut doubts = Vec::new();
        let misfits = match &self.engine {
            Engine::Planar(levels) => {
                let tracker = &levels.tracker;
                doubts.extend(tracker.motion.doubts());
                if self.proposal == Proposal::Motion && !tracker.motion.is_calibrated {
                    doubts.push("The motion proposal is only as good as the odometry's model, and there is none. Make one with `vantage calibrate odometry`, and give it with --odometry-model.".into());
                }
                if 2 * tracker.unmeasured > keys && keys > 2 {
                    doubts.push(faults::NO_ODOMETRY.into());
                }
                tracker.misfits
            }
            Engine::Spatial(spatial) => spatial.misfits,
        };
        if 30 * misfits > keys {
            doubts.push(format!("{misfits} of {keys} steps could not be matched to the scan before, so the path is a guess there. Check the sensor's mounting and units."));
        }
        doubts
    }
}
