//! How far a scanner saw in each direction, which tells empty space from space that was hidden.

use std::f64::consts::{PI, TAU};

use nalgebra::{Point3, Vector3};

/// Radians across which two beams still vouch for the space between them: more than the gap between any two rings.
const REACH: f64 = 0.07;
/// Radians in a cell, at least and at most.
const CELL_ANGLES: (f64, f64) = (0.004, 0.03);

/// The nearest return in each cell of a grid of azimuth and elevation.
#[derive(Debug, Clone)]
pub struct SightLines {
    scanner: Point3<f64>,
    /// The axis that the beams avoid most, since cells crowd together at the poles.
    pole: usize,
    cell: f64,
    lowest: f64,
    columns: usize,
    /// Infinite where there is no return.
    ranges: Vec<f32>,
}

fn angles(offset: &Vector3<f64>, pole: usize) -> (f64, f64) {
    let [x, y, z] = [1, 2, 0].map(|step| offset[(pole + step) % 3] as f32);
    (f64::from(y.atan2(x)) + PI, f64::from(z.atan2((x * x + y * y).sqrt())))
}

impl SightLines {
    /// Each point stands for a piece of surface that is `width` metres across.
    pub fn new(points: impl Iterator<Item = Point3<f64>>, scanner: Point3<f64>, width: f64) -> Self {
        let offsets: Vec<Vector3<f64>> =
            points.map(|point| point - scanner).filter(|offset| offset.norm_squared() > 0.0).collect();
        let pole = offsets.iter().step_by(5).map(|offset| offset.normalize().abs()).sum::<Vector3<f64>>().imin();
        let beams: Vec<((f64, f64), f64)> =
            offsets.iter().map(|offset| (angles(offset, pole), offset.norm())).collect();
        let mut coarse = vec![false; 128 * 64];
        beams.iter().for_each(|((azimuth, elevation), _)| {
            coarse[(azimuth * 20.0) as usize * 64 + ((elevation + 1.58) * 20.0) as usize] = true
        });
        let covered = coarse.iter().filter(|&&is_covered| is_covered).count() as f64 / 400.0;
        let columns = (TAU / (covered / beams.len().max(1) as f64).sqrt().clamp(CELL_ANGLES.0, CELL_ANGLES.1)) as usize;
        let (lowest, highest) =
            beams.iter().fold((0.0_f64, 0.0_f64), |(low, high), beam| (low.min(beam.0.1), high.max(beam.0.1)));
        let cell = TAU / columns as f64;
        let ranges = vec![f32::INFINITY; columns * (((highest - lowest) / cell) as usize + 1)];
        let mut lines = Self { scanner, pole, cell, lowest, columns, ranges };
        for (direction, range) in beams {
            let ((column, row), radius) =
                (lines.cell_at(direction), ((0.5 * width / range).min(REACH) / cell).round() as isize);
            for (right, up) in (-radius..=radius).flat_map(|right| (-radius..=radius).map(move |up| (right, up))) {
                if let Some(place) = lines.place(column + right, row + up) {
                    lines.ranges[place] = lines.ranges[place].min(range as f32);
                }
            }
        }
        lines
    }

    fn cell_at(&self, (azimuth, elevation): (f64, f64)) -> (isize, isize) {
        ((azimuth / self.cell) as isize, ((elevation - self.lowest) / self.cell).floor() as isize)
    }

    fn place(&self, column: isize, row: isize) -> Option<usize> {
        Some(usize::try_from(row).ok()? * self.columns + column.rem_euclid(self.columns as isize) as usize)
            .filter(|&place| place < self.ranges.len())
    }

    /// Whether a return in a point's own direction is much nearer.
    pub fn hides(&self, point: &Point3<f64>) -> bool {
        let offset = point - self.scanner;
        let (column, row) = self.cell_at(angles(&offset, self.pole));
        self.place(column, row).is_some_and(|place| f64::from(self.ranges[place]) < 0.85 * offset.norm())
    }

    /// How far beyond a point the nearest of the returns around it lies: negative if the point was hidden.
    /// None unless there are returns on every side of it.
    pub fn clearance(&self, point: &Point3<f64>) -> Option<f64> {
        let offset = point - self.scanner;
        let ((column, row), steps) = (self.cell_at(angles(&offset, self.pole)), (REACH / self.cell).ceil() as isize);
        let range_at = |right: isize, up: isize| {
            self.place(column + right, row + up).map_or(f32::INFINITY, |place| self.ranges[place])
        };
        let mut nearest = range_at(0, 0);
        // Each side is searched in a widening wedge, since beams may lie in lines that run either way.
        for (right, up) in [(1, 0), (-1, 0), (0, 1), (0, -1)] {
            let rim = |step: isize| {
                (-step..=step)
                    .map(|aside| range_at(right * step + up * aside, up * step + right * aside))
                    .fold(f32::INFINITY, f32::min)
            };
            nearest = nearest.min((1..=steps).map(rim).find(|range| range.is_finite())?);
        }
        Some(f64::from(nearest) - offset.norm())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::direction_at;

    #[test]
    fn tells_empty_from_hidden_from_unseen_between_sparse_rings() {
        let beams =
            (0..16 * 900).map(|n| direction_at(f64::from(n / 16) * TAU / 900.0, 0.035 * (f64::from(n % 16) - 7.5)));
        let wall_or_floor =
            |ray: Vector3<f64>| Point3::from(ray * if ray.z < 0.0 { (-1.0 / ray.z).min(9.0) } else { 9.0 });
        let lines = SightLines::new(beams.map(wall_or_floor), Point3::origin(), 0.02);
        let at = |x: f64, z: f64| lines.clearance(&Point3::new(x, 0.0, z));
        assert!((at(-5.0, 0.0).unwrap() - 4.0).abs() < 0.01 && at(12.0, 0.1).unwrap() < -2.9);
        assert!((40..80).all(|step| at(f64::from(step) / 10.0, -1.0).is_none_or(|clearance| clearance < 0.01)));
        assert_eq!(at(1.0, 2.0), None);
    }
}
