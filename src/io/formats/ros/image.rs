//! `Image` and `CompressedImage`, as pictures or as depths.

use super::Wire;
use crate::error::{Error, Result, ensure};
use crate::io::formats::picture;
use crate::sensor::Picture;

/// A picture's width, and each pixel's depth in metres.
pub type Depths = (usize, Vec<f32>);

/// What a message says of its pixels, read from just after its header.
pub fn encoding(wire: &mut Wire, is_compressed: bool) -> Result<String> {
    if !is_compressed {
        wire.u32().and(wire.u32())?;
    }
    Ok(wire.text()?.to_lowercase())
}

pub fn is_depth(encoding: &str) -> bool {
    encoding.starts_with("16uc1") || encoding.starts_with("32fc1")
}

struct Raw<'a> {
    width: usize,
    height: usize,
    encoding: String,
    is_big_endian: bool,
    step: usize,
    data: &'a [u8],
}

impl<'a> Raw<'a> {
    fn read(wire: &mut Wire<'a>) -> Result<Self> {
        let (height, width, encoding) = (wire.u32()? as usize, wire.u32()? as usize, wire.text()?.to_lowercase());
        Picture::check_size(width, height)?;
        Ok(Self {
            width,
            height,
            encoding,
            is_big_endian: wire.u8()? != 0,
            step: wire.u32()? as usize,
            data: wire.bytes()?,
        })
    }

    /// Each pixel's bytes, without the rows' padding.
    fn pixels(&self, size: usize) -> Result<impl Iterator<Item = &'a [u8]> + use<'a>> {
        let row = self.width * size;
        ensure!(
            self.step >= row && self.data.len() >= self.step * (self.height - 1) + row,
            "has fewer pixels than it claims; copy the file again"
        );
        Ok(self.data.chunks(self.step).take(self.height).flat_map(move |bytes| bytes[..row].chunks(size)))
    }
}

pub fn picture(wire: &mut Wire, is_compressed: bool) -> Result<Picture> {
    if is_compressed {
        let (encoding, decoded) = (encoding(wire, true)?, picture::decode(wire.bytes()?)?);
        return Ok(demosaiced(decoded, &encoding));
    }
    let raw = Raw::read(wire)?;
    // The bytes of a pixel, and those that give grey, or red, green and blue.
    let (wide, name) = (raw.encoding.contains("16"), raw.encoding.replace("16", "8"));
    let (channels, picked): (usize, &[usize]) = match name.as_str() {
        "mono8" | "8uc1" => (1, &[0]),
        bayer if bayer.starts_with("bayer_") => (1, &[0]),
        "rgb8" => (3, &[0, 1, 2]),
        "bgr8" | "8uc3" => (3, &[2, 1, 0]),
        "rgba8" => (4, &[0, 1, 2]),
        "bgra8" | "8uc4" => (4, &[2, 1, 0]),
        "yuv422" | "uyvy" => (2, &[1]),
        "yuv422_yuy2" | "yuyv" => (2, &[0]),
        _ => {
            return Err(Error::bad_input(format!(
                "has the encoding {:?}; record it as mono8, rgb8, bgr8 or Bayer",
                raw.encoding
            )));
        }
    };
    let pixels = raw.pixels(channels << usize::from(wide))?;
    let picture = if wide {
        let level = |pair: [u8; 2]| if raw.is_big_endian { u16::from_be_bytes(pair) } else { u16::from_le_bytes(pair) };
        let levels = pixels
            .flat_map(|pixel| picked.iter().map(move |channel| level([pixel[2 * channel], pixel[2 * channel + 1]])));
        Picture::from_deep(raw.width, raw.height, &levels.collect::<Vec<_>>())
    } else {
        Picture::filled(
            raw.width,
            raw.height,
            pixels.flat_map(|pixel| picked.iter().map(|&channel| pixel[channel])).collect(),
        )
    };
    Ok(demosaiced(picture, &raw.encoding))
}

