//! Calibration, against cameras whose boards the simulator renders.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use rayon::prelude::*;
use vantage::nalgebra::Vector2;
use vantage::sim::{Scene, board_picture};
use vantage::{
    Board, Camera, CameraCalibration, CameraCalibrationOptions, CameraCalibrator, LensModel, Localizer, Picture, State,
};

use crate::support::*;

const MODELS: [(&str, LensModel); 6] = [
    ("pinhole", LensModel::Pinhole),
    ("fisheye", LensModel::Fisheye),
    ("unified", LensModel::Unified),
    ("scaramuzza", LensModel::Scaramuzza),
    ("double-sphere", LensModel::DoubleSphere),
    ("eucm", LensModel::Eucm),
];

fn example(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("calib").join(name)
}

fn camera(model: &str) -> Camera {
    Camera::open(example(&format!("{model}.toml"))).unwrap()
}

fn board() -> Board {
    Board::new(9, 6, 0.03).unwrap()
}

fn rendered(camera: &Camera, count: usize) -> Vec<Picture> {
    (0..count).into_par_iter().map(|view| board_picture(camera, &board(), view, seed(camera.model_name()))).collect()
}

/// Rendering boards is slow, and most tests use these.
static PINHOLE_VIEWS: LazyLock<Vec<Picture>> = LazyLock::new(|| rendered(&camera("pinhole"), 14));
static EUCM_VIEWS: LazyLock<Vec<Picture>> = LazyLock::new(|| rendered(&camera("eucm"), 14));

fn pictures(model: &str, count: usize) -> Vec<Picture> {
    match model {
        "pinhole" => PINHOLE_VIEWS[..count].to_vec(),
        "eucm" => EUCM_VIEWS[..count].to_vec(),
        _ => rendered(&camera(model), count),
    }
}

pub fn board_folder(name: &str, count: usize) -> PathBuf {
    let folder = scratch(name);
    (0..)
        .zip(pictures("pinhole", count))
        .for_each(|(view, picture)| picture.save(folder.join(format!("{view}.png"))).unwrap());
    folder
}

fn calibrated(pictures: &[Picture], model: Option<LensModel>, mirrored: bool) -> CameraCalibration {
    let mut options = CameraCalibrationOptions::default();
    (options.model, options.mirrored) = (model, mirrored);
    let mut calibrator = CameraCalibrator::new(board(), options).unwrap();
    for (view, picture) in pictures.iter().enumerate() {
        calibrator.push(&view.to_string(), picture);
    }
    calibrator.finish().unwrap()
}

/// The furthest that a camera puts the true camera's rays from their pixels, out to 200 pixels from the middle.
fn worst_miss(truth: &Camera, found: &Camera) -> f64 {
    let miss = |step: u32| {
        let (radius, bearing) = (2.0 * f64::from(step), f64::from(step));
        let pixel = Vector2::new(320.0 + radius * bearing.cos(), 240.0 + radius * bearing.sin());
        (found.project(&truth.unproject(&pixel).unwrap()).unwrap() - pixel).norm()
    };
    (0..=100).map(miss).fold(0.0, f64::max)
}

#[test]
fn every_model_is_recovered_within_its_standard_deviations() {
    for (name, model) in MODELS {
        let truth = camera(name);
        let found = calibrated(&pictures(name, 14), Some(model), name == "unified");
        let (miss, figures) =
            (worst_miss(&truth, &found.camera), (found.views_used(), found.rms_px, &found.parameters));
        assert!(found.views_used() >= 13 && found.rms_px < 0.12 && miss < 1.0, "{name}: {miss} {figures:?}");
        for (parameter, truth) in found.parameters[2..4].iter().zip([324.0, 237.0]) {
            assert!((parameter.value - truth).abs() < 5.0 * parameter.sigma.unwrap(), "{name}: {parameter:?}");
        }
    }
}

#[test]
fn the_model_is_chosen_and_a_stranger_is_rejected_with_its_reason() {
    let mut views = pictures("eucm", 14);
    views.extend([
        board_picture(&camera("pinhole"), &board(), 3, 0),
        Picture::from_grey(640, 480, vec![90; 640 * 480]).unwrap(),
    ]);
    let found = calibrated(&views, None, false);
    assert!(
        found.camera.model_name() != "pinhole"
            && found.held_out_px.len() >= 5
            && worst_miss(&camera("eucm"), &found.camera) < 1.0
    );
    let rejected: Vec<_> = found.rejected().collect();
    assert!(
        matches!(rejected[..], [("14", far), ("15", none)] if far.contains("px off") && none.contains("no board")),
        "{rejected:?}"
    );
}

