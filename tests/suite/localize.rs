//! Localisation, against the simulator's truth.

use std::fs;
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use vantage::nalgebra::{Isometry3, Vector3};
use vantage::sim::Scene;
use vantage::{
    Estimate, FeatureKind, Frame, Inertia, LocalizeOptions, Localizer, Map, MiniSlamOptions, Relations, State,
};

use crate::support::*;

static KNOWN_OFFICE: LazyLock<Arc<Map>> =
    LazyLock::new(|| known(&OFFICE, 0..OFFICE.frames.len(), MiniSlamOptions::default()));

fn known(run: &Run, frames: Range<usize>, options: MiniSlamOptions) -> Arc<Map> {
    let frames = frames.map(|frame| run.frames[frame].clone().with_known_pose(run.truth[frame].1));
    Arc::new(map(&run.rig, frames.collect(), options).into_map())
}

fn localised(map: &Arc<Map>, run: &Run, frames: &[Frame], change: impl FnOnce(&mut LocalizeOptions)) -> Vec<Estimate> {
    let mut options = LocalizeOptions::default();
    change(&mut options);
    Localizer::new(Arc::clone(map), &run.rig, options).unwrap().push_all(frames.to_vec()).unwrap()
}

fn miss(estimate: &Estimate, truth: &Isometry3<f64>) -> f64 {
    (estimate.map_from_robot.translation.vector - truth.translation.vector).norm()
}

/// The share of frames that are tracking, none of which may be further off than this.
fn tracking(estimates: &[Estimate], run: &Run, metres: f64, degrees: f64) -> f64 {
    let tracked: Vec<&Estimate> = estimates.iter().filter(|estimate| estimate.state == State::Tracking).collect();
    for estimate in &tracked {
        let (distance, angle) = apart(&estimate.map_from_robot, &run.true_pose(estimate.time));
        assert!(distance < metres && angle.to_degrees() < degrees, "{distance} m and {angle} rad: {estimate:?}");
    }
    tracked.len() as f64 / estimates.len() as f64
}

/// The mean squared error in standard deviations, which is 3 for an honest covariance.
fn consistency(estimates: &[Estimate], run: &Run) -> f64 {
    let squared = |estimate: &Estimate| {
        let truth = run.true_pose(estimate.time);
        let turn = (estimate.map_from_robot.rotation / truth.rotation).scaled_axis().z;
        let error: Vector3<f64> =
            (estimate.map_from_robot.translation.vector - truth.translation.vector).xy().push(turn);
        error.dot(&(estimate.covariance.try_inverse().unwrap() * error))
    };
    let tracked: Vec<f64> =
        estimates.iter().filter(|estimate| estimate.state == State::Tracking).map(squared).collect();
    tracked.iter().sum::<f64>() / tracked.len() as f64
}

#[test]
fn a_changed_office_is_tracked_to_centimetres_with_an_honest_covariance() {
    let estimates = localised(&KNOWN_OFFICE, &OFFICE_LATER, &OFFICE_LATER.frames, |_| ());
    assert!(tracking(&estimates, &OFFICE_LATER, 0.03, 0.2) > 0.97);
    let consistency = consistency(&estimates, &OFFICE_LATER);
    assert!((0.7..4.5).contains(&consistency), "{consistency}");
}

#[test]
fn another_camera_at_another_height_is_tracked_too() {
    let office = read(dataset("office"));
    let camera = "[camera]\nmodel = 'pinhole'\nwidth = 400\nheight = 300\nfx = 200\nfy = 200\ncx = 200\ncy = 150\nrobot_from_camera.translation = [0.3, 0.1, 0.8]\n";
    let run = Run::of(
        &Scene::from_toml(&format!("{camera}{}", &office[office.find("[odometry]").unwrap()..])).unwrap(),
        Some("later"),
        "other-camera",
    );
    let estimates = localised(&KNOWN_OFFICE, &run, &run.frames, |_| ());
    let (share, consistency) = (tracking(&estimates, &run, 0.25, 1.0), consistency(&estimates, &run));
    assert!(share > 0.7 && (0.7..6.0).contains(&consistency), "{share} {consistency}");
}

