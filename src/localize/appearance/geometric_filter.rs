//! The default filter: Monte Carlo localisation in which geometry proposes and history decides.
//!
//! Each picture yields a few metric fixes. A fix inherits the weight of the particles that predicted it, plus a little
//! for kidnapping, and new particles are drawn around it. One more hypothesis, that the robot is nowhere on the map,
//! takes whatever the fixes do not earn.

use std::collections::BTreeMap;

use super::Candidate;
use super::fixes::{self, Fix};
use super::map_index::MapIndex;
use super::particles::{self, Particle};
use super::query::{Query, Resemblance};
use crate::geometry::Pose2;
use crate::geometry::parallel;
use crate::geometry::random::Random;
use crate::geometry::resection::MIN_INLIERS;
use crate::geometry::sort::SortByNumber;
use crate::geometry::uncertain::Uncertain2;
use crate::localize::hypotheses::Support;

/// Key frames to match: those that most particles occupy, and those that the index finds.
const OCCUPIED: usize = 4;
const SHORTLISTED: usize = 10;
/// The most key frames that are asked for a fix, in all and around one place.
const MOST_FIXES: usize = 8;
const FIXES_OF_A_PLACE: usize = 4;

/// The chance, at each frame, of having been carried off; and for a lost robot, of being at any one place.
const KIDNAPPED: f64 = 1e-4;
const CHANCE_OF_A_PLACE: f64 = 1e-2;
/// The likelihood of getting no fix at a place on the map, as against off it.
const MISSED: f64 = 0.3;
/// A fix of this strength says nothing either way. Doors and lamps alone give less.
const NEUTRAL_STRENGTH: f64 = 0.17;
/// A fix of this strength counts whatever came before it.
const AMPLE_STRENGTH: f64 = 0.25;
/// A place is `tracking` from this probability on.
pub const SURE: f64 = 0.9;
/// A fix with less than this share of the recent ones' strength confirms nothing: the lift may have gone up a storey.
const FALLING_OFF: f64 = 0.3;
/// Particles drawn around each fix.
const OFFSPRING: usize = 40;

#[derive(Debug, Clone)]
pub struct GeometricFilter {
    /// Their weights and `nowhere` sum to 1.
    pub particles: Vec<Particle>,
    nowhere: f64,
    /// 0 to adapt.
    particle_count: usize,
    /// The pose and strength of the best fix at the last update.
    last_fix: Option<(Pose2, f64)>,
    /// The running mean of the best fixes' strengths.
    recent_strength: Option<f64>,
}

impl GeometricFilter {
    pub fn new(particle_count: usize) -> Self {
        Self { particles: Vec::new(), nowhere: 1.0, particle_count, last_fix: None, recent_strength: None }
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
        if has_moved {
            self.resample(map_index, random);
        }
        // With no odometry the particles stay, and a fix may lie a few key frames away from them instead.
        let reach =
            if motion.is_some() { (0.4 * map_index.spacing, 0.25) } else { (1.5 * map_index.spacing, f64::INFINITY) };
        if has_moved && let Some(motion) = motion {
            self.advance(&motion, random);
        }
        let homes: Vec<Option<usize>> =
            self.particles.iter().map(|particle| Some(map_index.nearest(particle.part, &particle.pose)?.0)).collect();
        query.compare(self.occupied(&homes).chain(query.shortlist().take(SHORTLISTED)));
        let fixes = find_fixes(map_index, query, random);
        let mut supports = vec![None; self.particles.len()];
        let is_adrift = motion.is_none() && fixes.is_empty();
        if is_adrift {
            self.advance(&Uncertain2::default().widened(map_index.spacing, 0.5), random);
        }
        if is_adrift || self.is_news(fixes.first(), has_moved && motion.is_some()) {
            supports = self.reweigh(map_index, query, &homes, &fixes, reach, random);
            self.last_fix = fixes.first().map(|fix| (fix.pose.mean, fix.strength));
        } else {
            for (support, particle) in supports.iter_mut().zip(&self.particles) {
                *support = fixes.iter().position(|fix| closeness(map_index, particle, fix, reach) > 0.5);
            }
        }
        let candidates = self.candidates(map_index, query, &fixes, &supports);
        // After a fall the old level is kept, or a run of look-alikes would become the norm.
        let counts = |best: &&Fix| !self.has_fallen_off(best) && (has_moved || self.is_convincing(best));
        if let Some(best) = fixes.first().filter(counts) {
            self.recent_strength =
                Some(self.recent_strength.map_or(best.strength, |recent| 0.7 * recent + 0.3 * best.strength));
        }
        candidates
    }

