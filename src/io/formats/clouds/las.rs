//! ASPRS LAS, and LAZ, its compressed form.

use std::io::{self, Cursor, Write};

use ::las::{Builder, Color, Point, Reader, Transform, Vector, Writer};
use nalgebra::Point3;

use super::fields::{check_claim, cut_short};
use crate::error::{Error, Result, ensure};
use crate::sensor::Cloud;

/// Points are decoded this many at a time, so that memory follows the data and not the header's claim.
const BATCH: u64 = 65_536;
/// Metres in the last digit of a written coordinate.
const RESOLUTION: f64 = 1e-3;

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::bad_input(format!("is not a readable LAS or LAZ file ({cause}); copy or export it again"))
}

pub fn read(bytes: Vec<u8>) -> Result<Cloud> {
    check_offsets(&bytes)?;
    check_compression(&bytes)?;
    let length = bytes.len();
    let mut reader = Reader::new(Cursor::new(bytes)).map_err(damaged)?;
    let (format, claimed) = (*reader.header().point_format(), reader.header().number_of_points());
    let count = check_claim(claimed, if format.is_compressed { 0 } else { format.len().into() }, length)?;
    let (across, up) = units(reader.header());
    let (mut points, mut reflectance, mut colours) = (Vec::new(), Vec::new(), Vec::new());
    while points.len() < count {
        let batch = reader.read_points(BATCH).map_err(damaged)?;
        if batch.is_empty() {
            return Err(cut_short(count));
        }
        points.extend(
            batch.x().zip(batch.y()).zip(batch.z()).map(|((x, y), z)| Point3::new(across * x, across * y, up * z)),
        );
        reflectance.extend(batch.intensity().map(f32::from));
        colours.extend(batch.rgb().into_iter().flatten().map(<[u16; 3]>::from));
    }
    // The standard asks for 16 bits, but many writers store 8. Fields that are zero throughout were never filled.
    let brightest = colours.as_flattened().iter().copied().max().unwrap_or(0);
    let bytes = |colour: &[u16; 3]| colour.map(|channel| (channel >> if brightest > 255 { 8 } else { 0 }) as u8);
    Ok(Cloud {
        points,
        colours: (brightest > 0).then(|| colours.iter().map(bytes).collect()),
        reflectance: reflectance.iter().any(|&value| value > 0.0).then_some(reflectance),
        ..Cloud::default()
    })
}

/// Metres in the horizontal and the vertical unit, by the GeoTIFF keys or the well-known text. Surveys are often in feet.
fn units(header: &::las::Header) -> (f64, f64) {
    const FOOT: f64 = 0.3048;
    const SURVEY_FOOT: f64 = 1200.0 / 3937.0;
    let record = |id: u16| {
        header
            .all_vlrs()
            .find(|record| record.user_id == "LASF_Projection" && record.record_id == id)
            .map(|record| &record.data)
    };
    let by_key = |wanted: u16| {
        let mut keys =
            record(34735)?.as_chunks::<2>().0.as_chunks::<4>().0.iter().skip(1).map(|key| key.map(u16::from_le_bytes));
        Some(match keys.find(|key| key[0] == wanted)?[3] {
            9002 => FOOT,
            9003 => SURVEY_FOOT,
            _ => 1.0,
        })
    };
    let text = record(2112).map(|text| String::from_utf8_lossy(text)).unwrap_or_default();
    let (level, upright) = text.split_once("VERT").unwrap_or((&text, ""));
    let by_text = |part: &str| {
        let factor: f64 = part.rsplit_once("UNIT[")?.1.split([',', ']']).nth(1)?.trim().parse().ok()?;
        [FOOT, SURVEY_FOOT, 1.0].into_iter().find(|known| (factor - known).abs() < 1e-7)
    };
    let across = by_key(3076).or_else(|| by_text(level)).unwrap_or(1.0);
    (across, by_key(4099).or_else(|| by_text(upright)).unwrap_or(across))
}

