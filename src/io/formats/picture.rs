//! Picture files: JPEG, PNG, BMP, PNM and TIFF. Pixels are taken as stored; an EXIF rotation is ignored.

use std::io::{self, Cursor, Write};
use std::path::Path;

use image::{DynamicImage, ExtendedColorType, ImageDecoder, ImageFormat, ImageReader};

use super::output::Outputs;
use crate::error::{Error, Result};
use crate::sensor::Picture;

const EXTENSIONS: [&str; 10] = ["jpg", "jpeg", "png", "bmp", "pgm", "ppm", "pbm", "pnm", "tif", "tiff"];

/// Whether the name is a picture's.
pub fn is_picture(path: &Path) -> bool {
    path.extension().is_some_and(|extension| EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

impl Picture {
    /// Reads a JPEG, PNG, BMP, PNM or TIFF file. Alpha is dropped, and 16 bits become 8.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        decode(&std::fs::read(path).map_err(|cause| Error::reading(path, &cause))?).map_err(|error| error.in_file(path))
    }

    /// Writes the picture in the format that the name's extension gives.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let mut outputs = Outputs::default();
        stage(&mut outputs, path.as_ref(), self)?;
        outputs.commit()
    }
}

/// Writes a draft of a picture, in the format that the name's extension gives.
pub fn stage(outputs: &mut Outputs, path: &Path, picture: &Picture) -> Result<()> {
    let format = ImageFormat::from_path(path).ok().filter(|_| is_picture(path));
    let format = format
        .ok_or_else(|| Error::bad_input("is not a picture's name; end it in .png, .jpg, .bmp or .tif").in_file(path))?;
    outputs.write(path, |out| write(out, picture, format))
}

pub(super) fn decode_any(bytes: &[u8]) -> Result<DynamicImage> {
    let fault = |cause: &dyn std::fmt::Display| {
        Error::bad_input(format!(
            "is not a readable picture ({}); copy it again or remove it",
            cause.to_string().trim()
        ))
    };
    let reader = ImageReader::new(Cursor::new(bytes)).with_guessed_format().map_err(|cause| fault(&cause))?;
    if reader.format() == Some(ImageFormat::Jpeg) && is_cut_short(bytes) {
        return Err(fault(&"the JPEG data stop before their end"));
    }
    let decoder = reader.into_decoder().map_err(|cause| fault(&cause))?;
    let (width, height) = (decoder.dimensions().0 as usize, decoder.dimensions().1 as usize);
    Picture::check_size(width, height)?;
    DynamicImage::from_decoder(decoder).map_err(|cause| fault(&cause))
}

pub(crate) fn decode(bytes: &[u8]) -> Result<Picture> {
    let decoded = decode_any(bytes)?;
    let (width, height) = (decoded.width() as usize, decoded.height() as usize);
    match (decoded.color().has_color(), decoded.color().bytes_per_pixel() == 2 * decoded.color().channel_count()) {
        (true, true) => Ok(Picture::from_deep(width, height, &decoded.into_rgb16())),
        (false, true) => Ok(Picture::from_deep(width, height, &decoded.into_luma16())),
        (true, false) => Picture::from_rgb(width, height, decoded.into_rgb8().into_raw()),
        (false, false) => Picture::from_grey(width, height, decoded.into_luma8().into_raw()),
    }
}

/// The decoder fills in what is missing without a word. Whole data have an end marker after the start of a scan.
fn is_cut_short(jpeg: &[u8]) -> bool {
    let last_marker = jpeg.windows(2).rev().find(|pair| matches!(pair, [0xff, 0xd9 | 0xda]));
    let ends_somewhere = || jpeg.windows(2).skip(jpeg.len() / 8).any(|pair| pair == [0xff, 0xd9]);
    last_marker != Some(&[0xff, 0xd9]) && !ends_somewhere()
}

/// Writes a PNG.
pub fn write_png(out: &mut dyn Write, picture: &Picture) -> io::Result<()> {
    write(out, picture, ImageFormat::Png)
}

fn write(out: &mut dyn Write, picture: &Picture, format: ImageFormat) -> io::Result<()> {
    if format == ImageFormat::Jpeg {
        return out.write_all(&picture.to_jpeg(92));
    }
    let colour = if picture.channels() == 1 { ExtendedColorType::L8 } else { ExtendedColorType::Rgb8 };
    let (mut bytes, width, height) = (Cursor::new(Vec::new()), picture.width() as u32, picture.height() as u32);
    image::write_buffer_with_format(&mut bytes, picture.bytes(), width, height, colour, format)
        .map_err(io::Error::other)?;
    out.write_all(bytes.get_ref())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lossless_formats_round_trip_and_damage_is_noticed() {
        let folder = tempfile::tempdir().unwrap();
        let picture = Picture::from_rgb(64, 48, (0..64 * 48 * 3).map(|at| (at * at / 7) as u8).collect()).unwrap();
        for name in ["a.png", "a.bmp", "a.TIF", "a.ppm"] {
            picture.save(folder.path().join(name)).unwrap();
            assert_eq!(Picture::open(folder.path().join(name)).unwrap(), picture);
        }
        let jpeg = picture.to_jpeg(90);
        assert!(decode(&jpeg).is_ok() && decode(&jpeg[..jpeg.len() * 3 / 4]).is_err() && decode(&[]).is_err());
        assert!(decode(b"P5 60000 60000 255 ").unwrap_err().to_string().contains("limits"));
        assert!(picture.save(folder.path().join("a.txt")).is_err());
    }
}
