//! A folder of board pictures, or of pictures and scans, fed to a calibrator.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::listing;
use crate::calibrate::Calibrator;
use crate::calibrate::laser::{LaserCalibrator, Pair};
use crate::error::{Error, Result, ensure};
use crate::formats::clouds;
use crate::sensor::{Cloud, Picture};

const MAX_PICTURES: usize = 2000;

/// The pictures of a folder, in order.
pub fn pictures(folder: &Path) -> Result<Vec<PathBuf>> {
    let files: Vec<PathBuf> = listing::pictures(folder)?.into_iter().map(|entry| entry.file).collect();
    ensure!(
        files.len() <= MAX_PICTURES,
        "{} has {} pictures, and the limit is {MAX_PICTURES}; 15 to 50 varied ones are enough",
        folder.display(),
        files.len()
    );
    Ok(files)
}

/// Searches the files on all threads, calling `tick` after each. One that cannot be read becomes a rejected view.
pub fn push_all(calibrator: &mut Calibrator, files: &[PathBuf], tick: &(dyn Fn() + Sync)) {
    for batch in files.chunks(4 * rayon::current_num_threads()) {
        let look = |file: &PathBuf| Picture::open(file).map(|picture| (calibrator.look(&picture), picture));
        let looks: Vec<_> = batch.par_iter().map(look).inspect(|_| tick()).collect();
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
    let pairs: Vec<Pair> = files.par_iter().map(look).inspect(|_| tick()).collect();
    calibrator.pairs.extend(pairs);
}
