//! The laser model (chapter 3), in two or three dimensions: a beam stops in each cell at a rate of that cell's own.
//!
//! Lengths here are in cells.

use nalgebra::SVector;

use super::options::GridModel;

/// The prior of every cell: as if beams had gone so many metres in it, and stopped so often (3.5).
const PRIOR_METRES: f64 = 0.04;
const PRIOR_STOPS: f32 = 0.005;
/// The likelihood of a reading that the map cannot explain.
const BACKGROUND: f32 = 0.002;
/// Deviations from a reading within which a cell may have caused it, and to which a beam is traced past it.
const NEAR: f32 = 3.0;
const BEYOND: f32 = 6.0;
/// The rate in an occupied cell of a deterministic grid.
const OPAQUE: f32 = 1e3;

#[derive(Debug, Clone, Copy)]
pub struct Beam<const D: usize> {
    pub origin: SVector<f64, D>,
    /// Of unit length.
    pub direction: SVector<f32, D>,
    pub range: f32,
    /// If not, it met nothing within its range.
    pub is_return: bool,
}

impl<const D: usize> Beam<D> {
    pub fn at(&self, along: f32) -> SVector<f64, D> {
        self.origin + (self.direction * along).cast()
    }

    /// Visits the cells between two distances in order, with the distances at which it enters and leaves each.
    #[inline(always)]
    pub fn trace(&self, from: f32, to: f32, mut visit: impl FnMut([i32; D], f32, f32)) {
        let start = self.at(from);
        let mut cell: [i32; D] = std::array::from_fn(|axis| start[axis].floor() as i32);
        let strides: [f32; D] = std::array::from_fn(|axis| self.direction[axis].abs().max(1e-12).recip());
        let steps: [i32; D] = std::array::from_fn(|axis| if self.direction[axis] < 0.0 { -1 } else { 1 });
        let mut exits: [f32; D] = std::array::from_fn(|axis| {
            let inside = (start[axis] - f64::from(cell[axis])) as f32;
            from + strides[axis] * if steps[axis] < 0 { inside } else { 1.0 - inside }
        });
        let mut entry = from;
        loop {
            let exit = exits.into_iter().fold(to, crate::simd::smaller);
            visit(cell, entry, exit);
            if exit >= to {
                return;
            }
            for axis in 0..D {
                let is_crossed = exits[axis] == exit;
                cell[axis] += if is_crossed { steps[axis] } else { 0 };
                exits[axis] += if is_crossed { strides[axis] } else { 0.0 };
            }
            entry = exit;
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct LaserModel {
    /// Metres in a cell.
    pub resolution: f64,
    /// The standard deviation of a reading, and the furthest that one can be.
    pub sigma: f32,
    pub reach: f32,
    grid: GridModel,
    prior_distance: f32,
}

impl LaserModel {
    /// From metres.
    pub fn new(resolution: f64, sigma: f64, reach: f64, grid: GridModel) -> Self {
        let [sigma, reach, prior_distance] =
            [sigma, reach, PRIOR_METRES.max(0.8 * resolution)].map(|metres| (metres / resolution) as f32);
        Self { resolution, sigma, reach, grid, prior_distance }
    }

    /// Stops for each cell's length, given how far beams have gone in a cell and how many have stopped there.
    #[inline(always)]
    pub fn rate(&self, distance: f32, stops: f32) -> f32 {
        match self.grid {
            GridModel::Deterministic if stops > 0.0 => OPAQUE,
            GridModel::Deterministic if distance > 0.0 => 0.0,
            _ => (stops + PRIOR_STOPS) / (distance + self.prior_distance),
        }
    }

    /// The logarithm of a reading's likelihood. A rough one looks only near the reading (9.1).
    #[inline(always)]
    pub fn log_likelihood<const D: usize>(
        &self,
        beam: &Beam<D>,
        is_rough: bool,
        rate: impl Fn([i32; D]) -> f32,
    ) -> f32 {
        let near = if beam.is_return { (beam.range - NEAR * self.sigma).max(0.0) } else { beam.range };
        let mut opacity = 0.0;
        if !is_rough {
            beam.trace(0.0, near, |cell, entry, exit| opacity += (exit - entry) * rate(cell));
        }
        if !beam.is_return {
            return (-opacity).max(BACKGROUND.ln());
        }
        let mut going = (-opacity).exp();
        let mut explained = 0.0;
        let far = beam.range + if is_rough { NEAR } else { BEYOND } * self.sigma;
        beam.trace(near, far, |cell, entry, exit| {
            let opacity = (exit - entry) * rate(cell);
            let miss = ((entry + exit) / 2.0 - beam.range) / self.sigma;
            // Most cells are all but clear, and need no exponential.
            let stopped = going * if opacity < 0.02 { opacity } else { 1.0 - (-opacity).exp() };
            explained += if miss < NEAR && stopped > 1e-4 { stopped * (-miss * miss / 2.0).exp() } else { 0.0 };
            going -= stopped;
        });
        // A reading says that the beam did stop somewhere. What lies further on is taken to be unknown.
        let never_stopped = going * (-(self.reach - far).max(0.0) * self.rate(0.0, 0.0)).exp();
        (explained / (1.0 - never_stopped).max(BACKGROUND)).max(BACKGROUND).ln()
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{Vector2, Vector3};

    use super::*;
    use crate::geometry::random::Random;

    #[test]
    fn the_length_in_each_cell_is_what_fine_steps_find() {
        let mut random = Random::new(0, &[]);
        for round in 0..100 {
            let mut direction = Vector3::from_fn(|_, _| random.normal(1.0) as f32);
            direction.z *= f32::from(round % 3 > 0);
            let beam = Beam {
                origin: Vector3::from_fn(|_, _| random.uniform(-9.0, 9.0)),
                direction: direction.normalize(),
                range: 0.0,
                is_return: true,
            };
            let mut total = 0.0;
            beam.trace(1.0, 9.0, |cell, entry, exit| {
                let inside = (1000..9000).filter(|&step| {
                    beam.at((step as f32 + 0.5) / 1e3).map(|at| at.floor() as i32) == Vector3::from(cell)
                });
                assert!((inside.count() as f32 / 1e3 - (exit - entry)).abs() < 2e-3);
                total += exit - entry;
            });
            assert!((total - 8.0).abs() < 1e-4);
        }
    }

    #[test]
    fn fog_stops_a_beam_alike_at_any_angle_and_resolution() {
        for (resolution, angle) in [(0.05, 0.0), (0.05, 0.7_f32), (0.02, 2.0)] {
            let model = LaserModel::new(resolution, 0.1, 30.0, GridModel::Stochastic);
            let direction = Vector2::new(angle.cos(), angle.sin());
            let found = |is_return: bool| {
                let beam =
                    Beam { origin: Vector2::new(0.3, 0.4), direction, range: (2.0 / resolution) as f32, is_return };
                model.log_likelihood(&beam, false, |_| 0.5 * resolution as f32)
            };
            // At half a stop a metre, 2 m are passed with a chance of 1/e, and the density of a stop there is half of that.
            let expected = (0.5 * (-1.0_f32).exp() * 0.1 * std::f32::consts::TAU.sqrt()).ln();
            assert!((found(false) + 1.0).abs() < 1e-4 && (found(true) - expected).abs() < 0.03, "{}", found(true));
        }
    }

    #[test]
    fn a_wall_explains_a_reading_at_it_best_and_one_beyond_it_not_at_all() {
        for grid in [GridModel::Stochastic, GridModel::Deterministic] {
            let model = LaserModel::new(0.05, 0.05, 15.0, grid);
            let found = |range: f32, wall: f32| {
                let beam = Beam { origin: Vector2::new(0.0, 0.5), direction: Vector2::x(), range, is_return: true };
                model.log_likelihood(&beam, false, |[x, _]| {
                    if x == 40 { model.rate(wall, 10.0 * wall) } else { model.rate(9.0 * wall, 0.0) }
                })
            };
            assert!(found(40.5, 1.0) > -0.1 && found(42.0, 1.0) < -1.0 && found(60.0, 1.0) == BACKGROUND.ln());
            assert!((BACKGROUND.ln() + 1.0..-3.0).contains(&found(60.0, 0.0)), "unknown cells have their prior");
        }
    }
}
