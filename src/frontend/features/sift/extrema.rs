//! Peaks of the difference of Gaussians, placed to a fraction of a pixel and of a level.
//!
//! The differences are never stored whole: three rows of each are enough to compare a point with its neighbours.

use nalgebra::{Matrix3, Vector3};

use super::scale_space::{BASE_SIGMA, LEVELS, Plane, STEPS, ScaleSpace};

/// Points this near the edge are blurred with made-up pixels.
const BORDER: usize = 4;
/// A peak whose curvatures differ by more than this lies on an edge and could slide along it.
const MAX_CURVATURE_RATIO: f32 = 10.0;

/// A peak, in the pixels of its octave.
#[derive(Debug, Clone, Copy)]
pub struct Extremum {
    pub octave: usize,
    pub level: usize,
    pub x: f32,
    pub y: f32,
    pub sigma: f32,
    pub response: f32,
}

/// Every peak whose response, in steps of a pixel, reaches the threshold.
#[inline(always)]
pub fn find(space: &ScaleSpace, threshold: f32) -> Vec<Extremum> {
    let mut found = Vec::new();
    for (octave, levels) in space.octaves.iter().enumerate() {
        let differences = Differences { levels, wraps: space.wraps };
        // Interpolation raises a peak a little, so samples just under the threshold are tried too.
        let mut refined: Vec<_> = differences
            .peaks((0.8 * threshold) as i16)
            .into_iter()
            .filter_map(|at| differences.refine(octave, at))
            .collect();
        refined.retain(|(_, point)| point.response >= threshold);
        refined.sort_by_key(|(sample, _)| *sample);
        refined.dedup_by_key(|(sample, _)| *sample);
        found.extend(refined.into_iter().map(|(_, point)| point));
    }
    found
}

/// Level, row and column.
type Sample = [usize; 3];

struct Differences<'a> {
    levels: &'a [Plane; LEVELS],
    wraps: bool,
}

