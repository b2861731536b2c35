//! Chains of edge points, to a fraction of a pixel.
//!
//! The thesis takes the zero crossings of a Laplacian. The ridge of the gradient lies in the same place, and does not
//! wander off into the noise of a bare wall.

use nalgebra::Vector2;

use super::pyramid::Plane;

/// Grey levels a pixel: the gradient at which a chain may start, and down to which it goes on.
const STRENGTHS: (f32, f32) = (4.0, 2.5);
/// The cosine of the most that the gradient may turn from one point to the next.
const LEAST_AGREEMENT: f32 = 0.85;
const NEIGHBOURS: [[isize; 2]; 8] = [[1, 0], [0, 1], [-1, 0], [0, -1], [1, 1], [-1, 1], [-1, -1], [1, -1]];

/// Each chain runs with the brighter side on its left as the picture is seen. `is_open` says which pixels may be used.
pub fn chains(plane: &Plane, is_open: &[bool], least_points: usize) -> Vec<Vec<Vector2<f32>>> {
    let (width, shades) = (plane.width, &plane.shades);
    let gradient =
        |at: usize| Vector2::new(shades[at + 1] - shades[at - 1], shades[at + width] - shades[at - width]) / 2.0;
    let mut squares = vec![0.0_f32; shades.len()];
    let around = shades
        .iter()
        .zip(shades.iter().skip(2 * width))
        .zip(shades.iter().skip(width - 1).zip(shades.iter().skip(width + 1)));
    for (square, ((up, down), (left, right))) in squares.iter_mut().skip(width).zip(around) {
        *square = ((right - left).powi(2) + (down - up).powi(2)) / 4.0;
    }
    let across = |at: usize| if gradient(at).x.abs() > gradient(at).y.abs() { 1 } else { width };
    let is_ridge = |at: usize| {
        squares[at] > STRENGTHS.1.powi(2)
            && is_open[at]
            && squares[at] > squares[at - across(at)]
            && squares[at] >= squares[at + across(at)]
    };
    let mut is_free: Vec<bool> = (0..shades.len()).map(is_ridge).collect();
    let place = |at: usize| {
        let [before, middle, after] =
            [at - across(at), at, at + across(at)].map(|at| f64::from(squares[at].max(1e-3)).ln());
        let shift = crate::geometry::statistics::parabola_peak(before, middle, after) as f32;
        Vector2::new((at % width) as f32, (at / width) as f32)
            + if across(at) == 1 { Vector2::x() } else { Vector2::y() } * shift
    };
    let mut chains = Vec::new();
    for seed in (0..shades.len()).filter(|&at| squares[at] > STRENGTHS.0.powi(2)) {
        if !std::mem::take(&mut is_free[seed]) {
            continue;
        }
        let mut chain = vec![seed];
        for sense in [-1.0, 1.0] {
            let mut at = seed;
            loop {
                let own = gradient(at).normalize();
                let onward = |&[x, y]: &[isize; 2]| {
                    let next = at.wrapping_add_signed(y * width as isize + x);
                    let is_ahead = sense * own.perp(&Vector2::new(x as f32, y as f32)) > 0.4;
                    (is_ahead && is_free[next] && own.dot(&gradient(next).normalize()) > LEAST_AGREEMENT)
                        .then_some(next)
                };
                let Some(next) = NEIGHBOURS.iter().find_map(onward) else { break };
                (at, is_free[next]) = (next, false);
                chain.push(next);
            }
            if sense < 0.0 {
                chain.reverse();
            }
        }
        chains.extend((chain.len() >= least_points).then(|| chain.into_iter().map(place).collect()));
    }
    chains
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slanted_edge_is_one_chain_to_within_a_tenth_of_a_pixel() {
        let beyond = |x: f32, y: f32| (x - 20.3 - 0.3 * y) / 1.09_f32.sqrt();
        let pixels = || (0..60 * 60).map(|at| ((at % 60) as f32, (at / 60) as f32));
        let shades = pixels().map(|(x, y)| 120.0 + 60.0 * (beyond(x, y) / 1.5).tanh()).collect();
        let is_open: Vec<bool> = pixels().map(|(x, y)| x.min(y) > 3.0 && x.max(y) < 56.0).collect();
        let found = chains(&Plane { width: 60, height: 60, shades }, &is_open, 14);
        assert!(
            found.len() == 1
                && found[0].len() > 45
                && found[0].iter().all(|point| beyond(point.x, point.y).abs() < 0.1)
        );
    }
}
