//! Which earlier nodes are worth matching: key frames by nearness and appearance, and submaps by overlap.

use std::collections::VecDeque;

use nalgebra::Point3;

use crate::geometry::pose::GraphPose;
use crate::geometry::sort::SortByNumber;
use crate::geometry::uncertain::Uncertain;
use crate::slam::graph::{Projection, SessionGraph, UncertainEdge};

/// The most submaps that one step projects.
const PROJECTED_EACH_STEP: usize = 24;
/// A submap is a candidate if it overlaps within this many standard deviations.
const REACH: f64 = 3.0;

/// Where an earlier key frame is from the newest, as far as the map knows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Proximity {
    /// It may be in view, at this distance.
    Near(f64),
    Far,
    OtherPart,
    /// The robot is only driving away from it.
    Trailing,
}

/// How many key frames to match: the nearest, and the most alike among the near, among all, and in other parts.
#[derive(Debug, Clone, Copy)]
pub struct Quota {
    pub nearest: usize,
    pub alike_nearby: usize,
    pub alike_anywhere: usize,
    pub alike_in_other_parts: usize,
}

impl Quota {
    /// The chosen key frames, in order. `ranked` is the place index's answer, and there is a proximity for each key frame.
    pub fn shortlist(&self, ranked: &[(usize, f32)], proximities: &[Proximity]) -> Vec<usize> {
        let alike = |is_wanted: fn(Proximity) -> bool| {
            ranked.iter().map(|&(key_frame, _)| key_frame).filter(move |&key_frame| is_wanted(proximities[key_frame]))
        };
        let mut chosen: Vec<usize> =
            by_nearness(proximities).into_iter().take(self.nearest).map(|(key_frame, _)| key_frame).collect();
        chosen.extend(alike(|proximity| matches!(proximity, Proximity::Near(_))).take(self.alike_nearby));
        chosen.extend(alike(|proximity| proximity != Proximity::Trailing).take(self.alike_anywhere));
        chosen.extend(alike(|proximity| proximity == Proximity::OtherPart).take(self.alike_in_other_parts));
        chosen.sort_unstable();
        chosen.dedup();
        chosen
    }
}

/// The near key frames and their distances, nearest first.
pub fn by_nearness(proximities: &[Proximity]) -> Vec<(usize, f64)> {
    let mut near = Vec::new();
    for (key_frame, proximity) in proximities.iter().enumerate() {
        if let Proximity::Near(distance) = *proximity {
            near.push((key_frame, distance));
        }
    }
    near.sort_ascending(|item| item.1);
    near
}

/// The search for the submaps that may overlap one, by projection (Bosse 2.2.3), a little at each step.
#[derive(Debug)]
pub struct OverlapSearch<P, const N: usize> {
    pub source: usize,
    /// None once it has reached all that it can.
    projection: Option<Projection<P, N>>,
    /// Each with where it seems to be; that is unknown for one in another part.
    pub candidates: VecDeque<(usize, Option<Uncertain<P, N>>)>,
}

impl<P: GraphPose<N>, const N: usize> OverlapSearch<P, N> {
    pub fn new(source: usize) -> Self {
        Self { source, projection: Some(Projection::new(source)), candidates: VecDeque::new() }
    }

    pub fn is_done(&self) -> bool {
        self.projection.is_none() && self.candidates.is_empty()
    }

    /// `bounds` gives the centre and radius of a submap, in its own frame.
    pub fn advance<E: UncertainEdge<P, N>>(
        &mut self,
        graph: &SessionGraph<P, N, E>,
        bounds: &dyn Fn(usize) -> (Point3<f64>, f64),
    ) {
        let Some(projection) = &mut self.projection else { return };
        let (centre, radius) = bounds(self.source);
        for _ in 0..PROJECTED_EACH_STEP {
            let Some((other, pose)) = projection.next(graph) else {
                let unreached = (0..graph.nodes.len()).filter(|other| !projection.paths.reached.contains_key(other));
                self.candidates.extend(unreached.map(|other| (other, None)));
                self.projection = None;
                return;
            };
            let (other_centre, other_radius) = bounds(other);
            let slack = REACH * (pose.position_sigma() + pose.rotation_sigma() * other_centre.coords.norm());
            if other != self.source
                && (pose.mean.in_space() * other_centre - centre).norm() < radius + other_radius + slack
            {
                self.candidates.push_back((other, Some(pose)));
            }
        }
    }
}
