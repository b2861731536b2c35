//! Finds a chessboard, however a lens or mirror has bent it.
//!
//! Nothing assumes straight lines: corners are found one by one, and the grid is grown from neighbour to neighbour.

mod grid;
mod junctions;
#[cfg(feature = "opencv")]
mod opencv;
mod shades;

use nalgebra::{Point3, Vector2};

use self::grid::Grid;
use self::shades::Shades;
use crate::error::{Result, ensure};
use crate::sensor::Picture;

/// The search starts on the picture shrunk to about this many pixels.
const WORKING_PIXELS: usize = 700_000;

/// A chessboard, by its inner corners: those where four squares meet.
///
/// ```
/// assert!(vantage::Board::new(9, 6, 0.024)?.to_svg().contains("<svg"));
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Board {
    pub(crate) columns: usize,
    pub(crate) rows: usize,
    pub(crate) square: f64,
}

impl Board {
    /// A board of `columns` by `rows` inner corners, with squares of `square` metres.
    pub fn new(columns: usize, rows: usize, square: f64) -> Result<Self> {
        ensure!(
            columns.min(rows) >= 3 && columns.max(rows) <= 60,
            "a board of {columns}x{rows} inner corners is outside the limits; use 3 to 60 each way"
        );
        ensure!(
            (1e-4..=2.0).contains(&square),
            "a square of {square} m is outside the limits of 0.0001 to 2; give it in metres"
        );
        Ok(Self { columns, rows, square })
    }

    /// The corners row by row, in squares from the board's middle.
    pub(crate) fn corners(&self) -> impl Iterator<Item = Point3<f64>> + use<> {
        let (columns, rows) = (self.columns, self.rows);
        let from_middle = |index: usize, count: usize| index as f64 - (count - 1) as f64 / 2.0;
        (0..columns * rows)
            .map(move |at| Point3::new(from_middle(at % columns, columns), from_middle(at / columns, rows), 0.0))
    }
}

/// What finds a board's corners.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum BoardDetector {
    /// Vantage's own, which follows bent boards.
    #[default]
    Builtin,
    /// OpenCV's. It needs the cargo feature `opencv`.
    OpenCv,
}

impl BoardDetector {
    pub(crate) fn detect(self, grey: &Picture, board: &Board) -> Detection {
        match self {
            // OpenCV fails only on pictures too small to hold a board.
            #[cfg(feature = "opencv")]
            Self::OpenCv => opencv::detect(grey, board).unwrap_or(Detection::Nothing),
            _ => detect(grey, board),
        }
    }
}

/// What a picture shows.
#[derive(Debug, Clone, PartialEq)]
pub enum Detection {
    /// The corners, row by row.
    Found(Vec<Vector2<f64>>),
    /// A grid of other columns and rows.
    Other(usize, usize),
    Nothing,
}

/// Looks at a grey picture at several sizes, since a corner must be sharp enough and a square large enough.
///
/// Rows follow each other clockwise from the columns, as the lines of a page do. The first square is a dark one, so
/// that the order is the same in every view of a board with an odd and an even side; other boards start at the top.
fn detect(grey: &Picture, board: &Board) -> Detection {
    let usual = Picture::factor_to_fit(grey.size(), WORKING_PIXELS);
    let zooms = [1.0 / usual as f64, 1.0 / (usual / 2).max(1) as f64, 0.5 / usual as f64, 2.0 / usual as f64];
    let mut largest = (0, 0);
    for (_, &zoom) in zooms.iter().enumerate().filter(|(at, zoom)| !zooms[..*at].contains(zoom)) {
        let shades = Shades::at_zoom(grey, zoom);
        for mut grid in Grid::all(&shades, &junctions::find(&shades)) {
            if (grid.columns >= grid.rows) != (board.columns >= board.rows) {
                grid = grid.turned();
            }
            if (grid.columns, grid.rows) == (board.columns, board.rows) {
                if let Some(corners) = sharpened(&grid.in_order(&shades), grey, &shades) {
                    return Detection::Found(corners);
                }
            } else if grid.columns * grid.rows > largest.0 * largest.1 {
                largest = (grid.columns, grid.rows);
            }
        }
    }
    if largest.0 > 0 { Detection::Other(largest.0, largest.1) } else { Detection::Nothing }
}

/// Each corner placed on the full picture, in a window as large as its neighbours allow.
fn sharpened(grid: &Grid, grey: &Picture, searched: &Shades) -> Option<Vec<Vector2<f64>>> {
    let most = (grey.width().max(grey.height()) as f64 / 160.0).max(7.0);
    let sharpen = |(at, corner): (usize, &Vector2<f64>)| {
        let (start, room) = (searched.in_picture(corner), grid.room_around(at) / searched.zoom);
        junctions::meeting_point(
            &|x, y| shades::blend(grey.bytes(), grey.size(), x, y),
            start,
            (0.4 * room).clamp(2.0, most),
        )
    };
    grid.corners.iter().enumerate().map(sharpen).collect()
}

#[cfg(test)]
mod tests {
    use nalgebra::Isometry3;

    use super::*;
    use crate::camera::Camera;
    use crate::sim::boards::render;

    #[test]
    fn corners_are_sharp_and_keep_their_order_however_the_board_turns() {
        let (board, camera) =
            (Board::new(9, 6, 0.03).unwrap(), Camera::unified(480, 480, [150.0; 2], [240.0; 2], 1.0).unwrap());
        for (turn, distance) in [(0.0, 5.0), (1.7, 6.0), (3.0, 9.0), (-2.0, 13.0)] {
            let pose = Isometry3::rotation([0.0, 1.2, 0.0].into())
                * Isometry3::new([0.0, 0.0, distance].into(), [0.2, 0.1, turn].into());
            let Detection::Found(corners) = detect(&render(&camera, &board, &pose, 1), &board) else {
                panic!("not found at {turn}")
            };
            let misses: Vec<f64> = board
                .corners()
                .zip(corners)
                .map(|(point, pixel)| (camera.project(&(pose * point).coords).unwrap() - pixel).norm())
                .collect();
            assert!(misses.iter().sum::<f64>() < 0.12 * 54.0, "{turn}: {misses:?}");
            assert_eq!(
                detect(&render(&camera, &board, &pose, 1), &Board::new(10, 7, 0.03).unwrap()),
                Detection::Other(9, 6)
            );
        }
        for (width, height) in [(1, 1), (3, 40), (90, 70)] {
            assert_eq!(detect(&Picture::filled(width, height, vec![7; width * height]), &board), Detection::Nothing);
        }
    }
}
