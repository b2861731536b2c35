//! ROS recordings of simulated runs give back the frames that went into them.

use std::f64::consts::{FRAC_PI_2, PI};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use vantage::nalgebra::{Isometry3, Point3, Vector3};
use vantage::{Frame, Recording};

use crate::bag_writer::{Message, bag, compressed, db3, mcap};
use crate::support::*;

const START: f64 = 1.7e9;

/// A short drive with a camera, a 3D scanner, a laser and sonars.
static FRAMES: LazyLock<(vantage::Camera, Vec<Frame>)> = LazyLock::new(|| {
    let room = "[laser]\n[sonar]\ntransducers = 12\n[[walls]]\nclosed = true\ncorners = [[0, 0], [7, 0], [7, 3], [5, 3], [5, 5], [0, 5]]\n";
    let run = scanned_scene(&format!("{room}[[visits]]\nstep = 0.4\npath = [[1, 1], [3, 1.5], [3.3, 2]]"))
        .simulate(None, seed("ros"))
        .unwrap();
    (run.camera().clone(), run.frames().collect())
});

fn mounted(is_ros2: bool, child: &str, pose: &Isometry3<f64>) -> Message {
    Message::transform(is_ros2, "/tf_static", START, ["base_link", child], pose)
}

fn odometry(is_ros2: bool, frame: &Frame) -> Message {
    let pose = frame.odometry().unwrap().to_isometry();
    Message::new(is_ros2, "/odom", "nav_msgs/Odometry", START + frame.time(), "odom")
        .pose("base_link", &pose)
        .doubles([0.0; 78])
}

fn sweep(is_ros2: bool, topic: &str, time: f64, [first, step]: [f64; 2], ranges: &[f32]) -> Message {
    let optics = [first, first + step * (ranges.len() - 1) as f64, step, 0.0, 0.0, 0.1, 30.0].map(|value| value as f32);
    let start = Message::new(is_ros2, topic, "sensor_msgs/LaserScan", START + time, "laser").floats(optics);
    start.counts([ranges.len()]).floats(ranges.iter().copied()).counts([0])
}

fn laser(is_ros2: bool, topic: &str, frame: &Frame) -> Message {
    sweep(is_ros2, topic, frame.time(), [-FRAC_PI_2, PI / 180.0], frame.lasers()[0].ranges())
}

fn image(is_ros2: bool, topic: &str, time: f64, encoding: &str, bytes: &[u8]) -> Message {
    let start = Message::new(is_ros2, topic, "sensor_msgs/Image", START + time, "optical").counts([240, 320]);
    start.text(encoding).byte(0).counts([bytes.len() / 240]).bytes(bytes)
}

fn camera(is_ros2: bool) -> [Message; 2] {
    let start =
        Message::new(is_ros2, "/cam/camera_info", "sensor_msgs/CameraInfo", START, "optical").counts([240, 320]);
    let lens = start
        .text("plumb_bob")
        .counts([5])
        .doubles([0.0; 5])
        .doubles([200.0, 0.0, 159.5, 0.0, 200.0, 119.5, 0.0, 0.0, 1.0]);
    [lens.doubles([0.0; 21]).counts([0; 6]).byte(0), mounted(is_ros2, "optical", &FRAMES.0.robot_from_camera())]
}

