//! KITTI's raw drives and odometry sequences, as they are downloaded. The robot frame is the scanner's.

use std::path::{Path, PathBuf};

use nalgebra::{Isometry3, Matrix3, Matrix3x4, Vector3};

use super::listing::{self, Entry, Listing};
use crate::camera::Camera;
use crate::error::{Error, Result, ensure};
use crate::geometry::two_view::nearest_rotation;
use crate::io::formats::picture::is_picture;
use crate::io::formats::{clouds, text};

/// Seconds between frames, for a drive whose times are missing.
const PERIOD: f64 = 0.1;

/// None if the folder is not KITTI's.
pub fn listing(path: &Path) -> Option<Result<Listing>> {
    // The left colour camera, or else the left grey one.
    let find =
        |name: fn(usize) -> String| [2, 0].into_iter().map(|n| (n, path.join(name(n)))).find(|found| found.1.is_dir());
    let raw = find(|camera| format!("image_0{camera}/data")).map(|(camera, pictures)| raw(path, camera, &pictures));
    raw.or_else(|| find(|camera| format!("image_{camera}")).map(|(camera, pictures)| odometry(path, camera, &pictures)))
}

fn raw(path: &Path, camera: usize, pictures: &Path) -> Result<Listing> {
    let entries = |folder: &Path, is_wanted| {
        numbered(folder, is_wanted, folder.parent().and_then(|above| text::find(above, "timestamps.txt")))
    };
    let (pictures, scans) =
        (entries(pictures, is_picture)?, entries(&path.join("velodyne_points/data"), clouds::is_cloud)?);
    let folder = path.to_owned();
    let calibration = move |size| {
        // The calibration of a day lies beside that day's drives.
        let open = |name: &str| {
            Calibration::open(
                &text::find(&folder, name)
                    .or_else(|| text::find(&folder.join(".."), name))
                    .unwrap_or(folder.join(name)),
            )
        };
        let (cameras, scanner) = (open("calib_cam_to_cam.txt")?, open("calib_velo_to_cam.txt")?);
        let rectified_from_first = cameras.rotation("R_rect_00", &cameras.numbers::<9>("R_rect_00")?)?;
        let first_from_scanner =
            Isometry3::from(scanner.numbers::<3>("T")?) * scanner.rotation("R", &scanner.numbers("R")?)?;
        if let Ok([width, height]) = cameras.numbers(&format!("S_rect_0{camera}")) {
            ensure!(
                (width as usize, height as usize) == size,
                "the pictures are not of the rectified size, {width}x{height}; use KITTI's synced and rectified data"
            );
        }
        cameras.camera(&format!("P_rect_0{camera}"), size, rectified_from_first * first_from_scanner)
    };
    Ok(Listing {
        scans: timed_like(scans, &pictures),
        pictures: pictures.into_iter().map(|entry| entry.1).collect(),
        camera: Some(Box::new(calibration)),
    })
}

fn odometry(path: &Path, camera: usize, pictures: &Path) -> Result<Listing> {
    let entries = |folder: &Path, is_wanted| numbered(folder, is_wanted, text::find(path, "times.txt"));
    let (pictures, scans) = (entries(pictures, is_picture)?, entries(&path.join("velodyne"), clouds::is_cloud)?);
    let (file, has_scans) = (path.join("calib.txt"), !scans.is_empty());
    let calibration = move |size| {
        let (calibration, name) = (Calibration::open(&file)?, format!("P{camera}"));
        if !has_scans && !calibration.text.contains("Tr") {
            return Ok(Camera { mount: None, ..calibration.camera(&name, size, Isometry3::identity())? });
        }
        let rows = Matrix3x4::from_row_slice(&calibration.numbers::<12>("Tr")?);
        let rotation = calibration.rotation("Tr", &std::array::from_fn(|at| rows[(at / 3, at % 3)]))?;
        calibration.camera(&name, size, Isometry3::from(Vector3::from(rows.column(3))) * rotation)
    };
    Ok(Listing {
        scans: timed_like(scans, &pictures),
        pictures: pictures.into_iter().map(|entry| entry.1).collect(),
        camera: Some(Box::new(calibration)),
    })
}

