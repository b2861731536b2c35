//! 3DVF-SLAM (Andreasson 9.1.4): each scan is registered against the one before and against the key frames that look
//! like it, and all poses are then optimised together.
//!
//! A scan is kept only if no key frame was taken from about the same pose, so old ground costs next to no memory.

pub(crate) mod graph;
pub(crate) mod loops;
mod mapping;

use std::sync::Arc;

use nalgebra::Isometry3;
use serde::{Deserialize, Serialize};

use self::graph::{Edge, Graph, Node};
use self::loops::Doubtful;
use super::front_end::{FusionFrontEnd, ScanFeatures, SurfaceCache};
use super::register::{self, RegistrationMethod, separation};
use crate::camera::Rig;
use crate::error::{Result, ensure};
use crate::frontend::features::FeatureOptions;
use crate::frontend::lidar3d::Surface;
use crate::frontend::matching::similarity;
use crate::frontend::motion::{Odometer, Reading};
use crate::frontend::places::index::PlaceIndex;
use crate::geometry::random::Random;
use crate::map::{FrameNote, KeyFrame, Map, Relation, RelationKind};
use crate::optim::Loss;
use crate::optim::uncertain::Uncertain3;
use crate::sensor::{Frame, extract_ahead};

/// A scan becomes a key frame once its [`separation`] from every key frame that it was tied to is more than this.
const KEY_FRAME_SPACING: f64 = 0.2;
/// An edge that differs from the map by a larger separation than this bends the whole map at once.
const NOTABLE_CORRECTION: f64 = 0.05;

/// Settings for registration and mapping with a camera and a 3D scanner. The defaults are meant for any of them.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FusionOptions {
    /// The same frames and seed give the same map.
    #[serde(skip)]
    pub seed: u64,
    /// How features are found and matched.
    #[serde(skip)]
    pub features: FeatureOptions,
    /// How two frames are registered.
    pub registration: RegistrationMethod,
}

/// What is kept of every frame.
#[derive(Debug, Clone, Copy)]
struct FrameRecord {
    time: f64,
    /// None if it had no scan.
    node: Option<usize>,
    known_pose: Option<Isometry3<f64>>,
    note: FrameNote,
}

/// How a recording's scans were tied to the ones before.
#[derive(Debug, Clone, Copy, Default)]
struct Tally {
    scans: usize,
    missing_picture: usize,
    by_geometry: usize,
    /// Of those, the ones whose geometry left a direction free.
    sliding: usize,
    unregistered: usize,
    /// Registrations that contradict the odometry.
    against_odometry: usize,
}

/// One recording so far.
#[derive(Debug)]
struct Run {
    rig: Rig,
    records: Vec<FrameRecord>,
    odometer: Odometer,
    tally: Tally,
}

/// The latest frame that had a scan.
#[derive(Debug)]
struct Latest {
    node: usize,
    observed: ScanFeatures,
    odometry: Option<Reading>,
    motion: Isometry3<f64>,
    /// The key frames that it was tied to, and itself if it is one.
    anchors: Vec<usize>,
    /// The last key frame of this recording that was kept because the map lacked its view.
    newest_view: Option<usize>,
}

/// Builds a map in six degrees of freedom from a camera and a 3D scanner, one frame at a time. Odometry is optional.
///
/// ```no_run
/// use vantage::{FusionOptions, FusionSlam, Recording};
/// let recording = Recording::open("runs/monday")?;
/// let mut slam = FusionSlam::new(&recording.rig()?, FusionOptions::default())?;
/// slam.push_all(recording.frames())?;
/// slam.finish()?.map().cloud(0).save("monday.ply")?;
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug)]
#[doc(alias("lidar", "RGB-D", "3DVF"))]
pub struct FusionSlam {
    options: FusionOptions,
    front_end: Arc<FusionFrontEnd>,
    runs: Vec<Run>,
    graph: Graph,
    key_frames: Vec<KeyFrame>,
    /// The node of each key frame.
    key_nodes: Vec<usize>,
    index: PlaceIndex,
    surfaces: SurfaceCache,
    latest: Option<Latest>,
    doubtful: Vec<Doubtful>,
    /// The part whose frame known poses are in.
    known_part: Option<usize>,
    /// How many recordings, key frames and edges are an earlier map's.
    inherited: (usize, usize, usize),
    compared: Vec<(u32, u32, f32)>,
    faults: Vec<String>,
}

impl FusionSlam {
    /// An empty map, ready for the first recording's frames. The camera must be placed on the robot.
    pub fn new(rig: &Rig, options: FusionOptions) -> Result<Self> {
        Self::extend(Map::empty(options.features.clone()), rig, options)
    }