#[test]
fn it_needs_no_odometry_recovers_from_kidnapping_and_reverses() {
    let order: Vec<usize> = (0..10).chain(60..70).chain((60..69).rev()).collect();
    for has_odometry in [true, false] {
        let frame = |(time, &index): (u32, &usize)| {
            let (source, frame) = (
                &OFFICE_LATER.frames[index],
                Frame::at(time.into()).with_picture(OFFICE_LATER.frames[index].picture().unwrap().clone()),
            );
            let carried =
                OFFICE_LATER.frames[9].odometry().unwrap() * OFFICE_LATER.frames[60].odometry().unwrap().inverse();
            let odometry = if index < 60 { source.odometry().unwrap() } else { carried * source.odometry().unwrap() };
            if has_odometry { frame.with_odometry(odometry) } else { frame }
        };
        let estimates =
            localised(&KNOWN_OFFICE, &OFFICE_LATER, &(0..).zip(&order).map(frame).collect::<Vec<_>>(), |_| ());
        for (step, (estimate, &index)) in estimates.iter().zip(&order).enumerate() {
            let is_tracking = estimate.state == State::Tracking;
            assert!(
                if is_tracking { miss(estimate, &OFFICE_LATER.truth[index].1) < 0.05 } else { step == 10 },
                "{step}: {estimate:?}"
            );
        }
    }
}

#[test]
fn off_the_map_and_in_the_dark_it_is_lost() {
    let upstairs = TWO_STOREYS.truth.iter().position(|(_, pose)| pose.translation.z > 1.0).unwrap();
    let downstairs = known(&TWO_STOREYS, 0..upstairs, MiniSlamOptions::default());
    for single in [false, true] {
        let estimates = localised(&downstairs, &TWO_STOREYS, &TWO_STOREYS.frames[upstairs - 5..], |options| {
            options.single = single
        });
        assert!(estimates[..5].iter().all(|estimate| estimate.state == State::Tracking));
        assert_eq!(tracking(&estimates[5..], &TWO_STOREYS, 0.0, 0.0), 0.0);
    }
    let mut frames = OFFICE_LATER.frames[..8].to_vec();
    frames[5] = Frame::at(frames[5].time()).with_odometry(frames[5].odometry().unwrap());
    let estimates = localised(&KNOWN_OFFICE, &OFFICE_LATER, &frames, |_| ());
    assert_eq!([4, 5, 6].map(|frame| estimates[frame].state), [State::Tracking, State::Lost, State::Tracking]);
    assert!(miss(&estimates[5], &OFFICE_LATER.truth[5].1) < 0.2);
}

#[test]
fn twin_corridors_are_ambiguous_until_the_way_in_tells_them_apart() {
    let (run, is_in_second) = (&*TWIN_CORRIDORS, |frame: &usize| TWIN_CORRIDORS.truth[*frame].1.translation.y > 11.0);
    let map = known(run, 0..run.frames.len(), MiniSlamOptions::default());
    let middle = (0..).find(|frame| is_in_second(frame) && run.truth[*frame].1.translation.x > 9.0).unwrap();
    let parked: Vec<Frame> = vec![run.frames[middle].clone(); 12];
    for estimate in localised(&map, run, &parked, |_| ()) {
        assert_eq!(estimate.state, State::Ambiguous);
        assert!((estimate.place.pose.distance_to(&estimate.rivals[0].pose) - 10.0).abs() < 0.2, "{estimate:?}");
    }
    assert!(tracking(&localised(&map, run, &run.frames[middle - 22..middle + 10], |_| ()), run, 0.05, 0.2) > 0.95);
}

