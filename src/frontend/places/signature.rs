//! A descriptor in 128 bits, whose Hamming distances follow the angles between descriptors.
//!
//! Maps store signatures, so this function is part of the map format.

use crate::frontend::features::Descriptor;
use crate::geometry::random::scramble;

/// Two words, not one `u128`, whose alignment would pad every list of them.
pub type Signature = [u64; 2];

/// The signs of the centred descriptor after a fixed random rotation: sign flips, then a Hadamard transform.
pub fn signature(descriptor: &Descriptor) -> Signature {
    let flips = [scramble(1), scramble(2)];
    let total: i32 = descriptor.iter().map(|&entry| i32::from(entry)).sum();
    let mut values: [i32; 128] = std::array::from_fn(|at| {
        let centred = 128 * i32::from(descriptor[at]) - total;
        if flips[at / 64] >> (at % 64) & 1 == 1 { -centred } else { centred }
    });
    for _ in 0..7 {
        let before = values;
        for at in 0..64 {
            (values[at], values[at + 64]) = (before[2 * at] + before[2 * at + 1], before[2 * at] - before[2 * at + 1]);
        }
    }
    [0, 64].map(|first| (0..64).fold(0, |word, bit| word | u64::from(values[first + bit] > 0) << bit))
}

#[inline(always)]
pub fn distance(a: &Signature, b: &Signature) -> u32 {
    (a[0] ^ b[0]).count_ones() + (a[1] ^ b[1]).count_ones()
}

/// Each bit as most of the signatures have it.
pub fn majority<'a>(signatures: impl Iterator<Item = &'a Signature>) -> Option<Signature> {
    let (mut ones, mut count) = ([0_u32; 128], 0);
    for signature in signatures {
        ones.iter_mut().enumerate().for_each(|(bit, ones)| *ones += (signature[bit / 64] >> (bit % 64) & 1) as u32);
        count += 1;
    }
    (count > 0).then(|| {
        [0, 64].map(|first| (0..64).fold(0, |word, bit| word | u64::from(2 * ones[first + bit] > count) << bit))
    })
}
