//! Registration, mapping and localisation with a camera and a 3D scanner.

use std::f64::consts::PI;
use std::fs;

use vantage::nalgebra::{Isometry3, Point3, Vector3};
use vantage::sim::Simulation;
use vantage::{
    Cloud, Frame, FusionOptions, FusionSlam, LocalizeOptions, Localizer, Map, Mapping, Picture, PoseGraph,
    Registration, RegistrationMethod, Rig, State,
};

use crate::support::*;

const ROOM: &str = "[[walls]]\ncorners = [[0, 0], [7, 0], [7, 3], [6, 5], [0, 5]]\nclosed = true\n";

fn without_odometry(frame: &Frame) -> Frame {
    Frame::at(frame.time()).with_picture(frame.picture().unwrap().clone()).with_scan(frame.scan().unwrap().clone())
}

fn fused(run: &Simulation, frames: impl Iterator<Item = Frame> + Send) -> Mapping {
    let mut slam = FusionSlam::new(&Rig::new(run.camera().clone()), FusionOptions::default()).unwrap();
    slam.push_all(frames).unwrap();
    slam.finish().unwrap()
}

/// Every pose is this near the truth, in the frame of the first.
#[track_caller]
fn assert_all_near(estimate: &[(f64, Isometry3<f64>)], truth: &[(f64, Isometry3<f64>)], metres: f64, degrees: f64) {
    assert_eq!(estimate.len(), truth.len());
    for ((time, found), (_, pose)) in estimate.iter().zip(truth) {
        let (distance, angle) = apart(found, &truth[0].1.inv_mul(pose));
        assert!(distance < metres && angle.to_degrees() < degrees, "{distance} m and {angle} rad at {time} s");
    }
}

#[test]
fn every_method_registers_a_robot_that_is_upside_down() {
    let run = scanned_scene(&format!("{ROOM}[[visits]]\npath = [[2, 2], [3, 2.3]]\nstep = 1.1\nsway_deg = 3"))
        .simulate(None, seed("upside-down"))
        .unwrap();
    let (a, b, truth) = (run.frame(0).unwrap(), run.frame(1).unwrap(), run.truth());
    let roll =
        Isometry3::rotation_wrt_point(Isometry3::rotation(Vector3::x() * PI).rotation, Point3::new(0.0, 0.0, 1.15));
    let pixels: Vec<u8> = b.picture().unwrap().bytes().rchunks(3).flatten().copied().collect();
    let (scan, picture) = (b.scan().unwrap(), Picture::from_rgb(320, 240, pixels).unwrap());
    let scan = Cloud::new(scan.points().iter().map(|point| roll * point).collect())
        .unwrap()
        .with_viewpoint(roll * scan.viewpoint().unwrap());
    let (rolled, rig) = (Frame::at(1.0).with_picture(picture).with_scan(scan.unwrap()), Rig::new(run.camera().clone()));
    for (method, bound) in
        [(RegistrationMethod::Clouds, 0.01), (RegistrationMethod::Gtls, 0.1), (RegistrationMethod::Icp, 0.1)]
    {
        let mut options = FusionOptions::default();
        options.registration = method;
        let found = Registration::between(&a, &rolled, &rig, &options).unwrap();
        let (metres, radians) = apart(&found.a_from_b, &(truth[0].1.inv_mul(&truth[1].1) * roll.inverse()));
        assert!(metres < bound && radians < bound / 2.0 && found.matches > 15, "{method:?}: {metres} m, {radians} rad");
    }
}

#[test]
fn a_thing_that_moves_with_the_robot_and_has_most_of_the_features_does_not_fool_it() {
    let scene = |x: f64| {
        let van = format!("[[walls]]\ncorners = [[{0}, 1.1], [{0}, 2.7]]\n", x + 1.9);
        scanned_scene(&format!("{ROOM}{van}[[visits]]\npath = [[{x}, 2], [4, 2]]")).simulate(None, seed(&van)).unwrap()
    };
    let (first, second) = (scene(1.0), scene(1.7));
    let found = Registration::between(
        &first.frame(0).unwrap(),
        &second.frame(0).unwrap(),
        &Rig::new(first.camera().clone()),
        &FusionOptions::default(),
    );
    let (metres, _) = apart(&found.unwrap().a_from_b, &Isometry3::translation(0.7, 0.0, 0.0));
    assert!(metres < 0.02, "{metres}");
}

