//! Looking at the next frames on other threads while a pipeline takes the present one.

use rayon::prelude::*;

use super::Frame;
use crate::error::Result;

/// This many frames with no picture and no 3D scan are about as much work as one with.
const LIGHT_FRAMES: usize = 32;

/// Gives each frame in turn to `take`, without its pictures and scan but with what `look` made of them.
pub fn look_ahead<Look: Send>(
    mut frames: impl Iterator<Item = Frame> + Send,
    look: impl Fn(&Frame) -> Result<Look> + Sync,
    mut take: impl FnMut(&Frame, Look) -> Result<()> + Send,
) -> Result<()> {
    let mut look_at_some = || -> Vec<(Result<Look>, Frame)> {
        let (mut batch, mut room) = (Vec::new(), 4 * LIGHT_FRAMES * rayon::current_num_threads());
        while let Some(frame) = (room > 0).then(|| frames.next()).flatten() {
            room =
                room.saturating_sub(if frame.picture().is_some() || frame.scan().is_some() { LIGHT_FRAMES } else { 1 });
            batch.push(frame);
        }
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
