//! Mini-SLAM (Andreasson, chapter 6): a graph of poses, tied by odometry and by pictures that show the same place.
//!
//! It keeps no landmarks. Beyond the thesis, it measures relations by geometry, learns how the odometry errs, and
//! confirms a revisit over several frames before it believes it.

mod adjustment;
mod extend;
mod frames;
mod graph;
mod loops;
mod mapping;
mod neighbours;
mod noise;
mod options;

mod solve;
mod uncertainty;
mod warnings;

use std::sync::Arc;

pub use options::{MiniSlamOptions, Relations};

use self::frames::{OdometryLog, Placement, VisualOffset};
use self::graph::{Edge, Graph, Robot};
use self::neighbours::{Comparison, RecentFrames};
use super::loop_closure::over_time::ConsistentGroups;
use super::plan::Method;
use super::session::Session;

use self::uncertainty::SearchAreas;
use crate::camera::Rig;
use crate::error::{Result, ensure};
use crate::frontend::appearance::extract::{CameraFrontEnd, FrameFeatures};
use crate::frontend::motion::{OdometryModel, Step};

use crate::geometry::Pose2;
use crate::map::{KeyFrame, Map};
use crate::sensor::{Frame, extract_ahead};

/// The whole graph is solved again each time that it has grown by this factor.
const GROWTH_BETWEEN_SOLVES: f64 = 1.5;
const FIRST_SOLVE: usize = 8;

/// Builds a map from a camera and odometry, one frame at a time.
///
/// ```no_run
/// use vantage::{MiniSlamOptions, MiniSlam, Recording};
/// let recording = Recording::open("runs/monday")?;
/// let mut slam = MiniSlam::new(&recording.rig()?, MiniSlamOptions::default())?;
/// for frame in recording.frames() {
///     slam.push(&frame)?;
///     println!("{:?}", slam.pose());
/// }
/// slam.finish()?.save("monday-map")?;
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct MiniSlam {
    options: MiniSlamOptions,
    /// The current recording's; shared with the threads that look at frames ahead.
    front_end: Arc<CameraFrontEnd>,
    /// Its map has a key frame for each node of the graph. Their poses are filled in at the end.
    session: Session<Placement>,
    /// One for each of the session's recordings.
    logs: Vec<OdometryLog>,
    graph: Graph,
    /// How many key frames are an earlier map's.
    inherited: usize,
    areas: SearchAreas,
    recent: RecentFrames,
    groups: ConsistentGroups<Pose2, 3, Edge>,
    next_solve: usize,
    /// The edges that close them.
    loops: Vec<usize>,
    /// Each pair of key frames that was matched, and its similarity.
    compared: Vec<(u32, u32, f32)>,
    /// Key frames that closely matched a place where the robot could not be.
    look_alike_frames: usize,
}

impl MiniSlam {
    /// An empty map, ready for the first recording's frames.
    pub fn new(rig: &Rig, options: MiniSlamOptions) -> Result<Self> {
        Self::extend(Method::MiniSlam.empty_map(3, &options.features), rig, options)
    }

    /// Goes on from a finished map, ready for the frames of a later visit, which need not start anywhere special.
    ///
    /// Features are found as the map's were, whatever the options say. [`Self::finish`] drops the old key frames
    /// that the visit has made stale.
    pub fn extend(map: Map, rig: &Rig, options: MiniSlamOptions) -> Result<Self> {
        let options = MiniSlamOptions { features: map.features.clone(), ..options };
        options.check()?;
        let front_end = CameraFrontEnd::new(rig, &options.features, options.scale_from_floor)?;
        Ok(Self::with_front_end(Session::extending(map, Method::MiniSlam)?, front_end.into(), rig, options))
    }

    /// An empty map, for a camera that is ready.
    pub(crate) fn local(front_end: Arc<CameraFrontEnd>, rig: &Rig, options: MiniSlamOptions) -> Self {
        Self::with_front_end(Session::new(Method::MiniSlam.empty_map(3, &options.features)), front_end, rig, options)
    }

