//! An 8-bit picture, grey or colour.

use std::borrow::Cow;

use image::ExtendedColorType;
use image::codecs::jpeg::JpegEncoder;

use crate::error::{Result, ensure};

/// The longest side of a picture, in pixels.
const MAX_SIDE: usize = 32_768;
/// The most pixels in a picture.
const MAX_PIXELS: usize = 150_000_000;

/// An 8-bit grey or RGB picture, row by row from the top left.
///
/// ```
/// let picture = vantage::Picture::from_rgb(640, 480, vec![0; 640 * 480 * 3])?;
/// assert_eq!((picture.width(), picture.channels()), (640, 3));
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq)]
#[doc(alias("image"))]
pub struct Picture {
    width: usize,
    height: usize,
    channels: usize,
    bytes: Vec<u8>,
}

impl std::fmt::Debug for Picture {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Picture({}x{}x{})", self.width, self.height, self.channels)
    }
}

impl Picture {
    /// A picture of one byte a pixel. Fails if the number of bytes is wrong.
    pub fn from_grey(width: usize, height: usize, bytes: Vec<u8>) -> Result<Self> {
        Self::checked(width, height, 1, bytes)
    }

    /// A picture of three bytes a pixel: red, green, blue. Fails if the number of bytes is wrong.
    pub fn from_rgb(width: usize, height: usize, bytes: Vec<u8>) -> Result<Self> {
        Self::checked(width, height, 3, bytes)
    }

    fn checked(width: usize, height: usize, channels: usize, bytes: Vec<u8>) -> Result<Self> {
        Self::check_size(width, height)?;
        let (needed, given) = (width * height * channels, bytes.len());
        ensure!(
            given == needed,
            "a {width}x{height} picture needs {needed} bytes, not {given}; remove any padding between rows"
        );
        Ok(Self { width, height, channels, bytes })
    }

    pub(crate) fn check_size(width: usize, height: usize) -> Result<()> {
        ensure!(
            width.min(height) > 0 && width.max(height) <= MAX_SIDE && width * height <= MAX_PIXELS,
            "a size of {width}x{height} is outside the limits of 1 to {MAX_SIDE} pixels a side and {} megapixels; use a size within them",
            MAX_PIXELS / 1_000_000
        );
        Ok(())
    }

    /// For code that has computed exactly the right number of bytes.
    pub(crate) fn filled(width: usize, height: usize, bytes: Vec<u8>) -> Self {
        debug_assert!([1, 3].contains(&(bytes.len() / (width * height))));
        Self { width, height, channels: bytes.len() / (width * height), bytes }
    }

    /// From 16-bit levels, of which a camera may use only the lower 8, 10, 12 or 14.
    pub(crate) fn from_deep(width: usize, height: usize, levels: &[u16]) -> Self {
        let brightest = u32::from(levels.iter().copied().max().unwrap_or(0));
        let white =
            [8, 10, 12, 14].map(|bits| (1 << bits) - 1).into_iter().find(|&white| brightest <= white).unwrap_or(65_535);
        Self::filled(
            width,
            height,
            levels.iter().map(|&level| ((255 * u32::from(level) + white / 2) / white) as u8).collect(),
        )
    }

    /// Pixels in a row.
    pub fn width(&self) -> usize {
        self.width
    }

    /// Rows.
    pub fn height(&self) -> usize {
        self.height
    }

    /// Bytes in a pixel: 1 for grey, 3 for RGB.
    pub fn channels(&self) -> usize {
        self.channels
    }

