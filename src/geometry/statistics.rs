//! Averages that outliers cannot drag.

use crate::geometry::sort::SortByNumber;

/// The median of `|x|` for a unit Gaussian.
pub const MEDIAN_ABSOLUTE_NORMAL: f64 = 0.6745;

/// The value with the given share of the others below it.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    let rank = (values.len().checked_sub(1)? as f64 * share).round() as usize;
    Some(*values.select_nth_unstable_by(rank, f64::total_cmp).1)
}

/// The middle value; of two, the upper.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}

/// The median of `(value, weight)` pairs.
pub fn weighted_median(pairs: impl IntoIterator<Item = (f64, f64)>) -> Option<f64> {
    let mut pairs: Vec<(f64, f64)> = pairs.into_iter().collect();
    pairs.sort_ascending(|pair| pair.0);
    let mut remaining = pairs.iter().map(|pair| pair.1).sum::<f64>() / 2.0;
    let middle = pairs.iter().find(|pair| {
        remaining -= pair.1;
        remaining <= 0.0
    });
    middle.map(|pair| pair.0)
}

/// The mean of `(value, sigma)` readings, and its standard deviation, with outliers weighed down.
///
/// Readings that scatter more than they claim widen the result.
pub fn robust_mean(readings: &[(f64, f64)]) -> Option<(f64, f64)> {
    let mut mean = weighted_median(readings.iter().map(|&(value, sigma)| (value, 1.0 / sigma)))?;
    let typical = median(readings.iter().map(|(value, sigma)| ((value - mean) / sigma).abs()))?;
    let scatter = (typical / MEDIAN_ABSOLUTE_NORMAL).max(1.0);
    let mut total = 0.0;
    for _ in 0..5 {
        let weight = |&(value, sigma): &(f64, f64)| {
            let variance = (sigma * scatter).powi(2);
            1.0 / (variance + (value - mean).powi(2) / 4.0)
        };
        total = readings.iter().map(weight).sum();
        mean = readings.iter().map(|reading| reading.0 * weight(reading)).sum::<f64>() / total;
    }
    Some((mean, total.sqrt().recip()))
}

/// Where a parabola through three evenly spaced values peaks, in steps from the middle one.
pub fn parabola_peak(before: f64, middle: f64, after: f64) -> f64 {
    let hessian = before - 2.0 * middle + after;
    if hessian < 0.0 { 0.5 * (before - after) / hessian } else { 0.0 }
}

/// The index of the largest value; of equals, the first.
pub fn index_of_largest(values: impl IntoIterator<Item = f64>) -> Option<usize> {
    values.into_iter().enumerate().min_by(|a, b| b.1.total_cmp(&a.1)).map(|(index, _)| index)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn middles_ignore_outliers() {
        assert_eq!(median([9e9, 1.0, 2.0]), Some(2.0));
        assert_eq!(median([]), None);
        assert_eq!(weighted_median([(1.0, 1.0), (2.0, 1.0), (3.0, 5.0)]), Some(3.0));
        let (mean, sigma) = robust_mean(&[(0.95, 0.1), (1.05, 0.1), (1.0, 0.1), (1.0, 0.1), (50.0, 0.1)]).unwrap();
        assert!((mean - 1.0).abs() < 1e-3 && (sigma - 0.05).abs() < 0.005);
    }

    #[test]
    fn finds_the_peak_of_a_parabola() {
        let height = |x: f64| 3.0 - (x - 0.3).powi(2);
        assert!((parabola_peak(height(-1.0), height(0.0), height(1.0)) - 0.3).abs() < 1e-12);
    }
}
