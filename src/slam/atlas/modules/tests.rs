//! Every module goes through the one conformance suite.

use nalgebra::Isometry3;

use super::accompanied::Accompanied;
use super::appearance::AppearanceModule;
use super::fusion::FusionModule;
use super::lines::LineModule;
use super::scan::ScanModule;
use super::sonar::SonarModule;
use super::visual_submap::VisionFrontEnd;
use crate::camera::Rig;
use crate::frontend::appearance::extract::CameraFrontEnd;
use crate::frontend::features::FeatureOptions;
use crate::geometry::Pose2;
use crate::sensor::Frame;
use crate::sim::Scene;
use crate::slam::atlas::check_module;
use crate::slam::fusion::front_end::FusionFrontEnd;
use crate::slam::fusion::register::RegistrationMethod;

const HALL: &str = "[[walls]]\nclosed = true\n\
    corners = [[0, 0], [5, 0], [5, 1], [7, 1], [7, 0], [13, 0], [13, 4], [12, 5], [13, 9], [9, 9], [9, 8], [4, 8], [4, 9], [0, 9], [0, 5], [1, 5], [1, 3], [0, 3]]\n\
    [[walls]]\nclosed = true\ncorners = [[4, 4], [9, 4], [9, 5], [4, 5.5]]\n\
    [[visits]]\npath = [[2, 2], [10, 2.5], [11, 4], [10.5, 6.5], [3, 7], [2.2, 4], [3, 2.5], [10, 2.5]]\n";

pub(super) fn drive(sensors: &str, visit: &str) -> (Rig, Vec<(Frame, Isometry3<f64>)>) {
    let run = Scene::from_toml(&format!("{sensors}\n{HALL}{visit}")).unwrap().simulate(None, 0).unwrap();
    (Rig::new(run.camera().clone()), run.frames().zip(run.truth().into_iter().map(|truth| truth.1)).collect())
}

/// With a mirror camera and a laser.
fn level_drive(visit: &str) -> (Rig, Vec<(Frame, Pose2)>) {
    let camera = include_str!("../../../../datasets/twin-wings.toml").split("[laser]").next().unwrap();
    let (rig, run) = drive(&format!("{camera}[laser]"), visit);
    (rig, run.into_iter().map(|(frame, truth)| (frame, Pose2::from_isometry(&truth))).collect())
}

fn vision(rig: &Rig) -> VisionFrontEnd {
    let features = FeatureOptions::default();
    VisionFrontEnd { front_end: CameraFrontEnd::new(rig, &features, true).unwrap().into(), features, seed: 0 }
}

#[test]
fn scan_and_lines_conform() {
    let (_, run) = level_drive("step = 0.15\npicture_every = 0");
    check_module(&ScanModule, &run, 0.1).unwrap();
    check_module(&LineModule, &run, 0.1).unwrap();
}

#[test]
fn appearance_conforms_alone_and_beside_a_laser() {
    let (rig, run) = level_drive("step = 0.5");
    check_module(&Accompanied(ScanModule, vision(&rig)), &run, 0.1).unwrap();
    check_module(&AppearanceModule { vision: vision(&rig), rig }, &run, 0.3).unwrap();
}

#[test]
fn fusion_conforms() {
    let front_end = "[camera]\nmodel = 'pinhole'\nwidth = 320\nheight = 240\nfx = 170.0\nfy = 170.0\ncx = 159.5\ncy = 119.5\n\
                   robot_from_camera.translation = [0.1, 0.0, 1.15]\n[scanner]\nlines = 24\nstep_deg = 1.2\n";
    let (rig, run) = drive(front_end, "step = 0.5");
    let front_end = FusionFrontEnd::new(&rig, &FeatureOptions::default(), RegistrationMethod::Clouds).unwrap();
    check_module(&FusionModule { front_end, seed: 0 }, &run, 0.1).unwrap();
}

#[test]
fn video_conforms() {
    let camera = include_str!("../../../../datasets/twin-wings.toml").split("[laser]").next().unwrap();
    let (rig, run) = drive(camera, "step = 0.12\nsway_deg = 1.0\nsway_period = 4.0");
    let front_end = crate::frontend::video::extract::VideoFrontEnd::new(&rig, &FeatureOptions::default()).unwrap();
    check_module(&super::video::VideoModule { front_end, seed: 0 }, &run, 0.15).unwrap();
}

#[test]
fn the_suite_fails_a_module_whose_sensor_is_mounted_wrongly() {
    let (_, run) = level_drive("step = 0.15\npicture_every = 0");
    let askew = |(frame, truth): (Frame, Pose2)| {
        (
            Frame::at(frame.time())
                .with_laser(frame.lasers()[0].clone().with_robot_from_laser(Pose2::new(0.0, 0.0, 0.2)).unwrap()),
            truth,
        )
    };
    let problem = check_module(&ScanModule, &run.into_iter().map(askew).collect::<Vec<_>>(), 0.1).unwrap_err();
    assert!(problem.to_string().contains("while mapping"), "{problem}");
}

#[test]
fn sonar_conforms_alone_and_beside_lines() {
    let scene = include_str!("../../../../datasets/sonar-hall.toml")
        .replace("latency = 0.1", "[laser]")
        .replace("dead = [5]", "");
    let run = Scene::from_toml(&scene).unwrap().simulate(None, 0).unwrap();
    let run: Vec<_> =
        run.frames().zip(run.truth()).take(600).map(|(frame, truth)| (frame, Pose2::from_isometry(&truth.1))).collect();
    check_module(&Accompanied(LineModule, SonarModule::default()), &run, 0.1).unwrap();
    check_module(&SonarModule::default(), &run, 1.5).unwrap();
}
