//! Exact ratio-test matching (Andreasson 3.3), the similarity of pictures, and an index of places.

pub mod kernel;

use self::kernel::{Kernel, Queries};
use crate::frontend::features::Descriptor;

/// A feature of picture a and the feature of picture b that shows the same thing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Match {
    /// The feature's number in a.
    pub a: u32,
    /// The feature's number in b.
    pub b: u32,
    /// Between the descriptors.
    pub squared_distance: u32,
}

/// One picture, b, laid out for matching against many others.
#[derive(Debug, Clone)]
pub struct Matcher {
    queries: Queries,
    kernel: Kernel,
}

impl Matcher {
    /// Prepares b's descriptors for the fastest kernel that this processor has.
    pub fn new(b: &[Descriptor]) -> Self {
        Self { queries: Queries::new(b), kernel: Kernel::fastest() }
    }

    /// Each feature of b with its nearest in a, if that is nearer than `ratio` times the second nearest.
    ///
    /// Where several claim one feature of a, the nearest gets it. The matches are in b's order.
    pub fn matches(&self, a: &[Descriptor], ratio: f64) -> Vec<Match> {
        if a.len() < 2 {
            return Vec::new();
        }
        let nearest = self.kernel.two_nearest(&self.queries, a).into_iter().enumerate();
        let distinct = nearest.filter(|(_, found)| f64::from(found.best) < ratio * ratio * f64::from(found.second));
        let mut matches: Vec<Match> =
            distinct.map(|(b, found)| Match { a: found.index, b: b as u32, squared_distance: found.best }).collect();
        matches.sort_unstable_by_key(|found| (found.a, found.squared_distance, found.b));
        matches.dedup_by_key(|found| found.a);
        matches.sort_unstable_by_key(|found| found.b);
        matches
    }
}

/// Matches as a share of the mean number of features (3.13): 0 for nothing in common, 1 for everything.
pub fn similarity(matches: usize, features_a: usize, features_b: usize) -> f64 {
    2.0 * matches as f64 / (features_a + features_b).max(1) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_are_distinct_and_one_to_one() {
        let flat = |levels: &[u8]| -> Vec<Descriptor> { levels.iter().map(|&level| [level; 128]).collect() };
        // 12 and 9 both claim 10; 55 is halfway between 50 and 60; 99 has 100 to itself.
        let found = Matcher::new(&flat(&[12, 9, 55, 99])).matches(&flat(&[10, 50, 60, 100]), 0.8);
        assert_eq!(found, [Match { a: 0, b: 1, squared_distance: 128 }, Match { a: 3, b: 3, squared_distance: 128 }]);
        assert!(Matcher::new(&flat(&[1])).matches(&flat(&[1]), 0.8).is_empty());
        assert!(Matcher::new(&[]).matches(&flat(&[1, 2]), 0.8).is_empty());
        assert_eq!((similarity(30, 100, 200), similarity(0, 0, 0)), (0.2, 0.0));
    }
}