#[test]
fn views_that_are_few_and_alike_are_warned_of() {
    let found = calibrated(&vec![pictures("pinhole", 1).remove(0); 4], Some(LensModel::Pinhole), false);
    for words in ["Only 4 views", "faces the same way", "near the middle"] {
        assert!(found.warnings.iter().any(|warning| warning.contains(words)), "{:?}", found.warnings);
    }
}

#[test]
fn the_commands_name_a_miscounted_board_and_hand_a_camera_to_other_tools() {
    let folder = board_folder("boards", 6);
    let [file, chain, back, svg] =
        ["camera.toml", "chain.yaml", "back.toml", "board.svg"].map(|name| folder.join(name));
    let command = |board| {
        [
            "calibrate",
            "camera",
            text(&folder),
            "--board",
            board,
            "--square",
            "0.03",
            "--model",
            "pinhole",
            "-o",
            text(&file),
        ]
    };
    refused(&command("10x7"), &["give --board 9x6", "not squares"]);
    refused(&command("8x5"), &["give --board 9x6"]);
    assert_eq!(json(&command("6x9"))["views_used"], 6);
    assert!(json(&["convert", text(&file), text(&chain), "--to", "kalibr"])["refit"]["rms_px"].as_f64().unwrap() < 1.0);
    refused(&["convert", text(&chain), text(&back), "--pick", "cam1"], &["chain.yaml", "cam0"]);
    json(&["convert", text(&chain), text(&back)]);
    assert!(worst_miss(&Camera::open(&file).unwrap(), &Camera::open(&back).unwrap()) < 1.0);
    json(&[
        "unwrap",
        text(&folder.join("0.png")),
        "--camera",
        text(&chain),
        "-o",
        text(&scratch("board-view").join("view.png")),
    ]);
    json(&["calibrate", "board", "--board", "9x6", "--square", "0.024", "-o", text(&svg)]);
    assert!(
        read(&svg).contains("width=\"264.000mm\" height=\"192.000mm\"") && read(&svg).matches("h1v1").count() == 35
    );
    assert_eq!(fs::read(svg).unwrap(), fs::read(example("board-a4.svg")).unwrap());
}

#[test]
fn every_model_maps_and_localises() {
    let room = "[[walls]]\ncorners = [[0, 0], [9, 0], [9, 5], [0, 5]]\nclosed = true\n[[visits]]\npath = [[2, 2], [5, 2.4]]\nstep = 0.4";
    for name in ["fisheye", "scaramuzza", "double-sphere", "eucm"] {
        let lens = read(example(&format!("{name}.toml")));
        let run = Run::of(
            &Scene::from_toml(&format!("[camera]\n{lens}robot_from_camera.translation = [0, 0, 1]\n{room}")).unwrap(),
            None,
            name,
        );
        let mapping = run.map();
        assert_near(mapping.trajectory(0).unwrap(), &run.truth, 0.05, 0.5);
        let pose = mapping.trajectory(0).unwrap()[4].1;
        let estimate =
            Localizer::new(mapping.into_map(), &run.rig, Default::default()).unwrap().push(&run.frames[4]).unwrap();
        assert!(
            estimate.state == State::Tracking
                && estimate.map_from_robot.inv_mul(&pose).translation.vector.norm() < 0.05,
            "{name}: {estimate:?}"
        );
    }
}

#[test]
fn an_ordinary_lens_is_a_pinhole_and_unreadable_pictures_are_named() {
    assert_eq!(calibrated(&pictures("pinhole", 12), None, false).camera.model_name(), "pinhole");
    let folder = scratch("no-boards");
    fs::write(folder.join("empty.jpg"), "").unwrap();
    let file = folder.join("camera.toml");
    let command = ["calibrate", "camera", text(&folder), "--board", "9x6", "--square", "0.03", "-o", text(&file)];
    refused(&command, &["0 of 1 pictures", "empty.jpg: "]);
    if !cfg!(feature = "opencv") {
        refused(&[&command[..], &["--detector", "opencv"]].concat(), &["--features opencv"]);
    }
}
