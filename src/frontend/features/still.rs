//! Finds what never moves in a recording's pictures: the robot, its mast, the mirror's rim and what lies beyond.

use nalgebra::{Matrix3, Vector2, Vector3};

use crate::geometry::random::Random;
use crate::geometry::ransac::{Estimator, ransac};
use crate::geometry::statistics::quantile;
use crate::sensor::{Mask, Picture};

/// Fewer pictures than this cannot tell the still from the moving.
pub const MIN_PICTURES: usize = 6;
/// Pictures are shrunk to this many pixels first.
const WORKING_PIXELS: usize = 500_000;
/// A pixel is still if it varies less than this share of what the lively ones do.
const STILL_SHARE: f64 = 0.12;
/// An edge is still if its mean gradient holds this share of its energy: it is always there, facing the same way.
const STEADY_EDGE: f32 = 0.88;

/// Running sums over pictures taken from different places.
#[derive(Debug, Default)]
pub struct StillFinder {
    size: (usize, usize),
    count: usize,
    sums: Vec<Sums>,
    /// A sample of each counted picture's pixels.
    views: Vec<Vec<u8>>,
}

#[derive(Debug, Clone, Copy, Default)]
struct Sums {
    value: f32,
    square: f32,
    dx: f32,
    dy: f32,
    energy: f32,
}

/// The round part of the picture that a mirror or fisheye fills, in pixels.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Disc {
    pub centre: Vector2<f64>,
    pub radius: f64,
}

impl StillFinder {
    fn factor(&self) -> usize {
        Picture::factor_to_fit(self.size, WORKING_PIXELS)
    }

    fn working_size(&self) -> (usize, usize) {
        ((self.size.0 / self.factor()).max(1), (self.size.1 / self.factor()).max(1))
    }

    /// Counts a picture in, unless its size is not the first one's or it repeats a view: a halt is no sign of stillness.
    pub fn add(&mut self, picture: &Picture) {
        if self.count == 0 {
            self.size = picture.size();
            self.sums = vec![Sums::default(); self.working_size().0 * self.working_size().1];
        } else if picture.size() != self.size {
            return;
        }
        let grey = picture.grey();
        let small = grey.shrunk(self.factor());
        let view: Vec<u8> = small.bytes().iter().step_by(7).copied().collect();
        if self.views.iter().any(|known| is_same_view(known, &view)) {
            return;
        }
        self.views.push(view);
        let (width, height) = small.size();
        let row = |y: usize| &small.bytes()[y.min(height - 1) * width..][..width];
        for (y, sums) in self.sums.chunks_mut(width).enumerate() {
            let (above, here, below) = (row(y.saturating_sub(1)), row(y), row(y + 1));
            for (x, sums) in sums.iter_mut().enumerate() {
                let dx = f32::from(here[(x + 1).min(width - 1)]) - f32::from(here[x.saturating_sub(1)]);
                let (dy, value) = (f32::from(below[x]) - f32::from(above[x]), f32::from(here[x]));
                sums.value += value;
                sums.square += value * value;
                sums.dx += dx;
                sums.dy += dy;
                sums.energy += dx * dx + dy * dy;
            }
        }
        self.count += 1;
    }

    /// Which working pixels vary; none if there are too few pictures, or all show the same.
    fn lively(&self) -> Option<Vec<bool>> {
        let count = self.count as f32;
        let spread = |sums: &Sums| f64::from((sums.square / count - (sums.value / count).powi(2)).max(0.0).sqrt());
        let typical = quantile(self.sums.iter().map(spread), 0.85)?;
        let brightness = quantile(self.sums.iter().map(|sums| f64::from(sums.value / count)), 0.85)?;
        let has_moved = self.count >= MIN_PICTURES && typical > 0.08 * brightness + 0.5;
        has_moved.then(|| self.sums.iter().map(|sums| spread(sums) > STILL_SHARE * typical).collect())
    }

