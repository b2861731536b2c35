//! Simulated runs, and scoring that shares no code with the product's.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use assert_cmd::Command;
use serde_json::Value;
use vantage::nalgebra::{Complex, Isometry3};
use vantage::sim::Scene;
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
        let (simulation, folder) = (scene.simulate(visit, 0).unwrap(), scratch(name));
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

/// The root-mean-square error on the floor, after the best turn and shift.
pub fn error(estimate: &[(f64, Isometry3<f64>)], truth: &[(f64, Isometry3<f64>)]) -> f64 {
    assert_eq!(estimate.len(), truth.len());
    let [a, b] = [estimate, truth].map(|poses| {
        let points: Vec<Complex<f64>> =
            poses.iter().map(|(_, pose)| Complex::new(pose.translation.x, pose.translation.y)).collect();
        let mean = points.iter().sum::<Complex<f64>>() / points.len() as f64;
        points.iter().map(|point| point - mean).collect::<Vec<_>>()
    });
    let turn: Complex<f64> = a.iter().zip(&b).map(|(a, b)| a.conj() * b).sum();
    let turn = turn / turn.norm_sqr().sqrt();
    (a.iter().zip(&b).map(|(a, b)| (a * turn - b).norm_sqr()).sum::<f64>() / a.len() as f64).sqrt()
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
