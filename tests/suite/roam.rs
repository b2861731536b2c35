//! Driving clear of obstacles.

use std::path::PathBuf;
use std::sync::LazyLock;

use vantage::roam::{Avoid, Behaviour, Controller, LocalMapper, Obstacle, RoamOptions};
use vantage::sim::{RangeSensor, Scene};
use vantage::{Frame, Pose2, SonarRing, SonarScan};

use crate::support::*;

pub static DRIVE: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = scratch("roam");
    json(&["roam", text(&dataset("tank")), "-o", text(&folder)]);
    folder
});

#[test]
fn ten_minutes_by_sonar_cover_the_tank_and_touch_nothing() {
    let summary: serde_json::Value = serde_json::from_str(&read(DRIVE.join("summary.json"))).unwrap();
    assert!(summary["collisions"] == 0 && summary["visited"].as_f64() > Some(0.7), "{summary}");
    assert!(
        ["follow", "tether", "explore", "stale"].iter().all(|name| summary["behaviours"][name].as_f64() > Some(0.01))
    );
    let truth = read_tum(DRIVE.join("truth.tum"));
    for at in truth.iter().map(|(_, pose)| pose.translation) {
        let gaps = [at.x, 9.1 - at.x, at.y, 4.0 - at.y, (at.x - 1.9).hypot(at.y - 2.8), (at.x - 5.7).hypot(at.y - 1.1)];
        assert!(gaps.iter().all(|gap| *gap > 0.29), "{at}");
    }
    assert!(truth.windows(2).all(|pair| apart(&pair[0].1, &pair[1].1).0 < 0.0301));
    assert!((1e-3..0.2).contains(&error(&read_tum(DRIVE.join("trajectory.tum")), &truth)));
    assert_eq!(read(DRIVE.join("commands.csv")).lines().count(), truth.len() + 1);
}

#[test]
fn a_laser_serves_alone_and_beside_the_sonars_and_from_its_map_alone() {
    for (sensor, avoid) in [(RangeSensor::Laser, Avoid::Mapped), (RangeSensor::Both, Avoid::Both)] {
        let mut options = RoamOptions::default();
        options.avoid = avoid;
        let drive = Scene::tank().roam(Some(sensor), &options, 120.0, 1).unwrap();
        assert!(drive.collisions() == 0 && drive.visited() > 0.25 && drive.position_error() < 0.03, "{sensor:?}");
    }
}

#[test]
fn a_robot_that_hears_only_behind_it_collides_and_is_told_so() {
    let (folder, tank) = (scratch("roam-deaf"), read(dataset("tank")));
    let scene = folder.join("deaf.toml");
    std::fs::write(
        &scene,
        tank.replace("dead = [1]", &format!("dead = {:?}", (0..24).filter(|nth| *nth != 12).collect::<Vec<_>>())),
    )
    .unwrap();
    let answer = json(&["roam", text(&scene), "--avoid", "fresh", "--seconds", "60", "-o", text(&folder)]);
    assert!(answer["collisions"].as_u64() > Some(0) && answer["warnings"][0].as_str().unwrap().contains("Ran into"));
    std::fs::write(&scene, tank.replace("[0.9, 1.4]", "[0.2, 1.4]")).unwrap();
    refused(&["roam", text(&scene), "-o", text(&folder)], &["deaf.toml", "does not fit"]);
    refused(&["roam", text(&dataset("office")), "-o", text(&folder)], &["no [sonar]"]);
}

/// At 0.3 m/s along x, with a wall a metre to the left while it is there.
fn frame(tick: usize, has_wall: bool) -> Frame {
    let ring = SonarRing::new(vec![0.0, std::f64::consts::FRAC_PI_2], 0.25, 0.5, 6.0).unwrap();
    let ranges = [5.9 - 0.03 * tick as f64, if has_wall { 0.75 + 0.002 * (tick % 3) as f64 } else { 6.0 }];
    Frame::at(0.1 * tick as f64)
        .with_odometry(Pose2::new(0.03 * tick as f64, 0.0, 0.0))
        .with_sonar(SonarScan::new(ring, &ranges).unwrap())
}

#[test]
fn it_stops_when_the_odometry_or_the_sonars_fall_silent_or_freeze() {
    let bare = |tick: usize| Frame::at(0.1 * tick as f64);
    let sonar = |tick: usize| frame(tick, true).sonar().unwrap().clone();
    let odometry = |tick: usize| frame(tick, true).odometry().unwrap();
    let faults: [&dyn Fn(usize) -> Frame; 3] =
        [&|tick| bare(tick).with_sonar(sonar(tick)), &|tick| bare(tick).with_odometry(odometry(tick)), &|tick| {
            frame(tick, true).with_sonar(sonar(19))
        }];
    for fault in faults {
        let (mut mapper, mut controller) = (LocalMapper::new(0), Controller::new(RoamOptions::default()).unwrap());
        let stands = (0..40).map(|tick| {
            mapper.push(&if (20..30).contains(&tick) { fault(tick) } else { frame(tick, true) }).unwrap();
            controller.update(&mapper.surroundings().unwrap()).unwrap();
            controller.command(0.1 * tick as f64).behaviour == Behaviour::Stale
        });
        let stands: Vec<bool> = stands.collect();
        assert_eq!([stands[19], stands[27], stands[29], stands[31]], [false, true, true, false]);
    }
}

#[test]
fn a_wall_that_has_gone_is_forgotten() {
    let mut mapper = LocalMapper::new(0);
    let has_wall = |mapper: &LocalMapper| {
        let mapped = mapper.surroundings().unwrap().mapped;
        mapped
            .iter()
            .any(|found| matches!(found, Obstacle::Wall(ends) if ends.iter().all(|end| (end.y - 1.0).abs() < 0.05)))
    };
    (0..80).for_each(|tick| mapper.push(&frame(tick, true)).unwrap());
    assert!(has_wall(&mapper));
    for (tick, back) in (80..110).zip((50..80).rev()) {
        let earlier = frame(back, false);
        let now = Frame::at(0.1 * f64::from(tick)).with_odometry(earlier.odometry().unwrap());
        mapper.push(&now.with_sonar(earlier.sonar().unwrap().clone())).unwrap();
    }
    assert!(!has_wall(&mapper));
}
