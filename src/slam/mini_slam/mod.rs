//! Mini-SLAM (Andreasson, chapter 6): a graph of poses, tied by odometry and by pictures that show the same place.
//!
//! It keeps no landmarks. Beyond the thesis, it measures relations by geometry, learns how the odometry errs, and
//! confirms a revisit over several frames before it believes it.

mod adjustment;
mod extend;
pub(crate) mod frames;
pub(crate) mod graph;
pub(crate) mod loops;
mod mapping;
mod neighbours;
pub(crate) mod noise;
mod options;
mod runs;
mod solve;
mod uncertainty;
mod warnings;

use std::sync::Arc;

pub use options::{MiniSlamOptions, Relations};

use self::extend::Inherited;
use self::frames::{FrameLog, FrameRecord, VisualOffset};
use self::graph::Graph;
use self::neighbours::{Comparison, RecentFrames};
use self::runs::Runs;
use self::uncertainty::SearchAreas;
use crate::camera::Rig;
use crate::error::{Result, ensure};
use crate::frontend::appearance::extract::{CameraFrontEnd, FrameFeatures};
use crate::frontend::motion::Step;
use crate::frontend::places::index::PlaceIndex;
use crate::geometry::Pose2;
use crate::map::KeyFrame;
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
#[derive(Debug)]
pub struct MiniSlam {
    options: MiniSlamOptions,
    /// The current recording's; shared with the threads that look at frames ahead.
    front_end: Arc<CameraFrontEnd>,
    rigs: Vec<Rig>,
    logs: Vec<FrameLog>,
    /// One for each node of the graph. Their poses are filled in at the end.
    key_frames: Vec<KeyFrame>,
    graph: Graph,
    index: PlaceIndex,
    areas: SearchAreas,
    recent: RecentFrames,
    runs: Runs,
    next_solve: usize,
    /// Each loop's edge, similarity and number of matches.
    loops: Vec<(usize, f64, usize)>,
    /// Each pair of key frames that was matched, and its similarity.
    compared: Vec<(u32, u32, f32)>,
    /// Key frames that closely matched a place where the robot could not be.
    look_alike_frames: usize,
    faults: Vec<String>,
    inherited: Inherited,
}

impl MiniSlam {
    /// An empty map, ready for the first recording's frames.
    pub fn new(rig: &Rig, options: MiniSlamOptions) -> Result<Self> {
        let mut slam = Self::with_no_recording(rig, options)?;
        slam.open_recording(rig);
        Ok(slam)
    }

    /// [`Self::new`] with a camera that is ready.
    pub(crate) fn with_front_end(front_end: Arc<CameraFrontEnd>, rig: &Rig, options: MiniSlamOptions) -> Self {
        let mut slam = Self::empty(front_end, options);
        slam.open_recording(rig);
        slam
    }

    fn with_no_recording(rig: &Rig, options: MiniSlamOptions) -> Result<Self> {
        options.check()?;
        Ok(Self::empty(CameraFrontEnd::new(rig, &options.features, options.scale_from_floor)?.into(), options))
    }

    fn empty(front_end: Arc<CameraFrontEnd>, options: MiniSlamOptions) -> Self {
        Self {
            front_end,
            graph: Graph { solver: options.solver, ..Graph::default() },
            options,
            rigs: Vec::new(),
            logs: Vec::new(),
            key_frames: Vec::new(),

            index: PlaceIndex::default(),
            areas: SearchAreas::default(),
            recent: RecentFrames::default(),
            runs: Runs::default(),
            next_solve: FIRST_SOLVE,
            loops: Vec::new(),
            compared: Vec::new(),
            look_alike_frames: 0,
            faults: Vec::new(),
            inherited: Inherited::default(),
        }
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
        let lever = rig.camera.robot_from_camera().translation;
        self.graph.add_robot(Pose2::new(lever.x, lever.y, 0.0));
        self.rigs.push(rig.clone());
        self.logs.push(FrameLog::default());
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
        self.logs.last()?.latest_pose(&self.graph)
    }

    /// Today's estimate of the time and pose of every frame of the current recording.
    pub fn trajectory(&self) -> Vec<(f64, nalgebra::Isometry3<f64>)> {
        self.logs.last().map(|log| log.poses(&self.graph)).unwrap_or_default()
    }

