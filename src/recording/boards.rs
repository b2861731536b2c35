//! A folder of board pictures, fed to a calibrator.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::listing;
use crate::calibrate::Calibrator;
use crate::error::{Result, ensure};
use crate::sensor::Picture;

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
