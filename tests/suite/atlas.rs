//! Atlas and its modules.

use std::path::PathBuf;
use std::sync::LazyLock;

use serde_json::Value;
use vantage::nalgebra::Isometry3;
use vantage::sim::{Scene, Simulation};
use vantage::{AtlasOptions, AtlasSlam, Frame, Localizer, Map, ModuleKind, State};

use crate::support::*;

#[allow(dead_code, reason = "its main is not called")]
#[path = "../../examples/beacon_module.rs"]
pub mod beacon_module;

/// The office with a laser, and these visits.
pub fn laser_office(visit: &str) -> Simulation {
    let building = read(dataset("office")).split("[[visits]]").next().unwrap().to_owned();
    let scene = format!("{building}[laser]\ntranslation = [0.2, 0.0, 0.3]\n[[visits]]\npicture_every = 0\n{visit}");
    simulate(&Scene::from_toml(&scene).unwrap(), None, visit)
}

const LAP: &str = "[1.5, 1.5], [22.5, 1.5], [22.6, 10.0], [24.5, 13.5], [15.0, 13.6], [11.3, 12.2], [1.5, 12.6], ";

pub struct Mapped {
    pub recording: PathBuf,
    pub map: PathBuf,
    pub answer: Value,
    pub truth: Poses,
}

/// A lap and a bit of the office, with people about, mapped with no flags.
pub static LASER_MAP: LazyLock<Mapped> = LazyLock::new(|| {
    let run = laser_office(&format!("step = 0.15\npeople = 4\npath = [{LAP}[1.5, 1.6], [14, 1.4]]"));
    let (recording, map) = (scratch("laser-office"), scratch("laser-office-map"));
    run.save(&recording).unwrap();
    Mapped { answer: json(&["map", text(&recording), "-o", text(&map)]), recording, map, truth: run.truth() }
});

/// The path, and the dominant submap at each frame.
fn mapped(module: ModuleKind, frames: impl Iterator<Item = Frame>) -> (Poses, Vec<usize>) {
    let mut options = AtlasOptions::default();
    options.refine = false;
    let mut slam = AtlasSlam::new(&[module], None, options).unwrap();
    let dominant = frames.map(|frame| slam.push(&frame).map(|()| slam.local_pose().unwrap().0).unwrap()).collect();
    (slam.finish().unwrap().trajectory(0).unwrap().to_vec(), dominant)
}

#[test]
fn a_laser_is_mapped_by_atlas_sharply_and_alike_on_any_number_of_threads() {
    let (Mapped { recording, map, answer, truth }, again) = (&*LASER_MAP, scratch("laser-office-again"));
    assert!(
        answer["method"] == "atlas"
            && answer["modules"] == serde_json::json!(["scan"])
            && answer["loops"].as_u64() > Some(0),
        "{answer}"
    );
    assert_near(&read_tum(map.join("trajectory.tum")), truth, 0.03, 0.2);
    json(&["map", text(&recording.join("laser.clf")), "-o", text(&again), "--threads", "1"]);
    assert!(read(again.join("trajectory.tum")) == read(map.join("trajectory.tum")));
}

#[test]
fn a_map_that_its_own_scans_contradict_says_so() {
    let run = laser_office(&format!("step = 0.3\npath = [{}[1.5, 1.6], [14, 1.4]]", LAP.repeat(2)));
    let warnings = |last_stretch_aside: f64| {
        let mut slam = AtlasSlam::new(&[ModuleKind::Scan], None, AtlasOptions::default()).unwrap();
        for (nth, (frame, (_, truth))) in run.frames().zip(run.truth()).enumerate() {
            let aside = if nth + 40 < run.frames().len() { 0.0 } else { last_stretch_aside };
            slam.push(&frame.with_known_pose(Isometry3::translation(aside, aside, 0.0) * truth)).unwrap();
        }
        slam.finish().unwrap().warnings().concat()
    };
    assert_eq!(warnings(0.0), "");
    assert!(warnings(0.7).contains("open floor"));
}

#[test]
fn old_ground_reuses_its_maps() {
    let run = laser_office(&format!("step = 0.2\npath = [{}]", LAP.repeat(3)));
    for module in [ModuleKind::Scan, ModuleKind::Lines] {
        let (path, dominant) = mapped(module, run.frames());
        let [first_half, all] = [2, 1].map(|part| *dominant[..dominant.len() / part].iter().max().unwrap());
        assert!(first_half >= 2 && all == first_half, "{module:?}: {first_half} and {all}");
        assert_near(&path, &run.truth(), 0.1, 0.3);
    }
}

#[test]
fn scans_alone_make_a_map() {
    let run = laser_office(&format!("step = 0.15\npath = [{LAP}[1.5, 1.6], [14, 1.4]]"));
    let (path, _) = mapped(
        ModuleKind::Scan,
        run.frames().map(|frame| Frame::at(frame.time()).with_laser(frame.lasers()[0].clone())),
    );
    assert_near(&path, &run.truth(), 0.15, 0.3);
}

