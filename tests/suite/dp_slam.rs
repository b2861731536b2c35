//! DP-SLAM, and the calibration of odometry.

use std::fmt::Write;
use std::fs;
use std::path::PathBuf;
use std::sync::LazyLock;

use vantage::sim::Scene;
use vantage::{DpSlam, DpSlamOptions, Frame, Map, Occupancy, Proposal, Recording};

use crate::support::*;

/// Once round a block and a little further, with a short laser and wheels that err.
static BLOCK: LazyLock<(PathBuf, Poses)> = LazyLock::new(|| {
    let hall = read(dataset("sonar-hall"));
    let scene = format!(
        "[laser]\nmax_range = 8.0\n[odometry]\nreported_distance = 1.03\nreported_turn = 0.96\nreported_drift_deg = 0.8\ndistance_noise = 0.03\n\
         heading_noise_deg = 1.0\n{}[[visits]]\nstep = 0.17\npicture_every = 0\n\
         path = [[1.2, 1.3], [20.8, 1.2], [20.7, 10.8], [1.3, 10.7], [1.2, 1.1], [8, 1.4], [1.3, 1.2], [1.2, 2], [1.3, 1.5], [1, 2], [1.6, 1.5], [0.9, 1.6], [1.5, 2], [1.2, 1], [1.2, 6]]",
        &hall[hall.find("[[walls]]").unwrap()..hall.find("[[visits]]").unwrap()]
    );
    let run = simulate(&Scene::from_toml(&scene).unwrap(), None, "block");
    let folder = scratch("block");
    run.save(&folder).unwrap();
    (folder, run.truth())
});

pub static BLOCK_MAP: LazyLock<PathBuf> = LazyLock::new(|| mapped("dp-map", &["--particles", "12"]).0);

fn mapped(name: &str, flags: &[&str]) -> (PathBuf, f64) {
    let folder = scratch(name);
    json(&[&["map", text(&BLOCK.0), "--method", "dp-slam", "-o", text(&folder)], flags].concat());
    let off = error(&read_tum(folder.join("trajectory.tum")), &BLOCK.1);
    (folder, off)
}

#[test]
fn the_loop_closes_alike_on_any_threads_and_the_robot_is_then_found_in_the_map() {
    let path = read_tum(BLOCK_MAP.join("trajectory.tum"));
    assert_near(&path, &BLOCK.1, 0.08, 0.4);
    let closure = |poses: &Poses| poses[0].1.inv_mul(&poses[poses.len() - 45].1);
    assert!(apart(&closure(&path), &closure(&BLOCK.1)).0 < 0.05);
    let again = mapped("dp-one-thread", &["--particles", "12", "--threads", "1"]).0;
    assert!(read(again.join("trajectory.tum")) == read(BLOCK_MAP.join("trajectory.tum")));
    assert_eq!(Map::open(&*BLOCK_MAP).unwrap().grid(0).unwrap().at(5.0, 0.0), Occupancy::Free);
    assert!(["grid.pgm", "graph.g2o", "loops.csv"].iter().all(|name| BLOCK_MAP.join(name).is_file()));
    let found = json(&["localize", text(&BLOCK_MAP), text(&BLOCK.0), "-o", text(&again.join("found"))]);
    assert!(found["tracking"].as_u64() > Some(path.len() as u64 / 2), "{found}");
}

