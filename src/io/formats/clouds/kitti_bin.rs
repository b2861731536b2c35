//! KITTI's scans: x, y, z and reflectance as little-endian `float32`, with no header.

use std::io::{self, Write};

use nalgebra::Point3;

use super::fields::write_point;
use crate::error::{Error, Result, ensure};
use crate::geometry::statistics::median;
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
    if let Some(width) = other_width(bytes.as_chunks().0) {
        return Err(Error::bad_input(format!("seems to have {width} numbers for each point; {LAYOUT}")));
    }
    Cloud::new(rows().map(|[x, y, z, _]| Point3::new(x, y, z).cast()).collect())?
        .with_reflectance(rows().map(|row| row[3]).collect())
}

/// A scanner's points follow each other closely, but only if the rows are cut at the right width.
fn other_width(numbers: &[[u8; 4]]) -> Option<usize> {
    const LEAST_NUMBERS: usize = 1200;
    let jump = |width: usize| {
        let gap = |rows: &[[u8; 4]]| {
            (0..3)
                .map(|axis| f64::from(f32::from_le_bytes(rows[axis]) - f32::from_le_bytes(rows[width + axis])).abs())
                .sum::<f64>()
        };
        median(numbers.chunks_exact(2 * width).take(5000).map(gap).filter(|&gap| gap > 0.0)).unwrap_or(f64::NAN)
    };
    [3, 5, 6].into_iter().find(|&width| {
        numbers.len() >= LEAST_NUMBERS && numbers.len().is_multiple_of(width) && jump(width) < 0.3 * jump(4)
    })
}

pub fn write(out: &mut dyn Write, cloud: &Cloud) -> io::Result<()> {
    cloud.returns().try_for_each(|(number, point)| {
        write_point(out, &point, false)?;
        out.write_all(&cloud.reflectance().map_or(0.0, |values| values[number]).to_le_bytes())
    })
}
