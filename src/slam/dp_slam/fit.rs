//! Scan matching against a particle's own map, for the matched proposal.
//!
//! Each flat piece of the scan is drawn along its normal to where beams have stopped nearby, with a kernel that narrows.

use nalgebra::{SMatrix, SVector};

use super::beam::Beam;
use crate::geometry::pose::GraphPose;
use crate::geometry::uncertain::Uncertain;

/// Metres, or radians times a lever, by which a fit may move a pose. The cache's window allows for it.
pub const FURTHEST_PULL: f64 = 1.0;
/// The pieces of one scan share their errors, so they count as no more than this many.
const INDEPENDENT: f64 = 60.0;
/// The share of the pieces' weight that seems to resist any motion, from noise in their normals alone.
const FALSE_GRIP: f64 = 0.01;

/// Where beams have stopped in a cell, in cells, and how much that counts.
pub type Stop<const D: usize> = (SVector<f64, D>, f32);

/// How far along its normal a point is from the map's surface, in cells, and how sure that is, from 0 to 1.
#[inline(always)]
pub fn offset<const D: usize>(
    point: SVector<f64, D>,
    normal: SVector<f32, D>,
    kernel: f32,
    stop: impl Fn([i32; D]) -> Option<Stop<D>>,
) -> Option<(f64, f64)> {
    let probe = Beam { origin: point, direction: normal, range: 0.0, is_return: false };
    let reach = 2.0 * kernel + 0.5;
    let mut total = 0.0;
    let mut gap_sum = 0.0;
    let mut best = 0.0_f32;
    probe.trace(-reach, reach, |cell, _, _| {
        if let Some((at, weight)) = stop(cell) {
            let gap = (at - point).cast::<f32>().dot(&normal);
            let nearness = (1.0 + (gap / kernel).powi(2)).powi(-2);
            (total, gap_sum, best) = (total + weight * nearness, gap_sum + weight * nearness * gap, best.max(nearness));
        }
    });
    (total > 0.0).then(|| (f64::from(gap_sum / total), f64::from(best * total / (total + 0.2))))
}

/// One piece's Jacobians by a small motion after the pose, its offset in metres, and its weight.
pub type Residual<const N: usize> = (SVector<f64, N>, f64, f64);

/// How a scan is fitted.
#[derive(Debug, Clone, Copy)]
pub struct Schedule<'a> {
    /// The width of the kernel in each round, in cells.
    pub kernels: &'a [f32],
    /// The standard deviation of an offset, and the distance at which a turn is compared with a shift, in metres.
    pub sigma: f64,
    pub lever: f64,
}

/// The pose that best fits both the prior and the map. `residuals` lists what the map says of a pose at a kernel's width.
pub fn fit<P: GraphPose<N>, const N: usize>(
    prior: &Uncertain<P, N>,
    Schedule { kernels, sigma, lever }: Schedule,
    residuals: impl Fn(&P, f32, &mut dyn FnMut(Residual<N>)),
) -> Uncertain<P, N> {
    let Some(from_prior) = prior.covariance.cholesky().map(|factor| factor.inverse()) else { return *prior };
    let mut found = *prior;
    let units = SVector::<f64, N>::from_fn(|axis, _| if axis < P::POSITIONS { 1.0 } else { lever });
    for &kernel in kernels {
        let mut hessian = SMatrix::<f64, N, N>::zeros();
        let mut gradient = SVector::<f64, N>::zeros();
        let mut total = 0.0;
        residuals(&found.mean, kernel, &mut |(jacobians, offset, weight)| {
            hessian.ger(weight, &jacobians, &jacobians, 1.0);
            (gradient, total) = (gradient + jacobians * (weight * offset), total + weight);
        });
        // Along a bare corridor the Hessian is all noise, and this takes it away without touching the rest.
        let floor = SMatrix::from_diagonal(&units.map(|unit| unit * unit * FALSE_GRIP * total));
        let Some(factor) = (hessian + floor).cholesky() else { break };
        let trusted = hessian * factor.inverse() * ((INDEPENDENT / total).min(1.0) / (sigma * sigma));
        let Some(factor) = (from_prior + trusted * hessian).cholesky() else { break };
        let step =
            factor.solve(&(trusted * gradient + from_prior * found.mean.inverted().then(&prior.mean).coordinates()));
        found =
            Uncertain { mean: found.mean.then(&P::default().stepped(step.as_slice())), covariance: factor.inverse() };
    }
    let moved = prior.mean.inverted().then(&found.mean).coordinates().component_mul(&units).norm();
    if moved < FURTHEST_PULL { found } else { *prior }
}
