//! Arrays of numbers as little-endian blobs, and the checksum that SQLite itself lacks.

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

/// The CRC-32 of a row's blobs, one after the other.
pub fn checksum(blobs: &[&[u8]]) -> u32 {
    let mut crc = flate2::Crc::new();
    blobs.iter().for_each(|blob| crc.update(blob));
    crc.sum()
}
