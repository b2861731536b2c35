//! The stack of ever more blurred pictures.

use super::extrema::Extremum;
use crate::features::Keypoint;
use crate::sensor::Picture;

/// Levels in which the blur doubles.
pub const STEPS: usize = 3;
/// Blurred pictures in an octave: extrema need a difference above and below each step.
pub const LEVELS: usize = STEPS + 3;
/// The blur of each octave's first level, in its own pixels.
pub const BASE_SIGMA: f32 = 1.6;
/// The blur that a picture is taken to have already.
const CAMERA_SIGMA: f32 = 0.5;
const MIN_SIDE: usize = 12;
const MAX_RADIUS: usize = 12;

/// Rows are processed in runs of this many pixels, which stay in vector registers.
pub const RUN: usize = 32;
type Run = [f32; RUN];

/// A picture of floats whose rows are whole runs, aligned to cache lines.
#[derive(Debug, Default)]
pub struct Plane {
    pub width: usize,
    pub height: usize,
    pub stride: usize,
    start: usize,
    storage: Vec<f32>,
}

impl Plane {
    fn reshape(&mut self, width: usize, height: usize) {
        (self.width, self.height, self.stride) = (width, height, width.next_multiple_of(RUN));
        self.storage.resize(self.stride * height + 16, 0.0);
        self.start = self.storage.as_ptr().align_offset(64).min(16);
    }

    #[inline(always)]
    pub fn pixels(&self) -> &[f32] {
        &self.storage[self.start..]
    }

    /// With the padding after its last pixel.
    #[inline(always)]
    pub fn row(&self, y: usize) -> &[f32] {
        &self.storage[self.start + y * self.stride..][..self.stride]
    }

    #[inline(always)]
    fn row_mut(&mut self, y: usize) -> &mut [f32] {
        &mut self.storage[self.start + y * self.stride..][..self.stride]
    }
}

/// Every level of every octave. Its buffers serve one picture after another.
#[derive(Debug, Default)]
pub struct ScaleSpace {
    pub octaves: Vec<[Plane; LEVELS]>,
    pub wraps: bool,
    doubled: bool,
    /// One row with margins, between the vertical and the horizontal blur.
    line: Plane,
}

impl ScaleSpace {
    #[inline(always)]
    pub fn build(&mut self, picture: &Picture, doubled: bool, wraps: bool) {
        (self.doubled, self.wraps) = (doubled, wraps);
        let (width, height) = (picture.width() << usize::from(doubled), picture.height() << usize::from(doubled));
        let fits = |&octave: &usize| width.min(height) >> octave >= MIN_SIDE && (!wraps || width % (1 << octave) == 0);
        self.octaves.resize_with((0..).take_while(fits).count(), Default::default);
        for octave in 0..self.octaves.len() {
            let (finer, rest) = self.octaves.split_at_mut(octave);
            let levels = &mut rest[0];
            levels.iter_mut().for_each(|level| level.reshape(width >> octave, height >> octave));
            let [first, spare, ..] = levels;
            if let Some(finer) = finer.last() {
                halve(&finer[STEPS], first);
            } else {
                let present = if doubled { 2.0 * CAMERA_SIGMA } else { CAMERA_SIGMA };
                if doubled {
                    double(picture, spare, wraps)
                } else {
                    copy(picture, spare)
                }
                blur(spare, first, (BASE_SIGMA.powi(2) - present.powi(2)).sqrt(), wraps, &mut self.line);
            }
            for level in 1..LEVELS {
                let sigma = |level: usize| BASE_SIGMA * (level as f32 / STEPS as f32).exp2();
                let (done, rest) = levels.split_at_mut(level);
                blur(
                    &done[level - 1],
                    &mut rest[0],
                    (sigma(level).powi(2) - sigma(level - 1).powi(2)).sqrt(),
                    wraps,
                    &mut self.line,
                );
            }
        }
    }

    pub fn level(&self, octave: usize, level: usize) -> &Plane {
        &self.octaves[octave][level]
    }

    /// The point in the pixels of the picture.
    pub fn keypoint(&self, point: &Extremum) -> Keypoint {
        let (zoom, shift) = if self.doubled { (0.5, -0.25) } else { (1.0, 0.0) };
        let scale = zoom * (1 << point.octave) as f32;
        Keypoint { x: point.x * scale + shift, y: point.y * scale + shift, size: point.sigma * scale }
    }
}

