//! Vanishing points: found by RANSAC (6.3.6), and refined by expectation-maximisation (6.3.7).

use nalgebra::{Matrix2, Matrix3, Matrix3x2, Vector2, Vector3};

use super::lines::Line;
use crate::geometry::random::Random;
use crate::geometry::ransac::{Estimator, ransac};
use crate::geometry::tangents;

/// Radians by which lines that were built parallel are not, or the lens's model is wrong.
pub const SLACK: f64 = 0.002;
/// Deviations at which a line is as likely to be a stray.
const STRAY: f64 = 3.0;
/// A line that fixes its direction worse than this, in radians, would fit anything.
const VAGUEST: f64 = 0.04;
/// Radians within which of a line's end a meeting point is a corner, and no vanishing point.
const CORNER: f64 = 0.1;
/// The fewest lines of a new one, and the most that are sought.
const LEAST_LINES: usize = 4;
const MOST: usize = 4;
const ROUNDS: usize = 6;

#[derive(Debug, Clone)]
pub struct VanishingPoint {
    /// Of unit length, and of either sign.
    pub direction: Vector3<f64>,
    /// Of a small move of that. It is singular across lines that all lie in one plane.
    pub information: Matrix3<f64>,
    /// Its lines, by their numbers.
    pub lines: Vec<usize>,
}

/// The variance of a line's distance from a point; none if it cannot speak for that point.
fn variance(line: &Line, point: &Vector3<f64>) -> Option<f64> {
    let (middle, own) = (line.middle(), point.dot(&(line.covariance * point)));
    let is_beyond = middle.dot(point).abs()
        < middle.dot(&line.ends[0]) * CORNER.cos() - middle.cross(&line.ends[0]).norm() * CORNER.sin();
    (is_beyond && own < VAGUEST.powi(2)).then_some(own + SLACK.powi(2))
}

struct Meeting<'a>(Vec<&'a Line>);

impl Estimator for Meeting<'_> {
    type Model = Vector3<f64>;
    const SAMPLE_SIZE: usize = 2;

    fn count(&self) -> usize {
        self.0.len()
    }

    fn fit(&self, sample: &[usize]) -> Vec<Vector3<f64>> {
        self.0[sample[0]].normal.cross(&self.0[sample[1]].normal).try_normalize(0.05).into_iter().collect()
    }

    fn misfit(&self, point: &Vector3<f64>, datum: usize) -> f64 {
        variance(self.0[datum], point)
            .map_or(1.0, |variance| self.0[datum].normal.dot(point).powi(2) / (4.0 * variance))
    }
}

/// New vanishing points among the lines that the known ones leave over.
pub fn discover(lines: &[Line], known: &[VanishingPoint], random: &mut Random) -> Vec<VanishingPoint> {
    discover_within(lines, known, VAGUEST / 2.0, random)
}

/// [`discover`] for a lens that may not be calibrated. Its distortion splits a vanishing point into several that lie
/// close together, so the lines are doubted more until that stops. Also returns the radians of that doubt.
pub fn discover_despite_lens(lines: &[Line], random: &mut Random) -> (Vec<VanishingPoint>, f64) {
    const DOUBTS: [f64; 4] = [0.0, 0.005, 0.01, 0.02];
    const CLOSE: f64 = 0.35;
    let mut found = (Vec::new(), 0.0);
    for doubt in DOUBTS {
        let doubted = |line: &Line| {
            let along = line.normal.cross(&line.middle());
            Line { covariance: line.covariance + along * along.transpose() * doubt.powi(2), ..*line }
        };
        found = (
            discover_within(&lines.iter().map(doubted).collect::<Vec<_>>(), &[], VAGUEST / 2.0 + 5.0 * doubt, random),
            doubt,
        );
        // Lines that are doubted meet by chance more often.
        found.0.retain(|point| doubt == 0.0 || 12 * point.lines.len() > lines.len());
        let is_split = |nth: usize| {
            found.0[..nth].iter().any(|other| other.direction.cross(&found.0[nth].direction).norm() < CLOSE)
        };
        if !(0..found.0.len()).any(is_split) {
            break;
        }
    }
    found
}

fn discover_within(lines: &[Line], known: &[VanishingPoint], sigma: f64, random: &mut Random) -> Vec<VanishingPoint> {
    let mut found: Vec<VanishingPoint> = Vec::new();
    while found.len() < MOST {
        let is_free = |number: &usize| !known.iter().chain(&found).any(|point| point.lines.contains(number));
        let free: Vec<usize> = (0..lines.len()).filter(is_free).collect();
        let Some(guess) = ransac(&Meeting(free.iter().map(|&number| &lines[number]).collect()), 150, random) else {
            break;
        };
        let mut point =
            refine(&free.iter().map(|&number| lines[number]).collect::<Vec<_>>(), &[guess], 0.005).remove(0);
        point.lines.iter_mut().for_each(|line| *line = free[*line]);
        // Among many lines a few always meet by chance.
        if point.lines.len() < LEAST_LINES + free.len() / 12 || point.sigma() > sigma {
            break;
        }
        found.push(point);
    }
    found
}

