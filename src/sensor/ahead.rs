//! Looking at the next frames on other threads while a pipeline takes the present one.

use super::Frame;
use crate::error::Result;
use crate::geometry::parallel;

/// This many frames with no picture and no 3D scan are about as much work as one with.
const LIGHT_FRAMES: usize = 32;

/// Gives each frame in turn to `take`, without its pictures and scan but with what `extract` made of them.
pub fn extract_ahead<Features: Send>(
    mut frames: impl Iterator<Item = Frame> + Send,
    extract: impl Fn(&Frame) -> Result<Features> + Sync,
    mut take: impl FnMut(&Frame, Features) -> Result<()> + Send,
) -> Result<()> {
    let mut extract_batch = || -> Vec<(Result<Features>, Frame)> {
        let (mut batch, mut room) = (Vec::new(), 4 * LIGHT_FRAMES * rayon::current_num_threads());
        while let Some(frame) = (room > 0).then(|| frames.next()).flatten() {
            room =
                room.saturating_sub(if frame.picture().is_some() || frame.scan().is_some() { LIGHT_FRAMES } else { 1 });
            batch.push(frame);
        }
        parallel::map(batch, |frame| (extract(&frame), frame.without_bulk()))
    };
    let mut ready = extract_batch();
    while !ready.is_empty() {
        let (taken, next) = parallel::join(
            || ready.into_iter().try_for_each(|(extract, frame)| take(&frame, extract?)),
            &mut extract_batch,
        );
        taken?;
        ready = next;
    }
    Ok(())
}
