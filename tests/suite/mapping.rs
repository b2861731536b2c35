//! Mini-SLAM through the library, against the simulator's truth.

use vantage::internal::place_index::{PlaceIndex, Signatures};
use vantage::internal::{Extractor, Matcher};
use vantage::nalgebra::Isometry3;
use vantage::sim::Scene;
use vantage::{ErrorKind, Frame, Mapping, MiniSlam, MiniSlamOptions, Picture, Pose2, Relations, Rig, Solver};

use crate::support::*;

/// Every loop joins two frames of one storey whose true relative pose is about what it measured.
#[track_caller]
fn assert_loops_are_true(mapping: &Mapping, run: &Run, metres: f64, degrees: f64) {
    assert!(!mapping.loops().is_empty());
    for revisit in mapping.loops() {
        let truth = run.true_pose(revisit.time_a).inv_mul(&run.true_pose(revisit.time_b));
        let (distance, angle) = apart(&truth, &revisit.a_from_b);
        assert!(distance < metres && angle.to_degrees() < degrees, "{revisit:?} is {distance} m and {angle} rad off");
    }
}

/// The same frames, with each step of odometry changed.
fn with_steps(frames: &[Frame], change: impl Fn(usize, Pose2) -> Pose2) -> Vec<Frame> {
    let mut pose = Pose2::IDENTITY;
    let changed = |(number, frame): (usize, &Frame)| {
        pose = pose
            * change(number, frames[number.saturating_sub(1)].odometry().unwrap().between(&frame.odometry().unwrap()));
        frame.clone().with_odometry(pose)
    };
    frames.iter().enumerate().map(changed).collect()
}

#[test]
fn maps_an_office_to_centimetres_and_closes_loops_both_ways() {
    let mapping = OFFICE.map();
    let by_odometry: Poses =
        OFFICE.frames.iter().map(|frame| (frame.time(), frame.odometry().unwrap().to_isometry())).collect();
    assert!(error(&by_odometry, &OFFICE.truth) > 1.0);
    assert_near(mapping.trajectory(0).unwrap(), &OFFICE.truth, 0.06, 0.4);
    assert_loops_are_true(&mapping, &OFFICE, 0.3, 2.0);
    for facing in [0.0..0.3, 2.8..3.2] {
        assert!(
            mapping.loops().iter().filter(|revisit| facing.contains(&revisit.a_from_b.rotation.angle())).count() > 10
        );
    }
    assert_eq!(mapping.warnings(), [""; 0]);
}

#[test]
fn steps_that_are_too_long_and_too_short_by_turns_do_not_shrink_the_map() {
    let mut options = MiniSlamOptions::default();
    options.scale_from_floor = false;
    let [steady, jittery] = [0.0, 0.2].map(|jitter| {
        let frames = with_steps(&OFFICE.frames[..40], |number, step| {
            let factor = 1.0 + if number % 2 == 0 { jitter } else { -jitter };
            Pose2::new(factor * step.x, factor * step.y, step.yaw)
        });
        let mapping = map(&OFFICE.rig, frames, options.clone());
        mapping.trajectory(0).unwrap()[39].1.translation.vector.norm()
    });
    assert!((jittery / steady - 1.0).abs() < 0.025, "{jittery} {steady}");
}

#[test]
fn a_part_of_the_robot_that_is_not_masked_does_not_hold_it_still() {
    let first = OFFICE.frames[0].picture().unwrap();
    let covered = |frame: &Frame| {
        let (mut bytes, still) = (frame.picture().unwrap().bytes().to_vec(), 100 * 3 * first.width());
        bytes[..still].copy_from_slice(&first.bytes()[..still]);
        let picture = Picture::from_rgb(first.width(), first.height(), bytes).unwrap();
        Frame::at(frame.time()).with_odometry(frame.odometry().unwrap()).with_picture(picture)
    };
    let frames = OFFICE.frames[..60].iter().step_by(3).map(covered).collect();
    let mapping = map(&Rig::new(OFFICE.rig.camera().clone()), frames, MiniSlamOptions::default());
    let truth: Poses = OFFICE.truth[..60].iter().step_by(3).copied().collect();
    assert_near(mapping.trajectory(0).unwrap(), &truth, 0.2, 1.0);
}

