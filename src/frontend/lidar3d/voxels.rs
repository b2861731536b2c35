//! Thinning: one mean point, and one mean colour, for each cube of a grid.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hash, Hasher};

use nalgebra::{Point3, Vector3};

use crate::geometry::random::scramble;
use crate::sensor::Cloud;

/// What a cloud shows where no picture saw it.
pub const GREY: [u8; 3] = [128; 3];

/// A cube of a grid.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cell(pub [i64; 3]);

pub fn cell_of(point: &Point3<f64>, size: f64) -> Cell {
    Cell([0, 1, 2].map(|axis| (point[axis] / size).floor() as i64))
}

impl Hash for Cell {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let [x, y, z] = self.0.map(|index| index as u64);
        state.write_u64(x ^ y.rotate_left(21) ^ z.rotate_left(42));
    }
}

/// Several times faster than the standard hasher, and the same in every run.
#[derive(Debug, Default)]
pub struct CellHasher(u64);

impl Hasher for CellHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    fn write_u64(&mut self, value: u64) {
        self.0 = scramble(self.0 ^ value);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

pub type CellMap<T> = HashMap<Cell, T, BuildHasherDefault<CellHasher>>;

#[derive(Debug, Clone, Copy, Default)]
struct Sums {
    position: Vector3<f64>,
    colour: [f32; 3],
    points: u32,
    coloured: u32,
}

/// The cubes that hold points, in the order in which they were first met.
#[derive(Debug, Clone)]
pub struct Voxels {
    size: f64,
    places: CellMap<u32>,
    sums: Vec<Sums>,
}

impl Voxels {
    pub fn new(size: f64) -> Self {
        Self { size, places: CellMap::default(), sums: Vec::new() }
    }

    /// Returns the number of the point's cube.
    pub fn place(&mut self, point: Point3<f64>, colour: Option<[u8; 3]>) -> usize {
        let place = *self.places.entry(cell_of(&point, self.size)).or_insert(self.sums.len() as u32) as usize;
        if place == self.sums.len() {
            self.sums.push(Sums::default());
        }
        let sums = &mut self.sums[place];
        (sums.position, sums.points) = (sums.position + point.coords, sums.points + 1);
        if let Some(colour) = colour {
            sums.colour.iter_mut().zip(colour).for_each(|(sum, channel)| *sum += f32::from(channel));
            sums.coloured += 1;
        }
        place
    }

    pub fn add(&mut self, point: Point3<f64>, colour: Option<[u8; 3]>) {
        self.place(point, colour);
    }

    pub fn means(&self) -> impl ExactSizeIterator<Item = (Point3<f64>, Option<[u8; 3]>)> + '_ {
        self.sums.iter().map(|sums| {
            let colour = (sums.coloured > 0).then(|| sums.colour.map(|sum| (sum / sums.coloured as f32).round() as u8));
            ((sums.position / f64::from(sums.points)).into(), colour)
        })
    }

    pub fn to_cloud(&self) -> Cloud {
        let (points, colours) = self.means().map(|(point, colour)| (point, colour.unwrap_or(GREY))).unzip();
        Cloud { points, colours: Some(colours), ..Cloud::default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cube_has_the_mean_of_its_points_and_of_the_colours_that_are_known() {
        let mut voxels = Voxels::new(1.0);
        for (x, colour) in [(0.25, Some([10, 20, 30])), (-0.5, None), (0.5, None), (0.75, Some([20, 20, 50]))] {
            voxels.add(Point3::new(x, 0.0, 0.0), colour);
        }
        let wanted = [(Point3::new(0.5, 0.0, 0.0), Some([15, 20, 40])), (Point3::new(-0.5, 0.0, 0.0), None)];
        assert_eq!(voxels.means().collect::<Vec<_>>(), wanted);
    }
}
