//! RANSAC with a truncated quadratic score, which prefers a close fit among equally many inliers.

use super::random::Random;

/// A kind of model that a few data determine.
pub trait Estimator {
    type Model;
    /// How many data determine a model.
    const SAMPLE_SIZE: usize;

    fn count(&self) -> usize;
    /// Every model that fits the sampled data.
    fn fit(&self, sample: &[usize]) -> Vec<Self::Model>;
    /// One datum's squared error, scaled so that an inlier's is below 1.
    fn misfit(&self, model: &Self::Model, datum: usize) -> f64;
}

const CONFIDENCE: f64 = 0.999;
/// A sample of inliers is still noisy, so the first clean one is seldom the best.
const MIN_ROUNDS: usize = 8;

/// The model with the best score, or none if no sample gave one.
pub fn ransac<E: Estimator>(estimator: &E, max_rounds: usize, random: &mut Random) -> Option<E::Model> {
    let count = estimator.count();
    if count < E::SAMPLE_SIZE {
        return None;
    }
    let mut order: Vec<usize> = (0..count).collect();
    let (mut best, mut best_cost) = (None, f64::INFINITY);
    let (mut round, mut rounds) = (0, max_rounds);
    while round < rounds {
        round += 1;
        for slot in 0..E::SAMPLE_SIZE {
            order.swap(slot, slot + random.below(count - slot));
        }
        for model in estimator.fit(&order[..E::SAMPLE_SIZE]) {
            if let Some((cost, inliers)) = score(estimator, &model, best_cost) {
                (best, best_cost) = (Some(model), cost);
                let clean_sample = (inliers as f64 / count as f64).powi(E::SAMPLE_SIZE as i32);
                let needed = (1.0 - CONFIDENCE).ln() / (-clean_sample.max(1e-12)).ln_1p();
                rounds = (needed as usize).max(MIN_ROUNDS).min(max_rounds);
            }
        }
    }
    best
}

/// The model's cost and number of inliers, unless it is no better than `to_beat`.
fn score<E: Estimator>(estimator: &E, model: &E::Model, to_beat: f64) -> Option<(f64, usize)> {
    let (mut cost, mut inliers) = (0.0, 0);
    for datum in 0..estimator.count() {
        let misfit = estimator.misfit(model, datum);
        cost += misfit.min(1.0);
        inliers += usize::from(misfit < 1.0);
        if cost >= to_beat {
            return None;
        }
    }
    Some((cost, inliers))
}
