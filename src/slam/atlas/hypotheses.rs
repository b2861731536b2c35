//! Which submaps the robot is in: competing hypotheses (2.2.5), genesis (2.2.2) and the refinement of edges.

use super::edges::{CHI_SQUARED_GATE, Edge, EdgeKind};
use super::framework::{Atlas, Submap};
use super::module::{Fit, Module, Motion};
use crate::geometry::parallel;
use crate::geometry::sort::SortByNumber;
use crate::slam::graph::{GraphEdge, UncertainEdge};

use crate::geometry::pose::{GraphPose, magnitude};
use crate::geometry::uncertain::Uncertain;

const MAX_HYPOTHESES: usize = 5;
/// Metres and radians between reviews of the hypotheses.
const REVIEW_EVERY: f64 = 0.5;
/// A juvenile is judged after so many steps or metres, whichever is first.
const PROBATION_STEPS: usize = 5;
const PROBATION_METRES: f64 = 1.5;
/// Metres or radians that the robot must move before a submap that failed is tried again.
const RESPITE: f64 = 0.7;
/// The quality that a map must give to be stayed in; and below which a hypothesis is dropped, or a map left unfilled.
const GOOD: f64 = 0.5;
const POOR: f64 = 0.25;
/// How much better than the dominant hypothesis another must be to take over.
const MARGIN: f64 = 0.05;

/// What a submap is doing. Those that are none of these are retired.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
#[doc(alias("submap state"))]
pub enum Standing {
    /// On trial, to see whether the robot has entered it.
    Juvenile,
    /// It explains the readings too.
    Mature,
    /// It explains them best, gives the robot's pose, and alone may grow.
    Dominant,
}

#[derive(Debug, Clone, Copy)]
pub struct Hypothesis<P, const N: usize> {
    pub submap: usize,
    pub fit: Fit<P, N>,
    /// While it is juvenile, the step and the travel at which it was started.
    pub born: Option<(usize, f64)>,
}

impl<P: GraphPose<N>, const N: usize> Hypothesis<P, N> {
    fn step<M: Module<N, Pose = P>>(
        &mut self,
        module: &M,
        map: &mut M::Map,
        motion: &Motion<P, N>,
        reading: &M::Reading,
        may_grow: bool,
    ) {
        let fit = module.step(map, motion, reading, may_grow);
        self.fit = if fit.pose.is_finite() { fit } else { Fit::new(self.fit.pose.then(&motion.expected), 0.0) };
    }
}

impl<M: Module<N>, const N: usize> Atlas<M, N> {
    /// Returns how the robot has moved.
    pub(super) fn step_dominant(&mut self, motion: &Motion<M::Pose, N>, reading: &M::Reading) -> M::Pose {
        let before = self.hypotheses[0].fit;
        let dominant = &mut self.hypotheses[0];
        let map = &mut self.submaps[dominant.submap].map;
        dominant.step(&*self.module, map, motion, reading, self.module.fill(map) < 1.0);
        let moved = before.pose.mean.inverted().then(&dominant.fit.pose.mean);
        let is_sure = before.quality.min(dominant.fit.quality) >= GOOD;
        self.owed =
            self.owed.then(&Uncertain { mean: if is_sure { moved } else { motion.expected.mean }, ..motion.expected });
        moved
    }

    /// A fast sensor's readings are much alike, so the other hypotheses need not see them all.
    pub(super) fn is_review_due(&self) -> bool {
        let urgency = if self.hypotheses[0].fit.quality < GOOD { 10.0 } else { 1.0 };
        urgency * (magnitude(&self.owed.mean).sum() + self.owed.rotation_sigma()) > REVIEW_EVERY
    }

    pub(super) fn step_rivals(&mut self, is_measured: bool, reading: &M::Reading) {
        let motion =
            Motion { expected: std::mem::replace(&mut self.owed, Uncertain::exactly(M::Pose::default())), is_measured };
        let mut order: Vec<&mut Hypothesis<M::Pose, N>> = self.hypotheses.iter_mut().skip(1).collect();
        order.sort_ascending(|hypothesis| hypothesis.submap as f64);
        let mut submaps = self.submaps.iter_mut();
        let mut next = 0;
        let mut work = Vec::new();
        for hypothesis in order {
            let skipped = hypothesis.submap - std::mem::replace(&mut next, hypothesis.submap + 1);
            work.extend(submaps.nth(skipped).map(|submap| (hypothesis, &mut submap.map)));
        }
        parallel::for_each(work, |(hypothesis, map)| hypothesis.step(&*self.module, map, &motion, reading, false));
    }