#[test]
fn bare_walls_fall_back_on_geometry_and_a_bare_corridor_on_odometry_and_both_say_so() {
    let room = scanned_scene(&format!(
        "{ROOM}bare = true\n[[visits]]\npath = [[4, 1.5], [5, 1.5], [5, 3]]\nstep = 0.8\nlight = 0.05"
    ))
    .simulate(None, seed("bare-room"))
    .unwrap();
    let mapping = fused(&room, room.frames().map(|frame| without_odometry(&frame)));
    assert_all_near(mapping.trajectory(0).unwrap(), &room.truth(), 0.02, 0.3);
    assert!(mapping.warnings().iter().any(|warning| warning.contains("geometry alone")), "{:?}", mapping.warnings());

    let corridor = "[[walls]]\ncorners = [[-70, 0], [70, 0], [70, 2.5], [-70, 2.5]]\nclosed = true\nbare = true\n";
    let corridor = scanned_scene(&format!("{corridor}[[visits]]\npath = [[0, 1], [4, 1]]\nlight = 0.05"))
        .simulate(None, seed("bare-scanned-corridor"))
        .unwrap();
    let mapping = fused(&corridor, corridor.frames());
    assert_all_near(mapping.trajectory(0).unwrap(), &corridor.truth(), 0.15, 0.5);
    assert!(mapping.warnings().iter().any(|warning| warning.contains("direction free")), "{:?}", mapping.warnings());
}

#[test]
fn the_command_maps_several_pictures_a_scan_and_writes_every_output() {
    let (map, truth) = (Map::open(&*WORKSHOP_MAP).unwrap(), &WORKSHOP.truth);
    assert_all_near(&read_tum(WORKSHOP_MAP.join("trajectory.tum")), truth, 0.01, 0.1);
    assert!(
        map.has_scans()
            && map.loop_count() > Some(0)
            && read(WORKSHOP_MAP.join("loops.csv")).lines().count() == 1 + map.loop_count().unwrap()
    );
    let graph = PoseGraph::open(WORKSHOP_MAP.join("graph.g2o")).unwrap();
    assert!(!graph.is_planar() && graph.edge_count() >= graph.ids().len());
    let cloud = Cloud::open(WORKSHOP_MAP.join("cloud.ply")).unwrap();
    let in_world = cloud.points().iter().map(|point| truth[0].1 * point).zip(cloud.colours().unwrap());
    let on_red_box: Vec<_> =
        in_world.filter(|(point, _)| (*point - Point3::new(6.0, 0.5, 0.5)).norm() < 0.12).collect();
    // A point that no picture showed is grey.
    let seen: Vec<_> = on_red_box.iter().filter(|(_, colour)| **colour != [128; 3]).collect();
    assert!(seen.len() > 10 && 10 * seen.len() > 9 * on_red_box.len(), "{on_red_box:?}");
    assert!(seen.iter().all(|(_, [red, green, _])| red / 2 > *green), "{seen:?}");
    let copy = scratch("workshop-copy").join("map.vmap");
    map.save(&copy).unwrap();
    assert_eq!(Map::open(copy).unwrap(), map);
}

#[test]
fn a_further_lap_adds_no_scans_to_the_map_and_a_second_recording_joins_it() {
    let lap = "[2, 1.5], [4.5, 1.5], [4.5, 3.5], [2, 3.5], ";
    let run = scanned_scene(&format!("{ROOM}[[visits]]\npath = [{lap}{lap}[2, 1.5]]\nstep = 0.9"))
        .simulate(None, seed("further-lap"))
        .unwrap();
    let (frames, rig): (Vec<Frame>, _) = (run.frames().collect(), Rig::new(run.camera().clone()));
    let half = frames.len() / 2 + 2;
    let mut slam = FusionSlam::new(&rig, FusionOptions::default()).unwrap();
    slam.push_all(frames[..half].to_vec()).unwrap();
    slam.start_recording(&rig).unwrap();
    frames[half..].iter().for_each(|frame| slam.push(frame).unwrap());
    let mapping = slam.finish().unwrap();
    let both = [mapping.trajectory(0).unwrap(), mapping.trajectory(1).unwrap()].concat();
    assert_eq!(mapping.map().part_count(), 1);
    assert_all_near(&both, &run.truth(), 0.02, 0.2);
    let before = mapping.map().key_frame_poses().collect::<Vec<_>>();
    assert!(before.len() <= half + 4, "{} of {}", before.len(), frames.len());

    let mut slam = FusionSlam::extend(mapping.into_map(), &rig, FusionOptions::default()).unwrap();
    slam.push_all(frames[..8].to_vec()).unwrap();
    let extended = slam.finish().unwrap();
    assert!(
        extended.map().key_frame_poses().len() <= before.len() + 2
            && extended.map().key_frame_poses().zip(&before).all(|(now, then)| now == *then),
        "{:?} after {}",
        extended.map(),
        before.len()
    );
    assert_all_near(extended.trajectory(0).unwrap(), &run.truth()[..8], 0.02, 0.2);
}