impl Differences<'_> {
    /// The samples that none of their 26 neighbours exceeds, upwards or downwards.
    #[inline(always)]
    fn peaks(&self, threshold: i16) -> Vec<Sample> {
        let Plane { width, height, stride, .. } = self.levels[0];
        // Each row has a margin of one sample at each end.
        let length = stride + 2;
        let mut rows: [[Vec<i16>; LEVELS - 1]; 3] = std::array::from_fn(|_| std::array::from_fn(|_| vec![0; length]));
        let (mut highest, mut lowest, mut flags) = (vec![0; length], vec![0; length], vec![0_u8; stride]);
        let mut peaks = Vec::new();
        for y in BORDER - 1..=height - BORDER {
            rows.rotate_left(1);
            for (level, row) in rows[2].iter_mut().enumerate() {
                for ((out, finer), coarser) in
                    row[1..].iter_mut().zip(self.levels[level].row(y)).zip(self.levels[level + 1].row(y))
                {
                    *out = coarser.wrapping_sub(*finer) as i16;
                }
                (row[0], row[width + 1]) = (row[width], row[1]);
            }
            for level in (1..=STEPS).filter(|_| y > BORDER) {
                bounds(
                    std::array::from_fn(|k| &rows[k / 3][level - 1 + k % 3][..length]),
                    &mut highest[..length],
                    &mut lowest[..length],
                );
                flag_peaks(&rows[1][level][1..], &highest, &lowest, threshold, &mut flags);
                // Peaks are rare, so flags are skipped eight at a time.
                for (eight, flags) in flags.as_chunks::<8>().0.iter().enumerate() {
                    let mut bits = u64::from_le_bytes(*flags);
                    while bits != 0 {
                        let x = 8 * eight + bits.trailing_zeros() as usize / 8;
                        peaks.extend(self.has_column(x).then_some([level, y - 1, x]));
                        bits &= bits - 1;
                    }
                }
            }
        }
        peaks
    }

    fn has_column(&self, x: usize) -> bool {
        let border = if self.wraps { 0 } else { BORDER };
        (border..self.levels[0].width - border).contains(&x)
    }

    /// The differences around a sample, by level, row and column.
    fn cube(&self, [level, y, x]: Sample) -> [[[f32; 3]; 3]; 3] {
        let width = self.levels[0].width;
        let columns = [if x == 0 { width - 1 } else { x - 1 }, x, if x + 1 == width { 0 } else { x + 1 }];
        let mut cube = [[[0.0; 3]; 3]; 3];
        for (square, pair) in cube.iter_mut().zip(self.levels[level - 1..].windows(2)) {
            for (out, y) in square.iter_mut().zip(y - 1..) {
                let (finer, coarser) = (pair[0].row(y), pair[1].row(y));
                for (out, x) in out.iter_mut().zip(columns) {
                    *out = f32::from(coarser[x]) - f32::from(finer[x]);
                }
            }
        }
        cube
    }

    /// Fits a quadratic (3.4 to 3.6), moving on while its peak is nearer another sample, and rejects edges (3.10).
    fn refine(&self, octave: usize, mut at: Sample) -> Option<(Sample, Extremum)> {
        let Plane { width, height, .. } = self.levels[0];
        for _ in 0..4 {
            let d = self.cube(at);
            let middle = d[1][1][1];
            let gradient =
                Vector3::new(d[1][1][2] - d[1][1][0], d[1][2][1] - d[1][0][1], d[2][1][1] - d[0][1][1]) / 2.0;
            let [xx, yy, ss] = [d[1][1][2] + d[1][1][0], d[1][2][1] + d[1][0][1], d[2][1][1] + d[0][1][1]]
                .map(|sum| sum - 2.0 * middle);
            let xy = (d[1][2][2] - d[1][2][0] - d[1][0][2] + d[1][0][0]) / 4.0;
            let xs = (d[2][1][2] - d[2][1][0] - d[0][1][2] + d[0][1][0]) / 4.0;
            let ys = (d[2][2][1] - d[2][0][1] - d[0][2][1] + d[0][0][1]) / 4.0;
            let offset = -Matrix3::new(xx, xy, xs, xy, yy, ys, xs, ys, ss).try_inverse()? * gradient;
            let [level, y, x] = at;
            // A little past half a sample, so that a peak on the boundary does not hop to and fro.
            if offset.iter().all(|part| part.abs() < 0.6) {
                let is_round =
                    (xx + yy).powi(2) * MAX_CURVATURE_RATIO < (MAX_CURVATURE_RATIO + 1.0).powi(2) * (xx * yy - xy * xy);
                let sigma = BASE_SIGMA * ((level as f32 + offset.z) / STEPS as f32).exp2();
                let response = (middle + 0.5 * gradient.dot(&offset)).abs();
                return is_round.then_some((
                    at,
                    Extremum { octave, level, x: x as f32 + offset.x, y: y as f32 + offset.y, sigma, response },
                ));
            }
            let step = |from: usize, by: f32| from.wrapping_add_signed(by.round().clamp(-1.0, 1.0) as isize);
            at = [step(level, offset.z), step(y, offset.y), step(x + width, offset.x) % width];
            if !(1..=STEPS).contains(&at[0]) || !(BORDER..height - BORDER).contains(&at[1]) || !self.has_column(at[2]) {
                return None;
            }
        }
        None
    }
}

/// The largest and the smallest of nine rows, column by column.
#[inline(always)]
fn bounds(rows: [&[i16]; 9], highest: &mut [i16], lowest: &mut [i16]) {
    let length = highest.len();
    let [a, b, c, d, e, f, g, h, i] = rows;
    let (a, b, c, d, e) = (&a[..length], &b[..length], &c[..length], &d[..length], &e[..length]);
    let (f, g, h, i, lowest) = (&f[..length], &g[..length], &h[..length], &i[..length], &mut lowest[..length]);
    for x in 0..length {
        let others = [b[x], c[x], d[x], e[x], f[x], g[x], h[x], i[x]];
        let (mut high, mut low) = (a[x], a[x]);
        for other in others {
            (high, low) = (high.max(other), low.min(other));
        }
        (highest[x], lowest[x]) = (high, low);
    }
}

#[inline(always)]
fn flag_peaks(values: &[i16], highest: &[i16], lowest: &[i16], threshold: i16, flags: &mut [u8]) {
    let length = flags.len();
    let (values, highest, lowest) = (&values[..length], &highest[..length + 2], &lowest[..length + 2]);
    for x in 0..length {
        let high = highest[x].max(highest[x + 1]).max(highest[x + 2]).max(threshold);
        let low = lowest[x].min(lowest[x + 1]).min(lowest[x + 2]).min(threshold.wrapping_neg());
        flags[x] = u8::from((values[x] >= high) | (values[x] <= low));
    }
}
