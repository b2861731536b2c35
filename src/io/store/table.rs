//! Tables whose rows are numbered from 0, the values in them, and the checksum that SQLite itself lacks.

use nalgebra::{Isometry3, Quaternion, UnitQuaternion};
use rusqlite::types::{FromSql, ValueRef};
use rusqlite::{Connection, Row, ToSql};

use crate::error::{Error, Result};

pub const MAX_PARTS: usize = 100_000;
/// Metres from the origin beyond which a stored position is damage.
pub const FURTHEST: f64 = 1e9;
/// The columns of a pose in space.
pub const POSE: &str = "x REAL, y REAL, z REAL, qx REAL, qy REAL, qz REAL, qw REAL";

pub fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::bad_input(format!(
        "the map is damaged ({cause}); restore it from a copy, or build it again with `vantage map`"
    ))
}

/// Reads or writes tables, and keeps the CRC-32 of every value in them, in the order in which they are visited.
pub struct Tables<'a> {
    database: &'a Connection,
    checksum: flate2::Crc,
}

/// Adds a row to a table: its values after `id`, then those of its pose if the table ends with one.
pub type Insert<'a> = dyn FnMut(&[&dyn ToSql], Option<&Isometry3<f64>>) -> rusqlite::Result<()> + 'a;

impl<'a> Tables<'a> {
    pub fn new(database: &'a Connection) -> Self {
        Self { database, checksum: flate2::Crc::new() }
    }

    pub fn write(
        &mut self,
        name: &str,
        columns: &str,
        fill: &dyn Fn(&mut Insert) -> rusqlite::Result<()>,
    ) -> rusqlite::Result<()> {
        self.database.execute_batch(&format!("CREATE TABLE {name} (id INTEGER PRIMARY KEY, {columns})"))?;
        let places = ", ?".repeat(columns.split(',').count());
        let mut insert = self.database.prepare(&format!("INSERT INTO {name} VALUES (?{places})"))?;
        let mut ids = 0_i64..;
        fill(&mut |values, pose| {
            let id = ids.next();
            let pose = pose.into_iter().flat_map(|pose| pose.translation.vector.iter().chain(&pose.rotation.coords));
            let mut row: Vec<&dyn ToSql> = vec![&id];
            row.extend(values);
            row.extend(pose.map(|number| number as &dyn ToSql));
            insert.execute(row.as_slice()).map(drop)
        })?;
        // The checksum is of the values as SQLite gives them back.
        self.visit(name, &mut |_| true).map(drop)
    }

    /// Every row. One that `parse` refuses is damage.
    pub fn read<T>(&mut self, name: &str, mut parse: impl FnMut(usize, &Row) -> Option<T>) -> Result<Vec<T>> {
        let mut values = Vec::new();
        let mut take = |row: &Row| {
            let id = values.len();
            get(row, "id") == Some(id as i64) && parse(id, row).map(|value| values.push(value)).is_some()
        };
        if self.visit(name, &mut take).map_err(damaged)? {
            Ok(values)
        } else {
            Err(damaged(format!("row {} of table {name} is wrong", values.len())))
        }
    }

    /// Returns false as soon as `take` does.
    fn visit(&mut self, name: &str, take: &mut dyn FnMut(&Row) -> bool) -> rusqlite::Result<bool> {
        let mut select = self.database.prepare(&format!("SELECT * FROM {name} ORDER BY id"))?;
        let mut rows = select.query([])?;
        while let Some(row) = rows.next()? {
            for value in (0..).map_while(|column| row.get_ref(column).ok()) {
                match value {
                    ValueRef::Null => {}
                    ValueRef::Integer(number) => self.checksum.update(&number.to_le_bytes()),
                    ValueRef::Real(number) => self.checksum.update(&number.to_le_bytes()),
                    ValueRef::Text(bytes) | ValueRef::Blob(bytes) => self.checksum.update(bytes),
                }
            }
            if !take(row) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// As stored in the table `meta`, once these texts are added too.
    pub fn checksum(mut self, texts: &[String]) -> String {
        texts.iter().for_each(|text| self.checksum.update(text.as_bytes()));
        format!("{:08x}", self.checksum.sum())
    }
}

/// Little-endian.
pub fn pack<'a, T: Copy + 'a, const BYTES: usize>(
    values: impl IntoIterator<Item = &'a T>,
    to_bytes: fn(T) -> [u8; BYTES],
) -> Vec<u8> {
    values.into_iter().flat_map(|&value| to_bytes(value)).collect()
}

/// A blob as rows of `N` numbers; none if it does not hold whole rows.
pub fn unpack<T, const BYTES: usize, const N: usize>(
    row: &Row,
    column: &str,
    from_bytes: fn([u8; BYTES]) -> T,
) -> Option<Vec<[T; N]>> {
    let blob = blob(row, column)?;
    let rows = blob.as_chunks::<BYTES>().0.as_chunks::<N>().0;
    (rows.len() * N * BYTES == blob.len()).then(|| rows.iter().map(|row| row.map(from_bytes)).collect())
}

/// Rows of metres and radians.
pub fn coordinates<const N: usize>(row: &Row, column: &str) -> Option<Vec<[f64; N]>> {
    unpack(row, column, f64::from_le_bytes)
        .filter(|rows| rows.as_flattened().iter().all(|value| value.abs() < FURTHEST))
}

pub fn get<T: FromSql>(row: &Row, column: &str) -> Option<T> {
    row.get(column).ok()
}

pub fn blob<'a>(row: &'a Row, column: &str) -> Option<&'a [u8]> {
    row.get_ref(column).ok()?.as_blob().ok()
}

pub fn index_below(row: &Row, column: &str, limit: usize) -> Option<usize> {
    usize::try_from(get::<i64>(row, column)?).ok().filter(|&index| index < limit)
}

pub fn number(row: &Row, column: &str) -> Option<f64> {
    get(row, column).filter(|value: &f64| value.is_finite())
}

pub fn numbers<const N: usize>(row: &Row, columns: [&str; N]) -> Option<[f64; N]> {
    let values = columns.map(|column| get(row, column).unwrap_or(f64::NAN));
    values.iter().all(|value| value.is_finite()).then_some(values)
}

pub fn pose(row: &Row) -> Option<Isometry3<f64>> {
    pose_of(numbers(row, ["x", "y", "z", "qx", "qy", "qz", "qw"])?)
}

pub fn pose_of([x, y, z, rotation @ ..]: [f64; 7]) -> Option<Isometry3<f64>> {
    let rotation = Quaternion::from(rotation);
    let is_sound = [x, y, z].iter().all(|metres| metres.abs() < FURTHEST) && (rotation.norm() - 1.0).abs() < 1e-6;
    is_sound.then(|| Isometry3::from_parts([x, y, z].into(), UnitQuaternion::new_unchecked(rotation)))
}
