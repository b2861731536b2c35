//! Geometric relations: heading and direction of travel from two-view geometry, and distance from a third view.
//!
//! Two views give no distance. But a feature that one of them shares with a third view has one true distance, so
//! its two parallaxes give the ratio of the two baselines. The graph chains such ratios, and odometry sets the scale.

use nalgebra::{Matrix2, Matrix3};

use crate::frontend::features::RayFeatures;
use crate::frontend::matching::Match;
use crate::geometry::covariance::from_sigmas;
use crate::geometry::dual::{Dual, DualPose};
use crate::geometry::random::Random;
use crate::geometry::statistics::{median, robust_mean};
use crate::geometry::two_view::{self, Attitude, Motion, RayPair, TwoView};
use crate::geometry::uncertain::Uncertain2;
use crate::geometry::{Pose2, wrap_angle};

/// A direction of travel less certain than this, in radians, is too far from linear to be used as an angle.
const MAX_BEARING_SIGMA: f64 = 0.15;
/// No calibration is perfect, however many features agree: radians of heading and bearing, and a share of length.
const LEAST_SIGMAS: [f64; 3] = [2e-4, 2e-3, 0.01];
/// The spread of the logarithm of a length that is guessed from how far away things usually are.
const GUESSED_LENGTH_SIGMA: f64 = 0.7;

/// The matches between two frames that one motion explains.
#[derive(Debug, Clone)]
pub struct Overlap {
    pub view: TwoView,
    pub inliers: Vec<Match>,
    rays: Vec<RayPair>,
}

/// One of an overlap's two frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    A,
    B,
}

/// A baseline, and how near each feature of one of its frames is in units of it.
#[derive(Debug, Clone)]
pub struct RelativeScale {
    ends: (usize, usize),
    /// Sorted by feature: the logarithm of baseline over distance, and its standard deviation.
    nearness: Vec<(u32, f64, f64)>,
    shared_sigma: f64,
}

/// The motion between two cameras in polar form, which is how vision knows it.
#[derive(Debug, Clone, Copy)]
pub struct Polar {
    pub heading: f64,
    pub bearing: f64,
    /// The lower Cholesky factor of the covariance of heading and bearing.
    spread: Matrix2<f64>,
    /// The logarithm of the length, in units of the distance between the two frames of `unit`, or else in metres.
    log_length: f64,
    length_sigma: f64,
    pub unit: Option<(usize, usize)>,
}

impl Overlap {
    /// A rough `expected` pose of b, if there is one, only chooses between motions that fit equally well.
    pub fn find(
        a: &RayFeatures,
        b: &RayFeatures,
        matches: &[Match],
        expected: Option<Pose2>,
        random: &mut Random,
    ) -> Option<Self> {
        let pairs: Vec<RayPair> = matches.iter().map(|found| (a.ray(found.a), b.ray(found.b))).collect();
        let mut view = two_view::estimate(&pairs, Attitude::Upright, random)?;
        if let Some(pose) = expected.filter(|pose| view.has_baseline && pose.length() > 0.02) {
            let expected = Motion {
                a_from_b: pose.to_isometry().rotation.into(),
                direction: pose.position().normalize().push(0.0),
            };
            view = two_view::nearest_equal(&pairs, view, expected, Attitude::Upright);
        }
        let (inliers, rays) = view.inliers.iter().map(|&pair| (matches[pair], pairs[pair])).unzip();
        Some(Self { view, inliers, rays })
    }

    /// Whether the cameras are far enough apart for a direction of travel.
    pub fn has_direction(&self) -> bool {
        self.view.has_baseline
            && self.view.covariance[(3, 3)] < MAX_BEARING_SIGMA.powi(2)
            && self.view.motion.direction.z.abs() < 0.7
    }

    /// The baseline as a share of the distance to a typical feature; with no baseline, the most that it can be.
    pub fn typical_nearness(&self) -> f64 {
        let nearness = |pair: &RayPair| {
            if self.view.has_baseline { self.view.motion.nearness(pair)[1].0 } else { 2.0 * pair.0.sigma }
        };
        median(self.rays.iter().map(nearness)).unwrap_or(0.0).max(1e-4)
    }

