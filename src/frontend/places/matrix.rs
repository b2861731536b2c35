//! The similarity of every frame of one sequence to every frame of another (Andreasson 3.3.2).

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use rayon::prelude::*;

use crate::error::{Result, ensure};
use crate::frontend::features::Descriptor;
use crate::frontend::matching::{Matcher, similarity};
use crate::frontend::places::index::{PlaceIndex, Signatures};
use crate::geometry::statistics::quantile;

/// The most entries in a matrix: 2 GB of them.
pub const MAX_ENTRIES: usize = 500_000_000;
/// Up to this many pairs, all are matched even if that was not asked for.
const FEW_PAIRS: usize = 20_000;
/// Otherwise each frame is matched with those that the place index ranks highest: at least this many, and on until
/// half as many in a row are less similar than the following.
const SHORTLIST: usize = 48;
const UNRELATED: f64 = 0.05;
/// A feature that this many frames have may still be of one place, and keeps its full weight.
const ONE_PLACE: f32 = 8.0;

/// How a matrix is computed.
#[derive(Debug, Clone, Copy)]
pub struct MatrixOptions {
    /// Of the ratio test.
    pub match_ratio: f64,
    /// Match every pair, however many there are.
    pub exhaustive: bool,
    /// Weigh rare features above repetitive ones, and discount frames that resemble everything.
    pub weighted: bool,
}

/// Similarities from 0 to 1, row by row.
#[derive(Debug, Clone)]
pub struct SimilarityMatrix {
    /// Frames of the first sequence.
    pub rows: usize,
    /// Frames of the second.
    pub columns: usize,
    /// Zero for a pair that was not matched.
    pub values: Vec<f32>,
    /// How many pairs were matched.
    pub pairs_matched: usize,
}

/// Refuses a matrix that is too large, before any work is done.
pub fn check_size(rows: usize, columns: usize) -> Result<()> {
    ensure!(
        rows.saturating_mul(columns) <= MAX_ENTRIES,
        "a matrix of {rows} x {columns} frames is past the limit of {MAX_ENTRIES} entries; compare shorter stretches, or every nth frame"
    );
    Ok(())
}

/// Compares `a` with `b`, or else with itself, calling `tick` after each row.
pub fn compute(
    a: &[Vec<Descriptor>],
    b: Option<&[Vec<Descriptor>]>,
    options: MatrixOptions,
    tick: &(dyn Fn() + Sync),
) -> Result<SimilarityMatrix> {
    let (is_square, b) = (b.is_none(), b.unwrap_or(a));
    check_size(a.len(), b.len())?;
    let index = (!options.exhaustive && a.len() * b.len() > FEW_PAIRS << usize::from(is_square)).then(|| {
        let mut index = PlaceIndex::default();
        for signatures in b.iter().map(|descriptors| Signatures::new(descriptors)) {
            index.rank_and_learn(&signatures);
            index.insert(&signatures);
        }
        index
    });
    // For each feature of each row's frame, how many other frames have it too.
    let counts: Vec<Vec<AtomicU32>> = a.iter().map(|frame| frame.iter().map(|_| AtomicU32::new(0)).collect()).collect();
    let mut values = vec![0.0; a.len() * b.len()];
    let fill_row = |(row, values): (usize, &mut [f32])| {
        // Within one sequence, each pair is matched once: the later frame against the earlier.
        let end = if is_square { row } else { b.len() };
        let columns: Vec<usize> = match &index {
            Some(index) => index
                .rank(&Signatures::new(&a[row]))
                .iter()
                .map(|entry| entry.0)
                .filter(|&column| column < end)
                .collect(),
            None => (0..end).collect(),
        };
        let (matcher, mut matched, mut misses) = (Matcher::new(&a[row]), Matched::default(), 0);
        for column in columns {
            let found = matcher.matches(&b[column], options.match_ratio);
            let alike = similarity(found.len(), a[row].len(), b[column].len());
            values[column] = alike as f32;
            matched.columns.push((column as u32, found.len() as u32));
            for found in found.iter().filter(|_| options.weighted) {
                matched.features.push(found.b);
                counts[row][found.b as usize].fetch_add(1, Relaxed);
                if is_square {
                    counts[column][found.a as usize].fetch_add(1, Relaxed);
                }
            }
            misses = if alike < UNRELATED { misses + 1 } else { 0 };
            if index.is_some() && matched.columns.len() >= SHORTLIST && misses >= SHORTLIST / 2 {
                break;
            }
        }
        tick();
        matched
    };
    let rows: Vec<Matched> = values.par_chunks_mut(b.len().max(1)).enumerate().with_max_len(1).map(fill_row).collect();
    for ((matched, values), counts) in
        rows.iter().zip(values.chunks_mut(b.len().max(1))).zip(&counts).filter(|_| options.weighted)
    {
        matched.weigh_by_rarity(values, counts);
    }
    for (row, column) in (0..a.len()).filter(|_| is_square).flat_map(|row| (0..row).map(move |column| (row, column))) {
        values[column * a.len() + row] = values[row * a.len() + column];
    }
    if options.weighted && !values.is_empty() {
        discount_hubs(&mut values, b.len());
    }
    Ok(SimilarityMatrix {
        rows: a.len(),
        columns: b.len(),
        values,
        pairs_matched: rows.iter().map(|matched| matched.columns.len()).sum(),
    })
}

