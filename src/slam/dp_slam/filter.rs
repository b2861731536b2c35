//! The particle filter: propose, weigh, resample, and only then let the survivors add to their maps.
//!
//! It serves both levels of the hierarchy, and three dimensions as well as two.

use super::distributed::Maps;
use super::local_map::{Draft, LocalMap, Window};
use super::options::{DpSlamOptions, Proposal};
use crate::geometry::parallel;
use crate::geometry::pose::GraphPose;
use crate::geometry::random::Random;
use crate::geometry::statistics::index_of_largest;
use crate::geometry::uncertain::Uncertain;

/// The beams are weighed in so many interleaved parts, with culling after each (9.1).
pub const PARTS: usize = 4;
/// How much less likely than the thesis's 1 / P of the best a particle must be to be culled, as a logarithm. Its later
/// beams may yet speak for it.
const BENEFIT_OF_DOUBT: f64 = 2.0;

/// Some of an observation's beams.
#[derive(Debug, Clone, Copy)]
pub struct Pass {
    pub part: usize,
    pub is_rough: bool,
}

/// What was sensed in one step of a filter: a scan, or a whole stretch of them.
pub trait Observation<const N: usize>: Sync {
    type Pose: GraphPose<N>;
    type Square: Clone + Default + Send + Sync;

    /// All the squares that it may touch from a pose, or from one that a fit leads to.
    fn window(&self, pose: &Self::Pose) -> Window;
    fn log_likelihood(&self, map: &LocalMap<Self::Square>, pose: &Self::Pose, pass: Pass) -> f64;
    fn fitted(&self, map: &LocalMap<Self::Square>, prior: &Uncertain<Self::Pose, N>) -> Uncertain<Self::Pose, N>;
    fn draw(&self, map: &mut Draft<Self::Square>, pose: &Self::Pose);

    /// Where the robot ends up, from the pose at which it is placed.
    fn exit(&self) -> Self::Pose {
        Self::Pose::default()
    }
}

/// Where a particle placed an observation, and which version of it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Step<P> {
    pub pose: P,
    pub version: usize,
}

/// A particle that has a map.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Particle<P> {
    /// The robot's.
    pub pose: P,
    /// They add up to 1.
    pub weight: f64,
    /// How many of the next generation start from it.
    copies: usize,
}

struct Candidate<P, const N: usize> {
    parent: usize,
    step: Step<P>,
    prior: Uncertain<P, N>,
    /// A parent's first child takes the likeliest pose, so that chance alone never spoils the best map.
    is_first: bool,
    log_weight: f64,
}

#[derive(Debug)]
pub struct Filter<P, M> {
    pub maps: M,
    pub particles: Vec<Particle<P>>,
    pub steps: usize,
    pub count: usize,
    proposal: Proposal,
    is_culling: bool,
    seed: u64,
}

impl<P, M> Filter<P, M> {
    /// `maps` must hold one empty map.
    pub fn new(maps: M, count: usize, options: &DpSlamOptions, seed: u64) -> Self
    where
        P: Default,
    {
        let particles = vec![Particle { pose: P::default(), weight: 1.0, copies: count }];
        Self { maps, particles, steps: 0, count, proposal: options.proposal, is_culling: options.culling, seed }
    }

    /// The number of the likeliest particle.
    pub fn best(&self) -> usize {
        index_of_largest(self.particles.iter().map(|particle| particle.weight)).unwrap_or(0)
    }

    /// Takes a motion and what was then observed, in one or more versions with their probabilities.
    pub fn step<O, const N: usize>(&mut self, motion: &Uncertain<P, N>, versions: &[(f64, O)])
    where
        P: GraphPose<N>,
        O: Observation<N, Pose = P>,
        M: Maps<O::Square, Step<P>>,
    {
        let random = &mut Random::new(self.seed, &[self.steps]);
        let mut candidates =
            self.proposed(motion, &versions.iter().map(|version| version.0).collect::<Vec<_>>(), random);
        let observation = |candidate: &Candidate<P, N>| &versions[candidate.step.version].1;
        let windows = candidates.iter().map(|candidate| observation(candidate).window(&candidate.step.pose));
        let Some(window) = windows.reduce(Window::joined) else { return };
        let maps = self.maps.local(window);
        if self.proposal == Proposal::Matched {
            let fits = parallel::map(&candidates, |candidate| {
                observation(candidate).fitted(&maps[candidate.parent], &candidate.prior)
            });
            for (candidate, fit) in candidates.iter_mut().zip(fits) {
                // Drift has long tails, so a pose far from the prior is unlikely rather than impossible.
                candidate.log_weight -=
                    2.0 * (candidate.prior.disagreement(&Uncertain::exactly(fit.mean)).min(1e6) / 4.0).ln_1p();
                (candidate.step.pose, candidate.prior) = (fit.mean, fit);
            }
        }
        let candidates = self.weighed(candidates, |candidate, pass| {
            observation(candidate).log_likelihood(&maps[candidate.parent], &candidate.step.pose, pass)
        });
        let survivors = self.resampled(candidates, random);
        let grow = |(candidate, ..): &(Candidate<P, N>, f64, usize)| {
            let mut draft = Draft::new(&maps[candidate.parent]);
            observation(candidate).draw(&mut draft, &candidate.step.pose);
            (candidate.parent, candidate.step, draft.finish())
        };
        let children = parallel::map(&survivors, grow);
        let particle = |(candidate, weight, copies): (Candidate<P, N>, f64, usize)| Particle {
            pose: candidate.step.pose.then(&observation(&candidate).exit()),
            weight,
            copies,
        };
        self.particles = survivors.into_iter().map(particle).collect();
        self.maps.descend(children);
        self.steps += 1;
    }

