//! The search in AVX-512 VNNI, AVX-VNNI and AVX2.

use std::arch::x86_64::*;

use super::tile::{Block, INDEX_BITS, Keys, Lanes, Scan, scan};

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

macro_rules! kernel {
    ($scan:ident, $features:literal, $name:ident($vector:ty; $count:literal), tile $wide:literal x $deep:literal,
     $add_dot:path, $load:ident, $store:ident, $splat:ident, $shift:ident, $add:ident, $max:ident, $min:ident) => {
        #[target_feature(enable = $features)]
        fn $scan(block: &Block, candidates: &[[u8; 128]], offsets: &[i32]) -> Keys {
            // SAFETY: this function has the lanes' instructions.
            unsafe { scan::<$name, $wide, $deep>(block, candidates, offsets) }
        }

        #[derive(Clone, Copy)]
        struct $name($vector);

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

kernel!(scan_avx512_vnni, "avx512f,avx512vnni", Avx512Vnni(__m512i; 16), tile 4 x 4, _mm512_dpbusd_epi32,
    _mm512_loadu_si512, _mm512_storeu_si512, _mm512_set1_epi32, _mm512_slli_epi32, _mm512_add_epi32, _mm512_max_epi32, _mm512_min_epi32);
kernel!(scan_avx_vnni, "avx2,avxvnni", AvxVnni(__m256i; 8), tile 2 x 5, _mm256_dpbusd_avx_epi32,
    _mm256_loadu_si256, _mm256_storeu_si256, _mm256_set1_epi32, _mm256_slli_epi32, _mm256_add_epi32, _mm256_max_epi32, _mm256_min_epi32);
kernel!(scan_avx2, "avx2", Avx2(__m256i; 8), tile 2 x 4, add_dot_avx2,
    _mm256_loadu_si256, _mm256_storeu_si256, _mm256_set1_epi32, _mm256_slli_epi32, _mm256_add_epi32, _mm256_max_epi32, _mm256_min_epi32);

/// The 16-bit sums of two products would saturate if an entry were above 127.
#[inline]
#[target_feature(enable = "avx2")]
fn add_dot_avx2(sum: __m256i, a: __m256i, b: __m256i) -> __m256i {
    _mm256_add_epi32(sum, _mm256_madd_epi16(_mm256_maddubs_epi16(a, b), _mm256_set1_epi16(1)))
}