    /// For each inlier, its feature on one side, the baseline over its distance there, and that share's standard deviation.
    pub fn nearness(&self, side: Side) -> impl Iterator<Item = (u32, f64, f64)> + '_ {
        self.inliers.iter().zip(&self.rays).map(move |(found, pair)| {
            let (nearness, sigma) = self.view.motion.nearness(pair)[side as usize];
            ([found.a, found.b][side as usize], nearness, sigma)
        })
    }

    fn log_nearness(&self, side: Side) -> impl Iterator<Item = (u32, f64, f64)> + '_ {
        let sharp = self.nearness(side).filter(|(_, nearness, sigma)| *nearness > 3.0 * sigma);
        sharp.map(|(feature, nearness, sigma)| (feature, nearness.ln(), sigma / nearness))
    }

    /// Whether the motion is roughly the given one, but for its length.
    pub fn is_like(&self, a_from_b: &Pose2) -> bool {
        let motion = &self.view.motion;
        wrap_angle(motion.heading() - a_from_b.yaw).abs() < 0.15
            && wrap_angle(motion.bearing() - a_from_b.y.atan2(a_from_b.x)).abs() < 0.4
    }

    /// This baseline, between the frames `ends`, as a measure for other overlaps of frame b.
    pub fn relative_scale(&self, ends: (usize, usize)) -> RelativeScale {
        RelativeScale { ends, nearness: self.log_nearness(Side::B).collect(), shared_sigma: self.shared_sigma() }
    }

    /// An error in the motion moves every feature's nearness the same way, so averaging does not remove it.
    fn shared_sigma(&self) -> f64 {
        let variances = self.view.covariance.diagonal();
        (variances.rows(0, 3).sum() / self.typical_nearness().powi(2) + variances.rows(3, 2).sum()).sqrt()
    }

    /// The motion, with its length by the relative scale of the given side if enough features are shared, else guessed
    /// from the metres to a typical feature.
    pub fn polar(&self, relative_scale: Option<(&RelativeScale, Side)>, scene_distance: f64) -> Polar {
        let by_relative_scale = |(relative_scale, side): (&RelativeScale, Side)| {
            let ratio = |(feature, nearness, sigma): (u32, f64, f64)| {
                let (_, known, known_sigma) = relative_scale.nearness
                    [relative_scale.nearness.binary_search_by_key(&feature, |entry| entry.0).ok()?];
                Some((nearness - known, sigma.hypot(known_sigma)))
            };
            let ratios: Vec<(f64, f64)> = self.log_nearness(side).filter_map(ratio).collect();
            if ratios.len() < 4 {
                return None;
            }
            let (mean, sigma) = robust_mean(&ratios)?;
            Some((
                mean,
                sigma.hypot(LEAST_SIGMAS[2]).hypot(self.shared_sigma()).hypot(relative_scale.shared_sigma),
                Some(relative_scale.ends),
            ))
        };
        let guess = || ((self.typical_nearness() * scene_distance).ln(), GUESSED_LENGTH_SIGMA, None);
        let (log_length, length_sigma, unit) = relative_scale.and_then(by_relative_scale).unwrap_or_else(guess);
        let covariance = self.view.covariance.fixed_view::<2, 2>(2, 2)
            + Matrix2::new(LEAST_SIGMAS[0].powi(2), 0.0, 0.0, LEAST_SIGMAS[1].powi(2));
        let spread = covariance.cholesky().map_or(Matrix2::identity(), |factor| factor.l());
        Polar {
            heading: self.view.motion.heading(),
            bearing: self.view.motion.bearing(),
            spread,
            log_length,
            length_sigma,
            unit,
        }
    }

    /// The motion between cameras that are about on one spot, within `reach` metres.
    pub fn on_the_spot(&self, reach: f64) -> Uncertain2 {
        // Parallax that is too small to see still shifts the heading.
        let sigma =
            self.view.covariance[(2, 2)].sqrt().hypot(0.3 * self.typical_nearness().min(0.01)).hypot(LEAST_SIGMAS[0]);
        Uncertain2 {
            mean: Pose2::new(0.0, 0.0, self.view.motion.heading()),
            covariance: from_sigmas(reach, reach, sigma),
        }
    }
}

