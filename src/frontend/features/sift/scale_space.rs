//! The stack of ever more blurred pictures.
//!
//! Pixels are 16-bit integers, stretched to their full range. Against floats that halves the memory traffic, which is
//! what limits the speed, and the rounding stays a hundred times below the weakest useful feature.

use super::extrema::Extremum;
use crate::frontend::features::Keypoint;
use crate::sensor::Picture;
use crate::simd::vectorised;

/// Levels in which the blur doubles.
pub const STEPS: usize = 3;
/// Blurred pictures in an octave: extrema need a difference above and below each step.
pub const LEVELS: usize = STEPS + 3;
/// The blur of each octave's first level, in its own pixels.
pub const BASE_SIGMA: f32 = 1.6;
/// The blur that a picture is taken to have already.
const CAMERA_SIGMA: f32 = 0.5;
const MIN_SIDE: usize = 12;

/// What a picture's brightest pixel becomes. The sum of two, with what rounding adds, still fits 16 bits.
const WHITE: u16 = 30_600;

/// Rows are processed in runs of this many pixels, which stay in vector registers.
pub const RUN: usize = 64;
type Run = [u16; RUN];

/// A picture whose rows are whole runs, aligned to cache lines, with at least one spare pixel after each.
#[derive(Debug, Default)]
pub struct Plane {
    pub width: usize,
    pub height: usize,
    pub stride: usize,
    start: usize,
    storage: Vec<u16>,
}

impl Plane {
    fn reshape(&mut self, width: usize, height: usize) {
        (self.width, self.height, self.stride) = (width, height, (width + 1).next_multiple_of(RUN));
        if self.storage.len() < self.stride * height + RUN {
            self.storage.resize(self.stride * height + RUN, 0);
        }
        self.start = self.storage.as_ptr().align_offset(64).min(RUN);
    }

    #[inline(always)]
    pub fn pixels(&self) -> &[u16] {
        &self.storage[self.start..]
    }

    /// With the padding after its last pixel.
    #[inline(always)]
    pub fn row(&self, y: usize) -> &[u16] {
        &self.storage[self.start + y * self.stride..][..self.stride]
    }

    #[inline(always)]
    fn row_mut(&mut self, y: usize) -> &mut [u16] {
        &mut self.storage[self.start + y * self.stride..][..self.stride]
    }
}

/// Every level of every octave. Its buffers serve one picture after another.
#[derive(Debug, Default)]
pub struct ScaleSpace {
    pub octaves: Vec<[Plane; LEVELS]>,
    pub wraps: bool,
    /// Steps of a pixel for each grey level of the picture.
    pub gain: f32,
    doubled: bool,
    /// One row with margins, between the vertical and the horizontal blur.
    line: Plane,
}

impl ScaleSpace {
    pub fn build(&mut self, picture: &Picture, doubled: bool, wraps: bool) {
        vectorised(
            #[inline(always)]
            || self.fill(picture, doubled, wraps),
        );
    }

