//! The default method. Each reading gets a plane in inverse depth, and the planes around a pixel vote on its depth.
//!
//! The thesis's methods blend the readings themselves, so they keep their noise, bend slanted surfaces and smear
//! edges. Here a reading is first smoothed with those of its own surface, as far as its measured noise calls for.

use std::array::from_fn;

use nalgebra::{Matrix2, Vector2};

use super::colours::Colour;
use super::samples::Samples;
use crate::frontend::lidar3d::RING;
use crate::geometry::parallel;
use crate::geometry::sort::SortByNumber;
use crate::geometry::statistics::{median, quantile};
use crate::simd::{larger, smaller, vectorised};

/// Readings whose planes vote at a pixel.
const VOTERS: usize = 16;
/// The difference in colour at which two readings, or a reading and a pixel, are likely to be on different things.
const COLOUR_EDGE: f32 = 0.11;
/// Depths that differ by this share are of different surfaces when they vote, and when a slope is fitted.
const OTHER_VOTE: f32 = 0.1;
const OTHER_SLOPE: f32 = 0.02;
/// The usual change of depth from one reading to the next, as a share. Noisier readings get flatter planes.
const USUAL_SLOPE: f32 = 0.05;
/// Real surfaces are rough by about this share of their depth, so a reading with less noise keeps its own value.
const FINE_RELIEF: f32 = 0.007;
/// Each round of smoothing takes in readings within so many of the noise's standard deviations.
const SMOOTHING: [f32; 4] = [2.0, 1.2, 0.72, 0.43];

/// The plane of one reading.
#[derive(Debug, Clone, Copy, Default)]
struct Plane {
    inverse_depth: f32,
    /// For each pixel.
    slope: Vector2<f32>,
}

/// A reading's ring, laid out for vector instructions. Unused places have no weight.
struct Around {
    points: [u32; RING],
    right: [f32; RING],
    down: [f32; RING],
    /// By distance and colour.
    affinity: [f32; RING],
    /// The typical squared distance to the readings next to it.
    spacing: f32,
}

#[derive(Debug)]
pub struct Planes {
    planes: Vec<Plane>,
    spacings: Vec<f32>,
    /// As a share of the depth.
    noises: Vec<f32>,
}

/// The planes around one reading, which serve every pixel that is nearest to it.
pub struct Ballot {
    pub reading: usize,
    columns: [f32; VOTERS],
    rows: [f32; VOTERS],
    inverse_depths: [f32; VOTERS],
    slopes: [[f32; VOTERS]; 2],
    colours: [[f32; VOTERS]; 3],
    is_used: [f32; VOTERS],
    spacing: f32,
    noise: f32,
}

impl Around {
    fn of(samples: &Samples, reading: usize) -> Self {
        let (ring, centre) = (&samples.rings[reading], samples.all[reading].pixel);
        let offset = |other: usize| samples.all[other].pixel - centre;
        let spacing = median(ring.adjacent().map(|other| offset(other).norm_squared())).unwrap_or(1.0).max(1.0) as f32;
        let mut around = Self {
            points: [reading as u32; RING],
            right: [0.0; RING],
            down: [0.0; RING],
            affinity: [0.0; RING],
            spacing,
        };
        for (slot, other) in ring.all().enumerate() {
            let (offset, contrast) =
                (offset(other).cast::<f32>(), (samples.colours[other] - samples.colours[reading]).norm_squared());
            (around.points[slot], around.right[slot], around.down[slot]) = (other as u32, offset.x, offset.y);
            around.affinity[slot] =
                (0.02 + bell(contrast / COLOUR_EDGE.powi(2))) / (1.0 + offset.norm_squared() / (2.25 * spacing));
        }
        around
    }

    /// How far each neighbour is from a plane through this reading.
    fn misses(&self, plane: &Plane, planes: &[Plane]) -> [f32; RING] {
        from_fn(|n| {
            planes[self.points[n] as usize].inverse_depth
                - plane.inverse_depth
                - plane.slope.x * self.right[n]
                - plane.slope.y * self.down[n]
        })
    }