/// What one row's frame was matched with.
#[derive(Default)]
struct Matched {
    /// Each column, and its number of matches.
    columns: Vec<(u32, u32)>,
    /// The frame's own feature in each of those matches, column after column.
    features: Vec<u32>,
}

impl Matched {
    fn weigh_by_rarity(&self, values: &mut [f32], counts: &[AtomicU32]) {
        let mut weights = self
            .features
            .iter()
            .map(|&feature| (ONE_PLACE / counts[feature as usize].load(Relaxed) as f32).sqrt().min(1.0));
        for &(column, matches) in self.columns.iter().filter(|entry| entry.1 > 0) {
            values[column as usize] *= weights.by_ref().take(matches as usize).sum::<f32>() / matches as f32;
        }
    }
}

/// Scales down each row and column by the root of how far its sum exceeds a modest one's.
fn discount_hubs(values: &mut [f32], columns: usize) {
    let by_row: Vec<f32> = values.chunks(columns).map(|row| row.iter().sum()).collect();
    let mut by_column = vec![0.0; columns];
    values.chunks(columns).for_each(|row| by_column.iter_mut().zip(row).for_each(|(sum, value)| *sum += value));
    // With only a few frames to sum over, a high sum means a true match, not a frame that is like everything.
    let factors = |sums: &[f32], terms: usize| -> Vec<f32> {
        let modest = quantile(sums.iter().filter(|&&sum| sum > 0.0).map(|&sum| sum.into()), 0.1).unwrap_or(1.0) as f32;
        sums.iter()
            .map(|sum| if terms as f32 > 2.0 * ONE_PLACE { (modest / sum).sqrt().min(1.0) } else { 1.0 })
            .collect()
    };
    let (of_rows, of_columns) = (factors(&by_row, columns), factors(&by_column, by_row.len()));
    for (row, of_row) in values.chunks_mut(columns).zip(of_rows) {
        row.iter_mut().zip(&of_columns).for_each(|(value, of_column)| *value *= of_row * of_column);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random::Random;

    const PLAIN: MatrixOptions = MatrixOptions { match_ratio: 0.75, exhaustive: true, weighted: false };

    fn descriptors(count: usize, random: &mut Random) -> Vec<Descriptor> {
        (0..count).map(|_| std::array::from_fn(|_| random.below(70) as u8)).collect()
    }

    #[test]
    fn the_shortlist_finds_what_exhaustive_matching_does() {
        let world = descriptors(2530, &mut Random::new(1, &[]));
        let frames: Vec<Vec<Descriptor>> = world.windows(40).step_by(10).map(<[_]>::to_vec).collect();
        let [all, some] = [true, false]
            .map(|exhaustive| compute(&frames, None, MatrixOptions { exhaustive, ..PLAIN }, &|| ()).unwrap());
        assert_eq!(all.values[..5], [0.0, 0.75, 0.5, 0.25, 0.0]);
        assert_eq!(all.pairs_matched, 250 * 249 / 2);
        assert!(some.values == all.values && some.pairs_matched < all.pairs_matched / 2);
    }

    #[test]
    fn weighting_prefers_a_few_rare_features_to_many_common_ones() {
        let mut random = Random::new(2, &[]);
        let (doors, poster) = (descriptors(12, &mut random), descriptors(9, &mut random));
        let mut places: Vec<Vec<Descriptor>> =
            (0..40).map(|_| [descriptors(20, &mut random), doors.clone()].concat()).collect();
        places[7] = [descriptors(23, &mut random), poster.clone()].concat();
        let query = [[doors, poster].concat()];
        let [plain, weighted] = [false, true].map(|weighted| {
            compute(&query, Some(&places), MatrixOptions { weighted, ..PLAIN }, &|| ()).unwrap().values
        });
        assert!(plain[7] < plain[0] && weighted[7] > weighted[0]);
        assert!(check_size(30_000, 30_000).unwrap_err().to_string().contains("limit"));
    }
}
