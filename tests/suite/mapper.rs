//! The contract that every method keeps through `Mapper`, and the calls that take whole recordings.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{LazyLock, Mutex};

use vantage::sim::Scene;
use vantage::{
    ErrorKind, Frame, Localizer, Map, MapFolder, Mapper, MapperOptions, Mapping, Method, ModuleKind, Progress,
    Recording, Sensor, Stage, State,
};

use crate::atlas::beacon_module;
use crate::support::*;

/// A short drive round a corner, by a robot that has every sensor.
pub static ROOM: LazyLock<Run> = LazyLock::new(|| {
    let room = include_str!("../fixtures/v1/scene.toml").split("[[visits]]").next().unwrap();
    let scene = format!("{room}[sonar]\n[[visits]]\nstep = 0.12\npath = [[1.0, 1.0], [2.8, 1.1], [3.9, 1.9]]");
    Run::of(&Scene::from_toml(&scene).unwrap(), None, "room")
});
const ALL: [Sensor; 4] = [Sensor::Camera, Sensor::Scanner, Sensor::Laser, Sensor::Sonar];

fn options(method: Method, modules: &[ModuleKind]) -> MapperOptions {
    let mut options = MapperOptions::default();
    options.method = Some(method);
    options.modules = modules.to_vec();
    options
}

fn saved_bytes(map: &Map, name: &str) -> Vec<u8> {
    let file = scratch(name).join("map.vmap");
    map.save(&file).unwrap();
    let bytes = fs::read(&file).unwrap();
    Map::open(&file).unwrap().save(&file).unwrap();
    assert!(fs::read(&file).unwrap() == bytes, "{name}: the map changed on its way through a file");
    bytes
}

/// `metres` bounds the error of every pose, live and final.
fn keeps_the_contract(name: &str, new: impl Fn() -> Mapper, frames: &[Frame], truth: &Poses, metres: f64) -> Mapping {
    let is_right = |nth: usize, pose| apart(&truth[0].1.inv_mul(&truth[nth].1), &pose).0 < metres;
    assert!(new().pose().is_none(), "{name}");
    assert_eq!([new().snapshot(), new().finish()].map(|made| made.unwrap_err().kind()), [ErrorKind::NoResult; 2]);

    let mut live = new();
    for (nth, frame) in frames.iter().enumerate() {
        live.push(frame).unwrap();
        assert!(is_right(nth, live.pose().unwrap()), "{name}: at frame {nth}, {:?}", live.pose());
        if nth == frames.len() / 2 {
            assert_eq!(live.push(&frames[0]).unwrap_err().kind(), ErrorKind::BadInput, "{name}");
            let so_far: Poses = live.snapshot().unwrap().map().trajectory(0).collect();
            assert!(so_far.len() == nth + 1 && is_right(nth, so_far[nth].1), "{name}: {so_far:?}");
        }
    }
    let mut batch = new();
    batch.push_all(frames.to_vec()).unwrap();
    let method = batch.plan().method;
    let mapping = std::thread::spawn(|| batch.finish().unwrap()).join().unwrap();
    let map = mapping.map();
    assert!(
        saved_bytes(map, name) == saved_bytes(live.finish().unwrap().map(), name),
        "{name}: single frames, a snapshot or a refused frame changed the map"
    );
    assert_eq!((map.method(), map.recording_count(), map.part_count()), (method.name(), 1, 1));
    assert_eq!(map.loop_count(), Some(mapping.loops().len()), "{name}");
    assert_eq!(map.submaps().is_empty(), method != Method::Atlas);
    let poses: Poses = map.trajectory(0).collect();
    assert!(poses == mapping.trajectory(0).unwrap() && poses.len() == frames.len(), "{name}");
    assert!(poses.iter().enumerate().all(|(nth, (_, pose))| is_right(nth, *pose)), "{name}");

    let mut two = new();
    two.push_all(frames[..4].to_vec()).unwrap();
    match two.start_recording(Some(&ROOM.rig)) {
        Err(error) => assert_eq!((method, error.kind()), (Method::DpSlam, ErrorKind::Conflict)),
        Ok(()) => {
            assert!(two.pose().is_none(), "{name}");
            two.push_all(frames[..5].to_vec()).unwrap();
            let both = two.finish().unwrap().into_map();
            assert_eq!([0, 1, 2].map(|recording| both.trajectory(recording).count()), [4, 5, 0], "{name}");
        }
    }
    mapping
}