    /// Goes on with an earlier map, whose key frames stay where they are. Views that it lacks are added to it.
    ///
    /// Features are found as the map's were, whatever the options say.
    pub fn extend(map: Map, rig: &Rig, options: FusionOptions) -> Result<Self> {
        ensure!(
            map.has_scans() || map.part_count() == 0,
            "the map was made with no 3D scanner; extend it with Mini-SLAM"
        );
        let front_end = Arc::new(FusionFrontEnd::new(rig, &map.features, options.registration)?);
        let (mut graph, frames) = (Graph::default(), &map.key_frames);
        graph.parts = (0..map.cameras.len()).collect();
        for frame in frames {
            graph.parts[frame.recording] =
                frames.iter().find(|first| first.part == frame.part).map_or(0, |first| first.recording);
            graph.add_node(Node { pose: frame.map_from_robot, recording: frame.recording, is_fixed: true });
        }
        for &Relation { a, b, kind, a_from_b } in &map.spatial_relations {
            graph.add_edge(Edge::plain(a, b, a_from_b, kind));
        }
        let mut slam = Self {
            options: FusionOptions { features: front_end.features.clone(), ..options },
            front_end,
            inherited: (map.cameras.len(), frames.len(), graph.edges.len()),
            known_part: frames.first().map(|_| graph.part(0)),
            runs: map.cameras.into_iter().map(|camera| Run::new(&Rig::new(camera))).collect(),
            graph,
            key_nodes: (0..frames.len()).collect(),
            key_frames: map.key_frames,
            index: map.index,
            surfaces: SurfaceCache::default(),
            latest: None,
            doubtful: Vec::new(),
            compared: Vec::new(),
            faults: Vec::new(),
        };
        slam.start_recording(rig)?;
        Ok(slam)
    }

    /// Starts another recording, whose clock, odometry frame and starting place are unrelated to the last one's.
    ///
    /// It joins the map once it is seen to overlap it.
    pub fn start_recording(&mut self, rig: &Rig) -> Result<()> {
        rig.camera.check_placed()?;
        self.front_end = Arc::new(FusionFrontEnd::new(rig, &self.options.features, self.options.registration)?);
        self.graph.parts.push(self.runs.len());
        self.runs.push(Run::new(rig));
        (self.latest, self.doubtful) = (None, Vec::new());
        Ok(())
    }

    /// Takes the next frame. One with no scan gets its pose from the scans before and after it.
    ///
    /// After an error the map is as it was, and later frames may still be pushed.
    pub fn push(&mut self, frame: &Frame) -> Result<()> {
        let observed = extract(&self.front_end, frame)?;
        self.take(frame, observed)
    }

    /// Takes many frames, with the same result as [`Self::push`] but finding features ahead on all threads.
    pub fn push_all(&mut self, frames: impl IntoIterator<Item = Frame, IntoIter: Send>) -> Result<()> {
        let front_end = Arc::clone(&self.front_end);
        extract_ahead(
            frames.into_iter(),
            |frame| extract(&front_end, frame),
            |frame, observed| self.take(frame, observed),
        )
    }

    /// The robot's pose in the map at the latest scan; none before the current recording's first.
    pub fn pose(&self) -> Option<Isometry3<f64>> {
        Some(self.graph.nodes[self.latest.as_ref()?.node].pose)
    }

    /// Today's estimate of the time and pose of every frame of the current recording.
    pub fn trajectory(&self) -> Vec<(f64, Isometry3<f64>)> {
        self.poses(&self.runs[self.runs.len() - 1]).poses().to_vec()
    }

    /// How many revisits have been confirmed so far.
    pub fn loop_count(&self) -> usize {
        self.graph.edges[self.inherited.2..].iter().filter(|edge| edge.kind == RelationKind::Loop).count()
    }

    fn take(&mut self, frame: &Frame, observed: Option<ScanFeatures>) -> Result<()> {
        let recording = self.runs.len() - 1;
        frame.check(self.runs[recording].records.last().map(|record| record.time))?;
        self.faults.extend(frame.fault().map(|fault| format!("Skipped {fault}")));
        let odometry = self.runs[recording].odometer.read(frame);
        let features = observed.as_ref().map_or(0, |observed| observed.features.len());
        let with_scan = observed.and_then(|observed| Some((observed.surface.clone()?, observed)));
        let node = with_scan.map(|(surface, observed)| self.take_scan(frame, observed, &surface, odometry));
        let note = FrameNote { odometry: frame.odometry(), features };
        self.runs[recording].records.push(FrameRecord {
            time: frame.time(),
            node,
            known_pose: frame.known_pose(),
            note,
        });
        Ok(())
    }

