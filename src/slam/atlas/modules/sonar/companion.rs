//! Sonars beside a laser. They hear edges and glass that it misses, so they confirm its loops, and find others.

use super::{SonarMap, SonarModule};
use crate::error::Result;
use crate::geometry::Pose2;
use crate::geometry::uncertain::Uncertain2;
use crate::sensor::{Frame, SonarScan};
use crate::slam::atlas::edges::CHI_SQUARED_GATE;
use crate::slam::atlas::module::{Contents, MapMatch, Module};
use crate::slam::atlas::modules::accompanied::{Companion, Match};

impl Companion for SonarModule {
    type Reading = SonarScan;
    type Map = SonarMap;

    fn sense(&self, frame: &Frame) -> Result<Option<SonarScan>> {
        Ok(frame.sonar().cloned())
    }

    fn begin(&self, _: Option<&SonarScan>) -> SonarMap {
        self.empty_map()
    }

    fn add(&self, map: &mut SonarMap, pose: &Pose2, scan: &SonarScan) {
        map.hear_at(pose, scan);
    }

    fn add_contents(&self, map: &SonarMap, contents: &mut Contents) {
        contents.sonar_plan = Some(map.plan());
    }

    fn judge(
        &self,
        a: &SonarMap,
        b: &SonarMap,
        guess: Option<&Uncertain2>,
        by_lead: impl Fn(Option<&Uncertain2>) -> Match,
    ) -> Match {
        let heard = self.match_maps(a, b, guess);
        let seen = by_lead(guess).or_else(|| by_lead(Some(&heard?.a_from_b)));
        match (seen, heard) {
            (Some(seen), Some(heard))
                if seen.a_from_b.widened(0.1, 0.01).disagreement(&heard.a_from_b) < CHI_SQUARED_GATE =>
            {
                Some(MapMatch::new(seen.a_from_b, true))
            }
            _ => seen.or(heard),
        }
    }
}
