//! Which files of a folder belong to a recording, for a command that must not write over one.

use std::path::{Path, PathBuf};

use super::listing::files_in;
use crate::error::Result;
use crate::io::formats::picture::is_picture;
use crate::io::formats::ros::BagFile;
use crate::io::formats::video::is_video;

/// The files of Vantage's layout. Each may also be gzipped.
const OWN_FILES: [&str; 9] = [
    "images.csv",
    "scans.csv",
    "laser.clf",
    "sonar.csv",
    "sonar.toml",
    "odometry.csv",
    "odometry.toml",
    "camera.toml",
    "mask.png",
];
/// What marks the layouts of KITTI, TUM RGB-D and EuRoC.
const OTHER_LAYOUTS: [&str; 8] = ["image_0", "image_2", "image_00", "image_02", "rgb", "rgb.txt", "mav0", "cam0"];

/// What [`Recording::open`](super::Recording::open) might read, as paths within the folder. Nothing is opened, so a
/// damaged recording counts too. A data set's own folders are named whole.
pub fn recording_files(folder: &Path) -> Result<Vec<PathBuf>> {
    // The empty path cannot be listed.
    let folder = &Path::new(".").join(folder);
    let names = OWN_FILES.iter().chain(&OTHER_LAYOUTS).flat_map(|name| [name.to_string(), format!("{name}.gz")]);
    let mut files: Vec<_> = names.map(|name| folder.join(name)).filter(|file| file.exists()).collect();
    for inner in ["images", "scans"].map(|name| folder.join(name)) {
        if inner.is_dir() {
            files.extend(files_in(&inner, |_| true)?);
        }
    }
    // Beside a recording, loose pictures are not read: they are some command's output.
    if files.is_empty() {
        files = files_in(folder, is_picture)?;
    }
    files.extend(files_in(folder, |file| is_video(file) || BagFile::named(file).is_some())?);
    Ok(files.iter().map(|file| file.strip_prefix(folder).unwrap_or(file).to_owned()).collect())
}