#[test]
fn the_thesis_relations_close_loops_too() {
    let mut options = MiniSlamOptions::default();
    options.relations = Relations::Similarity;
    let mapping = map(&OFFICE.rig, OFFICE.frames.clone(), options);
    assert_near(mapping.trajectory(0).unwrap(), &OFFICE.truth, 0.7, 4.0);
    // Similarity says little more than "the same place", so a loop may be off by the gap between two key frames.
    assert_loops_are_true(&mapping, &OFFICE, 1.5, 20.0);
}

#[test]
fn multi_level_relaxation_makes_the_same_map() {
    let mut options = MiniSlamOptions::default();
    options.solver = Solver::MultiLevel;
    let frames = &OFFICE.frames[..90];
    let [usual, relaxed] =
        [MiniSlamOptions::default(), options].map(|options| map(&OFFICE.rig, frames.to_vec(), options));
    assert!(relaxed.loops().len() > 10 && error(relaxed.trajectory(0).unwrap(), usual.trajectory(0).unwrap()) < 0.01);
}

#[test]
fn the_shortlist_keeps_the_loops_of_exhaustive_matching() {
    let extractor = Extractor::new(Some(OFFICE.rig.camera()), OFFICE.rig.mask(), &Default::default()).unwrap();
    let features = |frame: &Frame| extractor.extract(frame.picture().unwrap()).unwrap().descriptors;
    let (known, mut index): (Vec<_>, _) =
        (OFFICE.frames.iter().step_by(2).map(features).collect(), PlaceIndex::default());
    known.iter().for_each(|frame| index.insert(&Signatures::new(frame)));
    for query in OFFICE_LATER.frames.iter().step_by(2).map(features) {
        let matcher = Matcher::new(&query);
        let best = (0..known.len()).max_by_key(|&frame| matcher.matches(&known[frame], 0.75).len()).unwrap();
        assert!(index.rank(&Signatures::new(&query)).iter().take(6).any(|entry| entry.0 == best));
    }
}

#[test]
fn twin_corridors_stay_apart() {
    let run = &*TWIN_CORRIDORS;
    let mapping = run.map();
    assert_loops_are_true(&mapping, run, 0.3, 2.0);
    assert_near(mapping.trajectory(0).unwrap(), &run.truth, 0.12, 0.4);
    assert!(mapping.warnings().iter().any(|warning| warning.contains("look much like")));
}

#[test]
fn storeys_close_their_own_loops_and_none_between_them() {
    let run = &*TWO_STOREYS;
    let mapping = run.map();
    assert_loops_are_true(&mapping, run, 0.3, 2.0);
    for is_upstairs in [false, true] {
        assert!(
            mapping.loops().iter().any(|revisit| (run.true_pose(revisit.time_a).translation.z > 1.0) == is_upstairs)
        );
    }
}

#[test]
fn an_ordinary_camera_on_a_swaying_vehicle_maps_too() {
    // A known limit: on some seeds, such as 2, this run closes no loop at all.
    let simulation = Scene::open(dataset("warehouse")).unwrap().simulate(None, 0).unwrap();
    let run = Run::saved(&simulation, "warehouse");
    let mapping = run.map();
    assert_loops_are_true(&mapping, &run, 1.5, 5.0);
    assert_near(mapping.trajectory(0).unwrap(), &run.truth, 0.3, 3.0);
}

#[test]
fn a_push_in_the_dark_does_not_hide_the_loop() {
    let black = Picture::from_grey(512, 512, vec![0; 512 * 512]).unwrap();
    let mut frames =
        with_steps(
            &OFFICE.frames[..90],
            |frame, step| if frame == 42 { step * Pose2::new(1.5, 1.0, 0.9) } else { step },
        );
    for frame in &mut frames[40..45] {
        *frame = frame.clone().with_picture(black.clone());
    }
    let mapping = map(&OFFICE.rig, frames, MiniSlamOptions::default());
    assert_loops_are_true(&mapping, &OFFICE, 0.3, 2.0);
    let seen = |poses: &[(f64, Isometry3<f64>)]| [&poses[..40], &poses[45..90]].concat();
    assert_near(&seen(mapping.trajectory(0).unwrap()), &seen(&OFFICE.truth), 0.25, 1.0);
}

