//! Stable sorting by a number.
//!
//! Each call of `sort_by` compiles a whole sort of its own. These share one, and work out each key only once.

/// Numbers are ordered as by [`f64::total_cmp`], and equal ones keep their order.
pub trait SortByNumber<T> {
    /// Smallest first.
    fn sort_ascending<Number: Into<f64>>(&mut self, key: impl FnMut(&T) -> Number);

    /// Largest first.
    fn sort_descending<Number: Into<f64>>(&mut self, mut key: impl FnMut(&T) -> Number) {
        self.sort_ascending(|item| -key(item).into());
    }
}

impl<T> SortByNumber<T> for [T] {
    fn sort_ascending<Number: Into<f64>>(&mut self, mut key: impl FnMut(&T) -> Number) {
        for (place, &(_, from)) in swaps(self.len(), &mut |index| key(&self[index]).into()).iter().enumerate() {
            self.swap(place, from);
        }
    }
}

/// For each place in turn, its key and the place to swap it with.
#[inline(never)]
fn swaps(count: usize, key: &mut dyn FnMut(usize) -> f64) -> Vec<(i64, usize)> {
    let mut order: Vec<_> = (0..count).map(|index| (rank(key(index)), index)).collect();
    order.sort_by_key(|&(rank, _)| rank);
    for place in 0..count {
        // An item from an earlier place has been swapped away from it.
        while order[place].1 < place {
            order[place].1 = order[order[place].1].1;
        }
    }
    order
}

/// An integer that orders as the number does.
fn rank(number: f64) -> i64 {
    let bits = number.to_bits() as i64;
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random::Random;

    #[test]
    fn agrees_with_the_standard_stable_sort() {
        let numbers = [f64::NAN, -f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 0.0, -0.0, 1.5, -1.5, -2.0, 1e-310];
        let mut random = Random::new(3, &[]);
        for count in [0, 1, 2, 7, 500] {
            let keys: Vec<f64> = (0..count).map(|_| numbers[random.below(numbers.len())]).collect();
            let mut expected: Vec<usize> = (0..count).collect();
            let mut found = expected.clone();
            expected.sort_by(|&a, &b| keys[a].total_cmp(&keys[b]));
            found.sort_ascending(|&index| keys[index]);
            assert_eq!(found, expected);
            expected.sort_by(|&a, &b| keys[b].total_cmp(&keys[a]));
            found.sort_descending(|&index| keys[index]);
            assert_eq!(found, expected);
        }
    }
}