    fn advance(&mut self, motion: &Uncertain2, random: &mut Random) {
        self.particles.iter_mut().for_each(|particle| particle.pose = particle.pose * motion.sample(random));
    }

    fn has_fallen_off(&self, fix: &Fix) -> bool {
        self.recent_strength.is_some_and(|recent| fix.strength < (FALLING_OFF * recent).min(AMPLE_STRENGTH))
    }

    /// History can vouch for one weak fix, but not for a sudden fall or a run of them.
    fn is_convincing(&self, fix: &Fix) -> bool {
        let recent = self.recent_strength.unwrap_or(fix.strength);
        !self.has_fallen_off(fix)
            && (fix.strength >= NEUTRAL_STRENGTH || fix.strength + recent >= 1.4 * NEUTRAL_STRENGTH)
    }

    /// Drawing by the root of the weights keeps a few particles on every rival, whose weights then make up for it.
    fn resample(&mut self, map_index: &MapIndex, random: &mut Random) {
        let count = if self.particle_count == 0 {
            particles::needed(&self.particles, map_index.spacing / 2.0)
        } else {
            self.particle_count
        };
        let (shares, total): (Vec<f64>, _) =
            (self.particles.iter().map(|particle| particle.weight.sqrt()).collect(), 1.0 - self.nowhere);
        let drawn = random.resample(&shares, count);
        let scale = total / drawn.iter().map(|&index| shares[index]).sum::<f64>();
        self.particles = drawn
            .into_iter()
            .map(|index| Particle { weight: shares[index] * scale, ..self.particles[index] })
            .collect();
    }

    fn occupied(&self, homes: &[Option<usize>]) -> impl Iterator<Item = usize> + use<> {
        let mut weights = BTreeMap::new();
        for (particle, home) in self.particles.iter().zip(homes) {
            home.iter().for_each(|&home| *weights.entry(home).or_insert(0.0) += particle.weight);
        }
        let mut weights: Vec<(usize, f64)> = weights.into_iter().collect();
        weights.sort_descending(|entry| entry.1);
        weights.into_iter().take(OCCUPIED).map(|entry| entry.0)
    }

    /// A robot that stands still sees the same thing again, and counting that again would turn a doubt into certainty.
    fn is_news(&self, best: Option<&Fix>, has_driven: bool) -> bool {
        let Some((best, (pose, strength))) = best.zip(self.last_fix) else {
            return has_driven || best.is_some() || self.last_fix.is_some();
        };
        has_driven
            || best.pose.mean.minus(&pose).norm() > 0.1
            || likelihood(best.strength) > 30.0 * likelihood(strength)
    }

    /// Returns, for each particle, the fix that it was drawn from.
    fn reweigh(
        &mut self,
        map_index: &MapIndex,
        query: &Query,
        homes: &[Option<usize>],
        fixes: &[Fix],
        reach: (f64, f64),
        random: &mut Random,
    ) -> Vec<Option<usize>> {
        let unexpected = KIDNAPPED + CHANCE_OF_A_PLACE * self.nowhere;
        let mut offspring = Vec::new();
        let mut supports = vec![None; self.particles.len()];
        for (number, fix) in fixes.iter().enumerate() {
            // Look-alike places differ in strength by luck too, so the lesser is not ruled out at once.
            let likelihood = likelihood(fix.strength)
                .max(likelihood(fixes[0].strength) * (fix.strength / fixes[0].strength).powi(6));
            let predicted: f64 = self
                .particles
                .iter()
                .map(|particle| particle.weight * closeness(map_index, particle, fix, reach))
                .sum();
            let part = map_index.part(fix.key_frame);
            let weight = likelihood * (predicted + unexpected) / OFFSPRING as f64;
            offspring.extend((0..OFFSPRING).map(|_| Particle { pose: fix.pose.sample(random), part, weight }));
            supports.extend([Some(number); OFFSPRING]);
        }
        // Where geometry has nothing to say, similarity still ranks the particles, as in the thesis.
        let most_alike = query.ranked().first().map_or(0.0, |best| best.similarity) + 1e-9;
        for (particle, home) in self.particles.iter_mut().zip(homes) {
            particle.weight *= home.map_or(1.0, |home| MISSED * (1.0 + query.similarity(home) / most_alike));
        }
        self.particles.extend(offspring);
        let total = particles::total_weight(&self.particles) + self.nowhere + KIDNAPPED;
        self.nowhere = (self.nowhere + KIDNAPPED) / total;
        self.particles.iter_mut().for_each(|particle| particle.weight /= total);
        supports
    }

