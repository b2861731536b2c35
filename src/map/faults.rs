//! What mapping and localisation say of the pictures and scans that they skipped.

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
