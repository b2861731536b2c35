//! KITTI's scans: x, y, z and reflectance as little-endian `float32`, with no header.

use std::io::{self, Write};

use nalgebra::Point3;

use super::fields::write_point;
use crate::error::{Result, ensure};
use crate::sensor::Cloud;

/// Metres. Another layout read as this one gives wild numbers.
const FURTHEST: f32 = 1e5;

pub fn read(bytes: &[u8]) -> Result<Cloud> {
    const LAYOUT: &str =
        "a .bin scan must be KITTI's: x, y, z and reflectance as 32-bit floats. Convert others to PCD or PLY";
    ensure!(bytes.len().is_multiple_of(16), "has {} bytes, which is no whole number of points; {LAYOUT}", bytes.len());
    Cloud::check_size(bytes.len() as u64 / 16)?;
    let rows = || bytes.as_chunks::<4>().0.as_chunks::<4>().0.iter().map(|row| row.map(f32::from_le_bytes));
    let is_wild = |row: &[f32; 4]| row[..3].iter().any(|metres| metres.is_finite() && metres.abs() > FURTHEST);
    ensure!(20 * rows().filter(is_wild).count() <= rows().count(), "does not hold coordinates; {LAYOUT}");
    Cloud::new(rows().map(|[x, y, z, _]| Point3::new(x, y, z).cast()).collect())?
        .with_reflectance(rows().map(|row| row[3]).collect())
}

pub fn write(out: &mut dyn Write, cloud: &Cloud) -> io::Result<()> {
    cloud.returns().try_for_each(|(number, point)| {
        write_point(out, &point, false)?;
        out.write_all(&cloud.reflectance().map_or(0.0, |values| values[number]).to_le_bytes())
    })
}
