//! Global localisation by appearance (Andreasson, chapter 5): where the robot is, and whether that is sure.

mod estimate;
mod fixes;
mod geometric_filter;
mod guide;
mod options;
mod particles;
mod query;
mod similarity_filter;

use std::sync::Arc;

pub use estimate::{Estimate, Place, State};
use nalgebra::Isometry3;
pub use options::{Inertia, LocalizeOptions};

use self::geometric_filter::GeometricFilter;
use self::guide::Guide;
use self::particles::Particle;
use self::query::{Query, Resemblance};
use self::similarity_filter::SimilarityFilter;
use super::Map;
use super::eye::{Eye, Look};
use super::mini_slam::Relations;
use crate::camera::{Camera, Rig};
use crate::error::Result;
use crate::features::FeatureKind;
use crate::geometry::Pose2;
use crate::geometry::covariance::{UncertainPose, from_sigmas};
use crate::geometry::random::Random;
use crate::matching::Match;
use crate::motion::{Odometer, OdometryModel, Reading};
use crate::sensor::Frame;

/// The most rival places that an estimate lists.
const MAX_RIVALS: usize = 4;
/// Nothing is known of this robot's odometry, so its variances are taken as this many times the usual.
const ODOMETRY_DOUBT: f64 = 4.0;

/// A place that a filter believes in.
#[derive(Debug, Clone)]
struct Candidate {
    pose: UncertainPose,
    part: usize,
    probability: f64,
    key_frame: Option<usize>,
    /// With the key frame; empty if this picture does not confirm the place.
    matches: Vec<Match>,
}

impl Candidate {
    fn unconfirmed(guide: &Guide, pose: UncertainPose, part: usize, probability: f64) -> Self {
        Self {
            pose,
            part,
            probability,
            key_frame: guide.nearest(part, &pose.mean).map(|nearest| nearest.0),
            matches: Vec::new(),
        }
    }

    fn at_key_frame(guide: &Guide, found: &Resemblance, probability: f64) -> Self {
        let mean = guide.pose(found.key_frame) * Pose2::new(0.0, 0.0, found.heading.unwrap_or(0.0));
        let pose = UncertainPose {
            mean,
            covariance: from_sigmas(guide.spacing, guide.spacing, if found.heading.is_some() { 0.2 } else { 2.0 }),
        };
        Self {
            pose,
            part: guide.part(found.key_frame),
            probability,
            key_frame: Some(found.key_frame),
            matches: found.matches.clone(),
        }
    }
}

/// What a filter makes of one frame.
#[derive(Debug, Clone)]
struct Belief {
    state: State,
    /// Likeliest first.
    candidates: Vec<Candidate>,
}

#[derive(Debug, Clone)]
enum Filter {
    Geometric(GeometricFilter),
    Similarity(SimilarityFilter),
}

/// What a report shows of one frame, beyond its estimate.
pub(crate) struct Insight<'a> {
    pub look: &'a Look,
    pub matches: &'a [Match],
    pub particles: &'a [Particle],
}

/// Finds a robot in a map, with no first guess, one frame at a time. Frames need no odometry, but gain from it.
///
/// ```no_run
/// use vantage::{LocalizeOptions, Localizer, Map, Recording, State};
/// let (map, recording) = (Map::open("lab/map.vmap")?, Recording::open("runs/friday")?);
/// let rig = recording.rig_for(&map)?;
/// let mut localizer = Localizer::new(map, &rig, LocalizeOptions::default())?;
/// for frame in recording.frames() {
///     let estimate = localizer.push(&frame)?;
///     if estimate.state == State::Tracking {
///         println!("{:?}", estimate.place.pose);
///     }
/// }
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug)]
pub struct Localizer {
    options: LocalizeOptions,
    guide: Guide,
    eye: Arc<Eye>,
    filter: Filter,
    odometer: Odometer,
    /// The odometry when the particles last moved.
    reckoned: Option<Reading>,
    frames: usize,
    latest: Option<Estimate>,
}

impl Localizer {
    /// A localizer that has no idea where the robot is. The camera need not be the one that made the map.
    pub fn new(map: impl Into<Arc<Map>>, rig: &Rig, mut options: LocalizeOptions) -> Result<Self> {
        options.check()?;
        let map: Arc<Map> = map.into();
        if map.features.kind == FeatureKind::Nch {
            options.relations = Relations::Similarity;
        }
        let (eye, filter) = (Arc::new(Eye::new(rig, &map.features, false)?), Filter::new(&options));
        Ok(Self {
            options,
            guide: Guide::new(map),
            eye,
            filter,
            odometer: Odometer::default(),
            reckoned: None,
            frames: 0,
            latest: None,
        })
    }

    /// Takes the next frame. After an error the belief is as it was, and later frames may still be pushed.
    pub fn push(&mut self, frame: &Frame) -> Result<Estimate> {
        let look = self.eye.look(frame)?;
        self.take(frame, &look, &mut |_, _| ())
    }

