//! NumPy's `.npy`, version 1.0.

use std::io::{self, Write};

/// Writes little-endian `float32` values, the last axis running fastest.
pub fn write(out: &mut dyn Write, shape: &[usize], values: &[f32]) -> io::Result<()> {
    const PREFIX: &[u8] = b"\x93NUMPY\x01\x00";
    let shape: String = shape.iter().map(|length| format!("{length},")).collect();
    let header = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': ({shape})}}");
    // The data must start at a multiple of 64 bytes.
    let padded = (PREFIX.len() + 2 + header.len() + 1).next_multiple_of(64) - PREFIX.len() - 2;
    out.write_all(PREFIX)?;
    out.write_all(&(padded as u16).to_le_bytes())?;
    writeln!(out, "{header:width$}", width = padded - 1)?;
    values.iter().try_for_each(|value| out.write_all(&value.to_le_bytes()))
}