/// Every sensor, each mounted somewhere of its own.
fn everything(is_ros2: bool) -> Vec<Message> {
    let scanner = Isometry3::new(Vector3::new(0.0, 0.0, 1.0), Vector3::new(0.1, 0.0, 2.0));
    let mut messages = vec![mounted(is_ros2, "laser", &Isometry3::identity()), mounted(is_ros2, "scanner", &scanner)];
    messages.extend(camera(is_ros2));
    for nth in 0..12 {
        let turned = Isometry3::rotation(Vector3::z() * f64::from(nth) * PI / 6.0);
        messages.push(mounted(is_ros2, &format!("sonar{nth:02}"), &(turned * Isometry3::translation(0.25, 0.0, 0.3))));
    }
    for (frame, time) in FRAMES.1.iter().map(|frame| (frame, START + frame.time())) {
        let points = frame.scan().unwrap().points();
        let cell = |point| {
            (scanner.inverse() * point as &Point3<f64>).coords.push(0.0).map(|value| (value as f32).to_le_bytes())
        };
        let data: Vec<u8> = points.iter().flat_map(|point| cell(point).as_slice().concat()).collect();
        let cloud =
            Message::new(is_ros2, "/points", "sensor_msgs/PointCloud2", time, "scanner").counts([1, points.len(), 3]);
        let cloud = ["x", "y", "z"]
            .iter()
            .zip(0..)
            .fold(cloud, |cloud, (name, nth)| cloud.text(name).counts([4 * nth]).byte(7).counts([1]));
        messages.extend([
            odometry(is_ros2, frame),
            laser(is_ros2, "/scan", frame),
            image(is_ros2, "/cam/image_raw", frame.time(), "rgb8", frame.picture().unwrap().bytes()),
            cloud.byte(0).counts([16, data.len()]).bytes(&data).byte(0),
        ]);
        messages.extend(frame.sonar().unwrap().ranges().iter().enumerate().map(|(nth, &range)| {
            Message::new(is_ros2, "/sonars", "sensor_msgs/Range", time, &format!("sonar{nth:02}")).byte(0).floats([
                0.52,
                0.02,
                6.0,
                range as f32,
            ])
        }));
    }
    messages
}

fn written(folder: &Path, name: &str, bytes: Vec<u8>) -> PathBuf {
    fs::write(folder.join(name), bytes).map(|()| folder.join(name)).unwrap()
}

fn assert_same_scan(read: &Frame, truth: &Frame, what: &str) {
    let [read, truth] = [read, truth].map(|frame| frame.lasers()[0].points().map(|hit| hit.1).collect::<Vec<_>>());
    assert!(
        read.len() == truth.len() && read.iter().all(|point| truth.iter().any(|own| (own - point).norm() < 1e-3)),
        "{what}"
    );
}

#[test]
fn every_container_gives_the_frames_that_were_recorded() {
    let (folder, old, new) = (scratch("bags"), everything(false), everything(true));
    let mut paths: Vec<_> = ["none", "bz2", "lz4"]
        .iter()
        .map(|method| written(&folder, &format!("{method}.bag"), bag(&old, method)))
        .collect();
    paths.extend(
        [("", &new), ("zstd", &new), ("lz4", &old)]
            .map(|(method, all)| written(&folder, &format!("a{method}.mcap"), mcap(all, method))),
    );
    paths.extend([folder.join("run 50%?.db3"), scratch("split-bag")]);
    db3(&paths[6], &new);
    new.chunks(new.len() / 11)
        .enumerate()
        .for_each(|(nth, part)| _ = written(&paths[7], &format!("run_{nth}.mcap"), mcap(part, "")));
    paths.push(written(&folder, "whole.mcap.zstd", compressed("zstd", &mcap(&new, ""))));
    let mut packed = new.clone();
    packed.iter_mut().for_each(|message| message.compression = "zstd");
    paths.push(written(&folder, "each.mcap", mcap(&packed, "")));
    for (path, what) in paths.iter().map(|path| (path, text(path))) {
        let recording = Recording::open(path).unwrap();
        assert!(
            recording.warnings().is_empty() && recording.frame_count() == FRAMES.1.len(),
            "{what}: {:?}",
            recording.warnings()
        );
        assert!(apart(&recording.camera().unwrap().robot_from_camera(), &FRAMES.0.robot_from_camera()) < (1e-9, 1e-6));
        assert_eq!(
            recording.camera().unwrap().project(&Vector3::new(0.2, 0.1, 1.0)),
            FRAMES.0.project(&Vector3::new(0.2, 0.1, 1.0))
        );
        for (read, truth) in recording.frames().zip(&FRAMES.1) {
            assert!((read.time() - START - truth.time()).abs() < 1e-6 && read.picture() == truth.picture(), "{what}");
            assert!(read.odometry().unwrap().distance_to(&truth.odometry().unwrap()) < 1e-5, "{what}");
            assert_same_scan(&read, truth, what);
            let [own, true_points] = [&read, truth].map(|frame| frame.scan().unwrap().returns().collect::<Vec<_>>());
            assert!(
                own.len() == true_points.len() && own.iter().zip(true_points).all(|(a, b)| (a.1 - b.1).norm() < 1e-4),
                "{what}"
            );
            let mut heard = read.sonar().unwrap().ranges().iter().zip(truth.sonar().unwrap().ranges());
            assert!(heard.all(|(a, b)| a == b || (a - b).abs() < 1e-5), "{what}");
        }
    }
    json(&["map", text(&paths[4]), "-o", text(&folder.join("map"))]);
    assert_eq!(read_tum(folder.join("map/trajectory.tum")).len(), FRAMES.1.len());
}