/// A scan belongs to the picture of its number, whichever of their time files there are.
fn timed_like(scans: Vec<(usize, Entry)>, pictures: &[(usize, Entry)]) -> Vec<Entry> {
    let timed = |(number, scan): (usize, Entry)| match pictures.binary_search_by_key(&number, |picture| picture.0) {
        Ok(at) => Entry { time: pictures[at].1.time, ..scan },
        Err(_) => scan,
    };
    scans.into_iter().map(timed).collect()
}

/// The files of a folder, if it exists, with their numbers. Line n of `times` is for the file numbered n.
fn numbered(folder: &Path, is_wanted: fn(&Path) -> bool, times: Option<PathBuf>) -> Result<Vec<(usize, Entry)>> {
    let files = if folder.is_dir() { listing::files_in(folder, is_wanted)? } else { Vec::new() };
    let text = times.as_deref().map(text::read).transpose()?;
    let lines: Vec<&str> = text.iter().flat_map(|text| text.lines()).collect();
    let entry = |file: PathBuf| {
        let misnamed =
            || Error::bad_input("is not named by its frame's number, as KITTI's files are; rename or remove it");
        let number: usize = listing::stem(&file).parse().map_err(|_| misnamed().in_file(&file))?;
        let time = match &times {
            None => number as f64 * PERIOD,
            Some(times) => lines.get(number).and_then(|line| text::time(line.trim())).ok_or_else(|| {
                let message =
                    format!("has no time for frame {number}; copy the file again, or remove it to number the frames");
                Error::bad_input(message).in_file(times).at_line(number.saturating_add(1))
            })?,
        };
        Ok((number, Entry::new(time, file)))
    };
    files.into_iter().map(entry).collect()
}

/// A file of lines `key: numbers`.
struct Calibration {
    file: PathBuf,
    text: String,
}

impl Calibration {
    fn open(file: &Path) -> Result<Self> {
        let missing =
            "is missing, and with it the camera and its place by the scanner; download KITTI's calibration files";
        if !file.exists() {
            return Err(Error::bad_input(missing).in_file(file));
        }
        Ok(Self { file: file.to_owned(), text: text::read(file)? })
    }

    fn numbers<const N: usize>(&self, key: &str) -> Result<[f64; N]> {
        let entry = |(number, line): (usize, &str)| {
            let (_, words) = line.split_once(':').filter(|(found, _)| found.trim() == key)?;
            Some(
                text::numbers(words.split_whitespace(), &format!("{key}: and {N} numbers"))
                    .map_err(|error| error.at_line(number)),
            )
        };
        let missing = || Err(Error::bad_input(format!("has no `{key}` line; use KITTI's full calibration files")));
        text::content_lines(&self.text)
            .find_map(entry)
            .unwrap_or_else(missing)
            .map_err(|error| error.in_file(&self.file))
    }

    fn rotation(&self, key: &str, rows: &[f64; 9]) -> Result<Isometry3<f64>> {
        let matrix = Matrix3::from_row_slice(rows);
        let rotation = nearest_rotation(&matrix).filter(|rotation| (rotation.matrix() - matrix).norm() < 0.01);
        let fault = || Error::bad_input(format!("`{key}` holds no rotation; copy the file again")).in_file(&self.file);
        Ok(Isometry3::from_parts(Default::default(), rotation.ok_or_else(fault)?.into()))
    }

    /// A projection matrix also holds the camera's offset from the first rectified one.
    fn camera(
        &self,
        key: &str,
        (width, height): (usize, usize),
        rectified_from_scanner: Isometry3<f64>,
    ) -> Result<Camera> {
        let [fx, _, cx, u, _, fy, cy, v, _, _, _, w] = self.numbers(key)?;
        let camera_from_scanner =
            Isometry3::translation((u - cx * w) / fx, (v - cy * w) / fy, w) * rectified_from_scanner;
        Camera::pinhole(width, height, [fx, fy], [cx, cy])
            .and_then(|camera| camera.with_robot_from_camera(camera_from_scanner.inverse()))
            .map_err(|error| error.in_file(&self.file))
    }
}