/// The decoder allocates whatever the header's offsets and lengths ask for.
fn check_offsets(bytes: &[u8]) -> Result<()> {
    ensure!(bytes.starts_with(b"LASF"), "does not start with `LASF`; check that it is the right file");
    let field = |at: u64, size: usize| {
        let part = bytes.get(usize::try_from(at).ok()?..)?.get(..size)?;
        Some(part.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    };
    let are_sound = || {
        let (length, points_at) = (bytes.len() as u64, field(96, 4)?);
        let mut is_sound = points_at <= length && field(100, 4)? <= length / 54;
        is_sound &= field(25, 1)? < 4 || field(247, 8)? < 1 << 40;
        if field(25, 1)? >= 4 && field(243, 4)? > 0 {
            let extended_at = field(235, 8)?;
            is_sound &= extended_at < length && field(extended_at + 20, 8)? <= length;
        }
        // A compressed file's points start with the place of its table of chunks, and that with their number.
        if field(104, 1)? >= 128 {
            let table_at = Some(field(points_at, 8)?).filter(|&at| at > points_at && at < length);
            let table_at = table_at.or_else(|| field(length - 8, 8).filter(|&at| at < length));
            is_sound &= table_at.and_then(|at| field(at + 4, 4)).is_none_or(|chunks| chunks <= length);
        }
        Some(is_sound)
    };
    if are_sound() == Some(true) { Ok(()) } else { Err(damaged("its header points past its end")) }
}

/// The decoder panics unless the items that a point is compressed as are the standard's, and fill the point.
fn check_compression(bytes: &[u8]) -> Result<()> {
    let word = |at: usize| {
        bytes.get(at..).and_then(<[u8]>::first_chunk).map_or(0, |pair| usize::from(u16::from_le_bytes(*pair)))
    };
    let Some(name_at) = bytes.windows(14).take(1 << 20).position(|name| name == b"laszip encoded") else {
        return Ok(());
    };
    let (record, standard) = (name_at + 52, [(6, 20), (7, 8), (8, 6), (9, 29), (10, 30), (11, 6), (12, 8), (13, 29)]);
    let items = || (0..word(record + 32)).map(|nth| (word(record + 34 + 6 * nth), word(record + 36 + 6 * nth)));
    let is_sound = items().all(|item| standard.contains(&item) || matches!(item, (0 | 14, 1..)))
        && items().map(|item| item.1).sum::<usize>() == word(105).max(1);
    if is_sound { Ok(()) } else { Err(damaged("its compression does not fit its points")) }
}

pub fn write(out: &mut dyn Write, cloud: &Cloud, compress: bool) -> io::Result<()> {
    let encode = || -> ::las::Result<Vec<u8>> {
        let mut builder = Builder::from((1, 2));
        builder.point_format = ::las::point::Format::new(if cloud.colours.is_some() { 2 } else { 0 })?;
        builder.point_format.is_compressed = compress;
        let first = cloud.returns().next().map(|(_, point)| point).unwrap_or_default();
        let [x, y, z] = [0, 1, 2].map(|axis| Transform { scale: RESOLUTION, offset: first[axis].round() });
        (builder.transforms, builder.date) = (Vector { x, y, z }, None);
        // Reflectance from 0 to 1 would round to nothing.
        let strongest = cloud.reflectance().into_iter().flatten().copied().fold(0.0, f32::max);
        let gain = if strongest <= 1.0 { 65_535.0 } else { (65_535.0 / strongest).min(1.0) };
        let mut writer = Writer::new(Cursor::new(Vec::new()), builder.into_header()?)?;
        for (number, point) in cloud.returns() {
            let wide = |colours: &[[u8; 3]]| colours[number].map(|channel| 257 * u16::from(channel));
            writer.write_point(Point {
                x: point.x,
                y: point.y,
                z: point.z,
                intensity: cloud.reflectance().map_or(0, |values| (values[number] * gain).round() as u16),
                color: cloud.colours().map(wide).map(|[red, green, blue]| Color { red, green, blue }),
                ..Point::default()
            })?;
        }
        Ok(writer.into_inner()?.into_inner())
    };
    out.write_all(&encode().map_err(io::Error::other)?)
}
