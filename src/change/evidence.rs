//! From a point's distance to the Gaussians, in space and in colour, to the probability that it shows a change.
//!
//! The thesis's scores (10.5, 10.6) are near 1 even for ordinary points. Here each distance is weighed as a likelihood
//! ratio, between the errors that this very scan shows where nothing changed and what a change would give. Ratios are
//! pooled with their neighbours', since changes come in lumps and errors do not, and Bayes's rule does the rest.

use nalgebra::{Point3, Vector3};

use super::ChangeScores;
use super::ndt::{Gaussian, Ndt, Shade};
use super::reference::{Reference, Seen, is_clipped};
use crate::frontend::lidar3d::{Neighbours, Voxels};
use crate::geometry::parallel;
use crate::geometry::statistics::{MEDIAN_ABSOLUTE_NORMAL, median};

/// The share of a scene that is expected to have changed.
pub const PRIOR: f64 = 0.03;
/// No one reading is trusted beyond this log-likelihood ratio.
pub const MOST_EVIDENCE: f64 = 6.0;
/// Deviations off every surface from which a point is taken to be on none.
const OFF_SURFACE: f64 = 4.0;
/// The least noise: in space as a share of a grain, and in colour.
const LEAST_NOISE: (f64, f64) = (0.12, 0.025);
/// How far a change typically moves a surface, in deviations, and how much it alters each coordinate of a colour.
const SPATIAL_CHANGE: f64 = 10.0;
const COLOUR_CHANGE: [f64; 3] = [0.35, 0.35, 0.1];
/// Points from which a scan's noise and light are estimated.
const SAMPLE: usize = 4000;

/// What one point says.
#[derive(Debug, Clone, Copy, Default)]
pub struct Verdict {
    pub change: f32,
    pub spatial: f32,
    pub colour: f32,
    /// It is on no old surface, but where it is was never in view.
    pub is_unseen: bool,
}

/// How one scan differs from the reference where nothing changed.
#[derive(Debug, Clone, Copy)]
pub struct Noise {
    /// Metres, at the typical range.
    space: f64,
    colour: f64,
    /// What the light has added to every colour.
    light: Vector3<f64>,
    /// The scanner and its typical range.
    viewpoint: Option<(Point3<f64>, f64)>,
}

impl Noise {
    pub fn of(points: &[Seen], scanner: Option<Point3<f64>>, ndt: &Ndt) -> Self {
        let sample = || points.iter().step_by(points.len() / SAMPLE + 1);
        let viewpoint =
            scanner.and_then(|scanner| Some((scanner, median(sample().map(|seen| (seen.0 - scanner).norm()))?)));
        let mut noise = Self { space: ndt.grain, colour: 1.0, light: Vector3::zeros(), viewpoint };
        let offs = sample().filter_map(|(point, _)| {
            let pieces =
                ndt.around(point).map(|piece| piece.place.off_and_beyond(point)).filter(|(_, beyond)| *beyond == 0.0);
            pieces.map(|(off, _)| off / noise.growth(point)).min_by(f64::total_cmp)
        });
        noise.space = (median(offs).unwrap_or(0.0) / MEDIAN_ABSOLUTE_NORMAL).max(LEAST_NOISE.0 * ndt.grain);
        // The light decides which shade is nearest, and the nearest shades tell the light.
        let mut misses: Vec<Vector3<f64>> = Vec::new();
        for _ in 0..3 {
            misses = sample()
                .filter_map(|(point, rgb)| {
                    let colour = noise.relit((*rgb)?);
                    let gaps = noise.shades_at(point, ndt).map(|shade| colour - shade.colour.mean);
                    gaps.min_by(|p, q| p.norm_squared().total_cmp(&q.norm_squared()))
                })
                .collect();
            noise.light += Vector3::from_fn(|axis, _| median(misses.iter().map(|miss| miss[axis])).unwrap_or(0.0));
        }
        // The median length of a Gaussian vector in the two coordinates of hue.
        noise.colour = (median(misses.iter().map(|miss| miss.xy().norm())).unwrap_or(0.0) / 1.177).max(LEAST_NOISE.1);
        noise
    }

    fn relit(&self, rgb: [u8; 3]) -> Vector3<f64> {
        ChangeScores::Calibrated.colour(rgb) - self.light
    }

    /// Errors grow with range, and so do the gaps between points.
    pub fn growth(&self, point: &Point3<f64>) -> f64 {
        self.viewpoint.map_or(1.0, |(scanner, typical)| ((point - scanner).norm() / typical).max(1.0))
    }

    /// How far a beam must pass a point to show that nothing is there.
    pub fn margin(&self, point: &Point3<f64>, grain: f64) -> f64 {
        (3.0 * self.space + 0.5 * grain) * self.growth(point)
    }

