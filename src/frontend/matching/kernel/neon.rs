//! The search in NEON.

use std::arch::aarch64::*;

use super::tile::{Block, INDEX_BITS, Keys, Lanes, Scan, scan, whole_dots};

/// The kernels that this processor can run.
pub fn available() -> Vec<(&'static str, Scan)> {
    if std::arch::is_aarch64_feature_detected!("neon") { vec![("neon", scan_neon as Scan)] } else { Vec::new() }
}

#[target_feature(enable = "neon")]
unsafe fn scan_neon(block: &Block, candidates: &[[u8; 128]], offsets: &[i32]) -> Keys {
    // SAFETY: this function has the lanes' instructions.
    unsafe { scan::<Neon, 4, 4>(candidates, offsets, |first, tile| whole_dots(block, first, tile)) }
}

#[derive(Clone, Copy)]
struct Neon(int32x4_t);

impl Lanes for Neon {
    const COUNT: usize = 4;

    #[inline(always)]
    unsafe fn load(quads: &[[u8; 4]]) -> Self {
        // SAFETY: the slice is checked to be a vector long; the caller vouches for the instruction.
        unsafe { Self(vreinterpretq_s32_u8(vld1q_u8(quads[..4].as_ptr().cast()))) }
    }
    #[inline(always)]
    unsafe fn store(self, out: &mut [i32]) {
        // SAFETY: as for `load`.
        unsafe { vst1q_s32(out[..4].as_mut_ptr(), self.0) }
    }
    #[inline(always)]
    unsafe fn splat(value: i32) -> Self {
        // SAFETY: the caller vouches for the instruction.
        unsafe { Self(vdupq_n_s32(value)) }
    }
    #[inline(always)]
    unsafe fn add_dot(self, a: Self, b: Self) -> Self {
        // SAFETY: as for `splat`.
        unsafe {
            let (a, b) = (vreinterpretq_s8_s32(a.0), vreinterpretq_s8_s32(b.0));
            let pairs = vpaddq_s16(vmull_s8(vget_low_s8(a), vget_low_s8(b)), vmull_high_s8(a, b));
            Self(vpadalq_s16(self.0, pairs))
        }
    }
    #[inline(always)]
    unsafe fn key(self, offset: Self) -> Self {
        // SAFETY: as for `splat`.
        unsafe { Self(vaddq_s32(vshlq_n_s32::<{ INDEX_BITS as i32 + 1 }>(self.0), offset.0)) }
    }
    #[inline(always)]
    unsafe fn max(self, other: Self) -> Self {
        // SAFETY: as for `splat`.
        unsafe { Self(vmaxq_s32(self.0, other.0)) }
    }
    #[inline(always)]
    unsafe fn min(self, other: Self) -> Self {
        // SAFETY: as for `splat`.
        unsafe { Self(vminq_s32(self.0, other.0)) }
    }
}