#[test]
fn vision_overrules_slipping_wheels_and_a_reset() {
    let spoil = |frame, step| match frame {
        8 => step * Pose2::new(0.0, 0.0, 1.0),
        25 => Pose2::new(-9.0, 6.0, -1.5),
        _ => step,
    };
    let mapping = map(&OFFICE.rig, with_steps(&OFFICE.frames[..50], spoil), MiniSlamOptions::default());
    assert_near(mapping.trajectory(0).unwrap(), &OFFICE.truth[..50], 0.1, 0.6);
}

#[test]
fn stale_odometry_does_not_shrink_the_map() {
    let held = |(number, frame): (usize, &Frame)| {
        frame.clone().with_odometry(OFFICE.frames[number / 3 * 3].odometry().unwrap())
    };
    let mut options = MiniSlamOptions::default();
    options.key_frame_similarity = 1.0;
    let mapping = map(&OFFICE.rig, OFFICE.frames[..31].iter().enumerate().map(held).collect(), options);
    let error = error(mapping.trajectory(0).unwrap(), &OFFICE.truth[..31]);
    assert!(error < 0.25, "{error}");
    assert!(mapping.warnings().iter().any(|warning| warning.contains("the odometry had not")));
}

#[test]
fn odometry_in_centimetres_or_turning_the_wrong_way_is_named() {
    let warnings = |change: fn(usize, Pose2) -> Pose2| {
        map(&OFFICE.rig, with_steps(&OFFICE.frames[12..62], change), MiniSlamOptions::default()).warnings().concat()
    };
    assert!(warnings(|_, step| Pose2::new(100.0 * step.x, 100.0 * step.y, step.yaw)).contains("x and y are in metres"));
    assert!(warnings(|_, step| Pose2::new(step.x, -step.y, -step.yaw)).contains("opposite ways"));
}

#[test]
fn a_parked_robot_adds_no_key_frames_and_stays_put() {
    let parked: Vec<Frame> = OFFICE
        .frames
        .windows(2)
        .filter(|pair| pair[0].odometry() == pair[1].odometry())
        .map(|pair| pair[1].clone())
        .collect();
    assert!(parked.len() >= 8);
    let mapping = map(&OFFICE.rig, parked, MiniSlamOptions::default());
    assert_eq!(mapping.map().key_frame_poses().len(), 1);
    assert!(mapping.trajectory(0).unwrap().iter().all(|(_, pose)| pose.translation.vector.norm() < 1e-9));
}

#[test]
fn turning_on_the_spot_is_followed_by_sight() {
    let is_turning =
        |frame: &usize| OFFICE.truth[*frame].1.rotation.angle_to(&OFFICE.truth[frame + 1].1.rotation) > 0.1;
    let turn = (0..).find(is_turning).map(|first| first..first + 4).unwrap();
    let frames = with_steps(&OFFICE.frames[turn.clone()], |_, step| Pose2::new(step.x, step.y, 1.2 * step.yaw));
    let mapping = map(&OFFICE.rig, frames, MiniSlamOptions::default());
    for ((_, pose), (_, truth)) in mapping.trajectory(0).unwrap().iter().zip(&OFFICE.truth[turn.clone()]) {
        let miss = pose.inv_mul(&OFFICE.truth[turn.start].1.inv_mul(truth));
        assert!(miss.rotation.angle() < 0.005 && miss.translation.vector.norm() < 0.02);
    }
}

#[test]
fn recordings_that_overlap_become_one_map_and_others_stay_apart() {
    // The third recording joins the second to the first.
    let stretches = [(&*OFFICE, 0..45), (&*OFFICE, 98..125), (&*OFFICE_LATER, 15..83)];
    for (count, parts) in [(2, 2), (3, 1)] {
        let mut slam = MiniSlam::new(&OFFICE.rig, MiniSlamOptions::default()).unwrap();
        for (number, (run, frames)) in stretches[..count].iter().enumerate() {
            if number > 0 {
                slam.start_recording(&run.rig).unwrap();
            }
            slam.push_all(run.frames[frames.clone()].to_vec()).unwrap();
        }
        let mapping = slam.finish().unwrap();
        assert_eq!(mapping.map().part_count(), parts);
        assert_eq!(mapping.warnings().iter().any(|warning| warning.contains("kept apart")), parts == 2);
        if parts == 1 {
            let truth: Poses = stretches.iter().flat_map(|(run, frames)| run.truth[frames.clone()].to_vec()).collect();
            assert_near(&[0, 1, 2].map(|recording| mapping.trajectory(recording).unwrap()).concat(), &truth, 0.12, 1.0);
        }
    }
}

