//! `vantage calibrate laser`.

use std::path::PathBuf;
use std::sync::LazyLock;

use serde_json::Value;
use vantage::nalgebra::{Isometry3, UnitQuaternion, Vector3};
use vantage::sim::{board_pair, card_size};
use vantage::{Board, Camera, LaserCalibrator};

use crate::support::*;

fn lens() -> Camera {
    Camera::pinhole(640, 480, [420.0; 2], [319.5, 239.5]).unwrap()
}

/// It looks to the scanner's left, which nothing tells the calibrator.
fn camera() -> Camera {
    let turn = Isometry3::new(Vector3::new(-0.05, 0.12, -0.2), Vector3::new(0.03, -0.04, 1.4));
    lens().with_robot_from_camera(turn * lens().robot_from_camera()).unwrap()
}

fn board() -> Board {
    Board::new(7, 5, 0.09).unwrap()
}

/// A board before the camera, at a place in its frame, with a tilt and a turn.
fn placed(position: [f64; 3], [pitch, yaw, roll]: [f64; 3]) -> Isometry3<f64> {
    camera().robot_from_camera()
        * Isometry3::from_parts(
            position.into(),
            UnitQuaternion::from_euler_angles(pitch, yaw, 0.0) * UnitQuaternion::from_euler_angles(0.0, 0.0, roll),
        )
}

fn varied() -> [Isometry3<f64>; 5] {
    [
        placed([-0.8, -0.2, 2.4], [0.3, 0.4, 0.7]),
        placed([0.7, -0.25, 2.2], [-0.3, -0.5, -0.6]),
        placed([0.0, -0.1, 2.0], [0.5, 0.0, 0.8]),
        placed([0.9, -0.3, 3.0], [0.1, 0.5, 2.4]),
        placed([-0.5, -0.2, 2.8], [-0.45, -0.2, 0.5]),
    ]
}

/// The folder of pairs, one of them with a board that moved and one with no scan, and the command's answer.
pub static CALIBRATED: LazyLock<(PathBuf, Value)> = LazyLock::new(|| {
    let folder = scratch("laser-pairs");
    for (number, pose) in varied().iter().enumerate() {
        let (picture, scan) = board_pair(&camera(), &board(), pose, false, number as u64);
        picture.save(folder.join(format!("pose{number}.png"))).unwrap();
        scan.save(folder.join(format!("pose{number}.pcd"))).unwrap();
    }
    for name in ["pose5.png", "pose6.png"] {
        std::fs::copy(folder.join("pose0.png"), folder.join(name)).unwrap();
    }
    board_pair(&camera(), &board(), &(varied()[0] * Isometry3::translation(0.0, 0.0, 0.08)), false, 5)
        .1
        .save(folder.join("pose5.ply"))
        .unwrap();
    lens().save(folder.join("lens.toml")).unwrap();
    let ([lens, out], [width, height]) =
        (["lens.toml", "placed.toml"].map(|name| folder.join(name)), card_size(&board()));
    let size = format!("{height}x{width}");
    let answer = json(&[
        "calibrate",
        "laser",
        text(&folder),
        "--camera",
        text(&lens),
        "--board",
        "7x5",
        "--square",
        "0.09",
        "--board-size",
        &size,
        "-o",
        text(&out),
    ]);
    (folder, answer)
});

#[test]
fn plain_boards_are_found_in_whole_scans_and_bad_pairs_are_rejected_with_reasons() {
    let (folder, answer) = &*CALIBRATED;
    let (metres, radians) =
        apart(&Camera::open(folder.join("placed.toml")).unwrap().robot_from_camera(), &camera().robot_from_camera());
    assert!(metres < 0.01 && radians < 0.004, "{metres} m, {radians} rad");
    let reason = |nth: usize| format!("{} {}", answer["rejected"][nth]["pair"], answer["rejected"][nth]["reason"]);
    assert!(reason(0).contains("pose5") && reason(0).contains("moved") && reason(1).contains("no scan"), "{answer}");
    assert!(answer["pairs_used"] == 5 && answer["warnings"].as_array().unwrap().len() == 2, "{answer}");
}

fn calibrator(poses: &[Isometry3<f64>], is_reflective: bool) -> LaserCalibrator {
    let mut calibrator = LaserCalibrator::new(lens(), board(), card_size(&board())).unwrap();
    for (seed, pose) in (0..).zip(poses) {
        let (picture, scan) = board_pair(&camera(), &board(), pose, is_reflective, seed);
        calibrator.push("pair", &picture, &scan);
    }
    calibrator
}

#[test]
fn a_reflective_border_is_found_flush_with_a_wall() {
    let found = calibrator(&varied()[..4], true).finish().unwrap();
    let (metres, radians) = apart(&found.camera.robot_from_camera(), &camera().robot_from_camera());
    assert!(found.pairs_used() == 4 && metres < 0.015 && radians < 0.006, "{metres} m, {radians} rad");
}

#[test]
fn upright_boards_leave_the_height_undetermined_and_two_pairs_are_too_few() {
    let upright = |(bearing, yaw): (f64, f64)| {
        let facing = Isometry3::rotation(Vector3::z() * bearing)
            * Isometry3::new(Vector3::new(2.3, 0.0, 0.0), Vector3::z() * yaw);
        facing * lens().robot_from_camera()
    };
    let found = calibrator(&[(1.1, 0.3), (1.4, -0.4), (1.7, 0.1)].map(upright), false).finish().unwrap();
    assert!(
        found.warnings.iter().any(|warning| warning.contains("position undetermined") && warning.contains("mostly z")),
        "{:?}",
        found.warnings
    );
    assert!(
        calibrator(&varied()[..2], false)
            .finish()
            .unwrap_err()
            .to_string()
            .contains("2 of 2 pairs are usable, and 3 are needed")
    );
}

#[test]
fn a_board_that_never_moves_is_refused_and_a_wrong_square_is_noticed() {
    assert!(calibrator(&[varied()[0]; 3], false).finish().unwrap_err().to_string().contains("hardly moves"));
    let mut calibrator = LaserCalibrator::new(lens(), Board::new(7, 5, 0.0945).unwrap(), card_size(&board())).unwrap();
    for (seed, pose) in (10..).zip(&varied()[..4]) {
        let (picture, scan) = board_pair(&camera(), &board(), pose, false, seed);
        calibrator.push("pair", &picture, &scan);
    }
    let warnings = calibrator.finish().unwrap().warnings;
    assert!(["may be 0.089", "may be 0.090"].iter().any(|advice| warnings[0].contains(advice)), "{warnings:?}");
}
