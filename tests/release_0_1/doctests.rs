//! The examples in the API documentation.

fn appearance_mini_slam() -> Result<(), vantage::Error> {
    use vantage::{MiniSlam, MiniSlamOptions, Recording};
    let recording = Recording::open("runs/monday")?;
    let mut slam = MiniSlam::new(&recording.rig()?, MiniSlamOptions::default())?;
    for frame in recording.frames() {
        slam.push(&frame)?;
        println!("{:?}", slam.pose());
    }
    slam.finish()?.save("monday-map")?;
    Ok(())
}

fn atlas_framework() -> Result<(), vantage::Error> {
    use vantage::atlas::{Atlas, Module, check_module};
    use vantage::{Frame, Pose2, Result};

    /// `examples/beacon_module.rs` has a whole module.
    fn test_and_map<M: Module<3, Pose = Pose2>>(module: M, run: Vec<(Frame, Pose2)>) -> Result<Vec<(f64, Pose2)>> {
        check_module(&module, &run, 0.1)?;
        let mut atlas = Atlas::new(module);
        atlas.push_all(run.into_iter().map(|(frame, _)| frame))?;
        atlas.settle();
        Ok(atlas.align()?.trajectories.remove(0))
    }
    Ok(())
}

fn atlas_slam() -> Result<(), vantage::Error> {
    use vantage::{AtlasOptions, AtlasSlam, ModuleKind, Recording};
    let recording = Recording::open("runs/monday.clf")?;
    let mut slam = AtlasSlam::new(&[ModuleKind::Scan], None, AtlasOptions::default())?;
    slam.push_all(recording.frames())?;
    slam.finish()?.save("lab")?;
    Ok(())
}

fn calibrate_board() -> Result<(), vantage::Error> {
    assert!(vantage::Board::new(9, 6, 0.024)?.to_svg().contains("<svg"));
    Ok(())
}

fn calibrate_calibrator() -> Result<(), vantage::Error> {
    use vantage::{Board, Camera, CameraCalibrationOptions, CameraCalibrator, LensModel, sim};
    let (board, truth) = (Board::new(9, 6, 0.03)?, Camera::pinhole(320, 240, [260.0; 2], [160.0, 120.0])?);
    let mut options = CameraCalibrationOptions::default();
    options.model = Some(LensModel::Pinhole);
    let mut calibrator = CameraCalibrator::new(board, options)?;
    for view in 0..8 {
        calibrator.push(&format!("view {view}"), &sim::board_picture(&truth, &board, view, 0));
    }
    assert!((calibrator.finish()?.parameters[0].value - 260.0).abs() < 2.0);
    Ok(())
}

fn calibrate_laser() -> Result<(), vantage::Error> {
    use vantage::{Board, Camera, Cloud, LaserCalibrator, Picture};
    let mut calibrator = LaserCalibrator::new(Camera::open("camera.toml")?, Board::new(7, 5, 0.095)?, [0.85, 0.61])?;
    for name in ["left", "right", "high", "low"] {
        calibrator.push(name, &Picture::open(format!("{name}.jpg"))?, &Cloud::open(format!("{name}.pcd"))?);
    }
    calibrator.finish()?.camera.save("placed.toml")?;
    Ok(())
}

fn camera() -> Result<(), vantage::Error> {
    use vantage::{Camera, nalgebra::Vector3};
    let camera = Camera::pinhole(640, 480, [500.0, 500.0], [320.0, 240.0])?;
    let pixel = camera.project(&Vector3::new(0.2, 0.0, 2.0)).unwrap();
    assert_eq!(pixel.x, 370.0);
    Ok(())
}

fn camera_rig() -> Result<(), vantage::Error> {
    use vantage::{Camera, Mask, Picture, Rig};
    let all_open = Mask::from_picture(&Picture::from_grey(640, 320, vec![255; 640 * 320])?);
    let rig = Rig::new(Camera::equirectangular(640, 320)?).with_mask(all_open)?;
    assert!(rig.mask().is_some());
    Ok(())
}

