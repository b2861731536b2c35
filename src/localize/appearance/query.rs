//! One picture, and its matches with whichever key frames a filter asks about.

use std::collections::BTreeMap;
use std::f64::consts::PI;

use nalgebra::Translation3;

use super::map_index::MapIndex;
use crate::frontend::appearance::extract::FrameFeatures;
use crate::frontend::appearance::similarity;
use crate::frontend::features::{FeatureKind, RayFeatures, thesis};
use crate::frontend::matching::{self, Match};
use crate::geometry::parallel;
use crate::geometry::sort::SortByNumber;
use crate::geometry::wrap_angle;

/// A match earns the rotation bonus within this many radians of the common rotation.
const BONUS_REACH: f64 = PI / 16.0;

/// A key frame matched against the picture.
#[derive(Debug, Clone)]
pub struct Resemblance {
    pub key_frame: usize,
    pub matches: Vec<Match>,
    pub similarity: f64,
    /// The picture's heading relative to the key frame's, by the histogram of rotations.
    pub heading: Option<f64>,
}

pub struct Query<'a> {
    map_index: &'a MapIndex,
    observed: &'a FrameFeatures,
    /// From the robot's origin to its camera.
    pub lever: Translation3<f64>,
    rotation_bonus: bool,
    pub compared: BTreeMap<usize, Resemblance>,
}

impl<'a> Query<'a> {
    pub fn new(
        map_index: &'a MapIndex,
        observed: &'a FrameFeatures,
        lever: Translation3<f64>,
        rotation_bonus: bool,
    ) -> Self {
        Self { map_index, observed, lever, rotation_bonus, compared: BTreeMap::new() }
    }

    pub fn features(&self) -> &RayFeatures {
        &self.observed.features
    }

    /// The key frames that the place index finds most alike, best first.
    pub fn shortlist(&self) -> impl Iterator<Item = usize> + use<> {
        self.map_index.map.index.rank(&self.observed.signatures).into_iter().map(|entry| entry.0)
    }

    /// Matches those of the key frames that have not been matched yet.
    pub fn compare(&mut self, key_frames: impl Iterator<Item = usize>) {
        let mut new: Vec<usize> = key_frames.filter(|frame| !self.compared.contains_key(frame)).collect();
        new.sort_unstable();
        new.dedup();
        let found = parallel::map(&new, |&frame| self.resemblance(frame));
        self.compared.extend(new.into_iter().zip(found));
    }

    /// Zero for a key frame that was not matched.
    pub fn similarity(&self, key_frame: usize) -> f64 {
        self.compared.get(&key_frame).map_or(0.0, |found| found.similarity)
    }

    /// Those matched so far, most alike first.
    pub fn ranked(&self) -> Vec<&Resemblance> {
        let mut ranked: Vec<&Resemblance> = self.compared.values().collect();
        ranked.sort_descending(|found| found.similarity);
        ranked
    }

    fn resemblance(&self, key_frame: usize) -> Resemblance {
        let then = &self.map_index.map.key_frames[key_frame].features;
        let now = self.features();
        let options = &self.map_index.map.features;
        if options.kind == FeatureKind::Nch {
            return Resemblance {
                key_frame,
                matches: Vec::new(),
                similarity: thesis::colour_similarity(&then.descriptors, &now.descriptors),
                heading: None,
            };
        }
        let matches = self.observed.matcher.matches(&then.descriptors, options.match_ratio);
        let heading = similarity::heading(then, now, &matches).map(|(heading, _)| heading);
        let agrees = |found: &&Match| {
            heading.is_some_and(|heading| {
                wrap_angle(then.ray(found.a).azimuth() - now.ray(found.b).azimuth() - heading).abs() < BONUS_REACH
            })
        };
        let bonus = if self.rotation_bonus { matches.iter().filter(agrees).count() } else { 0 };
        Resemblance {
            key_frame,
            similarity: matching::similarity(matches.len() + bonus, then.len(), now.len()),
            matches,
            heading,
        }
    }
}
