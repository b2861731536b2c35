//! Mapping from video: with odometry, with none, and with a clock of its own.

use std::path::PathBuf;
use std::sync::LazyLock;

use vantage::{AtlasSlam, Frame, ModuleKind, Pose2};

use crate::support::*;

/// The first 30 m of the ramp's loop, at a quarter of the pixels and a third of the rate.
static RAMP: LazyLock<(PathBuf, Poses)> = LazyLock::new(|| {
    let changes = [
        (
            "width = 720\nheight = 480\nfx = 135.0\nfy = 135.0\ncx = 361.3\ncy = 238.6",
            "width = 320\nheight = 320\nfx = 90.0\nfy = 90.0\ncx = 160.8\ncy = 158.9",
        ),
        (
            "[[4, 0], [29, 0], [30, 1], [30, 18], [29, 19], [1, 19], [0, 18], [0, 1], [1, 0], [8.4, 0]]",
            "[[7, 0], [12, 0.5], [15, -0.4], [29, 0], [30, 1], [30, 6]]",
        ),
        ("step = 0.05", "step = 0.12"),
    ];
    let run = simulate(&changed_scene("ramp-loop", &changes), None, "ramp");
    let folder = scratch("ramp");
    run.save(&folder).unwrap();
    (folder, run.truth())
});

pub static RAMP_MAP: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = scratch("ramp-map");
    json(&["map", text(&RAMP.0), "--module", "video", "-o", text(&folder)]);
    folder
});

fn error_up_to_scale(map: &std::path::Path, recording: &std::path::Path) -> f64 {
    let (path, truth) = (map.join("trajectory.tum"), recording.join("truth.tum"));
    json(&["eval", text(&path), text(&truth), "--align", "similarity"])["absolute"]["position"]["rms"].as_f64().unwrap()
}

#[test]
fn bare_walls_a_ramp_and_a_swaying_camera_are_mapped_in_space_and_the_heading_holds() {
    let (path, truth) = (read_tum(RAMP_MAP.join("trajectory.tum")), &RAMP.1);
    let errors = || path.iter().zip(truth).map(|(own, truth_now)| apart(&own.1, &truth[0].1.inv_mul(&truth_now.1)));
    let worst = errors().fold((0.0_f64, 0.0_f64), |worst, error| (worst.0.max(error.0), worst.1.max(error.1)));
    assert!(path.len() == truth.len() && worst.0 < 0.5 && worst.1.to_degrees() < 0.5, "{worst:?}");
    let summary: serde_json::Value = serde_json::from_str(&read(RAMP_MAP.join("summary.json"))).unwrap();
    let video = &summary["atlas"]["video"];
    assert!(
        video["lines"].as_u64() > Some(20)
            && video["points"].as_u64() > Some(100)
            && summary["atlas"]["map_frames"].as_u64() > Some(1),
        "{summary}"
    );
    assert!(vantage::Map::open(&*RAMP_MAP).unwrap().key_frame_poses().len() > 30);
}

#[test]
fn with_no_odometry_both_methods_map_up_to_scale_and_say_so() {
    for method in [["--module", "video"], ["--method", "mini-slam"]] {
        let folder = scratch("ramp-by-sight");
        let answer = json(&[&["map", text(&RAMP.0), "--no-odometry", "-o", text(&folder)], &method[..]].concat());
        let off = error_up_to_scale(&folder, &RAMP.0);
        assert!(
            off < 0.02 * 30.0 && answer["warnings"].to_string().contains("up to scale"),
            "{method:?}: {off} {answer}"
        );
    }
}

#[test]
fn pictures_too_far_apart_to_track_give_a_topological_map() {
    let recording = OFFICE.copy("far-apart", 100);
    let list = read(recording.join("images.csv"));
    std::fs::write(recording.join("images.csv"), list.split_inclusive('\n').step_by(11).collect::<String>()).unwrap();
    let answer = json(&["map", text(&recording), "--no-odometry", "-o", text(&recording.join("map"))]);
    assert!(answer["warnings"][0].as_str().unwrap().contains("topological") && answer["key_frames"] == 9, "{answer}");
}

#[test]
fn the_offset_between_the_clocks_is_found_from_the_turns() {
    let recording = vantage::Recording::open(&RAMP.0).unwrap().with_time_offset(-1234.56).unwrap();
    let found = recording.find_time_offset(0).unwrap();
    assert!((found - 1234.56).abs() < 0.02, "{found}");
}

#[test]
fn lines_finds_the_upright_vanishing_point_of_a_mirror_picture() {
    let (picture, drawing) = (OFFICE.folder.join("images/000002.jpg"), scratch("lines").join("lines.png"));
    let answer = json(&["lines", text(&picture), "-o", text(&drawing)]);
    let is_upright = |point: &serde_json::Value| point["direction"][2].as_f64().unwrap().abs() > 0.999;
    assert!(answer["vanishing_points"].as_array().unwrap().iter().any(is_upright) && drawing.is_file(), "{answer}");
}

#[test]
#[cfg(not(feature = "opencv"))]
fn a_video_needs_opencv_and_a_live_camera_a_duration() {
    let file = scratch("no-opencv").join("run.mp4");
    std::fs::write(&file, "").unwrap();
    refused(&["info", text(&file)], &["run.mp4", "--features opencv"]);
    refused(&["info", "camera:0"], &["--seconds"]);
}

#[test]
fn odometry_that_starts_late_still_gives_metres_and_odometry_that_is_stuck_is_named() {
    let (recording, count) = (vantage::Recording::open(&RAMP.0).unwrap(), 70);
    let mapped = |odometry: fn(usize, Pose2) -> Option<Pose2>| {
        let mut slam =
            AtlasSlam::new(&[ModuleKind::Video], Some(&recording.rig().unwrap()), Default::default()).unwrap();
        let changed = |(nth, frame): (usize, Frame)| {
            let bare = Frame::at(frame.time()).with_picture(frame.picture().unwrap().clone());
            odometry(nth, frame.odometry().unwrap()).into_iter().fold(bare, Frame::with_odometry)
        };
        slam.push_all(recording.frames().take(count).enumerate().map(changed)).unwrap();
        slam.finish().unwrap()
    };
    let late = mapped(|nth, pose| (nth > 20).then_some(pose));
    assert_near(late.trajectory(0).unwrap(), &RAMP.1[..count], 0.15, 0.5);
    let stuck = mapped(|_, _| Some(Pose2::IDENTITY));
    assert!(stuck.warnings().iter().any(|warning| warning.contains("stuck")), "{:?}", stuck.warnings());
}
