//! The two nearest descriptors of each query, exactly, as a blocked product of 8-bit matrices.
//!
//! `|q - c|² = |q|² - (2 q·c - |c|²)`, so the nearest candidate has the largest bracket. Each vector lane holds one
//! query. The bracket and the candidate's number share one 32-bit key, so keeping the two best takes three
//! instructions and no branch.

#[cfg(target_arch = "x86_64")]
mod narrow;
#[cfg(target_arch = "aarch64")]
mod neon;
mod tile;
#[cfg(target_arch = "x86_64")]
mod x86;

use self::tile::{BLOCK, Block, INDEX_BITS, Keys, Scan};
use crate::frontend::features::Descriptor;
use crate::simd::vectorised;

/// Candidates are taken in batches whose numbers fit the key's low bits.
const BATCH: usize = 1 << INDEX_BITS;

/// Descriptors transposed into blocks.
#[derive(Debug, Clone)]
pub struct Queries {
    blocks: Vec<Block>,
    squared_norms: Vec<i32>,
}

impl Queries {
    /// Lays the descriptors out once, for any number of searches.
    pub fn new(descriptors: &[Descriptor]) -> Self {
        let mut blocks = vec![Block([[[0; 4]; BLOCK]; 32]); descriptors.len().div_ceil(BLOCK)];
        for (query, descriptor) in descriptors.iter().enumerate() {
            for (row, quad) in blocks[query / BLOCK].0.iter_mut().zip(descriptor.as_chunks().0) {
                row[query % BLOCK] = *quad;
            }
        }
        Self { blocks, squared_norms: squared_norms(descriptors) }
    }
}

fn squared_norms(descriptors: &[Descriptor]) -> Vec<i32> {
    let mut norms = vec![0; descriptors.len()];
    vectorised(
        #[inline(always)]
        || {
            for (norm, descriptor) in norms.iter_mut().zip(descriptors) {
                *norm =
                    descriptor.iter().fold(0, |sum: i32, &entry| sum.wrapping_add(i32::from(entry) * i32::from(entry)));
            }
        },
    );
    norms
}

/// The nearest candidate to a query; of equals, the first.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Nearest {
    /// The candidate's number.
    pub index: u32,
    /// Its squared distance.
    pub best: u32,
    /// The squared distance of the next nearest; `u32::MAX` if there is none.
    pub second: u32,
}

impl Nearest {
    const NONE: Self = Self { index: 0, best: u32::MAX, second: u32::MAX };

    fn offer(&mut self, index: usize, squared_distance: u32) {
        if squared_distance < self.best {
            *self = Self { index: index as u32, best: squared_distance, second: self.best };
        } else {
            self.second = self.second.min(squared_distance);
        }
    }
}

/// One way to run the search. Only those that this processor can run are ever made.
#[derive(Debug, Clone, Copy)]
pub struct Kernel {
    name: &'static str,
    scan: Scan,
}

impl Kernel {
    const PLAIN: Self = Self { name: "plain", scan: tile::scan_plain };

    /// Every kernel that this processor can run, fastest first.
    pub fn available() -> Vec<Self> {
        #[cfg(target_arch = "x86_64")]
        let vector = x86::available();
        #[cfg(target_arch = "aarch64")]
        let vector = neon::available();
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        let vector = Vec::new();
        vector.into_iter().map(|(name, scan)| Self { name, scan }).chain([Self::PLAIN]).collect()
    }

    /// The first of [`Self::available`].
    pub fn fastest() -> Self {
        Self::available()[0]
    }

    /// The instruction set.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The two nearest candidates of each query.
    pub fn two_nearest(&self, queries: &Queries, candidates: &[Descriptor]) -> Vec<Nearest> {
        let mut nearest = vec![Nearest::NONE; queries.squared_norms.len()];
        for (batch, candidates) in candidates.chunks(BATCH).enumerate() {
            let mut offsets = squared_norms(candidates);
            offsets.iter_mut().zip((0..BATCH as i32).rev()).for_each(|(norm, tag)| *norm = tag - (*norm << INDEX_BITS));
            for ((block, nearest), norms) in
                queries.blocks.iter().zip(nearest.chunks_mut(BLOCK)).zip(queries.squared_norms.chunks(BLOCK))
            {
                // SAFETY: a kernel is made only once its instructions have been detected.
                let Keys { best, second } = unsafe { (self.scan)(block, candidates, &offsets) };
                for (lane, (nearest, norm)) in nearest.iter_mut().zip(norms).enumerate() {
                    for key in [best[lane], second[lane]].into_iter().filter(|&key| key != i32::MIN) {
                        nearest
                            .offer(batch * BATCH + (!key as usize & (BATCH - 1)), (norm - (key >> INDEX_BITS)) as u32);
                    }
                }
            }
        }
        nearest
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::features::MAX_ENTRY;
    use crate::geometry::random::Random;

    #[test]
    fn every_kernel_equals_brute_force() {
        let mut random = Random::new(1, &[]);
        let mut descriptors = |count: usize, most: u8| -> Vec<Descriptor> {
            // The extremes probe for overflow, and their repeats for the order of ties.
            let one = |_| match random.below(10) {
                0 => [most; 128],
                1 => [0; 128],
                _ => std::array::from_fn(|_| random.below(usize::from(most) + 1) as u8),
            };
            (0..count).map(one).collect()
        };
        let sizes = [(1, 1), (5, 2), (64, 7), (65, 513), (130, 1030), (3, 0)];
        // Entries of 63 just fit the sums of 16 bits, and those of 64 just do not.
        let ranges = [(MAX_ENTRY, MAX_ENTRY), (63, 63), (64, 64), (63, MAX_ENTRY), (MAX_ENTRY, 63)];
        for (size, most) in sizes.into_iter().flat_map(|size| ranges.map(|most| (size, most))) {
            let (queries, candidates) = (descriptors(size.0, most.0), descriptors(size.1, most.1));
            let brute_force = |query: &Descriptor| {
                let distance = |candidate: &Descriptor| {
                    query.iter().zip(candidate).map(|(&q, &c)| u32::from(q.abs_diff(c)).pow(2)).sum()
                };
                let mut ranked: Vec<(u32, u32)> =
                    candidates.iter().map(distance).zip(0..).chain([(u32::MAX, 0); 2]).collect();
                ranked.sort_unstable();
                Nearest { index: ranked[0].1, best: ranked[0].0, second: ranked[1].0 }
            };
            let expected: Vec<Nearest> = queries.iter().map(brute_force).collect();
            for kernel in Kernel::available() {
                assert_eq!(kernel.two_nearest(&Queries::new(&queries), &candidates), expected, "{}", kernel.name());
            }
        }
    }
}
