//! Simulated runs, and scoring that shares no code with the product's.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use assert_cmd::Command;
use serde_json::Value;
use vantage::nalgebra::{Isometry3, Matrix3, Rotation3, UnitQuaternion, Vector3};
use vantage::sim::{Scene, Simulation};
use vantage::{Frame, Mapping, MiniSlam, MiniSlamOptions, Recording, Rig};

pub type Poses = Vec<(f64, Isometry3<f64>)>;

/// A simulated run, on disk and in memory.
pub struct Run {
    pub folder: PathBuf,
    pub rig: Rig,
    pub frames: Vec<Frame>,
    pub truth: Poses,
}

pub static OFFICE: LazyLock<Run> = LazyLock::new(|| Run::of(&Scene::office(), Some("first"), "office"));
pub static OFFICE_LATER: LazyLock<Run> = LazyLock::new(|| Run::of(&Scene::office(), Some("later"), "office-later"));
pub static TWO_STOREYS: LazyLock<Run> = LazyLock::new(|| Run::of_dataset("two-storeys"));
pub static TWIN_CORRIDORS: LazyLock<Run> = LazyLock::new(|| Run::of_dataset("twin-corridors"));
pub static WORKSHOP: LazyLock<Run> = LazyLock::new(|| Run::of_dataset("workshop"));
pub static WORKSHOP_LATER: LazyLock<Run> =
    LazyLock::new(|| Run::of(&Scene::open(dataset("workshop")).unwrap(), Some("later"), "workshop-later"));
/// The folder that `vantage map` makes of the workshop. Its frame is the robot's at the first scan.
pub static WORKSHOP_MAP: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = scratch("workshop-map");
    json(&["map", text(&WORKSHOP.folder), "-o", text(&folder)]);
    folder
});
/// The folder that `vantage map` makes of the office.
pub static OFFICE_MAP: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = scratch("office-map");
    json(&["map", text(&OFFICE.folder), "-o", text(&folder)]);
    folder
});

impl Run {
    pub fn of(scene: &Scene, visit: Option<&str>, name: &str) -> Self {
        Self::saved(&simulate(scene, visit, name), name)
    }

    pub fn saved(simulation: &Simulation, name: &str) -> Self {
        let folder = scratch(name);
        simulation.save(&folder).unwrap();
        let recording = Recording::open(&folder).unwrap();
        Self { rig: recording.rig().unwrap(), frames: recording.frames().collect(), truth: simulation.truth(), folder }
    }

    pub fn of_dataset(name: &str) -> Self {
        Self::of(&Scene::open(dataset(name)).unwrap(), None, name)
    }

    pub fn map(&self) -> Mapping {
        map(&self.rig, self.frames.clone(), MiniSlamOptions::default())
    }

    pub fn true_pose(&self, time: f64) -> Isometry3<f64> {
        self.truth.iter().find(|pose| (pose.0 - time).abs() < 1e-3).unwrap().1
    }

    /// A copy of the recording's first frames, free to be spoilt.
    pub fn copy(&self, name: &str, frames: usize) -> PathBuf {
        let folder = scratch(name);
        fs::create_dir(folder.join("images")).unwrap();
        let list: String = read(self.folder.join("images.csv")).split_inclusive('\n').take(frames + 1).collect();
        for file in
            list.lines().skip(1).map(|row| row.split_once(',').unwrap().1).chain(["odometry.csv", "camera.toml"])
        {
            fs::copy(self.folder.join(file), folder.join(file)).unwrap();
        }
        fs::write(folder.join("images.csv"), list).unwrap();
        folder
    }
}

/// A seed from a name (FNV-1a), so that each run has its own noise and nobody picks a lucky one.
pub fn seed(name: &str) -> u64 {
    name.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}

/// A visit to a scene, with the noise that goes with the name.
pub fn simulate(scene: &Scene, visit: Option<&str>, name: &str) -> Simulation {
    scene.simulate(visit, seed(name)).unwrap()
}

/// A data set's scene with some text replaced, where it must be.
pub fn changed_scene(name: &str, changes: &[(&str, &str)]) -> Scene {
    let mut scene = read(dataset(name));
    for (from, to) in changes {
        assert!(scene.contains(from), "{name} has no {from:?}");
        scene = scene.replace(from, to);
    }
    Scene::from_toml(&scene).unwrap()
}

pub fn dataset(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("datasets/{name}.toml"))
}

/// An empty folder.
pub fn scratch(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();
    folder
}

pub fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

pub fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(path).unwrap()
}

/// Replaces some text in a file, where it must be.
pub fn edit(path: PathBuf, from: &str, to: &str) {
    assert!(read(&path).contains(from));
    fs::write(&path, read(&path).replacen(from, to, 1)).unwrap();
}

pub fn map(rig: &Rig, frames: Vec<Frame>, options: MiniSlamOptions) -> Mapping {
    let mut slam = MiniSlam::new(rig, options).unwrap();
    slam.push_all(frames).unwrap();
    slam.finish().unwrap()
}

/// Root-mean-square errors in space, after the best rigid alignment.
#[derive(Debug, Clone, Copy)]
pub struct Score {
    pub metres: f64,
    pub degrees: f64,
}

