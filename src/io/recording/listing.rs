//! Which pictures and scans a recording has, and when each was taken.

use std::path::{Path, PathBuf};

use super::{kitti, tum_rgbd};
use crate::camera::Camera;
use crate::error::{Error, Result, ensure};
use crate::geometry::sort::SortByNumber;
use crate::io::formats::picture::is_picture;
use crate::io::formats::table::{self, Column, FILE, RADIANS, TIME};
use crate::io::formats::video::{is_video, live_camera};
use crate::io::formats::{clouds, text, timeline};
use crate::sensor::Picture;
use std::sync::Arc;

const PAN: Column = Column::new(&["pan"], RADIANS).optional();
const TILT: Column = Column::new(&["tilt"], RADIANS).optional();

const LEVELS: Column = Column::new(&["levels_per_metre", "levels_per_meter", "depth_scale"], &[]).optional();

/// One file that holds many pictures or scans, by their numbers.
pub trait Store: Send + Sync {
    fn picture(&self, number: usize) -> Result<Picture>;

    /// In the robot frame.
    fn scan(&self, _number: usize) -> Result<crate::sensor::Cloud> {
        Err(Error::bad_input("holds no scans"))
    }
}

impl std::fmt::Debug for dyn Store {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("Store")
    }
}

/// One picture or scan of a recording.
#[derive(Debug, Clone)]
pub struct Entry {
    pub time: f64,
    pub file: PathBuf,
    /// How the camera was turned.
    pub pan_tilt: [f64; 2],
    /// Of a depth image, if it is stated.
    pub levels_per_metre: Option<f64>,
    /// If it is not a file of its own. `file` is then only its name.
    pub store: Option<(Arc<dyn Store>, usize)>,
}

impl Entry {
    pub fn new(time: f64, file: PathBuf) -> Self {
        Self { time, file, pan_tilt: [0.0; 2], levels_per_metre: None, store: None }
    }

    pub fn within(time: f64, path: &Path, store: &Arc<dyn Store>, number: usize) -> Self {
        Self { store: Some((Arc::clone(store), number)), ..Self::new(time, path.join(format!("{number:06}"))) }
    }

    pub fn picture(&self) -> Result<Picture> {
        self.store.as_ref().map_or_else(
            || Picture::open(&self.file),
            |(store, number)| store.picture(*number).map_err(|error| error.in_file(&self.file)),
        )
    }
}

/// Reads the camera that a data set's own files give, for pictures of a size.
pub type CameraSource = Box<dyn FnOnce((usize, usize)) -> Result<Camera>>;

/// What a folder holds, whatever its layout.
pub struct Listing {
    pub pictures: Vec<Entry>,
    pub scans: Vec<Entry>,
    pub camera: Option<CameraSource>,
}

/// The pictures and scans, in time order. There is at least one picture, unless the recording `has_ranges`.
pub fn of(path: &Path, has_ranges: bool, warnings: &mut Vec<String>) -> Result<Listing> {
    let has_pictures = || {
        text::find(path, "images.csv").is_some()
            || ["images", "image_02", "image_00", "image_2", "image_0", "rgb"]
                .iter()
                .any(|name| path.join(name).is_dir())
    };
    if has_ranges && !has_pictures() {
        return Ok(Listing { pictures: Vec::new(), scans: Vec::new(), camera: None });
    }
    let foreign = text::find(path, "images.csv").is_none().then(|| {
        kitti::listing(path).or_else(|| tum_rgbd::listing(path)).or_else(|| super::euroc::listing(path, warnings))
    });
    let own = || Ok(Listing { pictures: pictures(path, warnings)?, scans: scans(path, warnings)?, camera: None });
    let mut listing = foreign.flatten().unwrap_or_else(own)?;
    if listing.pictures.is_empty() {
        return Err(Error::bad_input("holds no pictures; unpack the data set's pictures into it").in_file(path));
    }
    for entries in [&mut listing.pictures, &mut listing.scans] {
        entries.sort_ascending(|entry| entry.time);
    }
    Ok(listing)
}

/// At least one picture, in time order.
pub fn pictures(path: &Path, warnings: &mut Vec<String>) -> Result<Vec<Entry>> {
    if live_camera(path).is_some() {
        return Err(Error::bad_input("is a live camera; say for how long to film, with --seconds").in_file(path));
    }
    let about = std::fs::metadata(path).map_err(|cause| Error::reading(path, &cause))?;
    let fault = |message: &str| Err(Error::bad_input(message).in_file(path));
    if !about.is_dir() {
        return if is_picture(path) {
            Ok(timed(vec![path.to_owned()]))
        } else if is_video(path) {
            super::video::pictures(path)
        } else {
            fault(
                "is not a recording; give the folder that holds the pictures, a ROS bag, a video, or a CARMEN log named .clf or .log",
            )
        };
    }
    if let Some(list) = text::find(path, "images.csv") {
        return listed(&list, path, "pictures", warnings);
    }
    let folder = Some(path.join("images")).filter(|folder| folder.is_dir()).unwrap_or_else(|| path.to_owned());
    let files = files_in(&folder, |file| is_picture(file) && !file.ends_with("mask.png"))?;
    match &files_in(path, is_video)?[..] {
        [video] if files.is_empty() => return super::video::pictures(video),
        [_, _, ..] if files.is_empty() => {
            return fault("holds several videos; put each in a folder of its own, or name one");
        }
        _ => {}
    }
    if files.is_empty() {
        return fault(
            "holds no pictures; put JPEG or PNG files in it or in its `images` folder, or list them in images.csv",
        );
    }
    Ok(timed(files))
}

