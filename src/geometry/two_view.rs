//! The rotation and direction of travel between two views, from matched rays.
//!
//! Everything works on the unit sphere, so rays may point anywhere. The rotation is estimated in full, because
//! vehicles pitch and roll. Views from one spot give a rotation and no direction.

use nalgebra::{Matrix3, Matrix5, Rotation3, Vector3, Vector5};

use super::five_point::essential_matrices;
use super::random::Random;
use super::ransac::{Estimator, ransac};
use super::statistics::{MEDIAN_ABSOLUTE_NORMAL, median};
use super::{Ray, tangents};

/// One point, seen from view a and from view b.
pub type RayPair = (Ray, Ray);

/// Errors beyond this many standard deviations mark a false match.
const INLIER_SIGMAS: f64 = 3.0;
const MAX_ROUNDS: usize = 150;
/// The errors that each round of refinement takes in, as multiples of an inlier's.
const NARROWING: [f64; 9] = [1000.0, 30.0, 6.0, 2.0, 2.0, 1.5, 1.0, 1.0, 1.0];
/// Five matches fit any motion, and a few more fit by chance.
pub const MIN_INLIERS: usize = 8;
/// If a rotation alone explains this share of what a full motion does, the direction of travel is mere noise.
const ROTATION_SUFFICES: f64 = 0.85;

/// What is known of the motion beforehand.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Attitude {
    /// Nothing.
    Free,
    /// Both views have z roughly up, and travel is roughly level.
    Upright,
}

/// An upright vehicle's likely tilt between two views, in radians, and the most that is believed.
const TILT_SIGMA: f64 = 0.05;
const MAX_TILT: f64 = 0.35;
/// The likely slope of an upright vehicle's travel.
const CLIMB_SIGMA: f64 = 0.1;

/// The motion from view a to view b, but for its length.
#[derive(Debug, Clone, Copy)]
pub struct Motion {
    pub a_from_b: Rotation3<f64>,
    /// The unit vector from a towards b, in a's axes.
    pub direction: Vector3<f64>,
}

/// A motion fitted to matches.
#[derive(Debug, Clone)]
pub struct TwoView {
    pub motion: Motion,
    /// False if the views were taken from one spot, so that the direction means nothing.
    pub has_baseline: bool,
    /// Of a small turn about a's x, y and z, then of the direction along its two [`tangents`].
    pub covariance: Matrix5<f64>,
    /// The pairs that agree.
    pub inliers: Vec<usize>,
}

impl Motion {
    /// The rotation about z, with any tilt taken out.
    pub fn heading(&self) -> f64 {
        let r = &self.a_from_b;
        (r[(1, 0)] - r[(0, 1)]).atan2(r[(0, 0)] + r[(1, 1)])
    }

    /// The azimuth of the direction of travel.
    pub fn bearing(&self) -> f64 {
        self.direction.y.atan2(self.direction.x)
    }

    fn coplanarity(&self, (a, b): &RayPair, b_in_a: &Vector3<f64>) -> (f64, f64) {
        let (normal_a, normal_b) = (self.direction.cross(&a.direction), self.direction.cross(b_in_a));
        let variance = a.sigma.powi(2) * normal_b.norm_squared() + b.sigma.powi(2) * normal_a.norm_squared();
        (a.direction.dot(&normal_b), variance + 1e-18)
    }

    /// The squared error in standard deviations, counting a point that would lie behind the views as an error too.
    fn squared_error(&self, pair: &RayPair) -> f64 {
        let (a, b) = (pair.0.direction, self.a_from_b * pair.1.direction);
        let (along_a, along_b) = (a.dot(&self.direction), b.dot(&self.direction));
        // Travel pushes every point away from the direction of travel, within its own half-plane.
        if along_b > along_a || a.dot(&b) < along_a * along_b {
            return squared_gap(pair, &b);
        }
        let (error, variance) = self.coplanarity(pair, &b);
        error * error / variance
    }

    /// The baseline as a share of the point's distance from a and from b, each with its standard deviation.
    pub fn nearness(&self, pair: &RayPair) -> [(f64, f64); 2] {
        let (a, b) = (pair.0.direction, self.a_from_b * pair.1.direction);
        let (parallax, sigma) = (a.cross(&b).norm(), pair.0.sigma.hypot(pair.1.sigma));
        [b, a].map(|other| self.direction.cross(&other).norm().max(1e-6)).map(|sine| (parallax / sine, sigma / sine))
    }