#[test]
fn a_laser_may_face_backwards_hang_upside_down_or_turn_clockwise_and_odometry_may_come_by_tf() {
    let (folder, step) = (scratch("mounted-lasers"), PI / 180.0);
    for (what, turn, optics, is_reversed) in [
        ("backwards", Vector3::z() * PI, [FRAC_PI_2, step], false),
        ("upside down", Vector3::x() * PI, [-FRAC_PI_2, step], true),
        ("clockwise", Vector3::zeros(), [FRAC_PI_2, -step], true),
    ] {
        let mut messages = vec![mounted(true, "laser", &Isometry3::rotation(turn))];
        for frame in &FRAMES.1 {
            let (mut ranges, pose) = (frame.lasers()[0].ranges().to_vec(), frame.odometry().unwrap().to_isometry());
            is_reversed.then(|| ranges.reverse());
            messages.push(Message::transform(true, "/tf", START + frame.time(), ["odom", "base_link"], &pose));
            messages.push(sweep(true, "/scan", frame.time(), optics, &ranges));
        }
        let recording = Recording::open(written(&folder, "run.mcap", mcap(&messages, ""))).unwrap();
        for (read, truth) in recording.frames().zip(&FRAMES.1) {
            assert_same_scan(&read, truth, what);
            assert!(read.odometry().unwrap().distance_to(&truth.odometry().unwrap()) < 1e-5);
        }
    }
}

#[test]
fn compressed_pictures_and_depth_images_are_read() {
    let (folder, frame) = (scratch("depth-bag"), &FRAMES.1[0]);
    frame.picture().unwrap().save(folder.join("a.png")).unwrap();
    let packed =
        Message::new(false, "/cam/image/compressed", "sensor_msgs/CompressedImage", START, "optical").text("png");
    let depths = image(false, "/cam/depth", 0.0, "16UC1", &2500_u16.to_le_bytes().repeat(320 * 240));
    let messages = [&camera(false)[..], &[packed.bytes(&fs::read(folder.join("a.png")).unwrap()), depths]].concat();
    let read = Recording::open(written(&folder, "run.bag", bag(&messages, "none"))).unwrap().frames().next().unwrap();
    assert!(read.picture() == frame.picture() && read.scan().unwrap().returns().count() > 10_000);
    assert!(read.scan().unwrap().returns().all(|(_, point)| (point.x - 2.6).abs() < 1e-4));
}

#[test]
fn several_topics_of_one_kind_are_named_with_the_flag_and_info_shows_their_rates_and_gaps() {
    let folder = scratch("two-lasers");
    let times = |last| (0..40).chain(last..last + 10).map(|nth| f64::from(nth) / 10.0);
    let scans =
        |topic: &'static str, last| times(last).map(move |time| sweep(false, topic, time, [-1.0, 0.1], &[2.0; 20]));
    let file = written(
        &folder,
        "run.bag",
        bag(&scans("/front", 40).chain(scans("/rear", 70).skip(1)).collect::<Vec<_>>(), "lz4"),
    );
    refused(&["map", text(&file), "-o", text(&folder)], &["run.bag", "/front, /rear", "--topic"]);
    refused(&["map", text(&file), "--topic", "/side", "-o", text(&folder)], &["\"/side\"", "vantage info"]);
    let about = json(&["info", text(&file)]);
    let [front, rear] = [&about["topics"][0], &about["topics"][1]];
    assert!(
        about["laser_scans"] == 99 && (front["rate"].as_f64().unwrap() - 10.0).abs() < 1e-3 && front["gaps"] == 0,
        "{about}"
    );
    assert!(rear["gaps"] == 1 && (rear["longest_gap"].as_f64().unwrap() - 3.1).abs() < 1e-3, "{about}");
    assert_eq!(json(&["info", text(&file), "--topic", "rear"])["laser_scans"], 49);
}

