//! OpenCV's board detector, as a second opinion on our own.

use nalgebra::Vector2;
use opencv::calib3d::find_chessboard_corners_def;
use opencv::core::{Mat, Point2f, Size, TermCriteria, TermCriteria_COUNT, TermCriteria_EPS, Vector};
use opencv::imgproc::corner_sub_pix;

use super::grid::Grid;
use super::shades::Shades;
use super::{Board, Detection};
use crate::sensor::Picture;

/// The corners come in the same order as from our own detector.
pub fn detect(grey: &Picture, board: &Board) -> opencv::Result<Detection> {
    let picture = Mat::new_rows_cols_with_data(grey.height() as i32, grey.width() as i32, grey.bytes())?;
    let mut points = Vector::<Point2f>::new();
    if !find_chessboard_corners_def(&picture, Size::new(board.columns as i32, board.rows as i32), &mut points)? {
        return Ok(Detection::Nothing);
    }
    let grid = |points: &Vector<Point2f>| Grid {
        columns: board.columns,
        rows: board.rows,
        corners: points.iter().map(|point| Vector2::new(point.x.into(), point.y.into())).collect(),
    };
    let rough = grid(&points);
    let room = (0..points.len()).map(|at| rough.room_around(at)).fold(f64::INFINITY, f64::min);
    let (half, until) =
        ((0.4 * room).clamp(2.0, 7.0) as i32, TermCriteria::new(TermCriteria_COUNT + TermCriteria_EPS, 40, 0.001)?);
    corner_sub_pix(&picture, &mut points, Size::new(half, half), Size::new(-1, -1), until)?;
    Ok(Detection::Found(grid(&points).in_order(&Shades::at_zoom(grey, 1.0)).corners))
}