    /// The motion after a step in the coordinates of [`TwoView::covariance`].
    pub fn nudged(&self, step: &[f64]) -> Self {
        let [sideways, upwards] = tangents(&self.direction);
        Self {
            a_from_b: Rotation3::new(Vector3::from_column_slice(&step[..3])) * self.a_from_b,
            direction: (self.direction + sideways * step[3] + upwards * step[4]).normalize(),
        }
    }
}

/// The squared angle between a pair's rays, in standard deviations.
fn squared_gap((a, b): &RayPair, b_in_a: &Vector3<f64>) -> f64 {
    (a.direction - b_in_a).norm_squared() / (a.sigma.powi(2) + b.sigma.powi(2))
}

/// Finds the motion that most pairs agree on, or none if too few do.
pub fn estimate(pairs: &[RayPair], attitude: Attitude, random: &mut Random) -> Option<TwoView> {
    if pairs.len() < MIN_INLIERS {
        return None;
    }
    let turning = ransac(&Turn(pairs), MAX_ROUNDS / 5, random).and_then(|rotation| refine_turn(pairs, rotation));
    let turning = turning.filter(|turn| attitude.allows(&turn.motion.a_from_b));
    let suffices = |turn: &TwoView, of: usize| turn.inliers.len() as f64 >= ROTATION_SUFFICES * of as f64;
    if turning.as_ref().is_some_and(|turn| suffices(turn, pairs.len())) {
        return turning;
    }
    let moving = ransac(&Travel { pairs, attitude }, MAX_ROUNDS, random)
        .and_then(|motion| refine(pairs, motion, attitude, &NARROWING[3..]));
    match (turning, moving) {
        // A free direction can always take in two more matches.
        (Some(turn), Some(travel)) if !suffices(&turn, travel.inliers.len() - 2) => Some(travel),
        (turning, moving) => turning.or(moving),
    }
}

impl Attitude {
    fn allows(self, a_from_b: &Rotation3<f64>) -> bool {
        self == Self::Free || a_from_b[(2, 2)] > MAX_TILT.cos()
    }
}

struct Travel<'a> {
    pairs: &'a [RayPair],
    attitude: Attitude,
}

impl Estimator for Travel<'_> {
    type Model = Motion;
    const SAMPLE_SIZE: usize = 5;

    fn count(&self) -> usize {
        self.pairs.len()
    }

    fn fit(&self, sample: &[usize]) -> Vec<Motion> {
        let rays = std::array::from_fn(|k| self.pairs[sample[k]]).map(|(a, b)| (a.direction, b.direction));
        let motions = essential_matrices(&rays).into_iter().flat_map(|essential| decompose(&essential));
        let in_front = |motion: &Motion| sample.iter().all(|&datum| self.misfit(motion, datum) < 1.0);
        motions.filter(|motion| self.attitude.allows(&motion.a_from_b) && in_front(motion)).collect()
    }

    fn misfit(&self, motion: &Motion, datum: usize) -> f64 {
        motion.squared_error(&self.pairs[datum]) / INLIER_SIGMAS.powi(2)
    }
}

/// The four motions of an essential matrix of unit norm, by Horn's cofactor formula.
fn decompose(essential: &Matrix3<f64>) -> [Motion; 4] {
    let e = essential * std::f64::consts::SQRT_2;
    let crosses = [(1, 2), (2, 0), (0, 1)].map(|(i, j)| e.column(i).cross(&e.column(j)));
    let longest = crosses.iter().fold(crosses[0], |best, next| if next.norm() > best.norm() { *next } else { best });
    let (direction, cofactors) = (longest.normalize(), Matrix3::from_columns(&crosses));
    let twist = direction.cross_matrix() * e;
    [(1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)].map(|(twisted, onward)| Motion {
        a_from_b: Rotation3::from_matrix_unchecked(cofactors + twist * twisted),
        direction: direction * onward,
    })
}

