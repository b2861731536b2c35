//! A square of the 2D map: a block of cells, each with how far beams have gone in it and how many have stopped.

use nalgebra::Vector2;

use crate::slam::dp_slam::local_map::Key;

/// Cells along a square's side.
pub const SIDE: i32 = 16;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Cell {
    /// In cells.
    pub distance: f32,
    pub stops: u8,
    /// The mean of where beams stopped, in 256ths of the cell.
    mean: [u8; 2],
    /// The way that the last of them went: x in the upper four bits and y in the lower, each plus 7.
    heading: u8,
}

impl Cell {
    pub fn stop(&mut self, at: &Vector2<f64>, direction: &Vector2<f32>) {
        // Halving both keeps the rate, and lets old evidence fade.
        if self.stops == u8::MAX {
            (self.stops, self.distance) = (self.stops / 2 + 1, self.distance / 2.0);
        }
        self.stops += 1;
        for (mean, at) in self.mean.iter_mut().zip(at) {
            *mean = (f64::from(*mean) + (256.0 * (at - at.floor()) - f64::from(*mean)) / f64::from(self.stops)).round()
                as u8;
        }
        let [x, y] = [direction.x, direction.y].map(|part| (7.0 * part + 7.5) as u8);
        self.heading = x << 4 | y;
    }

    /// Whether a surface with this normal could be what was seen here, rather than the far side of a thin wall.
    #[inline(always)]
    pub fn faces(&self, normal: &Vector2<f32>) -> bool {
        (f32::from(self.heading >> 4) - 7.0) * normal.x + (f32::from(self.heading & 15) - 7.0) * normal.y < 1.0
    }

    /// Where beams stopped, in cells from the map's origin.
    #[inline(always)]
    pub fn mean(&self, [x, y]: [i32; 2]) -> Vector2<f64> {
        Vector2::new(f64::from(x) + f64::from(self.mean[0]) / 256.0, f64::from(y) + f64::from(self.mean[1]) / 256.0)
    }

    pub fn is_wall(&self) -> bool {
        f32::from(self.stops) > 0.3 * self.distance
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Square(pub [Cell; (SIDE * SIDE) as usize]);

impl Default for Square {
    fn default() -> Self {
        Self([Cell::default(); _])
    }
}

/// A cell's square, and its place there.
#[inline(always)]
pub fn split([x, y]: [i32; 2]) -> (Key, usize) {
    ([x >> SIDE.ilog2(), y >> SIDE.ilog2()], ((y & (SIDE - 1)) * SIDE + (x & (SIDE - 1))) as usize)
}

pub fn join(key: Key, place: usize) -> [i32; 2] {
    [key[0] * SIDE + place as i32 % SIDE, key[1] * SIDE + place as i32 / SIDE]
}
