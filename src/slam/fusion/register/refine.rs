//! From a rough motion to the best one: the thesis's trimmed ICP and GTLS-ICP, and ICP on the whole scans.

use nalgebra::{Isometry3, Matrix3};

use super::adjustment::{Adjustment, EdgeFactors, Pair};
use super::consensus::{Candidate, Hypothesis};
use super::{LEAST_MATCHES, Registered, RegistrationMethod, Side, separation};
use crate::frontend::lidar3d::{Contact, Surface};
use crate::geometry::pose::GraphPose;
use crate::geometry::rigid;
use crate::geometry::sort::SortByNumber;
use crate::geometry::uncertain::Uncertain3;
use crate::optim::edges::Factor;
use crate::optim::least_squares::{Effort, minimise};
use crate::optim::{Loss, marginals};

/// The share of the pairs that trimming keeps, and the change in their mean squared distance at which it stops (8.3.5).
const KEPT: f64 = 0.7;
const SETTLED: f64 = 1e-6;
/// Features share the errors of calibration, so all of them count as no more than this many independent ones.
const INDEPENDENT_PAIRS: f64 = 30.0;
/// The most pairs that a tie keeps.
const MOST_PAIRS: usize = 120;
const MAX_ROUNDS: usize = 40;
/// In voxels, how far off a surface a point may be in the last rounds.
const LAST_GATE: f64 = 3.0;

fn agreeing(candidates: &[Candidate], a_from_b: &Isometry3<f64>) -> Vec<Candidate> {
    candidates.iter().copied().filter(|candidate| candidate.agrees(a_from_b)).collect()
}

fn tie_of(candidates: &[Candidate], a_from_b: &Isometry3<f64>) -> EdgeFactors {
    let mut pairs: Vec<Pair> = candidates
        .iter()
        .step_by(candidates.len().div_ceil(MOST_PAIRS).max(1))
        .map(|candidate| candidate.pair(a_from_b))
        .collect();
    let discount = (INDEPENDENT_PAIRS / pairs.len().max(1) as f64).min(1.0).sqrt();
    pairs.iter_mut().for_each(|pair| pair.whitening *= discount);
    EdgeFactors { a: 0, b: 1, pairs, loss: Loss::Cauchy(2.5 * discount), edges: Vec::new() }
}

/// The best motion near `start`. What the tie leaves free stays there, and is very uncertain.
fn solved(factors: &EdgeFactors, start: &Isometry3<f64>) -> Option<Uncertain3> {
    let vague = Uncertain3::exactly(*start).widened(10.0, 1.0).factor(0, 1, Loss::Squared);
    let anchor = EdgeFactors { a: 0, b: 1, pairs: Vec::new(), loss: Loss::Squared, edges: vec![vague] };
    let problem = Adjustment::new([factors, &anchor], &[true, false]);
    let poses = minimise(&problem, vec![Isometry3::identity(), *start], Effort::new(8, 1e-5)).state;
    Some(Uncertain3 { mean: poses[1], covariance: marginals::covariances(&problem, &poses)?[0] })
}

/// Trimmed ICP or GTLS-ICP. Both trim by plain distance, as the thesis found best.
fn trimmed(
    candidates: &[Candidate],
    mut a_from_b: Isometry3<f64>,
    is_weighed: bool,
) -> Option<(EdgeFactors, Isometry3<f64>)> {
    let mut order = candidates.to_vec();
    let count = (KEPT * candidates.len() as f64).ceil() as usize;
    let mut before = f64::INFINITY;
    let mut factors = None;
    for _ in 0..MAX_ROUNDS {
        let gap = |candidate: &Candidate| (a_from_b * candidate.in_b - candidate.in_a).norm_squared();
        order.sort_ascending(|item| gap(item));
        let kept = &order[..count];
        let squared = order[..count].iter().map(gap).sum::<f64>() / count as f64;
        if (before - squared).abs() < SETTLED {
            break;
        }
        let whitening =
            Matrix3::identity() * (3.0 / squared.max(1e-8) * (INDEPENDENT_PAIRS / count as f64).min(1.0)).sqrt();
        let evenly = |candidate: &Candidate| Pair { in_a: candidate.in_a, in_b: candidate.in_b, whitening };
        let mut next = EdgeFactors { loss: Loss::Squared, ..tie_of(kept, &a_from_b) };
        if is_weighed {
            a_from_b = solved(&next, &a_from_b)?.mean;
        } else {
            next.pairs = kept.iter().map(evenly).collect();
            a_from_b = rigid::between_points(kept.iter().map(|candidate| (candidate.in_a, candidate.in_b)))?;
        }
        (before, factors) = (squared, Some(next));
    }
    Some((factors?, a_from_b))
}

