//! A point's orientations and its descriptor: 4 x 4 histograms of 8 gradient directions.

use std::f32::consts::TAU;
use std::sync::LazyLock;

use super::extrema::Extremum;
use super::patch::{Gradients, Placement};
use super::scale_space::Plane;
use crate::frontend::features::{Descriptor, MAX_ENTRY};
use crate::geometry::statistics::parabola_peak;
use crate::simd::{larger, nearest_integer, smaller, vectorised};

/// Sigmas between samples. The plane is blurred by one sigma, so nothing is lost between them.
const SPACING: f32 = 0.75;
/// Samples across a histogram's cell, which is three sigmas wide.
const CELL: usize = 4;
/// Four cells, half a cell of fading at each side, and a rim for the differences.
const SIDE: usize = 5 * CELL + 2;
/// A unit descriptor times this fills the entries' range, and seldom more.
const BYTE_SCALE: f32 = 400.0;

const COMPASS_SIDE: usize = 14;
const COMPASS_BINS: usize = 36;

/// The directions in which the gradients around a point peak, in radians.
#[inline(always)]
pub fn orientations(plane: &Plane, wraps: bool, point: &Extremum) -> Vec<f32> {
    static WINDOW: LazyLock<[f32; COMPASS_SIDE]> = LazyLock::new(|| {
        std::array::from_fn(|at| (-0.5 * ((at as f32 - (COMPASS_SIDE - 1) as f32 / 2.0) * SPACING / 1.5).powi(2)).exp())
    });
    let placement = Placement { x: point.x, y: point.y, spacing: SPACING * point.sigma, angle: 0.0 };
    let (gradients, window) = (Gradients::<COMPASS_SIDE, 208>::around(plane, wraps, placement), &*WINDOW);
    let mut bins = [0.0_f32; COMPASS_BINS + 2];
    for row in 1..COMPASS_SIDE - 1 {
        for column in 1..COMPASS_SIDE - 1 {
            let at = row * COMPASS_SIDE + column;
            let (position, weight) =
                (gradients.direction[at] * COMPASS_BINS as f32, gradients.magnitude[at] * window[row] * window[column]);
            let (bin, share) = (nearest_integer(position.floor()) as usize, position - position.floor());
            bins[bin] += weight * (1.0 - share);
            bins[bin + 1] += weight * share;
        }
    }
    bins[0] += bins[COMPASS_BINS];
    bins[1] += bins[COMPASS_BINS + 1];
    let around = |bins: &[f32], bin: usize, offset: usize| {
        [COMPASS_BINS - offset, offset].map(|step| bins[(bin + step) % COMPASS_BINS])
    };
    let smooth: [f32; COMPASS_BINS] = std::array::from_fn(|bin| {
        let (near, far) = (around(&bins, bin, 1), around(&bins, bin, 2));
        6.0 * bins[bin] + 4.0 * (near[0] + near[1]) + far[0] + far[1]
    });
    let tallest = smooth.into_iter().fold(0.0, larger);
    let peak = |bin: usize| {
        let ([before, after], height) = (around(&smooth, bin, 1), smooth[bin]);
        let is_peak = height >= 0.8 * tallest && height > before && height >= after;
        is_peak.then(|| {
            (bin as f32 + parabola_peak(before.into(), height.into(), after.into()) as f32) * TAU / COMPASS_BINS as f32
        })
    };
    (0..COMPASS_BINS).filter_map(peak).collect()
}

/// The descriptor of a point, in axes turned by `angle`.
#[inline(always)]
pub fn descriptor(plane: &Plane, wraps: bool, point: &Extremum, angle: f32) -> Descriptor {
    root_bytes(histograms(plane, wraps, Placement { x: point.x, y: point.y, spacing: SPACING * point.sigma, angle }))
}

/// The gradient magnitude in each cell and direction.
#[inline(never)]
pub fn histograms(plane: &Plane, wraps: bool, placement: Placement) -> [f32; 128] {
    vectorised(
        #[inline(always)]
        || sum_gradients(plane, wraps, placement),
    )
}

#[inline(always)]
fn sum_gradients(plane: &Plane, wraps: bool, placement: Placement) -> [f32; 128] {
    /// For each cell along an axis, the weights of the two cells' worth of samples that feed it.
    static WEIGHTS: LazyLock<[[f32; 2 * CELL]; 4]> = LazyLock::new(|| {
        std::array::from_fn(|cell| {
            std::array::from_fn(|sample| {
                let from_cell = (sample as f32 + 0.5) / CELL as f32 - 1.0;
                (1.0 - from_cell.abs()) * (-(from_cell + cell as f32 - 1.5).powi(2) / 8.0).exp()
            })
        })
    });
    let (gradients, weights) = (Gradients::<SIDE, 496>::around(plane, wraps, placement), &*WEIGHTS);
    let mut shares = [[0.0_f32; 8]; SIDE * SIDE];
    for ((shares, magnitude), direction) in shares.iter_mut().zip(gradients.magnitude).zip(gradients.direction) {
        for (bin, share) in shares.iter_mut().enumerate() {
            let apart = (8.0 * direction - bin as f32).abs();
            *share = magnitude * larger(1.0 - smaller(apart, 8.0 - apart), 0.0);
        }
    }
    let (rows, mut histograms) = (shares.as_flattened().as_chunks::<{ SIDE * 8 }>().0, [0.0; 128]);
    for (cell_row, histograms) in histograms.as_chunks_mut::<32>().0.iter_mut().enumerate() {
        let mut band = [0.0_f32; SIDE * 8];
        for (weight, row) in weights[cell_row].iter().zip(&rows[1 + cell_row * CELL..]) {
            add_scaled(&mut band, row, *weight);
        }
        for (cell, histogram) in histograms.as_chunks_mut::<8>().0.iter_mut().enumerate() {
            for (weight, column) in weights[cell].iter().zip(&band.as_chunks::<8>().0[1 + cell * CELL..]) {
                add_scaled(histogram, column, *weight);
            }
        }
    }
    histograms
}

#[inline(always)]
fn add_scaled<const N: usize>(sum: &mut [f32; N], values: &[f32; N], weight: f32) {
    for at in 0..N {
        sum[at] += weight * values[at];
    }
}

/// Lowe's clipping of strong gradients, then the square root that makes Euclidean distance Hellinger's.
#[inline(always)]
pub fn root_bytes(mut histograms: [f32; 128]) -> Descriptor {
    let mut squares = histograms;
    squares.iter_mut().for_each(|value| *value *= *value);
    let cap = 0.2 * total(&squares).sqrt();
    histograms.iter_mut().for_each(|value| *value = smaller(*value, cap));
    let scale = BYTE_SCALE / (total(&histograms) + 1e-20).sqrt();
    let mut bytes = [0; 128];
    for (byte, value) in bytes.iter_mut().zip(histograms) {
        *byte = nearest_integer(smaller(value.sqrt() * scale, MAX_ENTRY.into())) as u8;
    }
    bytes
}

#[inline(always)]
fn total(values: &[f32; 128]) -> f32 {
    let mut lanes = [0.0; 16];
    for run in values.as_chunks::<16>().0 {
        add_scaled(&mut lanes, run, 1.0);
    }
    lanes.iter().sum()
}