#[test]
fn a_bag_that_is_cut_off_is_read_up_to_the_cut_and_one_that_is_damaged_is_refused() {
    let folder = scratch("cut-bags");
    let scans = |is_ros2| {
        (0..200)
            .map(|nth| sweep(is_ros2, "/scan", nth.into(), [-1.0, 0.01], &[nth as f32 / 10.0 + 1.0; 200]))
            .collect::<Vec<_>>()
    };
    db3(&folder.join("whole.db3"), &scans(true));
    for (name, mut bytes) in [
        ("a.bag", bag(&scans(false), "none")),
        ("b.bag.active", bag(&scans(false), "bz2")),
        ("a.mcap", mcap(&scans(true), "zstd")),
        ("a.db3", fs::read(folder.join("whole.db3")).unwrap()),
    ] {
        bytes.truncate(bytes.len() / 2);
        let recording = Recording::open(written(&folder, name, bytes)).unwrap();
        assert!(
            (80..=105).contains(&recording.frame_count()) && recording.warnings()[0].contains("cut off"),
            "{name}: {}",
            recording.frame_count()
        );
        assert!(
            recording.frames().zip(0..).all(|(frame, nth)| frame.lasers()[0].ranges()[199] == nth as f32 / 10.0 + 1.0)
        );
    }
    let mut flipped = mcap(&scans(true), "");
    flipped[5000] ^= 1;
    refused(&["info", text(&written(&folder, "flipped.mcap", flipped))], &["flipped.mcap", "checksum"]);
    refused(&["info", text(&written(&folder, "text.bag", b"hello".into()))], &["text.bag", "not a ROS bag"]);
}

#[test]
fn a_message_that_claims_more_than_it_holds_is_skipped_and_named() {
    let (folder, mut messages) =
        (scratch("false-claims"), FRAMES.1.iter().map(|frame| laser(false, "/scan", frame)).collect::<Vec<_>>());
    messages[1] = Message::new(false, "/scan", "sensor_msgs/LaserScan", messages[1].time, "laser")
        .floats([0.1; 7])
        .counts([4_000_000_000]);
    let recording = Recording::open(written(&folder, "run.bag", bag(&messages, "none"))).unwrap();
    assert!(
        recording.frame_count() + 1 == messages.len() && recording.warnings()[0].contains("/scan"),
        "{:?}",
        recording.warnings()
    );
    let short = [image(false, "/cam/image", 0.0, "rgb8", &[0; 240])];
    refused(
        &["features", text(&written(&folder, "short.bag", bag(&short, "none"))), "-o", text(&folder.join("a.vfeat"))],
        &["fewer pixels"],
    );
}

#[test]
fn a_euroc_folder_gives_its_pictures_times_and_lens() {
    let folder = scratch("euroc");
    let camera = folder.join("mav0/cam0");
    fs::create_dir_all(camera.join("data")).unwrap();
    FRAMES.1[0].picture().unwrap().save(camera.join("data/1403636579750000000.png")).unwrap();
    fs::write(camera.join("data.csv"), "#timestamp [ns],filename\r\n1403636579750000000,1403636579750000000.png\r\n")
        .unwrap();
    let sensor = "%YAML:1.0\nsensor_type: camera\nresolution: [320, 240]\ncamera_model: pinhole\nintrinsics: [200, 210, 160, 120] #fu, fv, cu, cv\n\
                  distortion_model: radial-tangential\ndistortion_coefficients: [-0.2, 0, 0, 0]\n";
    fs::write(camera.join("sensor.yaml"), sensor).unwrap();
    let recording = Recording::open(&folder).unwrap();
    let (frame, pixel) = (
        recording.frames().next().unwrap(),
        recording.camera().unwrap().project(&Vector3::new(0.5, 0.0, 1.0)).unwrap(),
    );
    assert!((frame.time() - 1_403_636_579.75).abs() < 1e-6 && frame.picture() == FRAMES.1[0].picture());
    assert!((pixel.x - 255.0).abs() < 1e-9 && pixel.y == 120.0);
}

