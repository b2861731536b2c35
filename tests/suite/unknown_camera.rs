//! Recordings whose camera file is missing or says too little.

use vantage::nalgebra::Vector3;
use vantage::sim::Scene;
use vantage::{MiniSlamOptions, Recording, Rig};

use crate::support::*;

const ROOM: &str = "
    [[walls]]
    corners = [[0, 0], [9, 0], [9, 5], [6, 5], [6, 8], [0, 8]]
    closed = true
    [[visits]]
    path = [[2, 2], [6, 2], [6.5, 3], [4, 3.5], [4, 6], [2, 6], [2, 2.5], [5, 2.2]]
    step = 0.45
";

/// The true run, and the rig that is estimated once its camera file has been rewritten, or removed if none is given.
fn estimated(name: &str, camera: &str, rewritten: Option<&str>) -> (Run, Rig) {
    let run = Run::of(&Scene::from_toml(&format!("[camera]\n{camera}\n{ROOM}")).unwrap(), None, name);
    let file = run.folder.join("camera.toml");
    rewritten.map_or_else(|| std::fs::remove_file(&file), |text| std::fs::write(&file, text)).unwrap();
    let rig = Recording::open(&run.folder).unwrap().rig().unwrap();
    assert_eq!(rig.warnings().len(), 1);
    let mapping = map(&rig, run.frames.clone(), MiniSlamOptions::default());
    // An error in the mounting turns every pose.
    assert_near(mapping.trajectory(0).unwrap(), &run.truth, 0.12, 6.0);
    (run, rig)
}

/// The furthest apart, in pixels, that the true and the estimated camera see some level directions.
fn worst_miss(run: &Run, rig: &Rig, azimuths: &[f64]) -> f64 {
    let miss = |azimuth: &f64| {
        let direction = Vector3::new(azimuth.cos(), azimuth.sin(), -0.1);
        let [truth, found] = [run.rig.camera(), rig.camera()]
            .map(|camera| camera.project(&(camera.robot_from_camera().rotation.inverse() * direction)).unwrap());
        (truth - found).norm()
    };
    azimuths.iter().map(miss).fold(0.0, f64::max)
}

#[test]
fn a_mirror_gives_up_its_centre_handedness_and_heading() {
    for mirrored in [true, false] {
        let camera = format!(
            "model = 'unified'\nwidth = 440\nheight = 400\nfx = 100\nfy = 100\ncx = 226.5\ncy = 197.0\nxi = 0.85\nmirrored = {mirrored}\n\
             robot_from_camera = {{ translation = [0, 0, 1], rotation = [0.28, 0.96, 0, 0] }}"
        );
        let (run, rig) = estimated(&format!("mirror-{mirrored}"), &camera, None);
        assert!(worst_miss(&run, &rig, &[0.0, 1.5, 3.0, 4.5]) < 3.0, "{rig:?}");
        assert_eq!(rig.warnings()[0].contains("are mirrored"), mirrored);
        let mask = rig.mask().unwrap().to_picture();
        assert_eq!([(226, 197), (5, 5), (226, 320)].map(|(x, y)| mask.bytes()[y * 440 + x]), [0, 0, 255]);
    }
}

#[test]
fn a_pinhole_gives_up_its_field_of_view_or_its_mounting() {
    let lens = "model = 'pinhole'\nwidth = 400\nheight = 260\nfx = 210\nfy = 210\ncx = 199.5\ncy = 129.5";
    let (run, rig) = estimated("pinhole", &format!("{lens}\nrobot_from_camera.translation = [0, 0, 1.2]"), None);
    assert!(
        worst_miss(&run, &rig, &[-0.5, 0.0, 0.5]) < 8.0 && rig.warnings()[0].contains("estimated from the turns"),
        "{rig:?}"
    );
    let looks_left = "robot_from_camera = { translation = [0, 0, 1.2], rotation = [-0.6533, 0.2706, -0.2706, 0.6533] }";
    let (run, rig) = estimated("askew", &format!("{lens}\n{looks_left}"), Some(lens));
    // Five degrees: a few steps of noisy odometry are all that show which way is forward.
    assert!(worst_miss(&run, &rig, &[0.4, 1.2]) < 22.0, "{rig:?}");
}

#[test]
fn panoramas_are_recognised_by_their_seam() {
    let height = "robot_from_camera.translation = [0, 0, 1.2]";
    for (model, shape) in [
        ("equirectangular", "height = 384"),
        ("panorama", "height = 170\ntop_deg = 30\nbottom_deg = -45\nmirrored = true"),
    ] {
        let (run, rig) = estimated(model, &format!("model = '{model}'\nwidth = 768\n{shape}\n{height}"), None);
        assert_eq!(rig.camera().model_name(), model);
        assert!(worst_miss(&run, &rig, &[0.0, 2.0, -2.0]) < 4.0, "{rig:?}");
    }
}
