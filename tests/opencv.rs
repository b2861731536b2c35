//! Our projections, corners and features against OpenCV's: `cargo test --features opencv --test opencv`.

use opencv::core::{FileStorage, FileStorage_READ, Point2d, Point3d, Vector, no_array};
use opencv::prelude::*;
use opencv::{calib3d, ccalib};
use vantage::internal::cameras::{self, Format};
use vantage::internal::{Extractor, Matcher};
use vantage::nalgebra::{Vector2, Vector3};
use vantage::sim::{Scene, board_picture};
use vantage::{Board, CalibrationOptions, Calibrator, Camera, Detector, FeatureKind, FeatureOptions, LensModel};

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
    let [ours, theirs] = [Detector::Builtin, Detector::OpenCv].map(|detector| {
        let mut options = CalibrationOptions::default();
        (options.model, options.detector) = (Some(LensModel::Pinhole), detector);
        let mut calibrator = Calibrator::new(board, options).unwrap();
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
