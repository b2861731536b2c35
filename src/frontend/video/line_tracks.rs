//! Follows the lines of one vanishing point by dynamic programming (6.4.3).
//!
//! With the point as a globe's pole, each line has a longitude. Lines on one surface keep their order, which tells
//! apart the look-alikes of a door frame or a shelf where nearest neighbours would not.

use std::f64::consts::TAU;

use nalgebra::{UnitQuaternion, Vector3};

use super::lines::Line;
use super::scene::Axis;
use crate::geometry::sort::SortByNumber;
use crate::geometry::wrap_angle;

/// Radians and grey levels by which a line may differ from its prediction.
const GATE: (f64, f32) = (0.04, 30.0);
/// Radians of longitude within which two pieces are one line.
const COLLINEAR: f64 = 0.004;

/// A line as it lies round its axis.
#[derive(Debug, Clone, Copy)]
pub struct Meridian {
    pub longitude: f64,
    /// The sines of its ends' latitudes, in order.
    span: [f64; 2],
    /// Whether it is brighter to the east.
    is_rising: bool,
    shades: [f32; 2],
}

pub fn longitude(axis: &Axis, direction: &Vector3<f64>) -> f64 {
    let flat = axis.turns().tr_mul(direction);
    flat.y.atan2(flat.x)
}

impl Meridian {
    pub fn new(line: &Line, attitude: &UnitQuaternion<f64>, axis: &Axis) -> Self {
        let [a, b] = line.ends.map(|end| axis.direction.dot(&(attitude * end)));
        Self {
            longitude: longitude(axis, &(attitude * line.middle())),
            span: [a.min(b), a.max(b)],
            is_rising: a < b,
            shades: line.shades,
        }
    }

    /// From 0, for no match, to 1.
    fn likeness(&self, other: &Self) -> f64 {
        let latitude = (self.span[0] + self.span[1]) / 2.0;
        let apart = wrap_angle(self.longitude - other.longitude) * (1.0 - latitude * latitude).sqrt().max(0.3) / GATE.0;
        let unlike = (self.shades[0] - other.shades[0]).abs().max((self.shades[1] - other.shades[1]).abs()) / GATE.1;
        let overlaps = self.span[0].max(other.span[0]) < self.span[1].min(other.span[1]) + 0.03;
        if self.is_rising == other.is_rising && overlaps {
            (1.0 - apart.abs() - f64::from(unlike).powi(2)).max(0.0)
        } else {
            0.0
        }
    }
}

/// The numbers of those that are not shorter pieces of another.
pub fn distinct(meridians: &[Meridian]) -> Vec<usize> {
    let rank = |number: usize| (meridians[number].span[1] - meridians[number].span[0], number);
    let is_piece_of = |own: usize, other: usize| {
        wrap_angle(meridians[own].longitude - meridians[other].longitude).abs() < COLLINEAR && rank(own) < rank(other)
    };
    (0..meridians.len()).filter(|&own| !(0..meridians.len()).any(|other| is_piece_of(own, other))).collect()
}

/// The pairs of an expected line and a seen one, by their numbers, that are the most alike in all and keep their order.
pub fn matches(expected: &[Meridian], seen: &[Meridian]) -> Vec<(usize, usize)> {
    // The circle is cut in its widest gap.
    let mut all: Vec<f64> = expected.iter().chain(seen).map(|line| line.longitude).collect();
    all.sort_ascending(|&value| value);
    let gaps = all.iter().zip(all.iter().cycle().skip(1)).map(|(from, to)| ((to - from).rem_euclid(TAU), *from));
    let cut = gaps.max_by(|p, q| p.0.total_cmp(&q.0)).map_or(0.0, |(gap, from)| from + gap / 2.0);
    let [rows, columns] = [expected, seen].map(|lines| {
        let mut order: Vec<usize> = (0..lines.len()).collect();
        order.sort_ascending(|&line| (lines[line].longitude - cut).rem_euclid(TAU));
        order
    });
    let mut best = vec![vec![0.0_f64; columns.len() + 1]; rows.len() + 1];
    for (row, column) in (0..rows.len()).flat_map(|row| (0..columns.len()).map(move |column| (row, column))) {
        let paired = best[row][column] + expected[rows[row]].likeness(&seen[columns[column]]);
        best[row + 1][column + 1] = paired.max(best[row][column + 1]).max(best[row + 1][column]);
    }
    let (mut row, mut column, mut pairs) = (rows.len(), columns.len(), Vec::new());
    while row > 0 && column > 0 {
        if best[row][column] == best[row - 1][column] {
            row -= 1;
        } else if best[row][column] == best[row][column - 1] {
            column -= 1;
        } else {
            (row, column) = (row - 1, column - 1);
            pairs.push((rows[row], columns[column]));
        }
    }
    pairs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn look_alikes_keep_their_order_where_the_nearest_is_the_wrong_one_even_across_the_date_line() {
        let lines = |longitudes: &[f64]| {
            let line = |&longitude: &f64| Meridian {
                longitude: wrap_angle(3.1 + longitude),
                span: [-0.2, 0.2],
                is_rising: longitude < 1.0,
                shades: [50.0, 90.0],
            };
            longitudes.iter().map(line).collect::<Vec<_>>()
        };
        let mut found = matches(&lines(&[0.0, 0.025, 0.5, 0.99]), &lines(&[0.039, 0.014, -1.0, 1.001]));
        found.sort_unstable();
        assert_eq!(found, [(0, 1), (1, 0)]);
    }
}
