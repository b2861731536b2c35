//! The filter that every sensor shares: move the hypotheses, let the sensor score them and propose more, and merge.

use std::fmt::Debug;
use std::sync::Arc;

use super::appearance::Particle;
use super::hypotheses::{Hypotheses, Hypothesis, Support};
use crate::error::Result;
use crate::frontend::features::RayFeatures;
use crate::frontend::matching::Match;
use crate::geometry::pose::GraphPose;
use crate::geometry::uncertain::Uncertain;
use crate::map::{Estimate, Map, State};
use crate::sensor::{Frame, extract_ahead};

/// Metres beyond a map's last pose at which a robot may still be.
const MARGIN: f64 = 5.0;

pub type Extractor<Features> = Box<dyn Fn(&Frame) -> Result<Features> + Sync>;
pub type HypothesisOf<O, const N: usize> = Hypothesis<<O as Observer<N>>::Pose, N, <O as Observer<N>>::Evidence>;
pub type HypothesesOf<O, const N: usize> = Hypotheses<<O as Observer<N>>::Pose, N, <O as Observer<N>>::Evidence>;

/// One sensor's part in localisation.
pub trait Observer<const N: usize>: Debug + Send + Sync {
    type Pose: GraphPose<N>;
    /// What it makes of one frame, whatever is believed.
    type Features: Send;
    type Evidence: Clone + Default + Debug + Send + Sync;

    /// As the summary names it.
    const NAME: &'static str;
    /// The most hypotheses, and the metres and radians within which two are one.
    const MOST: usize;
    const SAME_PLACE: f64 = 0.0;

    fn extractor(&self) -> Extractor<Self::Features>;

    /// Forgets the frames so far.
    fn reset(&mut self) {}

    /// False if the frame has nothing for this sensor, so that the hypotheses wait for one that has.
    fn has_reading(_features: &Self::Features) -> bool {
        true
    }

    /// The motion since the last frame that had a reading.
    fn predict(
        &mut self,
        frame: &Frame,
        features: &Self::Features,
        hypotheses: &mut HypothesesOf<Self, N>,
    ) -> Uncertain<Self::Pose, N>;

    /// Corrects and weighs the hypotheses by a reading.
    fn score(&mut self, features: &Self::Features, hypotheses: &mut HypothesesOf<Self, N>);

    /// Adds the places that the reading suggests.
    fn propose(&mut self, features: &Self::Features, hypotheses: &mut HypothesesOf<Self, N>);

    fn support(&self, hypothesis: &HypothesisOf<Self, N>) -> Support;

    /// The probability beyond which a place is sure.
    fn sure(&self) -> f64 {
        0.95
    }

    fn state(&self, hypotheses: &HypothesesOf<Self, N>) -> State {
        hypotheses.state(self.sure(), |hypothesis| self.support(hypothesis))
    }

    /// Says that the first hypothesis is being tracked.
    fn on_tracking(&mut self, _hypotheses: &mut HypothesesOf<Self, N>) {}

    fn insight<'a>(&'a self, features: &'a Self::Features, best: &'a HypothesisOf<Self, N>) -> Insight<'a>;
}

/// What one frame's estimate rests on.
#[derive(Default)]
pub struct Insight<'a> {
    /// Of features, points or echoes.
    pub match_count: usize,
    pub preview: &'a [u8],
    pub features: Option<&'a RayFeatures>,
    /// With the estimate's key frame.
    pub matches: &'a [Match],
    pub particles: &'a [Particle],
    /// Its scan fell wholly outside its pictures.
    pub misses_picture: bool,
}

pub type Watcher<'a> = dyn FnMut(&Frame, &Estimate, &Insight) + Send + 'a;

/// A filter of any sensor.
pub trait AnyFilter: Debug + Send + Sync {
    fn name(&self) -> &'static str;
    fn push_all(&mut self, frames: &mut (dyn Iterator<Item = Frame> + Send), watch: &mut Watcher) -> Result<()>;
}

#[derive(Debug)]
pub struct Filter<O: Observer<N>, const N: usize> {
    pub observer: O,
    hypotheses: HypothesesOf<O, N>,
    /// What is reported while there is no hypothesis: the map's first pose, with no chance of being right.
    first_guess: HypothesisOf<O, N>,
    map: Arc<Map>,
    extent: f64,
    /// Each frame is placed alone.
    is_single: bool,
    /// Of the latest frame.
    clock: Option<f64>,
    /// A planar pose takes the height of its key frame, or of the last that it had.
    height: f64,
}

impl<O: Observer<N>, const N: usize> Filter<O, N> {
    pub fn new(observer: O, map: &Arc<Map>, is_single: bool) -> Self {
        let (pose, part) = map.places().next().unwrap_or_default();
        let pose = Uncertain::exactly(O::Pose::from_space(&pose));
        Self {
            observer,
            hypotheses: Hypotheses::default(),
            first_guess: Hypothesis { pose, part, log_odds: f64::NEG_INFINITY, ..Default::default() },
            map: Arc::clone(map),
            extent: map.extent() + MARGIN,
            is_single,
            clock: None,
            height: 0.0,
        }
    }

    pub fn take(&mut self, frame: &Frame, features: &O::Features, watch: &mut Watcher) -> Estimate {
        if self.is_single {
            self.hypotheses.all.clear();
            self.observer.reset();
        }

        let motion = self.observer.predict(frame, features, &mut self.hypotheses);
        let mut hypotheses = self.hypotheses.clone();
        hypotheses.advance(&motion);
        if O::has_reading(features) {
            self.observer.score(features, &mut hypotheses);
            hypotheses.merge(O::SAME_PLACE, O::MOST);
            self.observer.propose(features, &mut hypotheses);
            hypotheses.merge(O::SAME_PLACE, O::MOST);
        }

        let state = self.observer.state(&hypotheses);
        let best = hypotheses.best(state).unwrap_or(&self.first_guess);
        let insight = self.observer.insight(features, best);
        let mut estimate = hypotheses.estimate(frame.time(), state, best, self.extent);
        estimate.matches = insight.match_count;
        if estimate.spatial_covariance.is_none() {
            self.height =
                best.key_frame.map_or(self.height, |key| self.map.key_frames[key].map_from_robot.translation.z);
            estimate.map_from_robot.translation.z = self.height;
        }
        watch(frame, &estimate, &insight);

        if O::has_reading(features) {
            if state == State::Tracking {
                hypotheses.all.iter_mut().enumerate().for_each(|(rank, hypothesis)| hypothesis.is_tracked = rank == 0);
                self.observer.on_tracking(&mut hypotheses);
            }
            self.hypotheses = hypotheses;
        }
        estimate
    }
}

impl<O: Observer<N>, const N: usize> AnyFilter for Filter<O, N> {
    fn name(&self) -> &'static str {
        O::NAME
    }

    fn push_all(&mut self, frames: &mut (dyn Iterator<Item = Frame> + Send), watch: &mut Watcher) -> Result<()> {
        extract_ahead(frames, self.observer.extractor(), |frame, features| {
            frame.check(if self.is_single { None } else { self.clock })?;
            self.clock = Some(frame.clock());
            self.take(frame, &features, watch);
            Ok(())
        })
    }
}