pub fn score(estimate: &[(f64, Isometry3<f64>)], truth: &[(f64, Isometry3<f64>)]) -> Score {
    assert!(!truth.is_empty());
    assert_eq!(estimate.len(), truth.len());
    let count = truth.len() as f64;
    let [estimate, truth] = [estimate, truth].map(|poses| {
        let mean = poses.iter().map(|(_, pose)| pose.translation.vector).sum::<Vector3<f64>>() / count;
        poses.iter().map(|(_, pose)| Isometry3::from(-mean) * pose).collect::<Vec<_>>()
    });
    // Kabsch's method. The robot's up axes are matched too, with the weight of a typical position: by positions
    // alone, a straight path is free to roll, and a mirrored floor plan fits once it is turned over.
    let weight = truth.iter().map(|pose| pose.translation.vector.norm_squared()).sum::<f64>() / count;
    let mut moments = Matrix3::zeros();
    for (found, real) in estimate.iter().zip(&truth) {
        moments += real.translation.vector * found.translation.vector.transpose();
        moments += weight * (real * Vector3::z()) * (found * Vector3::z()).transpose();
    }
    let svd = moments.svd(true, true);
    let mut u = svd.u.unwrap();
    let v_t = svd.v_t.unwrap();
    if (u * v_t).determinant() < 0.0 {
        u.column_mut(2).neg_mut();
    }
    let truth_from_estimate = UnitQuaternion::from(Rotation3::from_matrix_unchecked(u * v_t));
    let mut squared_metres = 0.0;
    let mut squared_radians = 0.0;
    for (found, real) in estimate.iter().zip(&truth) {
        let (metres, radians) = apart(&(truth_from_estimate * found), real);
        squared_metres += metres * metres;
        squared_radians += radians * radians;
    }
    Score { metres: (squared_metres / count).sqrt(), degrees: (squared_radians / count).sqrt().to_degrees() }
}

/// The metres of [`score`].
pub fn error(estimate: &[(f64, Isometry3<f64>)], truth: &[(f64, Isometry3<f64>)]) -> f64 {
    score(estimate, truth).metres
}

/// Checks a trajectory's times, and its [`score`] in position and in rotation.
#[track_caller]
pub fn assert_near(estimate: &[(f64, Isometry3<f64>)], truth: &[(f64, Isometry3<f64>)], metres: f64, degrees: f64) {
    let found = score(estimate, truth);
    assert!(estimate.iter().zip(truth).all(|(a, b)| (a.0 - b.0).abs() < 1e-3), "the times differ");
    assert!(found.metres < metres && found.degrees < degrees, "{found:?} is not within {metres} m, {degrees} degrees");
}

#[test]
fn the_score_forgives_a_rigid_motion_but_no_error_in_height_rotation_or_handedness() {
    let circle = |change: &dyn Fn(f64, Isometry3<f64>) -> Isometry3<f64>| -> Poses {
        let angles = (0..36).map(|step| f64::from(10 * step).to_radians());
        let pose = |angle: f64| Isometry3::rotation(Vector3::z() * angle) * Isometry3::translation(2.0, 0.0, 0.0);
        angles.map(|angle| (angle, change(angle, pose(angle)))).collect()
    };
    let truth = circle(&|_, pose| pose);
    let moved = Isometry3::new(Vector3::new(1.0, -2.0, 3.0), Vector3::new(0.5, 1.0, -2.0));
    assert_near(&circle(&|_, pose| moved * pose), &truth, 1e-9, 1e-5);
    let bumpy = circle(&|angle, pose| Isometry3::translation(0.0, 0.0, (2.0 * angle).sin()) * pose);
    assert!((error(&bumpy, &truth) - 0.5_f64.sqrt()).abs() < 1e-9);
    let rolled = score(&circle(&|_, pose| pose * Isometry3::rotation(Vector3::x() * 0.1)), &truth);
    assert!(rolled.metres < 1e-9 && (rolled.degrees.to_radians() - 0.1).abs() < 1e-9, "{rolled:?}");
    let mirrored = circle(&|angle, pose| Isometry3::rotation(Vector3::z() * -2.0 * angle) * pose);
    assert!(error(&mirrored, &truth) > 2.0);
}

/// A number in a command's answer. A missing key is an error, where comparing `Option`s would let it pass.
#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().expect("a number")
}

pub fn read_tum(path: impl AsRef<Path>) -> Poses {
    vantage::internal::trajectories::read(path.as_ref()).unwrap().poses().to_vec()
}

pub fn vantage(words: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_vantage"));
    command.args(words);
    command
}

/// The answer of a command that must succeed.
pub fn json(words: &[&str]) -> Value {
    serde_json::from_slice(&vantage(words).arg("--json").assert().success().get_output().stdout).unwrap()
}

/// Checks that a command fails on bad input with a message that has all these words.
pub fn refused(words: &[&str], message: &[&str]) {
    let output = vantage(words).assert().code(1).stdout("").get_output().clone();
    let said = String::from_utf8(output.stderr).unwrap();
    assert!(message.iter().all(|words| said.contains(words)), "{said}");
}

/// A scene with a small camera and a light spinning scanner, and these walls and visits.
pub fn scanned_scene(rest: &str) -> Scene {
    let sensors = "[camera]\nmodel = 'pinhole'\nwidth = 320\nheight = 240\nfx = 200.0\nfy = 200.0\ncx = 159.5\ncy = 119.5\n\
                   robot_from_camera.translation = [0.1, 0.0, 1.15]\n[scanner]\nlines = 24\nstep_deg = 1.2\n";
    Scene::from_toml(&format!("{sensors}{rest}")).unwrap()
}

/// The distance and the angle between two poses.
pub fn apart(a: &Isometry3<f64>, b: &Isometry3<f64>) -> (f64, f64) {
    (a.inv_mul(b).translation.vector.norm(), a.inv_mul(b).rotation.angle())
}
