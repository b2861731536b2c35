//! Seeded random numbers. Each job draws from its own stream, so threads cannot change a result.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

/// Scrambles the bits of a number (the SplitMix64 finaliser).
pub fn scramble(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

/// One stream of random numbers.
#[derive(Debug, Clone)]
pub struct Random(ChaCha8Rng);

impl Random {
    /// The stream of the job that `labels` names, such as a pair of frame numbers.
    pub fn new(seed: u64, labels: &[usize]) -> Self {
        let stream = labels.iter().fold(scramble(seed), |mixed, &label| scramble(mixed ^ label as u64));
        Self(ChaCha8Rng::seed_from_u64(stream))
    }

    /// Uniform in `low..high`.
    pub fn uniform(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.0.random::<f64>()
    }

    /// Gaussian about zero.
    pub fn normal(&mut self, sigma: f64) -> f64 {
        sigma * self.0.sample::<f64, _>(StandardNormal)
    }

    /// Uniform in `0..count`, which must not be empty.
    pub fn below(&mut self, count: usize) -> usize {
        self.0.random_range(0..count)
    }

    /// Systematic resampling: which item each of `count` draws takes, given each one's share of them.
    pub fn resample(&mut self, shares: &[f64], count: usize) -> Vec<usize> {
        let stride = shares.iter().sum::<f64>() / count as f64;
        let (mut next, mut drawn) = (self.uniform(0.0, 1.0) * stride, Vec::with_capacity(count));
        for (index, share) in shares.iter().enumerate() {
            next -= share;
            while next < 0.0 && drawn.len() < count {
                drawn.push(index);
                next += stride;
            }
        }
        drawn
    }

    /// True with the given probability.
    pub fn chance(&mut self, probability: f64) -> bool {
        self.uniform(0.0, 1.0) < probability
    }
}
