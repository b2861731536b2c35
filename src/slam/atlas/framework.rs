//! The framework's state, and its step.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use super::edges::{Edge, Graph};
use super::hypotheses::{Hypothesis, Standing};
use super::loops::Attempt;
use super::module::{Module, Motion};
use crate::error::{Error, Result};
use crate::frontend::motion::{MotionSource, Prediction};
use crate::geometry::pose::{GraphPose, magnitude};
use crate::geometry::uncertain::{Uncertain, Uncertain2};
use crate::sensor::{Frame, extract_ahead};
use crate::slam::loop_closure::candidates::OverlapSearch;

/// A map is matched against others each time that it has grown by this share of its capacity.
const GROWTH_BETWEEN_SURVEYS: f64 = 0.3;

#[derive(Debug)]
pub struct Submap<Map> {
    pub map: Map,
    /// The robot's travel when it was started, and when the robot was last tried in it.
    pub started_at: f64,
    pub tried_at: f64,
    surveyed_fill: f64,
    /// How many readings it has started or grown with.
    readings: usize,
}

impl<Map> Submap<Map> {
    pub fn new(map: Map, travelled: f64) -> Self {
        Self { map, started_at: travelled, tried_at: travelled, surveyed_fill: 0.0, readings: 1 }
    }
}

/// What is kept of every frame.
#[derive(Debug, Clone, Default)]
pub struct FrameRecord<P> {
    pub time: f64,
    /// The dominant submap, and the robot in it; none before a recording's first reading.
    pub place: Option<(usize, P)>,
    /// Which of that map's own readings this was, if it grew with it.
    reading: Option<usize>,
    /// From the reading before, by odometry.
    pub expected: Option<Uncertain2>,
    pub standings: Vec<(usize, Standing)>,
    pub quality: f64,
    pub seconds: f64,
}

/// One recording so far.
#[derive(Debug)]
pub struct Run<P: GraphPose<N>, const N: usize> {
    pub records: Vec<FrameRecord<P>>,
    pub motion: MotionSource<P, N>,
    last_clock: Option<f64>,
}

/// Maps any area at a bounded cost for each step, as a graph of small maps that a [`Module`] builds.
///
/// It knows nothing of any sensor. A [`Mapper`](crate::Mapper) runs one, and gives a [`Map`](crate::Map).
///
/// ```
/// use vantage::atlas::{Atlas, Module, check_module};
/// use vantage::{Frame, Pose2, Result};
///
/// /// `examples/beacon_module.rs` has a whole module.
/// fn test_and_map<M: Module<3, Pose = Pose2>>(module: M, run: Vec<(Frame, Pose2)>) -> Result<Vec<(f64, Pose2)>> {
///     check_module(&module, &run, 0.1)?;
///     let mut atlas = Atlas::new(module);
///     atlas.push_all(run.into_iter().map(|(frame, _)| frame))?;
///     atlas.settle();
///     Ok(atlas.align()?.trajectories.remove(0))
/// }
/// # Ok::<(), vantage::Error>(())
/// ```
pub struct Atlas<M: Module<N>, const N: usize> {
    pub(super) module: Arc<M>,
    pub(super) submaps: Vec<Submap<M::Map>>,
    pub(super) graph: Graph<M::Pose, N>,
    /// The dominant one first.
    pub(super) hypotheses: Vec<Hypothesis<M::Pose, N>>,
    pub(super) searches: VecDeque<OverlapSearch<M::Pose, N>>,
    pub(super) attempts: BTreeMap<(usize, usize), Attempt>,
    /// Readings so far, and metres and radians.
    pub(super) steps: usize,
    pub(super) travelled: f64,
    pub(super) runs: Vec<Run<M::Pose, N>>,
    /// The submaps' aligned origins: found when they are asked for, and dropped when a submap or a loop is added.
    pub(super) origins: OnceLock<Vec<M::Pose>>,
    /// The motion since the hypotheses other than the dominant one were last stepped.
    pub(super) owed: Uncertain<M::Pose, N>,
}

impl<M: Module<N>, const N: usize> std::fmt::Debug for Atlas<M, N> {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Atlas({} submaps, {} edges)", self.submaps.len(), self.graph.edges.len())
    }
}

