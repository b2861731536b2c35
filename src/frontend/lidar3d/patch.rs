//! A scan thinned for keeping.

use nalgebra::Point3;

use super::Voxels;
use crate::geometry::statistics::median;

/// A scan's typical range is this many voxels, so a table top and a street are thinned alike.
const VOXELS_IN_RANGE: f64 = 80.0;
/// Voxels grow until a scan has no more points than this.
const MOST_POINTS: usize = 60_000;

/// A scan's points in the robot frame, one for each voxel.
#[derive(Clone, PartialEq)]
pub struct Patch {
    /// Metres.
    pub voxel: f64,
    /// The median distance of the points from the scanner.
    pub typical_range: f64,
    pub scanner: Point3<f64>,
    pub points: Vec<Point3<f32>>,
    /// Red, green, blue, and 255 if a picture saw the point, else 0.
    pub colours: Vec<[u8; 4]>,
}

impl std::fmt::Debug for Patch {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Patch({} points, {:.3} m apart)", self.points.len(), self.voxel)
    }
}

impl Patch {
    /// None if there are no points.
    pub fn new(
        points: impl Iterator<Item = (Point3<f64>, Option<[u8; 3]>)> + Clone,
        scanner: Point3<f64>,
    ) -> Option<Self> {
        let typical_range = median(points.clone().step_by(7).map(|(point, _)| (point - scanner).norm()))?.max(0.1);
        let mut voxel = typical_range / VOXELS_IN_RANGE;
        loop {
            let mut voxels = Voxels::new(voxel);
            points.clone().for_each(|(point, colour)| voxels.add(point, colour));
            if voxels.means().len() <= MOST_POINTS {
                let packed =
                    |colour: Option<[u8; 3]>| colour.map_or([0; 4], |[red, green, blue]| [red, green, blue, 255]);
                let (points, colours) = voxels.means().map(|(point, colour)| (point.cast(), packed(colour))).unzip();
                return Some(Self { voxel, typical_range, scanner, points, colours });
            }
            voxel *= 1.1 * (voxels.means().len() as f64 / MOST_POINTS as f64).sqrt();
        }
    }

    pub fn point(&self, number: usize) -> Point3<f64> {
        self.points[number].cast()
    }

    pub fn coloured_points(&self) -> impl Iterator<Item = (Point3<f64>, Option<[u8; 3]>)> + Clone + '_ {
        let colours = self.colours.iter().map(|&[red, green, blue, seen]| (seen > 0).then_some([red, green, blue]));
        self.points.iter().map(|point| point.cast()).zip(colours)
    }
}