/// Each colour as the mean of its pixels nearby, if the encoding names a Bayer pattern.
fn demosaiced(mosaic: Picture, encoding: &str) -> Picture {
    let pattern =
        encoding.strip_prefix("bayer_").and_then(|rest| rest.as_bytes().get(..4)).filter(|_| mosaic.channels() == 1);
    let (Some(pattern), (width, height)) = (pattern, mosaic.size()) else { return mosaic };
    let colour = |at: usize| {
        let (x, y, mut sums) = (at % width, at / width, [(0, 0); 3]);
        for (column, row) in (y.saturating_sub(1)..height.min(y + 2))
            .flat_map(|row| (x.saturating_sub(1)..width.min(x + 2)).map(move |column| (column, row)))
        {
            let (sum, weight) = (
                &mut sums[b"rg".iter().position(|&own| own == pattern[row % 2 * 2 + column % 2]).unwrap_or(2)],
                if (column, row) == (x, y) { 64 } else { 1 },
            );
            *sum = (sum.0 + weight * u32::from(mosaic.bytes()[row * width + column]), sum.1 + weight);
        }
        sums.map(|(sum, weight)| ((sum + weight / 2) / weight.max(1)) as u8)
    };
    Picture::filled(width, height, (0..width * height).flat_map(colour).collect())
}

/// 16 bits are millimetres, and floats are metres.
pub fn depths(wire: &mut Wire, is_compressed: bool) -> Result<Depths> {
    if is_compressed {
        // The PNG follows twelve bytes that say how floats were quantised as inverse depths.
        let (is_float, mut body) = (encoding(wire, true)?.starts_with("32fc1"), Wire::plain(wire.bytes()?));
        let (_, scale, offset, levels) =
            (body.u32()?, body.f32()?, body.f32()?, picture::decode_any(body.rest())?.into_luma16());
        let metres = |&level: &u16| {
            if is_float && level > 0 { scale / (f32::from(level) - offset) } else { f32::from(level) / 1e3 }
        };
        return Ok((levels.width() as usize, levels.iter().map(metres).collect()));
    }
    let raw = Raw::read(wire)?;
    let is_float = raw.encoding == "32fc1";
    let metres = |bytes: &[u8]| {
        let shifted = |bits: u32, byte: &u8| bits << 8 | u32::from(*byte);
        let bits = if raw.is_big_endian { bytes.iter().fold(0, shifted) } else { bytes.iter().rev().fold(0, shifted) };
        if is_float { f32::from_bits(bits) } else { bits as f32 / 1e3 }
    };
    Ok((raw.width, raw.pixels(if is_float { 4 } else { 2 })?.map(metres).collect()))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two rows of two pixels, each row padded.
    fn message(encoding: &str, pixels: [&[u8]; 4]) -> Vec<u8> {
        let data = [pixels[0], pixels[1], &[9], pixels[2], pixels[3], &[9]].concat();
        let number = |value: usize| (value as u32).to_le_bytes();
        [
            &number(2)[..],
            &number(2),
            &number(encoding.len()),
            encoding.as_bytes(),
            &[0],
            &number(data.len() / 2),
            &number(data.len()),
            &data,
        ]
        .concat()
    }

    #[test]
    fn every_encoding_gives_the_same_pixel() {
        let first = |encoding: &str, pixels: [&[u8]; 4]| {
            picture(&mut Wire::plain(&message(encoding, pixels)), false).unwrap().colour_at(1.0, 1.0)
        };
        for (encoding, pixel) in [
            ("rgb8", &[10, 20, 30][..]),
            ("bgr8", &[30, 20, 10]),
            ("bgra8", &[30, 20, 10, 0]),
            ("rgb16", &[10, 0, 20, 0, 30, 0]),
        ] {
            assert_eq!(first(encoding, [pixel; 4]), [10, 20, 30], "{encoding}");
        }
        for (encoding, pixel) in
            [("mono8", &[20][..]), ("mono16", &[20, 0]), ("yuv422", &[128, 20]), ("yuv422_yuy2", &[20, 128])]
        {
            assert_eq!(first(encoding, [pixel; 4]), [20; 3], "{encoding}");
        }
        assert_eq!(first("bayer_rggb8", [&[10], &[20], &[20], &[30]]), [10, 20, 30]);
        assert_eq!(first("bayer_gbrg8", [&[20], &[30], &[10], &[20]]), [10, 20, 30]);
        for (encoding, pixel) in [("16UC1", &1500_u16.to_le_bytes()[..]), ("32FC1", &1.5_f32.to_le_bytes())] {
            assert_eq!(depths(&mut Wire::plain(&message(encoding, [pixel; 4])), false).unwrap(), (2, vec![1.5; 4]));
        }
        assert!(picture(&mut Wire::plain(&message("rgb8", [&[1]; 4])), false).is_err());
    }
}
