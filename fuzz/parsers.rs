//! Feeds one reader, chosen by the name in `VANTAGE_FUZZ_FILE`. docs/architecture.md says how to run it.
#![no_main]

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use vantage::internal::{depth_image, trajectories, vfeat};
use vantage::{Camera, Cloud, Map, OdometryModel, Picture, PoseGraph, Recording, sim::Scene};

/// In a folder of its own, beside what a recording needs.
static FILE: LazyLock<PathBuf> = LazyLock::new(|| {
    let name = std::env::var("VANTAGE_FUZZ_FILE").expect("set VANTAGE_FUZZ_FILE, as to a.pcd or odometry.csv");
    let folder = std::env::temp_dir().join(format!("vantage-fuzz-{}", std::process::id()));
    let picture = if name == "calib.txt" || name == "times.txt" { "image_0/0.png" } else { "0.png" };
    Picture::from_grey(8, 8, vec![9; 64]).and_then(|blank| blank.save(folder.join(picture))).unwrap();
    std::fs::write(folder.join("sonar.toml"), "bearings_deg = [-30, 30]\nbeam_width_deg = 30\nmax_range = 6").unwrap();
    folder.join(name)
});

fn recording(path: &Path) {
    Recording::open(path).iter().for_each(|recording| recording.frames().take(20).for_each(drop));
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file: &Path = &FILE;
    std::fs::write(file, bytes).unwrap();
    match file.file_name().unwrap().to_str().unwrap().rsplit_once('.').unwrap() {
        ("camera", _) => drop(Camera::open(file)),
        ("scene", _) => drop(Scene::open(file)),
        ("odometry", "toml") => drop(OdometryModel::open(file)),
        (_, "pcd" | "ply" | "las" | "laz" | "bin") => drop(Cloud::open(file)),
        (_, "g2o") => drop(PoseGraph::open(file)),
        (_, "tum") => drop((trajectories::read(file), trajectories::read_relations(file))),
        (_, "vmap") => drop(Map::open(file)),
        (_, "vfeat") => drop(vfeat::read(file)),
        (_, "pfm") => drop(depth_image::read(file)),
        (_, "bag" | "mcap" | "db3" | "clf") => recording(file),
        _ => recording(file.parent().unwrap()),
    }
});
