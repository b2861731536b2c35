//! Mapping with a ring of sonars.

use std::fs;
use std::path::PathBuf;

use vantage::sim::Scene;
use vantage::{Map, Occupancy, Recording};

use crate::support::*;

/// The recording's folder, and its truth.
fn hall(name: &str, changes: &[(&str, &str)]) -> (PathBuf, Poses) {
    let scene = changes.iter().fold(read(dataset("sonar-hall")), |scene, (from, to)| scene.replace(from, to));
    let (run, folder) = (Scene::from_toml(&scene).unwrap().simulate(None, 0).unwrap(), scratch(name));
    run.save(&folder).unwrap();
    (folder, run.truth())
}

#[test]
fn sonars_reuse_their_maps_by_either_grouping_despite_a_dead_one_a_stuck_one_and_stale_rows() {
    let (folder, truth) = hall("sonar-hall", &[]);
    let (table, mut previous) = (read(folder.join("sonar.csv")), Vec::new());
    let spoilt = table.lines().enumerate().map(|(nth, row)| {
        let mut cells: Vec<&str> = row.split(',').collect();
        if nth > 0 {
            cells[7] = "0.8";
        }
        if nth % 40 > 35 {
            cells[1..].copy_from_slice(&previous[1..]);
        }
        previous.clone_from(&cells);
        cells.join(",") + "\n"
    });
    fs::write(folder.join("sonar.csv"), spoilt.collect::<String>()).unwrap();
    let reckoned: Poses = Recording::open(&folder)
        .unwrap()
        .frames()
        .map(|frame| (frame.time(), frame.odometry().unwrap().to_isometry()))
        .collect();
    for grouping in ["ransac", "hough"] {
        let map = folder.join(grouping);
        let answer = json(&["map", text(&folder), "--grouping", grouping, "-o", text(&map)]);
        let off = error(&read_tum(map.join("trajectory.tum")), &truth);
        println!("{grouping}: {off} m, by odometry {} m", error(&reckoned, &truth));
        assert!(answer["modules"] == "sonar" && answer["atlas"]["map_frames"].as_u64() <= Some(3), "{answer}");
        assert!(off < 0.4 && error(&reckoned, &truth) > 5.0 * off, "{grouping}: {off}");
        assert_eq!(Map::open(&map).unwrap().grid(0).unwrap().at(1.0, -0.7), Occupancy::Free);
    }
}

#[test]
fn walls_that_are_not_square_are_not_made_so() {
    let (run, folder) = (Scene::open(dataset("sonar-crooked")).unwrap().simulate(None, 0).unwrap(), scratch("crooked"));
    run.save(&folder).unwrap();
    json(&["map", text(&folder), "-o", text(&folder.join("map"))]);
    let off = error(&read_tum(folder.join("map/trajectory.tum")), &run.truth());
    assert!(off < 0.5, "{off}");
}

#[test]
fn sonars_combine_with_lines_and_with_a_camera() {
    let (folder, truth) =
        hall("sonar-and-others", &[("picture_every = 0", "picture_every = 10"), ("[odometry]", "[laser]\n[odometry]")]);
    for (modules, tolerance) in [("lines,sonar", 0.05), ("appearance,sonar", 0.4)] {
        json(&["map", text(&folder), "--module", modules, "-o", text(&folder.join("map"))]);
        let off = error(&read_tum(folder.join("map/trajectory.tum")), &truth);
        assert!(off < tolerance, "{modules}: {off}");
    }
}

#[test]
fn faults_in_the_sonars_files_are_named() {
    let (folder, truth) = hall("sonar-faults", &[("step = 0.1", "step = 1.0")]);
    assert_eq!(json(&["info", text(&folder)])["sonar_rows"], truth.len());
    fs::remove_file(folder.join("odometry.csv")).unwrap();
    refused(&["map", text(&folder), "-o", text(&folder.join("map"))], &["no odometry.csv"]);
    edit(folder.join("sonar.toml"), "[0.0000, ", "[");
    refused(&["info", text(&folder)], &["sonar.csv", "line 2", "23 bearings"]);
    fs::remove_file(folder.join("sonar.toml")).unwrap();
    refused(&["info", text(&folder)], &["sonar.toml"]);
}
