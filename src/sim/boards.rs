//! Pictures of a chessboard through any camera.

use std::f64::consts::TAU;

use nalgebra::{Isometry3, Point3, UnitQuaternion, Vector2, Vector3};

use crate::calibrate::board::Board;
use crate::camera::Camera;
use crate::geometry::random::Random;
use crate::sensor::Picture;

/// Squares of white card around the pattern.
pub(super) const CARD_MARGIN: f64 = 0.7;

/// One of an endless series of views of a board: tilted, turned, and all over the picture.
pub fn board_picture(camera: &Camera, board: &Board, view: usize, seed: u64) -> Picture {
    let (mut random, size) = (Random::new(seed, &[view]), Vector2::new(camera.width as f64, camera.height as f64));
    let mut propose = || {
        let (bearing, outwards) = (view as f64 * 2.4, random.uniform(0.1, 0.75));
        let pixel = (size + Vector2::new(bearing.cos(), bearing.sin()).component_mul(&size) * outwards) / 2.0;
        let (ray, pitch) = (
            camera.unproject(&pixel)?,
            random.uniform(0.42, 0.6) * size.min() / (board.columns.max(board.rows) + 1) as f64,
        );
        let tilt = UnitQuaternion::from_euler_angles(
            random.uniform(-0.6, 0.6),
            random.uniform(-0.6, 0.6),
            random.uniform(0.0, TAU),
        );
        let pose = Isometry3::from_parts(
            (ray / (pitch * camera.pixel_angle(&pixel)?)).into(),
            UnitQuaternion::rotation_between(&Vector3::z(), &ray)? * tilt,
        );
        let is_inside = |point: Point3<f64>| {
            camera.project(&(pose * (point * 1.25)).coords).is_some_and(|at| at.min() > 0.0 && (size - at).min() > 0.0)
        };
        board.corners().all(is_inside).then_some(pose)
    };
    let pose =
        (0..1000).find_map(|_| propose()).unwrap_or(Isometry3::translation(0.0, 0.0, 4.0 * board.columns as f64));
    render(camera, board, &pose, seed ^ view as u64)
}

/// The board, with its lengths in squares, on a white card before a grey wall.
pub(crate) fn render(camera: &Camera, board: &Board, camera_from_board: &Isometry3<f64>, seed: u64) -> Picture {
    let (board_from_camera, half) =
        (camera_from_board.inverse(), Vector2::new(board.columns as f64 + 1.0, board.rows as f64 + 1.0) / 2.0);
    let shade = |x: f64, y: f64| {
        let (origin, ray) =
            (board_from_camera.translation.vector, board_from_camera * camera.unproject(&Vector2::new(x, y))?);
        let point = (origin - ray * (origin.z / ray.z)).xy();
        let (outside, square) = ((point.abs() - half).max(), (point + half).map(f64::floor).sum());
        (origin.z / ray.z < 0.0 && outside < CARD_MARGIN).then_some(if outside < 0.0 && square % 2.0 == 0.0 {
            30.0
        } else {
            215.0
        })
    };
    let (width, mut random) = (camera.width, Random::new(seed, &[]));
    let wall_or = |x: f64, y: f64| shade(x, y).unwrap_or(110.0);
    let lattice: Vec<f64> = (0..(width + 1) * (camera.height + 1))
        .map(|at| wall_or((at % (width + 1)) as f64 - 0.5, (at / (width + 1)) as f64 - 0.5))
        .collect();
    let pixel = |at: usize| {
        let (x, y, corner) = ((at % width) as f64, (at / width) as f64, at + at / width);
        // Only a pixel that an edge crosses needs many rays. They lie on a tilted lattice, so no two share a row.
        let is_plain = [1, width + 1, width + 2].iter().all(|step| lattice[corner + step] == lattice[corner]);
        let mean = || {
            (0..21)
                .map(f64::from)
                .map(|ray| wall_or(x + (ray + 0.5) / 21.0 - 0.5, y + (13.0 * ray % 21.0 + 0.5) / 21.0 - 0.5))
                .sum::<f64>()
                / 21.0
        };
        (if is_plain { lattice[corner] } else { mean() } + random.uniform(-2.0, 3.0)) as u8
    };
    Picture::filled(width, camera.height, (0..width * camera.height).map(pixel).collect())
}
