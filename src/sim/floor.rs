//! How much of the free floor a robot's body has passed over.

use nalgebra::Vector2;

use super::plan::Plan;

/// Metres in a cell, unless there would be more cells than so many.
const CELL: f64 = 0.04;
const MOST_CELLS: f64 = 2e6;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Cell {
    Unreached,
    Blocked,
    Free,
    Visited,
}

/// The floor that is joined to the start, right up to the walls and into every corner. Where the walls do not enclose
/// it, it ends at the box around them.
pub struct Floor {
    corner: Vector2<f64>,
    side: f64,
    size: [usize; 2],
    cells: Vec<Cell>,
    free: usize,
    visited: usize,
}

impl Floor {
    pub fn new(plan: &Plan, start: &Vector2<f64>) -> Self {
        let points = plan.walls.iter().flat_map(|wall| wall.ends()).chain(plan.poles.iter().map(|pole| pole.centre()));
        let (corner, far) = points.fold((*start, *start), |(low, high), point| (low.inf(&point), high.sup(&point)));
        let side = CELL.max(((far - corner).add_scalar(1.0).product() / MOST_CELLS).sqrt());
        let size = [0, 1].map(|axis| (((far[axis] - corner[axis]) / side).ceil() as usize).max(1));
        let mut floor =
            Self { corner, side, size, cells: vec![Cell::Unreached; size[0] * size[1]], free: 0, visited: 0 };
        let mut open = vec![floor.cell_at(start)];
        for wall in &plan.walls {
            for step in 0..=(4.0 * wall.length / side) as usize {
                let cell = floor.cell_at(&(wall.ends()[0] + wall.direction * (step as f64 * side / 4.0)));
                floor.cells[cell] = Cell::Blocked;
            }
        }
        for pole in &plan.poles {
            floor.under(&pole.centre(), pole.radius).into_iter().for_each(|cell| floor.cells[cell] = Cell::Blocked);
        }
        while let Some(cell) = open.pop() {
            if floor.cells[cell] == Cell::Unreached {
                (floor.cells[cell], floor.free) = (Cell::Free, floor.free + 1);
                let beside = [Vector2::x(), -Vector2::x(), Vector2::y(), -Vector2::y()];
                open.extend(beside.map(|way| floor.cell_at(&(floor.middle(cell) + way * side))));
            }
        }
        floor
    }

    /// The nearest one.
    fn cell_at(&self, point: &Vector2<f64>) -> usize {
        let [x, y] =
            [0, 1].map(|axis| (((point[axis] - self.corner[axis]) / self.side) as usize).min(self.size[axis] - 1));
        y * self.size[0] + x
    }

    fn middle(&self, cell: usize) -> Vector2<f64> {
        self.corner
            + Vector2::new((cell % self.size[0]) as f64, (cell / self.size[0]) as f64).add_scalar(0.5) * self.side
    }

    fn under(&self, centre: &Vector2<f64>, radius: f64) -> Vec<usize> {
        let ([first, last], width) =
            ([-radius, radius].map(|reach| self.cell_at(&centre.add_scalar(reach))), self.size[0]);
        let cells =
            (first / width..=last / width).flat_map(|y| (first % width..=last % width).map(move |x| y * width + x));
        cells.filter(|&cell| (self.middle(cell) - centre).norm() < radius).collect()
    }

    pub fn visit(&mut self, centre: &Vector2<f64>, radius: f64) {
        for cell in self.under(centre, radius) {
            if self.cells[cell] == Cell::Free {
                (self.cells[cell], self.visited) = (Cell::Visited, self.visited + 1);
            }
        }
    }

    pub fn visited_share(&self) -> f64 {
        self.visited as f64 / self.free.max(1) as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_straight_run_covers_its_own_area_of_the_room_that_it_is_in() {
        let outlines = ["closed = true\ncorners = [[0, 0], [9, 0], [9, 4], [0, 4]]", "corners = [[6, 0], [6, 4]]"];
        let walls = crate::sim::world::walls(&outlines.map(|text| toml::from_str(text).unwrap()), 0);
        let mut floor = Floor::new(&Plan { walls, poles: Vec::new() }, &Vector2::new(1.0, 2.0));
        (0..=400).for_each(|step| floor.visit(&Vector2::new(1.0 + 0.01 * f64::from(step), 2.01), 0.5));
        let expected = (4.0 + std::f64::consts::FRAC_PI_4) / 24.0;
        assert!((floor.visited_share() / expected - 1.0).abs() < 0.05, "{}", floor.visited_share());
    }
}
