//! Each reader against its tool's own equations, and each writer against the readers.

use nalgebra::{Vector2, Vector3};

use super::*;

const RAY: Vector3<f64> = Vector3::new(0.3, -0.2, 0.8);
const OCAM: &str = "#direct\n4 -270 0 1.4e-3 -8e-7\n#inverse\n1 0\n#centre\n496.5 644.25\n#affine\n1.002 0.0003 -0.0005\n#size\n1024 1280\n";

fn opened(text: &str) -> Camera {
    from_text(text, &Choice::default()).unwrap().0
}

fn assert_sees(text: &str, plane: Vector2<f64>) {
    let (camera, pixel) = (opened(text), Vector2::new(400.0 * plane.x + 320.0, 410.0 * plane.y + 250.0));
    assert!(camera.size() == (640, 480) && (camera.project(&RAY).unwrap() - pixel).norm() < 1e-9, "{text}");
}

/// With k1 = -0.2, k2 = 0.05, p1 = 0.01, p2 = -0.02, and the given k4.
fn bent(ideal: Vector2<f64>, k4: f64) -> Vector2<f64> {
    let (x, y, r2) = (ideal.x, ideal.y, ideal.norm_squared());
    ideal * (1.0 - 0.2 * r2 + 0.05 * r2 * r2) / (1.0 + k4 * r2)
        + Vector2::new(0.02 * x * y - 0.02 * (r2 + 2.0 * x * x), 0.01 * (r2 + 2.0 * y * y) - 0.04 * x * y)
}

fn kalibr(kind: &str, own: &str, bending: &str, coefficients: &str) -> String {
    format!(
        "cam0:\n  camera_model: {kind}\n  intrinsics: [{own} 400, 410, 320, 250]\n  distortion_model: {bending}\n  distortion_coeffs: [{coefficients}]\n  resolution: [640, 480]\n"
    )
}