fn scans(path: &Path, warnings: &mut Vec<String>) -> Result<Vec<Entry>> {
    match text::find(path, "scans.csv") {
        Some(list) => listed(&list, path, "scans", warnings),
        None if path.join("scans").is_dir() => files_in(&path.join("scans"), clouds::is_cloud).map(timed),
        None => Ok(Vec::new()),
    }
}

fn listed(list: &Path, folder: &Path, what: &str, warnings: &mut Vec<String>) -> Result<Vec<Entry>> {
    let mut entries = table::read(list, [TIME, FILE, PAN, TILT, LEVELS], warnings, |row| {
        let pan_tilt = [row.optional_number(2)?, row.optional_number(3)?].map(|angle| angle.unwrap_or(0.0));
        ensure!(
            pan_tilt.iter().all(|angle| angle.abs() < 6.3),
            "the pan or tilt is more than a full turn; give radians, or name the columns `pan_deg` and `tilt_deg`"
        );
        let levels_per_metre = row.optional_number(4)?;
        ensure!(
            levels_per_metre.is_none_or(|levels| levels >= 1.0),
            "levels_per_metre is below 1; give 1000 for millimetres"
        );
        Ok(Entry {
            time: row.time()?,
            file: table::path_in(folder, row.text(1)?),
            pan_tilt,
            levels_per_metre,
            store: None,
        })
    })?;
    if entries.is_empty() {
        return Err(Error::bad_input(format!("lists no {what}; add a row `time,file` for each")).in_file(list));
    }
    timeline::sort(&mut entries, |entry| &mut entry.time, &format!("the {what}"), warnings)
        .map_err(|error| error.in_file(list))?;
    Ok(entries)
}

/// The wanted files of a folder that are not hidden, in natural order.
pub fn files_in(folder: &Path, is_wanted: fn(&Path) -> bool) -> Result<Vec<PathBuf>> {
    let found: std::io::Result<Vec<PathBuf>> =
        std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut files = found.map_err(|cause| Error::reading(folder, &cause))?;
    files.retain(|file| is_wanted(file) && !stem(file).starts_with('.'));
    files.sort_by_cached_key(|file| (natural_key(&stem(file)), file.clone()));
    Ok(files)
}

/// A file's name without its extension, or that and `.gz`.
pub fn stem(file: &Path) -> String {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    Path::new(name.trim_end_matches(".gz")).file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

/// Text and numbers in turn. Numbers compare by length first, so that 2 comes before 10 however long they are.
fn natural_key(name: &str) -> Vec<(usize, Vec<u8>)> {
    let piece = |piece: &[u8]| {
        let digits: Vec<u8> = piece.iter().copied().skip_while(|&byte| byte == b'0').collect();
        if piece[0].is_ascii_digit() { (digits.len(), digits) } else { (usize::MAX, piece.to_ascii_lowercase()) }
    };
    name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(piece).collect()
}

/// Times from the names if every name is one, else 0, 1, 2…
fn timed(files: Vec<PathBuf>) -> Vec<Entry> {
    let named: Option<Vec<f64>> = files.iter().map(|file| time_in(&stem(file))).collect();
    let times = named.unwrap_or_else(|| (0..files.len()).map(|frame| frame as f64).collect());
    let mut entries: Vec<Entry> = times.into_iter().zip(files).map(|(time, file)| Entry::new(time, file)).collect();
    entries.sort_ascending(|entry| entry.time);
    entries
}

/// Seconds with a decimal point, or a Unix time in s, ms, µs or ns. A short whole number is a frame's number.
fn time_in(name: &str) -> Option<f64> {
    let value: f64 = name.parse().ok().filter(|_| name.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.'))?;
    if name.contains('.') {
        return Some(value);
    }
    [1.0, 1e3, 1e6, 1e9].into_iter().map(|per_second| value / per_second).find(|seconds| (1e8..1e10).contains(seconds))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn listed(names: &[&str]) -> Vec<(f64, String)> {
        let folder = tempfile::tempdir().unwrap();
        names.iter().for_each(|name| std::fs::write(folder.path().join(name), "").unwrap());
        pictures(folder.path(), &mut Vec::new()).unwrap().iter().map(|entry| (entry.time, stem(&entry.file))).collect()
    }

    #[test]
    fn numbers_sort_naturally_and_times_come_from_names() {
        assert_eq!(
            listed(&["a10.png", "a2.JPG", "mask.png", "notes.txt", "._a2.JPG"]),
            [(0.0, "a2".into()), (1.0, "a10".into())]
        );
        assert_eq!(listed(&["000030.png", "000007.png"]), [(0.0, "000007".into()), (1.0, "000030".into())]);
        assert_eq!(listed(&["1.5.png", "1.25.png"]), [(1.25, "1.25".into()), (1.5, "1.5".into())]);
        assert_eq!(listed(&["1403636579500000000.png"])[0].0, 1_403_636_579.5);
    }
}
