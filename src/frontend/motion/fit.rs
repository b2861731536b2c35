//! Fits the odometry's model to steps whose true motions are known (Eliazar 6.3, 6.4).
//!
//! His six means are the model's six biases under other names. His equations for a step's parts are singular at 90
//! degrees, and his least squares can give negative variances; both are replaced.

use nalgebra::{Matrix2, Vector2, Vector3};

use crate::geometry::Pose2;
use crate::sensor::odometry::{Bias, LEAST_NOISE, OdometryModel, Step};

const ROUNDS: usize = 60;
/// The degrees of freedom of the errors' t distribution. A slip must not drag the means.
const TAILS: f64 = 20.0;
/// The spread of a mean's coefficient before any evidence.
const VAGUE: f64 = 0.3;
/// The means are fitted to the sums of so many steps. A jittery time stamp moves motion from one step into the next,
/// which in single steps passes for wheels that report too much.
const SPAN: usize = 8;

#[derive(Debug, Clone, Copy)]
pub struct Sample {
    pub step: Step,
    pub motion: Pose2,
    pub weight: f64,
}

/// A motion along its mean heading, across that, and its turn: his D, C and T.
fn parts(motion: &Pose2) -> Vector3<f64> {
    let along = Pose2::new(0.0, 0.0, motion.yaw / 2.0).between(motion);
    Vector3::new(along.x, along.y, motion.yaw)
}

/// One of the three parts of a step, or of several in a row.
#[derive(Debug, Clone, Copy, Default)]
struct Row {
    /// Metres and radians, and the squares of those travelled.
    reported: Vector2<f64>,
    squares: Vector2<f64>,
    /// Of the true part over the reported one.
    excess: f64,
    steps: f64,
    weight: f64,
}

impl Row {
    fn new(Sample { step, motion, weight }: &Sample, part: usize) -> Self {
        let reported = parts(&step.motion);
        let mut excess = parts(motion) - parts(&step.motion);
        excess.z = crate::geometry::wrap_angle(excess.z);
        let squares = Vector2::new(step.travel.distance.powi(2), step.travel.turning.powi(2));
        Self { reported: reported.xz(), squares, excess: excess[part], steps: 1.0, weight: *weight }
    }

    /// A step is in as many spans as a span has steps, so each span has that share of a step's weight.
    fn span(rows: &[Self]) -> Self {
        rows.iter().fold(Self::default(), |sum, row| Self {
            reported: sum.reported + row.reported,
            squares: sum.squares + row.squares,
            excess: sum.excess + row.excess,
            steps: sum.steps + row.steps,
            weight: row.weight / rows.len() as f64,
        })
    }
}

/// One part's excess over the reported one, for each metre and radian; and its standard deviations for each.
fn fit_part(paths: &[Vec<Sample>], part: usize) -> (Vector2<f64>, Vector2<f64>) {
    let paths: Vec<Vec<Row>> =
        paths.iter().map(|path| path.iter().map(|sample| Row::new(sample, part)).collect()).collect();
    let spans: Vec<Row> =
        paths.iter().flat_map(|path| path.windows(path.len().clamp(1, SPAN)).map(Row::span)).collect();
    let usual = OdometryModel::default();
    let mut means = Vector2::zeros();
    let mut variances =
        Vector2::new(usual.noise_from_distance[part], usual.noise_from_turning[part]).map(|sigma| sigma * sigma);
    for _ in 0..ROUNDS {
        let judged = |row: &Row| {
            let variance = variances.dot(&row.squares) + row.steps * LEAST_NOISE[part].powi(2);
            let chi_squared = (row.excess - means.dot(&row.reported)).powi(2) / variance;
            (variance, chi_squared, row.weight * (TAILS + 1.0) / (TAILS + chi_squared) / variance)
        };
        let mut hessian = Matrix2::identity() / VAGUE.powi(2);
        let mut gradient = Vector2::zeros();
        for span in &spans {
            let (.., trust) = judged(span);
            hessian += span.reported * span.reported.transpose() * trust;
            gradient += span.reported * (span.excess * trust);
        }
        let mut seen = Vector2::repeat(1e-9);
        let mut expected = Vector2::repeat(1e-9);
        for step in paths.iter().flatten() {
            let (variance, chi_squared, trust) = judged(step);
            seen += step.squares * (trust * chi_squared);
            expected += step.squares * (step.weight / variance);
        }
        means = hessian.try_inverse().unwrap_or_default() * gradient;
        // At the likeliest variances the two sums are equal, and a ratio of them is never negative.
        variances = variances.component_mul(&seen.component_div(&expected)).map(|variance| variance.max(1e-6));
    }
    (means, (variances * TAILS / (TAILS - 2.0)).map(f64::sqrt))
}