fn dpslam_planar_calibrate() -> Result<(), vantage::Error> {
    let mut calibrator = vantage::OdometryCalibrator::new(0);
    for frame in vantage::Recording::open("runs/monday")?.frames() {
        calibrator.push(&frame)?;
    }
    calibrator.finish()?.model.save("runs/monday/odometry.toml")?;
    Ok(())
}

fn dpslam_slam() -> Result<(), vantage::Error> {
    use vantage::{DpSlam, DpSlamOptions, Recording};
    let recording = Recording::open("runs/monday.clf")?;
    let mut slam = DpSlam::new(None, DpSlamOptions::default())?;
    slam.push_all(recording.frames())?;
    slam.finish()?.save("lab")?;
    Ok(())
}

fn fusion_change() -> Result<(), vantage::Error> {
    use vantage::{ChangeDetector, ChangeOptions, Map, Recording};
    let (map, recording) = (Map::open("lab/map.vmap")?, Recording::open("runs/friday")?);
    let mut detector = ChangeDetector::from_map(map, ChangeOptions::default())?;
    detector.start_recording(&recording.rig()?)?;
    for frame in recording.frames() {
        detector.push(&frame)?;
    }
    for change in detector.finish()?.changes {
        println!("{} at {}", change.kind, change.position);
    }
    Ok(())
}

fn fusion_depth() -> Result<(), vantage::Error> {
    use vantage::{Camera, Cloud, DepthField, DepthOptions, Frame, Picture, nalgebra::Point3};
    let camera = Camera::pinhole(64, 48, [50.0, 50.0], [32.0, 24.0])?;
    let camera = camera.clone().with_robot_from_camera(camera.robot_from_camera())?;
    let wall = [(-1.0, -1.0), (1.0, -1.0), (-1.0, 1.0), (1.0, 1.0)].map(|(y, z)| Point3::new(3.0, y, z));
    let frame =
        Frame::at(0.0).with_picture(Picture::from_grey(64, 48, vec![90; 64 * 48])?).with_scan(Cloud::new(wall.into())?);
    let field = DepthField::new(&frame, 0, &camera, DepthOptions::default())?;
    assert!((field.at(30.25, 20.5).unwrap().along_z - 3.0).abs() < 1e-5);
    Ok(())
}

fn fusion_register() -> Result<(), vantage::Error> {
    use vantage::{FusionOptions, Recording, Registration};
    let recording = Recording::open("runs/monday")?;
    let frames: Vec<_> = recording.frames().take(2).collect();
    let found = Registration::between(&frames[0], &frames[1], &recording.rig()?, &FusionOptions::default())?;
    println!("moved by {}", found.a_from_b.translation);
    Ok(())
}

fn fusion_slam() -> Result<(), vantage::Error> {
    use vantage::{FusionOptions, FusionSlam, Recording};
    let recording = Recording::open("runs/monday")?;
    let mut slam = FusionSlam::new(&recording.rig()?, FusionOptions::default())?;
    slam.push_all(recording.frames())?;
    slam.finish()?.map().cloud(0).save("monday.ply")?;
    Ok(())
}

fn geometry_pose2() {
    use vantage::Pose2;
    let map_from_robot = Pose2::new(1.0, 0.0, std::f64::consts::FRAC_PI_2);
    let ahead = map_from_robot * Pose2::new(2.0, 0.0, 0.0);
    assert!((ahead.y - 2.0).abs() < 1e-12);
}

fn graph_relax_pose_graph() -> Result<(), vantage::Error> {
    use vantage::{Pose2, PoseGraph, RelaxOptions, nalgebra::Matrix3};
    let mut graph = PoseGraph::planar();
    graph.add_planar_edge(0, 1, Pose2::new(1.0, 0.0, 0.0), Matrix3::identity())?;
    graph.add_planar_edge(0, 1, Pose2::new(2.0, 0.0, 0.0), Matrix3::identity())?;
    graph.relax(&RelaxOptions::default())?;
    assert!((graph.pose(1).unwrap().translation.x - 1.5).abs() < 1e-6);
    Ok(())
}