#[test]
fn the_thesis_filter_converges_with_each_inertia() {
    let mut options = MiniSlamOptions::default();
    (options.features.kind, options.features.max_features) = (FeatureKind::Msift, 300);
    let map = known(&OFFICE, 0..OFFICE.frames.len(), options);
    for inertia in [Inertia::None, Inertia::Forgetting, Inertia::KeepRandom] {
        let estimates = localised(&map, &OFFICE_LATER, &OFFICE_LATER.frames[..40], |options| {
            (options.relations, options.inertia) = (Relations::Similarity, inertia)
        });
        let near = estimates
            .iter()
            .zip(&OFFICE_LATER.truth)
            .skip(10)
            .filter(|(estimate, truth)| miss(estimate, &truth.1) < 2.0)
            .count();
        assert!(near >= 27 && tracking(&estimates, &OFFICE_LATER, 2.0, 25.0) > 0.1, "{inertia:?}: {near}");
    }
}

#[test]
fn every_kind_of_feature_is_stored_and_recognises_its_own_pictures() {
    let (recording, folder) = (OFFICE.copy("kinds", 12), scratch("kinds-out"));
    let (map, out, picture) = (folder.join("map"), folder.join("found"), OFFICE.folder.join("images/000007.jpg"));
    for kind in ["sift", "msift", "asd", "vnc", "nch"] {
        json(&[
            "map",
            text(&recording),
            "-o",
            text(&map),
            "--features",
            kind,
            "--poses",
            text(&OFFICE.folder.join("truth.tum")),
        ]);
        assert_eq!(json(&["localize", text(&map), text(&picture), "-o", text(&out), "--single"])["feature_kind"], kind);
        let found = read_tum(out.join("trajectory.tum"))[0].1;
        assert!(
            (found.translation.vector - OFFICE.truth[7].1.translation.vector).norm()
                < if kind == "nch" { 2.0 } else { 0.03 },
            "{kind}"
        );
    }
}

#[test]
fn the_command_writes_every_output_the_same_on_any_number_of_threads() {
    let (recording, map) = (OFFICE_LATER.copy("query", 12), OFFICE_MAP.join("map.vmap"));
    fs::write(recording.join("images/000004.jpg"), "").unwrap();
    let [one, two] = ["1", "2"].map(|threads| {
        let out = scratch(&format!("located-{threads}"));
        let summary = json(&["localize", text(&map), text(&recording), "-o", text(&out), "--threads", threads]);
        assert!(
            summary["tracking"] == 11 && summary["warnings"][0].as_str().unwrap().contains("000004.jpg"),
            "{summary}"
        );
        ["trajectory.tum", "status.csv", "candidates.csv"].map(|name| read(out.join(name)))
    });
    assert!(one == two && one[0].lines().count() == 12);
    assert!(one[1].starts_with("time,state,x_x,") && one[1].lines().nth(5).unwrap().contains(",lost,"));
    refused(&["localize", text(&map), text(&recording), "-o", text(&OFFICE_MAP)], &["would be lost"]);
    refused(
        &["localize", text(&recording.join("camera.toml")), text(&recording), "-o", text(&scratch("no-map"))],
        &["not a Vantage map"],
    );
}

#[test]
fn blind_and_without_odometry_it_owns_up_to_drifting() {
    let seen = Frame::at(0.0).with_picture(OFFICE_LATER.frames[0].picture().unwrap().clone());
    let frames: Vec<Frame> = [seen].into_iter().chain((1..9).map(|time| Frame::at(time.into()))).collect();
    let estimates = localised(&KNOWN_OFFICE, &OFFICE_LATER, &frames, |_| ());
    assert!(estimates[0].covariance.m11 < 0.01 && estimates[8].covariance.m11 > 1.0, "{estimates:?}");
}

#[test]
fn the_thesis_filter_finds_a_robot_that_is_carried_while_its_wheels_stand_still() {
    let frame = |time: u32| {
        let picture = OFFICE.frames[if time < 10 { 5 } else { 60 }].picture().unwrap().clone();
        Frame::at(time.into()).with_picture(picture).with_odometry(vantage::Pose2::IDENTITY)
    };
    let frames: Vec<Frame> = (0..40).map(frame).collect();
    let estimates = localised(&KNOWN_OFFICE, &OFFICE, &frames, |options| options.relations = Relations::Similarity);
    assert!(miss(&estimates[39], &OFFICE.truth[60].1) < 2.0, "{:?}", estimates[39]);
}
