//! `sonar.toml`, which describes a ring, and `sonar.csv`, which has its readings.

use std::io::{self, Write};
use std::path::Path;
use std::sync::{Arc, LazyLock};

use serde::Deserialize;

use super::table::{self, Column, METRES, Row, TIME};
use super::{text, timeline};
use crate::error::{Result, ensure};
use crate::sensor::{SonarRing, SonarScan};

const COLUMNS: usize = 1 + SonarRing::MAX_TRANSDUCERS;
/// `r0`, `r1`, …
static RANGES: LazyLock<Vec<[&str; 1]>> =
    LazyLock::new(|| (0..SonarRing::MAX_TRANSDUCERS).map(|number| [&*format!("r{number}").leak()]).collect());

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RingFile {
    bearings_deg: Vec<f64>,
    #[serde(default)]
    ring_radius: f64,
    beam_width_deg: f64,
    max_range: f64,
}

pub fn read_ring(path: &Path) -> Result<SonarRing> {
    let ring = |file: RingFile| {
        let is_radians = file.bearings_deg.len() > 3 && file.bearings_deg.iter().all(|bearing| bearing.abs() < 6.3);
        ensure!(!is_radians, "all of `bearings_deg` lie within 6.3, as radians do; give degrees");
        SonarRing::new(
            file.bearings_deg.into_iter().map(f64::to_radians).collect(),
            file.ring_radius,
            file.beam_width_deg.to_radians(),
            file.max_range,
        )
    };
    text::parse_toml(&text::read(path)?).and_then(ring).map_err(|error| error.in_file(path))
}

/// In time order. An empty cell is no reading.
pub fn read(path: &Path, ring: SonarRing, warnings: &mut Vec<String>) -> Result<Vec<(f64, SonarScan)>> {
    let (count, ring) = (ring.bearings.len(), Arc::new(ring));
    let columns = std::array::from_fn(|at| match at {
        0 => TIME,
        _ if at <= count => Column::new(&RANGES[at - 1], METRES),
        _ => Column::new(&RANGES[at - 1], METRES).optional(),
    });
    let parse = |row: &Row<COLUMNS>| {
        ensure!(
            (count + 1..COLUMNS).all(|at| row.text(at).is_err()),
            "has more ranges than the {count} bearings in sonar.toml; list every transducer there"
        );
        ensure!(!row.is_short(), "has fewer cells than the header; leave a cell empty for no reading");
        let range = |at: usize| match row.text(at).map_or(Ok(f64::NAN), str::parse) {
            Ok(special) if !special.is_finite() => Ok(special),
            _ => row.number(at),
        };
        Ok((row.time()?, SonarScan::new(Arc::clone(&ring), &(1..=count).map(range).collect::<Result<Vec<_>>>()?)?))
    };
    let mut rows = table::read(path, columns, warnings, parse)?;
    if 100 * rows.iter().filter(|row| row.1.ranges().iter().any(|range| range.is_finite())).count() <= rows.len() {
        return Err(crate::Error::bad_input(if rows.is_empty() {
            "has no rows; add the readings, or remove the file"
        } else {
            "has next to no range below the ring's `max_range`; give metres, or name the columns `r0_mm`, …"
        })
        .in_file(path));
    }
    timeline::sort(&mut rows, |row| &mut row.0, "the sonars' rows", warnings).map_err(|error| error.in_file(path))?;
    Ok(rows)
}

pub fn write_ring(out: &mut dyn Write, ring: &SonarRing) -> io::Result<()> {
    let bearings: Vec<f64> = ring.bearings.iter().map(|bearing| bearing.to_degrees()).collect();
    writeln!(out, "bearings_deg = {bearings:.4?}\nring_radius = {:.4}", ring.radius)?;
    writeln!(out, "beam_width_deg = {:.4}\nmax_range = {:.4}", ring.beam_width.to_degrees(), ring.max_range)
}

pub fn write(out: &mut dyn Write, rows: &[(f64, SonarScan)]) -> io::Result<()> {
    let count = rows.first().map_or(0, |row| row.1.ranges().len());
    writeln!(out, "time,{}", RANGES[..count].as_flattened().join(","))?;
    rows.iter().try_for_each(|(time, scan)| {
        write!(out, "{time:.6}")?;
        scan.ranges().iter().try_for_each(|&range| {
            write!(out, ",{:.3}", if range.is_nan() { 0.0 } else { range.min(scan.ring.max_range) })
        })?;
        writeln!(out)
    })
}
