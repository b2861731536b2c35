//! Looking at the next frames on other threads while a pipeline takes the present one.

use rayon::prelude::*;

use super::Frame;
use crate::error::Result;

/// Gives each frame in turn to `take`, without its pictures and scan but with what `look` made of them.
pub fn look_ahead<Look: Send>(
    mut frames: impl Iterator<Item = Frame> + Send,
    look: impl Fn(&Frame) -> Result<Look> + Sync,
    mut take: impl FnMut(&Frame, Look) -> Result<()> + Send,
) -> Result<()> {
    let mut look_at_some = || -> Vec<(Result<Look>, Frame)> {
        let batch: Vec<Frame> = frames.by_ref().take(4 * rayon::current_num_threads()).collect();
        batch.into_par_iter().map(|frame| (look(&frame), frame.without_bulk())).collect()
    };
    let mut ready = look_at_some();
    while !ready.is_empty() {
        let (taken, next) =
            rayon::join(|| ready.into_iter().try_for_each(|(look, frame)| take(&frame, look?)), &mut look_at_some);
        taken?;
        ready = next;
    }
    Ok(())
}
