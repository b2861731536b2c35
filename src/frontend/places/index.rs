//! Shortlists the frames that look like a query, at a cost that hardly depends on how many there are.
//!
//! An inverted file whose vocabulary grows with the map: a tree over the features' signatures, in which a full
//! leaf splits by k-majority clustering. A query feature votes for its nearest neighbours by how much nearer they
//! are than the crowd behind them, so a feature that is seen everywhere (Andreasson 11.3) has no say. A frame that
//! draws stray votes from query after query resembles everything, and is discounted.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::frontend::features::Descriptor;
use crate::frontend::places::signature::{Signature, distance, majority, signature};
use crate::geometry::sort::SortByNumber;
use crate::simd::vectorised;

/// Children of a branch.
pub const FAN_OUT: usize = 16;
/// A leaf splits when it has this many features.
const LEAF_CAPACITY: usize = 1024;
/// A query feature is compared with about this many others, in the leaves nearest to it.
const COMPARISONS: usize = 800;
/// The neighbour of this rank stands for the crowd.
const CROWD_RANK: u32 = 12;

/// A node of the tree. Children come after their parent.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Node {
    /// The features that fell here, and the frame of each.
    Leaf { signatures: Vec<Signature>, frames: Vec<u32> },
    /// The children are consecutive, one for each centre.
    Branch { centres: Box<[Signature; FAN_OUT]>, first_child: usize },
}

impl Node {
    const EMPTY: Self = Self::Leaf { signatures: Vec::new(), frames: Vec::new() };
}

/// The features of every frame so far.
#[derive(Debug, Clone, PartialEq)]
pub struct PlaceIndex {
    pub(crate) nodes: Vec<Node>,
    /// How many features each frame has.
    pub(crate) feature_counts: Vec<u32>,
    /// For each frame, the scores that it got from queries which showed somewhere else.
    pub(crate) stray_scores: Vec<f32>,
}

impl Default for PlaceIndex {
    fn default() -> Self {
        Self { nodes: vec![Node::EMPTY], feature_counts: Vec::new(), stray_scores: Vec::new() }
    }
}

/// A picture's features, as the index takes them.
#[derive(Debug, Clone, Default)]
pub struct Signatures(Vec<Signature>);

impl Signatures {
    /// Computed once, for a query and the insertion that follows it.
    pub fn new(descriptors: &[Descriptor]) -> Self {
        Self(descriptors.iter().map(signature).collect())
    }
}

impl PlaceIndex {
    /// Adds the next frame. Frames are numbered from 0 in the order in which they are added.
    pub fn insert(&mut self, features: &Signatures) {
        let frame = self.feature_counts.len() as u32;
        self.feature_counts.push(features.0.len() as u32);
        self.stray_scores.push(0.0);
        vectorised(
            #[inline(always)]
            || {
                for feature in &features.0 {
                    let mut node = 0;
                    while let Node::Branch { centres, first_child } = &self.nodes[node] {
                        node = first_child + nearest(centres, feature);
                    }
                    // Trying again only at multiples bounds the work on a leaf of equal features, which cannot split.
                    if self.add(node, *feature, frame).is_multiple_of(LEAF_CAPACITY) {
                        self.split(node);
                    }
                }
            },
        );
    }

    /// Returns the leaf's new size.
    fn add(&mut self, leaf: usize, feature: Signature, frame: u32) -> usize {
        let Node::Leaf { signatures, frames } = &mut self.nodes[leaf] else { return 1 };
        // Doubling would leave a third of the index's memory unused.
        if signatures.len() == signatures.capacity() {
            signatures.reserve_exact(8 + signatures.len() / 8);
            frames.reserve_exact(8 + frames.len() / 8);
        }
        signatures.push(feature);
        frames.push(frame);
        frames.len()
    }