#[test]
fn a_later_visit_is_found_by_scans_or_pictures_alone_and_another_room_is_not() {
    let (map, origin) = (std::sync::Arc::new(Map::open(&*WORKSHOP_MAP).unwrap()), WORKSHOP.truth[0].1);
    let localizer = |rig: &Rig, single: bool| {
        let mut options = LocalizeOptions::default();
        options.single = single;
        Localizer::new(map.clone(), rig, options).unwrap()
    };
    // The robot is carried off after the third frame.
    let chosen = [0, 1, 2, 12, 13, 14];
    let estimates = localizer(&WORKSHOP_LATER.rig, false)
        .push_all(chosen.map(|frame| WORKSHOP_LATER.frames[frame].clone()))
        .unwrap();
    for (estimate, frame) in estimates.iter().zip(chosen) {
        let (metres, radians) = apart(&(origin * estimate.map_from_robot), &WORKSHOP_LATER.truth[frame].1);
        assert!(
            estimate.state == State::Tracking && metres < 0.02 && radians < 0.005,
            "{frame}: {:?}, {metres}",
            estimate.state
        );
    }
    let frame = &WORKSHOP_LATER.frames[5];
    let pictures = frame.pictures().zip([-60.0_f64, 0.0, 60.0]);
    let no_scan = pictures.fold(Frame::at(0.0), |frame, (picture, pan)| {
        frame.with_turned_picture(picture.clone(), pan.to_radians(), 12_f64.to_radians())
    });
    let estimate = localizer(&WORKSHOP_LATER.rig, true).push(&no_scan).unwrap();
    assert!(
        estimate.state == State::Tracking
            && apart(&(origin * estimate.map_from_robot), &WORKSHOP_LATER.truth[5].1).0 < 0.15
    );

    let elsewhere =
        scanned_scene(&format!("{ROOM}look = 7\n[[visits]]\npath = [[2, 2], [5, 2], [5, 3.5]]\nstep = 1.2"))
            .simulate(None, seed("another-room"))
            .unwrap();
    let estimates = localizer(&Rig::new(elsewhere.camera().clone()), false).push_all(elsewhere.frames()).unwrap();
    assert!(estimates.iter().all(|estimate| estimate.state != State::Tracking && estimate.covariance.m11 > 1.0));
}

#[test]
fn two_rooms_that_are_exact_copies_are_ambiguous() {
    let room = |x: i32| {
        format!("[[walls]]\ncorners = [[{x}, 0], [{0}, 0], [{0}, 5], [{x}, 5]]\nclosed = true\nlook = 1\n", x + 6)
    };
    let visits = "[[visits]]\nname = 'a'\npath = [[2, 2], [3, 2]]\n[[visits]]\nname = 'b'\npath = [[14, 2], [15, 2]]";
    let scene = scanned_scene(&format!("{}{}{visits}", room(0), room(12)));
    let runs = ["a", "b"].map(|visit| scene.simulate(Some(visit), seed(visit)).unwrap());
    let rig = Rig::new(runs[0].camera().clone());
    let mut slam = FusionSlam::new(&rig, FusionOptions::default()).unwrap();
    for (number, run) in runs.iter().enumerate() {
        (number > 0).then(|| slam.start_recording(&rig).unwrap());
        slam.push_all(run.frames().zip(run.truth()).map(|(frame, (_, pose))| frame.with_known_pose(pose))).unwrap();
    }
    let mapping = slam.finish().unwrap();
    assert!(mapping.loops().is_empty());
    let mut localizer = Localizer::new(mapping.into_map(), &rig, LocalizeOptions::default()).unwrap();
    let estimate = localizer.push(&scene.simulate(Some("a"), 1).unwrap().frame(1).unwrap()).unwrap();
    assert!(
        estimate.state == State::Ambiguous
            && (estimate.place.pose.distance_to(&estimate.rivals[0].pose) - 12.0).abs() < 0.05
    );
}

#[test]
fn the_result_does_not_depend_on_threads_and_each_fault_is_named() {
    let run =
        scanned_scene(&format!("{ROOM}[[visits]]\npath = [[2, 2], [4, 2]]")).simulate(None, seed("scanned")).unwrap();
    let (folder, out) = (scratch("scanned"), scratch("scanned-map"));
    run.save(&folder).unwrap();
    let map = ["map", text(&folder), "-o", text(&out)];
    let trajectory = |threads: &str| {
        (json(&[&map[..], &["--threads", threads]].concat())["method"].clone(), read(out.join("trajectory.tum")))
    };
    assert_eq!(trajectory("1"), ("3dvf".into(), trajectory("3").1));
    assert_eq!(json(&["localize", text(&out), text(&folder), "-o", text(&scratch("scanned-found"))])["tracking"], 5);

    Cloud::new(vec![]).unwrap().save(folder.join("scans/000002.pcd")).unwrap();
    assert!(json(&map)["warnings"][0].as_str().unwrap().contains("000002.pcd: is an empty cloud"));
    assert_all_near(&read_tum(out.join("trajectory.tum")), &run.truth(), 0.02, 0.2);
    edit(folder.join("camera.toml"), "1.15]", "90.0]");
    for command in [&map[..], &["depth", text(&folder), "--evaluate"]] {
        refused(command, &["no point of the scan falls in the picture", "robot_from_camera"]);
    }
    fs::write(
        folder.join("camera.toml"),
        read(folder.join("camera.toml")).split("[robot_from_camera]").next().unwrap(),
    )
    .unwrap();
    refused(&map, &["scanned", "no [robot_from_camera]", "calibrate laser"]);
    fs::write(folder.join("scans.csv"), "time,file\n100,scans/000000.pcd\n101,scans/000001.pcd").unwrap();
    refused(&map, &["do not overlap"]);
}