fn samples() -> Vec<(String, Vector2<f64>)> {
    let (flat, angle) = (RAY.xy() / RAY.z, RAY.xy().norm().atan2(RAY.z));
    let (mei, fisheye) = (
        bent(RAY.xy() / (RAY.z + 0.9 * RAY.norm()), 0.0),
        RAY.xy().normalize() * (angle + 0.1 * angle.powi(3) - 0.02 * angle.powi(9)),
    );
    let shifted = RAY.z - 0.2 * RAY.norm();
    let double_sphere = RAY.xy() / (0.6 * RAY.xy().norm().hypot(shifted) + 0.4 * shifted);
    let eucm = RAY.xy() / (0.6 * (1.1 * RAY.xy().norm_squared() + RAY.z * RAY.z).sqrt() + 0.4 * RAY.z);
    let yaml = "%YAML:1.0\n---\nimage_width: 640\nimage_height: 480\n";
    let matrix = "camera_matrix: !!opencv-matrix\n  rows: 3\n  cols: 3\n  data: [ 4.0e+02, 0., 320., 0., 410,\n      250, 0., 0., 1. ]\n";
    let basalt = |kind: &str, own: &str| {
        format!(
            r#"{{"value0": {{"intrinsics": [{{"camera_type": "{kind}", "intrinsics": {{"fx": 400, "fy": 410, "cx": 320, "cy": 250, {own}}}}}], "resolution": [[640, 480]]}}}}"#
        )
    };
    vec![
        (format!("{yaml}{matrix}distortion_coefficients: [-0.2, 0.05, 0.01, -0.02, 0]"), bent(flat, 0.0)),
        (format!("{yaml}{matrix}xi: 0.9\nD: [-0.2, 0.05, 0.01, -0.02]"), mei),
        (format!("{yaml}{matrix}distortion_model: equidistant\nD: [0.1, 0, 0, -0.02]"), fisheye),
        (
            "<?xml version=\"1.0\"?>\n<opencv_storage><image_width>640</image_width><image_height>480</image_height>\
             <K><rows>3</rows><data>400. 0. 320.\n0. 410. 250. 0. 0. 1.</data></K><D><data>-0.2 0.05 0.01 -0.02 0.</data></D></opencv_storage>".into(),
            bent(flat, 0.0),
        ),
        (
            "[image]\nwidth\n640\nheight\n480\n[left]\ncamera matrix\n400 0 320\n0 410 250\n0 0 1\ndistortion\n-0.2 0.05 0.01 -0.02 0 0.3 0 0\nrectification\n1 0 0 0 1 0 0 0 1".into(),
            bent(flat, 0.3),
        ),
        (kalibr("pinhole", "", "radtan", "-0.2, 0.05, 0.01, -0.02"), bent(flat, 0.0)),
        (kalibr("pinhole", "", "equidistant", "0.1, 0, 0, -0.02"), fisheye),
        (kalibr("omni", "0.9,", "radtan", "-0.2, 0.05, 0.01, -0.02"), mei),
        (kalibr("ds", "-0.2, 0.6,", "none", ""), double_sphere),
        (kalibr("eucm", "0.6, 1.1,", "none", ""), eucm),
        (basalt("ds", r#""xi": -0.2, "alpha": 0.6"#), double_sphere),
        (basalt("eucm", r#""alpha": 0.6, "beta": 1.1"#), eucm),
        (format!("{yaml}model_type: KANNALA_BRANDT\nprojection_parameters: {{k2: 0.1, k3: 0, k4: 0, k5: -0.02, mu: 400, mv: 410, u0: 320, v0: 250}}"), fisheye),
        (
            format!("{yaml}model_type: MEI\nmirror_parameters: {{xi: 0.9}}\ndistortion_parameters: {{k1: -0.2, k2: 0.05, p1: 0.01, p2: -0.02}}\nprojection_parameters: {{gamma1: 400, gamma2: 410, u0: 320, v0: 250}}"),
            mei,
        ),
        ("calib_time: 09-Jan-2012 13:57:47\nK_00: 1 0 0 0 1 0 0 0 1\nS_rect_00: 6.4e+02 480\nP_rect_00: 400 0 320 -380 0 410 250 0 0 0 1 0".into(), flat),
    ]
}

#[test]
fn each_tools_file_projects_as_its_equations_do() {
    samples().into_iter().for_each(|(text, plane)| assert_sees(&text, plane));
}

#[test]
fn ocamcalib_has_the_row_first_and_its_inverse_polynomial_is_written_too() {
    // Its cam2world, for row 700 and column 300.
    let (row, column, determinant) = (700.0 - 496.5, 300.0 - 644.25, 1.002 + 0.0003 * 0.0005);
    let (x, y): (f64, f64) = ((row - 0.0003 * column) / determinant, (0.0005 * row + 1.002 * column) / determinant);
    let (camera, radius) = (opened(OCAM), x.hypot(y));
    let z = -270.0 + 1.4e-3 * radius.powi(2) - 8e-7 * radius.powi(3);
    assert!(
        camera.size() == (1280, 1024)
            && (camera.project(&Vector3::new(y, x, -z)).unwrap() - Vector2::new(300.0, 700.0)).norm() < 1e-6
    );
    let text = to_text(&camera, Format::OcamCalib).unwrap().0;
    let inverse =
        text::content_lines(&text).nth(1).unwrap().1.split(' ').skip(1).map(|word| word.parse::<f64>().unwrap());
    let back: f64 = (0..).zip(inverse).map(|(power, term)| term * (z / radius).atan().powi(power)).sum();
    assert!((back - radius).abs() < 0.02, "{back} {radius}");
}

#[test]
fn what_is_written_projects_alike_or_says_how_far_off_it_is() {
    let mirror = opened(&samples()[1].0).with_mirroring(true);
    for camera in [0, 2, 4, 8, 9].map(|sample| opened(&samples()[sample].0)).into_iter().chain([opened(OCAM), mirror]) {
        let formats = [Format::OpenCv, Format::Ros, Format::Kalibr, Format::OcamCalib];
        let written: Vec<_> = formats.into_iter().filter_map(|format| to_text(&camera, format).ok()).collect();
        assert!(written.len() >= 2, "{camera:?}");
        for (text, refit) in written {
            let back = if camera.mirrored { as_mirror(opened(&text)) } else { opened(&text) };
            let miss = (back.project(&RAY).unwrap() - camera.project(&RAY).unwrap()).norm();
            assert!(miss <= refit.map_or(1e-6, |refit| refit.max_px + 1e-3), "{miss}: {text}");
        }
    }
    assert!(to_text(&Camera::equirectangular(800, 400).unwrap(), Format::Ros).is_err());
}

#[test]
fn a_file_cut_anywhere_never_panics_and_doubts_are_refused() {
    for text in samples().into_iter().map(|sample| sample.0).chain([OCAM.into()]) {
        let read = (0..text.len()).filter(|&end| from_text(&text[..end], &Choice::default()).is_ok()).count();
        assert!(read < 12, "{read}: {text}");
    }
    let two = "P0: 400 0 320 0 0 410 250 0 0 0 1 0\nP1: 500 0 320 0 0 410 250 0 0 0 1 0";
    assert_eq!(from_text(two, &Choice { name: Some("P1".into()), size: Some((640, 480)) }).unwrap().0.focal.x, 500.0);
    for (text, words) in [
        (two.into(), "--size"),
        (samples()[0].0.replace(", 0]", "]"), "pinhole's or a fisheye's"),
        (samples()[0].0.replace("02, 0., 320.", "02, 3., 320."), "skew"),
        (kalibr("pinhole", "", "fov", "0.9"), "\"pinhole-fov\""),
        (OCAM.replace("496.5", "nan"), "line 6"),
        ("a: b".into(), "holds no camera"),
    ] {
        let message = from_text(&text, &Choice::default()).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}