fn lib() -> Result<(), vantage::Error> {
    use vantage::{MiniSlam, MiniSlamOptions, Rig, sim::Scene};

    let run = Scene::office().simulate(None, 0)?;
    let mut slam = MiniSlam::new(&Rig::new(run.camera().clone()), MiniSlamOptions::default())?;
    for frame in run.frames().take(5) {
        slam.push(&frame)?;
    }
    assert!((slam.pose().unwrap().translation.x - 2.7).abs() < 0.3);
    Ok(())
}

fn localizer() -> Result<(), vantage::Error> {
    use vantage::{LocalizeOptions, Localizer, Map, Recording, State};
    let (map, recording) = (Map::open("lab/map.vmap")?, Recording::open("runs/friday")?);
    let rig = recording.rig_for(&map)?;
    let mut localizer = Localizer::new(map, &rig, LocalizeOptions::default())?;
    for frame in recording.frames() {
        let estimate = localizer.push(&frame)?;
        if estimate.state == State::Tracking {
            println!("{:?}", estimate.place.pose);
        }
    }
    Ok(())
}

fn map_mapping() -> Result<(), vantage::Error> {
    use vantage::{MiniSlam, MiniSlamOptions, Rig, sim::Scene};
    let run = Scene::office().simulate(None, 0)?;
    let mut slam = MiniSlam::new(&Rig::new(run.camera().clone()), MiniSlamOptions::default())?;
    slam.push_all(run.frames().take(3))?;
    let mapping = slam.finish()?;
    assert_eq!((mapping.trajectory(0).unwrap().len(), mapping.loops().len()), (3, 0));
    Ok(())
}

fn map() -> Result<(), vantage::Error> {
    let map = vantage::Map::open("lab/map.vmap")?;
    for (time, pose) in map.key_frame_poses() {
        println!("{time} s: {}", pose.translation);
    }
    map.grid(0).map(|grid| grid.save("lab/grid.yaml")).transpose()?;
    Ok(())
}

fn recording() -> Result<(), vantage::Error> {
    let recording = vantage::Recording::open("runs/monday")?;
    for frame in recording.frames() {
        println!("{} s: {:?}", frame.time(), frame.odometry());
    }
    Ok(())
}

fn recording_open() -> Result<(), vantage::Error> {
    let mut options = vantage::RecordingOptions::default();
    options.topics.push("/front/scan".into());
    let recording = vantage::Recording::open_with("monday.mcap", &options)?;
    Ok(())
}

fn roam() -> Result<(), vantage::Error> {
    use vantage::roam::{Behaviour, Controller, LocalMapper, RoamOptions};
    use vantage::{Frame, LaserScan, Pose2};
    let (mut mapper, mut controller) = (LocalMapper::new(0), Controller::new(RoamOptions::default())?);
    for time in [0.0, 0.1] {
        let scan = LaserScan::new(vec![3.0; 181], -1.571, 0.01745, 30.0)?;
        mapper.push(&Frame::at(time).with_odometry(Pose2::IDENTITY).with_laser(scan))?;
        mapper.surroundings().map(|around| controller.update(&around)).transpose()?;
    }
    assert!(controller.command(0.15).speed > 0.0);
    assert_eq!(controller.command(2.0).behaviour, Behaviour::Stale);
    Ok(())
}

fn sensor_cloud() -> Result<(), vantage::Error> {
    use vantage::{Cloud, nalgebra::Point3};
    let cloud = Cloud::new(vec![Point3::new(2.0, 0.0, 0.5)])?.with_colours(vec![[255, 0, 0]])?;
    assert_eq!(cloud.colours(), Some(&[[255, 0, 0]][..]));
    Ok(())
}

