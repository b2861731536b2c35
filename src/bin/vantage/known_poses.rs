//! The poses that `--poses` gives.

use std::path::{Path, PathBuf};

use vantage::internal::trajectory::Trajectory;
use vantage::internal::{recording, trajectories};
use vantage::{Frame, Recording};

use crate::context::{Fallible, about};

/// Poses further apart than this, in seconds, are not interpolated between.
const MAX_GAP: f64 = 2.0;

/// None if the flag was not given.
pub struct KnownPoses(Option<(PathBuf, Trajectory)>);

impl KnownPoses {
    pub fn open(file: Option<&Path>) -> vantage::Result<Self> {
        Ok(Self(file.map(|file| trajectories::read(file).map(|poses| (file.to_owned(), poses))).transpose()?))
    }

    pub fn added_to(&self, frame: Frame) -> Frame {
        let pose = self.0.as_ref().and_then(|(_, poses)| poses.at(frame.time(), MAX_GAP));
        pose.into_iter().fold(frame, Frame::with_known_pose)
    }

    /// Whether any frame of a recording has a pose.
    pub fn cover(&self, recording: &Recording) -> bool {
        self.0
            .as_ref()
            .is_some_and(|(_, poses)| recording::times(recording).any(|time| poses.at(time, MAX_GAP).is_some()))
    }

    /// Fails if poses were given and no frame has one.
    pub fn check_used(inputs: &[(&Self, &Recording)]) -> Fallible<()> {
        match inputs.first() {
            Some((Self(Some((file, poses))), first))
                if !inputs.iter().any(|(poses, recording)| poses.cover(recording)) =>
            {
                let (first_pose, first_picture) = (poses.poses()[0].0, recording::contents(first).start_time);
                let problem = format!(
                    "has no pose at the time of any frame (poses from {first_pose:.3} s, frames from {first_picture:.3} s); give both on one clock"
                );
                Err(about(file, problem).into())
            }
            _ => Ok(()),
        }
    }
}