/// Settles a wall's ambiguity by a rough idea of the motion.
///
/// Points on one plane fit two motions equally well. If the one nearer to `expected` fits about as well as the one
/// that was found, it is taken; and if the two are too close for `expected` to tell, the covariance spans both.
pub fn nearest_equal(pairs: &[RayPair], found: TwoView, expected: Motion, attitude: Attitude) -> TwoView {
    let agreeing: Vec<RayPair> = found.inliers.iter().map(|&pair| pairs[pair]).collect();
    let other = refine(&agreeing, expected, attitude, &NARROWING)
        .and_then(|rough| refine(pairs, rough.motion, attitude, &NARROWING[6..]));
    let Some(other) = other else { return found };
    let cost = |view: &TwoView| {
        pairs.iter().map(|pair| view.motion.squared_error(pair).min(INLIER_SIGMAS.powi(2))).sum::<f64>()
    };
    let gap = |view: &TwoView| (view.motion.direction - expected.direction).norm();
    let (advantage, apart) = (cost(&found) - cost(&other), (found.motion.direction - other.motion.direction).norm());
    // One that is very close to the other is the same one, not quite reached.
    if apart < 0.06 || advantage.abs() > 4.0 + 0.15 * agreeing.len() as f64 {
        return if advantage > 0.0 { other } else { found };
    }
    let (mut nearer, further) = if gap(&other) < gap(&found) { (other, found.motion) } else { (found, other.motion) };
    if apart < 0.3 {
        let (turn, shift) =
            ((further.a_from_b / nearer.motion.a_from_b).scaled_axis(), further.direction - nearer.motion.direction);
        let [sideways, upwards] = tangents(&nearer.motion.direction);
        let between = Vector5::new(turn.x, turn.y, turn.z, shift.dot(&sideways), shift.dot(&upwards));
        nearer.covariance += between * between.transpose();
    }
    nearer
}

/// Gauss-Newton on the pairs within each reach in turn, which may win more of them at each round.
fn refine(pairs: &[RayPair], mut motion: Motion, attitude: Attitude, reaches: &[f64]) -> Option<TwoView> {
    motion.a_from_b = nearest_rotation(motion.a_from_b.matrix())?;
    let mut covariance = Matrix5::zeros();
    for &reach in reaches {
        let (mut information, mut gradient) = prior(&motion, attitude);
        let [sideways, upwards] = tangents(&motion.direction);
        for pair in pairs.iter().filter(|pair| motion.squared_error(pair) < (reach * INLIER_SIGMAS).powi(2)) {
            let (a, b) = (pair.0.direction, motion.a_from_b * pair.1.direction);
            let (error, variance) = motion.coplanarity(pair, &b);
            let (by_turn, by_direction) = (b.cross(&a.cross(&motion.direction)), b.cross(&a));
            let jacobian =
                Vector5::new(by_turn.x, by_turn.y, by_turn.z, by_direction.dot(&sideways), by_direction.dot(&upwards));
            let weight = 1.0 / (variance + error * error / (2.0 * reach * reach));
            information += jacobian * jacobian.transpose() * weight;
            gradient += jacobian * (error * weight);
        }
        covariance = information.cholesky()?.inverse();
        motion = motion.nudged((-covariance * gradient).as_slice());
    }
    let errors: Vec<f64> = pairs.iter().map(|pair| motion.squared_error(pair)).collect();
    let inliers = inliers_of(&errors)?;
    let typical = median(inliers.iter().map(|&pair| errors[pair]))? / MEDIAN_ABSOLUTE_NORMAL.powi(2);
    covariance *= variance_factor(typical, inliers.len(), 5);
    attitude.allows(&motion.a_from_b).then_some(TwoView { motion, has_baseline: true, covariance, inliers })
}

fn inliers_of(squared_errors: &[f64]) -> Option<Vec<usize>> {
    let inliers: Vec<usize> =
        (0..squared_errors.len()).filter(|&pair| squared_errors[pair] < INLIER_SIGMAS.powi(2)).collect();
    (inliers.len() >= MIN_INLIERS).then_some(inliers)
}

/// How much noisier the rays are than they claim. The claim counts as ten readings, so few matches cannot boast.
fn variance_factor(typical_squared_error: f64, readings: usize, unknowns: usize) -> f64 {
    (typical_squared_error * readings as f64 + 10.0) / ((readings - unknowns) as f64 + 10.0)
}