fn sensor_frame() -> Result<(), vantage::Error> {
    use vantage::{Frame, Picture, Pose2};
    let picture = Picture::from_grey(64, 48, vec![0; 64 * 48])?;
    let frame = Frame::at(12.5).with_picture(picture).with_odometry(Pose2::new(1.0, 0.0, 0.1));
    assert_eq!(frame.time(), 12.5);
    Ok(())
}

fn sensor_laser() -> Result<(), vantage::Error> {
    use vantage::{LaserScan, Pose2};
    let scan =
        LaserScan::new(vec![2.0, 0.0, 81.9], -0.1, 0.1, 80.0)?.with_robot_from_laser(Pose2::new(0.2, 0.0, 0.0))?;
    assert!(scan.ranges()[1].is_nan() && scan.ranges()[2].is_infinite());
    Ok(())
}

fn sensor_odometry() -> Result<(), vantage::Error> {
    let model = vantage::OdometryModel::open("odometry.toml")?;
    let recording = vantage::Recording::open("runs/monday")?.with_odometry_model(&model);
    Ok(())
}

fn sensor_picture() -> Result<(), vantage::Error> {
    let picture = vantage::Picture::from_rgb(640, 480, vec![0; 640 * 480 * 3])?;
    assert_eq!((picture.width(), picture.channels()), (640, 3));
    Ok(())
}

fn sensor_sonar() -> Result<(), vantage::Error> {
    use vantage::{Frame, SonarRing, SonarScan};
    let ring = SonarRing::new(vec![-0.5, 0.0, 0.5], 0.25, 0.52, 6.0)?;
    let frame = Frame::at(0.0).with_sonar(SonarScan::new(ring, &[1.2, 6.0, 0.0])?);
    assert!(matches!(frame.sonar().unwrap().ranges(), [1.2, none, lost] if none.is_infinite() && lost.is_nan()));
    Ok(())
}

fn sim() -> Result<(), vantage::Error> {
    let run = vantage::sim::Scene::office().simulate(None, 0)?;
    let first = run.frames().next().unwrap();
    assert_eq!(first.picture().unwrap().width(), run.camera().width());
    Ok(())
}

fn sim_roaming() -> Result<(), vantage::Error> {
    let drive = vantage::sim::Scene::tank().roam(None, &Default::default(), 10.0, 0)?;
    assert!(drive.collisions() == 0 && drive.distance() > 0.0);
    Ok(())
}

fn sonar() -> Result<(), vantage::Error> {
    use vantage::sonar::{Circle, Clue, Feature, StochasticMap};
    use vantage::{Pose2, atlas::Uncertain, nalgebra::Vector2};
    let mut map = StochasticMap::new(2);
    let first = map.remember();
    map.advance(&Uncertain::exactly(Pose2::new(3.0, 0.0, 0.0)).widened(0.02, 0.01));
    let second = map.remember();
    let [left, _right] =
        Circle::new(Vector2::zeros(), 4.0).crossings(&Circle::new(Vector2::new(3.0, 0.0), 5.0)).unwrap();
    let range = |vantage, range| Clue::Range { vantage, sensor: Vector2::zeros(), range, sigma: 0.03 };
    let pole = map.add(Feature::Point(left), &[range(first, 4.0), range(second, 5.0)])?;
    assert!(matches!(map.feature(pole), Some(Feature::Point(at)) if (at.y - 4.0).abs() < 1e-6));
    Ok(())
}

fn video_odometer() -> Result<(), vantage::Error> {
    use vantage::{Rig, VisualOdometer, sim::Scene};
    let run = Scene::office().simulate(None, 0)?;
    let mut odometer = VisualOdometer::new(&Rig::new(run.camera().clone()), 0)?;
    let poses = odometer.push_all(run.frames().take(3))?;
    assert!(poses[2].is_some_and(|pose| pose.x > 0.0));
    Ok(())
}
