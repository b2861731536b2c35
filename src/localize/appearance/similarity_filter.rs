//! The thesis's Monte Carlo localisation (5.2): particles weighed by the similarity of their nearest key frame.
//!
//! It needs no geometry and so works with any feature, but it is only as precise as the key frames are dense.

use std::f64::consts::PI;

use super::Candidate;
use super::map_index::MapIndex;
use super::particles::{self, Particle};
use super::query::Query;
use crate::frontend::features::FeatureKind;
use crate::geometry::random::Random;
use crate::geometry::sort::SortByNumber;
use crate::geometry::statistics::median;
use crate::geometry::uncertain::Uncertain2;
use crate::geometry::{Pose2, wrap_angle};
use crate::localize::hypotheses::Support;
use crate::localize::options::{Inertia, LocalizeOptions};

const PARTICLES: usize = 500;
/// The share of the particles, the worst, that start afresh at each frame.
const RESEEDED: f64 = 0.1;
const FORGETTING: f64 = 0.9;
const KEPT_AT_RANDOM: f64 = 0.25;
/// Metres around a key frame, and the standard deviation of the heading, of a new particle.
const SEED_RADIUS: f64 = 1.0;
const SEED_HEADING_SIGMA: f64 = PI / 8.0;
/// The noise of a step: a share of its length, and radians.
const DISTANCE_NOISE: f64 = 0.02;
const HEADING_NOISE: f64 = 0.1;
/// A place is recognised with this similarity, and this many times that of any place elsewhere.
const RECOGNISED: f64 = 0.12;
const MARGIN: f64 = 1.5;
/// A place is `tracking` from this probability on.
pub const SURE: f64 = 0.7;

#[derive(Debug, Clone)]
pub struct SimilarityFilter {
    /// Their weights are the measurement's own, not normalised, since inertia compares them from frame to frame.
    pub particles: Vec<Particle>,
    count: usize,
    inertia: Inertia,
    is_tracking: bool,
}

impl SimilarityFilter {
    pub fn new(options: &LocalizeOptions) -> Self {
        Self {
            particles: Vec::new(),
            count: if options.particles == 0 { PARTICLES } else { options.particles },
            inertia: options.inertia,
            is_tracking: false,
        }
    }

    /// Takes in one picture. `motion` is none without odometry; `has_moved` is false if the odometry stood still.
    pub fn update(
        &mut self,
        map_index: &MapIndex,
        query: &mut Query,
        motion: Option<Uncertain2>,
        has_moved: bool,
        random: &mut Random,
    ) -> Vec<Candidate> {
        // A robot that stands still goes on looking until it is found, since it may have been carried.
        if has_moved || !self.is_tracking {
            self.resample(random);
            if has_moved {
                self.predict(map_index, motion.map(|motion| motion.mean), random);
            }
            self.seed(map_index, query, random);
            self.reweigh(map_index, query, random);
        }
        let candidates = self.candidates(map_index, query);
        self.is_tracking =
            candidates.first().is_some_and(|best| best.probability > SURE && best.support == Support::Confirmed);
        candidates
    }

    /// Leaves room for the new particles that replace the worst.
    fn resample(&mut self, random: &mut Random) {
        self.particles.sort_descending(|particle| particle.weight);
        self.particles.truncate(self.kept());
        let shares: Vec<f64> = self.particles.iter().map(|particle| particle.weight + 1e-12).collect();
        self.particles = random.resample(&shares, self.kept()).into_iter().map(|index| self.particles[index]).collect();
    }

    fn kept(&self) -> usize {
        self.count - (RESEEDED * self.count as f64) as usize
    }

    fn predict(&mut self, map_index: &MapIndex, motion: Option<Pose2>, random: &mut Random) {
        let (mean, metres, radians) = motion.map_or((Pose2::IDENTITY, map_index.spacing, 0.5), |mean| {
            (mean, DISTANCE_NOISE * mean.length(), HEADING_NOISE)
        });
        for particle in &mut self.particles {
            particle.pose = particle.pose * mean.nudged(&[metres, metres, radians].map(|sigma| random.normal(sigma)));
        }
    }

    fn seed(&mut self, map_index: &MapIndex, query: &mut Query, random: &mut Random) {
        let frames: Vec<usize> = (self.particles.len()..self.count).map(|_| random.below(map_index.len())).collect();
        query.compare(frames.iter().copied());
        for frame in frames {
            let radius = SEED_RADIUS * random.uniform(0.0, 1.0).sqrt();
            let bearing = random.uniform(-PI, PI);
            let heading = query.compared[&frame].heading.unwrap_or_else(|| random.uniform(-PI, PI))
                + random.normal(SEED_HEADING_SIGMA);
            let pose = map_index.pose(frame) * Pose2::new(radius * bearing.cos(), radius * bearing.sin(), heading);
            self.particles.push(Particle { pose, part: map_index.part(frame), weight: 0.0 });
        }
    }

