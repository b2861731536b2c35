//! A laser module with sonars beside it. The laser tracks. The sonars hear edges and glass that it misses, so they
//! confirm its loops, and find others.

use nalgebra::Point3;

use super::sonar::{SonarMap, SonarModule};
use crate::atlas::edges::CONTRADICTION;
use crate::atlas::module::{Fit, MapMatch, Module, Motion};
use crate::error::Result;
use crate::geometry::Pose2;
use crate::graph::uncertain::Uncertain2;
use crate::sensor::{Frame, SonarScan};

#[derive(Debug)]
pub struct Accompanied<Lead> {
    pub lead: Lead,
    pub sonar: SonarModule,
}

#[derive(Debug)]
pub struct AccompaniedMap<Map> {
    lead: Map,
    pub sonar: SonarMap,
}

impl<Lead: Module<3, Pose = Pose2>> Module<3> for Accompanied<Lead> {
    type Pose = Pose2;
    type Reading = (Lead::Reading, Option<SonarScan>);
    type Map = AccompaniedMap<Lead::Map>;

    fn read(&self, frame: &Frame) -> Result<Option<Self::Reading>> {
        Ok(self.lead.read(frame)?.map(|lead| (lead, frame.sonar().cloned())))
    }

    fn start(&self, (reading, _): &Self::Reading) -> Self::Map {
        AccompaniedMap { lead: self.lead.start(reading), sonar: self.sonar.empty_map() }
    }

    fn step(
        &self,
        map: &mut Self::Map,
        motion: &Motion<Pose2, 3>,
        (reading, scan): &Self::Reading,
        may_grow: bool,
    ) -> Fit<Pose2, 3> {
        let fit = self.lead.step(&mut map.lead, motion, reading, may_grow);
        scan.iter().filter(|_| may_grow).for_each(|scan| map.sonar.hear_at(&fit.pose.mean, scan));
        fit
    }

    fn relocalize(
        &self,
        map: &mut Self::Map,
        guess: &Uncertain2,
        (reading, _): &Self::Reading,
    ) -> Option<Fit<Pose2, 3>> {
        self.lead.relocalize(&mut map.lead, guess, reading)
    }

    fn match_maps(&self, a: &Self::Map, b: &Self::Map, guess: Option<&Uncertain2>) -> Option<MapMatch<Pose2, 3>> {
        let heard = self.sonar.match_maps(&a.sonar, &b.sonar, guess);
        let seen = self
            .lead
            .match_maps(&a.lead, &b.lead, guess)
            .or_else(|| self.lead.match_maps(&a.lead, &b.lead, Some(&heard?.a_from_b)));
        match (seen, heard) {
            (Some(seen), Some(heard))
                if seen.a_from_b.widened(0.1, 0.01).disagreement(&heard.a_from_b) < CONTRADICTION =>
            {
                Some(MapMatch::new(seen.a_from_b, true))
            }
            _ => seen.or(heard),
        }
    }

    fn fill(&self, map: &Self::Map) -> f64 {
        self.lead.fill(&map.lead)
    }

    fn bounds(&self, map: &Self::Map) -> (Point3<f64>, f64) {
        self.lead.bounds(&map.lead)
    }
}
