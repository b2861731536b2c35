//! Each command, as a user runs it.

use std::fs;

use serde_json::Value;
use vantage::Picture;

use crate::support::*;

#[test]
fn map_writes_every_output_and_learns_the_odometry() {
    let summary: Value = serde_json::from_str(&read(OFFICE_MAP.join("summary.json"))).unwrap();
    let learnt = &summary["recordings"][0]["odometry"];
    assert!((number(&learnt["distance_scale"]) * 1.03 - 1.0).abs() < 0.01, "{learnt}");
    assert!((number(&learnt["turn_scale"]) * 0.97 - 1.0).abs() < 0.02, "{learnt}");
    assert!((number(&learnt["drift_deg"]) + 0.7).abs() < 0.25, "{learnt}");
    assert!((0.7..1.8).contains(&number(&learnt["noise_from_distance"][2]).to_degrees()), "{learnt}");
    assert_near(&read_tum(OFFICE_MAP.join("trajectory.tum")), &OFFICE.truth, 0.06, 0.4);
    let loops = read(OFFICE_MAP.join("loops.csv"));
    assert!(loops.starts_with("time_a,time_b,") && summary["loops"] == loops.lines().count() - 1);
    assert_eq!(summary["key_frames"], read(OFFICE_MAP.join("graph.g2o")).matches("VERTEX_SE2").count());
    let about = json(&["info", text(&OFFICE_MAP.join("map.vmap"))]);
    assert_eq!((&about["key_frames"], &about["loops"]), (&summary["key_frames"], &summary["loops"]));
}

#[test]
fn one_thread_gives_the_same_bytes_from_shuffled_odometry() {
    let (recording, out) = (OFFICE.copy("shuffled", OFFICE.frames.len()), scratch("one-thread"));
    let odometry = read(recording.join("odometry.csv"));
    let mut rows: Vec<&str> = odometry.lines().collect();
    rows[1..].chunks_mut(7).for_each(|rows| rows.reverse());
    fs::write(recording.join("odometry.csv"), rows.join("\r\n")).unwrap();
    json(&["map", text(&recording), "-o", text(&out), "--threads", "1"]);
    assert!(read(out.join("trajectory.tum")) == read(OFFICE_MAP.join("trajectory.tum")));
}

#[test]
fn map_takes_several_recordings_known_poses_and_settings() {
    let (recording, out) = (OFFICE.copy("posed", 20), scratch("posed-map"));
    let settings = out.join("settings.toml");
    fs::write(&settings, "[mini_slam]\nrelations = 'similarity'\n[features]\nmax_features = 200").unwrap();
    let summary = json(&[
        "map",
        text(&recording),
        text(&recording),
        "-o",
        text(&out),
        "--config",
        text(&settings),
        "--method",
        "mini-slam",
    ]);
    assert_eq!((&summary["relations"], &summary["parts"]), (&"similarity".into(), &1.into()));
    assert_eq!(read_tum(out.join("trajectory.2.tum")).len(), 20);
    fs::remove_file(recording.join("odometry.csv")).unwrap();
    json(&["map", text(&recording), "-o", text(&out), "--poses", text(&OFFICE.folder.join("truth.tum"))]);
    assert!(read(OFFICE.folder.join("truth.tum")).starts_with(&read(out.join("trajectory.tum"))));
}

#[test]
fn features_and_similarity_agree_with_match() {
    let (recording, out) = (OFFICE.copy("few", 5), scratch("few-out"));
    let (features, pairs, drawn) = (out.join("f.vfeat"), out.join("pairs.csv"), out.join("pairs.png"));
    let found = json(&["features", text(&recording), "-o", text(&features), "--max-features", "150"]);
    assert_eq!((&found["frames"], &found["features"]), (&5.into(), &750.into()));
    assert_eq!(json(&["info", text(&features)])["features"], 750);
    json(&["similarity", text(&features), "-o", text(&out), "--exhaustive", "--measure", "plain"]);
    let bytes = fs::read(out.join("similarity.npy")).unwrap();
    assert!(bytes.len() == 128 + 4 * 25 && String::from_utf8_lossy(&bytes).contains("'shape': (5,5,)"));
    let first_row: Vec<f32> = bytes[128..148].as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect();
    assert!(first_row[0] == 0.0 && first_row[1] > first_row[4] && Picture::open(out.join("similarity.png")).is_ok());
    let [a, b, camera] = ["images/000000.jpg", "images/000001.jpg", "camera.toml"].map(|name| recording.join(name));
    let matched = json(&[
        "match",
        text(&a),
        text(&b),
        "--camera",
        text(&camera),
        "--max-features",
        "150",
        "-o",
        text(&pairs),
        "--picture",
        text(&drawn),
    ]);
    assert!((number(&matched["similarity"]) - f64::from(first_row[1])).abs() < 1e-6);
    assert!(read(&pairs).starts_with("x_a,y_a,x_b,y_b,") && matched["matches"] == read(&pairs).lines().count() - 1);
    assert_eq!(Picture::open(drawn).unwrap().width(), 1024);
}

