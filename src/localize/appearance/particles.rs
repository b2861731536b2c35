//! A weighted set of poses: sizing it, and finding its clusters.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use nalgebra::Vector3;

use crate::geometry::sort::SortByNumber;
use crate::geometry::uncertain::Uncertain2;
use crate::geometry::{Pose2, wrap_angle};

/// The bounds of an adapted number of particles.
const FEWEST: usize = 60;
const MOST: usize = 3000;
/// The most clusters that are worth telling apart.
pub const MAX_CLUSTERS: usize = 12;

#[derive(Debug, Clone, Copy)]
pub struct Particle {
    pub pose: Pose2,
    pub part: usize,
    pub weight: f64,
}

/// Particles that are at about one pose.
#[derive(Debug, Clone)]
pub struct Cluster {
    pub pose: Uncertain2,
    pub part: usize,
    pub weight: f64,
    pub members: Vec<usize>,
}

pub fn total_weight(particles: &[Particle]) -> f64 {
    particles.iter().fold(0.0, |sum, particle| sum + particle.weight)
}

fn bin(particle: &Particle, size: f64) -> (usize, i64, i64, i64) {
    let Pose2 { x, y, yaw } = particle.pose;
    (particle.part, (x / size).floor() as i64, (y / size).floor() as i64, (12.0 * yaw / TAU).floor() as i64)
}

/// How many particles hold the belief to within 0.05 in Kullback-Leibler distance, 99 times in 100 (Fox 2003).
pub fn needed(particles: &[Particle], bin_size: f64) -> usize {
    let least = total_weight(particles) / MOST as f64;
    let mut bins = BTreeMap::new();
    particles.iter().for_each(|particle| *bins.entry(bin(particle, bin_size)).or_insert(0.0) += particle.weight);
    let freedom = bins.values().filter(|&&weight| weight > least).count().max(2) as f64 - 1.0;
    let spread = 2.0 / (9.0 * freedom);
    ((freedom / (2.0 * 0.05) * (1.0 - spread + spread.sqrt() * 2.326).powi(3)) as usize).clamp(FEWEST, MOST)
}

/// The heaviest clusters, heaviest first. Each gathers what is within `radius` of the heaviest bin that is left.
pub fn clusters(particles: &[Particle], radius: f64) -> Vec<Cluster> {
    let mut bins = BTreeMap::new();
    for (index, particle) in particles.iter().enumerate() {
        let (weight, heaviest) = bins.entry(bin(particle, radius / 2.0)).or_insert((0.0, index));
        (*weight, *heaviest) =
            (*weight + particle.weight, if particle.weight > particles[*heaviest].weight { index } else { *heaviest });
    }
    let mut seeds: Vec<(f64, usize)> = bins.into_values().filter(|seed| seed.0 > 0.0).collect();
    seeds.sort_descending(|seed| seed.0);
    let mut is_free = vec![true; particles.len()];
    let mut clusters = Vec::new();
    for (_, seed) in seeds {
        if !is_free[seed] || clusters.len() == MAX_CLUSTERS {
            continue;
        }
        let Particle { pose, part, .. } = particles[seed];
        let is_near = |other: &Particle| {
            other.part == part
                && other.pose.distance_to(&pose) < radius
                && wrap_angle(other.pose.yaw - pose.yaw).abs() < 0.8
        };
        let members: Vec<usize> =
            (0..particles.len()).filter(|&index| is_free[index] && is_near(&particles[index])).collect();
        members.iter().for_each(|&index| is_free[index] = false);
        let weight: f64 = members.iter().map(|&index| particles[index].weight).sum();
        let offsets =
            || members.iter().map(|&index| (particles[index].pose.minus(&pose), particles[index].weight / weight));
        let middle: Vector3<f64> = offsets().map(|(offset, share)| offset * share).sum();
        let covariance =
            offsets().map(|(offset, share)| (offset - middle) * (offset - middle).transpose() * share).sum();
        clusters.push(Cluster {
            pose: Uncertain2::from_coordinates(pose.nudged(middle.as_slice()), covariance),
            part,
            weight,
            members,
        });
    }
    clusters.sort_descending(|cluster| cluster.weight);
    clusters
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::covariance::from_sigmas;
    use crate::geometry::random::Random;

    fn cloud(mean: Pose2, sigma: f64, weight: f64, random: &mut Random) -> Vec<Particle> {
        let spread = Uncertain2 { mean, covariance: from_sigmas(sigma, sigma, sigma / 2.0) };
        (0..1000).map(|_| Particle { pose: spread.sample(random), part: 0, weight: weight / 1000.0 }).collect()
    }

    #[test]
    fn the_strongest_cluster_is_reported_and_not_the_mean_of_two() {
        let mut random = Random::new(1, &[]);
        let strong = Pose2::new(10.0, 0.0, 3.13);
        let both = [cloud(Pose2::IDENTITY, 0.1, 0.4, &mut random), cloud(strong, 0.1, 0.6, &mut random)].concat();
        let found = clusters(&both, 1.5);
        assert!(
            found.len() == 2 && (found[0].weight - 0.6).abs() < 1e-9 && found[0].pose.mean.minus(&strong).norm() < 0.02
        );
        assert!((found[0].pose.covariance.m11.sqrt() - 0.1).abs() < 0.01);
    }

    #[test]
    fn a_vague_belief_needs_more_particles_and_resampling_follows_the_shares() {
        let mut random = Random::new(2, &[]);
        let [sharp, vague] =
            [0.02, 2.0].map(|sigma| needed(&cloud(Pose2::new(0.2, 0.2, 0.2), sigma, 1.0, &mut random), 0.5));
        assert!(sharp < 100 && vague > 2000, "{sharp} {vague}");
        assert_eq!(random.resample(&[1.0, 0.0, 3.0], 8), [0, 0, 2, 2, 2, 2, 2, 2]);
        assert!(random.resample(&[0.0], 8).is_empty());
    }
}
