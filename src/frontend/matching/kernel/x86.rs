//! The search in AVX-512 VNNI, AVX-VNNI and AVX2.

use std::arch::x86_64::*;

use super::narrow;
use super::tile::{Block, INDEX_BITS, Keys, Lanes, Scan, scan, whole_dots};

/// The kernels that this processor can run, fastest first.
pub fn available() -> Vec<(&'static str, Scan)> {
    let avx2 = is_x86_feature_detected!("avx2");
    let kernels: [(bool, &str, Scan); 3] = [
        (
            is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512vnni"),
            "avx512-vnni",
            scan_avx512_vnni,
        ),
        (avx2 && is_x86_feature_detected!("avxvnni"), "avx-vnni", scan_avx_vnni),
        (avx2, "avx2", scan_avx2),
    ];
    kernels.into_iter().filter(|kernel| kernel.0).map(|(_, name, scan)| (name, scan)).collect()
}

#[target_feature(enable = "avx512f,avx512vnni")]
fn scan_avx512_vnni(block: &Block, candidates: &[[u8; 128]], offsets: &[i32]) -> Keys {
    // SAFETY: this function has the lanes' instructions.
    unsafe {
        scan::<Avx512Vnni, 4, 4>(
            candidates,
            offsets,
            #[inline(always)]
            |first, tile| whole_dots(block, first, tile),
        )
    }
}

#[target_feature(enable = "avx2,avxvnni")]
fn scan_avx_vnni(block: &Block, candidates: &[[u8; 128]], offsets: &[i32]) -> Keys {
    // SAFETY: this function has the lanes' instructions.
    unsafe {
        scan::<AvxVnni, 2, 5>(
            candidates,
            offsets,
            #[inline(always)]
            |first, tile| whole_dots(block, first, tile),
        )
    }
}

#[target_feature(enable = "avx2")]
fn scan_avx2(block: &Block, candidates: &[[u8; 128]], offsets: &[i32]) -> Keys {
    // SAFETY: this function has the lanes' instructions.
    unsafe {
        if narrow::block_fits(block) && narrow::candidates_fit(candidates) {
            scan::<Avx2Narrow, 2, 4>(
                candidates,
                offsets,
                #[inline(always)]
                |first, tile| narrow::dots(block, first, tile),
            )
        } else {
            scan::<Avx2, 2, 4>(
                candidates,
                offsets,
                #[inline(always)]
                |first, tile| whole_dots(block, first, tile),
            )
        }
    }
}

macro_rules! lanes {
    ($name:ident($vector:ty; $count:literal), $add_dot:path,
     $load:ident, $store:ident, $splat:ident, $shift:ident, $add:ident, $max:ident, $min:ident) => {
        #[derive(Clone, Copy)]
        pub struct $name(pub $vector);

        impl Lanes for $name {
            const COUNT: usize = $count;

            #[inline(always)]
            unsafe fn load(quads: &[[u8; 4]]) -> Self {
                // SAFETY: the slice is checked to be a vector long; the caller vouches for the instruction.
                unsafe { Self($load(quads[..$count].as_ptr().cast())) }
            }
            #[inline(always)]
            unsafe fn store(self, out: &mut [i32]) {
                // SAFETY: as for `load`.
                unsafe { $store(out[..$count].as_mut_ptr().cast(), self.0) }
            }
            #[inline(always)]
            unsafe fn splat(value: i32) -> Self {
                // SAFETY: the caller vouches for the instruction.
                unsafe { Self($splat(value)) }
            }
            #[inline(always)]
            unsafe fn add_dot(self, a: Self, b: Self) -> Self {
                // SAFETY: as for `splat`.
                unsafe { Self($add_dot(self.0, a.0, b.0)) }
            }
            #[inline(always)]
            unsafe fn key(self, offset: Self) -> Self {
                // SAFETY: as for `splat`.
                unsafe { Self($add($shift::<{ INDEX_BITS as _ }>($add(self.0, self.0)), offset.0)) }
            }
            #[inline(always)]
            unsafe fn max(self, other: Self) -> Self {
                // SAFETY: as for `splat`.
                unsafe { Self($max(self.0, other.0)) }
            }
            #[inline(always)]
            unsafe fn min(self, other: Self) -> Self {
                // SAFETY: as for `splat`.
                unsafe { Self($min(self.0, other.0)) }
            }
        }
    };
}

lanes!(Avx512Vnni(__m512i; 16), _mm512_dpbusd_epi32,
    _mm512_loadu_si512, _mm512_storeu_si512, _mm512_set1_epi32, _mm512_slli_epi32, _mm512_add_epi32, _mm512_max_epi32, _mm512_min_epi32);
lanes!(AvxVnni(__m256i; 8), _mm256_dpbusd_avx_epi32,
    _mm256_loadu_si256, _mm256_storeu_si256, _mm256_set1_epi32, _mm256_slli_epi32, _mm256_add_epi32, _mm256_max_epi32, _mm256_min_epi32);
lanes!(Avx2(__m256i; 8), add_dot_avx2,
    _mm256_loadu_si256, _mm256_storeu_si256, _mm256_set1_epi32, _mm256_slli_epi32, _mm256_add_epi32, _mm256_max_epi32, _mm256_min_epi32);
lanes!(Avx2Narrow(__m256i; 8), narrow::add_halves,
    _mm256_loadu_si256, _mm256_storeu_si256, _mm256_set1_epi32, _mm256_slli_epi32, _mm256_add_epi32, _mm256_max_epi32, _mm256_min_epi32);

/// The 16-bit sums of two products would saturate if an entry were above 127.
#[inline]
#[target_feature(enable = "avx2")]
fn add_dot_avx2(sum: __m256i, a: __m256i, b: __m256i) -> __m256i {
    _mm256_add_epi32(sum, _mm256_madd_epi16(_mm256_maddubs_epi16(a, b), _mm256_set1_epi16(1)))
}