    /// The pixels, row by row.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn size(&self) -> (usize, usize) {
        (self.width, self.height)
    }

    /// The red, green and blue of the pixel that holds a point, or of the nearest.
    pub(crate) fn colour_at(&self, x: f64, y: f64) -> [u8; 3] {
        let at = ((y + 0.5) as usize).min(self.height - 1) * self.width + ((x + 0.5) as usize).min(self.width - 1);
        [0, 1, 2].map(|channel| self.bytes[at * self.channels + channel % self.channels])
    }

    pub(crate) fn grey(&self) -> Cow<'_, Self> {
        if self.channels == 1 {
            return Cow::Borrowed(self);
        }
        let luma =
            |&[r, g, b]: &[u8; 3]| ((77 * u16::from(r) + 150 * u16::from(g) + 29 * u16::from(b) + 128) >> 8) as u8;
        Cow::Owned(Self::filled(self.width, self.height, self.bytes.as_chunks().0.iter().map(luma).collect()))
    }

    /// Each square of `factor` pixels averaged into one. Rows and columns that are left over are dropped.
    pub(crate) fn shrunk(&self, factor: usize) -> Cow<'_, Self> {
        if factor <= 1 {
            return Cow::Borrowed(self);
        }
        let (width, height, channels) = ((self.width / factor).max(1), (self.height / factor).max(1), self.channels);
        let (stride, across, down) = (self.width * channels, factor.min(self.width), factor.min(self.height));
        let (mut bytes, mut columns) = (vec![0; width * height * channels], vec![0_u32; stride]);
        let share = 1.0 / (across * down) as f32;
        for (out, rows) in bytes.chunks_mut(width * channels).zip(self.bytes.chunks(stride * down)) {
            columns.fill(0);
            for row in rows.chunks(stride) {
                columns.iter_mut().zip(row).for_each(|(sum, &byte)| *sum += u32::from(byte));
            }
            for channel in 0..channels {
                for (x, out) in out.chunks_exact_mut(channels).enumerate() {
                    let mut sum = 0;
                    for column in x * across..(x + 1) * across {
                        sum += columns[column * channels + channel];
                    }
                    out[channel] = (sum as f32 * share + 0.5) as u8;
                }
            }
        }
        Cow::Owned(Self::filled(width, height, bytes))
    }

    /// Left and right swapped.
    pub(crate) fn flipped(&self) -> Self {
        let rows = self.bytes.chunks(self.width * self.channels);
        Self::filled(
            self.width,
            self.height,
            rows.flat_map(|row| row.rchunks(self.channels).flatten()).copied().collect(),
        )
    }

    /// Compressed, at a quality from 1 to 100.
    pub(crate) fn to_jpeg(&self, quality: u8) -> Vec<u8> {
        let colour = if self.channels == 1 { ExtendedColorType::L8 } else { ExtendedColorType::Rgb8 };
        let mut bytes = Vec::new();
        let encoded = JpegEncoder::new_with_quality(&mut bytes, quality).encode(
            &self.bytes,
            self.width as u32,
            self.height as u32,
            colour,
        );
        debug_assert!(encoded.is_ok(), "every picture is within JPEG's limits, and memory takes every write");
        bytes.shrink_to_fit();
        bytes
    }

    /// A small grey JPEG for reports. A map keeps one for each key frame, so its size is capped.
    pub(crate) fn preview(&self) -> Vec<u8> {
        const MAX_BYTES: usize = 10_000;
        let grey = self.grey();
        let factor = Self::factor_to_fit(self.size(), 120_000);
        let mut attempts = [(factor, 50), (factor, 25), (factor + 1, 40), (2 * factor + 1, 20)].into_iter();
        attempts
            .find_map(|(factor, quality)| {
                Some(grey.shrunk(factor).to_jpeg(quality)).filter(|jpeg| jpeg.len() <= MAX_BYTES)
            })
            .unwrap_or_default()
    }

    /// The least whole factor that shrinks a picture of this size to at most `pixels`.
    pub(crate) fn factor_to_fit((width, height): (usize, usize), pixels: usize) -> usize {
        (((width * height) as f64 / pixels as f64).sqrt().ceil() as usize).max(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shrinks_flips_and_greys() {
        let picture = Picture::from_grey(5, 2, vec![0, 2, 10, 10, 99, 4, 6, 20, 20, 99]).unwrap();
        assert_eq!(picture.shrunk(2).bytes(), [3, 15]);
        assert_eq!(picture.shrunk(9).size(), (1, 1));
        assert_eq!(picture.flipped().bytes()[..5], [99, 10, 10, 2, 0]);
        assert_eq!(Picture::from_rgb(2, 1, vec![255, 255, 255, 0, 255, 0]).unwrap().grey().bytes(), [255, 149]);
    }

    #[test]
    fn refuses_the_wrong_number_of_bytes() {
        assert!(Picture::from_rgb(2, 2, vec![0; 4]).unwrap_err().to_string().contains("12 bytes"));
        assert!(Picture::from_grey(0, 2, vec![]).is_err());
        assert!(Picture::from_grey(usize::MAX, 2, vec![]).is_err());
    }
}
