//! The thesis's relations, from similarity alone (Andreasson 4.2 and 6.2.3).
//!
//! They need no calibration beyond each feature's azimuth, and are far coarser than the geometric ones.

use std::f64::consts::TAU;

use nalgebra::{Matrix3, Vector3};

use crate::frontend::features::RayFeatures;
use crate::frontend::matching::Match;
use crate::geometry::covariance::from_sigmas;
use crate::geometry::statistics::{index_of_largest, parabola_peak, quantile};
use crate::geometry::uncertain::Uncertain2;
use crate::geometry::{Pose2, wrap_angle};

const BINS: usize = 10;
/// The share of the rotations, the furthest out, that the variance counts as no further than the rest.
const WINSORISED: f64 = 0.1;

/// The heading of b as seen from a, and its standard deviation: the peak of a histogram of each match's rotation.
pub fn heading(a: &RayFeatures, b: &RayFeatures, matches: &[Match]) -> Option<(f64, f64)> {
    let rotations: Vec<f64> =
        matches.iter().map(|found| wrap_angle(a.ray(found.a).azimuth() - b.ray(found.b).azimuth())).collect();
    histogram_peak(&rotations)
}

fn histogram_peak(rotations: &[f64]) -> Option<(f64, f64)> {
    let width = TAU / BINS as f64;
    let mut counts = [0.0; BINS];
    for rotation in rotations {
        counts[(rotation / width).round().rem_euclid(BINS as f64) as usize % BINS] += 1.0;
    }
    if rotations.len() < 2 {
        return None;
    }
    let tallest = index_of_largest(counts)?;
    let offset = parabola_peak(counts[(tallest + BINS - 1) % BINS], counts[tallest], counts[(tallest + 1) % BINS]);
    let peak = wrap_angle((tallest as f64 + offset) * width);
    let deviations = || rotations.iter().map(|rotation| wrap_angle(rotation - peak).abs());
    let cap = quantile(deviations(), 1.0 - WINSORISED)?;
    let variance = deviations().map(|deviation| deviation.min(cap).powi(2)).sum::<f64>() / (rotations.len() - 1) as f64;
    Some((peak, variance.sqrt().max(0.01)))
}

/// A frame near a, and its similarity to b.
#[derive(Debug, Clone, Copy)]
pub struct Neighbour {
    /// As seen from a.
    pub pose: Pose2,
    /// Metres along the path from a; negative before it.
    pub along: f64,
    pub similarity: f64,
}

/// The pose of b as seen from a, from the frames around a in path order, a among them.
///
/// None unless the similarity peaks at a and falls away on both sides.
pub fn relation(neighbours: &[Neighbour], (heading, heading_sigma): (f64, f64)) -> Option<Uncertain2> {
    let peak = index_of_largest(neighbours.iter().map(|frame| frame.similarity))?;
    let before = neighbours.get(peak.checked_sub(1)?)?;
    let after = neighbours.get(peak + 1)?;
    let falls_away = neighbours.windows(2).enumerate().all(|(at, pair)| {
        (pair[0].similarity <= pair[1].similarity) == (at < peak) || pair[0].similarity == pair[1].similarity
    });
    if neighbours[peak].along != 0.0 || !falls_away {
        return None;
    }
    let (mean, sigma) = fit_gaussian(neighbours).filter(|(mean, _)| (before.along..=after.along).contains(mean))?;
    // Equation 4.3 sends the offset along b's heading, which is backwards on a return trip. It lies along a's path.
    let towards = if mean < 0.0 { before } else { after };
    let position = towards.pose.position() * (mean / towards.along).clamp(0.0, 1.0);
    position.x.is_finite().then(|| Uncertain2 {
        mean: Pose2::new(position.x, position.y, heading),
        covariance: from_sigmas(sigma, sigma, heading_sigma),
    })
}

/// The mean and standard deviation of the Gaussian that fits the similarities best.
///
/// Its logarithm is a parabola, so each Gauss-Newton step is a weighted linear fit.
fn fit_gaussian(neighbours: &[Neighbour]) -> Option<(f64, f64)> {
    let mut parabola: Option<Vector3<f64>> = None;
    for _ in 0..8 {
        let mut normal = Matrix3::zeros();
        let mut right = Vector3::zeros();
        for &Neighbour { along, similarity, .. } in neighbours {
            let powers = Vector3::new(1.0, along, along * along);
            let height = parabola.map_or(similarity, |parabola| parabola.dot(&powers).exp()).max(1e-3);
            normal += powers * powers.transpose() * height * height;
            right += powers * height * (height * height.ln() + similarity - height);
        }
        parabola = Some(normal.cholesky()?.solve(&right));
    }
    let parabola = parabola.filter(|parabola| parabola.z < 0.0)?;
    Some((-parabola.y / (2.0 * parabola.z), (-0.5 / parabola.z).sqrt()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random::Random;

    #[test]
    fn the_histogram_finds_the_rotation_and_outliers_do_not_widen_it() {
        let mut random = Random::new(1, &[]);
        for truth in [0.0, 1.0, -3.1] {
            let rotations: Vec<f64> =
                (0..600).map(|at| wrap_angle(truth + random.normal(if at % 20 == 0 { 9.0 } else { 0.3 }))).collect();
            let (peak, sigma) = histogram_peak(&rotations).unwrap();
            assert!(wrap_angle(peak - truth).abs() < 0.1 && (0.27..0.36).contains(&sigma), "{peak} {sigma}");
        }
        assert!(histogram_peak(&[0.5]).is_none());
    }

    fn along_a_line(similarity: impl Fn(f64) -> f64) -> Vec<Neighbour> {
        [-2.2, -1.0, 0.0, 1.1, 2.0]
            .map(|along| Neighbour { pose: Pose2::new(along, 0.0, 0.0), along, similarity: similarity(along) })
            .to_vec()
    }

    #[test]
    fn the_gaussian_gives_offset_and_spread_whichever_way_the_robot_faces() {
        let found = relation(&along_a_line(|along| 0.4 * (-0.5 * ((along - 0.3) / 1.2_f64).powi(2)).exp()), (3.1, 0.1))
            .unwrap();
        assert!(
            found.mean.minus(&Pose2::new(0.3, 0.0, 3.1)).norm() < 1e-6 && (found.covariance.m22 - 1.44).abs() < 1e-6
        );
    }

    #[test]
    fn there_is_no_relation_off_the_peak_or_between_two_peaks() {
        assert!(relation(&along_a_line(|along| (-(along - 0.9_f64).powi(2)).exp()), (0.0, 0.1)).is_none());
        assert!(relation(&along_a_line(|along| 0.3 + 0.1 * (3.0 * along).cos()), (0.0, 0.1)).is_none());
    }
}