    /// How many revisits have been confirmed so far.
    pub fn loop_count(&self) -> usize {
        self.loops.len()
    }

    pub(crate) fn key_frame_poses(&self) -> impl ExactSizeIterator<Item = Pose2> + '_ {
        self.graph
            .nodes
            .iter()
            .enumerate()
            .map(|(number, node)| node.pose * self.graph.robot(number).robot_from_node.inverse())
    }

    pub(crate) fn take(&mut self, frame: &Frame, observed: FrameFeatures) -> Result<()> {
        let recording = self.logs.len() - 1;
        let log = &mut self.logs[recording];
        frame.check(log.records.last().map(|record| record.time))?;
        ensure!(
            frame.shots.iter().all(|shot| shot.pan_tilt == [0.0; 2]),
            "the camera pans or tilts, which Mini-SLAM cannot follow; use 3dvf, with scans"
        );
        ensure!(self.key_frames.len() < u32::MAX as usize, "the map is full; start another");
        self.faults.extend(frame.fault().map(|fault| format!("Skipped {fault}")));
        let (odometry, known_pose) = (log.odometer.read(frame), frame.known_pose());
        let mut record = FrameRecord {
            time: frame.time(),
            node: self.key_frames.len(),
            is_key: true,
            odometry,
            known_pose,
            features: observed.features.len(),
            visual_offset: None,
        };
        match log.latest_key().map(|key| (key.node, frames::step(key.odometry, odometry))) {
            None => {
                self.graph.robots[recording].start_from(frame.odometry_model());
                self.add_first_node(&observed);
            }
            Some((latest, step)) => {
                let comparison = self.compare(latest, &observed);
                let reckoned = self.logs[recording]
                    .latest_reckoned
                    .zip(odometry)
                    .map(|((node, from), to)| (node, from.step_to(&to)));
                let wheels_moved = reckoned.map(|(_, step)| step.is_motion());
                if !self.is_new_view(&comparison, wheels_moved, &observed) {
                    (record.node, record.is_key, record.visual_offset) =
                        (latest, false, self.visual_offset(&comparison, step, &observed));
                    self.logs[recording].push(record);
                    return Ok(());
                }
                // The picture moved and the wheels did not: the reading is stale, and the next fresh one covers this step too.
                if wheels_moved == Some(false) {
                    record.odometry = None;
                    self.logs[recording].stale_frames += 1;
                }
                self.add_next_node(&observed, comparison, reckoned.filter(|(_, step)| step.is_motion()));
            }
        }
        self.logs[recording].push(record);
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
        let (motion, is_sharp) = (overlap.view.motion, overlap.view.covariance[(3, 3)].sqrt() < 0.02);
        Some(VisualOffset {
            heading: motion.heading(),
            bearing: (overlap.has_direction() && is_sharp).then(|| motion.bearing()),
        })
    }

    /// Completes the newest node: its loops, its place in the index, and the solve that may be due.
    fn keep(&mut self, frame: &Frame, observed: FrameFeatures) {
        let b = self.key_frames.len();
        if let Some(pose) = frame.known_pose() {
            self.graph.known_height.get_or_insert(pose.translation.z);
            self.graph.pin(b, Pose2::from_isometry(&pose) * self.graph.robot(b).robot_from_node);
        }
        self.areas.extend(&self.graph);
        self.close_loops(&observed);
        self.index.insert(&observed.signatures);
        let (recording, map_from_robot) = (self.graph.nodes[b].recording, nalgebra::Isometry3::identity());
        self.key_frames.push(KeyFrame {
            recording,
            part: 0,
            time: frame.time(),
            map_from_robot,
            features: observed.features,
            preview: observed.preview,
            landmarks: Vec::new(),
            scan: None,
        });
        if self.key_frames.len() >= self.next_solve {
            self.graph.solve_all(1, self.options.seed);
            let own = self.key_frames.len() - self.inherited.key_frames;
            self.next_solve = self.inherited.key_frames + (own as f64 * GROWTH_BETWEEN_SOLVES) as usize;
        }
    }
}
