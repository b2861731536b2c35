//! Pictures at known poses in a submap, in which others can be placed by similarity and geometry.

use std::sync::{Arc, OnceLock};

use nalgebra::Point3;

use super::bounds_of;
use crate::frontend::appearance::extract::{CameraFrontEnd, FrameFeatures};
use crate::frontend::features::FeatureOptions;
use crate::geometry::Pose2;
use crate::geometry::parallel;
use crate::geometry::uncertain::Uncertain2;
use crate::localize::appearance::{MapIndex, fixes_among};
use crate::map::{KeyFrame, Map};
use crate::sensor::Frame;
use crate::slam::atlas::edges::CHI_SQUARED_GATE;
use crate::slam::atlas::module::MapMatch;

/// Metres within which two pictures of one place share enough to be matched.
const REACH: f64 = 2.5;
/// The most pictures of one submap that are placed in another.
const PLACED: usize = 8;
/// The strength below which a fix may be a look-alike's.
pub const WEAK: f64 = 0.15;

/// A picture, and when it was taken.
#[derive(Debug)]
pub struct TimedFeatures {
    pub features: FrameFeatures,
    pub time: f64,
    pub recording: usize,
}

/// The camera that submaps are made with.
#[derive(Debug)]
pub struct VisionFrontEnd {
    pub front_end: Arc<CameraFrontEnd>,
    pub features: FeatureOptions,
    pub seed: u64,
}

impl VisionFrontEnd {
    pub fn extract(&self, frame: &Frame) -> crate::error::Result<Option<Arc<TimedFeatures>>> {
        let observed = frame.picture().map(|_| self.front_end.extract(frame)).transpose()?;
        Ok(observed.map(|observed| {
            TimedFeatures { features: observed, time: frame.picture_time(), recording: frame.recording }.into()
        }))
    }
}

#[derive(Debug, Default)]
pub struct VisualSubmap {
    views: Vec<(Pose2, Arc<TimedFeatures>)>,
    map_index: OnceLock<MapIndex>,
}

/// Where one picture of another submap puts that submap, and how strongly.
type Vote = (Uncertain2, f64);