    /// The weighted least-squares plane, with the slope held back by `stiffness`.
    fn fit(&self, planes: &[Plane], weights: [f32; RING], stiffness: f32) -> Plane {
        let total = weights.iter().sum::<f32>().max(1e-30);
        let mean = |values: [f32; RING]| sum(from_fn::<_, RING, _>(|n| weights[n] * values[n])) / total;
        let values: [f32; RING] = from_fn(|n| planes[self.points[n] as usize].inverse_depth);
        let means = [self.right, self.down, values].map(mean);
        let [x, y, v] = [(self.right, means[0]), (self.down, means[1]), (values, means[2])]
            .map(|(all, mean)| all.map(|one| one - mean));
        let product = |p: &[f32; RING], q: &[f32; RING]| mean(from_fn(|n| p[n] * q[n]));
        let (across, ridge) = (product(&x, &y), stiffness * self.spacing);
        let spread = Matrix2::new(product(&x, &x) + ridge, across, across, product(&y, &y) + ridge);
        let slope = spread.try_inverse().unwrap_or_default() * Vector2::new(product(&x, &v), product(&y, &v));
        Plane { inverse_depth: means[2] - slope.x * means[0] - slope.y * means[1], slope }
    }

    /// The slope of the neighbours that are within about `tolerance` of the plane.
    fn refitted(&self, plane: &Plane, planes: &[Plane], tolerance: f32, noise: f32) -> Plane {
        let misses = self.misses(plane, planes);
        let weights = from_fn(|n| self.affinity[n] / (1.0 + (misses[n] / tolerance).powi(2)).powi(2));
        Plane { slope: self.fit(planes, weights, 0.02 + (noise / USUAL_SLOPE).powi(2)).slope, ..*plane }
    }

    fn smoothed(&self, plane: &Plane, planes: &[Plane], tolerance: f32) -> Plane {
        let misses = self.misses(plane, planes);
        let weights: [f32; RING] = from_fn(|n| self.affinity[n] * bell(0.5 * (misses[n] / tolerance).powi(2)));
        let shift = sum(from_fn::<_, RING, _>(|n| weights[n] * misses[n])) / sum(weights);
        Plane { inverse_depth: (plane.inverse_depth + shift).max(plane.inverse_depth / 2.0), ..*plane }
    }
}

/// Close to `exp(-x)`, and many times faster.
#[inline(always)]
fn bell(x: f32) -> f32 {
    larger(1.0 - x / 16.0, 0.05).powi(16)
}

/// In eight lanes, an order that vector instructions can keep.
#[inline(always)]
fn sum<const N: usize>(values: [f32; N]) -> f32 {
    let lanes = values.as_chunks::<8>().0.iter().fold([0.0; 8], |lanes, next| from_fn(|n| lanes[n] + next[n]));
    ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]))
}

/// Each reading's noise as a share of its depth, from how well readings of about that depth are predicted by their
/// neighbours. Only the smoothest places count, since noise is everywhere and roughness is not.
fn noises(samples: &Samples, around: &[Around], planes: &[Plane]) -> Vec<f32> {
    /// With Gaussian noise, one ring in twenty has a mean miss of less than so many deviations.
    const SMOOTHEST: (f64, f32) = (0.05, 0.62);
    let predict = |(reading, around): (usize, &Around)| {
        let adjacent = 1..=samples.rings[reading].adjacent().len();
        around.fit(planes, from_fn(|slot| f32::from(adjacent.contains(&slot))), 1e-3).inverse_depth
    };
    let predicted: Vec<f32> = parallel::map(around.iter().enumerate(), predict);
    let mut order: Vec<usize> = (0..planes.len()).collect();
    order.sort_ascending(|&index| predicted[index]);
    let miss = |reading: usize| f64::from((predicted[reading] - planes[reading].inverse_depth).abs());
    let roughness = |&reading: &usize| {
        samples.rings[reading].all().map(miss).sum::<f64>() / samples.rings[reading].all().len() as f64
    };
    let mut noises = vec![0.0; planes.len()];
    for band in order.chunks(order.len().div_ceil(12).max(60)) {
        let sigma = quantile(band.iter().map(roughness), SMOOTHEST.0).filter(|_| planes.len() >= RING).unwrap_or(0.0)
            as f32
            / SMOOTHEST.1;
        band.iter().for_each(|&reading| noises[reading] = (sigma / planes[reading].inverse_depth).clamp(1e-4, 0.5));
    }
    noises
}