    /// Which working pixels are brighter than the corners: all that a single picture can tell.
    fn lit(&self) -> Option<Vec<bool>> {
        let dark = self.sums.first()?.value.max(self.sums.last()?.value) + 12.0 * self.count as f32;
        Some(self.sums.iter().map(|sums| sums.value > dark).collect())
    }

    /// The mask; none if the pictures cannot tell, or nothing is still.
    pub fn mask(&self) -> Option<Mask> {
        let (lively, (width, height), factor) = (self.lively()?, self.working_size(), self.factor());
        // Light changes the robot's brightness too, but its edges stay put.
        let count = self.count as f32;
        let least_energy = (quantile(self.sums.iter().map(|sums| sums.energy.into()), 0.5)? as f32).max(16.0 * count);
        let is_steady_edge = |sums: &Sums| {
            sums.energy > least_energy && sums.dx.powi(2) + sums.dy.powi(2) > STEADY_EDGE * count * sums.energy
        };
        let (disc, source) =
            (self.disc(), |at: usize| Vector2::new((at % self.size.0) as f64, (at / self.size.0) as f64));
        // An even floor or sky hardly varies either, so stillness alone hides only what is outside the rim, or black.
        let shows_world = |at: usize| {
            let small =
                (at / self.size.0 / factor).min(height - 1) * width + (at % self.size.0 / factor).min(width - 1);
            let is_black = !lively[small] && self.sums[small].value < 24.0 * self.count as f32;
            !is_black
                && !is_steady_edge(&self.sums[small])
                && disc.is_none_or(|disc| (source(at) - disc.centre).norm() < disc.radius - 1.0)
        };
        let raw = Mask::from_visible(self.size.0, (0..self.size.0 * self.size.1).map(shows_world));
        // Doing this twice hides the narrow gaps between hidden pixels.
        let radius = self.size.0.min(self.size.1) as f64 / 80.0;
        Some(raw.grown_and_inverted(radius).grown_and_inverted(radius))
            .filter(|mask| (1e-4..0.95).contains(&mask.hidden_share()))
    }

    /// The circle outside which nothing changes, if there is one.
    pub fn disc(&self) -> Option<Disc> {
        let (lively, (width, height)) = (self.lively().or_else(|| self.lit())?, self.working_size());
        let outline = outline(&lively, width, height);
        let rim = Rim { points: &outline, tolerance: 1.0 + width.min(height) as f64 / 200.0 };
        let rough = ransac(&rim, 200, &mut Random::new(0, &[]))?;
        let on_rim: Vec<Vector2<f64>> =
            (0..outline.len()).filter(|&point| rim.misfit(&rough, point) < 1.0).map(|point| outline[point]).collect();
        let disc = circle_through(&on_rim)?;
        let is_centred = (disc.centre - Vector2::new(width as f64, height as f64) / 2.0).norm() < 0.3 * disc.radius;
        let is_round = 2 * on_rim.len() > outline.len() && on_rim.len() as f64 > 1.5 * disc.radius;
        let factor = self.factor() as f64;
        let is_disc = is_centred && is_round && disc.radius > 0.15 * width.min(height) as f64;
        is_disc.then(|| Disc {
            centre: disc.centre.map(|along| (along + 0.5) * factor - 0.5),
            radius: disc.radius * factor,
        })
    }
}

fn is_same_view(a: &[u8], b: &[u8]) -> bool {
    let changed = a.iter().zip(b).filter(|&(&a, &b)| a.abs_diff(b) > 4 + a.max(b) / 10).count();
    100 * changed < a.len()
}

