//! Odometry from the camera alone, for the methods that need some.

use std::sync::Arc;

use nalgebra::Isometry3;

use crate::camera::Rig;
use crate::error::Result;
use crate::frontend::features::FeatureOptions;
use crate::frontend::video::extract::VideoFrontEnd;
use crate::frontend::video::tracker::Tracker;
use crate::geometry::Pose2;
use crate::sensor::{Frame, extract_ahead};

/// Follows a camera's motion over the floor from its pictures, to stand in for wheels (Andreasson 11.3.1).
///
/// Its unit is arbitrary: the first things that it sees are about 3 away.
///
/// ```
/// use vantage::{Rig, VisualOdometer, sim::Scene};
/// let run = Scene::office().simulate(None, 0)?;
/// let mut odometer = VisualOdometer::new(&Rig::new(run.camera().clone()), 0)?;
/// let poses = odometer.push_all(run.frames().take(3))?;
/// assert!(poses[2].is_some_and(|pose| pose.x > 0.0));
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug)]
#[doc(alias("visual odometry"))]
pub struct VisualOdometer {
    front_end: Arc<VideoFrontEnd>,
    tracker: Option<Tracker>,
    /// The last pose in space, and over the floor.
    last: (Isometry3<f64>, Pose2),
    seed: u64,
}

impl VisualOdometer {
    /// The same frames and seed give the same poses.
    pub fn new(rig: &Rig, seed: u64) -> Result<Self> {
        Ok(Self {
            front_end: VideoFrontEnd::new(rig, &FeatureOptions::default())?.into(),
            tracker: None,
            last: Default::default(),
            seed,
        })
    }

    /// The pose at the next frame; none if it has no picture, or that could not be followed from the last.
    pub fn push(&mut self, frame: &Frame) -> Result<Option<Pose2>> {
        Ok(self.push_all([frame.clone()])?.pop().flatten())
    }

    /// [`Self::push`] for many frames, reading ahead on all threads.
    pub fn push_all(&mut self, frames: impl IntoIterator<Item = Frame, IntoIter: Send>) -> Result<Vec<Option<Pose2>>> {
        let Self { front_end, tracker, last, seed } = self;
        let mut poses = Vec::new();
        let extract = |frame: &Frame| {
            frame.picture().map(|picture| front_end.extract(picture, frame.time(), 0).map(Arc::new)).transpose()
        };
        extract_ahead(frames.into_iter(), extract, |_, seen| {
            poses.push(seen.and_then(|seen| {
                if let Some(tracker) = tracker.as_mut()
                    && tracker.step(front_end, &seen, None)
                {
                    tracker.rescale(front_end, &tracker.pose.translation.vector.clone());
                }
                let tracker = tracker.get_or_insert_with(|| Tracker::new(front_end, &seen, *seed));
                // Step by step, so that a tilt that has crept in does not shorten the path.
                *last = (tracker.pose, last.1 * Pose2::from_isometry(&last.0.inv_mul(&tracker.pose)));
                tracker.is_tracked.then_some(last.1)
            }));
            Ok(())
        })?;
        Ok(poses)
    }
}
