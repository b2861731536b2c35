//! Ctrl-C during mapping: the first stops the frames, so that what is mapped can be saved, and the second stops the program.

use std::sync::atomic::{AtomicBool, Ordering};

/// The shell's status for a program that was interrupted.
pub const STATUS: u8 = 130;

static HAS_COME: AtomicBool = AtomicBool::new(false);

pub fn catch() {
    // If it cannot be caught it kills the program, which loses no earlier output.
    let _ = ctrlc::set_handler(|| {
        if HAS_COME.swap(true, Ordering::Relaxed) {
            std::process::exit(STATUS.into());
        }
        crate::context::tell("Saving the map so far. Press Ctrl-C again to stop without it.");
    });
}

pub fn has_come() -> bool {
    HAS_COME.load(Ordering::Relaxed)
}
