//! The place index.
//!
//! `cargo bench --bench places` times queries among 100,000 synthetic frames.
//! `cargo bench --bench places -- RECORDING…` counts the loops of exhaustive matching that its shortlist keeps.

mod support;

use std::time::Instant;

use rand::{Rng, RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use vantage::internal::place_index::{PlaceIndex, Signatures};
use vantage::internal::{Descriptor, Matcher, recording, similarity};
use vantage::{FeatureOptions, Recording};

/// As many frames as Mini-SLAM takes from the index within its search area.
const SHORTLIST: usize = 6;
/// A loop is a frame's best match among those at least this much earlier, if it is at least this similar.
const GAP: usize = 20;
const LOOP_SIMILARITY: f64 = 0.15;

fn main() -> vantage::Result<()> {
    let recordings = support::arguments();
    if recordings.is_empty() {
        time_queries();
    }
    recordings.iter().try_for_each(|path| count_loops(path))
}

fn synthetic_frame(frame: u64) -> Vec<Descriptor> {
    let mut descriptors = vec![[0; 128]; 500];
    ChaCha8Rng::seed_from_u64(frame).fill_bytes(descriptors.as_flattened_mut());
    descriptors.as_flattened_mut().iter_mut().for_each(|entry| *entry /= 4);
    descriptors
}

/// Each query has 100 features of one frame, with noise, among 400 new ones.
fn time_queries() {
    let (mut index, mut random, mut frames) = (PlaceIndex::default(), ChaCha8Rng::seed_from_u64(0), 0);
    for size in [1000, 10_000, 100_000] {
        for first in (frames..size).step_by(1000) {
            let batch: Vec<Signatures> =
                (first..first + 1000).into_par_iter().map(|frame| Signatures::new(&synthetic_frame(frame))).collect();
            batch.iter().for_each(|frame| index.insert(frame));
        }
        frames = size;
        let (mut found, mut seconds) = (0, 0.0);
        for query in 0..100 {
            let (wanted, mut seen) = (random.random_range(0..size), synthetic_frame(u64::MAX - query));
            seen[..100].copy_from_slice(&synthetic_frame(wanted)[..100]);
            seen.as_flattened_mut().iter_mut().for_each(|entry| *entry += random.random_range(0..32));
            let started = Instant::now();
            found += usize::from(index.rank(&Signatures::new(&seen))[0].0 as u64 == wanted);
            seconds += started.elapsed().as_secs_f64();
        }
        println!(
            "{size} frames: {:.1} ms a query (the aim is under 50), {found} of 100 right, {:.0} MB",
            seconds * 10.0,
            support::peak_memory() / 1e6
        );
    }
}

fn count_loops(path: &str) -> vantage::Result<()> {
    let (recording, options) = (Recording::open(path)?, FeatureOptions::default());
    let frames: Vec<Vec<Descriptor>> =
        recording::features(&recording, &options)?.map(|(_, features, _)| features.descriptors).collect();
    let (mut index, mut ranks) = (PlaceIndex::default(), Vec::new());
    for (b, frame) in frames.iter().enumerate() {
        let (matcher, signatures) = (Matcher::new(frame), Signatures::new(frame));
        let alike =
            |a: &Vec<Descriptor>| similarity(matcher.matches(a, options.match_ratio).len(), a.len(), frame.len());
        let earlier: Vec<f64> = frames[..b.saturating_sub(GAP)].par_iter().map(alike).collect();
        let ranked = index.rank_and_learn(&signatures);
        if let Some(best) = (0..earlier.len())
            .max_by(|&p, &q| earlier[p].total_cmp(&earlier[q]))
            .filter(|&best| earlier[best] >= LOOP_SIMILARITY)
        {
            ranks.push(
                ranked
                    .iter()
                    .filter(|entry| entry.0 < earlier.len())
                    .position(|entry| entry.0 == best)
                    .unwrap_or(usize::MAX),
            );
        }
        index.insert(&signatures);
    }
    let within = |length: usize| ranks.iter().filter(|&&rank| rank < length).count();
    println!(
        "{path}: of {} loops, {} are ranked first and {} among the first {SHORTLIST}",
        ranks.len(),
        within(1),
        within(SHORTLIST)
    );
    Ok(())
}