    fn with_front_end(
        session: Session<Placement>,
        front_end: Arc<CameraFrontEnd>,
        rig: &Rig,
        options: MiniSlamOptions,
    ) -> Self {
        let inherited = session.map.key_frames.len();
        let mut slam = Self {
            front_end,
            graph: Graph::new(&session.map, options.solver),
            options,
            session,
            logs: Vec::new(),
            inherited,
            areas: SearchAreas::default(),
            recent: RecentFrames::default(),
            groups: ConsistentGroups::new(loops::POLICY),
            next_solve: inherited + FIRST_SOLVE,
            loops: Vec::new(),
            compared: Vec::new(),
            look_alike_frames: 0,
        };
        slam.study_inherited();
        slam.open_recording(rig);
        slam
    }

    /// Starts another recording, whose clock, odometry frame and starting place are unrelated to the last one's.
    ///
    /// It joins the map once it is seen to overlap it.
    pub fn start_recording(&mut self, rig: &Rig) -> Result<()> {
        self.front_end = Arc::new(CameraFrontEnd::new(rig, &self.options.features, self.options.scale_from_floor)?);
        self.open_recording(rig);
        Ok(())
    }

    fn open_recording(&mut self, rig: &Rig) {
        self.session.start_recording(Some(rig));
        self.graph.start_recording();
        self.graph.robots.push(Robot::new(&rig.camera, OdometryModel::default()));
        self.logs.push(OdometryLog::default());
    }

    /// Takes the next frame. After an error the map is as it was, and later frames may still be pushed.
    pub fn push(&mut self, frame: &Frame) -> Result<()> {
        let observed = self.front_end.extract(frame)?;
        self.take(frame, observed)
    }

    /// Takes many frames, with the same result as [`Self::push`] but finding features ahead on all threads.
    pub fn push_all(&mut self, frames: impl IntoIterator<Item = Frame, IntoIter: Send>) -> Result<()> {
        let front_end = Arc::clone(&self.front_end);
        extract_ahead(
            frames.into_iter(),
            |frame| front_end.extract(frame),
            |frame, observed| self.take(frame, observed),
        )
    }

    /// The robot's pose in the map at the latest frame; none before the current recording's first.
    pub fn pose(&self) -> Option<nalgebra::Isometry3<f64>> {
        self.planar_pose().map(|pose| pose.to_isometry())
    }

    pub(crate) fn planar_pose(&self) -> Option<Pose2> {
        Some(self.graph.latest_pose(self.logs.last()?.latest_key.as_ref()?, self.session.frames().last()?))
    }

    /// Today's estimate of the time and pose of every frame of the current recording.
    pub fn trajectory(&self) -> Vec<(f64, nalgebra::Isometry3<f64>)> {
        let frames = self.session.frames();
        frames.iter().map(|frame| frame.time).zip(self.graph.frame_poses(frames)).collect()
    }

    /// How many revisits have been confirmed so far.
    pub fn loop_count(&self) -> usize {
        self.loops.len()
    }