#[test]
fn a_bare_corridor_keeps_its_length() {
    let camera = read(dataset("twin-wings")).split("[laser]").next().unwrap().to_owned();
    let scene = "[laser]\nmax_range = 12.0\n[odometry]\ndistance_noise = 0.005\n\
                 [[walls]]\nclosed = true\ncorners = [[-40, -1], [120, -1], [120, 1], [-40, 1]]\n\
                 [[visits]]\npath = [[0, 0], [80, 0.2]]\nstep = 0.1\npicture_every = 0";
    let run = simulate(&Scene::from_toml(&(camera + scene)).unwrap(), None, "bare-corridor");
    for module in [ModuleKind::Scan, ModuleKind::Lines] {
        let mut slam = AtlasSlam::new(&[module], None, AtlasOptions::default()).unwrap();
        slam.push_all(run.frames()).unwrap();
        let end = slam.finish().unwrap().trajectory(0).unwrap().last().unwrap().1.translation.vector;
        assert!((end.norm() - 80.0).abs() < 0.25, "{module:?}: {end}");
    }
}

#[test]
fn a_camera_tells_apart_wings_that_are_alike_to_the_laser() {
    let run = simulate(&Scene::open(dataset("twin-wings")).unwrap(), None, "twin-wings");
    let folder = scratch("twin-wings");
    run.save(&folder).unwrap();
    let indoors = |poses: &Poses| -> Poses {
        poses.iter().zip(run.truth()).filter(|(_, truth)| truth.1.translation.y > 0.0).map(|(pose, _)| *pose).collect()
    };
    let map = scratch("twin-wings-map");
    json(&["map", text(&folder), "--module", "appearance,scan", "-o", text(&map)]);
    assert_near(&indoors(&read_tum(map.join("trajectory.tum"))), &indoors(&run.truth()), 0.2, 1.0);
}

#[test]
fn both_camera_pipelines_are_modules_and_their_atlases_can_be_localised_in() {
    for (run, module, metres, degrees) in [(&OFFICE, "appearance", 0.3, 1.0), (&WORKSHOP, "3dvf", 0.03, 0.2)] {
        let map = scratch(&format!("atlas-{module}"));
        json(&["map", text(&run.folder), "--module", module, "-o", text(&map)]);
        let path = read_tum(map.join("trajectory.tum"));
        assert_near(&path, &run.truth, metres, degrees);
        // The end of the run is mapped by way of every submap before it.
        let mut localizer = Localizer::new(Map::open(&map).unwrap(), &run.rig, Default::default()).unwrap();
        let estimate = localizer.push_all(run.frames[run.frames.len() - 3..].to_vec()).unwrap().pop().unwrap();
        let (distance, angle) = apart(&estimate.map_from_robot, &path.last().unwrap().1);
        assert_eq!(estimate.state, State::Tracking, "{module}");
        assert!(distance < metres && angle.to_degrees() < degrees, "{module}: {distance} m, {angle} rad");
        if module == "appearance" {
            json(&["localize", text(&map), text(&run.copy("atlas-visit", 5)), "-o", text(&map.join("found"))]);
            assert!(read(map.join("found/status.csv")).lines().last().unwrap().contains("tracking"));
        }
    }
}

#[test]
fn a_module_from_outside_the_crate_conforms_closes_its_loop_and_reuses_its_maps() {
    let (laps, worst) = beacon_module::two_laps().unwrap();
    let submaps = laps.each_ref().map(|lap| lap.map().submaps().len());
    assert!(submaps[0] > 4 && submaps[1] <= submaps[0] + 1, "{submaps:?}");
    assert!(!laps[1].loops().is_empty() && worst < 0.4, "{worst} m");
}

#[test]
fn a_module_without_its_sensor_is_refused() {
    let out = scratch("atlas-refused");
    refused(&["map", text(&OFFICE.folder), "--module", "lines", "-o", text(&out)], &["laser.clf"]);
    refused(&["map", text(&LASER_MAP.recording), "--module", "appearance", "-o", text(&out)], &["no pictures"]);
}

#[test]
fn odometry_that_resets_is_left_out_and_scans_that_fit_nothing_are_warned_of() {
    let run = laser_office("step = 0.15\npath = [[1.5, 1.5], [11.5, 1.4], [11.6, 12.5]]");
    let frames: Vec<Frame> = run.frames().collect();
    let mapped = |change: &dyn Fn(usize, Frame) -> Frame| {
        let mut slam = AtlasSlam::new(&[ModuleKind::Scan], None, AtlasOptions::default()).unwrap();
        slam.push_all(frames.iter().cloned().enumerate().map(|(nth, frame)| change(nth, frame)).collect::<Vec<_>>())
            .unwrap();
        slam.finish().unwrap()
    };
    let origin = frames[90].odometry().unwrap().inverse();
    let reset = mapped(&|nth, frame| {
        if nth < 90 { frame } else { frame.clone().with_odometry(origin * frame.odometry().unwrap()) }
    });
    assert!(
        error(reset.trajectory(0).unwrap(), &run.truth()) < 0.05 && reset.warnings()[0].contains("jumps at 1 of"),
        "{:?}",
        reset.warnings()
    );
    let shuffled = mapped(&|nth, frame| {
        Frame::at(frame.time())
            .with_odometry(frame.odometry().unwrap())
            .with_laser(frames[nth * 67 % frames.len()].lasers()[0].clone())
    });
    assert!(shuffled.warnings().iter().any(|warning| warning.contains("mounting")), "{:?}", shuffled.warnings());
}
