//! What a release promises: stored files that still open, and commands that explain themselves.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::*;

/// These were written by the release of their version, and must never be made again.
pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

fn printed(words: &[&str]) -> String {
    String::from_utf8(vantage(words).assert().success().get_output().stdout.clone()).unwrap()
}

#[test]
fn a_version_1_map_of_each_kind_opens_whole_and_the_robot_is_found_in_it() {
    for (kind, key_frames) in [("appearance", 5), ("3dvf", 5), ("laser", 0)] {
        let (map, out) = (fixture(&format!("v1/{kind}.vmap")), scratch("fixture-found"));
        let about = json(&["info", text(&map)]);
        assert!(
            about["key_frames"] == key_frames
                && about["laser_scans"] == 9
                && about["scans"] == if kind == "3dvf" { 5 } else { 0 },
            "{about}"
        );
        json(&["localize", text(&map), text(&fixture("v1/visit")), "-o", text(&out)]);
        let [found, truth] =
            [out.join("trajectory.tum"), fixture("v1/visit/truth.tum")].map(|file| read_tum(file).pop().unwrap().1);
        assert!(
            apart(&found, &truth).0 < 0.15 && apart(&found, &truth).1 < 0.05,
            "{kind}: {:?}",
            apart(&found, &truth)
        );
    }
}

#[test]
fn a_version_1_sonar_map_opens_whole_and_the_robot_is_found_in_it() {
    let (map, out) = (fixture("v1/sonar.vmap"), scratch("fixture-heard"));
    assert_eq!(json(&["info", text(&map)])["sonar_features"], 20);
    json(&["localize", text(&map), text(&fixture("v1/sonar-visit")), "-o", text(&out)]);
    let [found, truth] =
        [out.join("trajectory.tum"), fixture("v1/sonar-visit/truth.tum")].map(|file| read_tum(file).pop().unwrap().1);
    assert!(apart(&found, &truth).0 < 0.3 && apart(&found, &truth).1 < 0.05, "{:?}", apart(&found, &truth));
}

#[test]
fn a_version_1_map_is_migrated_with_its_method_poses_and_edges() {
    for (name, method, degrees_of_freedom, frames) in [
        ("appearance", "mini-slam", 3, 5),
        ("3dvf", "3dvf", 6, 5),
        ("atlas-3dvf", "unknown", 6, 5),
        ("laser", "unknown", 3, 9),
        ("sonar", "atlas", 3, 0),
    ] {
        let old = fixture(&format!("v1/{name}.vmap"));
        let map = vantage::Map::open(&old).unwrap();
        assert_eq!(
            (map.method(), map.degrees_of_freedom(), map.trajectory(0).count()),
            (method, degrees_of_freedom, frames)
        );
        let database = rusqlite::Connection::open_with_flags(&old, rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY).unwrap();
        let count = "SELECT (SELECT count(*) FROM relations) + (SELECT count(*) FROM spatial_relations)";
        assert_eq!(map.edge_count() as i64, database.query_row(count, [], |row| row.get::<_, i64>(0)).unwrap());

        let new = scratch("migrated").join("map.vmap");
        map.save(&new).unwrap();
        let [mut before, after] = [&old, &new].map(|file| json(&["info", text(file)]));
        assert_eq!(before["version"], 1);
        before["version"] = 2.into();
        assert!(before == after && vantage::Map::open(&new).unwrap() == map, "{before} {after}");
    }
    // As release 0.1.0 exported it.
    let graph = vantage::Map::open(fixture("v1/appearance.vmap")).unwrap().pose_graph().unwrap();
    let [now, then] = [graph, vantage::PoseGraph::open(fixture("v1/appearance.g2o")).unwrap()]
        .map(|mut graph| graph.relax(&Default::default()).unwrap().chi_squared_before.unwrap());
    assert!(then > 0.1 && (now / then - 1.0).abs() < 1e-3, "{now} {then}");
}

#[test]
fn a_version_2_map_of_each_kind_opens_whole_and_the_robot_is_found_in_it() {
    for (name, method, degrees_of_freedom) in [
        ("mini-slam", "mini-slam", 3),
        ("3dvf", "3dvf", 6),
        ("atlas-3dvf", "atlas", 6),
        ("atlas-video", "atlas", 6),
        ("atlas-sonar", "atlas", 3),
        ("dp-slam", "dp-slam", 3),
    ] {
        let map = fixture(&format!("v2/{name}.vmap"));
        let about = json(&["info", text(&map)]);
        let expected: Value = serde_json::from_str(&read(map.with_extension("json"))).unwrap();
        assert!(expected.as_object().unwrap().iter().all(|(key, value)| about[key] == *value), "{about}");
        assert!(
            about["version"] == 2 && about["method"] == method && about["degrees_of_freedom"] == degrees_of_freedom
        );

        let visit = fixture(if name == "atlas-sonar" { "v1/sonar-visit" } else { "v1/visit" });
        let out = scratch("fixture-2-found");
        json(&["localize", text(&map), text(&visit), "-o", text(&out)]);
        let [found, mut truth] =
            [out.join("trajectory.tum"), visit.join("truth.tum")].map(|file| read_tum(file).pop().unwrap().1);
        if method == "dp-slam" {
            // It takes no known poses, so its frame is the robot's at the start.
            truth = vantage::Pose2::new(1.2, 1.2, 0.4_f64.atan()).to_isometry().inv_mul(&truth);
        }
        assert!(apart(&found, &truth).0 < 0.3 && apart(&found, &truth).1 < 0.05, "{name}: {:?}", apart(&found, &truth));
    }
}

