//! 3DVF-SLAM (Andreasson 9.1.4): each scan is registered against the one before and against the key frames that look
//! like it, and all poses are then optimised together.
//!
//! A scan is kept only if no key frame was taken from about the same pose, so old ground costs next to no memory.

use std::sync::Arc;

use nalgebra::Isometry3;
use serde::{Deserialize, Serialize};

use super::front_end::{FusionFrontEnd, ScanFeatures, SurfaceCache};
use super::graph::{Edge, Graph};
use super::loops::POLICY;
use super::register::{self, RegistrationMethod, separation};
use crate::camera::Rig;
use crate::error::Result;
use crate::frontend::features::FeatureOptions;
use crate::frontend::lidar3d::Surface;
use crate::frontend::matching::similarity;
use crate::frontend::motion::{MotionSource, Prediction};
use crate::geometry::random::Random;
use crate::geometry::uncertain::{AnyUncertain, Uncertain3};
use crate::map::{EdgeKind, Map};
use crate::optim::Loss;
use crate::sensor::{Frame, extract_ahead};
use crate::slam::graph::GraphEdge;
use crate::slam::loop_closure::over_time::ConsistentGroups;
use crate::slam::plan::Method;
use crate::slam::session::Session;

/// A scan becomes a key frame once its [`separation`] from every key frame that it was tied to is more than this.
pub(super) const KEY_FRAME_SPACING: f64 = 0.2;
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

/// How a recording's scans were tied to the ones before.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Tally {
    pub scans: usize,
    pub missing_picture: usize,
    pub by_geometry: usize,
    /// Of those, the ones whose geometry left a direction free.
    pub sliding: usize,
    pub unregistered: usize,
    /// Registrations that contradict the odometry.
    pub against_odometry: usize,
}

/// The latest frame that had a scan.
#[derive(Debug, Clone)]
pub(super) struct Latest {
    pub node: usize,
    observed: Arc<ScanFeatures>,
    /// The key frames that it was tied to, and itself if it is one.
    pub anchors: Vec<usize>,
    /// The last key frame of this recording that was kept because the map lacked its view.
    pub newest_view: Option<usize>,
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
#[derive(Debug, Clone)]
#[doc(alias("lidar", "RGB-D", "3DVF"))]
pub struct FusionSlam {
    pub(super) options: FusionOptions,
    front_end: Arc<FusionFrontEnd>,
    /// A frame's placement is its node, if it had a scan.
    pub(super) session: Session<Option<usize>>,
    /// One for each of the session's recordings.
    pub(super) tallies: Vec<Tally>,
    motion: MotionSource<Isometry3<f64>, 6>,
    pub(super) graph: Graph,
    /// The node of each of the map's key frames.
    pub(super) key_nodes: Vec<usize>,
    pub(super) surfaces: SurfaceCache,
    latest: Option<Latest>,
    pub(super) groups: ConsistentGroups<Isometry3<f64>, 6, Edge>,
    /// How many key frames and edges are an earlier map's.
    pub(super) inherited_key_frames: usize,
    pub(super) inherited_edges: usize,
    pub(super) compared: Vec<(u32, u32, f32)>,
}

impl FusionSlam {
    /// An empty map, ready for the first recording's frames. The camera must be placed on the robot.
    pub fn new(rig: &Rig, options: FusionOptions) -> Result<Self> {
        Self::extend(Method::Fusion.empty_map(6, &options.features), rig, options)
    }

