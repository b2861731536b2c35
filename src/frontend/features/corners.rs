//! Corners by the smaller eigenvalue of the gradients' covariance (Shi and Tomasi; Andreasson 3.2.2).

use crate::geometry::sort::SortByNumber;
use crate::sensor::Picture;

/// Of two corners nearer than this many pixels, the weaker goes.
const SPACING: usize = 5;
/// The least strength, as a share of the strongest corner's.
const QUALITY: f32 = 1e-3;

/// The pixels of a grey picture's corners, strongest first, at least `margin` from its edges.
pub fn find(picture: &Picture, margin: usize) -> Vec<(usize, usize)> {
    let ((width, height), margin) = (picture.size(), margin.max(SPACING));
    let strengths = strengths(picture);
    let least = QUALITY * strengths.iter().copied().fold(0.0, f32::max);
    let inside = (margin..height.saturating_sub(margin))
        .flat_map(|y| (margin..width.saturating_sub(margin)).map(move |x| y * width + x));
    let is_peak = |&at: &usize| {
        strengths[at] > least
            && [1, width - 1, width, width + 1]
                .iter()
                .all(|step| strengths[at] >= strengths[at - step].max(strengths[at + step]))
    };
    let mut peaks: Vec<usize> = inside.filter(is_peak).collect();
    peaks.sort_descending(|&peak| strengths[peak]);
    let mut is_taken = vec![false; width * height];
    peaks.retain(|&at| {
        let is_free = !is_taken[at];
        for row in (0..2 * SPACING - 1).filter(|_| is_free) {
            is_taken[at + row * width - (SPACING - 1) * (width + 1)..][..2 * SPACING - 1].fill(true);
        }
        is_free
    });
    peaks.into_iter().map(|at| (at % width, at / width)).collect()
}

fn strengths(picture: &Picture) -> Vec<f32> {
    let (bytes, width) = (picture.bytes(), picture.width());
    let interior = || width..bytes.len().saturating_sub(width);
    let mut products = vec![[0.0_f32; 3]; bytes.len()];
    for at in interior() {
        let [dx, dy] = [1, width].map(|step| f32::from(bytes[at + step]) - f32::from(bytes[at - step]));
        products[at] = [dx * dx, dx * dy, dy * dy];
    }
    for step in [1, width, 1, width] {
        let before = products.clone();
        for at in interior() {
            for part in 0..3 {
                products[at][part] += before[at][part] + before[at - step][part] + before[at + step][part];
            }
        }
    }
    products.iter().map(|[xx, xy, yy]| xx + yy - ((xx - yy).powi(2) + 4.0 * xy * xy).sqrt()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_a_squares_corners_and_not_its_edges() {
        let bytes = (0..60 * 50)
            .map(|at| if (20..40).contains(&(at % 60)) && (15..35).contains(&(at / 60)) { 200 } else { 20 });
        let mut corners = find(&Picture::filled(60, 50, bytes.collect()), 0);
        corners.sort_unstable();
        assert_eq!(corners, [(20, 15), (20, 34), (39, 15), (39, 34)]);
        assert!(find(&Picture::filled(1, 1, vec![0]), 0).is_empty());
    }
}