    fn shades_at<'a>(&self, point: &'a Point3<f64>, ndt: &'a Ndt) -> impl Iterator<Item = &'a Shade> {
        let reach = 1.5 * ndt.grain * self.growth(point);
        let is_near = move |place: &Gaussian| {
            let (off, beyond) = place.off_and_beyond(point);
            off < reach + place.axes.sigmas[0] && beyond < reach
        };
        ndt.around(point)
            .filter(move |piece| is_near(&piece.place))
            .flat_map(|piece| &piece.shades)
            .filter(move |shade| is_near(&shade.place))
    }

    /// The log-likelihood ratio of a point's position; none if it is where nothing was seen before.
    fn in_space(&self, point: &Point3<f64>, reference: &Reference) -> Option<f64> {
        let (ndt, growth) = (&reference.ndt, self.growth(point));
        let squared = ndt.around(point).map(|piece| {
            let (off, beyond) = piece.place.off_and_beyond(point);
            off.powi(2) / (piece.place.axes.sigmas[0].powi(2) + (self.space * growth).powi(2))
                + (2.0 * beyond / (ndt.grain * growth)).powi(2)
        });
        let squared = squared.fold(1e6, f64::min);
        // Both are Student's t with four degrees of freedom, as in colour.
        let ratio =
            2.5 * ((squared / 4.0).ln_1p() - (squared / (4.0 * SPATIAL_CHANGE.powi(2))).ln_1p()) - SPATIAL_CHANGE.ln();
        (squared < OFF_SURFACE.powi(2) || reference.saw_empty(point, self.margin(point, ndt.grain))).then_some(ratio)
    }

    /// The log-likelihood ratio of a point's colour; none if it has none, or nothing there had one.
    fn in_colour(&self, (point, rgb): &Seen, ndt: &Ndt) -> Option<f64> {
        let colour = self.relit(rgb.filter(|&rgb| !is_clipped(rgb))?);
        let density = |squared: f64, volume: f64| (1.0 + squared / 4.0).powi(-7).sqrt() / volume;
        let (blur, mut unchanged, mut changed) = (ndt.grain * self.growth(point), 0.0, 0.0);
        // Each shade counts by how much of it there was at this spot.
        for Shade { place, colour: was, count, is_clipped } in self.shades_at(point, ndt) {
            let extent: f64 = place.axes.sigmas[1..].iter().map(|sigma| sigma.powi(2) + blur.powi(2)).product();
            let share = *count as f64 * density(place.distance_squared(&point.coords, blur), extent.sqrt());
            let spread: f64 = was.axes.sigmas.iter().map(|sigma| sigma.powi(2) + self.colour.powi(2)).product();
            let by_change = density(
                (colour - was.mean).component_div(&Vector3::from(COLOUR_CHANGE)).norm_squared(),
                COLOUR_CHANGE.iter().product(),
            );
            let by_noise = density(was.distance_squared(&colour, self.colour), spread.sqrt());
            unchanged += share * if *is_clipped { by_noise.max(by_change) } else { by_noise };
            changed += share * by_change;
        }
        (unchanged > 0.0).then(|| (changed / unchanged).ln())
    }
}

/// Places one grain apart, each with the ones near enough to share its fate.
pub struct Neighbourhoods {
    pub neighbours: Neighbours,
    places: Vec<Point3<f64>>,
    /// The place of each point.
    homes: Vec<usize>,
    grain: f64,
}

impl Neighbourhoods {
    pub fn new(points: &[Seen], grain: f64) -> Self {
        let mut voxels = Voxels::new(grain);
        let homes = points.iter().map(|seen| voxels.place(seen.0, None)).collect();
        let places: Vec<_> = voxels.means().map(|seen| seen.0).collect();
        Self { neighbours: Neighbours::new(places.iter().copied()), places, homes, grain }
    }

    /// Each point's likelihood ratio, pooled with its neighbours', from every point's own logarithm of it.
    pub fn pooled(&self, ratios: &[Option<f64>], growth: &(dyn Fn(&Point3<f64>) -> f64 + Sync)) -> Vec<f64> {
        /// Neighbours are not independent, so all of them count for this many readings; the point itself for less.
        const WORTH: (f64, f64) = (2.0, 0.3);
        /// So many neighbours that say nothing changed are imagined, against a stray point with no others near.
        const IMAGINED: f64 = 2.0;
        let capped = |ratio: &Option<f64>| ratio.map(|ratio| ratio.clamp(-MOST_EVIDENCE, MOST_EVIDENCE));
        let mut sums = vec![(0.0, 0.0); self.places.len()];
        for (&home, ratio) in self.homes.iter().zip(ratios).filter_map(|(home, ratio)| Some((home, capped(ratio)?))) {
            sums[home] = (sums[home].0 + ratio, sums[home].1 + 1.0);
        }
        let pool = |(place, own): (&Point3<f64>, &(f64, f64))| {
            // Most of a scene is plainly as it was, and no neighbours could overturn that.
            if own.1 > 0.0 && own.0 / own.1 < -2.0 {
                return own.0 / own.1;
            }
            let near = self
                .neighbours
                .nearest_few(place, 12)
                .into_iter()
                .filter(|near| near.1 < 4.0 * self.grain * growth(place) && sums[near.0].1 > 0.0);
            let (sum, count) = near.fold((-IMAGINED, IMAGINED), |(sum, count), (other, _)| {
                (sum + sums[other].0 / sums[other].1, count + 1.0)
            });
            sum / count
        };
        let pooled: Vec<f64> = parallel::map(self.places.iter().zip(&sums), pool);
        let ratio = |(&home, own): (&usize, &Option<f64>)| {
            (WORTH.0 * pooled[home] + WORTH.1 * capped(own).unwrap_or(0.0)).exp()
        };
        self.homes.iter().zip(ratios).map(ratio).collect()
    }