    fn proposed<const N: usize>(
        &self,
        motion: &Uncertain<P, N>,
        chances: &[f64],
        random: &mut Random,
    ) -> Vec<Candidate<P, N>>
    where
        P: GraphPose<N>,
    {
        let mut candidates = Vec::new();
        let likeliest = index_of_largest(chances.iter().copied()).unwrap_or(0);
        for (parent, particle) in self.particles.iter().enumerate() {
            let prior = Uncertain { mean: particle.pose.then(&motion.mean), ..*motion };
            // With nothing to tell them apart, one particle stands for them all.
            let copies = if self.steps == 0 && chances.len() == 1 { 1 } else { particle.copies };
            for is_first in (0..copies).map(|copy| copy == 0) {
                let is_matched = self.proposal == Proposal::Matched;
                let version =
                    if is_first && is_matched { likeliest } else { random.resample(chances, 1).pop().unwrap_or(0) };
                let pose = if is_matched || self.steps == 0 { prior.mean } else { prior.sample(random) };
                let prior = if self.steps == 0 { Uncertain::exactly(pose) } else { prior };
                let log_weight = (particle.weight / copies as f64).ln();
                candidates.push(Candidate { parent, step: Step { pose, version }, prior, is_first, log_weight });
            }
        }
        candidates
    }

    /// Each sum is taken on one thread, so the weights are the same on any number of them.
    fn weighed<const N: usize>(
        &self,
        mut candidates: Vec<Candidate<P, N>>,
        log_likelihood: impl Fn(&Candidate<P, N>, Pass) -> f64 + Sync,
    ) -> Vec<Candidate<P, N>>
    where
        P: GraphPose<N>,
    {
        let is_rough_first = self.is_culling && self.proposal == Proposal::Motion;
        for is_rough in [true, false].into_iter().filter(|&is_rough| is_rough_first || !is_rough) {
            let mut scored: Vec<_> =
                candidates.into_iter().map(|candidate| (candidate.log_weight, candidate)).collect();
            for part in 0..PARTS {
                parallel::for_each(&mut scored, |(score, candidate)| {
                    *score += log_likelihood(candidate, Pass { part, is_rough })
                });
                let best = scored.iter().map(|scored| scored.0).fold(f64::MIN, f64::max);
                scored
                    .retain(|scored| !self.is_culling || scored.0 > best - (self.count as f64).ln() - BENEFIT_OF_DOUBT);
            }
            let kept = |(score, candidate): (f64, Candidate<P, N>)| {
                if is_rough { candidate } else { Candidate { log_weight: score, ..candidate } }
            };
            candidates = scored.into_iter().map(kept).collect();
        }
        candidates
    }

    /// The survivors, with their weights and copies.
    fn resampled<const N: usize>(
        &self,
        candidates: Vec<Candidate<P, N>>,
        random: &mut Random,
    ) -> Vec<(Candidate<P, N>, f64, usize)>
    where
        P: GraphPose<N>,
    {
        let best = candidates.iter().map(|candidate| candidate.log_weight).fold(f64::MIN, f64::max);
        let weights: Vec<f64> = candidates.iter().map(|candidate| (candidate.log_weight - best).exp()).collect();
        let total = weights.iter().sum::<f64>();
        let squares = weights.iter().map(|weight| weight * weight).sum::<f64>();
        // A matched proposal leaves the weights nearly even, and resampling those would only lose hypotheses.
        let is_even = self.proposal == Proposal::Matched && total * total / squares > self.count as f64 / 2.0;
        let mut copies = vec![usize::from(is_even); candidates.len()];
        let spare = if is_even { self.count - candidates.len() } else { self.count };
        random.resample(&weights, spare).into_iter().for_each(|drawn| copies[drawn] += 1);
        let survivor = |((mut candidate, weight), copies): ((Candidate<P, N>, f64), usize)| {
            if self.proposal == Proposal::Matched && !candidate.is_first {
                candidate.step.pose = candidate.prior.sample(random);
            }
            (candidate, if is_even { weight / total } else { copies as f64 / self.count as f64 }, copies)
        };
        candidates.into_iter().zip(weights).zip(copies).filter(|drawn| drawn.1 > 0).map(survivor).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;
    use crate::geometry::Pose2;

    #[test]
    fn culling_stops_tracing_a_hopeless_particle_after_the_first_pass() {
        for (culling, survivors, passes) in [(true, 2, 2 * PARTS + 8), (false, 10, 10 * PARTS)] {
            let filter = Filter::<Pose2, ()>::new((), 10, &DpSlamOptions { culling, ..Default::default() }, 0);
            let step = || Step { pose: Pose2::IDENTITY, version: 0 };
            let candidate = |parent| Candidate::<_, 3> {
                parent,
                step: step(),
                prior: Default::default(),
                is_first: false,
                log_weight: 0.0,
            };
            let traced = AtomicUsize::new(0);
            let kept = filter.weighed((0..10).map(candidate).collect(), |candidate, _| {
                traced.fetch_add(1, Ordering::Relaxed);
                if candidate.parent < 2 { -1.0 } else { -20.0 }
            });
            assert_eq!((kept.len(), traced.into_inner()), (survivors, passes));
        }
    }
}