    #[inline(always)]
    fn fill(&mut self, picture: &Picture, doubled: bool, wraps: bool) {
        let stretch = Stretch::of(picture);
        (self.doubled, self.wraps, self.gain) = (doubled, wraps, 16.0 * f32::from(stretch.factor));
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
                    double(picture, stretch, spare, wraps)
                } else {
                    copy(picture, stretch, spare)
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

/// Takes a picture's darkest pixel to 0 and its brightest to nearly [`WHITE`], in sixteenths.
#[derive(Clone, Copy)]
struct Stretch {
    darkest: u8,
    factor: u16,
}

impl Stretch {
    #[inline(always)]
    fn of(picture: &Picture) -> Self {
        let (darkest, brightest) =
            picture.bytes().iter().fold((u8::MAX, 0), |(low, high), &byte| (low.min(byte), high.max(byte)));
        Self { darkest, factor: WHITE / 16 / u16::from(brightest - darkest).max(1) }
    }

    #[inline(always)]
    fn sixteenth(self, byte: u8) -> u16 {
        u16::from(byte.wrapping_sub(self.darkest)).wrapping_mul(self.factor)
    }
}

#[inline(always)]
fn copy(picture: &Picture, stretch: Stretch, out: &mut Plane) {
    for (y, row) in picture.bytes().chunks(picture.width()).enumerate() {
        for (out, &byte) in out.row_mut(y).iter_mut().zip(row) {
            *out = stretch.sixteenth(byte) << 4;
        }
    }
}

/// Bilinear, with each new pixel a quarter of an old one from its centre.
#[inline(always)]
fn double(picture: &Picture, stretch: Stretch, out: &mut Plane, wraps: bool) {
    let (width, height) = picture.size();
    let row = |y: usize| &picture.bytes()[y * width..][..width];
    let mix = |near: u16, far: u16| near.wrapping_mul(3).wrapping_add(far);
    let mut line = vec![0; width + 2];
    for y in 0..2 * height {
        let other = if y % 2 == 0 { (y / 2).saturating_sub(1) } else { (y / 2 + 1).min(height - 1) };
        for ((mixed, &near), &far) in line[1..].iter_mut().zip(row(y / 2)).zip(row(other)) {
            *mixed = mix(stretch.sixteenth(near), stretch.sixteenth(far));
        }
        (line[0], line[width + 1]) = if wraps { (line[width], line[1]) } else { (line[1], line[width]) };
        let neighbours = line.iter().zip(&line[1..]).zip(&line[2..]);
        for (pair, ((&left, &middle), &right)) in out.row_mut(y).as_chunks_mut::<2>().0.iter_mut().zip(neighbours) {
            *pair = [mix(middle, left), mix(middle, right)];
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
#[inline(never)]
fn blur(source: &Plane, out: &mut Plane, sigma: f32, wraps: bool, line: &mut Plane) {
    vectorised(
        #[inline(always)]
        || match (3.0 * sigma).ceil() as usize {
            0..=4 => blur_within::<5>(source, out, sigma, wraps, line),
            5 => blur_within::<6>(source, out, sigma, wraps, line),
            6 => blur_within::<7>(source, out, sigma, wraps, line),
            7 | 8 => blur_within::<9>(source, out, sigma, wraps, line),
            _ => blur_within::<11>(source, out, sigma, wraps, line),
        },
    );
}

/// With the number of taps fixed, their loop unrolls.
#[inline(always)]
fn blur_within<const TAPS: usize>(source: &Plane, out: &mut Plane, sigma: f32, wraps: bool, line: &mut Plane) {
    // If the compiler can see that all lanes are equal, it widens them to 32 bits and takes twice as long.
    let weights = std::hint::black_box(weights::<TAPS>(sigma).map(|weight| [weight; RUN]));
    let (width, height, stride) = (source.width, source.height, source.stride);
    line.reshape(stride + 2 * RUN, 1);
    let line = line.row_mut(0);
    for y in 0..height {
        let mut taps: [[&[Run]; 2]; TAPS] = [[&[]; 2]; TAPS];
        for (offset, tap) in taps.iter_mut().enumerate() {
            *tap = [
                source.row(y.saturating_sub(offset)).as_chunks().0,
                source.row((y + offset).min(height - 1)).as_chunks().0,
            ];
        }
        for (run, out) in line[RUN..RUN + stride].as_chunks_mut::<RUN>().0.iter_mut().enumerate() {
            *out = convolve(&weights, |offset| (&taps[offset][0][run], &taps[offset][1][run]));
        }
        for margin in 0..TAPS {
            let (before, after) = if wraps { (width - 1 - margin, margin) } else { (0, width - 1) };
            (line[RUN - 1 - margin], line[RUN + width + margin]) = (line[RUN + before], line[RUN + after]);
        }
        let out = out.row_mut(y);
        for (run, out) in out.as_chunks_mut::<RUN>().0.iter_mut().enumerate() {
            let around = &line[run * RUN..][..3 * RUN];
            let shifted = |start: usize| &around[start..].as_chunks::<RUN>().0[0];
            *out = convolve(&weights, |offset| (shifted(RUN - offset), shifted(RUN + offset)));
        }
        // The spare pixel lets any pixel be read together with its right-hand neighbour.
        out[width] = out[if wraps { 0 } else { width - 1 }];
    }
}

/// In 65536ths, from the middle outwards. The middle one is halved, since its row is counted twice.
fn weights<const TAPS: usize>(sigma: f32) -> [u16; TAPS] {
    let bell: [f32; TAPS] = std::array::from_fn(|offset| (-0.5 * (offset as f32 / sigma).powi(2)).exp());
    let total = 2.0 * bell.iter().sum::<f32>() - bell[0];
    let mut weights = bell.map(|height| (65_536.0 * height / total).round() as u16);
    weights[0] = 32_768 - weights[1..].iter().sum::<u16>();
    weights
}

/// Sums the two runs at each offset from the middle, times that offset's weight.
#[inline(always)]
fn convolve<'a, const TAPS: usize>(weights: &[Run; TAPS], runs: impl Fn(usize) -> (&'a Run, &'a Run)) -> Run {
    // Each product is rounded down, by a half on average.
    let mut sum = [TAPS as u16 / 2; RUN];
    for (offset, weight) in weights.iter().enumerate() {
        let (before, after) = runs(offset);
        for lane in 0..RUN {
            let product = u32::from(before[lane].wrapping_add(after[lane])) * u32::from(weight[lane]);
            sum[lane] = sum[lane].wrapping_add((product >> 16) as u16);
        }
    }
    sum
}
