//! A folder or video of board pictures, or of pictures and scans, fed to a calibrator.

use std::path::{Path, PathBuf};

use super::listing;
use crate::calibrate::CameraCalibrator;
use crate::calibrate::board::Detection;
use crate::calibrate::laser::{LaserCalibrator, Pair};
use crate::error::{Error, Result, ensure};
use crate::geometry::parallel;
use crate::geometry::sort::SortByNumber;
use crate::geometry::statistics::index_of_largest;
use crate::io::formats::clouds;
use crate::sensor::{Cloud, Picture};

const MAX_PICTURES: usize = 2000;

/// The pictures of a folder, in order.
pub fn pictures(folder: &Path) -> Result<Vec<PathBuf>> {
    let files: Vec<PathBuf> = listing::pictures(folder, &mut Vec::new())?.into_iter().map(|entry| entry.file).collect();
    ensure!(
        files.len() <= MAX_PICTURES,
        "{} has {} pictures, and the limit is {MAX_PICTURES}; 15 to 50 varied ones are enough",
        folder.display(),
        files.len()
    );
    Ok(files)
}

/// Searches the files on all threads, calling `tick` after each. One that cannot be read becomes a rejected view.
pub fn push_all(calibrator: &mut CameraCalibrator, files: &[PathBuf], tick: &(dyn Fn() + Sync)) {
    for batch in files.chunks(4 * rayon::current_num_threads()) {
        let look = |file: &PathBuf| Picture::open(file).map(|picture| (calibrator.look(&picture), picture));
        let looks = parallel::map_with_progress(batch, look, tick);
        for (file, looked) in batch.iter().zip(looks) {
            calibrator.take(&file.file_name().unwrap_or_default().to_string_lossy(), looked);
        }
    }
}

/// Each picture of a folder, with the scan of the same name if there is one beside it or in `scans`.
pub fn pairs(folder: &Path) -> Result<Vec<(PathBuf, Option<PathBuf>)>> {
    let (pictures, mut scans) = (pictures(folder)?, Vec::new());
    for folder in [folder.to_owned(), folder.join("scans")].iter().filter(|folder| folder.is_dir()) {
        scans.extend(listing::files_in(folder, clouds::is_cloud)?);
    }
    let scan_of = |picture: &PathBuf| scans.iter().find(|scan| listing::stem(scan) == listing::stem(picture)).cloned();
    let pairs: Vec<_> = pictures.iter().map(|picture| (picture.clone(), scan_of(picture))).collect();
    if pairs.iter().all(|pair| pair.1.is_none()) {
        return Err(Error::bad_input(
            "holds no scan that is named like a picture; pair them as pose1.jpg and pose1.pcd",
        )
        .in_file(folder));
    }
    Ok(pairs)
}

/// Searches the pairs on all threads, calling `tick` after each. One that cannot be read is rejected.
pub fn push_all_pairs(
    calibrator: &mut LaserCalibrator,
    files: &[(PathBuf, Option<PathBuf>)],
    tick: &(dyn Fn() + Sync),
) {
    let look = |(picture, scan): &(PathBuf, Option<PathBuf>)| {
        let name = listing::stem(picture);
        let scan = scan.as_ref().ok_or_else(|| Error::bad_input("there is no scan of this name"));
        let looked = scan.and_then(|scan| Ok(calibrator.look(&name, &Picture::open(picture)?, &Cloud::open(scan)?)));
        looked.unwrap_or_else(|error| Pair::unusable(&name, error.to_string()))
    };
    let pairs = parallel::map_with_progress(files.iter(), look, tick);
    calibrator.pairs.extend(pairs);
}

/// Takes sharp and varied views from a video, calling `tick` after each frame. Returns how many.
pub fn push_chosen(calibrator: &mut CameraCalibrator, video: &super::Recording, tick: &(dyn Fn() + Sync)) -> usize {
    /// The stretches whose sharpest frame is searched, and the most views that are taken.
    const COUNTS: (usize, usize) = (120, 40);
    let sharpness = |frame: crate::sensor::Frame| {
        tick();
        let grey = frame.picture()?.grey();
        let bends = [1, grey.width()].map(|step| {
            grey.bytes()
                .windows(2 * step + 1)
                .map(|row| (i64::from(row[0]) - 2 * i64::from(row[step]) + i64::from(row[2 * step])).pow(2))
                .sum::<i64>()
        });
        Some(bends[0].min(bends[1]))
    };
    let scores: Vec<_> = video.read(video.pictures.iter().collect(), sharpness).zip(&video.pictures).collect();
    let sharpest = scores
        .chunks(scores.len().div_ceil(COUNTS.0).max(1))
        .filter_map(|stretch| Some(stretch.iter().max_by_key(|scored| scored.0)?.1));
    let searched =
        |entry: &&listing::Entry| entry.picture().ok().map(|picture| (calibrator.look(&picture).0, (*entry).clone()));
    let (mut found, mut others) = (Vec::new(), Vec::new());
    for (detection, entry) in parallel::filter_map(&sharpest.collect::<Vec<_>>(), searched) {
        match detection {
            Detection::Found(corners) => found.push((f64::INFINITY, corners, entry)),
            _ => others.push(entry),
        }
    }
    let mut chosen = Vec::new();
    while let Some(furthest) =
        index_of_largest(found.iter().map(|view| view.0)).filter(|&view| found[view].0 > 2.0 && chosen.len() < COUNTS.1)
    {
        let (_, corners, entry) = found.remove(furthest);
        let apart = |other: &[nalgebra::Vector2<f64>]| {
            other.iter().zip(&corners).map(|(a, b)| (a - b).norm()).sum::<f64>() / corners.len() as f64
        };
        found.iter_mut().for_each(|view| view.0 = view.0.min(apart(&view.1)));
        chosen.push(entry);
    }
    // With no board anywhere, a few views let the calibrator say what it saw instead.
    if chosen.is_empty() {
        chosen.extend(others.iter().step_by(others.len().div_ceil(5).max(1)).cloned());
    }
    chosen.sort_ascending(|entry| entry.time);
    for entry in &chosen {
        calibrator
            .take(&format!("{:.2} s", entry.time), entry.picture().map(|picture| (calibrator.look(&picture), picture)));
    }
    chosen.len()
}