    /// Takes many frames, with the same results as [`Self::push`] but finding features ahead on all threads.
    pub fn push_all(&mut self, frames: impl IntoIterator<Item = Frame, IntoIter: Send>) -> Result<Vec<Estimate>> {
        self.push_all_watched(frames.into_iter(), &mut |_, _| ())
    }

    pub(crate) fn push_all_watched(
        &mut self,
        frames: impl Iterator<Item = Frame> + Send,
        watch: &mut (dyn FnMut(&Frame, Insight) + Send),
    ) -> Result<Vec<Estimate>> {
        let mut estimates = Vec::new();
        Arc::clone(&self.eye).look_ahead(frames, |frame, look| {
            self.take(frame, &look, watch).map(|estimate| estimates.push(estimate))
        })?;
        Ok(estimates)
    }

    /// The estimate at the latest frame; none before the first.
    pub fn estimate(&self) -> Option<&Estimate> {
        self.latest.as_ref()
    }

    /// The map that it localises in.
    pub fn map(&self) -> &Map {
        &self.guide.map
    }

    pub(crate) fn camera(&self) -> &Camera {
        &self.eye.camera
    }

    pub(crate) fn options(&self) -> &LocalizeOptions {
        &self.options
    }

    fn take(&mut self, frame: &Frame, look: &Look, watch: &mut dyn FnMut(&Frame, Insight)) -> Result<Estimate> {
        frame.check(self.latest.as_ref().map(|latest| latest.time).filter(|_| !self.options.single))?;
        if self.options.single {
            (self.filter, self.reckoned, self.frames) = (Filter::new(&self.options), None, 0);
        }
        let reading = self.odometer.read(frame);
        let step = self.reckoned.zip(reading).map(|(then, now)| then.step_to(&now));
        let has_moved = step.is_none_or(|step| step.is_motion());
        if has_moved {
            self.reckoned = reading;
        }
        let motion = step
            .map(|step| OdometryModel::default().predict(&step))
            .map(|motion| UncertainPose { covariance: motion.covariance * ODOMETRY_DOUBT, ..motion });
        let (guide, random) = (&self.guide, &mut Random::new(self.options.seed, &[self.frames]));
        let rotation_bonus = self.options.rotation_bonus && self.options.relations == Relations::Similarity;
        let query = &mut Query::new(guide, look, self.eye.camera.robot_from_camera().translation, rotation_bonus);
        let (belief, particles) = match &mut self.filter {
            Filter::Geometric(filter) => {
                (filter.update(guide, query, motion, has_moved, random), filter.particles.as_slice())
            }
            Filter::Similarity(_) if self.options.single => {
                (similarity_filter::most_similar(guide, query), [].as_slice())
            }
            Filter::Similarity(filter) => {
                (filter.update(guide, query, motion, has_moved, random), filter.particles.as_slice())
            }
        };
        watch(frame, Insight { look, matches: belief.candidates.first().map_or(&[], |best| &best.matches), particles });
        self.frames += 1;
        let estimate = self.summarise(frame.time(), belief);
        Ok(self.latest.insert(estimate).clone())
    }

    fn summarise(&self, time: f64, Belief { state, candidates }: Belief) -> Estimate {
        let guide = &self.guide;
        let anywhere = from_sigmas(guide.extent, guide.extent, 2.0);
        let no_idea = Candidate::unconfirmed(
            guide,
            UncertainPose { mean: guide.pose(0), covariance: anywhere },
            guide.part(0),
            0.0,
        );
        let place = |candidate: &Candidate| Place {
            pose: candidate.pose.mean,
            probability: candidate.probability.min(1.0),
            part: candidate.part,
            key_frame: candidate.key_frame,
        };
        let best = candidates.first().unwrap_or(&no_idea);
        let last_height = self.latest.as_ref().map_or(0.0, |latest| latest.map_from_robot.translation.z);
        let height =
            best.key_frame.map_or(last_height, |frame| guide.map.key_frames[frame].map_from_robot.translation.z);
        Estimate {
            time,
            state,
            place: place(best),
            map_from_robot: Isometry3::translation(0.0, 0.0, height) * best.pose.mean.to_isometry(),
            // A user who reads only the covariance must not be misled either.
            covariance: best.pose.covariance
                + if state == State::Tracking {
                    Default::default()
                } else {
                    anywhere * (1.0 - best.probability).max(0.0)
                },
            rivals: candidates.iter().skip(1).take(MAX_RIVALS).map(place).collect(),
            matches: best.matches.len(),
        }
    }
}

impl Filter {
    fn new(options: &LocalizeOptions) -> Self {
        match options.relations {
            Relations::Geometric => Self::Geometric(GeometricFilter::new(options.particles)),
            Relations::Similarity => Self::Similarity(SimilarityFilter::new(options)),
        }
    }
}
