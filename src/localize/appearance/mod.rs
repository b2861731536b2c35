//! Global localisation by appearance (Andreasson, chapter 5). A particle filter holds the belief, and its clusters are
//! proposed as the hypotheses afresh at each picture.

mod fixes;
mod geometric_filter;
mod map_index;
mod particles;
mod query;
mod similarity_filter;

use std::sync::Arc;

pub use self::fixes::fixes_among;
use self::geometric_filter::GeometricFilter;
pub use self::map_index::MapIndex;
pub use self::particles::Particle;
use self::query::{Query, Resemblance};
use self::similarity_filter::SimilarityFilter;
use super::hypotheses::{Hypotheses, Hypothesis, Support};
use super::observer::{Extractor, Insight, Observer};
use super::options::LocalizeOptions;
use crate::camera::Rig;
use crate::error::Result;
use crate::frontend::appearance::extract::{CameraFrontEnd, FrameFeatures};
use crate::frontend::matching::Match;
use crate::frontend::motion::MotionSource;
use crate::geometry::Pose2;
use crate::geometry::random::Random;
use crate::geometry::uncertain::Uncertain2;
use crate::map::Map;
use crate::sensor::Frame;
use crate::slam::mini_slam::Relations;

/// Nothing is known of this robot's odometry, so its variances are taken as this many times the usual.
const ODOMETRY_DOUBT: f64 = 4.0;

/// A place that a particle filter believes in.
#[derive(Debug, Clone, Default)]
pub struct Candidate {
    pose: Uncertain2,
    part: usize,
    probability: f64,
    key_frame: Option<usize>,
    /// With the key frame.
    matches: Vec<Match>,
    support: Support,
}

impl Candidate {
    fn unconfirmed(map_index: &MapIndex, pose: Uncertain2, part: usize, probability: f64) -> Self {
        let key_frame = map_index.nearest(part, &pose.mean).map(|(key_frame, _)| key_frame);
        Self { pose, part, probability, key_frame, ..Self::default() }
    }

    fn at_key_frame(map_index: &MapIndex, found: &Resemblance, probability: f64) -> Self {
        let mean = map_index.pose(found.key_frame) * Pose2::new(0.0, 0.0, found.heading.unwrap_or(0.0));
        Self {
            pose: Uncertain2::exactly(mean).widened(map_index.spacing, if found.heading.is_some() { 0.2 } else { 2.0 }),
            part: map_index.part(found.key_frame),
            probability,
            key_frame: Some(found.key_frame),
            matches: found.matches.clone(),
            support: Support::None,
        }
    }
}

#[derive(Debug, Clone)]
enum ParticleFilter {
    Geometric(GeometricFilter),
    Similarity(SimilarityFilter),
}

impl ParticleFilter {
    fn new(options: &LocalizeOptions) -> Self {
        match options.relations {
            Relations::Geometric => Self::Geometric(GeometricFilter::new(options.particles)),
            Relations::Similarity => Self::Similarity(SimilarityFilter::new(options)),
        }
    }
}

/// Monte Carlo localisation in a map from a camera.
#[derive(Debug)]
pub struct CameraObserver {
    options: LocalizeOptions,
    map_index: MapIndex,
    front_end: Arc<CameraFrontEnd>,
    filter: ParticleFilter,
    /// Its reference is the frame at which the particles last moved.
    motion: MotionSource<Pose2, 3>,
    /// By odometry, if there is any; and whether that is more than jitter, or unknown.
    driven: Option<Uncertain2>,
    has_moved: bool,
    frames: usize,
}

impl CameraObserver {
    pub fn new(map: Arc<Map>, rig: &Rig, options: LocalizeOptions) -> Result<Self> {
        Ok(Self {
            front_end: Arc::new(CameraFrontEnd::new(rig, &map.features, false)?),
            filter: ParticleFilter::new(&options),
            options,
            map_index: MapIndex::new(map),
            motion: MotionSource::default(),
            driven: None,
            has_moved: true,
            frames: 0,
        })
    }
}

impl Observer<3> for CameraObserver {
    type Pose = Pose2;
    type Features = FrameFeatures;
    type Evidence = Candidate;

    const NAME: &'static str = "monte-carlo";
    const MOST: usize = particles::MAX_CLUSTERS;

    fn extractor(&self) -> Extractor<FrameFeatures> {
        let front_end = Arc::clone(&self.front_end);
        Box::new(move |frame| front_end.extract(frame))
    }

    fn reset(&mut self) {
        self.filter = ParticleFilter::new(&self.options);
        self.motion = MotionSource::default();
        self.frames = 0;
    }

    fn predict(&mut self, frame: &Frame, _: &FrameFeatures, _: &mut Hypotheses<Pose2, 3, Candidate>) -> Uncertain2 {
        let prediction = self.motion.predict(frame);
        self.has_moved = prediction.step().is_none_or(|step| step.is_motion());
        if self.has_moved {
            self.motion.advance(&prediction);
        }
        self.driven =
            prediction.level.map(|motion| Uncertain2 { covariance: motion.covariance * ODOMETRY_DOUBT, ..motion });
        self.driven.unwrap_or_default()
    }

    /// The particles stand for the old hypotheses.
    fn score(&mut self, _: &FrameFeatures, hypotheses: &mut Hypotheses<Pose2, 3, Candidate>) {
        hypotheses.all.clear();
    }

    fn propose(&mut self, observed: &FrameFeatures, hypotheses: &mut Hypotheses<Pose2, 3, Candidate>) {
        let map_index = &self.map_index;
        let random = &mut Random::new(self.options.seed, &[self.frames]);
        let rotation_bonus = self.options.rotation_bonus && self.options.relations == Relations::Similarity;
        let query =
            &mut Query::new(map_index, observed, self.front_end.camera.robot_from_camera().translation, rotation_bonus);
        let candidates = match &mut self.filter {
            ParticleFilter::Geometric(filter) => filter.update(map_index, query, self.driven, self.has_moved, random),
            ParticleFilter::Similarity(_) if self.options.single => similarity_filter::most_similar(map_index, query),
            ParticleFilter::Similarity(filter) => filter.update(map_index, query, self.driven, self.has_moved, random),
        };
        self.frames += 1;
        let elsewhere = (1.0 - candidates.iter().map(|found| found.probability).sum::<f64>()).max(1e-12);
        hypotheses.all.extend(candidates.into_iter().map(|found| Hypothesis {
            pose: found.pose,
            part: found.part,
            log_odds: (found.probability / elsewhere).ln(),
            key_frame: found.key_frame,
            is_tracked: false,
            evidence: found,
        }));
    }

    fn support(&self, hypothesis: &Hypothesis<Pose2, 3, Candidate>) -> Support {
        hypothesis.evidence.support
    }

    fn sure(&self) -> f64 {
        match self.filter {
            ParticleFilter::Geometric(_) => geometric_filter::SURE,
            ParticleFilter::Similarity(_) => similarity_filter::SURE,
        }
    }

    fn insight<'a>(&'a self, observed: &'a FrameFeatures, best: &'a Hypothesis<Pose2, 3, Candidate>) -> Insight<'a> {
        Insight {
            match_count: best.evidence.matches.len(),
            preview: &observed.preview,
            features: Some(&observed.features),
            matches: &best.evidence.matches,
            particles: match &self.filter {
                ParticleFilter::Geometric(filter) => &filter.particles,
                ParticleFilter::Similarity(filter) => &filter.particles,
            },
            misses_picture: false,
        }
    }
}