    /// The clusters of the particles, each at the fix that its heaviest particle was drawn from.
    fn candidates(
        &self,
        map_index: &MapIndex,
        query: &Query,
        fixes: &[Fix],
        supports: &[Option<usize>],
    ) -> Vec<Candidate> {
        let candidate = |cluster: particles::Cluster| {
            let supported =
                cluster.members.iter().filter_map(|&index| Some((supports[index]?, self.particles[index].weight)));
            let Some((number, _)) = supported.max_by(|a, b| a.1.total_cmp(&b.1)) else {
                return Candidate::unconfirmed(
                    map_index,
                    cluster.pose.widened(0.05, 0.01),
                    cluster.part,
                    cluster.weight,
                );
            };
            let fix = &fixes[number];
            Candidate {
                pose: fix.pose,
                part: cluster.part,
                probability: cluster.weight,
                key_frame: Some(fix.key_frame),
                matches: fix.inliers.clone(),
                support: if self.is_convincing(fix) { Support::Confirmed } else { Support::Weak },
            }
        };
        let mut candidates: Vec<_> =
            particles::clusters(&self.particles, 1.5 * map_index.spacing).into_iter().map(candidate).collect();
        if candidates.is_empty() {
            candidates.extend(query.ranked().first().map(|best| Candidate::at_key_frame(map_index, best, 0.0)));
        }
        candidates
    }
}

/// How much likelier a fix of this strength is at the right place than elsewhere: tenfold for each further 0.05.
fn likelihood(strength: f64) -> f64 {
    10_f64.powf(((strength - NEUTRAL_STRENGTH) / 0.05).clamp(-0.5, 6.0))
}

/// From 1 for a particle at the fix, falling to 0 beyond `reach` in position and in heading.
fn closeness(map_index: &MapIndex, particle: &Particle, fix: &Fix, (metres, radians): (f64, f64)) -> f64 {
    let apart = particle.pose.minus(&fix.pose.mean);
    let own = fix.pose.covariance;
    let squared = apart.xy().norm_squared() / (metres * metres + own.m11 + own.m22)
        + apart.z * apart.z / (radians * radians + own.m33);
    if particle.part == map_index.part(fix.key_frame) { (-0.5 * squared).exp() } else { 0.0 }
}

/// Fixes from the most alike key frames, with a limit for each place so that rivals get a hearing too.
fn find_fixes(map_index: &MapIndex, query: &Query, random: &mut Random) -> Vec<Fix> {
    let mut chosen: Vec<&Resemblance> = Vec::new();
    for found in query.ranked().into_iter().filter(|found| found.matches.len() >= MIN_INLIERS) {
        let is_near = |other: &&&Resemblance| {
            map_index.pose(other.key_frame).distance_to(&map_index.pose(found.key_frame)) < 3.0 * map_index.spacing
        };
        if chosen.len() < MOST_FIXES && chosen.iter().filter(is_near).count() < FIXES_OF_A_PLACE {
            chosen.push(found);
        }
    }
    let seed = random.below(usize::MAX) as u64;
    let fix = |found: &Resemblance| fixes::fix(map_index, query, found, &mut Random::new(seed, &[found.key_frame]));
    fixes::fused(map_index, parallel::filter_map(chosen, fix))
}