#[test]
fn unwrap_makes_each_view_with_or_without_a_camera_file() {
    let (picture, out) = (OFFICE.folder.join("images/000003.jpg"), scratch("unwrapped").join("view.png"));
    let unwrap = |picture: &str, flags: &[&str]| {
        json(&[&["unwrap", picture, "-o", text(&out)], flags].concat());
        Picture::open(&out).unwrap()
    };
    let lone = scratch("lone").join("picture.jpg");
    fs::copy(&picture, &lone).unwrap();
    for picture in [&picture, &lone] {
        // The mast is behind the robot, so it is at the panorama's ends.
        let panorama = unwrap(text(picture), &["--width", "720"]);
        let brightness = |x: usize| {
            panorama.bytes().chunks(720 * 3).map(|row| f64::from(row[3 * x])).sum::<f64>() / panorama.height() as f64
        };
        assert!(brightness(0) < 40.0 && brightness(360) > 80.0 && brightness(700) > 80.0);
    }
    assert_eq!(unwrap(text(&picture), &["--view", "perspective", "--yaw-deg", "-90"]).height(), 480);
    assert_eq!(unwrap(text(&picture), &["--view", "floor", "--width", "100"]).height(), 100);
}

#[test]
fn eval_scores_trajectories_and_relations() {
    let (estimate, truth) = (OFFICE_MAP.join("trajectory.tum"), OFFICE.folder.join("truth.tum"));
    let scored = json(&["eval", text(&estimate), text(&truth)]);
    assert!((number(&scored["absolute"]["position"]["rms"]) - error(&read_tum(&estimate), &OFFICE.truth)).abs() < 1e-5);
    assert!(
        number(&json(&["eval", text(&estimate), text(&truth), "--align", "none"])["absolute"]["position"]["rms"]) > 1.0
    );
    let (relations, step) = (scratch("eval").join("office.relations"), OFFICE.truth[0].1.inv_mul(&OFFICE.truth[2].1));
    fs::write(&relations, format!("0 {} {} 0 0 0 0 0.1\n", OFFICE.truth[2].0, step.translation.x + 0.25)).unwrap();
    let errors = &json(&["eval", text(&truth), text(&relations)])["relations"];
    assert!(
        (number(&errors["position"]["mean"]) - 0.25).abs() < 1e-4
            && (number(&errors["rotation_deg"]["mean"]) - 5.7296).abs() < 1e-3
    );
}

#[test]
fn a_graph_is_scored_by_its_vertices_and_warnings_reach_the_json_when_quiet() {
    let folder = scratch("eval-graph");
    let (graph, truth) = (folder.join("graph.txt"), folder.join("truth.tum"));
    fs::write(&graph, "VERTEX_SE2 0 0 0 0\nVERTEX_SE2 1 1 0 0\nEDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n").unwrap();
    assert_eq!(json(&["info", text(&graph)])["kind"], "pose graph");
    for (last_time, worst, warnings) in [(1, 0.25, 0), (9, 0.0, 1)] {
        fs::write(&truth, format!("0 0 0 0 0 0 0 1\n{last_time} 1 0.25 0 0 0 0 1\n")).unwrap();
        let scored = json(&["eval", text(&graph), text(&truth), "--align", "none", "--quiet"]);
        assert_eq!(scored["absolute"]["position"]["max"], worst, "{scored}");
        assert_eq!(scored["warnings"].as_array().unwrap().len(), warnings, "{scored}");
    }
}

#[test]
fn simulate_writes_a_recording_that_info_describes() {
    let folder = scratch("simulated");
    let scene = folder.join("scene.toml");
    fs::write(
        &scene,
        format!("{}\n[[visits]]\nname = 'short'\npath = [[2, 2], [5, 2]]\nstep = 1.0", read(dataset("warehouse"))),
    )
    .unwrap();
    assert_eq!(json(&["simulate", text(&scene), "--visit", "short", "-o", text(&folder)])["frames"], 4);
    let about = json(&["info", text(&folder)]);
    assert_eq!((&about["images"], &about["odometry"], &about["camera"]), (&4.into(), &4.into(), &"pinhole".into()));
    for (file, kind) in [
        ("truth.tum", "trajectory"),
        ("camera.toml", "camera"),
        ("scene.toml", "scene"),
        ("images/000000.jpg", "picture"),
    ] {
        assert_eq!(json(&["info", text(&folder.join(file))])["kind"], kind);
    }
    let again = ["simulate", text(&scene), "--visit", "short", "-o", text(&folder), "--seed", "3"];
    assert_eq!(json(&again)["frames"], 4);
    fs::write(folder.join("odometry.csv"), "time,x,y,yaw\n").unwrap();
    refused(&again, &[text(&folder), "odometry.csv", "would be lost", "choose another folder"]);
    refused(&["simulate", text(&scene), "--visit", "long", "-o", text(&folder)], &["scene.toml", "\"short\""]);
}

#[test]
fn the_demo_beats_its_odometry() {
    let folder = scratch("demo");
    let answer = json(&["demo", "-o", text(&folder), "--seed", "5"]);
    assert!(number(&answer["map_error"]) < 0.08 && number(&answer["odometry_error"]) > 0.5, "{answer}");
    assert!(number(&answer["localize_error"]) < 0.15 && number(&answer["localize"]["tracking"]) > 75.0, "{answer}");
    assert!(folder.join("map/report.html").exists() && folder.join("localized/report.html").exists());
}
