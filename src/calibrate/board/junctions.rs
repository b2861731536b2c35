//! Points where four squares meet: saddles of brightness, ringed by dark, light, dark and light.

use std::f64::consts::{PI, TAU};

use nalgebra::{Matrix2, Vector2};

use super::shades::Shades;
use crate::geometry::sort::SortByNumber;
use crate::geometry::wrap_angle;

const RING_RADIUS: f64 = 3.5;
const RING_SAMPLES: usize = 32;
/// The most saddles that are examined, sharpest first.
const MOST_SADDLES: usize = 6000;
/// Grey levels between the ring's dark and light.
const LEAST_CONTRAST: f64 = 6.0;

#[derive(Debug, Clone, Copy)]
pub struct Junction {
    pub position: Vector2<f64>,
    /// Along its four edges, from x towards y. The square after the first is dark.
    pub edges: [Vector2<f64>; 4],
    pub contrast: f64,
}

pub fn find(shades: &Shades) -> Vec<Junction> {
    let (width, values, margin) = (shades.width, &shades.values, 4);
    let mut saddles = vec![0.0_f32; values.len()];
    let inside = || {
        (margin..shades.height.saturating_sub(margin))
            .flat_map(|y| y * width + margin..(y + 1) * width - margin.min(width))
    };
    for at in inside() {
        let bend = |step: usize| values[at + step] + values[at - step] - 2.0 * values[at];
        saddles[at] = ((bend(width + 1) - bend(width - 1)) / 4.0).powi(2) - bend(1) * bend(width);
    }
    let is_peak = |&at: &usize| {
        saddles[at] > 0.1
            && [1, 2, width - 1, width, width + 1, 2 * width]
                .iter()
                .all(|step| saddles[at] > saddles[at - step] && saddles[at] >= saddles[at + step])
    };
    let mut peaks: Vec<usize> = inside().filter(is_peak).collect();
    peaks.sort_descending(|&peak| saddles[peak]);
    let mut junctions: Vec<Junction> = Vec::new();
    for at in peaks.into_iter().take(MOST_SADDLES) {
        let found = examine(shades, saddle_near(shades, Vector2::new((at % width) as f64, (at / width) as f64)));
        junctions.extend(found.filter(|new| junctions.iter().all(|old| (old.position - new.position).norm() > 3.0)));
    }
    junctions
}

/// One Newton step towards where the brightness is level.
fn saddle_near(shades: &Shades, point: Vector2<f64>) -> Vector2<f64> {
    let at = |x: f64, y: f64| shades.at(point + Vector2::new(x, y));
    let twist = (at(1.0, 1.0) + at(-1.0, -1.0) - at(1.0, -1.0) - at(-1.0, 1.0)) / 4.0;
    let bends = Matrix2::new(
        at(1.0, 0.0) + at(-1.0, 0.0) - 2.0 * at(0.0, 0.0),
        twist,
        twist,
        at(0.0, 1.0) + at(0.0, -1.0) - 2.0 * at(0.0, 0.0),
    );
    let slope = Vector2::new(at(1.0, 0.0) - at(-1.0, 0.0), at(0.0, 1.0) - at(0.0, -1.0)) / 2.0;
    point - bends.try_inverse().map_or(Vector2::zeros(), |inverse| (inverse * slope).cap_magnitude(1.5))
}

fn unit(angle: f64) -> Vector2<f64> {
    Vector2::new(angle.cos(), angle.sin())
}

/// The junction at a point, if the ring around it changes shade four times and is the same on opposite sides.
fn examine(shades: &Shades, position: Vector2<f64>) -> Option<Junction> {
    let step = TAU / RING_SAMPLES as f64;
    let ring: [f64; RING_SAMPLES] =
        std::array::from_fn(|sample| shades.at(position + unit(sample as f64 * step) * RING_RADIUS));
    let even: [f64; RING_SAMPLES] =
        std::array::from_fn(|sample| (ring[sample] + ring[(sample + RING_SAMPLES / 2) % RING_SAMPLES]) / 2.0);
    let (dark, light) = even.iter().fold((f64::MAX, 0.0_f64), |(low, high), &value| (low.min(value), high.max(value)));
    let lopsided = ring.iter().zip(&even).map(|(value, even)| (value - even).abs()).sum::<f64>() / RING_SAMPLES as f64;
    if light - dark < LEAST_CONTRAST || lopsided > 0.2 * (light - dark) {
        return None;
    }
    let crossings = |to_dark: bool| {
        let crossing = move |sample: usize| {
            let (here, next) = (even[sample] - (dark + light) / 2.0, even[sample + 1] - (dark + light) / 2.0);
            ((here < 0.0) != (next < 0.0) && (next < 0.0) == to_dark)
                .then(|| (sample as f64 + here / (here - next)) * step)
        };
        <[f64; 1]>::try_from((0..RING_SAMPLES / 2).filter_map(crossing).collect::<Vec<_>>()).ok()
    };
    let ([first], [second]) = (crossings(true)?, crossings(false)?);
    let second = if wrap_angle(second - first) > 0.0 { second } else { second + PI };
    Some(Junction { position, edges: [first, second, first + PI, second + PI].map(unit), contrast: light - dark })
}

/// The point that every edge within `radius` runs through (Förstner); none if it strays from the start.
pub fn meeting_point(shade: &dyn Fn(f64, f64) -> f64, start: Vector2<f64>, radius: f64) -> Option<Vector2<f64>> {
    let (reach, mut point) = (radius.round() as usize, start);
    let side = 2 * reach + 3;
    let offset = |at: usize| Vector2::new((at % side) as f64, (at / side) as f64).add_scalar(-((reach + 1) as f64));
    let weights: Vec<f64> = (0..side * side).map(|at| (-offset(at).norm_squared() / (radius * radius)).exp()).collect();
    for _ in 0..30 {
        let window: Vec<f64> = (0..side * side).map(|at| point + offset(at)).map(|at| shade(at.x, at.y)).collect();
        let (mut normal, mut right) = (Matrix2::zeros(), Vector2::zeros());
        for at in (1..side - 1).flat_map(|row| row * side + 1..(row + 1) * side - 1) {
            let slope = Vector2::new(window[at + 1] - window[at - 1], window[at + side] - window[at - side]);
            normal += slope * slope.transpose() * weights[at];
            right += slope * (slope.dot(&offset(at)) * weights[at]);
        }
        let step = normal.try_inverse()? * right;
        point += step;
        if step.norm() < 2e-3 || step.norm() > radius {
            break;
        }
    }
    ((point - start).norm() < radius.max(2.5)).then_some(point)
}
