//! Robust point-to-line ICP, with a covariance that leaves a corridor's length free (5.2.2).

use nalgebra::{Matrix3, Rotation2, Vector3};

use super::{Contour, OrientedPoint};
use crate::geometry::Pose2;
use crate::geometry::uncertain::Uncertain2;
use crate::optim::Loss;
use crate::optim::edges::Factor;

/// Metres at which a turn is compared with a shift.
const LEVER: f64 = 3.0;
/// Neighbouring points share their errors, so a contour counts as no more than this many independent ones.
const INDEPENDENT_FACETS: f64 = 30.0;
/// The share of the points' weight that seems to resist any motion, from noise in their normals alone.
const FALSE_GRIP: f64 = 0.004;
/// Metres off a surface within which a point is on it, in the last rounds.
const LAST_GATE: f64 = 0.2;
const LEAST_MATCHES: usize = 8;
const MAX_ROUNDS: usize = 25;

/// What one contour says of the pose of another, b, to first order.
#[derive(Debug, Clone)]
pub struct Touch {
    /// The motion of b, along its own axes, that lays it best on the other.
    pub step: Vector3<f64>,
    /// The root of that motion's information. A direction that the walls leave free has a row of zeros.
    pub whitening: Matrix3<f64>,
    /// For each point of b, how well it lies on the other, from 0 to 1.
    pub fits: Vec<f32>,
}

impl Touch {
    /// The share of b that lies on the other.
    pub fn overlap(&self) -> f64 {
        f64::from(self.fits.iter().sum::<f32>()) / self.fits.len().max(1) as f64
    }

    /// As a measurement of pose b from pose a, given where b was laid.
    pub fn factor(&self, a: usize, b: usize, a_from_b: &Pose2, loss: Loss) -> Factor<Pose2, 3> {
        Factor::whitened(a, b, *a_from_b * Pose2::IDENTITY.nudged(self.step.as_slice()), self.whitening, loss)
    }
}

impl OrientedPoint {
    pub fn moved(&self, turn: &Rotation2<f32>, shift: &Pose2) -> Self {
        Self { point: turn * self.point + shift.position().cast(), normal: turn * self.normal, span: self.span }
    }
}

impl Contour {
    /// Lays b on this contour, a. Points more than `gate` metres off it are left out.
    pub fn touch(&self, b: &Self, a_from_b: &Pose2, gate: f64) -> Touch {
        let turn = Rotation2::new(a_from_b.yaw as f32);
        let moved: Vec<OrientedPoint> = b.oriented_points().map(|oriented| oriented.moved(&turn, a_from_b)).collect();
        let (noise, slack) = (self.noise.max(b.noise).max(0.01), (gate - LAST_GATE + 0.03) as f32);
        let knee = (1.5 * noise).max(gate / 2.0 - 0.4 * LAST_GATE);
        let (mut hessian, mut shared, mut gradient) = (Matrix3::zeros(), Matrix3::zeros(), Vector3::zeros());
        let (mut touch, mut total, mut squares) =
            (Touch { step: Vector3::zeros(), whitening: Matrix3::zeros(), fits: vec![0.0; b.len()] }, 0.0, 0.0);
        for (number, (placed, nearest)) in moved.iter().zip(self.nearest(&moved)).enumerate() {
            let Some(other) = nearest.map(|nearest| self.oriented(nearest)) else { continue };
            let (gap, own) = (placed.point - other.point, b.oriented(number));
            let normals = [own.normal, turn.inverse() * other.normal];
            let off = f64::from(gap.dot(&(other.normal + placed.normal).normalize()));
            // Past the end of a wall a point would be drawn back along it, which is what shortens corridors.
            if off.abs() > gate || gap.perp(&other.normal).abs() > other.span + slack {
                continue;
            }
            let [own_jacobian, other_jacobian] =
                normals.map(|normal| normal.push(own.point.perp(&normal) / LEVER as f32).cast::<f64>());
            let jacobian = (own_jacobian + other_jacobian) / f64::from((normals[0] + normals[1]).norm());
            // A beam's direction errs too, which tells at long range.
            let spread = 1.0 + f64::from(own.point.norm_squared()) * (0.0015 / noise).powi(2);
            let weight = 1.0 / (spread + (off / knee).powi(2));
            hessian += jacobian * weight * jacobian.transpose();
            shared += own_jacobian * weight * other_jacobian.transpose();
            (gradient, total, squares) =
                (gradient + jacobian * (weight * off), total + weight, squares + weight * off * off);
            touch.fits[number] = (1.0 / (1.0 + (off / (3.0 * noise + 0.03)).powi(4) / spread)) as f32;
        }
        let is_enough = touch.fits.iter().filter(|&&fit| fit > 0.0).count() >= LEAST_MATCHES;
        let Some(eigen) = hessian.try_symmetric_eigen(1e-10, 100).filter(|_| is_enough) else { return touch };
        let (variance, units) = ((2.0 * squares / total).max(0.005_f64.powi(2)), Vector3::new(1.0, 1.0, LEVER));
        for (row, (&stiffness, direction)) in eigen.eigenvalues.iter().zip(eigen.eigenvectors.column_iter()).enumerate()
        {
            // Noise in the normals makes a bare corridor seem to constrain it, but the two contours' noise is not shared.
            let constraint_strength = (direction.dot(&(shared * direction)) - FALSE_GRIP * total).min(stiffness);
            if constraint_strength > 0.0 {
                let root =
                    constraint_strength * ((INDEPENDENT_FACETS / total).min(1.0) / (stiffness * variance)).sqrt();
                touch.step -= direction.component_div(&units) * (direction.dot(&gradient) / stiffness);
                touch.whitening.set_row(row, &(direction.component_mul(&units) * root).transpose());
            }
        }
        touch
    }
}

