//! A camera beside a range module. It closes the loops that geometry leaves in doubt, and vetoes those between places
//! that are only shaped alike.

use std::sync::Arc;

use super::accompanied::{Companion, Match};
use super::visual_submap::{TimedFeatures, VisionFrontEnd, VisualSubmap};
use crate::error::Result;
use crate::geometry::Pose2;
use crate::geometry::uncertain::Uncertain2;
use crate::sensor::Frame;
use crate::slam::atlas::module::{Contents, MapMatch};

/// Metres and radians between a map's pictures, and the most that it keeps.
const SPACING: f64 = 0.7;
const CAPACITY: usize = 40;

impl Companion for VisionFrontEnd {
    type Reading = Arc<TimedFeatures>;
    type Map = VisualSubmap;

    fn sense(&self, frame: &Frame) -> Result<Option<Arc<TimedFeatures>>> {
        self.extract(frame)
    }

    fn begin(&self, timed: Option<&Arc<TimedFeatures>>) -> VisualSubmap {
        let mut submap = VisualSubmap::default();
        timed.into_iter().for_each(|timed| submap.add(Pose2::IDENTITY, timed));
        submap
    }

    fn add(&self, submap: &mut VisualSubmap, pose: &Pose2, timed: &Arc<TimedFeatures>) {
        if submap.poses().len() < CAPACITY && submap.poses().all(|old| old.between(pose).effort() > SPACING) {
            submap.add(*pose, timed);
        }
    }

    fn judge(
        &self,
        a: &VisualSubmap,
        b: &VisualSubmap,
        guess: Option<&Uncertain2>,
        by_lead: impl Fn(Option<&Uncertain2>) -> Match,
    ) -> Match {
        if let Some(found) = by_lead(guess) {
            match a.bears_out(self, b, &found.a_from_b) {
                Some(true) => return Some(MapMatch::new(found.a_from_b, true)),
                // With no pictures to ask, shape alone may close only a loop that was expected.
                None if guess.is_some_and(|guess| guess.position_sigma() < 1.0) => return Some(found),
                _ => {}
            }
        }
        let seen = a.matched(self, b, guess)?;
        Some(by_lead(Some(&seen.a_from_b)).map_or(seen, |sharpened| MapMatch::new(sharpened.a_from_b, true)))
    }

    fn add_contents(&self, submap: &VisualSubmap, contents: &mut Contents) {
        contents.key_frames = submap.key_frames().collect();
    }

    fn leave(&self, submap: &mut VisualSubmap) {
        submap.rest();
    }
}
