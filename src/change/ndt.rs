//! The colour 3D normal distributions transform (10.4): a grid of cells, each split into Gaussians in space until
//! they are thin, and then in colour until they are plain.

use nalgebra::{Point3, Vector3};

use crate::frontend::lidar3d::{Cell, CellMap, cell_of};
use crate::geometry::moments::{Axes, Moments};
use crate::geometry::parallel;

/// A cell's side, in grains.
const CELL: f64 = 8.0;
/// The product of a Gaussian's three deviations, in grains, beyond which it is split (10.3).
const MOST_VOLUME: f64 = 0.3;
/// A Gaussian in space is split only if each half can expect this many points. Colours may be split down to one.
const LEAST_POINTS: usize = 5;
/// An even spread reaches this many of its deviations from its middle.
const HALF_WIDTH: f64 = 1.8;

/// A point, with its colour in whatever space colours are compared, and whether that was too bright to be true.
pub type Spot = (Point3<f64>, Option<Vector3<f64>>, bool);

#[derive(Debug, Clone, Copy)]
pub struct Gaussian {
    pub mean: Vector3<f64>,
    pub axes: Axes,
}

impl Gaussian {
    fn of(values: impl IntoIterator<Item = Vector3<f64>>) -> Option<Self> {
        Moments::of(values).map(|moments| Self { mean: moments.mean, axes: moments.axes() })
    }

    fn along_axes(&self, value: &Vector3<f64>) -> [f64; 3] {
        self.axes.directions.map(|direction| direction.dot(&(value - self.mean)))
    }

    /// The squared Mahalanobis distance, with further noise in every direction.
    pub fn distance_squared(&self, value: &Vector3<f64>, noise: f64) -> f64 {
        self.along_axes(value)
            .iter()
            .zip(self.axes.sigmas)
            .map(|(along, sigma)| along.powi(2) / (sigma.powi(2) + noise.powi(2)))
            .sum()
    }

    /// As a flat piece: how far a point is off it, and how far beyond its rim. Points are spread evenly along a
    /// surface, so where one lies within the piece says nothing.
    pub fn off_and_beyond(&self, point: &Point3<f64>) -> (f64, f64) {
        let along = self.along_axes(&point.coords);
        let [across, lengthwise] =
            [1, 2].map(|axis| (along[axis].abs() - HALF_WIDTH * self.axes.sigmas[axis]).max(0.0));
        (along[0].abs(), (across * across + lengthwise * lengthwise).sqrt())
    }

    /// The side of the plane through the mean, square to the longest axis, that a value is on (10.4).
    fn is_on_far_side(&self, value: &Vector3<f64>) -> bool {
        self.axes.directions[2].dot(&(value - self.mean)) > 0.0
    }
}

/// Points of one colour.
#[derive(Debug, Clone, Copy)]
pub struct Shade {
    pub place: Gaussian,
    pub colour: Gaussian,
    pub count: usize,
    /// Too many of them were too bright for the camera.
    pub is_clipped: bool,
}

/// A thin piece of the scene.
#[derive(Debug, Clone)]
pub struct Piece {
    pub place: Gaussian,
    pub shades: Vec<Shade>,
}

#[derive(Debug)]
pub struct Ndt {
    /// The size of the finest detail that the points can show, in metres.
    pub grain: f64,
    cells: CellMap<Vec<Piece>>,
}

impl Ndt {
    /// Colours are split while their largest deviation is above `plain`.
    pub fn new(spots: impl Iterator<Item = Spot>, grain: f64, plain: f64) -> Self {
        let mut binned: CellMap<Vec<Spot>> = CellMap::default();
        spots.for_each(|spot| binned.entry(cell_of(&spot.0, CELL * grain)).or_default().push(spot));
        let pieces = |(cell, spots): (Cell, Vec<Spot>)| {
            let mut pieces = Vec::new();
            split_in_space(spots, MOST_VOLUME * grain.powi(3), plain, &mut pieces);
            (cell, pieces)
        };
        Self { grain, cells: parallel::map(binned, pieces).into_iter().collect() }
    }

    /// The pieces of the eight cells nearest to a point.
    pub fn around(&self, point: &Point3<f64>) -> impl Iterator<Item = &Piece> + Clone {
        let Cell([x, y, z]) = cell_of(&(point - Vector3::repeat(CELL * self.grain / 2.0)), CELL * self.grain);
        let cells: [&[Piece]; 8] = std::array::from_fn(|corner| {
            let corner = corner as i64;
            self.cells
                .get(&Cell([x + (corner & 1), y + (corner >> 1 & 1), z + (corner >> 2)]))
                .map_or(&[][..], Vec::as_slice)
        });
        cells.into_iter().flatten()
    }
}

fn split_in_space(spots: Vec<Spot>, most_volume: f64, plain: f64, pieces: &mut Vec<Piece>) {
    let Some(place) = Gaussian::of(spots.iter().map(|spot| spot.0.coords)) else { return };
    if spots.len() >= 2 * LEAST_POINTS && place.axes.sigmas.iter().product::<f64>() > most_volume {
        let halves: (Vec<Spot>, Vec<Spot>) = spots.into_iter().partition(|spot| place.is_on_far_side(&spot.0.coords));
        [halves.0, halves.1].into_iter().for_each(|half| split_in_space(half, most_volume, plain, pieces));
    } else {
        let mut shades = Vec::new();
        split_in_colour(
            spots.iter().filter_map(|spot| Some((spot.0.coords, spot.1?, spot.2))).collect(),
            plain,
            4,
            &mut shades,
        );
        pieces.push(Piece { place, shades });
    }
}

fn split_in_colour(
    spots: Vec<(Vector3<f64>, Vector3<f64>, bool)>,
    plain: f64,
    splits_left: usize,
    shades: &mut Vec<Shade>,
) {
    let Some(colour) = Gaussian::of(spots.iter().map(|spot| spot.1)) else { return };
    if splits_left > 0 && colour.axes.sigmas[2] > plain {
        let halves: (Vec<_>, Vec<_>) = spots.into_iter().partition(|spot| colour.is_on_far_side(&spot.1));
        [halves.0, halves.1].into_iter().for_each(|half| split_in_colour(half, plain, splits_left - 1, shades));
    } else {
        let is_clipped = 3 * spots.iter().filter(|spot| spot.2).count() > spots.len();
        shades.extend(Gaussian::of(spots.iter().map(|spot| spot.0)).map(|place| Shade {
            place,
            colour,
            count: spots.len(),
            is_clipped,
        }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plane_stays_whole_a_corner_is_split_and_so_are_two_colours() {
        let floor = || (0..1600).map(|n| Point3::new(0.2 * f64::from(n % 40), 0.2 * f64::from(n / 40), 0.1));
        let middle = Point3::new(4.0, 4.0, 4.0);
        let halves =
            Ndt::new(floor().map(|point| (point, Some(Vector3::x() * f64::from(point.x > 4.0)), false)), 1.0, 0.1);
        assert_eq!(halves.around(&middle).map(|piece| piece.shades.len()).collect::<Vec<_>>(), [2]);
        let corner =
            Ndt::new(floor().chain(floor().map(|point| point.zyx())).map(|point| (point, None, false)), 1.0, 0.1);
        let nearest = |point: Point3<f64>| {
            corner
                .around(&middle)
                .map(|piece| piece.place.distance_squared(&point.coords, 0.1))
                .fold(f64::MAX, f64::min)
        };
        assert!(nearest(Point3::new(6.0, 4.0, 0.1)) < 6.0 && nearest(Point3::new(3.0, 4.0, 3.0)) > 100.0);
    }
}