impl Polar {
    /// The errors of heading and bearing, decorrelated and in standard deviations. The unknowns are a and b.
    pub fn angle_errors<const N: usize>(&self, a: &Pose2, b: &Pose2) -> [Dual<N>; 2] {
        let moved = DualPose::variable(a, 0).between(&DualPose::variable(b, 1));
        let heading = (moved.yaw - self.heading).wrapped() / self.spread.m11;
        [heading, ((moved.y.atan2(moved.x) - self.bearing).wrapped() - heading * self.spread.m21) / self.spread.m22]
    }

    /// The error of the length in standard deviations. The unknowns are a, b and the two ends of the unit.
    pub fn length_error<const N: usize>(&self, poses: &[Pose2; 4]) -> Dual<N> {
        let log_length = |first: usize| {
            DualPose::variable(&poses[first], first)
                .between(&DualPose::variable(&poses[first + 1], first + 1))
                .log_length()
        };
        let in_units = if self.unit.is_some() { log_length(0) - log_length(2) } else { log_length(0) };
        (in_units - self.log_length) / self.length_sigma
    }

    /// Whether the true length may be this many times the measured one. A guess allows anything.
    pub fn allows_stretch(&self, factor: f64) -> bool {
        self.unit.is_none() || factor.ln().abs() < 0.3 + 3.0 * self.length_sigma
    }

    /// As a pose, given the unit's length in metres and the factors on the three standard deviations.
    pub fn to_pose(self, unit_length: f64, [heading, bearing, length]: [f64; 3]) -> Uncertain2 {
        let metres = (self.log_length.exp() * unit_length).max(1e-3);
        let x = metres * self.bearing.cos();
        let y = metres * self.bearing.sin();
        let s = &self.spread;
        let by_polar = Matrix3::new(0.0, -y, x, 0.0, x, y, 1.0, 0.0, 0.0);
        let root = by_polar
            * Matrix3::new(
                s.m11 * heading,
                0.0,
                0.0,
                s.m21 * heading,
                s.m22 * bearing,
                0.0,
                0.0,
                0.0,
                self.length_sigma * length,
            );
        Uncertain2::from_coordinates(Pose2::new(x, y, self.heading), root * root.transpose())
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector3;

    use super::*;

    /// Three views of one set of points; every feature matches the one of its own number.
    #[test]
    fn a_third_view_gives_the_length() {
        let mut random = Random::new(1, &[]);
        let points: Vec<Vector3<f64>> =
            (0..100).map(|_| Vector3::new(random.normal(5.0), random.normal(5.0), random.normal(1.0))).collect();
        let poses = [Pose2::IDENTITY, Pose2::new(0.5, 0.1, 0.3), Pose2::new(1.5, 1.2, 3.0)];
        let features = poses.map(|pose| {
            let ray = |point: &Vector3<f64>| {
                pose.to_isometry()
                    .inverse_transform_point(&(*point).into())
                    .coords
                    .normalize()
                    .map(|part| part + random.normal(0.002))
            };
            RayFeatures {
                rays: points
                    .iter()
                    .map(ray)
                    .map(|ray| {
                        crate::frontend::features::pack(&crate::geometry::Ray {
                            direction: ray.normalize(),
                            sigma: 0.002,
                        })
                    })
                    .collect(),
                descriptors: Vec::new(),
            }
        });
        let matches: Vec<Match> =
            (0..100).map(|feature| Match { a: feature, b: feature, squared_distance: 0 }).collect();
        let [first, second] =
            [0, 1].map(|a| Overlap::find(&features[a], &features[a + 1], &matches, None, &mut random).unwrap());
        let polar = second.polar(Some((&first.relative_scale((0, 1)), Side::A)), 100.0);
        let found = polar.to_pose(poses[1].length(), [1.0; 3]);
        let truth = Uncertain2 { mean: poses[1].between(&poses[2]), ..Default::default() };
        assert!(found.mean.distance_to(&truth.mean) < 0.03 && found.disagreement(&truth) < 12.0, "{found:?}");
        assert!(polar.length_error::<0>(&[poses[1], poses[2], poses[0], poses[1]]).value.abs() < 3.0);
    }
}