/// The information and gradient that hold an upright vehicle near level where the matches cannot.
fn prior(motion: &Motion, attitude: Attitude) -> (Matrix5<f64>, Vector5<f64>) {
    if attitude == Attitude::Free {
        return (Matrix5::identity() * 1e-3, Vector5::zeros());
    }
    let up = motion.a_from_b * Vector3::z();
    let weights = Vector5::new(TILT_SIGMA.powi(-2), TILT_SIGMA.powi(-2), 1e-3, 1e-3, CLIMB_SIGMA.powi(-2));
    (Matrix5::from_diagonal(&weights), weights.component_mul(&Vector5::new(-up.y, up.x, 0.0, 0.0, motion.direction.z)))
}

struct Turn<'a>(&'a [RayPair]);

impl Estimator for Turn<'_> {
    type Model = Rotation3<f64>;
    const SAMPLE_SIZE: usize = 2;

    fn count(&self) -> usize {
        self.0.len()
    }

    fn fit(&self, sample: &[usize]) -> Vec<Rotation3<f64>> {
        let axes = |p: Ray, q: Ray| {
            let (sum, difference) =
                ((p.direction + q.direction).try_normalize(1e-6)?, (p.direction - q.direction).try_normalize(1e-6)?);
            Some(Matrix3::from_columns(&[sum, difference, sum.cross(&difference)]))
        };
        let (first, second) = (self.0[sample[0]], self.0[sample[1]]);
        let both = axes(first.0, second.0).zip(axes(first.1, second.1));
        both.map(|(in_a, in_b)| Rotation3::from_matrix_unchecked(in_a * in_b.transpose())).into_iter().collect()
    }

    fn misfit(&self, a_from_b: &Rotation3<f64>, datum: usize) -> f64 {
        squared_gap(&self.0[datum], &(a_from_b * self.0[datum].1.direction)) / INLIER_SIGMAS.powi(2)
    }
}

fn refine_turn(pairs: &[RayPair], mut a_from_b: Rotation3<f64>) -> Option<TwoView> {
    let gaps = |a_from_b: &Rotation3<f64>| -> Vec<f64> {
        pairs.iter().map(|pair| squared_gap(pair, &(a_from_b * pair.1.direction))).collect()
    };
    let mut covariance = Matrix5::identity();
    for _ in 0..3 {
        let (mut information, mut gradient) = (Matrix3::zeros(), Vector3::zeros());
        for (a, b) in inliers_of(&gaps(&a_from_b))?.into_iter().map(|pair| &pairs[pair]) {
            let (turned, weight) = (a_from_b * b.direction, 1.0 / (a.sigma.powi(2) + b.sigma.powi(2)));
            information += (Matrix3::identity() - turned * turned.transpose()) * weight;
            gradient += turned.cross(&a.direction) * weight;
        }
        let of_turn = information.cholesky()?.inverse();
        a_from_b = Rotation3::new(of_turn * gradient) * a_from_b;
        covariance.fixed_view_mut::<3, 3>(0, 0).copy_from(&of_turn);
    }
    let errors = gaps(&a_from_b);
    let inliers = inliers_of(&errors)?;
    let typical = inliers.iter().map(|&pair| errors[pair]).sum::<f64>() / (2 * inliers.len()) as f64;
    covariance *= variance_factor(typical, 2 * inliers.len(), 3);
    Some(TwoView { motion: Motion { a_from_b, direction: Vector3::x() }, has_baseline: false, covariance, inliers })
}