impl Planes {
    pub fn new(samples: &Samples) -> Self {
        let around: Vec<Around> = parallel::map(0..samples.all.len(), |reading| Around::of(samples, reading));
        let read: Vec<Plane> = samples
            .all
            .iter()
            .map(|sample| Plane { inverse_depth: sample.depth.recip() as f32, ..Plane::default() })
            .collect();
        let noises = noises(samples, &around, &read);
        let each = |step: &(dyn Fn(usize) -> Plane + Sync)| parallel::map(0..read.len(), step);
        let tolerance = |n: usize, sigmas: f32, share: f32| read[n].inverse_depth * (sigmas * noises[n] + share);
        let mut planes = each(&|n| {
            let refit = |plane, width: f32| {
                around[n].refitted(&plane, &read, tolerance(n, SMOOTHING[0], width * OTHER_SLOPE), noises[n])
            };
            [4.0, 1.0].into_iter().fold(read[n], refit)
        });
        for sigmas in SMOOTHING {
            let smooth = each(&|n| around[n].smoothed(&planes[n], &planes, tolerance(n, sigmas, 0.0)));
            planes = each(&|n| around[n].refitted(&smooth[n], &smooth, tolerance(n, sigmas, OTHER_SLOPE), noises[n]));
        }
        for ((plane, read), noise) in planes.iter_mut().zip(&read).zip(&noises) {
            plane.inverse_depth += (read.inverse_depth - plane.inverse_depth) / (1.0 + (noise / FINE_RELIEF).powi(2));
        }
        // At the rim of the readings the mesh has long slivers, which must not pass for a wide spacing.
        let widest = 6.0 * median(around.iter().map(|around| around.spacing.into())).unwrap_or(1.0) as f32;
        Self { planes, spacings: around.iter().map(|around| around.spacing.min(widest)).collect(), noises }
    }

    pub fn ballot(&self, samples: &Samples, reading: usize) -> Ballot {
        let (mut voters, ring) = ([reading; VOTERS], &samples.rings[reading]);
        voters.iter_mut().zip(ring.all()).for_each(|(slot, voter)| *slot = voter);
        Ballot {
            reading,
            columns: voters.map(|voter| samples.all[voter].pixel.x as f32),
            rows: voters.map(|voter| samples.all[voter].pixel.y as f32),
            inverse_depths: voters.map(|voter| self.planes[voter].inverse_depth),
            slopes: [0, 1].map(|axis| voters.map(|voter| self.planes[voter].slope[axis])),
            colours: [0, 1, 2].map(|channel| voters.map(|voter| samples.colours[voter][channel])),
            is_used: from_fn(|slot| f32::from(slot < ring.all().len())),
            spacing: self.spacings[reading],
            noise: self.noises[reading],
        }
    }
}

impl Ballot {
    /// The depth at a pixel, and its standard deviation as a share of it.
    pub fn count(&self, pixel: &Vector2<f64>, colour: &Colour) -> (f64, f64) {
        vectorised(
            #[inline(always)]
            || {
                let (mut votes, mut weights, mut support) = ([0.0; VOTERS], [0.0; VOTERS], [0.0; VOTERS]);
                let (x, y, [red, green, blue]) = (pixel.x as f32, pixel.y as f32, <[f32; 3]>::from(*colour));
                // The noisier the readings, the less the nearest stands out.
                let blur = 0.1 + smaller(8.0 * self.noise, 0.5);
                let remoteness = ((x - self.columns[0]).powi(2) + (y - self.rows[0]).powi(2)) / self.spacing;
                for n in 0..VOTERS {
                    let (right, down, own) = (x - self.columns[n], y - self.rows[n], self.inverse_depths[n]);
                    // No plane is followed far from its own depth, or it would reach the horizon.
                    votes[n] = own
                        + smaller(larger(self.slopes[0][n] * right + self.slopes[1][n] * down, -0.3 * own), 0.4 * own);
                    let contrast = (self.colours[0][n] - red).powi(2)
                        + (self.colours[1][n] - green).powi(2)
                        + (self.colours[2][n] - blue).powi(2);
                    let nearness = (blur + remoteness) / (blur + (right * right + down * down) / self.spacing);
                    weights[n] = self.is_used[n]
                        * nearness.powi(3)
                        * (0.03 + 1.0 / (1.0 + contrast / COLOUR_EDGE.powi(2)).powi(2));
                }
                let per_gap = 1.0 / (OTHER_VOTE * self.inverse_depths[0]);
                for other in 0..VOTERS {
                    for n in 0..VOTERS {
                        support[n] += weights[other] / (1.0 + ((votes[n] - votes[other]) * per_gap).powi(2));
                    }
                }
                let (mut depths, mut squares) = ([0.0; VOTERS], [0.0; VOTERS]);
                for n in 0..VOTERS {
                    support[n] *= weights[n];
                    depths[n] = support[n] / votes[n];
                }
                let depth = sum(depths) / sum(support);
                for n in 0..VOTERS {
                    squares[n] = weights[n] * (1.0 / (votes[n] * depth) - 1.0).powi(2);
                }
                // Far outside the readings the planes may agree and still be wrong.
                let variance = sum(squares) / sum(weights) + (0.5 * self.noise).powi(2) + (0.003 * remoteness).powi(2);
                (depth.into(), variance.sqrt().into())
            },
        )
    }
}
