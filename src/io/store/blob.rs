//! Arrays of numbers as little-endian blobs, and the checksum that SQLite itself lacks.

use rusqlite::Row;
use rusqlite::types::ValueRef;

pub fn pack<T: Copy, const BYTES: usize>(values: &[T], to_bytes: fn(T) -> [u8; BYTES]) -> Vec<u8> {
    values.iter().flat_map(|&value| to_bytes(value)).collect()
}

/// Rows of `N` numbers; none if the blob does not hold whole rows.
pub fn unpack<T, const BYTES: usize, const N: usize>(
    blob: &[u8],
    from_bytes: fn([u8; BYTES]) -> T,
) -> Option<Vec<[T; N]>> {
    let rows = blob.as_chunks::<BYTES>().0.as_chunks::<N>().0;
    (rows.len() * N * BYTES == blob.len()).then(|| rows.iter().map(|row| row.map(from_bytes)).collect())
}

/// The CRC-32 of every value of every row that it is given.
#[derive(Default)]
pub struct Checksum(flate2::Crc);

impl Checksum {
    pub fn add(&mut self, row: &Row) {
        for value in (0..).map_while(|column| row.get_ref(column).ok()) {
            match value {
                ValueRef::Null => {}
                ValueRef::Integer(number) => self.0.update(&number.to_le_bytes()),
                ValueRef::Real(number) => self.0.update(&number.to_le_bytes()),
                ValueRef::Text(bytes) | ValueRef::Blob(bytes) => self.0.update(bytes),
            }
        }
    }

    /// As stored in the table `meta`, once the map's feature settings are added too.
    pub fn finish(mut self, features: &str) -> String {
        self.0.update(features.as_bytes());
        format!("{:08x}", self.0.sum())
    }
}
