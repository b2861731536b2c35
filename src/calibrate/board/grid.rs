//! Grows grids of junctions along the edges that join them.

use std::collections::BTreeMap;

use nalgebra::Vector2;

use super::junctions::Junction;
use super::shades::Shades;

/// The cosine of the widest angle between an edge, as it leaves a junction, and the way to the next one.
const ALIGNED: f64 = 0.9;
const STEPS: [(i32, i32); 4] = [(1, 0), (0, 1), (-1, 0), (0, -1)];

type Cells = BTreeMap<(i32, i32), Vector2<f64>>;

/// A whole rectangle of corners, row by row.
#[derive(Debug, Clone)]
pub struct Grid {
    pub columns: usize,
    pub rows: usize,
    pub corners: Vec<Vector2<f64>>,
}

/// The nearest junction along one edge, and its own edge that leads back, if dark and light lie either side of the way.
fn neighbour(shades: &Shades, junctions: &[Junction], from: usize, edge: usize) -> Option<(usize, usize)> {
    let here = &junctions[from];
    let candidate = |(to, there): (usize, &Junction)| {
        let way = there.position - here.position;
        let length = Some(way.norm_squared())
            .filter(|&squared| {
                way.dot(&here.edges[edge]) > 0.0 && way.dot(&here.edges[edge]).powi(2) > ALIGNED * ALIGNED * squared
            })?
            .sqrt();
        // The square after this edge is the one before the edge that leads back.
        let back = [1, 3]
            .map(|turn| (edge + turn) % 4)
            .into_iter()
            .find(|&back| -way.dot(&there.edges[back]) > ALIGNED * length)?;
        Some((length, to, back))
    };
    let (length, to, back) = junctions.iter().enumerate().filter_map(candidate).min_by(|a, b| a.0.total_cmp(&b.0))?;
    let (way, contrast) = (junctions[to].position - here.position, here.contrast.min(junctions[to].contrast));
    let towards_dark = Vector2::new(-way.y, way.x) / length * if edge.is_multiple_of(2) { 1.0 } else { -1.0 };
    let is_edge = |share: f64| {
        let point = here.position + way * share;
        [2.0, 0.07 * length, 0.15 * length].iter().any(|&offset| {
            shades.at(point - towards_dark * offset) - shades.at(point + towards_dark * offset) > 0.4 * contrast
        })
    };
    [0.25, 0.5, 0.75].into_iter().all(is_edge).then_some((to, back))
}

impl Grid {
    /// Every grid of at least 3 by 3.
    pub fn all(shades: &Shades, junctions: &[Junction]) -> Vec<Self> {
        let links: Vec<[Option<(usize, usize)>; 4]> = (0..junctions.len())
            .map(|from| [0, 1, 2, 3].map(|edge| neighbour(shades, junctions, from, edge)))
            .collect();
        let mutual =
            |from: usize, edge: usize| links[from][edge].filter(|&(to, back)| links[to][back] == Some((from, edge)));
        // Only an edge that is the side of a square is followed, so that a stray junction cannot shift the count.
        let closes_square = |from: usize, edge: usize, turn: usize| {
            (0..4).try_fold((from, edge), |(at, edge), _| mutual(at, edge).map(|(to, back)| (to, (back + turn) % 4)))
                == Some((from, edge))
        };
        let (mut is_taken, mut grids) = (vec![false; junctions.len()], Vec::new());
        for seed in 0..junctions.len() {
            // Each with the step, among STEPS, that its first edge takes.
            let (mut cells, mut waiting) = (Cells::new(), vec![(seed, (0, 0), 0)]);
            while let Some((junction, cell, first_step)) = waiting.pop() {
                if is_taken[junction] || cells.contains_key(&cell) {
                    continue;
                }
                is_taken[junction] = true;
                cells.insert(cell, junctions[junction].position);
                for edge in (0..4).filter(|&edge| closes_square(junction, edge, 1) || closes_square(junction, edge, 3))
                {
                    let step = (first_step + edge) % 4;
                    waiting.extend(mutual(junction, edge).map(|(to, back)| {
                        (to, (cell.0 + STEPS[step].0, cell.1 + STEPS[step].1), (step + 6 - back) % 4)
                    }));
                }
            }
            grids.extend(Self::rectangle(cells));
        }
        grids
    }

    /// Trims off the outer lines that are mostly empty; none if what is left has gaps.
    fn rectangle(mut cells: Cells) -> Option<Self> {
        loop {
            let (columns, rows) = (cells.keys().map(|cell| cell.0), cells.keys().map(|cell| cell.1));
            let (left, right, top, bottom) = (columns.clone().min()?, columns.max()?, rows.clone().min()?, rows.max()?);
            let (columns, rows) = ((right - left + 1) as usize, (bottom - top + 1) as usize);
            if cells.len() == columns * rows || columns.min(rows) < 3 {
                let corners = (top..=bottom)
                    .flat_map(|row| (left..=right).map(move |column| (column, row)))
                    .map(|cell| cells.get(&cell).copied());
                return Some(Self { columns, rows, corners: corners.collect::<Option<_>>()? })
                    .filter(|_| columns.min(rows) >= 3);
            }
            let is_on = |side: usize, cell: &(i32, i32)| {
                [cell.0 == left, cell.0 == right, cell.1 == top, cell.1 == bottom][side]
            };
            let filled = |side: usize| {
                cells.keys().filter(|cell| is_on(side, cell)).count() as f64
                    / if side < 2 { rows } else { columns } as f64
            };
            let emptiest =
                (0..4).min_by(|&a, &b| filled(a).total_cmp(&filled(b))).filter(|&side| filled(side) < 1.0)?;
            cells.retain(|cell, _| !is_on(emptiest, cell));
        }
    }

    /// The same corners, counted from the next corner of the board.
    pub fn turned(&self) -> Self {
        let corners = (0..self.columns)
            .flat_map(|column| (0..self.rows).rev().map(move |row| self.corners[row * self.columns + column]));
        Self { columns: self.rows, rows: self.columns, corners: corners.collect() }
    }

    /// Of the turns that keep its shape, the one whose first square is dark, and then nearest the top left.
    pub fn in_order(&self, shades: &Shades) -> Self {
        let turns = std::iter::successors(Some(self.clone()), |grid| Some(grid.turned()))
            .take(4)
            .filter(|grid| grid.columns == self.columns);
        let key = |grid: &Self| {
            let square = |first: usize| {
                shades.at([0, 1, grid.columns, grid.columns + 1]
                    .iter()
                    .map(|step| grid.corners[first + step])
                    .sum::<Vector2<f64>>()
                    / 4.0)
            };
            (square(0) > square(1), grid.corners[0].sum() as i64)
        };
        turns.min_by_key(key).unwrap_or_else(|| self.clone())
    }

    /// The distance from a corner to the nearest edge that does not run through it.
    pub fn room_around(&self, at: usize) -> f64 {
        let (column, row) = (at % self.columns, at / self.columns);
        let ways = |before: bool, after: bool, step: usize| {
            [before.then(|| at - step), after.then_some(at + step)]
                .into_iter()
                .flatten()
                .map(|other| self.corners[other] - self.corners[at])
        };
        let (along, down) =
            (ways(column > 0, column + 1 < self.columns, 1), ways(row > 0, row + 1 < self.rows, self.columns));
        along
            .flat_map(|a| down.clone().map(move |b| a.perp(&b).abs() / a.norm().max(b.norm())))
            .fold(f64::INFINITY, f64::min)
    }
}