#[test]
fn a_clock_that_jumps_back_is_bridged_alike_on_every_topic_and_simulated_time_starts_at_zero() {
    let folder = scratch("bag-clocks");
    for (start, back) in [(START, 0.9), (START, 5.0), (0.0, 0.0)] {
        let mut messages = vec![mounted(false, "laser", &Isometry3::identity())];
        for (tick, time) in (0..400).map(|tick| (tick, f64::from(tick) / 20.0)) {
            let (stamp, pose) =
                (start + time - if tick < 350 { 0.0 } else { back }, Isometry3::translation(time, 0.0, 0.0));
            messages.push(Message::new(false, "/odom", "nav_msgs/Odometry", stamp, "odom").pose("base_link", &pose));
            messages.push(
                Message::new(false, "/odom", "nav_msgs/Odometry", stamp, "other").pose("base_link", &pose.inverse()),
            );
            // The laser is slow, and drops a scan at the jump.
            messages.extend(
                (tick % 15 == 0 && tick != 360)
                    .then(|| sweep(false, "/scan", stamp - START, [-1.0, 0.1], &[1.0 + time as f32; 20])),
            );
        }
        messages.iter_mut().for_each(|message| message.time = START);
        let recording = Recording::open(written(&folder, "run.bag", bag(&messages, "none"))).unwrap();
        for frame in recording.frames() {
            let truth = f64::from(frame.lasers()[0].ranges()[0]) - 1.0;
            assert!(
                (frame.time() - start - truth).abs() < 1e-3 && (frame.odometry().unwrap().x - truth).abs() < 1e-3,
                "{back}: {truth}"
            );
        }
        let said = recording.warnings().join("\n");
        assert!(said.contains("second publisher") && said.contains("jumps back") == (back > 0.0), "{said}");
    }
}

#[test]
fn a_sensor_that_cannot_be_used_is_left_out_and_a_given_camera_is_placed_by_tf() {
    let (folder, frame) = (scratch("bag-odd-sensors"), &FRAMES.1[0]);
    let [_, placed] = camera(false);
    let seen =
        [placed, mounted(false, "laser", &Isometry3::identity()), odometry(false, frame), laser(false, "/scan", frame)];
    let with = |more: &[Message]| written(&folder, "run.bag", bag(&[&seen, more].concat(), "none"));
    let range = Message::new(false, "/cliff", "sensor_msgs/Range", START, "laser").byte(1).floats([0.0, 0.0, 1.0, 0.5]);
    let recording = Recording::open(with(&[image(false, "/cam/image", 0.0, "h264", &[0; 240]), range])).unwrap();
    let said = recording.warnings().join("\n");
    assert!(
        recording.has_laser()
            && !recording.has_pictures()
            && said.contains("h264")
            && said.contains("sonars are left out"),
        "{said}"
    );

    let mut options = vantage::RecordingOptions::default();
    options.camera = vantage::Camera::pinhole(320, 240, [99.0; 2], [160.0, 120.0]).ok();
    let picture = image(false, "/cam/image", 0.0, "rgb8", frame.picture().unwrap().bytes());
    let recording = Recording::open_with(with(std::slice::from_ref(&picture)), &options).unwrap();
    assert_eq!(recording.camera().unwrap().robot_from_camera().translation, FRAMES.0.robot_from_camera().translation);

    let info = Message::new(false, "/cam/camera_info", "sensor_msgs/CameraInfo", START, "optical")
        .counts([600, 800])
        .text("")
        .counts([0]);
    let binned = info
        .doubles([400.0, 0.0, 399.5, 0.0, 400.0, 299.5, 0.0, 0.0, 1.0])
        .doubles([0.0; 21])
        .counts([2, 2, 80, 60, 480, 640])
        .byte(0);
    let other = Message::new(false, "/aft/camera_info", "sensor_msgs/CameraInfo", START, "optical").counts([9, 9]);
    let (recording, ray) = (Recording::open(with(&[picture, binned, other])).unwrap(), Vector3::new(0.2, 0.1, 1.0));
    assert_eq!(recording.camera().unwrap().project(&ray), FRAMES.0.project(&ray));
}
