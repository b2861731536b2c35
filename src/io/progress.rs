//! How a long call tells how far it has come, and is told to stop.

use crate::sensor::Frame;

/// What a long call is doing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Following the camera through a recording that has no odometry.
    Tracking,
    /// Taking in frames.
    Mapping,
    /// Solving the whole map, which has no steps.
    Solving,
    /// Placing frames in a map.
    Localizing,
}

/// Watches a long call, from any thread. `&()` shows nothing and never cancels.
pub trait Progress: Sync {
    /// Says that so many of a stage's frames have been read.
    fn report(&self, _stage: Stage, _done: usize, _total: usize) {}

    /// Asked before each frame. Once it is true, the call ends with what it has.
    fn is_cancelled(&self) -> bool {
        false
    }
}

impl Progress for () {}

/// Counts the frames of one stage.
pub(crate) struct Meter<'a> {
    progress: &'a dyn Progress,
    stage: Stage,
    pub done: usize,
    pub total: usize,
}

impl<'a> Meter<'a> {
    /// A recording needs a few frames to be of any use.
    const LEAST_FRAMES: usize = 3;

    pub fn new(progress: &'a dyn Progress, stage: Stage, total: usize) -> Self {
        progress.report(stage, 0, total);
        Self { progress, stage, done: 0, total }
    }

    /// The frames, up to the one at which the call is cancelled.
    pub fn count(&mut self, frames: impl Iterator<Item = Frame> + Send) -> impl Iterator<Item = Frame> + Send {
        let progress = self.progress;
        let wanted =
            frames.enumerate().take_while(move |(nth, _)| *nth < Self::LEAST_FRAMES || !progress.is_cancelled());
        wanted.map(|(_, frame)| {
            self.done += 1;
            self.progress.report(self.stage, self.done, self.total);
            frame
        })
    }
}