#[test]
fn known_poses_are_kept_and_frames_without_one_are_fitted_between_them() {
    let frames = OFFICE.frames[..40].iter().zip(&OFFICE.truth).enumerate();
    let frames = frames.map(
        |(number, (frame, truth))| if number % 20 < 8 { frame.clone() } else { frame.clone().with_known_pose(truth.1) },
    );
    let mapping = map(&OFFICE.rig, frames.collect(), MiniSlamOptions::default());
    for (number, ((_, pose), (_, truth))) in mapping.trajectory(0).unwrap().iter().zip(&OFFICE.truth).enumerate() {
        assert!(
            truth.inv_mul(pose).translation.vector.norm() < if number % 20 < 8 { 0.12 } else { 1e-9 },
            "frame {number}"
        );
    }
}

#[test]
fn one_frame_at_a_time_gives_the_same_map_and_survives_bad_frames() {
    let mut slam = MiniSlam::new(&OFFICE.rig, MiniSlamOptions::default()).unwrap();
    assert_eq!(slam.pose(), None);
    for (frame, (_, truth)) in OFFICE.frames[..14].iter().zip(&OFFICE.truth) {
        slam.push(frame).unwrap();
        assert!((slam.pose().unwrap().translation.x - OFFICE.truth[0].1.inv_mul(truth).translation.x).abs() < 0.4);
        let tiny = Picture::from_grey(2, 2, vec![0; 4]).unwrap();
        for bad in [
            Frame::at(-1.0),
            Frame::at(f64::NAN),
            frame.clone().with_odometry(Pose2::new(0.0, f64::NAN, 0.0)),
            frame.clone().with_picture(tiny),
        ] {
            assert_eq!(slam.push(&bad).unwrap_err().kind(), ErrorKind::BadInput);
        }
    }
    assert_eq!(slam.trajectory().len(), 14);
    assert!(
        slam.finish().unwrap().map()
            == map(&OFFICE.rig, OFFICE.frames[..14].to_vec(), MiniSlamOptions::default()).map()
    );
    assert_eq!(
        MiniSlam::new(&OFFICE.rig, MiniSlamOptions::default()).unwrap().finish().unwrap_err().kind(),
        ErrorKind::NoResult
    );
}

#[test]
fn with_no_odometry_places_are_recognised_across_turns_that_were_never_seen() {
    let room = "[[walls]]\nclosed = true\ncorners = [[0, 0], [8, 0], [8, 6], [0, 6]]\n[[visits]]\nstep = 0.5\n";
    let path = "path = [[1, 1], [6, 1], [6, 5], [1, 5], [1, 1.1], [6, 1.1]]";
    let camera = "[camera]\nmodel = 'pinhole'\nwidth = 320\nheight = 240\nfx = 220.0\nfy = 220.0\ncx = 159.5\ncy = 119.5\n\
                  robot_from_camera.translation = [0.0, 0.0, 1.2]\n";
    let run = Run::of(&Scene::from_toml(&format!("{camera}{room}{path}")).unwrap(), None, "unseen-turns");
    let is_driving = |nth: &usize| apart(&run.truth[nth - 1].1, &run.truth[*nth].1).0 > 0.1;
    let bare = |nth: usize| Frame::at(run.truth[nth].0).with_picture(run.frames[nth].picture().unwrap().clone());
    let mapping = map(&run.rig, (1..run.frames.len()).filter(is_driving).map(bare).collect(), Default::default());
    let gaps: Vec<_> = mapping
        .loops()
        .iter()
        .map(|revisit| apart(&run.true_pose(revisit.time_a), &run.true_pose(revisit.time_b)))
        .collect();
    assert!(gaps.len() > 3 && gaps.iter().all(|gap| gap.0 < 2.5 && gap.1 < 0.3), "{gaps:?}");
}