impl VisualSubmap {
    pub fn poses(&self) -> impl ExactSizeIterator<Item = Pose2> + Clone + '_ {
        self.views.iter().map(|view| view.0)
    }

    pub fn add(&mut self, pose: Pose2, timed: &Arc<TimedFeatures>) {
        self.views.push((pose, Arc::clone(timed)));
        self.map_index = OnceLock::new();
    }

    pub fn set_poses(&mut self, poses: impl Iterator<Item = Pose2>) {
        self.views.iter_mut().zip(poses).for_each(|(view, pose)| view.0 = pose);
        self.map_index = OnceLock::new();
    }

    /// Frees what only placing needs.
    pub fn rest(&mut self) {
        self.map_index = OnceLock::new();
    }

    pub fn bounds(&self) -> (Point3<f64>, f64) {
        bounds_of(self.poses().map(|pose| pose.to_isometry()), REACH / 2.0)
    }

    /// At their poses in the submap.
    pub fn key_frames(&self) -> impl Iterator<Item = KeyFrame> + '_ {
        self.views.iter().map(|(pose, timed)| KeyFrame {
            recording: timed.recording,

            time: timed.time,
            map_from_robot: pose.to_isometry(),
            features: timed.features.features.clone(),
            preview: timed.features.preview.clone(),
            ..KeyFrame::default()
        })
    }

    /// The strongest fix of a picture that the guess allows, and its strength.
    pub fn locate(
        &self,
        vision: &VisionFrontEnd,
        observed: &FrameFeatures,
        guess: Option<&Uncertain2>,
    ) -> Option<(Uncertain2, f64)> {
        let is_near = |&view: &usize| {
            guess.is_none_or(|guess| self.views[view].0.distance_to(&guess.mean) < REACH + 3.0 * guess.position_sigma())
        };
        let near: Vec<usize> = (0..self.views.len()).filter(is_near).collect();
        let map_index = || {
            let key_frames =
                self.key_frames().map(|frame| KeyFrame { recording: 0, preview: Vec::new(), ..frame }).collect();
            MapIndex::new(
                Map {
                    cameras: vec![vision.front_end.camera.clone()],
                    key_frames,
                    ..Map::empty("", 3, vision.features.clone())
                }
                .into(),
            )
        };
        let fixes = (!near.is_empty())
            .then(|| fixes_among(self.map_index.get_or_init(map_index), observed, &near, vision.seed))?;
        let is_allowed = |fix: &(Uncertain2, f64)| {
            guess.is_none_or(|guess| guess.widened(0.1, 0.02).disagreement(&fix.0) < CHI_SQUARED_GATE)
        };
        fixes.into_iter().map(|fix| (fix.pose.widened(0.01, 0.002), fix.strength)).find(is_allowed)
    }

    /// Places those pictures of b that may be near this submap's.
    fn votes(&self, vision: &VisionFrontEnd, b: &Self, guess: Option<&Uncertain2>) -> Vec<Vote> {
        let expected = |pose: &Pose2| guess.map(|guess| guess.then(&Uncertain2::exactly(*pose)));
        let may_overlap = |view: &&(Pose2, Arc<TimedFeatures>)| {
            expected(&view.0).is_none_or(|at| {
                self.poses().any(|own| own.distance_to(&at.mean) < REACH / 2.0 + 3.0 * at.position_sigma())
            })
        };
        let near: Vec<_> = b.views.iter().filter(may_overlap).collect();
        let tried: Vec<_> = near.iter().step_by(near.len().div_ceil(PLACED).max(1)).collect();
        let vote = |(pose, timed): &(Pose2, Arc<TimedFeatures>)| {
            let (found, strength) =
                self.locate(vision, &timed.features, expected(pose).as_ref()).filter(|fix| fix.1 > WEAK)?;
            // Each submap has drifted on the way from its origin to this picture.
            let reach = pose.length() + found.mean.length();
            Some((
                found.widened(0.003 * reach, 0.001 * reach.sqrt()).then(&Uncertain2::exactly(pose.inverse())),
                strength,
            ))
        };
        parallel::filter_map(tried, |view| vote(view))
    }

    /// Where b lies, if its pictures agree on one place.
    pub fn matched(&self, vision: &VisionFrontEnd, b: &Self, guess: Option<&Uncertain2>) -> Option<MapMatch<Pose2, 3>> {
        let votes = self.votes(vision, b, guess);
        let agree = |p: &Vote, q: &Vote| p.0.widened(0.1, 0.015).disagreement(&q.0) < CHI_SQUARED_GATE;
        let support =
            |vote: &Vote| votes.iter().filter(|other| agree(vote, other)).map(|other| other.1.min(1.0)).sum::<f64>();
        let best = votes.iter().max_by(|p, q| support(p).total_cmp(&support(q)))?;
        let (with, against): (Vec<Vote>, Vec<Vote>) = votes.iter().partition(|vote| agree(best, vote));
        let is_sole = support(best) > 3.0 * WEAK && against.iter().all(|rival| support(rival) < 0.5 * support(best));
        let a_from_b = Uncertain2::averaged(&with.iter().map(|vote| vote.0).collect::<Vec<_>>())?;
        is_sole.then(|| MapMatch::new(a_from_b, with.len() >= 3 && support(best) > 1.5))
    }

    /// Whether pictures that would be of the same places, were b to lie there, are: none if no two would be.
    pub fn bears_out(&self, vision: &VisionFrontEnd, b: &Self, a_from_b: &Uncertain2) -> Option<bool> {
        let sees_all_round =
            crate::camera::Band::of(&vision.front_end.camera, None, 0.5).is_some_and(|band| band.coverage > 0.6);
        let is_like = |own: &Pose2, other: &Pose2| {
            Some(own.between(&(a_from_b.mean * *other)))
                .is_some_and(|gap| gap.length() < REACH / 2.0 && (sees_all_round || gap.yaw.abs() < 0.4))
        };
        let shared = b.poses().filter(|other| self.poses().any(|own| is_like(&own, other))).count();
        let votes = self.votes(vision, b, Some(a_from_b));
        (shared >= 2 || !votes.is_empty()).then(|| 3 * votes.len() >= shared.min(PLACED))
    }
}