    #[inline(always)]
    fn split(&mut self, leaf: usize) {
        let Node::Leaf { signatures, frames } = self.nodes[leaf].clone() else { return };
        let mut centres: [Signature; FAN_OUT] =
            std::array::from_fn(|child| signatures[child * signatures.len() / FAN_OUT]);
        let mut homes = vec![0; signatures.len()];
        for round in 0..5 {
            for (child, centre) in centres.iter_mut().enumerate().filter(|_| round > 0) {
                let members = signatures.iter().zip(&homes).filter(|(_, home)| **home == child);
                *centre = majority(members.map(|(signature, _)| signature)).unwrap_or(*centre);
            }
            for (home, signature) in homes.iter_mut().zip(&signatures) {
                *home = nearest(&centres, signature);
            }
        }
        if homes.iter().any(|&home| home != homes[0]) {
            let first_child = self.nodes.len();
            self.nodes.resize(first_child + FAN_OUT, Node::EMPTY);
            self.nodes[leaf] = Node::Branch { centres: Box::new(centres), first_child };
            for ((home, signature), frame) in homes.into_iter().zip(signatures).zip(frames) {
                self.add(first_child + home, signature, frame);
            }
        }
    }

    /// Every frame that got a vote, with its score, best first.
    pub fn rank(&self, query: &Signatures) -> Vec<(usize, f32)> {
        self.discounted(self.scores(query))
    }

    /// [`Self::rank`] for a frame that is about to be inserted, which also teaches which frames resemble everything.
    pub fn rank_and_learn(&mut self, query: &Signatures) -> Vec<(usize, f32)> {
        let scores = self.scores(query);
        let ranked = self.discounted(scores.clone());
        scores.iter().skip(CROWD_RANK as usize).for_each(|&(frame, score)| self.stray_scores[frame] += score);
        ranked
    }

    fn discounted(&self, mut scores: Vec<(usize, f32)>) -> Vec<(usize, f32)> {
        // A query's stray votes are shared among all frames, so a frame's due is the harmonic sum since it came.
        let due = |frame: usize| (self.stray_scores.len() as f32 / (frame + 1) as f32).ln();
        let (strays, dues) = scores
            .iter()
            .fold((1e-6, 1e-6), |(strays, dues), &(frame, _)| (strays + self.stray_scores[frame], dues + due(frame)));
        let usual = strays / dues;
        for (frame, score) in &mut scores {
            *score /= ((self.stray_scores[*frame] / usual + 0.5) / (due(*frame) + 0.5)).max(1.0).sqrt();
        }
        scores.sort_descending(|score| score.1);
        scores
    }

    fn scores(&self, query: &Signatures) -> Vec<(usize, f32)> {
        let mut votes: Vec<(u32, f32)> = Vec::new();
        vectorised(
            #[inline(always)]
            || {
                let mut search = Search::default();
                for feature in &query.0 {
                    search.vote(&self.nodes, feature, &mut votes);
                }
            },
        );
        votes.sort_by_key(|vote| vote.0);
        // A frame with more features draws more votes by chance.
        let score = |votes: &[(u32, f32)]| {
            let frame = votes[0].0 as usize;
            (frame, votes.iter().map(|vote| vote.1).sum::<f32>() / (self.feature_counts[frame] as f32 + 50.0).sqrt())
        };
        let mut ranked: Vec<(usize, f32)> = votes.chunk_by(|a, b| a.0 == b.0).map(score).collect();
        ranked.sort_descending(|&(_, score)| score);
        ranked
    }
}

#[inline(always)]
fn nearest(centres: &[Signature; FAN_OUT], feature: &Signature) -> usize {
    let mut best = u32::MAX;
    for (child, centre) in centres.iter().enumerate() {
        best = best.min(distance(centre, feature) << 8 | child as u32);
    }
    (best & 0xff) as usize
}

/// Buffers that serve one query feature after another.
#[derive(Default)]
struct Search {
    /// Nodes passed by, cheapest first: how much further their centres were than the best at each level.
    waiting: BinaryHeap<Reverse<(u32, usize)>>,
    distances: Vec<u8>,
    frames: Vec<u32>,
}

impl Search {
    #[inline(always)]
    fn vote(&mut self, nodes: &[Node], feature: &Signature, votes: &mut Vec<(u32, f32)>) {
        self.gather(nodes, feature);
        let mut counts = [0_u32; 256];
        for &distance in &self.distances {
            counts[usize::from(distance)] += 1;
        }
        let mut seen = 0;
        let crowd = counts.iter().position(|count| {
            seen += count;
            seen > CROWD_RANK
        });
        // Unrelated signatures differ in about half their bits.
        let (crowd, first) = (crowd.unwrap_or(64) as u8, votes.len());
        for (&distance, &frame) in self.distances.iter().zip(&self.frames).filter(|(distance, _)| **distance < crowd) {
            let weight = f32::from(crowd - distance).powi(2);
            match votes[first..].iter_mut().find(|vote| vote.0 == frame) {
                Some(vote) => vote.1 = vote.1.max(weight),
                None => votes.push((frame, weight)),
            }
        }
    }