/// Point-to-plane ICP together with whatever the tie holds. The gate narrows from `gate` metres as the scans settle.
fn on_surfaces(
    a: &Surface,
    b: &Surface,
    factors: &EdgeFactors,
    start: &Isometry3<f64>,
    mut gate: f64,
) -> Option<(EdgeFactors, Uncertain3, Contact)> {
    let voxel = a.patch.voxel.max(b.patch.voxel);
    let range = b.patch.typical_range;
    let mut factors = factors.clone();
    let mut pose = *start;
    let mut result = None;
    for round in 0..MAX_ROUNDS {
        gate = if round + 4 < MAX_ROUNDS { gate.max(LAST_GATE * voxel) } else { LAST_GATE * voxel };
        let is_last_gate = gate == LAST_GATE * voxel;
        let contact = a.contact(b, &pose, gate, if is_last_gate { 1 } else { 4 })?;
        factors.edges =
            vec![Factor::whitened(0, 1, pose.stepped(contact.step.as_slice()), contact.whitening, Loss::Squared)];
        let next = solved(&factors, &pose)?;
        let moved = range * separation(&pose.inv_mul(&next.mean), range);
        (pose, result) = (next.mean, Some((next, contact)));
        if is_last_gate && moved < 0.03 * voxel {
            break;
        }
        gate *= if moved < gate / 10.0 { 0.5 } else { 1.0 };
    }
    result.map(|(a_from_b, contact)| (factors, a_from_b, contact))
}

pub fn from_features(
    a: &Side,
    b: &Side,
    Hypothesis { mut a_from_b, candidates }: Hypothesis,
    method: RegistrationMethod,
) -> Option<Registered> {
    for _ in 0..2 {
        let inliers = Some(agreeing(&candidates, &a_from_b)).filter(|inliers| inliers.len() >= LEAST_MATCHES - 2)?;
        a_from_b = solved(&tie_of(&inliers, &a_from_b), &a_from_b)?.mean;
    }
    let inliers = Some(agreeing(&candidates, &a_from_b)).filter(|inliers| inliers.len() >= LEAST_MATCHES)?;
    let (mut factors, start) = match method {
        RegistrationMethod::Icp | RegistrationMethod::Gtls if !b.landmarks.is_empty() => {
            trimmed(&inliers, a_from_b, method == RegistrationMethod::Gtls)?
        }
        _ => (tie_of(&inliers, &a_from_b), a_from_b),
    };
    let mut a_from_b = solved(&factors, &start)?;
    let mut contact = None;
    let surfaces = a.surface.zip(b.surface);
    if let Some((a, b)) = surfaces
        && method == RegistrationMethod::Clouds
    {
        let doubt =
            a_from_b.position_sigma() + b.patch.typical_range * a_from_b.covariance.diagonal().rows(3, 3).sum().sqrt();
        if let Some(refined) =
            on_surfaces(a, b, &factors, &a_from_b.mean, (3.0 * doubt).min(0.2 * b.patch.typical_range))
        {
            (factors, a_from_b, contact) = (refined.0, refined.1, Some(refined.2));
        }
    }
    // Surfaces that drag the motion far from its features show that those were on something that moved.
    let still_agree = inliers
        .iter()
        .filter(|inlier| (a_from_b.mean * inlier.in_b - inlier.in_a).norm() < 0.06 * inlier.in_b.coords.norm());
    (b.landmarks.is_empty() || 2 * still_agree.count() >= inliers.len()).then(|| Registered {
        conflict: surfaces.map_or(0.0, |(a, b)| a.conflict(b, &a_from_b.mean)),
        likeness: surfaces.and_then(|(a, b)| a.likeness(b, &a_from_b.mean)),
        matches: inliers.iter().map(|inlier| inlier.found).collect(),
        a_from_b,
        factors,
        contact,
    })
}

/// ICP alone, from a start that may be about `sigma` metres off.
pub fn from_guess(a: &Surface, b: &Surface, start: &Isometry3<f64>, sigma: f64) -> Option<Registered> {
    let gate = (2.0 * sigma).clamp(0.1 * b.patch.typical_range, 0.4 * b.patch.typical_range);
    let (factors, a_from_b, contact) = on_surfaces(a, b, &tie_of(&[], start), start, gate)?;
    Some(Registered {
        a_from_b,
        factors,
        matches: Vec::new(),
        contact: Some(contact),
        likeness: None,
        conflict: a.conflict(b, &a_from_b.mean),
    })
}
