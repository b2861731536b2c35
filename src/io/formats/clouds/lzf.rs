//! LZF, which PCD's `binary_compressed` uses.

/// Three bytes can stand for no more than 264.
pub const MOST_EXPANSION: usize = 88;

/// None unless the data are sound and give exactly `size` bytes.
pub fn decompress(mut packed: &[u8], size: usize) -> Option<Vec<u8>> {
    let mut bytes = Vec::with_capacity(size);
    while let Some(control) = packed.split_off_first().map(|&control| usize::from(control)) {
        if control < 32 {
            bytes.extend_from_slice(packed.split_off(..control + 1)?);
        } else {
            let more = if control >> 5 == 7 { usize::from(*packed.split_off_first()?) } else { 0 };
            let back = ((control & 31) << 8) + usize::from(*packed.split_off_first()?) + 1;
            let start = bytes.len().checked_sub(back)?;
            // The run may overlap what it writes.
            (start..start + (control >> 5) + more + 2).for_each(|at| bytes.push(bytes[at]));
        }
        if bytes.len() > size {
            return None;
        }
    }
    (bytes.len() == size).then_some(bytes)
}
