//! The inner loop, written once over any width of vector.

/// Queries in a block: 8 kB, which stays in the first-level cache while the candidates stream past.
pub const BLOCK: usize = 64;
/// The low bits of a key, which number the candidate. The other 23 hold the bracket and its sign.
pub const INDEX_BITS: u32 = 9;

/// For each four entries of a descriptor, those of every query side by side.
#[derive(Debug, Clone, Copy)]
#[repr(align(64))]
pub struct Block(pub [[[u8; 4]; BLOCK]; 32]);

/// The two largest keys of each query; `i32::MIN` where there is none.
pub struct Keys {
    pub best: [i32; BLOCK],
    pub second: [i32; BLOCK],
}

/// Compares a block with candidates. A key is `(q·c << (INDEX_BITS + 1))` plus the candidate's offset.
pub type Scan = unsafe fn(&Block, &[[u8; 128]], &[i32]) -> Keys;

/// A vector of 32-bit lanes. Its functions are unsafe because the processor must have their instructions.
pub trait Lanes: Copy {
    const COUNT: usize;

    /// From the first `COUNT` of the quads.
    unsafe fn load(quads: &[[u8; 4]]) -> Self;
    unsafe fn splat(value: i32) -> Self;
    /// Adds to each lane the dot product of that lane's four bytes of `a` and of `b`.
    unsafe fn add_dot(self, a: Self, b: Self) -> Self;
    unsafe fn key(self, offset: Self) -> Self;
    unsafe fn max(self, other: Self) -> Self;
    unsafe fn min(self, other: Self) -> Self;
    /// Into the first `COUNT` of `out`.
    unsafe fn store(self, out: &mut [i32]);
}

/// Holds a tile of `WIDE` vectors of queries by `DEEP` candidates in registers. `dots` multiplies the queries from a given
/// one on by the candidates.
///
/// # Safety
/// The processor must have `L`'s instructions.
#[inline(always)]
pub unsafe fn scan<L: Lanes, const WIDE: usize, const DEEP: usize>(
    candidates: &[[u8; 128]],
    offsets: &[i32],
    dots: impl Fn(usize, &[[u8; 128]; DEEP]) -> [[L; WIDE]; DEEP],
) -> Keys {
    let mut keys = Keys { best: [i32::MIN; BLOCK], second: [i32::MIN; BLOCK] };
    let ((tiles, rest), (tile_offsets, rest_offsets)) = (candidates.as_chunks(), offsets.as_chunks::<DEEP>());
    // The last tile is filled up with blanks, whose keys are the least there are.
    let (mut last, mut last_offsets) = ([[0; 128]; DEEP], [i32::MIN; DEEP]);
    last[..rest.len()].copy_from_slice(rest);
    last_offsets[..rest.len()].copy_from_slice(rest_offsets);
    for first in (0..BLOCK).step_by(WIDE * L::COUNT) {
        // SAFETY: the caller vouches for the instructions.
        unsafe {
            let mut top = [[L::splat(i32::MIN); 2]; WIDE];
            for (candidates, offsets) in tiles.iter().zip(tile_offsets) {
                keep_two(&dots(first, candidates), offsets, &mut top);
            }
            if !rest.is_empty() {
                keep_two(&dots(first, &last), &last_offsets, &mut top);
            }
            for (vector, [best, second]) in top.into_iter().enumerate() {
                best.store(&mut keys.best[first + vector * L::COUNT..]);
                second.store(&mut keys.second[first + vector * L::COUNT..]);
            }
        }
    }
    keys
}

/// A tile's whole dot products.
///
/// # Safety
/// As for [`scan`].
#[inline(always)]
pub unsafe fn whole_dots<L: Lanes, const WIDE: usize, const DEEP: usize>(
    block: &Block,
    first: usize,
    candidates: &[[u8; 128]; DEEP],
) -> [[L; WIDE]; DEEP] {
    // SAFETY: the caller vouches for the instructions.
    unsafe {
        let mut dots = [[L::splat(0); WIDE]; DEEP];
        for quad in 0..32 {
            add_quad(&mut dots, block, first, candidates, quad);
        }
        dots
    }
}

/// Adds the products of four entries to a tile's sums.
///
/// # Safety
/// As for [`scan`].
#[inline(always)]
pub unsafe fn add_quad<L: Lanes, const WIDE: usize, const DEEP: usize>(
    sums: &mut [[L; WIDE]; DEEP],
    block: &Block,
    first: usize,
    candidates: &[[u8; 128]; DEEP],
    quad: usize,
) {
    // SAFETY: the caller vouches for the instructions.
    unsafe {
        let mut queries = [L::splat(0); WIDE];
        for (vector, queries) in queries.iter_mut().enumerate() {
            *queries = L::load(&block.0[quad][first + vector * L::COUNT..]);
        }
        for (sums, candidate) in sums.iter_mut().zip(candidates) {
            let candidate = L::splat(i32::from_ne_bytes(candidate.as_chunks().0[quad]));
            for (sum, queries) in sums.iter_mut().zip(queries) {
                *sum = sum.add_dot(queries, candidate);
            }
        }
    }
}

#[inline(always)]
unsafe fn keep_two<L: Lanes, const WIDE: usize, const DEEP: usize>(
    dots: &[[L; WIDE]; DEEP],
    offsets: &[i32; DEEP],
    top: &mut [[L; 2]; WIDE],
) {
    for (dots, &offset) in dots.iter().zip(offsets) {
        for (dot, [best, second]) in dots.iter().zip(top.iter_mut()) {
            // SAFETY: the caller vouches for the instructions.
            unsafe {
                let key = dot.key(L::splat(offset));
                *second = second.max(best.min(key));
                *best = best.max(key);
            }
        }
    }
}

/// The same keys with no vector instructions of its own.
pub fn scan_plain(block: &Block, candidates: &[[u8; 128]], offsets: &[i32]) -> Keys {
    let mut keys = Keys { best: [i32::MIN; BLOCK], second: [i32::MIN; BLOCK] };
    for lane in 0..BLOCK {
        let query: [i16; 128] = std::array::from_fn(|entry| block.0[entry / 4][lane][entry % 4].into());
        for (candidate, offset) in candidates.iter().zip(offsets) {
            let dot =
                query.iter().zip(candidate).fold(0, |sum: i32, (&q, &c)| sum.wrapping_add(i32::from(q) * i32::from(c)));
            let key = (dot << (INDEX_BITS + 1)) + offset;
            keys.second[lane] = keys.second[lane].max(keys.best[lane].min(key));
            keys.best[lane] = keys.best[lane].max(key);
        }
    }
    keys
}
