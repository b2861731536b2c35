//! Global localisation by appearance (Andreasson, chapter 5): where the robot is, and whether that is sure.

mod fixes;
mod geometric_filter;
mod map_index;
mod particles;
mod query;
mod similarity_filter;

use std::sync::Arc;

pub use super::options::{Inertia, LocalizeOptions};
use nalgebra::Isometry3;

use self::geometric_filter::GeometricFilter;
pub use self::map_index::MapIndex;
pub use self::particles::Particle;
use self::query::{Query, Resemblance};
use self::similarity_filter::SimilarityFilter;
use crate::camera::Rig;
use crate::error::Result;
use crate::frontend::appearance::extract::{CameraFrontEnd, FrameFeatures};
use crate::map::{Estimate, Map, Place, State};
use crate::slam::mini_slam::Relations;

use crate::frontend::matching::Match;
use crate::frontend::motion::{Odometer, Reading};
use crate::geometry::Pose2;
use crate::geometry::covariance::{UncertainPose, from_sigmas};
use crate::geometry::random::Random;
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
    fn unconfirmed(map_index: &MapIndex, pose: UncertainPose, part: usize, probability: f64) -> Self {
        Self {
            pose,
            part,
            probability,
            key_frame: map_index.nearest(part, &pose.mean).map(|nearest| nearest.0),
            matches: Vec::new(),
        }
    }

    fn at_key_frame(map_index: &MapIndex, found: &Resemblance, probability: f64) -> Self {
        let mean = map_index.pose(found.key_frame) * Pose2::new(0.0, 0.0, found.heading.unwrap_or(0.0));
        let pose = UncertainPose {
            mean,
            covariance: from_sigmas(
                map_index.spacing,
                map_index.spacing,
                if found.heading.is_some() { 0.2 } else { 2.0 },
            ),
        };
        Self {
            pose,
            part: map_index.part(found.key_frame),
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

/// Monte Carlo localisation in a map from a camera.
#[derive(Debug)]
pub struct MonteCarlo {
    options: LocalizeOptions,
    map_index: MapIndex,
    pub front_end: Arc<CameraFrontEnd>,
    filter: Filter,
    odometer: Odometer,
    /// The odometry when the particles last moved.
    reckoned: Option<Reading>,
    frames: usize,
    /// Of the latest estimate.
    height: f64,
}

impl MonteCarlo {
    pub fn new(map: Arc<Map>, rig: &Rig, options: LocalizeOptions) -> Result<Self> {
        let (front_end, filter) = (Arc::new(CameraFrontEnd::new(rig, &map.features, false)?), Filter::new(&options));
        Ok(Self {
            options,
            map_index: MapIndex::new(map),
            front_end,
            filter,
            odometer: Odometer::default(),
            reckoned: None,
            frames: 0,
            height: 0.0,
        })
    }

    /// `watch` is shown the matches with the likeliest place, and the particles.
    pub fn take(
        &mut self,
        frame: &Frame,
        observed: &FrameFeatures,
        watch: &mut dyn FnMut(&[Match], &[Particle]),
    ) -> Estimate {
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
            .map(|step| frame.odometry_model().predict(&step))
            .map(|motion| UncertainPose { covariance: motion.covariance * ODOMETRY_DOUBT, ..motion });
        let (map_index, random) = (&self.map_index, &mut Random::new(self.options.seed, &[self.frames]));
        let rotation_bonus = self.options.rotation_bonus && self.options.relations == Relations::Similarity;
        let query =
            &mut Query::new(map_index, observed, self.front_end.camera.robot_from_camera().translation, rotation_bonus);
        let (belief, particles) = match &mut self.filter {
            Filter::Geometric(filter) => {
                (filter.update(map_index, query, motion, has_moved, random), filter.particles.as_slice())
            }
            Filter::Similarity(_) if self.options.single => {
                (similarity_filter::most_similar(map_index, query), [].as_slice())
            }
            Filter::Similarity(filter) => {
                (filter.update(map_index, query, motion, has_moved, random), filter.particles.as_slice())
            }
        };
        watch(belief.candidates.first().map_or(&[], |best| &best.matches), particles);
        self.frames += 1;
        let estimate = self.summarise(frame.time(), belief);
        self.height = estimate.map_from_robot.translation.z;
        estimate
    }

    fn summarise(&self, time: f64, Belief { state, candidates }: Belief) -> Estimate {
        let map_index = &self.map_index;
        let anywhere = from_sigmas(map_index.extent, map_index.extent, 2.0);
        let no_idea = Candidate::unconfirmed(
            map_index,
            UncertainPose { mean: map_index.pose(0), covariance: anywhere },
            map_index.part(0),
            0.0,
        );
        let place = |candidate: &Candidate| Place {
            pose: candidate.pose.mean,
            probability: candidate.probability.min(1.0),
            part: candidate.part,
            key_frame: candidate.key_frame,
        };
        let best = candidates.first().unwrap_or(&no_idea);

        let height =
            best.key_frame.map_or(self.height, |frame| map_index.map.key_frames[frame].map_from_robot.translation.z);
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
            spatial_covariance: None,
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

/// Where a picture from the map's own camera was taken, by the likest of some key frames: each distinct place with
/// its strength, strongest first.
pub fn fixes_among(
    map_index: &MapIndex,
    observed: &FrameFeatures,
    key_frames: &[usize],
    seed: u64,
) -> Vec<(UncertainPose, f64)> {
    const TRIED: usize = 3;
    let mut query = Query::new(map_index, observed, map_index.map.cameras[0].robot_from_camera().translation, false);
    query.compare(key_frames.iter().copied());
    let fix = |found: &Resemblance| fixes::fix(map_index, &query, found, &mut Random::new(seed, &[found.key_frame]));
    fixes::fused(map_index, query.ranked().into_iter().take(TRIED).filter_map(fix).collect())
        .into_iter()
        .map(|fix| (fix.pose, fix.strength))
        .collect()
}
