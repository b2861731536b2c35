//! Gradients on a square grid around a point.
//!
//! The grid is scaled and turned with the point, so every point costs the same and every loop has a fixed length.

use super::scale_space::Plane;
use crate::simd::{larger, nearest_integer, smaller};

/// Where a grid lies in a plane.
#[derive(Debug, Clone, Copy)]
pub struct Placement {
    pub x: f32,
    pub y: f32,
    /// Pixels between samples.
    pub spacing: f32,
    /// Radians from the plane's x axis to the grid's, towards y.
    pub angle: f32,
}

/// Gradients row by row, `SIDE` to a row. The outermost samples have no neighbours, and theirs mean nothing.
pub struct Gradients<const SIDE: usize, const COUNT: usize> {
    pub magnitude: [f32; COUNT],
    /// In turns, from 0 to 1.
    pub direction: [f32; COUNT],
}

impl<const SIDE: usize, const COUNT: usize> Gradients<SIDE, COUNT> {
    /// Each sample's column and row, from the middle. `COUNT` may exceed the square, to fill whole vectors.
    const GRID: [[f32; COUNT]; 2] = {
        let (mut grid, mut at) = ([[0.0; COUNT]; 2], 0);
        while at < SIDE * SIDE {
            grid[0][at] = (at % SIDE) as f32 - (SIDE - 1) as f32 / 2.0;
            grid[1][at] = (at / SIDE) as f32 - (SIDE - 1) as f32 / 2.0;
            at += 1;
        }
        grid
    };

    #[inline(always)]
    pub fn around(plane: &Plane, wraps: bool, placement: Placement) -> Self {
        let samples = Self::sample(plane, wraps, placement);
        let (mut magnitude, mut direction) = ([0.0; COUNT], [0.0; COUNT]);
        for at in SIDE..SIDE + (SIDE * (SIDE - 2)).next_multiple_of(16).min(COUNT - 2 * SIDE) {
            let (dx, dy) = (samples[at + 1] - samples[at - 1], samples[at + SIDE] - samples[at - SIDE]);
            (magnitude[at], direction[at]) = ((dx * dx + dy * dy).sqrt(), turns(dx, dy));
        }
        Self { magnitude, direction }
    }

    /// Bilinear samples. Past an edge the picture repeats its last pixel, or goes round if it wraps.
    #[inline(always)]
    fn sample(plane: &Plane, wraps: bool, Placement { x, y, spacing, angle }: Placement) -> [f32; COUNT] {
        let (sin, cos) = angle.sin_cos();
        let (sin, cos, width) = (sin * spacing, cos * spacing, plane.width as f32);
        let (period, last_x) = if wraps { (width, width - 0.01) } else { (0.0, width - 1.0) };
        let last_y = plane.height as f32 - 1.01;
        let (mut starts, mut rightward, mut downward) = ([0_u32; COUNT], [0.0; COUNT], [0.0; COUNT]);
        for at in 0..COUNT {
            let (u, v) = (Self::GRID[0][at], Self::GRID[1][at]);
            let x = x + cos * u - sin * v;
            let x = x + if x < 0.0 { period } else { 0.0 } - if x >= width { period } else { 0.0 };
            let (x, y) = (smaller(larger(x, 0.0), last_x), smaller(larger(y + sin * u + cos * v, 0.0), last_y));
            starts[at] =
                nearest_integer(y.floor()).wrapping_mul(plane.stride as u32).wrapping_add(nearest_integer(x.floor()));
            (rightward[at], downward[at]) = (x - x.floor(), y - y.floor());
        }
        let below = &plane.pixels()[plane.stride..];
        let above = &plane.pixels()[..below.len()];
        let (mut tops, mut bottoms) = ([0_u32; COUNT], [0_u32; COUNT]);
        for at in 0..COUNT {
            let pair = |rows: &[u16]| {
                let pair = &rows[starts[at] as usize..starts[at] as usize + 2];
                u32::from(pair[0]) | u32::from(pair[1]) << 16
            };
            (tops[at], bottoms[at]) = (pair(above), pair(below));
        }
        let mut samples = [0.0; COUNT];
        for at in 0..COUNT {
            let blend = |pair: u32| {
                f32::from(pair as u16) + rightward[at] * (f32::from((pair >> 16) as u16) - f32::from(pair as u16))
            };
            samples[at] = blend(tops[at]) + downward[at] * (blend(bottoms[at]) - blend(tops[at]));
        }
        samples
    }
}

/// `atan2(y, x)` in turns from 0 to 1, to a tenth of a degree and without branches.
#[inline(always)]
fn turns(x: f32, y: f32) -> f32 {
    let (across, down) = (x.abs(), y.abs());
    let slope = smaller(across, down) / (larger(across, down) + 1e-20);
    let eighth = slope * (0.125 + (1.0 - slope) * (0.038_945 + 0.010_552 * slope));
    let quarter = if down > across { 0.25 - eighth } else { eighth };
    let half = if x < 0.0 { 0.5 - quarter } else { quarter };
    if y < 0.0 { 1.0 - half } else { half }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_quick_arc_tangent_is_within_a_tenth_of_a_degree() {
        for degrees in (1..3600).map(|tenths| tenths as f32 / 10.0) {
            let (y, x) = degrees.to_radians().sin_cos();
            assert!((super::turns(3.0 * x, 3.0 * y) * 360.0 - degrees).abs() < 0.1);
        }
    }
}