    /// Each point's prior. It rises towards even odds and beyond amid places that have probably changed, which fills
    /// in the parts of a new thing that happen to look like the old.
    pub fn priors(&self, ratios: &[f64], growth: &(dyn Fn(&Point3<f64>) -> f64 + Sync)) -> Vec<f64> {
        const ROUNDS: usize = 6;
        const AROUND: usize = 40;
        let (mut priors, mut counts) = (vec![PRIOR; self.places.len()], vec![0.0; self.places.len()]);
        self.homes.iter().for_each(|&home| counts[home] += 1.0);
        for _ in 0..ROUNDS {
            let mut chances = vec![0.0; self.places.len()];
            self.homes.iter().zip(ratios).for_each(|(&home, &ratio)| {
                chances[home] += f64::from(probability(priors[home], ratio)) / counts[home]
            });
            priors.fill(PRIOR);
            for (place, chance) in self.places.iter().zip(chances).filter(|(_, chance)| *chance > 0.2) {
                for (other, _) in self
                    .neighbours
                    .nearest_few(place, AROUND)
                    .into_iter()
                    .filter(|near| near.1 < 6.0 * self.grain * growth(place))
                {
                    priors[other] = (priors[other] + chance / AROUND as f64).min(0.9);
                }
            }
        }
        self.homes.iter().map(|&home| priors[home]).collect()
    }
}

/// Bayes's rule.
pub fn probability(prior: f64, ratio: f64) -> f32 {
    (prior * ratio / (1.0 - prior + prior * ratio)) as f32
}

/// A change is of position, of colour, or of both. The last lets two weak signs add up to a strong one.
pub fn calibrated(points: &[Seen], around: &Neighbourhoods, noise: &Noise, reference: &Reference) -> Vec<Verdict> {
    let ratios = |seen: &Seen| (noise.in_space(&seen.0, reference), noise.in_colour(seen, &reference.ndt));
    let (in_space, in_colour): (Vec<_>, Vec<_>) = parallel::map(points, ratios).into_iter().unzip();
    let [spatial, colour] = [&in_space, &in_colour].map(|ratios| around.pooled(ratios, &|point| noise.growth(point)));
    let recoloured = |n: usize| if in_colour[n].is_some() { colour[n] } else { 0.0 };
    let any: Vec<f64> = (0..points.len()).map(|n| spatial[n] + recoloured(n) + spatial[n] * recoloured(n)).collect();
    let priors = around.priors(&any, &|point| noise.growth(point));
    let verdict = |n: usize| {
        let change = probability(priors[n], any[n]);
        let part = |ratio: f64| change * ((ratio + spatial[n] * recoloured(n)) / any[n]) as f32;
        Verdict { change, spatial: part(spatial[n]), colour: part(recoloured(n)), is_unseen: in_space[n].is_none() }
    };
    (0..points.len()).map(verdict).collect()
}

/// Equations 10.5 and 10.6 as they stand: the lowest score among the Gaussians at the point.
pub fn thesis(points: &[Seen], ndt: &Ndt) -> Vec<Verdict> {
    let score = |squared: f64| (1.0 - (-squared).exp()) as f32;
    let verdict = |(point, rgb): &Seen| {
        let pieces =
            ndt.around(point).map(|piece| (piece.place.distance_squared(&point.coords, 0.01 * ndt.grain), piece));
        let Some((squared, piece)) = pieces.min_by(|p, q| p.0.total_cmp(&q.0)) else {
            return Verdict { change: 1.0, spatial: 1.0, ..Verdict::default() };
        };
        let shades = piece
            .shades
            .iter()
            .filter_map(|shade| Some(shade.colour.distance_squared(&ChangeScores::Thesis.colour((*rgb)?), 0.5)));
        let (spatial, colour) = (score(squared), shades.min_by(f64::total_cmp).map_or(0.0, score));
        Verdict { change: spatial.max(colour), spatial, colour, is_unseen: false }
    };
    parallel::map(points, verdict)
}
