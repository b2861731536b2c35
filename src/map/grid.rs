//! Occupancy grids.

use nalgebra::Vector2;

use crate::geometry::Pose2;
use crate::sensor::LaserScan;

/// Metres in a cell, unless there would be more cells than so many.
const RESOLUTION: f64 = 0.05;
const MOST_CELLS: f64 = 6e7;
/// Metres beyond which a return is too poorly placed to draw.
const FURTHEST: f64 = 20.0;
/// A cell is occupied if this share of the beams that reached it stopped there. Beams that graze a wall pass through
/// its cells, so the share is low.
const OCCUPIED: f32 = 0.2;

/// What is in a cell.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Occupancy {
    /// Beams passed through it.
    Free,
    /// Beams stopped in it.
    Occupied,
    /// No beam reached it.
    Unknown,
}

/// A plan of the floor, in square cells along the map's axes.
#[derive(Clone, PartialEq)]
#[non_exhaustive]
#[doc(alias("occupancy grid", "costmap"))]
pub struct Grid {
    /// Metres in a cell.
    pub resolution: f64,
    /// The corner of the first cell, which has the least x and y.
    pub origin: Vector2<f64>,
    /// Cells in a row.
    pub width: usize,
    /// Row by row, with x growing along a row and y from row to row.
    pub cells: Vec<Occupancy>,
}

impl std::fmt::Debug for Grid {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Grid({}x{} cells of {} m)", self.width, self.cells.len() / self.width, self.resolution)
    }
}

impl Grid {
    /// From scans and the robot's pose at each; none if no beam met anything.
    pub(crate) fn new<'a>(scans: impl Iterator<Item = (Pose2, &'a LaserScan)> + Clone) -> Option<Self> {
        let beams = scans.flat_map(|(pose, scan)| {
            let start = (pose * scan.robot_from_laser()).position();
            scan.points()
                .map(move |(_, point)| (start, pose.apply(&point)))
                .filter(|(start, end)| (end - start).norm() < FURTHEST)
        });
        let (low, high) = beams
            .clone()
            .map(|(start, end)| (start.inf(&end), start.sup(&end)))
            .reduce(|a, b| (a.0.inf(&b.0), a.1.sup(&b.1)))?;
        let resolution = RESOLUTION
            * (((high - low).add_scalar(2.0).product() / MOST_CELLS).sqrt().max((high - low).max() / 32_000.0)
                / RESOLUTION)
                .ceil();
        let origin = (low / resolution).map(|cells| cells.floor() - 4.0) * resolution;
        let [width, height] = [0, 1].map(|axis| ((high[axis] - origin[axis]) / resolution) as usize + 5);
        // Beams that stopped in each cell, and that passed through.
        let mut counts = vec![[0_u16; 2]; width * height];
        for (start, end) in beams {
            let [start, end] = [start, end].map(|point| (point - origin) / resolution);
            let steps = (end - start).amax().max(1.0);
            let mut count = |at: Vector2<f64>, kind: usize| {
                let count = &mut counts[at.y as usize * width + at.x as usize][kind];
                *count = count.saturating_add(1);
            };
            // The last cell before the end may be the wall's own, given the noise in a range.
            (0..steps as usize - 1).for_each(|step| count(start + (end - start) * (step as f64 / steps), 1));
            count(end, 0);
        }
        let occupancy = |[stopped, passed]: [u16; 2]| match (f32::from(stopped), f32::from(passed)) {
            (0.0, 0.0) => Occupancy::Unknown,
            (stopped, passed) if stopped > OCCUPIED * (stopped + passed) => Occupancy::Occupied,
            _ => Occupancy::Free,
        };
        Some(Self { resolution, origin, width, cells: counts.into_iter().map(occupancy).collect() })
    }

    /// What is at a point of the map.
    pub fn at(&self, x: f64, y: f64) -> Occupancy {
        let at = (Vector2::new(x, y) - self.origin) / self.resolution;
        let is_inside =
            at.x >= 0.0 && at.y >= 0.0 && at.x < self.width as f64 && at.y < (self.cells.len() / self.width) as f64;
        if is_inside { self.cells[at.y as usize * self.width + at.x as usize] } else { Occupancy::Unknown }
    }
}