    /// Promotes, drops and starts hypotheses, and starts a submap if none serves.
    pub(super) fn review_hypotheses(&mut self, reading: &M::Reading) {
        let now = self.steps;
        let travelled = self.travelled;
        let leader = self.hypotheses[0];
        for hypothesis in &mut self.hypotheses {
            let is_due = |(step, travel): (usize, f64)| {
                (now >= step + PROBATION_STEPS && travelled > travel + 0.1) || travelled > travel + PROBATION_METRES
            };
            hypothesis.born = hypothesis.born.filter(|&born| !is_due(born) || hypothesis.fit.quality < GOOD);
        }
        let is_failing = |hypothesis: &Hypothesis<M::Pose, N>| {
            let is_overdue = hypothesis.born.is_some_and(|(step, travel)| {
                now >= step + PROBATION_STEPS && travelled > travel + PROBATION_METRES / 3.0
            });
            hypothesis.fit.quality < if is_overdue { GOOD } else { POOR }
        };
        for rank in (1..self.hypotheses.len()).rev() {
            if is_failing(&self.hypotheses[rank]) || !self.refine_edge(&leader, &self.hypotheses[rank].clone()) {
                self.retire(rank);
            }
        }
        let is_full = self.module.fill(&self.submaps[leader.submap].map) >= 1.0;
        let is_stuck = leader.fit.quality < if is_full { GOOD } else { POOR };
        self.spawn(reading, is_stuck);
        // An old map is preferred to growing a new one, and a juvenile to starting one.
        let merit = |hypothesis: &Hypothesis<M::Pose, N>| {
            hypothesis.fit.quality + if hypothesis.submap < leader.submap && !is_full { 0.25 } else { 0.0 }
        };
        let rivals = (1..self.hypotheses.len()).filter(|&rank| {
            self.hypotheses[rank].fit.quality >= GOOD && (is_stuck || self.hypotheses[rank].born.is_none())
        });
        match rivals.max_by(|&p, &q| merit(&self.hypotheses[p]).total_cmp(&merit(&self.hypotheses[q]))) {
            Some(rank) if is_stuck || merit(&self.hypotheses[rank]) > leader.fit.quality + MARGIN => {
                self.hypotheses[rank].born = None;
                self.hypotheses.swap(0, rank);
                if let Ok([from, to]) = self.submaps.get_disjoint_mut([leader.submap, self.hypotheses[0].submap]) {
                    self.module.hand_over(&mut from.map, &mut to.map);
                }
                self.leave(leader.submap);
            }
            // Readings that no map could explain must not start one map after another.
            _ if is_stuck && travelled > self.submaps[leader.submap].started_at + RESPITE => self.genesis(reading),
            _ => {}
        }
    }

    pub(super) fn genesis(&mut self, reading: &M::Reading) {
        let submap = self.submaps.len();
        let parent = self.hypotheses.first().copied();
        let mut map = self.module.start(reading);
        if let Some(parent) = parent {
            self.module.carry_over(&self.submaps[parent.submap].map, &mut map);
        }
        self.submaps.push(Submap::new(map, self.travelled));
        self.graph.add_node(M::Pose::default());
        self.origins.take();
        self.hypotheses
            .insert(0, Hypothesis { submap, fit: Fit::new(Uncertain::exactly(M::Pose::default()), 1.0), born: None });
        if let Some(parent) = parent {
            self.graph.add_edge(Edge {
                a: parent.submap,
                b: submap,
                a_from_b: parent.fit.pose,
                kind: EdgeKind::Genesis,
            });
            self.leave(parent.submap);
            self.retire(1);
        }
    }

    pub(super) fn leave(&mut self, submap: usize) {
        self.module.rest(&mut self.submaps[submap].map);
        self.survey(submap);
    }

    fn retire(&mut self, rank: usize) {
        self.submaps[self.hypotheses.remove(rank).submap].tried_at = self.travelled;
    }

    /// Starts juveniles in the dominant submap's neighbours that the robot may be in.
    fn spawn(&mut self, reading: &M::Reading, is_urgent: bool) {
        let leader = self.hypotheses[0];
        for edge in self.graph.edges_at(leader.submap).to_vec() {
            let submap = self.graph.edges[edge].other_end(leader.submap);
            let origin = self.graph.edges[edge].seen_from(leader.submap);
            let is_rested = self.travelled > self.submaps[submap].tried_at + if is_urgent { 0.0 } else { RESPITE };
            if !self.graph.is_believed(edge)
                || !is_rested
                || self.hypotheses.len() >= MAX_HYPOTHESES
                || self.hypotheses.iter().any(|hypothesis| hypothesis.submap == submap)
            {
                continue;
            }
            let guess = origin.inverse().then(&leader.fit.pose);
            let (centre, radius) = self.module.bounds(&self.submaps[submap].map);
            if (guess.mean.in_space().translation.vector - centre.coords).norm() < radius
                && guess.position_sigma() < 1.0
            {
                self.submaps[submap].tried_at = self.travelled;
                let found = self.module.relocalize(&mut self.submaps[submap].map, &guess, reading);
                let is_sound = |fit: &Fit<M::Pose, N>| {
                    fit.pose.is_finite()
                        && fit.quality >= (GOOD + POOR) / 2.0
                        && guess.disagreement(&fit.pose) < CHI_SQUARED_GATE
                };
                self.hypotheses.extend(found.filter(is_sound).map(|fit| Hypothesis {
                    submap,
                    fit,
                    born: Some((self.steps, self.travelled)),
                }));
            }
        }
    }

    /// A robot that is in two submaps at once measures their edge. Returns false if it contradicts it.
    fn refine_edge(&mut self, a: &Hypothesis<M::Pose, N>, b: &Hypothesis<M::Pose, N>) -> bool {
        let is_sure = b.born.is_none() && a.fit.quality.min(b.fit.quality) >= GOOD;
        let seen = a.fit.pose.then(&b.fit.pose.inverse());
        match self.graph.edge_between(a.submap, b.submap).filter(|&edge| self.graph.is_believed(edge)) {
            Some(number) => {
                let edge = &mut self.graph.edges[number];
                let seen = if edge.a == a.submap { seen } else { seen.inverse() };
                let agrees = edge.with_drift().widened(0.05, 0.01).disagreement(&seen) < CHI_SQUARED_GATE;
                if agrees && is_sure {
                    edge.a_from_b = edge.a_from_b.intersected(&seen);
                }
                agrees
            }
            None => {
                if is_sure {
                    self.graph.add_edge(Edge { a: a.submap, b: b.submap, a_from_b: seen, kind: EdgeKind::Verified });
                }
                true
            }
        }
    }
}
