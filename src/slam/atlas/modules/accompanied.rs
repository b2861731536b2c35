//! A module with a second sensor beside it. The lead tracks, and its companion has a say in the loops.

use nalgebra::Point3;

use crate::error::Result;
use crate::geometry::Pose2;
use crate::geometry::uncertain::Uncertain2;
use crate::sensor::Frame;
use crate::slam::atlas::module::{Contents, Fit, MapMatch, Module, Motion};

pub type Match = Option<MapMatch<Pose2, 3>>;

/// A sensor that maps at the poses that another gives it.
pub trait Companion: Send + Sync {
    type Reading: Send + Sync;
    type Map: Send + Sync;

    fn sense(&self, frame: &Frame) -> Result<Option<Self::Reading>>;

    fn begin(&self, reading: Option<&Self::Reading>) -> Self::Map;

    fn add(&self, map: &mut Self::Map, pose: &Pose2, reading: &Self::Reading);

    /// Where map b lies in map a, by both sensors. `by_lead` is the lead's answer from a guess.
    fn judge(
        &self,
        a: &Self::Map,
        b: &Self::Map,
        guess: Option<&Uncertain2>,
        by_lead: impl Fn(Option<&Uncertain2>) -> Match,
    ) -> Match;

    fn add_contents(&self, map: &Self::Map, contents: &mut Contents);

    fn leave(&self, _map: &mut Self::Map) {}
}

/// The lead and its companion. Their readings and their maps are pairs in the same order.
#[derive(Debug)]
pub struct Accompanied<Lead, Other>(pub Lead, pub Other);

impl<Lead: Module<3, Pose = Pose2>, Other: Companion> Module<3> for Accompanied<Lead, Other> {
    type Pose = Pose2;
    type Reading = (Lead::Reading, Option<Other::Reading>);
    type Map = (Lead::Map, Other::Map);

    const IS_PROMPT: bool = Lead::IS_PROMPT;
    const CHECKS_ODOMETRY: bool = Lead::CHECKS_ODOMETRY;

    fn read(&self, frame: &Frame) -> Result<Option<Self::Reading>> {
        self.0.read(frame)?.map(|lead| Ok((lead, self.1.sense(frame)?))).transpose()
    }

    fn start(&self, (lead, other): &Self::Reading) -> Self::Map {
        (self.0.start(lead), self.1.begin(other.as_ref()))
    }

    fn step(
        &self,
        map: &mut Self::Map,
        motion: &Motion<Pose2, 3>,
        (lead, other): &Self::Reading,
        may_grow: bool,
    ) -> Fit<Pose2, 3> {
        let fit = self.0.step(&mut map.0, motion, lead, may_grow);
        if may_grow && let Some(other) = other {
            self.1.add(&mut map.1, &fit.pose.mean, other);
        }
        fit
    }

    fn relocalize(&self, map: &mut Self::Map, guess: &Uncertain2, (lead, _): &Self::Reading) -> Option<Fit<Pose2, 3>> {
        self.0.relocalize(&mut map.0, guess, lead)
    }

    fn match_maps(&self, a: &Self::Map, b: &Self::Map, guess: Option<&Uncertain2>) -> Match {
        self.1.judge(&a.1, &b.1, guess, |guess| self.0.match_maps(&a.0, &b.0, guess))
    }

    fn contents(&self, map: &Self::Map) -> Contents {
        let mut contents = self.0.contents(&map.0);
        self.1.add_contents(&map.1, &mut contents);
        contents
    }

    fn fill(&self, map: &Self::Map) -> f64 {
        self.0.fill(&map.0)
    }

    fn bounds(&self, map: &Self::Map) -> (Point3<f64>, f64) {
        self.0.bounds(&map.0)
    }

    fn carry_over(&self, from: &Self::Map, to: &mut Self::Map) {
        self.0.carry_over(&from.0, &mut to.0);
    }

    fn hand_over(&self, from: &mut Self::Map, to: &mut Self::Map) {
        self.0.hand_over(&mut from.0, &mut to.0);
    }

    fn rest(&self, map: &mut Self::Map) {
        self.0.rest(&mut map.0);
        self.1.leave(&mut map.1);
    }

    fn revised(&self, map: &Self::Map, nth: usize) -> Option<Pose2> {
        self.0.revised(&map.0, nth)
    }
}
