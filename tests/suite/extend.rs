//! A map that later visits keep up to date.

use std::fs;

use vantage::{Map, MiniSlam, MiniSlamOptions};

use crate::support::*;

#[test]
fn ten_passes_leave_the_map_about_the_same_size_and_in_place() {
    let mut extended = map(&OFFICE.rig, OFFICE.frames[..30].to_vec(), MiniSlamOptions::default()).into_map();
    let size = extended.key_frame_poses().len();
    for pass in 1..10 {
        let mut slam = MiniSlam::extend(extended, &OFFICE.rig, MiniSlamOptions::default()).unwrap();
        slam.push_all(OFFICE.frames[pass % 3..30].to_vec()).unwrap();
        let mapping = slam.finish().unwrap();
        assert!(mapping.replaced_key_frames() > size / 2 && mapping.map().part_count() == 1);
        let (time, pose) = *mapping.trajectory(0).unwrap().last().unwrap();
        assert!((OFFICE.truth[0].1 * pose).inv_mul(&OFFICE.true_pose(time)).translation.vector.norm() < 0.4);
        extended = mapping.into_map();
    }
    assert!(extended.key_frame_poses().len().abs_diff(size) <= 2, "{size} became {extended:?}");
}

#[test]
fn the_storey_above_replaces_nothing_below() {
    let upstairs = TWO_STOREYS.truth.iter().position(|(_, pose)| pose.translation.z > 1.0).unwrap();
    let below = map(&TWO_STOREYS.rig, TWO_STOREYS.frames[..40].to_vec(), MiniSlamOptions::default()).into_map();
    let mut slam = MiniSlam::extend(below, &TWO_STOREYS.rig, MiniSlamOptions::default()).unwrap();
    slam.push_all(TWO_STOREYS.frames[upstairs..upstairs + 30].to_vec()).unwrap();
    let mapping = slam.finish().unwrap();
    assert_eq!((mapping.replaced_key_frames(), mapping.map().part_count()), (0, 2));
    assert!(mapping.warnings().concat().contains("kept apart"));
}

#[test]
fn the_command_extends_a_map_in_place_and_a_failure_leaves_it_whole() {
    let (folder, out) = (scratch("extended"), scratch("extended-located"));
    let (file, original) = (folder.join("map.vmap"), fs::read(OFFICE_MAP.join("map.vmap")).unwrap());
    fs::write(&file, &original).unwrap();
    refused(&["map", "--extend", text(&file), text(&scratch("nothing-new")), "-o", text(&folder)], &["no pictures"]);
    assert!(fs::read(&file).unwrap() == original);
    let before = Map::open(&file).unwrap().key_frame_poses().len();
    let summary = json(&["map", "--extend", text(&file), text(&OFFICE_LATER.folder)]);
    assert!(fs::read(folder.join("previous/map.vmap")).unwrap() == original);
    assert!(
        summary["replaced"].as_u64().unwrap() > 30 && summary["key_frames"].as_u64().unwrap() < before as u64 + 35,
        "{summary}"
    );
    assert!(error(&read_tum(folder.join("trajectory.tum")), &OFFICE_LATER.truth) < 0.05);
    assert_eq!(json(&["relax", text(&folder.join("graph.g2o")), "-o", text(&out.join("graph.g2o"))])["parts"], 1);
    assert_eq!(
        json(&["localize", text(&file), text(&OFFICE.copy("first-again", 30)), "-o", text(&out)])["tracking"],
        30
    );
}