#[inline(always)]
fn copy(picture: &Picture, out: &mut Plane) {
    for (y, row) in picture.bytes().chunks(picture.width()).enumerate() {
        for (out, &byte) in out.row_mut(y).iter_mut().zip(row) {
            *out = byte.into();
        }
    }
}

/// Bilinear, with each new pixel a quarter of an old one from its centre.
#[inline(always)]
fn double(picture: &Picture, out: &mut Plane, wraps: bool) {
    let (width, height) = picture.size();
    let row = |y: usize| &picture.bytes()[y * width..][..width];
    let mut line = vec![0.0_f32; width + 2];
    for y in 0..2 * height {
        let other = if y % 2 == 0 { (y / 2).saturating_sub(1) } else { (y / 2 + 1).min(height - 1) };
        for ((mixed, &near), &far) in line[1..].iter_mut().zip(row(y / 2)).zip(row(other)) {
            *mixed = 0.75 * f32::from(near) + 0.25 * f32::from(far);
        }
        (line[0], line[width + 1]) = if wraps { (line[width], line[1]) } else { (line[1], line[width]) };
        let neighbours = line.iter().zip(&line[1..]).zip(&line[2..]);
        for (pair, ((left, middle), right)) in out.row_mut(y).as_chunks_mut::<2>().0.iter_mut().zip(neighbours) {
            *pair = [0.75 * middle + 0.25 * left, 0.75 * middle + 0.25 * right];
        }
    }
}

#[inline(always)]
fn halve(finer: &Plane, out: &mut Plane) {
    for y in 0..out.height {
        for (out, pair) in out.row_mut(y).iter_mut().zip(finer.row(2 * y).as_chunks::<2>().0) {
            *out = pair[0];
        }
    }
}

/// A Gaussian blur, row by row, so that the half-blurred picture never leaves the cache.
#[inline(always)]
fn blur(source: &Plane, out: &mut Plane, sigma: f32, wraps: bool, line: &mut Plane) {
    let radius = ((3.2 * sigma).ceil() as usize).min(MAX_RADIUS);
    let mut weights: [f32; MAX_RADIUS + 1] =
        std::array::from_fn(|offset| (-0.5 * (offset as f32 / sigma).powi(2)).exp());
    let total = 2.0 * weights[..=radius].iter().sum::<f32>() - weights[0];
    weights.iter_mut().for_each(|weight| *weight /= total);
    let (width, height, stride) = (source.width, source.height, source.stride);
    line.reshape(stride + 2 * RUN, 1);
    let line = line.row_mut(0);
    for y in 0..height {
        let rows = |offset: usize| (source.row(y.saturating_sub(offset)), source.row((y + offset).min(height - 1)));
        convolve(&mut line[RUN..RUN + stride], &weights[..=radius], rows);
        for margin in 0..radius {
            let (before, after) = if wraps { (width - 1 - margin, margin) } else { (0, width - 1) };
            (line[RUN - 1 - margin], line[RUN + width + margin]) = (line[RUN + before], line[RUN + after]);
        }
        convolve(out.row_mut(y), &weights[..=radius], |offset| (&line[RUN - offset..], &line[RUN + offset..]));
    }
}

/// Sums the two rows at each offset from the middle, times that offset's weight.
#[inline(always)]
fn convolve<'a>(out: &mut [f32], weights: &[f32], rows: impl Fn(usize) -> (&'a [f32], &'a [f32])) {
    let out = out.as_chunks_mut::<RUN>().0;
    let mut taps: [(f32, &[Run], &[Run]); MAX_RADIUS + 1] = [(0.0, &[], &[]); MAX_RADIUS + 1];
    for (offset, &weight) in weights.iter().enumerate() {
        let (before, after) = rows(offset);
        taps[offset] = (weight, before.as_chunks().0, after.as_chunks().0);
    }
    for (run, out) in out.iter_mut().enumerate() {
        let mut sum = taps[0].1[run];
        for value in &mut sum {
            *value *= taps[0].0;
        }
        for (weight, before, after) in &taps[1..weights.len()] {
            let (before, after) = (&before[run], &after[run]);
            for lane in 0..RUN {
                sum[lane] += weight * (before[lane] + after[lane]);
            }
        }
        *out = sum;
    }
}