/// The share of b that lies on any of the contours.
pub fn coverage(touches: &[Touch]) -> f64 {
    let oriented_points = touches.first().map_or(0, |touch| touch.fits.len());
    (0..oriented_points)
        .map(|oriented| f64::from(touches.iter().map(|touch| touch.fits[oriented]).fold(0.0, f32::max)))
        .sum::<f64>()
        / oriented_points.max(1) as f64
}

/// The pose of b that best fits both the prior and some contours at known poses, and how it then touches each.
///
/// If the prior's heading is too vague for ICP, or leads to a poor fit, other headings within it are tried.
pub fn align(targets: &[(Pose2, &Contour)], b: &Contour, prior: &Uncertain2) -> (Uncertain2, Vec<Touch>) {
    /// Radians between the headings that are tried.
    const TURN: f64 = 0.15;
    let (first, sigma) = (descend(targets, b, prior, prior.mean), prior.covariance.m33.sqrt());
    let turns = if coverage(&first.1) < if sigma > TURN { 0.85 } else { 0.6 } {
        (3.0 * sigma / TURN).min(21.0) as i32
    } else {
        0
    };
    let others = (-turns..=turns)
        .filter(|&nth| nth != 0)
        .map(|nth| descend(targets, b, prior, prior.mean * Pose2::new(0.0, 0.0, TURN * f64::from(nth))));
    let merit = |found: &(Uncertain2, Vec<Touch>)| {
        coverage(&found.1) - 0.01 * prior.disagreement(&Uncertain2::exactly(found.0.mean))
    };
    others.fold(first, |best, other| if merit(&other) > merit(&best) + 0.02 { other } else { best })
}

/// [`align`] from odometry. Wheels slip, and a scan that covers less than it should, but fits far better elsewhere, shows it.
pub fn align_despite_slip(
    targets: &[(Pose2, &Contour)],
    b: &Contour,
    driven: &Uncertain2,
    least_coverage: f64,
) -> (Uncertain2, Vec<Touch>) {
    let first = align(targets, b, &driven.widened(0.01, 0.005));
    let wider = (coverage(&first.1) < least_coverage).then(|| align(targets, b, &driven.widened(0.15, 0.12)));
    wider.filter(|wider| coverage(&wider.1) > coverage(&first.1) + 0.15).unwrap_or(first)
}

fn descend(
    targets: &[(Pose2, &Contour)],
    b: &Contour,
    prior: &Uncertain2,
    mut pose: Pose2,
) -> (Uncertain2, Vec<Touch>) {
    let mut gate = (2.0 * prior.position_sigma() + 2.0 * LEVER * prior.covariance.m33.sqrt()).clamp(LAST_GATE, 1.2);
    let from_prior = prior.widened(1e-4, 1e-5).covariance.try_inverse().unwrap_or_default();
    for round in 1.. {
        let touches: Vec<Touch> =
            targets.iter().map(|(at, contour)| contour.touch(b, &at.between(&pose), gate)).collect();
        let (mut information, mut gradient) = (from_prior, from_prior * pose.between(&prior.mean).to_vector());
        // They all share b's errors.
        let share = 1.0 / (touches.len() as f64).sqrt();
        for touch in &touches {
            let own = touch.whitening.tr_mul(&touch.whitening) * share;
            (information, gradient) = (information + own, gradient + own * touch.step);
        }
        let covariance = information.try_inverse().unwrap_or(prior.covariance);
        let step = covariance * gradient;
        let moved = step.xy().norm() + LEVER * step.z.abs();
        if (gate == LAST_GATE && moved < 0.001) || round == MAX_ROUNDS {
            return (Uncertain2 { mean: pose, covariance }, touches);
        }
        pose = pose * Pose2::IDENTITY.nudged(step.as_slice());
        gate = (gate * if moved < gate / 8.0 || round > MAX_ROUNDS / 2 { 0.5 } else { 1.0 }).max(LAST_GATE);
    }
    (*prior, Vec::new())
}
