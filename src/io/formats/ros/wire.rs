//! Numbers, strings and arrays as ROS 1 packs them, and as ROS 2 does, which aligns them.

use crate::error::{Error, Result, ensure};

#[derive(Debug, Clone)]
pub struct Wire<'a> {
    bytes: &'a [u8],
    pub at: usize,
    pub is_cdr: bool,
    is_big_endian: bool,
}

macro_rules! numbers {
    ($($kind:ident),+) => {$(
        pub fn $kind(&mut self) -> Result<$kind> {
            self.number().map($kind::from_le_bytes)
        }
    )+};
}

impl<'a> Wire<'a> {
    /// Little-endian and not aligned, as the containers are too.
    pub fn plain(bytes: &'a [u8]) -> Self {
        Self { bytes, at: 0, is_cdr: false, is_big_endian: false }
    }

    pub fn message(bytes: &'a [u8], is_cdr: bool) -> Result<Self> {
        if !is_cdr {
            return Ok(Self::plain(bytes));
        }
        ensure!(matches!(bytes, [0, 0 | 1, _, _, ..]), "is not in plain CDR; run `ros2 bag convert` on it");
        Ok(Self { bytes: &bytes[4..], at: 0, is_cdr, is_big_endian: bytes[1] == 0 })
    }

    pub fn rest(&self) -> &'a [u8] {
        self.bytes.get(self.at..).unwrap_or_default()
    }

    pub fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        let taken = self
            .rest()
            .get(..count)
            .ok_or_else(|| Error::bad_input("is shorter than it claims; copy the file again"))?;
        self.at += count;
        Ok(taken)
    }

    fn number<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.at = if self.is_cdr { self.at.next_multiple_of(N) } else { self.at };
        let (taken, is_big_endian) = (self.take(N)?, self.is_big_endian);
        Ok(std::array::from_fn(|nth| taken[if is_big_endian { N - 1 - nth } else { nth }]))
    }

    numbers!(u8, u16, u32, u64, f32, f64);

    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        self.u32().and_then(|count| self.take(count as usize))
    }

    pub fn text(&mut self) -> Result<String> {
        Ok(String::from_utf8_lossy(self.bytes()?).trim_end_matches('\0').into())
    }

    /// It grows as it is read, so a false count allocates nothing.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.u32()?).map(|_| item(self)).collect()
    }

    pub fn doubles<const N: usize>(&mut self) -> Result<[f64; N]> {
        let mut values = [0.0; N];
        values.iter_mut().try_for_each(|value| self.f64().map(|read| *value = read))?;
        Ok(values)
    }
}