    #[inline(always)]
    fn gather(&mut self, nodes: &[Node], feature: &Signature) {
        self.distances.clear();
        self.frames.clear();
        self.waiting.clear();
        self.waiting.push(Reverse((0, 0)));
        while let Some(Reverse((detour, node))) = self.waiting.pop().filter(|_| self.frames.len() < COMPARISONS) {
            match &nodes[node] {
                Node::Leaf { signatures, frames } => {
                    let (first, count) = (self.frames.len(), frames.len().min(LEAF_CAPACITY));
                    self.frames.extend_from_slice(&frames[..count]);
                    self.distances.resize(first + count, 0);
                    for (out, signature) in self.distances[first..].iter_mut().zip(signatures) {
                        *out = distance(signature, feature) as u8;
                    }
                }
                Node::Branch { centres, first_child } => {
                    let least = distance(&centres[nearest(centres, feature)], feature);
                    for (child, centre) in centres.iter().enumerate() {
                        self.waiting.push(Reverse((detour + distance(centre, feature) - least, first_child + child)));
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random::Random;

    fn random_descriptors(count: usize, random: &mut Random) -> Vec<Descriptor> {
        (0..count).map(|_| std::array::from_fn(|_| random.below(70) as u8)).collect()
    }

    fn seen_again(descriptors: &[Descriptor], random: &mut Random) -> Vec<Descriptor> {
        descriptors
            .iter()
            .map(|descriptor| descriptor.map(|entry| (f64::from(entry) + random.normal(10.0)) as u8))
            .collect()
    }

    #[test]
    fn a_few_rare_features_outvote_many_repeated_ones() {
        let mut random = Random::new(1, &[]);
        let doors = random_descriptors(60, &mut random);
        let places: Vec<Vec<Descriptor>> = (0..400).map(|_| random_descriptors(100, &mut random)).collect();
        let mut index = PlaceIndex::default();
        for (frame, place) in places.iter().enumerate() {
            let doors = seen_again(&doors[..if frame % 4 == 0 { 60 } else { 0 }], &mut random);
            index.insert(&Signatures::new(&[place.as_slice(), &doors].concat()));
        }
        assert!(index.nodes.len() > 100);
        for frame in (1..400).step_by(20) {
            let query = seen_again(&[&places[frame][..20], &doors].concat(), &mut random);
            assert_eq!(index.rank(&Signatures::new(&query))[0].0, frame);
        }
    }

    #[test]
    fn a_frame_that_resembles_everything_is_discounted() {
        let mut random = Random::new(2, &[]);
        let places: Vec<Vec<Descriptor>> = (0..120).map(|_| random_descriptors(60, &mut random)).collect();
        let hub: Vec<Descriptor> = places.iter().map(|place| place[0]).collect();
        let mut index = PlaceIndex::default();
        index.insert(&Signatures::new(&hub));
        for (frame, place) in places.iter().enumerate() {
            // Each frame shares most with the ones just before it, and a little with the hub.
            let shared = places[frame.saturating_sub(15)..frame]
                .iter()
                .zip((1..60).step_by(3))
                .flat_map(|(earlier, first)| &earlier[first..first + 3]);
            let features = Signatures::new(&place.iter().chain(shared).copied().collect::<Vec<_>>());
            index.rank_and_learn(&features);
            index.insert(&features);
        }
        let score_of_hub = |ranked: Vec<(usize, f32)>| ranked.iter().find(|entry| entry.0 == 0).unwrap().1;
        let query =
            Signatures::new(&places.iter().step_by(10).flat_map(|place| &place[..2]).copied().collect::<Vec<_>>());
        assert!(score_of_hub(index.rank(&query)) < 0.8 * score_of_hub(index.scores(&query)));
    }

    #[test]
    fn equal_features_and_empty_frames_do_no_harm() {
        let mut index = PlaceIndex::default();
        assert!(index.rank(&Signatures::new(&[[1; 128]])).is_empty());
        index.insert(&Signatures::default());
        (0..5).for_each(|_| index.insert(&Signatures::new(&[[5; 128]; 1000])));
        assert_eq!(index.nodes.len(), 1);
        assert!(index.rank(&Signatures::new(&[[5; 128]])).is_empty());
    }
}
