//! Diebel and Thrun's Markov random field (7.3): depths stay near their readings, and near neighbours of like colour.

use super::samples::Samples;
use crate::geometry::parallel;

/// The thesis's k and c (7.6.1).
const READING_WEIGHT: f32 = 2.0;
const COLOUR_FALL: f32 = 10.0;
const MAX_ITERATIONS: usize = 300;
/// The residual, as a share of the first, at which conjugate gradients stop.
const TOLERANCE: f64 = 1e-3;

/// The normal equations of 7.8 plus 7.9.
struct Field {
    width: usize,
    /// Each pixel's tie to the next on its right and to the one below.
    ties: Vec<[f32; 2]>,
    diagonal: Vec<f32>,
}

impl Field {
    fn apply(&self, depths: &[f32], out: &mut [f32]) {
        let width = self.width;
        parallel::for_each(out.chunks_mut(width).enumerate(), |(y, row)| {
            for (at, out) in (y * width..).zip(row) {
                let before = |step: usize, tie: usize| {
                    at.checked_sub(step).map_or(0.0, |other| self.ties[other][tie] * depths[other])
                };
                let after =
                    |step: usize, tie: usize| depths.get(at + step).map_or(0.0, |depth| self.ties[at][tie] * depth);
                *out = self.diagonal[at] * depths[at] - before(1, 0) - after(1, 0) - before(width, 1) - after(width, 1);
            }
        });
    }
}

fn dot(a: &[f32], b: &[f32]) -> f64 {
    a.chunks(64).zip(b.chunks(64)).map(|(a, b)| f64::from(a.iter().zip(b).map(|(a, b)| a * b).sum::<f32>())).sum()
}

/// The depth of every pixel, by conjugate gradients from the nearest readings.
pub fn solve(samples: &Samples) -> Vec<f32> {
    let (picture, width, count) = (&samples.picture, samples.picture.width, samples.picture.pixels.len());

    let tie =
        |at: usize, step: usize| (-COLOUR_FALL * (picture.pixels[at] - picture.pixels[at + step]).norm_squared()).exp();
    let ties = |at: usize| {
        [(1, !(at + 1).is_multiple_of(width)), (width, at + width < count)]
            .map(|(step, exists)| if exists { tie(at, step) } else { 0.0 })
    };
    let (mut field, mut gradient) =
        (Field { width, ties: (0..count).map(ties).collect(), diagonal: vec![1e-12; count] }, vec![0.0; count]);
    for (at, ties) in field.ties.iter().enumerate() {
        for (tie, step) in ties.iter().zip([1, width]).filter(|(tie, _)| **tie > 0.0) {
            field.diagonal[at] += tie;
            field.diagonal[at + step] += tie;
        }
    }
    for sample in &samples.all {
        field.diagonal[picture.place(&sample.pixel)] += READING_WEIGHT;
        gradient[picture.place(&sample.pixel)] += READING_WEIGHT * sample.depth as f32;
    }
    let mut depths: Vec<f32> = samples.owners().iter().map(|&owner| samples.all[owner as usize].depth as f32).collect();
    let (mut image, mut direction) = (vec![0.0; count], vec![0.0; count]);
    field.apply(&depths, &mut image);
    let mut residual: Vec<f32> = gradient.iter().zip(&image).map(|(gradient, image)| gradient - image).collect();
    let (first, mut before) = (dot(&residual, &residual), f64::INFINITY);
    for _ in 0..MAX_ITERATIONS {
        let now = dot(&residual, &residual);
        direction
            .iter_mut()
            .zip(&residual)
            .for_each(|(direction, residual)| *direction = residual + (now / before) as f32 * *direction);
        field.apply(&direction, &mut image);
        let step = (now / dot(&direction, &image)) as f32;
        if now <= TOLERANCE.powi(2) * first || !step.is_finite() {
            break;
        }
        depths.iter_mut().zip(&direction).for_each(|(depth, direction)| *depth += step * direction);
        residual.iter_mut().zip(&image).for_each(|(residual, image)| *residual -= step * image);
        before = now;
    }
    depths
}
