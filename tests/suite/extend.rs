//! A map that later visits keep up to date.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use vantage::nalgebra::Isometry3;
use vantage::{Frame, FusionSlam, Localizer, Map, MapFolder, Mapper, MiniSlam, MiniSlamOptions, Recording, Sensor};

use crate::mapper::ROOM;
use crate::release::fixture;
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

#[test]
fn an_extension_hands_on_every_layer_that_it_does_not_replace() {
    let recording = Recording::open(&ROOM.folder).unwrap().only(&[Sensor::Camera, Sensor::Scanner]);
    for name in ["v1/3dvf.vmap", "v1/appearance.vmap", "v2/3dvf.vmap", "v2/mini-slam.vmap"] {
        let old = Map::open(fixture(name)).unwrap();
        let mut mapper = Mapper::extend(old.clone(), Some(&ROOM.rig), &Default::default()).unwrap();
        mapper.push_all(recording.frames()).unwrap();
        let new = mapper.finish().unwrap().into_map();
        assert!(old.laser_scan_count() == 9 && new.grid(0) == old.grid(0), "{name}");
        assert!(new.trajectory(0).eq(old.trajectory(0)) && new.method() == old.method(), "{name}");
        assert_eq!((new.recording_count(), new.part_count()), (2, 1), "{name}");
        assert!(apart(&new.trajectory(1).last().unwrap().1, &ROOM.truth.last().unwrap().1).0 < 0.25, "{name}");
    }
}

#[test]
fn a_visit_that_joins_two_parts_moves_the_old_frames_with_their_key_frames() {
    let mut slam = MiniSlam::new(&OFFICE.rig, MiniSlamOptions::default()).unwrap();
    slam.push_all(OFFICE.frames[..8].to_vec()).unwrap();
    slam.start_recording(&OFFICE.rig).unwrap();
    slam.push_all(OFFICE.frames[24..32].to_vec()).unwrap();
    let two_parts = slam.finish().unwrap().into_map();
    assert_eq!(two_parts.part_count(), 2);
    let mut slam = MiniSlam::extend(two_parts, &OFFICE.rig, MiniSlamOptions::default()).unwrap();
    slam.push_all(OFFICE.frames[..32].to_vec()).unwrap();
    let joined = slam.finish().unwrap().into_map();
    assert_eq!((joined.part_count(), joined.trajectory(1).count()), (1, 8));
    for (time, pose) in joined.trajectory(1) {
        assert!(apart(&(OFFICE.truth[0].1 * pose), &OFFICE.true_pose(time)).0 < 0.8, "{time}: {pose}");
    }
}

#[test]
fn maps_of_atlas_and_dp_slam_are_refused_in_three_dimensions_too() {
    for name in ["v1/atlas-3dvf.vmap", "v2/atlas-3dvf.vmap", "v2/dp-slam.vmap", "v2/atlas-video.vmap"] {
        let map = fixture(name);
        refused(
            &["map", "--extend", text(&map), text(&ROOM.folder), "-o", text(&scratch("refused"))],
            &[name, "cannot be extended"],
        );
        let error = FusionSlam::extend(Map::open(&map).unwrap(), &ROOM.rig, Default::default()).unwrap_err();
        assert!(error.to_string().contains("cannot be extended"), "{error}");
    }
}

#[test]
fn two_extensions_at_once_both_count() {
    let folder = scratch("extended-twice");
    fs::copy(fixture("v2/mini-slam.vmap"), folder.join("map.vmap")).unwrap();
    let lock = MapFolder::lock(&folder, || ()).unwrap();
    let waiting = [(); 2].map(|()| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_vantage"));
        command.args(["map", "--extend", text(&folder), text(&ROOM.folder)]);
        let mut run = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let mut said = String::new();
        BufReader::new(run.stderr.as_mut().unwrap()).read_line(&mut said).unwrap();
        assert!(said.contains("waiting"), "{said}");
        run
    });
    drop(lock);
    assert!(waiting.map(|run| run.wait_with_output().unwrap().status.success()) == [true; 2]);
    assert_eq!(json(&["info", text(&folder)])["recordings"], 3);
}

#[test]
fn a_renamed_map_is_extended_in_place_and_never_over_another() {
    let folder = scratch("renamed");
    let map = folder.join("lab.vmap");
    fs::copy(fixture("v2/mini-slam.vmap"), &map).unwrap();
    let extend = ["map", "--extend", text(&map), text(&ROOM.folder)];
    json(&extend);
    let recordings =
        ["lab.vmap", "previous/lab.vmap"].map(|name| Map::open(folder.join(name)).unwrap().recording_count());
    assert!(recordings == [2, 1] && !folder.join("map.vmap").exists());
    fs::copy(fixture("v2/3dvf.vmap"), folder.join("map.vmap")).unwrap();
    vantage(&extend).assert().code(2);
    assert_eq!(Map::open(&folder).unwrap().method(), "3dvf");
}

#[test]
fn parts_keep_their_numbers_and_frames_when_the_first_recording_is_wholly_replaced() {
    let posed = |frames: &[Frame]| -> Vec<Frame> {
        frames.iter().map(|frame| frame.clone().with_known_pose(OFFICE.true_pose(frame.time()))).collect()
    };
    let extended = |map: Map, frames: Vec<Frame>| {
        let mut mapper = Mapper::extend(map, Some(&OFFICE.rig), &Default::default()).unwrap();
        mapper.push_all(frames).unwrap();
        mapper.finish().unwrap().into_map()
    };
    let mut mapper = Mapper::new(&[Sensor::Camera], Some(&OFFICE.rig), &Default::default()).unwrap();
    mapper.push_all(posed(&OFFICE.frames[2..6])).unwrap();
    let mut map = extended(mapper.finish().unwrap().into_map(), OFFICE.frames[24..32].to_vec());
    let elsewhere: Vec<_> = map.trajectory(1).collect();
    for frames in [posed(&OFFICE.frames[..8]), OFFICE.frames[..8].to_vec(), posed(&OFFICE.frames[..8])] {
        map = extended(map, frames);
        assert!(map.part_count() == 2 && map.trajectory(1).eq(elsewhere.iter().copied()));
        let mut localizer = Localizer::new(map.clone(), &OFFICE.rig, Default::default()).unwrap();
        let place = localizer.push(&OFFICE.frames[4]).unwrap().place;
        assert!(place.part == 0 && apart(&place.pose.to_isometry(), &OFFICE.truth[4].1).0 < 0.3, "{place:?}");
    }
}

#[test]
fn known_poses_in_another_frame_are_warned_of() {
    let recording = Recording::open(&ROOM.folder).unwrap().only(&[Sensor::Camera, Sensor::Scanner]);
    for (name, shift) in [("mini-slam", 0.0), ("mini-slam", 30.0), ("3dvf", 0.0), ("3dvf", 30.0)] {
        let map = Map::open(fixture(&format!("v2/{name}.vmap"))).unwrap();
        let mut mapper = Mapper::extend(map, Some(&ROOM.rig), &Default::default()).unwrap();
        let pose = |frame: &Frame| Isometry3::translation(shift, 0.0, 0.0) * ROOM.true_pose(frame.time());
        mapper.push_all(recording.frames().map(|frame| frame.clone().with_known_pose(pose(&frame)))).unwrap();
        let mapping = mapper.finish().unwrap();
        let is_warned = mapping.warnings().iter().any(|warning| warning.contains("not in the map's frame"));
        assert_eq!(is_warned, shift > 0.0, "{name}: {:?}", mapping.warnings());
    }
}