/// One for each guess, which may be off by `doubt` radians.
pub fn refine(lines: &[Line], guesses: &[Vector3<f64>], doubt: f64) -> Vec<VanishingPoint> {
    let mut points: Vec<_> = guesses
        .iter()
        .map(|&direction| VanishingPoint { direction, information: Matrix3::zeros(), lines: Vec::new() })
        .collect();
    let mut shares = vec![1.0; points.len() + 1];
    for round in 0..ROUNDS {
        let blur = if round + 1 == ROUNDS { 0.0 } else { doubt * 0.4_f64.powi(round as i32) };
        points.iter_mut().for_each(|point| (point.information, point.lines) = (Matrix3::zeros(), Vec::new()));
        let mut totals = vec![1.0; shares.len()];
        for (number, line) in lines.iter().enumerate() {
            let variances = || {
                points
                    .iter()
                    .map(|point| variance(line, &point.direction).map_or(f64::INFINITY, |own| own + blur * blur))
            };
            let likelihood = |(point, variance): (&VanishingPoint, f64)| {
                (-line.normal.dot(&point.direction).powi(2) / (2.0 * variance)).exp() / variance.sqrt()
            };
            let stray = (-STRAY * STRAY / 2.0).exp() / variances().fold(1.0, f64::min).sqrt();
            let owns: Vec<f64> = points
                .iter()
                .zip(variances())
                .map(likelihood)
                .chain([stray])
                .zip(&shares)
                .map(|(likelihood, share)| likelihood * share)
                .collect();
            let (variances, total) = (variances().collect::<Vec<_>>(), owns.iter().sum::<f64>());
            totals.iter_mut().zip(&owns).for_each(|(sum, own)| *sum += own / total);
            for ((point, own), variance) in points.iter_mut().zip(&owns).zip(variances) {
                point.information += line.normal * line.normal.transpose() * (own / total / variance);
                point.lines.extend((own / total > 0.7).then_some(number));
            }
        }
        // Strays are never made out to be rare, or a line that fits nothing would be given to the least bad point.
        shares = totals.iter().map(|total| total / totals.iter().copied().fold(0.0, f64::max)).collect();
        shares[points.len()] = 1.0;
        for (point, guess) in points.iter_mut().zip(guesses) {
            // The guess settles what the lines leave free.
            let (axes, prior) = (Matrix3x2::from_columns(&tangents(&point.direction)), (3.0 * doubt).powi(-2));
            let gradient: Vector2<f64> = axes.tr_mul(&(guess * prior - point.information * point.direction));
            let hessian = axes.tr_mul(&(point.information * axes)) + Matrix2::identity() * prior;
            point.direction =
                (point.direction + axes * hessian.try_inverse().unwrap_or_default() * gradient).normalize();
        }
    }
    points
}

impl VanishingPoint {
    /// The two directions in which it may move, each over its standard deviation that way.
    pub fn whitening(&self) -> nalgebra::Matrix2x3<f64> {
        let axes = Matrix3x2::from_columns(&tangents(&self.direction));
        let flat = axes.tr_mul(&(self.information * axes));
        // However many lines there are, they share the lens's errors.
        let capped = (flat + Matrix2::identity() * 1e-6)
            .try_inverse()
            .and_then(|covariance| (covariance + Matrix2::identity() * (SLACK / 2.0).powi(2)).try_inverse());
        capped
            .and_then(Matrix2::cholesky)
            .map_or_else(Default::default, |factor| factor.l().transpose() * axes.transpose())
    }

    /// Radians, in its worse direction.
    pub fn sigma(&self) -> f64 {
        let root = self.whitening();
        (root * root.transpose()).try_inverse().map_or(f64::INFINITY, |covariance| covariance.trace().sqrt())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_directions_are_found_among_strays_and_a_corner_is_not_one() {
        let (mut random, turn) = (Random::new(21, &[]), nalgebra::Rotation3::from_euler_angles(0.1, -0.2, 0.7));
        let mut line = |nth: usize| {
            let mut any = || Vector3::from_fn(|_, _| random.normal(1.0)).normalize();
            let (start, way) = (
                if nth >= 54 { Vector3::new(2.0, 2.0, 1.0) } else { any() * 3.0 },
                if nth < 36 { turn * Vector3::ith(nth % 3, 1.0) } else { any() },
            );
            let rays: Vec<_> =
                (0..40).map(|step| (start + way * f64::from(step) / 40.0 + any() * 0.003).normalize()).collect();
            Line::fitted(&rays, 0.002).unwrap()
        };
        let lines: Vec<Line> = (0..64).map(&mut line).collect();
        let found = discover(&lines, &[], &mut random);
        assert_eq!(found.len(), 3);
        for axis in 0..3 {
            let truth = turn * Vector3::ith(axis, 1.0);
            let point = found.iter().find(|point| point.direction.cross(&truth).norm() < 0.004).unwrap();
            assert!(point.lines.iter().filter(|&&line| line < 36 && line % 3 == axis).count() >= 9);
            assert!(
                refine(&lines, &[(truth + Vector3::repeat(0.02)).normalize()], 0.03)[0].direction.cross(&truth).norm()
                    < 0.004
            );
        }
    }
}