fn in_the_room(
    method: Method,
    modules: &[ModuleKind],
    sensors: &[Sensor],
    degrees_of_freedom: usize,
    metres: f64,
) -> Mapping {
    let name = format!("contract-{method:?}-{modules:?}-{degrees_of_freedom}");
    let new = || Mapper::new(sensors, Some(&ROOM.rig), &options(method, modules)).unwrap();
    let mapping = keeps_the_contract(&name, new, &ROOM.frames, &ROOM.truth, metres);
    assert_eq!(mapping.map().degrees_of_freedom(), degrees_of_freedom, "{name}");
    mapping
}

#[test]
fn every_planar_method_keeps_the_contract() {
    use ModuleKind::{Appearance, Lines, Scan, Sonar};
    in_the_room(Method::MiniSlam, &[], &ALL, 3, 0.25);
    in_the_room(Method::DpSlam, &[], &ALL, 3, 0.1);
    for modules in [&[Scan][..], &[Lines], &[Appearance, Scan], &[Lines, Sonar]] {
        in_the_room(Method::Atlas, modules, &ALL, 3, 0.1);
    }
    for module in [Appearance, Sonar] {
        in_the_room(Method::Atlas, &[module], &ALL, 3, 0.3);
    }
}

#[test]
fn every_spatial_method_keeps_the_contract() {
    in_the_room(Method::Fusion, &[], &ALL, 6, 0.1);
    in_the_room(Method::Atlas, &[ModuleKind::Fusion], &ALL, 6, 0.1);
    in_the_room(Method::DpSlam, &[], &ALL[..2], 6, 0.1);
    let video = in_the_room(Method::Atlas, &[ModuleKind::Video], &ALL, 6, 0.3);
    assert!(video.map().submaps().iter().map(|submap| submap.points.len()).sum::<usize>() > 20);
}

#[test]
fn a_module_from_outside_keeps_the_contract_and_its_map_keeps_its_beacons() {
    let (frames, truth): (Vec<Frame>, Poses) = beacon_module::simulate()
        .1
        .into_iter()
        .map(|(frame, pose)| (frame.clone(), (frame.time(), pose.to_isometry())))
        .unzip();
    let new = || Mapper::with_module("beacons", beacon_module::simulate().0);
    let folder = scratch("beacons");
    keeps_the_contract("contract-beacons", new, &frames, &truth, 0.6).save(&folder).unwrap();
    assert!(read(folder.join("report.html")).contains("beacons module"));
    let map = Map::open(&folder).unwrap();
    let mut numbers = std::collections::BTreeSet::new();
    for submap in map.submaps() {
        for (point, &number) in submap.points.iter().zip(&submap.data) {
            let angle = std::f64::consts::TAU * f64::from(number) / 40.0;
            let found = truth[0].1 * submap.map_from_submap * point;
            assert!((found.x - 16.0 * angle.sin()).hypot(found.y + 16.0 * angle.cos()) < 0.4, "{number}: {found}");
            numbers.insert(number);
        }
    }
    assert!(numbers.len() == 40 && map.loop_count() > Some(0));
}

#[test]
fn the_method_and_the_localizers_sensor_are_chosen_by_what_the_robot_has() {
    fn is_shareable<T: Send + Sync>() {}
    is_shareable::<(Mapper, Localizer, Map, Mapping, vantage::Localization, Recording)>();
    let [camera, scanner, laser, sonar] = ALL;
    for (has, method, uses) in [
        (&ALL[..], Method::Fusion, &[camera, scanner][..]),
        (&[camera, laser], Method::Atlas, &[camera, laser]),
        (&[laser, sonar], Method::Atlas, &[laser]),
        (&[camera, sonar], Method::MiniSlam, &[camera]),
        (&[sonar], Method::Atlas, &[sonar]),
    ] {
        let mapper = Mapper::new(has, Some(&ROOM.rig), &MapperOptions::default()).unwrap();
        assert_eq!((mapper.plan().method, &mapper.plan().sensors[..]), (method, uses), "{has:?}");
    }
    assert!(Mapper::new(&[camera], None, &MapperOptions::default()).unwrap_err().to_string().contains("rig"));

    let recording = Recording::open(&ROOM.folder).unwrap();
    for (modules, uses) in [(&[ModuleKind::Scan][..], laser), (&[ModuleKind::Appearance, ModuleKind::Scan], camera)] {
        let map =
            vantage::map_recordings(std::slice::from_ref(&recording), None, &options(Method::Atlas, modules), &())
                .unwrap()
                .into_map();
        let by_laser = Localizer::for_sensors(map.clone(), &[laser, sonar], None, Default::default()).unwrap();
        let mut localizer = Localizer::for_recording(map, &recording, Default::default()).unwrap();
        assert_eq!([localizer.sensors(), by_laser.sensors()], [[uses], [laser]]);
        let found = localizer.run(&recording, &()).unwrap().estimates.remove(20);
        let truth = ROOM.truth[0].1.inv_mul(&ROOM.true_pose(found.time));
        assert!(found.state == State::Tracking && apart(&found.map_from_robot, &truth).0 < 0.1, "{uses:?}: {found:?}");
    }
}

