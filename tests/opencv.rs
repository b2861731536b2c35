//! Our projections, corners and features against OpenCV's: `cargo test --features opencv --test opencv`.

use opencv::core::{FileStorage, FileStorage_READ, Point2d, Point3d, Vector, no_array};
use opencv::prelude::*;
use opencv::{calib3d, ccalib};
use vantage::internal::cameras::{self, Format};
use vantage::internal::{Extractor, Matcher};
use vantage::nalgebra::{Vector2, Vector3};
use vantage::sim::{Scene, board_picture};
use vantage::{
    Board, BoardDetector, Camera, CameraCalibrationOptions, CameraCalibrator, FeatureKind, FeatureOptions, LensModel,
};

fn example(model: &str) -> Camera {
    Camera::open(format!("{}/calib/{model}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[test]
fn opencv_reads_our_files_and_projects_as_we_do() {
    let rational =
        example("pinhole").with_distortion(&[0.19, -0.018, 0.001, 0.002, 0.003, 0.54, -0.028, 0.001]).unwrap();
    let folder = tempfile::tempdir().unwrap();
    for camera in [example("pinhole"), rational, example("fisheye"), example("unified").with_mirroring(false)] {
        let file = folder.path().join("camera.yml");
        assert!(cameras::write(&file, &camera, Format::OpenCv).unwrap().is_none());
        let storage = FileStorage::new(file.to_str().unwrap(), FileStorage_READ, "").unwrap();
        let [k, d] = ["camera_matrix", "distortion_coefficients"].map(|key| storage.get(key).unwrap().mat().unwrap());
        let rays: Vec<Vector3<f64>> = (0..60)
            .map(f64::from)
            .filter_map(|step| {
                camera.unproject(&Vector2::new(320.0 + 4.0 * step * step.cos(), 240.0 + 4.0 * step * step.sin()))
            })
            .collect();
        let points: Vector<Point3d> = rays.iter().map(|ray| Point3d::new(ray.x, ray.y, ray.z)).collect();
        let (zero, mut pixels) = (Vector::<f64>::from_slice(&[0.0; 3]), Vector::<Point2d>::new());
        match camera.model_name() {
            "pinhole" => calib3d::project_points_def(&points, &zero, &zero, &k, &d, &mut pixels),
            "fisheye" => calib3d::fisheye_project_points_vec_def(&points, &mut pixels, &zero, &zero, &k, &d),
            _ => ccalib::project_points(
                &points,
                &mut pixels,
                &zero,
                &zero,
                &k,
                storage.get("xi").unwrap().to_f64().unwrap(),
                &d,
                &mut no_array(),
            ),
        }
        .unwrap();
        assert_eq!(pixels.len(), 60);
        for (ray, pixel) in rays.iter().zip(pixels) {
            assert!((camera.project(ray).unwrap() - Vector2::new(pixel.x, pixel.y)).norm() < 1e-6, "{camera:?}");
        }
    }
}

#[test]
fn both_detectors_give_the_same_camera() {
    let board = Board::new(9, 6, 0.03).unwrap();
    let pictures: Vec<_> = (0..12).map(|view| board_picture(&example("pinhole"), &board, view, 0)).collect();
    let [ours, theirs] = [BoardDetector::Builtin, BoardDetector::OpenCv].map(|detector| {
        let mut options = CameraCalibrationOptions::default();
        (options.model, options.detector) = (Some(LensModel::Pinhole), detector);
        let mut calibrator = CameraCalibrator::new(board, options).unwrap();
        assert!(pictures.iter().filter(|picture| calibrator.push("view", picture)).count() >= 8);
        calibrator.finish().unwrap()
    });
    assert!(
        ours.views_used() >= theirs.views_used() && ours.rms_px < 1.2 * theirs.rms_px,
        "{} {}",
        ours.rms_px,
        theirs.rms_px
    );
    for (our, their) in ours.parameters.iter().zip(&theirs.parameters).take(4) {
        assert!((our.value - their.value).abs() < 2.0, "{our:?} {their:?}");
    }
}

#[test]
fn our_sift_finds_opencvs_points_and_matches_as_many() {
    let run = Scene::office().simulate(None, 0).unwrap();
    let [ours, theirs] = [FeatureKind::Sift, FeatureKind::OpenCvSift].map(|kind| {
        let mut options = FeatureOptions::default();
        // With a limit, the two would differ by how they rank features.
        (options.kind, options.max_features) = (kind, 0);
        let extractor = Extractor::new(Some(run.camera()), None, &options).unwrap();
        [0, 1].map(|frame| extractor.extract(run.frame(frame).unwrap().picture().unwrap()).unwrap())
    });
    let shared = theirs[0]
        .keypoints
        .iter()
        .filter(|their| ours[0].keypoints.iter().any(|our| (our.x - their.x).hypot(our.y - their.y) < 1.0))
        .count();
    let [our_matches, their_matches] =
        [&ours, &theirs].map(|[a, b]| Matcher::new(&a.descriptors).matches(&b.descriptors, 0.75).len());
    assert!(4 * shared > 3 * theirs[0].keypoints.len(), "{shared} of {}", theirs[0].keypoints.len());
    assert!(their_matches > 50 && 10 * our_matches >= 9 * their_matches, "{our_matches} {their_matches}");
}

fn write_video(file: &std::path::Path, rate: f64, pictures: &[vantage::Picture]) {
    use opencv::videoio::VideoWriter;
    let size = opencv::core::Size::new(pictures[0].width() as i32, pictures[0].height() as i32);
    let mut writer =
        VideoWriter::new(file.to_str().unwrap(), VideoWriter::fourcc('M', 'J', 'P', 'G').unwrap(), rate, size, true)
            .unwrap();
    for picture in pictures {
        let pixels: Vec<opencv::core::Vec3b> = picture
            .bytes()
            .chunks(picture.channels())
            .map(|pixel| [2, 1, 0].map(|channel| pixel[channel % pixel.len()]).into())
            .collect();
        writer.write(&opencv::core::Mat::new_rows_cols_with_data(size.height, size.width, &pixels).unwrap()).unwrap();
    }
}

#[test]
fn a_video_is_a_recording_with_its_own_times_and_its_frames_in_order() {
    let folder = tempfile::tempdir().unwrap();
    let pictures: Vec<_> = (0..200)
        .map(|nth: u8| vantage::Picture::from_rgb(64, 48, [nth + 20, 128, 40].repeat(64 * 48)).unwrap())
        .collect();
    write_video(&folder.path().join("run.avi"), 25.0, &pictures);
    let recording = vantage::Recording::open(folder.path()).unwrap();
    assert_eq!(recording.frame_count(), 200);
    for (frame, nth) in recording.frames().zip(0..).chain(recording.frames().zip(0..)) {
        assert!(
            (frame.time() - 0.04 * f64::from(nth)).abs() < 0.002
                && frame.picture().unwrap().bytes()[0].abs_diff(nth + 20) < 4,
            "{nth}"
        );
    }
    let mut start = vantage::RecordingOptions::default();
    start.seconds = Some(1.01);
    assert_eq!(vantage::Recording::open_with(folder.path().join("run.avi"), &start).unwrap().frame_count(), 26);
    std::fs::write(folder.path().join("run.avi"), "no video").unwrap();
    assert!(vantage::Recording::open(folder.path()).unwrap_err().to_string().contains("run.avi"));
}

#[test]
fn calibration_picks_the_sharp_and_varied_views_of_a_video() {
    let (board, folder) = (Board::new(9, 6, 0.03).unwrap(), tempfile::tempdir().unwrap());
    let film = |view| {
        let sharp = board_picture(&example("pinhole"), &board, view, 0);
        let smear = |at: usize| (0..6).map(|step| sharp.bytes()[at.saturating_sub(step * sharp.channels())] / 6).sum();
        let smeared = (0..sharp.bytes().len()).step_by(sharp.channels()).map(smear).collect();
        [vantage::Picture::from_grey(sharp.width(), sharp.height(), smeared).unwrap(), sharp]
    };
    let pictures: Vec<_> = (0..12).map(film).flat_map(|pair| std::iter::repeat_n(pair, 6).flatten()).collect();
    write_video(&folder.path().join("board.avi"), 25.0, &pictures);
    let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_vantage"));
    command
        .current_dir(&folder)
        .args("calibrate camera board.avi --board 9x6 --square 0.03 --model pinhole -o c.toml --json".split(' '));
    let answer: serde_json::Value = serde_json::from_slice(&command.assert().success().get_output().stdout).unwrap();
    assert!(
        (8..=12).contains(&answer["views_used"].as_u64().unwrap()) && answer["rms_px"].as_f64() < Some(0.2),
        "{answer}"
    );
}
