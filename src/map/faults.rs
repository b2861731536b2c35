//! What mapping and localisation say of the pictures and scans that they skipped.

/// Skipped files beyond this many are only counted.
const NAMED_FAULTS: usize = 20;

pub fn warnings(faults: &[String]) -> impl Iterator<Item = String> {
    let unnamed = faults.len().saturating_sub(NAMED_FAULTS);
    faults.iter().take(NAMED_FAULTS).cloned().chain((unnamed > 0).then(|| format!("Skipped {unnamed} more files.")))
}