    pub(crate) fn key_frame_poses(&self) -> impl ExactSizeIterator<Item = Pose2> + '_ {
        (0..self.graph.nodes.len()).map(|node| self.graph.robot_pose(node))
    }

    fn key_frame(&self, number: usize) -> &KeyFrame {
        &self.session.map.key_frames[number]
    }

    /// Which is also the number of the frame that is being taken in, should it become one.
    fn key_frame_count(&self) -> usize {
        self.session.map.key_frames.len()
    }

    pub(crate) fn take(&mut self, frame: &Frame, observed: FrameFeatures) -> Result<()> {
        self.session.check(frame)?;
        ensure!(
            frame.shots.iter().all(|shot| shot.pan_tilt == [0.0; 2]),
            "the camera pans or tilts, which Mini-SLAM cannot follow; use 3dvf, with scans"
        );
        ensure!(self.key_frame_count() < u32::MAX as usize, "the map is full; start another");
        let current = self.logs.len() - 1;
        let odometry = self.logs[current].motion.read(frame);
        let mut placement = Placement { node: self.key_frame_count(), is_key: true, odometry, visual_offset: None };
        if let Some(key) = self.logs[current].latest_key {
            let comparison = self.compare(key.node, &observed);
            let reckoned =
                self.logs[current].latest_reckoned.and_then(|from| Some((from.node, from.step_to(&placement)?)));
            let wheels_moved = reckoned.map(|(_, step)| step.is_motion());
            if !self.is_new_view(&comparison, wheels_moved, &observed) {
                let visual_offset = self.visual_offset(&comparison, key.step_to(&placement), &observed);
                self.session.record(
                    frame,
                    observed.features.len(),
                    Placement { node: key.node, is_key: false, odometry, visual_offset },
                );
                return Ok(());
            }
            // The picture moved and the wheels did not: the reading is stale, and the next fresh one covers this step too.
            if wheels_moved == Some(false) {
                placement.odometry = None;
                self.logs[current].stale_frames += 1;
            }
            self.add_next_node(&observed, comparison, reckoned.filter(|(_, step)| step.is_motion()));
        } else {
            self.graph.robots[self.session.recording_number()] =
                Robot::new(&self.front_end.camera, frame.odometry_model());
            self.add_first_node(&observed);
        }
        self.logs[current].latest_key = Some(placement);
        if placement.odometry.is_some() {
            self.logs[current].latest_reckoned = Some(placement);
        }
        self.session.record(frame, observed.features.len(), placement);
        self.keep(frame, observed);
        Ok(())
    }

    /// Key frames by similarity (4.3). People and noise lower it too, so the robot must also have moved.
    fn is_new_view(&self, latest: &Comparison, wheels_moved: Option<bool>, observed: &FrameFeatures) -> bool {
        let sees_motion = || {
            self.overlap(latest, observed, None)
                .map(|overlap| overlap.has_direction() || overlap.view.motion.heading().abs() > 0.05)
        };
        latest.similarity <= self.options.key_frame_similarity
            && match wheels_moved {
                Some(moved) => moved || sees_motion() == Some(true),
                None => observed.features.len() > 0 && sees_motion() != Some(false),
            }
    }

    /// A parked robot needs none, and the thesis's method takes none.
    fn visual_offset(&self, latest: &Comparison, step: Option<Step>, observed: &FrameFeatures) -> Option<VisualOffset> {
        if self.options.relations != Relations::Geometric || step.is_some_and(|step| !step.is_motion()) {
            return None;
        }
        let expected = step.map(|step| self.graph.robot(latest.a).odometry.predict(&step).mean);
        let overlap = self.overlap(latest, observed, expected)?;
        let motion = overlap.view.motion;
        let is_sharp = overlap.view.covariance[(3, 3)].sqrt() < 0.02;
        Some(VisualOffset {
            heading: motion.heading(),
            bearing: (overlap.has_direction() && is_sharp).then(|| motion.bearing()),
        })
    }

    /// Completes the newest node: its loops, its place in the index, and the solve that may be due.
    fn keep(&mut self, frame: &Frame, observed: FrameFeatures) {
        let b = self.key_frame_count();
        if let Some(pose) = frame.known_pose() {
            let node_pose = Pose2::from_isometry(&pose) * self.graph.robot(b).robot_from_node;
            self.graph.known_height.get_or_insert(pose.translation.z);
            self.graph.pin(b, node_pose);
            self.graph.robot_mut(b).cross_checks += 1;
            self.graph.relaxation = None;
        }
        self.areas.extend(&self.graph);
        self.close_loops(&observed);
        let FrameFeatures { features, preview, signatures, .. } = observed;
        let recording = self.session.recording_number();
        self.session.map.index.insert(&signatures);
        self.session.map.key_frames.push(KeyFrame {
            recording,
            time: frame.time(),
            features,
            preview,
            ..KeyFrame::default()
        });
        if self.key_frame_count() >= self.next_solve {
            self.graph.solve_all(1, self.options.seed);
            let own = self.key_frame_count() - self.inherited;
            self.next_solve = self.inherited + (own as f64 * GROWTH_BETWEEN_SOLVES) as usize;
        }
    }
}
