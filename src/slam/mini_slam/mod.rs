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
use self::frames::{Footprint, Glimpse, Trail};
use self::graph::Network;
use self::neighbours::{Comparison, Wake};
use self::runs::Runs;
use self::uncertainty::SearchAreas;
use crate::camera::Rig;
use crate::error::{Result, ensure};
use crate::frontend::appearance::extract::{Eye, Look};
use crate::frontend::motion::Step;
use crate::frontend::places::index::PlaceIndex;
use crate::geometry::Pose2;
use crate::map::KeyFrame;
use crate::sensor::{Frame, look_ahead};

/// The whole network is solved again each time that it has grown by this factor.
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
    eye: Arc<Eye>,
    rigs: Vec<Rig>,
    trails: Vec<Trail>,
    /// One for each node of the network. Their poses are filled in at the end.
    key_frames: Vec<KeyFrame>,
    network: Network,
    index: PlaceIndex,
    areas: SearchAreas,
    wake: Wake,
    runs: Runs,
    next_solve: usize,
    /// Each loop's link, similarity and number of matches.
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
    pub(crate) fn with_eye(eye: Arc<Eye>, rig: &Rig, options: MiniSlamOptions) -> Self {
        let mut slam = Self::empty(eye, options);
        slam.open_recording(rig);
        slam
    }

    fn with_no_recording(rig: &Rig, options: MiniSlamOptions) -> Result<Self> {
        options.check()?;
        Ok(Self::empty(Eye::new(rig, &options.features, options.scale_from_floor)?.into(), options))
    }

    fn empty(eye: Arc<Eye>, options: MiniSlamOptions) -> Self {
        Self {
            eye,
            network: Network { solver: options.solver, ..Network::default() },
            options,
            rigs: Vec::new(),
            trails: Vec::new(),
            key_frames: Vec::new(),

            index: PlaceIndex::default(),
            areas: SearchAreas::default(),
            wake: Wake::default(),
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
        self.eye = Arc::new(Eye::new(rig, &self.options.features, self.options.scale_from_floor)?);
        self.open_recording(rig);
        Ok(())
    }

    fn open_recording(&mut self, rig: &Rig) {
        let lever = rig.camera.robot_from_camera().translation;
        self.network.add_robot(Pose2::new(lever.x, lever.y, 0.0));
        self.rigs.push(rig.clone());
        self.trails.push(Trail::default());
    }

    /// Takes the next frame. After an error the map is as it was, and later frames may still be pushed.
    pub fn push(&mut self, frame: &Frame) -> Result<()> {
        let look = self.eye.look(frame)?;
        self.take(frame, look)
    }

    /// Takes many frames, with the same result as [`Self::push`] but finding features ahead on all threads.
    pub fn push_all(&mut self, frames: impl IntoIterator<Item = Frame, IntoIter: Send>) -> Result<()> {
        let eye = Arc::clone(&self.eye);
        look_ahead(frames.into_iter(), |frame| eye.look(frame), |frame, look| self.take(frame, look))
    }

    /// The robot's pose in the map at the latest frame; none before the current recording's first.
    pub fn pose(&self) -> Option<nalgebra::Isometry3<f64>> {
        self.planar_pose().map(|pose| pose.to_isometry())
    }

    pub(crate) fn planar_pose(&self) -> Option<Pose2> {
        self.trails.last()?.latest_pose(&self.network)
    }

    /// Today's estimate of the time and pose of every frame of the current recording.
    pub fn trajectory(&self) -> Vec<(f64, nalgebra::Isometry3<f64>)> {
        self.trails.last().map(|trail| trail.poses(&self.network)).unwrap_or_default()
    }

    /// How many revisits have been confirmed so far.
    pub fn loop_count(&self) -> usize {
        self.loops.len()
    }

    pub(crate) fn key_frame_poses(&self) -> impl ExactSizeIterator<Item = Pose2> + '_ {
        self.network
            .nodes
            .iter()
            .enumerate()
            .map(|(number, node)| node.pose * self.network.robot(number).robot_from_node.inverse())
    }

    pub(crate) fn take(&mut self, frame: &Frame, look: Look) -> Result<()> {
        let recording = self.trails.len() - 1;
        let trail = &mut self.trails[recording];
        frame.check(trail.footprints.last().map(|footprint| footprint.time))?;
        ensure!(
            frame.shots.iter().all(|shot| shot.pan_tilt == [0.0; 2]),
            "the camera pans or tilts, which Mini-SLAM cannot follow; use 3dvf, with scans"
        );
        ensure!(self.key_frames.len() < u32::MAX as usize, "the map is full; start another");
        self.faults.extend(frame.fault().map(|fault| format!("Skipped {fault}")));
        let (odometry, known_pose) = (trail.odometer.read(frame), frame.known_pose());
        let mut footprint = Footprint {
            time: frame.time(),
            node: self.key_frames.len(),
            is_key: true,
            odometry,
            known_pose,
            features: look.sights.len(),
            glimpse: None,
        };
        match trail.latest_key().map(|key| (key.node, frames::step(key.odometry, odometry))) {
            None => {
                self.network.robots[recording].start_from(frame.odometry_model());
                self.add_first_node(&look);
            }
            Some((latest, step)) => {
                let comparison = self.compare(latest, &look);
                let reckoned = self.trails[recording]
                    .latest_reckoned
                    .zip(odometry)
                    .map(|((node, from), to)| (node, from.step_to(&to)));
                let wheels_moved = reckoned.map(|(_, step)| step.is_motion());
                if !self.is_new_view(&comparison, wheels_moved, &look) {
                    (footprint.node, footprint.is_key, footprint.glimpse) =
                        (latest, false, self.glimpse(&comparison, step, &look));
                    self.trails[recording].push(footprint);
                    return Ok(());
                }
                // The picture moved and the wheels did not: the reading is stale, and the next fresh one covers this step too.
                if wheels_moved == Some(false) {
                    footprint.odometry = None;
                    self.trails[recording].stale_frames += 1;
                }
                self.add_next_node(&look, comparison, reckoned.filter(|(_, step)| step.is_motion()));
            }
        }
        self.trails[recording].push(footprint);
        self.keep(frame, look);
        Ok(())
    }

    /// Key frames by similarity (4.3). People and noise lower it too, so the robot must also have moved.
    fn is_new_view(&self, latest: &Comparison, wheels_moved: Option<bool>, look: &Look) -> bool {
        let sees_motion = || {
            self.overlap(latest, look, None)
                .map(|overlap| overlap.has_direction() || overlap.view.motion.heading().abs() > 0.05)
        };
        latest.similarity <= self.options.key_frame_similarity
            && match wheels_moved {
                Some(moved) => moved || sees_motion() == Some(true),
                None => look.sights.len() > 0 && sees_motion() != Some(false),
            }
    }

    /// A parked robot needs none, and the thesis's method takes none.
    fn glimpse(&self, latest: &Comparison, step: Option<Step>, look: &Look) -> Option<Glimpse> {
        if self.options.relations != Relations::Geometric || step.is_some_and(|step| !step.is_motion()) {
            return None;
        }
        let expected = step.map(|step| self.network.robot(latest.a).odometry.predict(&step).mean);
        let overlap = self.overlap(latest, look, expected)?;
        let (motion, is_sharp) = (overlap.view.motion, overlap.view.covariance[(3, 3)].sqrt() < 0.02);
        Some(Glimpse {
            heading: motion.heading(),
            bearing: (overlap.has_direction() && is_sharp).then(|| motion.bearing()),
        })
    }

    /// Completes the newest node: its loops, its place in the index, and the solve that may be due.
    fn keep(&mut self, frame: &Frame, look: Look) {
        let b = self.key_frames.len();
        if let Some(pose) = frame.known_pose() {
            self.network.known_height.get_or_insert(pose.translation.z);
            self.network.pin(b, Pose2::from_isometry(&pose) * self.network.robot(b).robot_from_node);
        }
        self.areas.extend(&self.network);
        self.close_loops(&look);
        self.index.insert(&look.signatures);
        let (recording, map_from_robot) = (self.network.nodes[b].recording, nalgebra::Isometry3::identity());
        self.key_frames.push(KeyFrame {
            recording,
            part: 0,
            time: frame.time(),
            map_from_robot,
            sights: look.sights,
            preview: look.preview,
            landmarks: Vec::new(),
            scan: None,
        });
        if self.key_frames.len() >= self.next_solve {
            self.network.solve_all(1, self.options.seed);
            let own = self.key_frames.len() - self.inherited.key_frames;
            self.next_solve = self.inherited.key_frames + (own as f64 * GROWTH_BETWEEN_SOLVES) as usize;
        }
    }
}
