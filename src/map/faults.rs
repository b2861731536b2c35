//! What mapping and localisation say of their input: what was skipped, and what is in doubt.

use crate::error::{Error, Result};

/// Skipped files beyond this many are only counted.
const NAMED_FAULTS: usize = 20;

pub fn warnings(faults: &[String]) -> impl Iterator<Item = String> {
    let unnamed = faults.len().saturating_sub(NAMED_FAULTS);
    faults.iter().take(NAMED_FAULTS).cloned().chain((unnamed > 0).then(|| format!("Skipped {unnamed} more files.")))
}

/// Fails if most of the frames came with a fault. `what` is the word for them.
pub fn check_few(faults: &[String], frames: usize, what: &str) -> Result<()> {
    if 2 * faults.len() > frames {
        return Err(Error::no_result(format!(
            "{} of {frames} {what} could not be used, which is too many for a map. {}",
            faults.len(),
            faults[0]
        )));
    }
    Ok(())
}

/// A warning if many of a laser's scans gave no reading, and an error if nearly all.
pub fn unusable_scans(unusable: usize, count: usize) -> Result<Option<String>> {
    let message = format!(
        "{unusable} of {count} scans show too little wall to use, so the path is by odometry there. Check that the ranges are in metres."
    );
    if 10 * unusable > 9 * count {
        Err(Error::no_result(message))
    } else {
        Ok((20 * unusable > count).then_some(message))
    }
}

/// A warning if the mapped path and the odometry's, in metres, are not of much the same length.
pub fn lengths_differ(mapped: f64, reported: f64) -> Option<String> {
    ((mapped - reported).abs() > 1.0 + 0.25 * mapped.min(reported)).then(|| {
        format!("The mapped path is {mapped:.1} m long but the odometry's is {reported:.1} m. Check the odometry for jumps and its units, and that the clocks agree.")
    })
}

pub const NO_ODOMETRY: &str =
    "There is no odometry, so wherever the view does not change, as along a bare corridor, the distance is a guess.";

pub const NO_SCALE: &str =
    "There is no odometry, so the map is only up to scale: its unit is not the metre, and drifts along the way.";