#[test]
fn atlas_gives_its_live_pose_in_the_frame_of_the_known_poses() {
    let mut mapper = Mapper::new(&[Sensor::Laser], None, &MapperOptions::default()).unwrap();
    mapper.push(&ROOM.frames[0].clone().with_known_pose(ROOM.truth[0].1)).unwrap();
    mapper.push_all(ROOM.frames[1..].to_vec()).unwrap();
    assert!(apart(&mapper.pose().unwrap(), &ROOM.truth.last().unwrap().1).0 < 0.05);
}

#[test]
fn one_call_reports_its_progress_and_when_cancelled_gives_a_partial_map_that_replaces_no_whole_one() {
    #[derive(Default)]
    struct Impatient {
        done: AtomicUsize,
        stages: Mutex<Vec<Stage>>,
    }

    impl Progress for Impatient {
        fn report(&self, stage: Stage, done: usize, total: usize) {
            assert!(done <= total);
            self.done.fetch_max(done, Ordering::Relaxed);
            self.stages.lock().unwrap().extend((done == 0).then_some(stage));
        }

        fn is_cancelled(&self) -> bool {
            self.done.load(Ordering::Relaxed) >= 10
        }
    }

    let recordings = [Recording::open(&ROOM.folder).unwrap().only(&[Sensor::Laser])];
    let progress = Impatient::default();
    let [whole, partial] = [&() as &dyn Progress, &progress]
        .map(|progress| vantage::map_recordings(&recordings, None, &Default::default(), progress).unwrap());
    assert_eq!(*progress.stages.lock().unwrap(), [Stage::Mapping, Stage::Solving]);
    assert!(partial.map().is_partial() && partial.map().trajectory(0).count() == 10 && !whole.map().is_partial());
    let path = scratch("cancelled");
    let folder = MapFolder::lock(&path, || panic!("nothing else has it")).unwrap();
    assert_eq!([&whole, &partial].map(|mapping| folder.save(mapping).unwrap()), [path.clone(), path.join("partial")]);
    assert!(!Map::open(&path).unwrap().is_partial() && Map::open(path.join("partial")).unwrap().is_partial());
}

#[test]
fn a_run_clears_away_an_earlier_runs_outputs_and_loses_none_of_the_users_files() {
    let folder = scratch("leftovers");
    let recording = text(&ROOM.folder);
    let has = |name: &str| folder.join(name).exists();
    fs::write(folder.join("cloud.ply"), "mine").unwrap();
    json(&["map", recording, recording, "--module", "scan", "-o", text(&folder)]);
    assert!(has("cloud.ply") && has("trajectory.2.tum") && has("grid.pgm"));
    for name in ["cloud.3.ply", "estimated-camera.toml", "grid.old.yaml", "notes.txt"] {
        fs::write(folder.join(name), "").unwrap();
    }
    json(&["map", text(&OFFICE.copy("leftovers-run", 5)), "-o", text(&folder)]);
    let gone = ["cloud.ply", "cloud.3.ply", "trajectory.2.tum", "grid.pgm", "grid.yaml", "estimated-camera.toml"];
    assert_eq!((gone.map(has), ["grid.old.yaml", "notes.txt"].map(has)), ([false; 6], [true; 2]));
    assert_eq!(read(folder.join("previous/cloud.ply")), "mine");
}