#[test]
fn version_1_features_settings_scenes_and_odometry_models_still_open() {
    assert_eq!(json(&["info", text(&fixture("v1/scene.toml"))])["frames"], 9);
    let about = json(&["info", text(&fixture("v1/features.vfeat")), "--config", text(&fixture("v1/settings.toml"))]);
    assert!(about["frames"] == 1 && about["features"] == 20, "{about}");
    assert!(
        vantage::OdometryModel::open(fixture("v1/odometry.toml"))
            .unwrap()
            .to_string()
            .contains("distance_scale = 0.97")
    );
}

#[test]
fn config_prints_every_setting_at_its_default_with_a_meaning() {
    let listing = printed(&["config"]);
    assert_eq!(toml::from_str::<Value>(&listing).unwrap(), json(&["config"]));
    assert!(listing.lines().filter(|line| line.contains(" = ")).all(|line| line.contains(" # ")));
}

#[test]
fn every_command_has_an_example_and_completes() {
    let (mut pending, mut count, completions) = (vec![Vec::<String>::new()], 0, printed(&["completions", "bash"]));
    while let Some(command) = pending.pop() {
        let help = printed(&command.iter().map(String::as_str).chain(["--help"]).collect::<Vec<_>>());
        let example = format!("\n  vantage {}", command.join(" "));
        assert!(help.split_once("\nExample").is_some_and(|(_, rest)| rest.contains(&example)), "{command:?}");
        assert!(command.iter().all(|word| completions.contains(word)));
        let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
        let names = listed.filter(|line| !line.starts_with("   ")).map(|line| line.split_whitespace().next().unwrap());
        pending.extend(names.filter(|&name| name != "help").map(|name| [&command[..], &[name.into()]].concat()));
        count += 1;
    }
    assert!(count > 20);
}

#[test]
fn trajectories_and_graphs_survive_conversion() {
    let folder = scratch("converted");
    let convert = |from: &Path, name: &str| {
        Some(folder.join(name)).inspect(|to| _ = json(&["convert", text(from), text(to)])).unwrap()
    };
    let truth = OFFICE.folder.join("truth.tum");
    for name in ["a.csv", "a.kitti"] {
        let back = read_tum(convert(&convert(&truth, name), "back.tum"));
        assert!(
            back.len() == OFFICE.truth.len()
                && back
                    .iter()
                    .zip(&OFFICE.truth)
                    .all(|(a, b)| apart(&a.1, &b.1).0 < 1e-5 && apart(&a.1, &b.1).1 < 1e-5)
        );
        assert_eq!(
            (back[5].0 - OFFICE.truth[5].0).abs() < 1e-6 && (back[90].0 - OFFICE.truth[90].0).abs() < 1e-6,
            name == "a.csv"
        );
    }
    let spatial = "VERTEX_SE3:QUAT 0 1 2 3 0.5 0.1 0.5 0.7\nEDGE_SE3:QUAT 0 1 1 0 0 0 0.6 0 0.8 1 0 0 0.5 0 0 1 0 0 0 0 1 0 0 0 4 0 0 5 0 6\n";
    for graph in ["VERTEX_SE2 4 1.5 2 0.25\nEDGE_SE2 4 9 1 2 3 11 0.12 0.13 22 0.23 33\n", spatial] {
        fs::write(folder.join("a.g2o"), graph).unwrap();
        let back = read(convert(&convert(&folder.join("a.g2o"), "a.toro"), "back.g2o"));
        let is_same =
            |(a, b): (&str, &str)| a == b || (a.parse::<f64>().unwrap() - b.parse::<f64>().unwrap()).abs() < 1e-9;
        assert!(
            back.lines().count() == 2 && back.split_whitespace().zip(graph.split_whitespace()).all(is_same),
            "{back}"
        );
    }
    let vertices = read_tum(convert(&OFFICE_MAP.join("graph.g2o"), "vertices.tum"));
    assert_eq!(vertices.len(), vantage::Map::open(&*OFFICE_MAP).unwrap().key_frame_poses().len());
    vantage(&["convert", text(&truth), text(&folder.join("a.ply"))]).assert().code(2);
}

#[test]
fn features_counts_pictures_where_a_laser_is_faster_and_info_knows_each_kind_of_toml() {
    let (file, cloud) = (scratch("fast-laser").join("a.vfeat"), scratch("cloud-to").join("a.pcd"));
    assert!(
        json(&["features", text(&fixture("v1/visit")), "-o", text(&file)])["frames"] == 2
            && json(&["info", text(&file)])["frames"] == 2
    );
    for (name, kind) in
        [("odometry.toml", "odometry model"), ("settings.toml", "settings"), ("visit/camera.toml", "camera")]
    {
        assert_eq!(json(&["info", text(&fixture("v1").join(name))])["kind"], kind);
    }
    vantage::Cloud::new(vec![[1.0, 2.0, 3.0].into()]).unwrap().save(&cloud).unwrap();
    json(&["convert", text(&cloud), text(&cloud.with_extension("")), "--to", "ply"]);
    assert!(fs::read(cloud.with_extension("")).unwrap().starts_with(b"ply"));
}