impl<M: Module<N>, const N: usize> Atlas<M, N> {
    /// An atlas with no maps yet.
    pub fn new(module: M) -> Self {
        let mut atlas = Self {
            module: module.into(),
            submaps: Vec::new(),
            graph: Graph::default(),
            hypotheses: Vec::new(),
            searches: VecDeque::new(),
            attempts: BTreeMap::new(),
            steps: 0,
            travelled: 0.0,
            runs: Vec::new(),
            origins: OnceLock::new(),
            owed: Uncertain::default(),
        };
        atlas.start_recording();
        atlas
    }

    /// Starts another recording, whose clock, odometry frame and starting place are unrelated to the last one's.
    ///
    /// It joins the atlas once one of its maps is seen to match.
    pub fn start_recording(&mut self) {
        if let Some(dominant) = std::mem::take(&mut self.hypotheses).first() {
            self.leave(dominant.submap);
        }
        self.graph.start_recording();
        self.runs.push(Run { records: Vec::new(), motion: MotionSource::learning(), last_clock: None });
    }

    /// Takes the next frame. After an error the atlas is as it was, and later frames may still be pushed.
    pub fn push(&mut self, frame: &Frame) -> Result<()> {
        let reading = self.module.read(frame)?;
        self.take(frame, reading.as_ref())
    }

    /// Takes many frames, with the same result as [`Self::push`] but reading ahead on all threads.
    pub fn push_all(&mut self, frames: impl IntoIterator<Item = Frame, IntoIter: Send>) -> Result<()> {
        self.take_all(&mut frames.into_iter(), &mut |_| ())
    }

    /// `on_taken` is shown each frame once it is in the atlas.
    pub(super) fn take_all(
        &mut self,
        frames: &mut (dyn Iterator<Item = Frame> + Send),
        on_taken: &mut (dyn FnMut(&Frame) + Send),
    ) -> Result<()> {
        let module = Arc::clone(&self.module);
        extract_ahead(
            frames,
            |frame| module.read(frame),
            |frame, reading| self.take(frame, reading.as_ref()).map(|()| on_taken(frame)),
        )
    }

    /// The dominant submap's number, and the robot's pose in it; none before the first reading.
    pub fn pose(&self) -> Option<(usize, Uncertain<M::Pose, N>)> {
        self.hypotheses.first().map(|dominant| (dominant.submap, dominant.fit.pose))
    }

