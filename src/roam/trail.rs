//! Where the robot has been, by its own estimate.

use std::collections::BTreeMap;

use nalgebra::Vector2;

/// Metres in a cell.
const CELL: f64 = 0.1;
/// With more cells than this, the older half is forgotten.
const CAPACITY: usize = 200_000;
/// Seconds after which visited floor is half as inviting as new floor.
const HALF_LIFE: f64 = 3000.0;

#[derive(Debug, Clone, Default)]
pub struct Trail {
    visited_at: BTreeMap<[i64; 2], f64>,
    now: f64,
}

fn cell(point: &Vector2<f64>) -> [i64; 2] {
    [point.x, point.y].map(|metres| (metres / CELL).round() as i64)
}

impl Trail {
    pub fn visit(&mut self, time: f64, centre: &Vector2<f64>, radius: f64) {
        let (reach, [column, row]) = ((radius / CELL).ceil() as i64, cell(centre));
        let around = (column - reach..=column + reach).flat_map(|x| (row - reach..=row + reach).map(move |y| [x, y]));
        let is_under =
            |&[x, y]: &[i64; 2]| (Vector2::new(x as f64, y as f64) * CELL - centre).norm() < radius.max(CELL);
        self.visited_at.extend(around.filter(is_under).map(|cell| (cell, time)));
        self.now = time;
        if self.visited_at.len() > CAPACITY {
            let middle = crate::geometry::statistics::median(self.visited_at.values().copied()).unwrap_or(time);
            self.visited_at.retain(|_, visited| *visited > middle);
        }
    }

    pub fn is_new(&self, point: &Vector2<f64>) -> bool {
        !self.visited_at.contains_key(&cell(point))
    }

    /// 1 for new floor and 0 under the robot.
    pub fn appeal(&self, point: &Vector2<f64>) -> f64 {
        self.visited_at.get(&cell(point)).map_or(1.0, |time| (self.now - time) / (self.now - time + HALF_LIFE))
    }
}