/// Each path is of steps that follow one another.
pub fn fit_model(paths: &[Vec<Sample>]) -> OdometryModel {
    let [along, across, turn] = [0, 1, 2].map(|part| fit_part(paths, part));
    let ahead = Vector2::new(1.0 + along.0.x, across.0.x);
    let bias = Bias {
        log_scale: ahead.norm().ln(),
        turn_excess: turn.0.y,
        drift: turn.0.x,
        offset: Pose2::new(-across.0.y, along.0.y, ahead.y.atan2(ahead.x)),
    };
    let [noise_from_distance, noise_from_turning] =
        [0, 1].map(|cause| Vector3::new(along.1[cause], across.1[cause], turn.1[cause]));
    OdometryModel { bias, noise_from_distance, noise_from_turning }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random::Random;
    use crate::sensor::Travel;

    #[test]
    fn recovers_all_twelve_numbers_at_any_heading_and_in_reverse() {
        let truth = OdometryModel {
            bias: Bias { log_scale: 0.04, turn_excess: -0.06, drift: 0.02, offset: Pose2::new(0.1, -0.04, 0.03) },
            noise_from_distance: Vector3::new(0.03, 0.015, 0.02),
            noise_from_turning: Vector3::new(0.02, 0.03, 0.05),
        };
        let mut random = Random::new(0, &[]);
        let sample = |_| {
            let length = random.uniform(-0.2, 0.5);
            let turn = random.uniform(-0.4, 0.4);
            let motion = Pose2::new(length * (turn / 2.0).cos(), length * (turn / 2.0).sin(), turn);
            let step = Step { motion, travel: Travel::default().after(&Pose2::IDENTITY, &motion) };
            let motion = crate::geometry::uncertain::Uncertain2::from(truth.predict(&step)).sample(&mut random);
            Sample { step, motion, weight: 1.0 }
        };
        let found = fit_model(&[(0..6000).map(sample).collect()]);
        assert!((Vector3::from(found.bias.rates()) - Vector3::from(truth.bias.rates())).amax() < 0.004, "{found:?}");
        assert!(found.bias.offset.minus(&truth.bias.offset).amax() < 0.008, "{found:?}");
        for (found, truth) in [
            (found.noise_from_distance, truth.noise_from_distance),
            (found.noise_from_turning, truth.noise_from_turning),
        ] {
            assert!(found.component_div(&truth).add_scalar(-1.0).amax() < 0.15, "{found} {truth}");
        }
    }

    #[test]
    fn jittery_time_stamps_do_not_pass_for_a_wrong_scale() {
        let mut random = Random::new(0, &[]);
        // The metres and the heading after so many steps of a winding drive.
        let at = |time: f64| Vector2::new(0.3 * time + 1.5 * (0.13 * time).sin(), 0.8 * (0.21 * time).sin());
        let arc = |gain: Vector2<f64>| Pose2::new(gain.x * (gain.y / 2.0).cos(), gain.x * (gain.y / 2.0).sin(), gain.y);
        let stamps: Vec<[f64; 2]> = (0..3000).map(f64::from).map(|time| [time, time + random.normal(0.25)]).collect();
        let sample = |ends: &[[f64; 2]]| {
            let [motion, reported] = [0, 1].map(|clock| arc(at(ends[1][clock]) - at(ends[0][clock])));
            let step = Step { motion: reported, travel: Travel::default().after(&Pose2::IDENTITY, &reported) };
            Sample { step, motion, weight: 1.0 }
        };
        let found = fit_model(&[stamps.windows(2).map(sample).collect()]);
        assert!(Vector3::from(found.bias.rates()).amax() < 0.015, "{found:?}");
    }
}
