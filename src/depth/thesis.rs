//! The thesis's five interpolations (7.2). Outside the readings' hull, where a pixel has no natural neighbours, the
//! last three take the nearest reading.

use nalgebra::Vector2;

use super::colours::Colour;
use super::samples::Samples;

/// The thesis's σ in colour and in pixels (7.6.1).
const COLOUR_SIGMA: f64 = 0.05;
const PIXEL_SIGMA: f64 = 10.0;
/// Keeps the weights finite where a region is of one colour.
const LEAST_COLOUR_VARIANCE: f64 = 1e-4;

/// Readings, each with its share.
pub type Weights = [(usize, f64)];

fn contrast(samples: &Samples, reading: usize, colour: &Colour) -> f64 {
    (samples.colours[reading] - colour).norm_squared().into()
}

/// NRC (7.2): the reading that is nearest in position and colour together.
pub fn nearest_with_colour(samples: &Samples, pixel: &Vector2<f64>, nearest: usize) -> f64 {
    /// Bounds the search at a pixel whose colour no reading has.
    const MOST_TRIED: usize = 128;
    let colour = samples.picture.at(pixel);
    let distance = |reading: usize| (samples.all[reading].pixel - pixel).norm_squared() / PIXEL_SIGMA.powi(2);
    // The readings within any circle are joined in the mesh, so the search can stop at those too far to win.
    let (mut best, mut found, mut next) = ((f64::INFINITY, nearest), vec![nearest], 0);
    while let Some(&reading) = found.get(next).filter(|_| next < MOST_TRIED) {
        let cost = distance(reading) + contrast(samples, reading, &colour) / COLOUR_SIGMA.powi(2);
        (best, next) = (if cost < best.0 { (cost, reading) } else { best }, next + 1);
        for other in samples.rings[reading].adjacent().filter(|&other| distance(other) < best.0) {
            if !found.contains(&other) {
                found.push(other);
            }
        }
    }
    samples.all[best.1].depth
}

/// MLI (7.4).
pub fn linear(samples: &Samples, neighbours: &Weights) -> f64 {
    neighbours.iter().map(|&(reading, weight)| weight * samples.all[reading].depth).sum()
}

/// LIC (7.6). The thesis prints it without the depths, and with a normaliser that leaves out the areas.
pub fn linear_with_colour(samples: &Samples, pixel: &Vector2<f64>, neighbours: &Weights) -> f64 {
    blend(samples, pixel, neighbours, &vec![COLOUR_SIGMA.powi(2); neighbours.len()])
}

/// PLIC (7.7): each neighbour's variance of colour is that of the pixels which the query's cell takes from its own.
pub fn linear_with_local_colour(samples: &Samples, pixel: &Vector2<f64>, neighbours: &Weights) -> f64 {
    let (picture, owners) = (&samples.picture, samples.owners());
    let reach = neighbours.iter().map(|neighbour| (samples.all[neighbour.0].pixel - pixel).norm()).fold(0.0, f64::max);
    // A large cell is sampled, so that the cost of a query is bounded.
    let (stride, mut sums) = ((reach / 8.0).ceil().max(1.0), vec![(0.0, Colour::zeros(), 0.0); neighbours.len()]);
    let steps = (reach / stride).ceil() as i32;
    for (right, down) in (-steps..=steps).flat_map(|down| (-steps..=steps).map(move |right| (right, down))) {
        let at = pixel.map(f64::round) + Vector2::new(right, down).cast() * stride;
        if at.min() < 0.0 || at.x >= picture.width as f64 || at.y >= picture.height as f64 {
            continue;
        }
        let (owner, colour) = (owners[picture.place(&at)] as usize, picture.at(&at));
        if (at - pixel).norm_squared() < (at - samples.all[owner].pixel).norm_squared()
            && let Some(slot) = neighbours.iter().position(|neighbour| neighbour.0 == owner)
        {
            sums[slot] = (sums[slot].0 + 1.0, sums[slot].1 + colour, sums[slot].2 + colour.norm_squared());
        }
    }
    let variance = |(count, sum, squares): (f32, Colour, f32)| match count {
        ..2.0 => COLOUR_SIGMA.powi(2),
        _ => f64::from((squares - sum.norm_squared() / count) / (count - 1.0)).max(LEAST_COLOUR_VARIANCE),
    };
    blend(samples, pixel, neighbours, &sums.into_iter().map(variance).collect::<Vec<_>>())
}

fn blend(samples: &Samples, pixel: &Vector2<f64>, neighbours: &Weights, variances: &[f64]) -> f64 {
    let colour = samples.picture.at(pixel);
    let log_weight = |(&(reading, area), variance): (&(usize, f64), &f64)| {
        area.max(1e-300).ln() - contrast(samples, reading, &colour) / variance
    };
    let logs: Vec<f64> = neighbours.iter().zip(variances).map(log_weight).collect();
    // Taken against the largest, since every one of them may be too small for a float.
    let largest = logs.iter().copied().fold(f64::MIN, f64::max);
    let weights: Vec<(usize, f64)> =
        neighbours.iter().zip(logs).map(|(neighbour, log)| (neighbour.0, (log - largest).exp())).collect();
    linear(samples, &weights) / weights.iter().map(|weight| weight.1).sum::<f64>()
}
