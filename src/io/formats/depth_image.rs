//! Pictures of depth: 8 or 16-bit grey files, and PFM.

use std::io::{self, Write};
use std::path::Path;

use image::codecs::png::{CompressionType, FilterType, PngEncoder};
use image::{DynamicImage, ExtendedColorType, ImageEncoder};

use super::{picture, text};
use crate::error::{Error, Result, ensure};
use crate::sensor::Picture;

/// One number for each pixel, row by row from the top left.
#[derive(Debug, Clone, PartialEq)]
pub struct Raster {
    /// Pixels in a row.
    pub width: usize,
    /// As they were stored.
    pub values: Vec<f32>,
}

/// Reads a grey picture of any depth, or a PFM.
pub fn read(path: &Path) -> Result<Raster> {
    let bytes = text::read_bytes(path, 1 << 30)?;
    if bytes.starts_with(b"Pf") { from_pfm(&bytes) } else { from_picture(&bytes) }.map_err(|error| error.in_file(path))
}

fn from_picture(bytes: &[u8]) -> Result<Raster> {
    let decoded = picture::decode_any(bytes)?;
    let (width, channels) = (decoded.width() as usize, usize::from(decoded.color().channel_count()));
    let numbers: Vec<f32> = match &decoded {
        DynamicImage::ImageRgb32F(_) | DynamicImage::ImageRgba32F(_) => {
            decoded.as_bytes().as_chunks().0.iter().map(|bytes| f32::from_ne_bytes(*bytes)).collect()
        }
        _ => match decoded.as_flat_samples_u16() {
            Some(wide) => wide.samples.iter().map(|&value| value.into()).collect(),
            None => decoded.as_bytes().iter().map(|&value| value.into()).collect(),
        },
    };
    ensure!(
        channels < 3 || numbers.chunks(channels).all(|pixel| pixel[0] == pixel[1] && pixel[1] == pixel[2]),
        "is in colour, so it shows depth but does not hold it; give a grey PNG or a PFM"
    );
    Ok(Raster { width, values: numbers.into_iter().step_by(channels).collect() })
}

fn from_pfm(bytes: &[u8]) -> Result<Raster> {
    let mut rest = &bytes[2..];
    let mut number = || {
        rest = rest.trim_ascii_start();
        let word = rest.split_off(..rest.iter().position(u8::is_ascii_whitespace)? + 1)?;
        text::number(str::from_utf8(word).ok()?.trim())
    };
    let broken = || Error::bad_input("is a damaged PFM file; copy it again");
    let ((width, height), order) = number().zip(number()).zip(number()).ok_or_else(broken)?;
    let (width, height) = (width as usize, height as usize);
    Picture::check_size(width, height)?;
    let data = &rest[rest.len().checked_sub(4 * width * height).filter(|&spare| spare <= 1).ok_or_else(broken)?..];
    let decode = if order < 0.0 { f32::from_le_bytes } else { f32::from_be_bytes };
    Ok(Raster { width, values: data.as_chunks().0.rchunks(width).flatten().map(|bytes| decode(*bytes)).collect() })
}

/// Writes a PFM, whose rows run from the bottom.
pub fn write_pfm(out: &mut dyn Write, width: usize, values: &[f32]) -> io::Result<()> {
    write!(out, "Pf\n{width} {}\n-1.0\n", values.len() / width)?;
    values.rchunks(width).flatten().try_for_each(|value| out.write_all(&value.to_le_bytes()))
}

/// Writes a 16-bit PNG of the values times `gain`. What is not a number, or does not fit, becomes 0.
pub fn write_png(out: &mut dyn Write, width: usize, values: &[f32], gain: f32) -> io::Result<()> {
    let level = |value: &f32| Some((value * gain).round()).filter(|&level| level <= 65_535.0).unwrap_or(0.0) as u16;
    let bytes: Vec<u8> = values.iter().flat_map(|value| level(value).to_ne_bytes()).collect();
    PngEncoder::new_with_quality(out, CompressionType::Fast, FilterType::Paeth)
        .write_image(&bytes, width as u32, (values.len() / width) as u32, ExtendedColorType::L16)
        .map_err(io::Error::other)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_formats_keep_their_values_and_the_order_of_rows() {
        let (values, mut pfm, mut png) = ([1.5, 2.0, 300.0, f32::NAN], Vec::new(), Vec::new());
        write_pfm(&mut pfm, 1, &values[..3]).unwrap();
        assert!(pfm.starts_with(&[b"Pf\n1 3\n-1.0\n", &300_f32.to_le_bytes()[..]].concat()));
        assert_eq!(from_pfm(&pfm).unwrap().values, values[..3]);
        assert!(from_pfm(&pfm[..pfm.len() - 1]).is_err());
        write_png(&mut png, 2, &values, 256.0).unwrap();
        assert_eq!(from_picture(&png).unwrap(), Raster { width: 2, values: vec![384.0, 512.0, 0.0, 0.0] });
    }
}
