//! A chessboard on a stand in a room, as a camera and a spinning scanner see it.

use nalgebra::{Isometry3, Point3, Vector2, Vector3};

use super::boards::{CARD_MARGIN, render};
use super::scanner::Scanner;
use crate::calibrate::board::Board;
use crate::camera::Camera;
use crate::geometry::random::Random;
use crate::sensor::{Cloud, Picture};

/// Half the room's sides, about the scanner.
const ROOM: Vector3<f64> = Vector3::new(5.0, 4.0, 1.4);
/// Metres of a reflective border, and of the stand's width.
const BORDER: f64 = 0.05;

/// The outer size of a simulated board, in metres: its squares, on a white card.
pub fn card_size(board: &Board) -> [f64; 2] {
    [board.columns, board.rows].map(|corners| (corners as f64 + 1.0 + 2.0 * CARD_MARGIN) * board.square)
}

/// A picture and a scan of a board, whose x runs along its columns and whose z points away from the sensors.
///
/// The scanner has 16 rings and is at the robot's origin, in the middle of a room 10 by 8 m. A second panel of the
/// board's size hangs behind it. A board with a reflective border is flush with a wall; a plain one is on a stand.
pub fn board_pair(
    camera: &Camera,
    board: &Board,
    robot_from_board: &Isometry3<f64>,
    is_reflective: bool,
    seed: u64,
) -> (Picture, Cloud) {
    let mut in_squares = camera.robot_from_camera().inv_mul(robot_from_board);
    in_squares.translation.vector /= board.square;
    let (half, decoy) = (
        Vector2::from(card_size(board)) / 2.0,
        Isometry3::new(Vector3::new(-1.8, -1.5, 0.0), Vector3::new(0.6, -1.4, 0.3)),
    );
    let on_panel = |robot_from_panel: &Isometry3<f64>, ray: &Vector3<f64>| {
        let (eye, beam) = (
            robot_from_panel.inverse_transform_point(&Point3::origin()),
            robot_from_panel.inverse_transform_vector(ray),
        );
        let range = Some(-eye.z / beam.z).filter(|&range| range > 0.0)?;
        Some((range, ((eye + beam * range).coords.xy().abs() - half).max()))
    };
    let cast = |ray: &Vector3<f64>| {
        let below = |range: f64| {
            let offset = ray * range - robot_from_board.translation.vector;
            offset.z < 0.0 && offset.xy().norm() < BORDER / 2.0
        };
        match (on_panel(robot_from_board, ray), on_panel(&decoy, ray)) {
            (Some((range, out)), _) if is_reflective && (-BORDER..=0.0).contains(&out) => (range, 1.0),
            (Some((range, ..=0.0)), _) | (_, Some((range, ..=0.0))) => (range, 0.4),
            (Some((range, ..=1.0)), _) if is_reflective || below(range) => (range, 0.3),
            _ => (ROOM.component_div(&ray.abs()).min(), 0.3),
        }
    };
    let scanner = Scanner {
        translation: [0.0; 3],
        lines: 16,
        top_deg: 15.0,
        bottom_deg: -15.0,
        step_deg: 0.2,
        ..Scanner::default()
    };
    (render(camera, board, &in_squares, seed), scanner.scan(&mut Random::new(seed, &[1]), cast))
}
