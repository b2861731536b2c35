//! The framework's state, and its step.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use super::edges::{Edge, Graph};
use super::hypotheses::{Hypothesis, Standing};
use super::loops::{Attempt, Survey};
use super::module::{Module, Motion};
use crate::error::{Error, Result};
use crate::frontend::motion::constant_velocity::{ConstantVelocity, size_of};
use crate::frontend::motion::{OdometryIncrement, OdometryLearner, Strider};
use crate::geometry::Pose2;
use crate::optim::pose::GraphPose;
use crate::optim::uncertain::{Uncertain, Uncertain2};
use crate::sensor::{Frame, extract_ahead};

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
#[derive(Debug, Clone)]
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
#[derive(Debug, Default)]
pub struct Run {
    pub first_record: usize,
    pub learner: OdometryLearner,
    last_clock: Option<f64>,

    pub strider: Strider,
}

/// Maps any area at a bounded cost for each step, as a graph of small maps that a [`Module`] builds.
///
/// It knows nothing of any sensor. For Vantage's own modules, [`AtlasSlam`](crate::AtlasSlam) also gives a [`Map`](crate::Map).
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
    pub(super) module: std::sync::Arc<M>,
    pub(super) frames: Vec<Submap<M::Map>>,
    pub(super) graph: Graph<M::Pose, N>,
    /// The dominant one first.
    pub(super) hypotheses: Vec<Hypothesis<M::Pose, N>>,
    pub(super) surveys: VecDeque<Survey<M::Pose, N>>,
    pub(super) attempts: BTreeMap<(usize, usize), Attempt>,
    /// Readings so far, and metres and radians.
    pub(super) steps: usize,
    pub(super) travelled: f64,
    pub(super) records: Vec<FrameRecord<M::Pose>>,
    pub(super) runs: Vec<Run>,
    momentum: ConstantVelocity<M::Pose, N>,
    /// The motion since the hypotheses other than the dominant one were last stepped.
    pub(super) owed: Uncertain<M::Pose, N>,
}

impl<M: Module<N>, const N: usize> std::fmt::Debug for Atlas<M, N> {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Atlas({} submaps, {} edges)", self.frames.len(), self.graph.edges.len())
    }
}

impl<M: Module<N>, const N: usize> Atlas<M, N> {
    /// An atlas with no maps yet.
    pub fn new(module: M) -> Self {
        Self {
            module: module.into(),
            frames: Vec::new(),
            graph: Graph { edges: Vec::new(), ends: Vec::new() },
            hypotheses: Vec::new(),
            surveys: VecDeque::new(),
            attempts: BTreeMap::new(),
            steps: 0,
            travelled: 0.0,
            records: Vec::new(),
            runs: vec![Run::default()],
            momentum: ConstantVelocity::default(),
            owed: Uncertain::exactly(M::Pose::default()),
        }
    }

    /// Starts another recording, whose clock, odometry frame and starting place are unrelated to the last one's.
    ///
    /// It joins the atlas once one of its maps is seen to match.
    pub fn start_recording(&mut self) {
        self.leave_all();
        self.runs.push(Run { first_record: self.records.len(), ..Run::default() });
        self.momentum = ConstantVelocity::default();
    }

    /// Takes the next frame. After an error the atlas is as it was, and later frames may still be pushed.
    pub fn push(&mut self, frame: &Frame) -> Result<()> {
        let reading = self.module.read(frame)?;
        self.take(frame, reading.as_ref())
    }

    /// Takes many frames, with the same result as [`Self::push`] but reading ahead on all threads.
    pub fn push_all(&mut self, frames: impl IntoIterator<Item = Frame, IntoIter: Send>) -> Result<()> {
        let module = std::sync::Arc::clone(&self.module);
        extract_ahead(
            frames.into_iter(),
            |frame| module.read(frame),
            |frame, reading| self.take(frame, reading.as_ref()),
        )
    }

    /// The dominant submap's number, and the robot's pose in it; none before the first reading.
    pub fn pose(&self) -> Option<(usize, Uncertain<M::Pose, N>)> {
        self.hypotheses.first().map(|dominant| (dominant.frame, dominant.fit.pose))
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
            .map(move |(rank, hypothesis)| (hypothesis.frame, standing(rank, hypothesis.born.is_some())))
    }

    /// Every map, in the order in which they were started.
    pub fn maps(&self) -> impl ExactSizeIterator<Item = &M::Map> {
        self.frames.iter().map(|frame| &frame.map)
    }

    /// Every edge, pending ones among them.
    pub fn edges(&self) -> &[Edge<M::Pose, N>] {
        &self.graph.edges
    }

    /// Does the matching that is still queued, as at the end of a run. More frames may follow.
    pub fn settle(&mut self) {
        if let Some((frame, _)) = self.pose() {
            self.leave(frame);
        }
        while !self.surveys.is_empty() {
            self.seek_loops();
        }
    }