#[test]
fn the_thesis_s_proposal_the_flat_filter_and_the_deterministic_grid_all_beat_the_odometry() {
    let reckoned = |frame: Frame| (frame.time(), frame.odometry().unwrap().to_isometry());
    assert!(error(&Recording::open(&BLOCK.0).unwrap().frames().map(reckoned).collect::<Poses>(), &BLOCK.1) > 1.0);
    for (flags, tolerance) in [
        (&["--proposal", "motion", "--particles", "50"][..], 0.4),
        (&["--no-hierarchy", "--particles", "6"], 0.15),
        (&["--grid", "deterministic", "--particles", "12"], 0.15),
    ] {
        let (folder, off) = mapped("dp-variant", flags);
        let summary: serde_json::Value = serde_json::from_str(&read(folder.join("summary.json"))).unwrap();
        assert!(
            off < tolerance && read(folder.join("trajectory.tum")) != read(BLOCK_MAP.join("trajectory.tum")),
            "{flags:?}: {off}"
        );
        let is_flat = number(&summary["dp_slam"]["steps"]) > 100.0;
        let is_by_motion = summary["proposal"] == "motion";
        assert_eq!((is_flat, is_by_motion), (flags[0] == "--no-hierarchy", flags[0] == "--proposal"));
    }
}

#[test]
fn the_authors_log_is_read_and_frames_may_come_one_at_a_time_without_odometry() {
    let (frames, mut log) = (Recording::open(&BLOCK.0).unwrap().frames().take(60).collect::<Vec<_>>(), String::new());
    for (frame, odometry) in frames.iter().map(|frame| (frame, frame.odometry().unwrap())) {
        let ranges: Vec<String> = frame.lasers()[0].ranges().iter().map(|range| range.min(8.183).to_string()).collect();
        writeln!(log, "Odometry {} {} {} \nLaser 181 {} ", odometry.x, odometry.y, odometry.yaw, ranges.join(" "))
            .unwrap();
    }
    let file = scratch("authors-log").join("loop.log");
    fs::write(&file, &log).unwrap();
    let read: Vec<Frame> = Recording::open(&file).unwrap().frames().collect();
    assert!((0..60).all(
        |nth| read[nth].time() == nth as f64 && read[nth].lasers()[0].ranges() == frames[nth].lasers()[0].ranges()
    ));
    assert_eq!(read[59].odometry(), frames[59].odometry());
    fs::write(&file, log.replacen("Laser 181", "Laser 180", 1)).unwrap();
    refused(&["info", text(&file)], &["loop.log, line 2", "more readings"]);

    let mut options = DpSlamOptions::default();
    options.particles = 3;
    let mut slam = DpSlam::new(None, options).unwrap();
    assert!(slam.pose().is_none());
    frames.iter().for_each(|frame| slam.push(&Frame::at(frame.time()).with_laser(frame.lasers()[0].clone())).unwrap());
    assert!(slam.push(&frames[0]).is_err());
    assert!(apart(&slam.pose().unwrap(), &BLOCK.1[0].1.inv_mul(&BLOCK.1[59].1)).0 < 0.3);
    assert!(slam.finish().unwrap().warnings()[0].contains("no odometry"));
}

#[test]
fn calibration_recovers_the_simulator_s_wheels_and_a_pipeline_then_uses_them() {
    let folder = scratch("odometry-model");
    let file = folder.join("odometry.toml");
    let found = json(&["calibrate", "odometry", text(&BLOCK.0), "-o", text(&file)]);
    // Steps are 0.34 m, over which the simulator's random walks come to these shares of the length.
    for (figure, truth, tolerance) in [
        (&found["distance_scale"], 1.0 / 1.03, 0.01),
        (&found["turn_scale"], 1.0 / 0.96, 0.015),
        (&found["drift_deg"], -0.8 / 1.03 / 0.96, 0.3),
        (&found["noise_from_distance"][0], 0.03 / 0.34_f64.sqrt(), 0.015),
        (&found["noise_from_distance"][2], 1_f64.to_radians() / 0.34_f64.sqrt(), 0.008),
    ] {
        assert!((figure.as_f64().unwrap() - truth).abs() < tolerance, "{truth}: {found}");
    }
    // One particle that only follows its motion model is dead reckoning.
    let flags = ["--proposal", "motion", "--particles", "1", "--no-hierarchy"];
    let [with, without] = [read(&file), String::new()].map(|model| {
        let exact = "noise_from_distance = [0.0, 0.0, 0.0]\nnoise_from_turning = [0.0, 0.0, 0.0]\n";
        fs::write(&file, model.replace("noise_from", "# noise_from") + exact).unwrap();
        mapped("dp-reckoned", &[&flags[..], &["--odometry-model", text(&file)]].concat()).1
    });
    assert!(with < 0.6 * without, "{with} {without}");
    fs::write(&file, "turn_scale = 57.3").unwrap();
    refused(
        &["map", text(&BLOCK.0), "--odometry-model", text(&file), "-o", text(&folder)],
        &["odometry.toml", "turn_scale"],
    );
}