/// Where the lively part begins, coming in from each end of each row and column; not where it meets the edge.
fn outline(lively: &[bool], width: usize, height: usize) -> Vec<Vector2<f64>> {
    const RUN: usize = 5;
    let ends = |line: Vec<bool>| {
        let is_lively = |run: &[bool]| run.iter().all(|&lively| lively);
        let first = line.windows(RUN).position(is_lively).filter(|&at| at > 0).map(|at| at as f64 - 0.5);
        let last = line
            .windows(RUN)
            .rposition(is_lively)
            .filter(|&at| at + RUN < line.len())
            .map(|at| (at + RUN) as f64 - 0.5);
        first.into_iter().chain(last)
    };
    let rows =
        (0..height).flat_map(|y| ends(lively[y * width..][..width].to_vec()).map(move |x| Vector2::new(x, y as f64)));
    let columns = (0..width).flat_map(|x| {
        ends(lively[x..].iter().step_by(width).copied().collect()).map(move |y| Vector2::new(x as f64, y))
    });
    rows.chain(columns).collect()
}

/// The algebraic least-squares circle.
fn circle_through(points: &[Vector2<f64>]) -> Option<Disc> {
    let normal: Matrix3<f64> = points.iter().map(|point| point.push(1.0) * point.push(1.0).transpose()).sum();
    let right: Vector3<f64> = points.iter().map(|point| point.push(1.0) * point.norm_squared()).sum();
    let solution = normal.cholesky()?.solve(&right);
    let centre = solution.xy() / 2.0;
    Some(Disc { centre, radius: (solution.z + centre.norm_squared()).sqrt() })
}

struct Rim<'a> {
    points: &'a [Vector2<f64>],
    tolerance: f64,
}

impl Estimator for Rim<'_> {
    type Model = Disc;
    const SAMPLE_SIZE: usize = 3;

    fn count(&self) -> usize {
        self.points.len()
    }

    fn fit(&self, sample: &[usize]) -> Vec<Disc> {
        circle_through(&[0, 1, 2].map(|k| self.points[sample[k]])).into_iter().collect()
    }

    fn misfit(&self, disc: &Disc, datum: usize) -> f64 {
        (((self.points[datum] - disc.centre).norm() - disc.radius) / self.tolerance).powi(2)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Noise for a world, seen where `shows_world` says; elsewhere a pattern whose brightness changes with the light.
    fn finder(shows_world: impl Fn(f64, f64) -> bool) -> StillFinder {
        let (mut finder, mut random) = (StillFinder::default(), Random::new(1, &[]));
        for _ in 0..24 {
            let light = random.uniform(0.7, 1.0);
            let mut shade = |x: usize, y: usize| match shows_world(x as f64, y as f64) {
                true => random.uniform(80.0, 130.0),
                false if (60..100).contains(&x) && (40..90).contains(&y) => {
                    light * (20 + (x / 3 + y / 3) % 2 * 200) as f64
                }
                false => 10.0,
            };
            finder.add(&Picture::filled(160, 120, (0..160 * 120).map(|at| shade(at % 160, at / 160) as u8).collect()));
        }
        finder
    }

    #[test]
    fn finds_a_cropped_rim_and_hides_the_robot() {
        let finder = finder(|x, y| (12.0..66.0).contains(&(x - 83.4).hypot(y - 58.2)));
        let (disc, mask) = (finder.disc().unwrap(), finder.mask().unwrap());
        assert!((disc.centre - Vector2::new(83.4, 58.2)).norm() < 0.3 && (disc.radius - 66.0).abs() < 0.3, "{disc:?}");
        assert_eq!((mask.clearance(83.0, 58.0), mask.clearance(3.0, 3.0)), (0.0, 0.0));
        assert!(mask.clearance(120.0, 58.0) > 15.0);
    }

    #[test]
    fn an_open_view_or_a_parked_robot_gets_no_mask() {
        for finder in [finder(|_, _| true), finder(|_, _| false)] {
            assert!(finder.disc().is_none());
        }
        assert!(finder(|_, _| true).mask().is_none());
        let mut parked = StillFinder::default();
        // Parked at two places, whose views differ only on the right.
        let view = |place: usize| (0..6400).map(move |at| (at * 7 + usize::from(at % 80 > 40) * place * 90) as u8);
        (0..10).for_each(|frame| parked.add(&Picture::filled(80, 80, view(frame / 5).collect())));
        assert!(parked.mask().is_none());
    }
}
