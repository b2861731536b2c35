//! A range module with a camera as its witness. The range sensor tracks; the camera closes the loops that geometry
//! leaves in doubt, and vetoes those between places that are only shaped alike.

use std::sync::Arc;

use nalgebra::Point3;

use super::album::{Album, Lens, Snap};
use crate::atlas::module::{Fit, MapMatch, Module, Motion};
use crate::error::Result;
use crate::geometry::Pose2;
use crate::graph::uncertain::Uncertain2;
use crate::sensor::Frame;

/// Metres and radians between a map's pictures, and the most that it keeps.
const SPACING: f64 = 0.7;
const CAPACITY: usize = 40;

#[derive(Debug)]
pub struct Witnessed<Lead> {
    pub lead: Lead,
    pub lens: Lens,
}

#[derive(Debug)]
pub struct WitnessedMap<Map> {
    pub lead: Map,
    pub album: Album,
}

impl<Lead: Module<3, Pose = Pose2>> Module<3> for Witnessed<Lead> {
    type Pose = Pose2;
    type Reading = (Lead::Reading, Option<Arc<Snap>>);
    type Map = WitnessedMap<Lead::Map>;

    const IS_PROMPT: bool = Lead::IS_PROMPT;

    fn read(&self, frame: &Frame) -> Result<Option<Self::Reading>> {
        self.lead.read(frame)?.map(|lead| Ok((lead, self.lens.snap(frame)?))).transpose()
    }

    fn start(&self, (reading, snap): &Self::Reading) -> Self::Map {
        let mut album = Album::default();
        snap.iter().for_each(|snap| album.add(Pose2::IDENTITY, snap));
        WitnessedMap { lead: self.lead.start(reading), album }
    }

    fn step(
        &self,
        map: &mut Self::Map,
        motion: &Motion<Pose2, 3>,
        (reading, snap): &Self::Reading,
        may_grow: bool,
    ) -> Fit<Pose2, 3> {
        let fit = self.lead.step(&mut map.lead, motion, reading, may_grow);
        let is_new = map.album.poses().map(|pose| pose.between(&fit.pose.mean)).all(|gap| gap.effort() > SPACING);
        if let Some(snap) = snap.as_ref().filter(|_| may_grow && is_new && map.album.poses().len() < CAPACITY) {
            map.album.add(fit.pose.mean, snap);
        }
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
        if let Some(found) = self.lead.match_maps(&a.lead, &b.lead, guess) {
            match a.album.bears_out(&self.lens, &b.album, &found.a_from_b) {
                Some(true) => return Some(MapMatch::new(found.a_from_b, true)),
                // With no pictures to ask, shape alone may close only a loop that was expected.
                None if guess.is_some_and(|guess| guess.position_sigma() < 1.0) => return Some(found),
                _ => {}
            }
        }
        let seen = a.album.matched(&self.lens, &b.album, guess)?;
        let sharpened = self.lead.match_maps(&a.lead, &b.lead, Some(&seen.a_from_b));
        Some(sharpened.map_or(seen, |found| MapMatch::new(found.a_from_b, true)))
    }

    fn fill(&self, map: &Self::Map) -> f64 {
        self.lead.fill(&map.lead)
    }

    fn bounds(&self, map: &Self::Map) -> (Point3<f64>, f64) {
        self.lead.bounds(&map.lead)
    }

    fn carry_over(&self, from: &Self::Map, to: &mut Self::Map) {
        self.lead.carry_over(&from.lead, &mut to.lead);
    }

    fn rest(&self, map: &mut Self::Map) {
        self.lead.rest(&mut map.lead);
        map.album.rest();
    }
}
