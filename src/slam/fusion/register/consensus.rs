//! The motions that many matched features agree on, by RANSAC, which needs no first guess.

use nalgebra::{Isometry3, Matrix3, Point3};

use super::Side;
use super::adjustment::Pair;
use crate::frontend::matching::Match;
use crate::geometry::random::Random;
use crate::geometry::ransac::{Estimator, ransac};
use crate::geometry::{Ray, rigid};

const MAX_ROUNDS: usize = 400;
/// A squared Mahalanobis distance beyond which a match is wrong.
const GATE: f64 = 14.0;
/// Radians. A motion from three noisy points is itself about this far off.
const SAMPLE_ERROR: f64 = 0.006;

/// A match, with what each side knows of where its feature is.
#[derive(Debug, Clone, Copy)]
pub struct Candidate {
    pub found: Match,
    pub in_a: Point3<f64>,
    pub in_b: Point3<f64>,
    covariances: [Matrix3<f64>; 2],
}

impl Candidate {
    /// With `slack` metres of further error.
    fn spread(&self, a_from_b: &Isometry3<f64>, slack: f64) -> Matrix3<f64> {
        let turn = a_from_b.rotation.to_rotation_matrix();
        self.covariances[0]
            + turn * self.covariances[1] * turn.transpose()
            + Matrix3::identity() * (slack.powi(2) + 1e-10)
    }

    fn misfit(&self, a_from_b: &Isometry3<f64>, slack: f64) -> f64 {
        let gap = a_from_b * self.in_b - self.in_a;
        let slack = slack * self.in_b.coords.norm();
        // The trace bounds the variance in every direction, so most wrong matches need no inverse.
        if gap.norm_squared() > GATE * (self.covariances[0].trace() + self.covariances[1].trace() + slack.powi(2)) {
            return 1.0;
        }
        self.spread(a_from_b, slack).try_inverse().map_or(1.0, |inverse| gap.dot(&(inverse * gap)) / GATE)
    }

    pub fn agrees(&self, a_from_b: &Isometry3<f64>) -> bool {
        self.misfit(a_from_b, SAMPLE_ERROR / 2.0) < 1.0
    }

    pub fn pair(&self, a_from_b: &Isometry3<f64>) -> Pair {
        let whitening = self.spread(a_from_b, 0.0).cholesky().and_then(|factor| factor.l().try_inverse());
        Pair { in_a: self.in_a, in_b: self.in_b, whitening: whitening.unwrap_or_default() }
    }
}

/// A motion, and the matches to refine it on. Those that agree with it may be few.
pub struct Hypothesis {
    pub a_from_b: Isometry3<f64>,
    pub candidates: Vec<Candidate>,
}

struct Points<'a>(&'a [Candidate]);

impl Estimator for Points<'_> {
    type Model = Isometry3<f64>;
    const SAMPLE_SIZE: usize = 3;

    fn count(&self) -> usize {
        self.0.len()
    }

    fn fit(&self, sample: &[usize]) -> Vec<Self::Model> {
        let keeps_length = |side: usize| {
            let p = &self.0[sample[side]];
            let q = &self.0[sample[(side + 1) % 3]];
            ((p.in_a - q.in_a).norm() - (p.in_b - q.in_b).norm()).abs()
                < 0.05 * (p.in_b.coords.norm() + q.in_b.coords.norm())
        };
        let pairs = sample.iter().map(|&at| (self.0[at].in_a, self.0[at].in_b));
        (0..3).all(keeps_length).then(|| rigid::between_points(pairs)).flatten().into_iter().collect()
    }

    fn misfit(&self, a_from_b: &Self::Model, datum: usize) -> f64 {
        self.0[datum].misfit(a_from_b, SAMPLE_ERROR)
    }
}

/// Points of a, and b's rays to them from `camera_centre`.
struct Rays {
    sighted: Vec<(Point3<f64>, Ray)>,
    camera_centre: Point3<f64>,
}

impl Estimator for Rays {
    type Model = Isometry3<f64>;
    const SAMPLE_SIZE: usize = 3;

    fn count(&self) -> usize {
        self.sighted.len()
    }

    fn fit(&self, sample: &[usize]) -> Vec<Self::Model> {
        let three = [0, 1, 2].map(|slot| self.sighted[sample[slot]]);
        let motion = |ranges: [f64; 3]| {
            rigid::between_points(
                three
                    .iter()
                    .zip(ranges)
                    .map(|((point, ray), range)| (*point, self.camera_centre + ray.direction * range)),
            )
        };
        rigid::ranges_to(three.map(|one| one.0), three.map(|one| one.1.direction))
            .into_iter()
            .filter_map(motion)
            .collect()
    }

    fn misfit(&self, a_from_b: &Self::Model, datum: usize) -> f64 {
        let (point, ray) = &self.sighted[datum];
        let towards =
            (a_from_b.inverse_transform_point(point) - self.camera_centre).try_normalize(1e-9).unwrap_or_default();
        (towards - ray.direction).norm_squared() / (GATE * (ray.sigma.powi(2) + (SAMPLE_ERROR / 2.0).powi(2)))
    }
}

/// The motion that most matches agree on, and then that of the rest, since the first may be a moving thing's.
pub fn hypotheses(a: &Side, b: &Side, matches: &[Match], random: &mut Random) -> Vec<Hypothesis> {
    // One spot may give several features, each with its own orientation.
    let mut matches: Vec<Match> =
        matches.iter().copied().filter(|found| (found.a as usize) < a.landmarks.len()).collect();
    matches.dedup_by_key(|found| b.features.rays[found.b as usize]);
    let in_a = |found: &Match| &a.landmarks[found.a as usize];
    let candidate = |found: &Match, in_b, covariance| Candidate {
        found: *found,
        in_a: in_a(found).point.cast(),
        in_b,
        covariances: [in_a(found).covariance(), covariance],
    };
    if b.landmarks.is_empty() {
        let rays = Rays {
            sighted: matches.iter().map(|found| (in_a(found).point.cast(), b.features.ray(found.b))).collect(),
            camera_centre: b.camera_centre,
        };
        let Some(a_from_b) = ransac(&rays, MAX_ROUNDS, random) else { return Vec::new() };
        // A ray is a point at the range that a gives it, whose place along the ray is unknown.
        let lifted = |(found, (point, ray)): (&Match, &(Point3<f64>, Ray))| {
            let range = (a_from_b * b.camera_centre - point).norm();
            let along = ray.direction * ray.direction.transpose();
            candidate(
                found,
                b.camera_centre + ray.direction * range,
                (along + Matrix3::identity() * ray.sigma.powi(2)) * range.powi(2),
            )
        };
        return vec![Hypothesis { a_from_b, candidates: matches.iter().zip(&rays.sighted).map(lifted).collect() }];
    }
    let in_b = |found: &Match| &b.landmarks[found.b as usize];
    let mut candidates: Vec<Candidate> =
        matches.iter().map(|found| candidate(found, in_b(found).point.cast(), in_b(found).covariance())).collect();
    let mut next = || {
        let a_from_b = ransac(&Points(&candidates), MAX_ROUNDS, random)?;
        let hypothesis = Hypothesis { a_from_b, candidates: candidates.clone() };
        candidates.retain(|candidate| candidate.misfit(&a_from_b, 3.0 * SAMPLE_ERROR) >= 1.0);
        Some(hypothesis)
    };
    [next(), next()].into_iter().flatten().collect()
}