    /// The submaps that are not retired, the dominant one first.
    pub fn standings(&self) -> impl Iterator<Item = (usize, Standing)> + '_ {
        let standing = |rank: usize, is_juvenile: bool| {
            if rank == 0 {
                Standing::Dominant
            } else if is_juvenile {
                Standing::Juvenile
            } else {
                Standing::Mature
            }
        };
        self.hypotheses
            .iter()
            .enumerate()
            .map(move |(rank, hypothesis)| (hypothesis.submap, standing(rank, hypothesis.born.is_some())))
    }

    /// Every map, in the order in which they were started.
    pub fn maps(&self) -> impl ExactSizeIterator<Item = &M::Map> {
        self.submaps.iter().map(|submap| &submap.map)
    }

    /// Every edge, pending ones among them.
    pub fn edges(&self) -> &[Edge<M::Pose, N>] {
        &self.graph.edges
    }

    /// Does the matching that is still queued, as at the end of a run. More frames may follow.
    pub fn settle(&mut self) {
        if let Some((submap, _)) = self.pose() {
            self.leave(submap);
        }
        while !self.searches.is_empty() {
            self.seek_loops();
        }
    }

    /// Lays all submaps in one frame, and the robot's path through them. Unlike a step, its cost grows with the
    /// atlas. Fails if a recording has had no reading.
    pub fn align(&self) -> Result<Alignment<M::Pose>> {
        self.alignment(&self.graph.aligned())
    }

    pub(super) fn alignment(&self, graph: &Graph<M::Pose, N>) -> Result<Alignment<M::Pose>> {
        let placed = |record: &FrameRecord<M::Pose>| {
            let (submap, pose) = record.place?;
            let revised = record.reading.and_then(|nth| self.module.revised(&self.submaps[submap].map, nth));
            Some(graph.nodes[submap].pose.then(&revised.unwrap_or(pose)))
        };
        let mut trajectories = Vec::new();
        for (nth, run) in (1..).zip(&self.runs) {
            let first = run.records.iter().find_map(placed).ok_or_else(|| {
Error::no_result(format!("recording {nth} gave the module no usable reading; check that it has the module's sensor, and ranges in metres"))
})?;
            trajectories
                .push(run.records.iter().map(|record| (record.time, placed(record).unwrap_or(first))).collect());
        }
        let parts = graph.numbered_parts();
        let frame_parts = graph.nodes.iter().map(|node| parts[node.recording]).collect();
        Ok(Alignment { origins: graph.poses(), frame_parts, trajectories, parts })
    }

    fn take(&mut self, frame: &Frame, reading: Option<&M::Reading>) -> Result<()> {
        let started = Instant::now();
        let current = self.runs.len() - 1;
        let run = &mut self.runs[current];
        frame.check(run.last_clock)?;
        run.last_clock = Some(frame.clock());
        let prediction = run.motion.predict(frame);
        let mut record = FrameRecord { time: frame.time(), ..FrameRecord::default() };
        if let Some(reading) = reading {
            record.reading = self.advance(reading, &prediction);
            record.place = self.pose().map(|(submap, pose)| (submap, pose.mean));
            record.expected = prediction.level;
            record.standings = self.standings().collect();
            record.quality = self.hypotheses[0].fit.quality;
            self.runs[current].motion.advance(&prediction);
            self.seek_loops();
        } else if let Some((submap, pose)) = self.pose() {
            record.place =
                Some((submap, prediction.by_wheels().map_or(pose.mean, |driven| pose.mean.then(&driven.mean))));
        }
        record.seconds = started.elapsed().as_secs_f64();
        self.runs[current].records.push(record);
        Ok(())
    }

    /// Returns which of its own readings this is, if the dominant map has grown with it.
    fn advance(&mut self, reading: &M::Reading, prediction: &Prediction<M::Pose, N>) -> Option<usize> {
        self.steps += 1;
        let Some(&before) = self.hypotheses.first() else {
            self.genesis(reading);
            return Some(0);
        };
        let submap_count = self.submaps.len();
        let may_grow = self.module.fill(&self.submaps[before.submap].map) < 1.0;
        let motion = Motion { expected: prediction.expected(), is_measured: prediction.level.is_some() };
        let moved = self.step_dominant(&motion, reading);
        self.travelled += magnitude(if motion.is_measured { &motion.expected.mean } else { &moved }).sum();
        let current = self.runs.len() - 1;
        self.runs[current].motion.observe(&moved);
        if M::CHECKS_ODOMETRY && before.fit.quality.min(self.hypotheses[0].fit.quality) > 0.4 {
            self.runs[current].motion.learn(prediction, &moved, M::IS_PROMPT);
        }
        let submap = &mut self.submaps[before.submap];
        submap.readings += usize::from(may_grow);
        let nth = submap.readings - 1;
        let fill = self.module.fill(&submap.map);
        if fill >= submap.surveyed_fill + GROWTH_BETWEEN_SURVEYS {
            submap.surveyed_fill = fill;
            self.survey(before.submap);
        }
        if self.is_review_due() {
            self.step_rivals(motion.is_measured, reading);
            self.review_hypotheses(reading);
        }
        if self.submaps.len() > submap_count {
            return Some(0);
        }
        (may_grow && self.hypotheses[0].submap == before.submap).then_some(nth)
    }
}

/// An atlas laid out in one frame for each of its parts. Recordings that never met are in different parts.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Alignment<P> {
    /// Each submap's origin.
    pub origins: Vec<P>,
    /// Each submap's part, counted from 0.
    pub frame_parts: Vec<usize>,
    /// For each recording, the time and the robot's pose at every frame, in the order in which they were pushed.
    pub trajectories: Vec<Vec<(f64, P)>>,
    /// Each recording's part.
    pub parts: Vec<usize>,
}