#[test]
fn a_model_in_the_recording_sets_the_scale_of_a_camera_s_map() {
    let recording = OFFICE.copy("office-with-model", 12);
    fs::write(recording.join("settings.toml"), "[mini_slam]\nscale_from_floor = false").unwrap();
    let length = || {
        let (settings, map) = (recording.join("settings.toml"), recording.join("map"));
        json(&["map", text(&recording), "--config", text(&settings), "-o", text(&map)])["distance"].as_f64().unwrap()
    };
    let before = length();
    fs::write(recording.join("odometry.toml"), "distance_scale = 1.2").unwrap();
    assert!((length() / before - 1.2).abs() < 0.02);
    let (own, other) = (recording.join("odometry.toml"), recording.join("other.toml"));
    fs::rename(&own, &other).and_then(|()| fs::write(&own, "turn_scale = 57.3")).unwrap();
    json(&["map", text(&recording), "--odometry-model", text(&other), "-o", text(&recording.join("map"))]);
    json(&["calibrate", "odometry", text(&recording), "-o", text(&own)]);
    assert!(vantage::OdometryModel::open(&own).is_ok());
}

#[test]
fn a_camera_and_a_3d_scanner_are_mapped_in_voxels_and_localised_in() {
    let folder = scratch("dp-3d");
    let answer = json(&["map", text(&WORKSHOP.folder), "--method", "dp-slam", "--particles", "4", "-o", text(&folder)]);
    let path = read_tum(folder.join("trajectory.tum"));
    assert_near(&path, &WORKSHOP.truth, 0.05, 0.4);
    assert!(answer["dp_slam"]["map_bytes"].as_u64() > Some(10_000), "{answer}");
    let (mut localizer, frame) =
        (vantage::Localizer::new(Map::open(&folder).unwrap(), &WORKSHOP.rig, Default::default()).unwrap(), 2);
    assert!(apart(&localizer.push(&WORKSHOP.frames[frame]).unwrap().map_from_robot, &path[frame].1).0 < 0.05);
    assert!(folder.join("cloud.ply").is_file());
}

#[test]
fn a_map_made_with_odometry_in_feet_or_turning_the_wrong_way_is_doubted() {
    for (proposal, change, words) in
        [(Proposal::Matched, [3.28, 1.0], "but the odometry's is"), (Proposal::Motion, [1.0, -1.0], "open floor")]
    {
        let mut options = DpSlamOptions::default();
        (options.proposal, options.particles) = (proposal, 4);
        let spoilt = |frame: Frame| {
            let pose = frame.odometry().unwrap();
            let pose = vantage::Pose2::new(pose.x * change[0], pose.y * change[0], pose.yaw * change[1]);
            Frame::at(frame.time()).with_laser(frame.lasers()[0].clone()).with_odometry(pose)
        };
        let mut slam = DpSlam::new(None, options).unwrap();
        slam.push_all(Recording::open(&BLOCK.0).unwrap().frames().skip(90).take(160).map(spoilt)).unwrap();
        let warnings = slam.finish().unwrap().warnings().join("\n");
        assert!(warnings.contains(words), "{warnings}");
    }
    assert!(read(BLOCK_MAP.join("summary.json")).contains("\"warnings\": []"));
}