    /// Lays all submaps in one frame, and the robot's path through them. Unlike a step, its cost grows with the
    /// atlas. Fails if a recording has had no reading.
    pub fn align(&self) -> Result<Alignment<M::Pose>> {
        let frames = self.graph.aligned();
        let placed = |record: &FrameRecord<M::Pose>| {
            let (frame, pose) = record.place?;
            let revised = record.reading.and_then(|nth| self.module.revised(&self.frames[frame].map, nth));
            Some((frames[frame].0, frames[frame].1.then(&revised.unwrap_or(pose))))
        };
        let trajectory = |run: usize| {
            let records = &self.records[self.records_of(run)];
            let (part, first) = records.iter().find_map(placed).ok_or_else(|| {
                Error::no_result(format!("recording {} gave the module no usable reading; check that it has the module's sensor, and ranges in metres", run + 1))
            })?;
            Ok((
                part,
                records.iter().map(|record| (record.time, placed(record).map_or(first, |placed| placed.1))).collect(),
            ))
        };
        let (parts, trajectories) = (0..self.runs.len()).map(trajectory).collect::<Result<(Vec<_>, Vec<_>)>>()?;
        Ok(Alignment {
            origins: frames.iter().map(|frame| frame.1).collect(),
            frame_parts: frames.iter().map(|frame| frame.0).collect(),
            trajectories,
            parts,
        })
    }

    pub(super) fn records_of(&self, run: usize) -> std::ops::Range<usize> {
        self.runs[run].first_record..self.runs.get(run + 1).map_or(self.records.len(), |next| next.first_record)
    }

    fn leave_all(&mut self) {
        if let Some(dominant) = std::mem::take(&mut self.hypotheses).first() {
            self.leave(dominant.frame);
        }
    }

    pub(super) fn take(&mut self, frame: &Frame, reading: Option<&M::Reading>) -> Result<()> {
        let (started, recording) = (Instant::now(), self.runs.len() - 1);
        let run = &mut self.runs[recording];
        frame.check(run.last_clock)?;
        run.last_clock = Some(frame.clock());
        run.learner.start_from(frame);
        let stride = run.strider.stride(frame, reading.is_some());
        let level = stride.map(|stride| Uncertain2::from(run.learner.predict(&stride)));
        let expected = level.map(|level| M::Pose::from_level(&level));
        let mut record = FrameRecord {
            time: frame.time(),
            place: None,
            reading: None,
            expected: None,
            standings: Vec::new(),
            quality: 0.0,
            seconds: 0.0,
        };
        if let Some(reading) = reading {
            record.reading = self.advance(reading, stride.zip(expected));
            (record.place, record.expected) = (self.pose().map(|(frame, pose)| (frame, pose.mean)), level);
            (record.standings, record.quality) = (self.standings().collect(), self.hypotheses[0].fit.quality);
            self.seek_loops();
        } else {
            record.place = self
                .pose()
                .map(|(frame, pose)| (frame, expected.map_or(pose.mean, |expected| pose.mean.then(&expected.mean))));
        }
        self.records.push(FrameRecord { seconds: started.elapsed().as_secs_f64(), ..record });
        Ok(())
    }

    /// Returns which of its own readings this is, if the dominant map has grown with it.
    fn advance(
        &mut self,
        reading: &M::Reading,
        driven: Option<(OdometryIncrement, Uncertain<M::Pose, N>)>,
    ) -> Option<usize> {
        self.steps += 1;
        let Some(&before) = self.hypotheses.first() else {
            self.genesis(reading);
            return Some(0);
        };
        let (frames, may_grow) = (self.frames.len(), self.module.fill(&self.frames[before.frame].map) < 1.0);
        let motion =
            Motion { expected: driven.map_or(self.momentum.guess(), |driven| driven.1), is_measured: driven.is_some() };
        let moved = self.step_dominant(&motion, reading);
        let (now, recording) = (self.hypotheses[0], self.runs.len() - 1);
        self.momentum.learn(&moved);
        self.travelled += size_of(&driven.map_or(moved, |driven| driven.1.mean)).sum();
        if let Some((stride, _)) =
            driven.filter(|_| M::CHECKS_ODOMETRY && before.fit.quality.min(now.fit.quality) > 0.4)
        {
            self.runs[recording].learner.learn(&stride, &Pose2::from_isometry(&moved.in_space()), M::IS_PROMPT);
        }
        let frame = &mut self.frames[now.frame];
        frame.readings += usize::from(may_grow);
        let (nth, fill) = (frame.readings - 1, self.module.fill(&frame.map));
        if fill >= frame.surveyed_fill + GROWTH_BETWEEN_SURVEYS {
            frame.surveyed_fill = fill;
            self.survey(now.frame);
        }
        if self.is_review_due() {
            self.step_rivals(motion.is_measured, reading);
            self.review_hypotheses(reading);
        }
        if self.frames.len() > frames {
            Some(0)
        } else {
            Some(nth).filter(|_| may_grow && self.hypotheses[0].frame == now.frame)
        }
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
