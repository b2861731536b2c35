//! Poses from another system, at which a recording's map is built.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use nalgebra::Isometry3;

use super::Recording;
use crate::error::{Error, Result};
use crate::geometry::trajectory::Trajectory;
use crate::io::formats::trajectories;

/// Poses further apart than this, in seconds, are not interpolated between.
const MAX_GAP: f64 = 2.0;

#[derive(Debug)]
pub struct KnownPoses {
    file: PathBuf,
    poses: Trajectory,
}

impl Recording {
    /// The recording with the poses of a trajectory file as its frames' [known poses](crate::Frame::with_known_pose).
    pub fn with_known_poses(self, file: impl AsRef<Path>) -> Result<Self> {
        let known = KnownPoses { poses: trajectories::read(file.as_ref())?, file: file.as_ref().to_owned() };
        Ok(Self { known_poses: Some(Arc::new(known)), ..self })
    }

    pub(super) fn known_pose(&self, time: f64) -> Option<Isometry3<f64>> {
        self.known_poses.as_ref()?.poses.at(time, MAX_GAP)
    }

    /// Whether any frame has a known pose.
    pub(crate) fn has_known_poses(&self) -> bool {
        self.moments.iter().any(|moment| self.known_pose(moment.time).is_some())
    }

    /// Fails if poses were given and no frame of any recording has one.
    #[doc(hidden)]
    pub fn check_known_poses(recordings: &[Self]) -> Result<()> {
        let given = recordings.iter().find_map(|recording| Some((recording, recording.known_poses.as_deref()?)));
        match given {
            Some((recording, KnownPoses { file, poses })) if !recordings.iter().any(Self::has_known_poses) => {
                let first_pose = poses.poses()[0].0;
                let (first_frame, _) = recording.span();
                let problem = format!(
                    "has no pose at the time of any frame (poses from {first_pose:.3} s, frames from {first_frame:.3} s); give both on one clock"
                );
                Err(Error::bad_input(problem).in_file(file))
            }
            _ => Ok(()),
        }
    }
}