    /// Returns the scan's node.
    fn take_scan(
        &mut self,
        frame: &Frame,
        observed: ScanFeatures,
        surface: &Arc<Surface>,
        odometry: Option<Reading>,
    ) -> usize {
        let (recording, range) = (self.runs.len() - 1, surface.patch.typical_range);
        let b = self.graph.add_node(Node { pose: Isometry3::identity(), recording, is_fixed: false });
        let (previous, first_edge) = (self.latest.take(), self.graph.edges.len());
        let motion = previous
            .as_ref()
            .map_or_else(Isometry3::identity, |previous| self.follow(previous, &observed, odometry, range));
        if let Some(pose) = frame.known_pose() {
            self.pin(b, pose);
        }
        let closes_loop = self.revisit(&observed, surface, previous.as_ref());
        let new_edges = &self.graph.edges[first_edge..];
        let is_notable = |edge: &Edge| {
            separation(&(self.graph.between(edge.factors.b, edge.factors.a) * edge.a_from_b.mean), range)
                > NOTABLE_CORRECTION
        };
        let needs_solving = new_edges.iter().any(|edge| edge.matches > 0 && is_notable(edge));
        let mut anchors: Vec<usize> =
            new_edges.iter().filter_map(|edge| self.key_nodes.binary_search(&edge.factors.a).ok()).collect();
        if needs_solving {
            self.graph.relax(Loss::Huber(5.0));
        }
        let is_near = |&key: &usize| separation(&self.graph.between(self.key_nodes[key], b), range) < KEY_FRAME_SPACING;
        let is_new_view = !anchors.iter().any(is_near);
        if is_new_view || closes_loop {
            anchors.push(self.keep(frame.time(), &observed, surface));
        }
        let newest_view =
            if is_new_view { anchors.last().copied() } else { previous.and_then(|previous| previous.newest_view) };
        for edge in &mut self.graph.edges[first_edge..] {
            if [edge.factors.a, edge.factors.b].iter().any(|end| self.key_nodes.binary_search(end).is_err()) {
                *edge = edge.clone().summarised();
            }
        }
        let tally = &mut self.runs[recording].tally;
        (tally.scans, tally.missing_picture) =
            (tally.scans + 1, tally.missing_picture + usize::from(observed.misses_picture));
        self.latest = Some(Latest { node: b, observed, odometry, motion, anchors, newest_view });
        b
    }

    /// Ties the newest node to the one before, and places it. Returns the motion between them.
    fn follow(
        &mut self,
        previous: &Latest,
        observed: &ScanFeatures,
        odometry: Option<Reading>,
        range: f64,
    ) -> Isometry3<f64> {
        let (a, b, recording) = (previous.node, self.graph.nodes.len() - 1, self.runs.len() - 1);
        let driven = previous
            .odometry
            .zip(odometry)
            .map(|(then, now)| self.runs[recording].odometer.model.predict_in_space(&then.step_to(&now)));
        let matches =
            observed.matcher.matches(&previous.observed.features.descriptors, self.options.features.match_ratio);
        let (sides, random) =
            ([previous.observed.side(), observed.side()], &mut Random::new(self.options.seed, &[a, b]));
        let found = register::successive(
            &sides[0],
            &sides[1],
            &matches,
            self.options.registration,
            (driven.as_ref(), previous.motion),
            random,
        );
        let is_wrong = driven
            .zip(found.as_ref())
            .is_some_and(|(driven, found)| driven.disagreement(&found.a_from_b) > register::CHI_SQUARED_GATE);
        let tally = &mut self.runs[recording].tally;
        tally.unregistered += usize::from(found.is_none());
        tally.by_geometry += usize::from(found.as_ref().is_some_and(|found| found.matches.is_empty()));
        tally.sliding += usize::from(found.as_ref().is_some_and(|found| found.free_directions() > 0));
        tally.against_odometry += usize::from(is_wrong);
        let alike = similarity(matches.len(), observed.features.len(), previous.observed.features.len());
        let by_wheels = driven.filter(|_| !is_wrong).map(|driven| Edge::plain(a, b, driven, RelationKind::Odometry));
        let mut edges: Vec<Edge> =
            found.map(|found| Edge::registered(a, b, found, alike)).into_iter().chain(by_wheels).collect();
        if edges.is_empty() {
            let unknown = Uncertain3::exactly(previous.motion).widened(10.0 * range, 1.0);
            edges.push(Edge::plain(a, b, unknown, RelationKind::Odometry));
        }
        let motion = edges[0].a_from_b.mean;
        self.graph.nodes[b].pose = self.graph.nodes[a].pose * motion;
        edges.into_iter().for_each(|edge| self.graph.add_edge(edge));
        motion
    }

    fn pin(&mut self, node: usize, pose: Isometry3<f64>) {
        let own = self.graph.part(node);
        if self.known_part != Some(own) && !self.graph.is_anchored(own) {
            self.graph.join(node, pose, *self.known_part.get_or_insert(own));
        }
        self.graph.nodes[node] = Node { pose, is_fixed: true, ..self.graph.nodes[node] };
    }

    /// Makes the newest node a key frame, and returns its number.
    fn keep(&mut self, time: f64, observed: &ScanFeatures, surface: &Arc<Surface>) -> usize {
        self.index.insert(&observed.signatures);
        self.surfaces.keep(self.key_frames.len(), Arc::clone(surface));
        self.key_nodes.push(self.graph.nodes.len() - 1);
        self.key_frames.push(observed.key_frame(self.runs.len() - 1, time));
        self.key_frames.len() - 1
    }
}

impl Run {
    fn new(rig: &Rig) -> Self {
        Self { rig: rig.clone(), records: Vec::new(), odometer: Odometer::default(), tally: Tally::default() }
    }
}

/// A picture with no scan is not worth its features.
fn extract(front_end: &FusionFrontEnd, frame: &Frame) -> Result<Option<ScanFeatures>> {
    frame.scan().map(|_| front_end.extract(frame)).transpose()
}