    /// Equations 5.3 and 5.4. Only the key frames that particles occupy are matched.
    fn reweigh(&mut self, map_index: &MapIndex, query: &mut Query, random: &mut Random) {
        let homes: Vec<Option<(usize, f64)>> =
            self.particles.iter().map(|particle| map_index.nearest(particle.part, &particle.pose)).collect();
        query.compare(homes.iter().flatten().map(|home| home.0));
        let measure = |(frame, distance): (usize, f64)| {
            let on_the_map = (-(distance / (2.0 * map_index.spacing) - 1.0).max(0.0).powi(2)).exp();
            (on_the_map, on_the_map * query.similarity(frame))
        };
        let measures: Vec<(f64, f64)> = homes.into_iter().map(|home| home.map_or((0.0, 0.0), measure)).collect();
        // A kept weight keeps its share of the total. At its old size it would crowd out all news when similarity falls.
        let rescaling =
            measures.iter().map(|measure| measure.1).sum::<f64>() / (particles::total_weight(&self.particles) + 1e-12);
        for (particle, (on_the_map, measured)) in self.particles.iter_mut().zip(measures) {
            particle.weight = match self.inertia {
                Inertia::Forgetting => measured.max(particle.weight * FORGETTING * on_the_map),
                Inertia::KeepRandom if particle.weight > 0.0 && random.chance(KEPT_AT_RANDOM) => {
                    particle.weight * rescaling
                }
                Inertia::KeepRandom | Inertia::None => measured,
            };
        }
    }

    /// The thesis reports the median of the better particles and has no states. The median is kept where it lies in
    /// the strongest cluster, and the index is asked whether anywhere else looks better.
    fn candidates(&self, map_index: &MapIndex, query: &mut Query) -> Vec<Candidate> {
        let total = particles::total_weight(&self.particles).max(1e-300);

        let candidate = |cluster: particles::Cluster| {
            let middle = |axis: usize| {
                median(cluster.members.iter().map(|&index| self.particles[index].pose.minus(&cluster.pose.mean)[axis]))
                    .unwrap_or(0.0)
            };
            let mean = cluster.pose.mean.nudged(&[0, 1, 2].map(middle));
            let pose = Uncertain2 { mean, ..cluster.pose }.widened(map_index.spacing, 0.15);
            Candidate::unconfirmed(map_index, pose, cluster.part, cluster.weight / total)
        };
        let mut candidates: Vec<Candidate> =
            particles::clusters(&self.particles, 3.0 * map_index.spacing).into_iter().map(candidate).collect();
        query.compare(candidates.iter().filter_map(|place| place.key_frame).chain(query.shortlist().take(10)));
        if let Some(best) = candidates.first_mut() {
            best.matches = best.key_frame.map(|frame| query.compared[&frame].matches.clone()).unwrap_or_default();
        }
        judge(map_index, query, &mut candidates);
        candidates
    }
}

/// One picture alone, as in 5.4.2: the most similar key frames of the whole map, one for each place.
pub fn most_similar(map_index: &MapIndex, query: &mut Query) -> Vec<Candidate> {
    query.compare(0..map_index.len());
    let mut candidates: Vec<Candidate> = Vec::new();
    for found in query.ranked() {
        if candidates.len() < 5 && !candidates.iter().any(|place| is_near(map_index, place, found.key_frame)) {
            candidates.push(Candidate::at_key_frame(map_index, found, found.similarity.powi(4)));
        }
    }
    let total = candidates.iter().map(|place| place.probability).sum::<f64>().max(1e-300);
    candidates.iter_mut().for_each(|place| place.probability /= total);
    judge(map_index, query, &mut candidates);
    candidates
}

fn is_near(map_index: &MapIndex, place: &Candidate, frame: usize) -> bool {
    place.part == map_index.part(frame) && place.pose.mean.distance_to(&map_index.pose(frame)) < 4.0 * map_index.spacing
}

/// Sets the candidates' support. Colour histograms are too weak a sign for any place to count as recognised.
fn judge(map_index: &MapIndex, query: &Query, candidates: &mut [Candidate]) {
    let Some(best) = candidates.first() else { return };
    let Some(found) = best.key_frame.map(|frame| &query.compared[&frame]) else { return };
    if found.similarity < RECOGNISED || found.matches.len() < 12 || map_index.map.features.kind == FeatureKind::Nch {
        return;
    }
    let ranked = query.ranked();
    let elsewhere =
        ranked.iter().find(|other| !is_near(map_index, best, other.key_frame)).map_or(0.0, |other| other.similarity);
    let is_at_the_peak = map_index.pose(ranked[0].key_frame).distance_to(&best.pose.mean) < 1.5 * map_index.spacing;
    let turn = |heading: f64| wrap_angle(map_index.pose(found.key_frame).yaw + heading - best.pose.mean.yaw);
    let faces_right = found.heading.is_some_and(|heading| turn(heading).abs() < 0.5);
    candidates.iter_mut().for_each(|candidate| candidate.support = Support::Weak);
    if found.similarity > MARGIN * elsewhere && is_at_the_peak && faces_right {
        candidates[0].support = Support::Confirmed;
    }
}