    /// Goes on with an earlier map, whose key frames stay where they are. Views that it lacks are added to it.
    ///
    /// Features are found as the map's were, whatever the options say.
    pub fn extend(map: Map, rig: &Rig, options: FusionOptions) -> Result<Self> {
        let mut session = Session::extending(map, Method::Fusion)?;
        let map = &mut session.map;
        let front_end = Arc::new(FusionFrontEnd::new(rig, &map.features, options.registration)?);
        map.features = front_end.features.clone();
        let mut graph = Graph::inheriting(map, |number| map.key_frames[number].map_from_robot);
        for edge in &map.edges {
            if let (Some((a, b)), AnyUncertain::Spatial(a_from_b)) = (edge.key_frames(), edge.a_from_b) {
                graph.add_edge(Edge::plain(a, b, a_from_b, edge.kind));
            }
        }
        let mut slam = Self {
            options: FusionOptions { features: map.features.clone(), ..options },
            front_end,
            session,
            tallies: Vec::new(),
            motion: MotionSource::default(),
            key_nodes: (0..graph.nodes.len()).collect(),
            inherited_key_frames: graph.nodes.len(),
            inherited_edges: graph.edges.len(),
            graph,
            surfaces: SurfaceCache::default(),
            latest: None,
            groups: ConsistentGroups::new(POLICY),
            compared: Vec::new(),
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
        self.session.start_recording(Some(rig));
        self.graph.start_recording();
        self.tallies.push(Tally::default());
        self.motion = MotionSource::default();
        self.latest = None;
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
        let frames = self.session.frames();
        frames.iter().map(|frame| frame.time).zip(self.frame_poses(frames)).collect()
    }

    /// How many revisits have been confirmed so far.
    pub fn loop_count(&self) -> usize {
        self.graph.edges[self.inherited_edges..].iter().filter(|edge| edge.kind == EdgeKind::Loop).count()
    }

    /// The key frame that a node is, if it is one.
    pub(super) fn key_frame_at(&self, node: usize) -> Option<usize> {
        self.key_nodes.binary_search(&node).ok()
    }

    fn tally(&mut self) -> &mut Tally {
        &mut self.tallies[self.session.recordings.len() - 1]
    }

    fn take(&mut self, frame: &Frame, observed: Option<ScanFeatures>) -> Result<()> {
        self.session.check(frame)?;
        let prediction = self.motion.predict(frame);
        let features = observed.as_ref().map_or(0, |observed| observed.features.len());
        let mut node = None;
        if let Some(observed) = observed
            && let Some(surface) = observed.surface.clone()
        {
            node = Some(self.take_scan(frame, observed, &surface, &prediction));
            self.motion.advance(&prediction);
        }
        self.session.record(frame, features, node);
        Ok(())
    }

    /// Returns the scan's node.
    fn take_scan(
        &mut self,
        frame: &Frame,
        observed: ScanFeatures,
        surface: &Arc<Surface>,
        prediction: &Prediction<Isometry3<f64>, 6>,
    ) -> usize {
        let range = surface.patch.typical_range;
        let b = self.graph.add_node(Isometry3::identity());
        let first_edge = self.graph.edges.len();
        let previous = self.latest.take();
        if let Some(previous) = &previous {
            self.follow(previous, &observed, prediction, range);
        }
        if let Some(pose) = frame.known_pose() {
            self.graph.pin(b, pose);
        }
        let closes_loop = self.revisit(&observed, surface, previous.as_ref());

        let new_edges = &self.graph.edges[first_edge..];
        let mut anchors: Vec<usize> = new_edges.iter().filter_map(|edge| self.key_frame_at(edge.factors.a)).collect();
        let correction =
            |edge: &Edge| separation(&(self.graph.between(edge.factors.b, edge.factors.a) * edge.a_from_b.mean), range);
        if new_edges.iter().any(|edge| edge.matches > 0 && correction(edge) > NOTABLE_CORRECTION) {
            self.graph.bend(Loss::Huber(5.0));
        }
        let is_near = |&key: &usize| separation(&self.graph.between(self.key_nodes[key], b), range) < KEY_FRAME_SPACING;
        let is_new_view = !anchors.iter().any(is_near);
        if is_new_view || closes_loop {
            anchors.push(self.keep(frame.time(), &observed, surface));
        }
        for edge in &mut self.graph.edges[first_edge..] {
            if edge.ends().iter().any(|end| self.key_nodes.binary_search(end).is_err()) {
                edge.summarise();
            }
        }
        self.tally().scans += 1;
        self.tally().missing_picture += usize::from(observed.misses_picture);
        let newest_view =
            if is_new_view { anchors.last().copied() } else { previous.and_then(|previous| previous.newest_view) };
        self.latest = Some(Latest { node: b, observed: observed.into(), anchors, newest_view });
        b
    }

    /// Ties the newest node to the one before, and places it.
    fn follow(
        &mut self,
        previous: &Latest,
        observed: &ScanFeatures,
        prediction: &Prediction<Isometry3<f64>, 6>,
        range: f64,
    ) {
        let a = previous.node;
        let b = self.graph.nodes.len() - 1;
        let driven = prediction.by_wheels();
        let steady = prediction.steady.mean;
        let before = &previous.observed;
        let matches = observed.matcher.matches(&before.features.descriptors, self.options.features.match_ratio);
        let random = &mut Random::new(self.options.seed, &[a, b]);
        let method = self.options.registration;
        let found =
            register::successive(&before.side(), &observed.side(), &matches, method, driven.as_ref(), steady, random);
        let is_contradicted = driven
            .zip(found.as_ref())
            .is_some_and(|(driven, found)| driven.disagreement(&found.a_from_b) > register::CHI_SQUARED_GATE);
        let tally = self.tally();
        tally.unregistered += usize::from(found.is_none());
        tally.by_geometry += usize::from(found.as_ref().is_some_and(|found| found.matches.is_empty()));
        tally.sliding += usize::from(found.as_ref().is_some_and(|found| found.free_directions() > 0));
        tally.against_odometry += usize::from(is_contradicted || prediction.has_jumped());

        let alike = similarity(matches.len(), observed.features.len(), before.features.len());
        let mut edges: Vec<Edge> = found.map(|found| Edge::registered(a, b, found, alike)).into_iter().collect();
        if let Some(driven) = driven
            && !is_contradicted
        {
            edges.push(Edge::plain(a, b, driven, EdgeKind::Odometry));
        }
        if edges.is_empty() {
            edges.push(Edge::plain(a, b, Uncertain3::exactly(steady).widened(10.0 * range, 1.0), EdgeKind::Odometry));
        }
        self.motion.observe(&edges[0].a_from_b.mean);
        self.graph.nodes[b].pose = self.graph.nodes[a].pose * edges[0].a_from_b.mean;
        for edge in edges {
            self.graph.add_edge(edge);
        }
    }

    /// Makes the newest node a key frame, and returns its number.
    fn keep(&mut self, time: f64, observed: &ScanFeatures, surface: &Arc<Surface>) -> usize {
        let number = self.key_nodes.len();
        self.key_nodes.push(self.graph.nodes.len() - 1);
        self.surfaces.keep(number, Arc::clone(surface));
        self.session.map.index.insert(&observed.signatures);
        self.session.map.key_frames.push(observed.key_frame(self.session.recording_number(), time));
        number
    }
}

/// A picture with no scan is not worth its features.
fn extract(front_end: &FusionFrontEnd, frame: &Frame) -> Result<Option<ScanFeatures>> {
    frame.scan().map(|_| front_end.extract(frame)).transpose()
}
