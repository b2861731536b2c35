//! Dot products summed in 16 bits, which spares AVX2 nearly half of its multiplications.
//!
//! A sum is taken in four runs of eight quads, and each run as two halves: the quads' first two entries, and their last
//! two. By Cauchy and Schwarz, a half fits in 16 bits if each descriptor's sum of squares over those entries does.

use std::arch::x86_64::*;

use super::tile::{BLOCK, Block, Lanes, add_quad};
use super::x86::Avx2Narrow;

/// For each row of SIFT's four by four cells, the column that each run takes. A run has one cell of every row, column
/// and diagonal, so that no edge puts all its weight into one.
const COLUMNS: [[usize; 4]; 4] = [[0, 1, 2, 3], [2, 3, 0, 1], [3, 2, 1, 0], [1, 0, 3, 2]];

#[inline(always)]
fn quad_of(run: usize, nth: usize) -> usize {
    nth / 2 * 8 + COLUMNS[nth / 2][run] * 2 + nth % 2
}

macro_rules! unrolled {
    ($name:ident in [$($value:literal),+] $body:block) => { $({ let $name: usize = $value; $body })+ };
}

/// A tile's dot products, if its block and its candidates fit.
///
/// # Safety
/// The processor must have AVX2.
#[inline(always)]
pub unsafe fn dots<const WIDE: usize, const DEEP: usize>(
    block: &Block,
    first: usize,
    candidates: &[[u8; 128]; DEEP],
) -> [[Avx2Narrow; WIDE]; DEEP] {
    // SAFETY: the caller vouches for the instructions.
    unsafe {
        // The widening is signed, so all eight halves start from the least number, and the total makes up for that.
        let mut dots = [[Avx2Narrow::splat(-8 * i32::from(i16::MIN)); WIDE]; DEEP];
        unrolled!(run in [0, 1, 2, 3] {
            let mut halves = [[Avx2Narrow(_mm256_set1_epi16(i16::MIN)); WIDE]; DEEP];
            unrolled!(nth in [0, 1, 2, 3, 4, 5, 6, 7] {
                add_quad(&mut halves, block, first, candidates, quad_of(run, nth));
            });
            for (dots, halves) in dots.iter_mut().zip(halves) {
                for (dot, halves) in dots.iter_mut().zip(halves) {
                    dot.0 = _mm256_add_epi32(dot.0, _mm256_madd_epi16(halves.0, _mm256_set1_epi16(1)));
                }
            }
        });
        dots
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn add_halves(halves: __m256i, a: __m256i, b: __m256i) -> __m256i {
    let mut halves = _mm256_add_epi16(halves, _mm256_maddubs_epi16(a, b));
    // SAFETY: it is no instruction. It keeps the compiler from regrouping the sums until the registers overflow.
    unsafe { std::arch::asm!("/* {0} */", inout(ymm_reg) halves, options(nomem, nostack, preserves_flags)) };
    halves
}

#[target_feature(enable = "avx2")]
pub fn block_fits(block: &Block) -> bool {
    let mut peak = _mm256_setzero_si256();
    for first in (0..BLOCK).step_by(Avx2Narrow::COUNT) {
        for run in 0..4 {
            let squares = (0..8).map(|nth| squares(&block.0[quad_of(run, nth)][first..]));
            peak = _mm256_max_epu16(peak, squares.fold(_mm256_setzero_si256(), |a, b| _mm256_adds_epu16(a, b)));
        }
    }
    is_unsaturated(peak)
}

#[target_feature(enable = "avx2")]
pub fn candidates_fit(candidates: &[[u8; 128]]) -> bool {
    const fn by_run(row: usize) -> i32 {
        let [a, b, c, d] = COLUMNS[row];
        (a | b << 2 | c << 4 | d << 6) as i32
    }
    let mut peak = _mm256_setzero_si256();
    for candidate in candidates {
        let row = |row: usize| squares(&candidate.as_chunks().0[8 * row..]);
        let mut runs = _mm256_permute4x64_epi64::<{ by_run(0) }>(row(0));
        runs = _mm256_adds_epu16(runs, _mm256_permute4x64_epi64::<{ by_run(1) }>(row(1)));
        runs = _mm256_adds_epu16(runs, _mm256_permute4x64_epi64::<{ by_run(2) }>(row(2)));
        runs = _mm256_adds_epu16(runs, _mm256_permute4x64_epi64::<{ by_run(3) }>(row(3)));
        peak = _mm256_max_epu16(peak, _mm256_adds_epu16(runs, _mm256_srli_epi64::<32>(runs)));
    }
    is_unsaturated(peak)
}

/// Of the first eight quads, two entries at a time.
#[inline]
#[target_feature(enable = "avx2")]
fn squares(quads: &[[u8; 4]]) -> __m256i {
    // SAFETY: this function has the instruction.
    let entries = unsafe { Avx2Narrow::load(quads).0 };
    _mm256_maddubs_epi16(entries, entries)
}

#[inline]
#[target_feature(enable = "avx2")]
fn is_unsaturated(sums: __m256i) -> bool {
    _mm256_movemask_epi8(_mm256_cmpeq_epi16(sums, _mm256_set1_epi16(-1))) == 0
}

#[cfg(test)]
mod tests {
    use super::super::Queries;
    use super::*;
    use crate::geometry::random::Random;

    #[test]
    fn a_descriptor_fits_just_when_each_half_of_each_run_does() {
        if !is_x86_feature_detected!("avx2") {
            return;
        }
        let (mut random, mut fitting) = (Random::new(1, &[]), 0);
        for round in 0..200 {
            let descriptor: [u8; 128] = std::array::from_fn(|_| random.below(96) as u8);
            let square = |entry: usize| u32::from(descriptor[entry]).pow(2);
            let half = |run: usize, half: usize| -> u32 {
                (0..8).map(|nth| 4 * quad_of(run, nth) + 2 * half).map(|entry| square(entry) + square(entry + 1)).sum()
            };
            let fits = (0..8).all(|nth| half(nth / 2, nth % 2) < u16::MAX.into());
            let mut among_blanks = [[0; 128]; BLOCK];
            among_blanks[round % BLOCK] = descriptor;
            // SAFETY: the instructions were detected.
            let found = unsafe { [block_fits(&Queries::new(&among_blanks).blocks[0]), candidates_fit(&among_blanks)] };
            assert_eq!(found, [fits; 2]);
            fitting += usize::from(fits);
        }
        assert!((40..160).contains(&fitting), "{fitting}");
    }
}