/// The rotation closest to a matrix.
pub fn nearest_rotation(matrix: &Matrix3<f64>) -> Option<Rotation3<f64>> {
    if !matrix.iter().all(|entry| entry.is_finite()) {
        return None;
    }
    let svd = matrix.try_svd(true, true, 1e-14, 200)?;
    let (u, v_transposed) = (svd.u?, svd.v_t?);
    let unmirror = Matrix3::from_diagonal(&Vector3::new(1.0, 1.0, (u * v_transposed).determinant().signum()));
    Some(Rotation3::from_matrix_unchecked(u * unmirror * v_transposed))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::wrap_angle;

    const SIGMA: f64 = 0.002;

    /// Points all around, of which every third is matched falsely.
    fn scene(a_from_b: Rotation3<f64>, shift: Vector3<f64>, random: &mut Random) -> Vec<RayPair> {
        let mut vector = |sigma| Vector3::from_fn(|_, _| random.normal(sigma));
        let pair = |index| {
            let in_b = vector(4.0);
            let in_a = if index % 3 == 0 { vector(1.0) } else { a_from_b * in_b + shift };
            let [a, b] = [in_a, in_b]
                .map(|point| Ray { direction: (point.normalize() + vector(SIGMA)).normalize(), sigma: SIGMA });
            (a, b)
        };
        (0..120).map(pair).collect()
    }

    #[test]
    fn errors_of_a_swaying_vehicle_match_the_covariance() {
        let mut random = Random::new(1, &[]);
        let mut squared = [0.0; 2];
        for _ in 0..200 {
            let truth = Motion {
                a_from_b: Rotation3::from_euler_angles(
                    random.normal(0.04),
                    random.normal(0.04),
                    random.uniform(-3.1, 3.1),
                ),
                direction: crate::geometry::direction_at(random.uniform(-3.1, 3.1), random.normal(0.05)),
            };
            let found =
                estimate(&scene(truth.a_from_b, truth.direction, &mut random), Attitude::Upright, &mut random).unwrap();
            assert!(found.has_baseline && found.inliers.len() >= 72);
            squared[0] +=
                wrap_angle(found.motion.heading() - truth.heading()).powi(2) / found.covariance[(2, 2)] / 200.0;
            squared[1] +=
                wrap_angle(found.motion.bearing() - truth.bearing()).powi(2) / found.covariance[(3, 3)] / 200.0;
        }
        assert!(squared.iter().all(|mean| (0.6..1.6).contains(mean)), "{squared:?}");
    }

    #[test]
    fn a_turn_on_the_spot_has_no_direction() {
        let mut random = Random::new(2, &[]);
        for yaw in [0.0, 0.4, 3.0] {
            let pairs = scene(Rotation3::from_euler_angles(0.0, 0.0, yaw), Vector3::zeros(), &mut random);
            let found = estimate(&pairs, Attitude::Upright, &mut random).unwrap();
            assert!(!found.has_baseline);
            assert!((found.motion.heading() - yaw).abs() < 0.002);
        }
    }

    #[test]
    fn a_rough_idea_of_the_motion_settles_a_wall() {
        let mut random = Random::new(4, &[]);
        let truth = Motion {
            a_from_b: Rotation3::from_euler_angles(0.0, 0.0, 0.1),
            direction: crate::geometry::direction_at(0.7, 0.0),
        };
        let mut wrong = [0, 0];
        for _ in 0..30 {
            let pair = |_| {
                let in_a = Vector3::new(3.0, random.uniform(-1.0, 1.5), random.uniform(-1.0, 1.0));
                let in_b = truth.a_from_b.inverse() * (in_a - 0.4 * truth.direction);
                let [a, b] = [in_a, in_b].map(|point| Ray {
                    direction: point.normalize().map(|part| part + random.normal(SIGMA / 4.0)).normalize(),
                    sigma: SIGMA / 2.0,
                });
                (a, b)
            };
            let pairs: Vec<RayPair> = (0..100).map(pair).collect();
            let found = estimate(&pairs, Attitude::Upright, &mut random).unwrap();
            let settled =
                nearest_equal(&pairs, found.clone(), truth.nudged(&[0.0, 0.0, 0.05, 0.1, 0.0]), Attitude::Upright);
            [found, settled]
                .iter()
                .zip(&mut wrong)
                .for_each(|(view, wrong)| *wrong += usize::from((view.motion.bearing() - 0.7).abs() > 0.2));
        }
        assert!(wrong[0] > 5 && wrong[1] == 0, "{wrong:?}");
    }

    #[test]
    fn false_matches_give_no_motion() {
        let mut random = Random::new(3, &[]);
        let pairs: Vec<RayPair> =
            scene(Rotation3::identity(), Vector3::x(), &mut random).into_iter().step_by(3).collect();
        assert!(estimate(&pairs, Attitude::Upright, &mut random).is_none());
    }
}
