//! Finds the submaps that may overlap one, by projection, and matches them (2.2.3), a little at each step.

use std::collections::VecDeque;

use super::edges::{CHI_SQUARED_GATE, Edge, EdgeKind, Projection, SMALL_CYCLE};
use super::framework::Atlas;
use super::module::Module;
use crate::optim::pose::GraphPose;
use crate::optim::uncertain::Uncertain;

/// The most submaps that one step projects.
const PROJECTED_EACH_STEP: usize = 24;
/// A submap is a candidate if it overlaps within this many standard deviations.
const REACH: f64 = 3.0;

/// The search for one submap's matches.
#[derive(Debug)]
pub struct Survey<P, const N: usize> {
    source: usize,
    /// None once it has reached all that it can.
    projection: Option<Projection<P, N>>,
    /// Each with where it seems to be; that is unknown for one in another part.
    candidates: VecDeque<(usize, Option<Uncertain<P, N>>)>,
}

/// The state in which two maps were last tried: their fills together, and the guess's standard deviation.
pub type Attempt = (f64, f64);

impl<M: Module<N>, const N: usize> Atlas<M, N> {
    /// Has a submap's matches sought, in place of any search for them that is under way.
    pub(super) fn survey(&mut self, source: usize) {
        self.surveys.retain(|survey| survey.source != source);
        self.surveys.push_back(Survey {
            source,
            projection: Some(Projection::new(source)),
            candidates: VecDeque::new(),
        });
    }

    /// One step's share of the work: some projection, and one match at most.
    pub(super) fn seek_loops(&mut self) {
        let Some(mut survey) = self.surveys.pop_front() else { return };
        if survey.candidates.is_empty() {
            self.project(&mut survey);
        }
        let source = survey.source;
        let candidate = std::iter::from_fn(|| survey.candidates.pop_front())
            .find(|(other, guess)| self.is_worth_trying(source, *other, guess.as_ref()));
        if survey.projection.is_some() || !survey.candidates.is_empty() {
            self.surveys.push_front(survey);
        }
        // Once a long loop has closed, everything beyond it is known far better.
        if candidate.is_some_and(|(other, guess)| self.try_match(source, other, guess)) {
            self.survey(source);
        }
    }

    fn project(&self, survey: &mut Survey<M::Pose, N>) {
        let (centre, radius) = self.module.bounds(&self.frames[survey.source].map);
        for _ in 0..PROJECTED_EACH_STEP {
            let Some(projection) = &mut survey.projection else { return };
            let Some((other, pose)) = projection.next(&self.graph, |edge| self.graph.is_believed(edge)) else {
                survey.candidates.extend(
                    (0..self.frames.len())
                        .filter(|other| !projection.reached.contains_key(other))
                        .map(|other| (other, None)),
                );
                survey.projection = None;
                return;
            };
            let (other_centre, other_radius) = self.module.bounds(&self.frames[other].map);
            let slack = REACH * (pose.position_sigma() + pose.rotation_sigma() * other_centre.coords.norm());
            if other != survey.source
                && (pose.mean.in_space() * other_centre - centre).norm() < radius + other_radius + slack
            {
                survey.candidates.push_back((other, Some(pose)));
            }
        }
    }

    /// Not if they are joined already, or nothing has changed since they were last tried.
    fn is_worth_trying(&mut self, a: usize, b: usize, guess: Option<&Uncertain<M::Pose, N>>) -> bool {
        let now: Attempt = (
            self.module.fill(&self.frames[a].map) + self.module.fill(&self.frames[b].map),
            guess.map_or(f64::MAX, Uncertain::position_sigma),
        );
        let is_joined = self.graph.between(a, b).is_some_and(|edge| self.graph.is_believed(edge));
        let is_stale = self
            .attempts
            .get(&(a.min(b), a.max(b)))
            .is_some_and(|before| now.0 < before.0 + 0.1 && now.1 > before.1 / 2.0);
        if !is_joined && !is_stale {
            self.attempts.insert((a.min(b), a.max(b)), now);
        }
        !is_joined && !is_stale
    }

    /// Returns whether a long loop was closed.
    fn try_match(&mut self, a: usize, b: usize, guess: Option<Uncertain<M::Pose, N>>) -> bool {
        let found = self.module.match_maps(&self.frames[a].map, &self.frames[b].map, guess.as_ref());
        let is_allowed = |found: &Uncertain<M::Pose, N>| {
            found.is_finite()
                && guess.is_none_or(|guess| guess.widened(0.1, 0.01).disagreement(found) < CHI_SQUARED_GATE)
        };
        let Some(found) = found.filter(|found| is_allowed(&found.a_from_b)) else { return false };
        let edge = Edge { a, b, a_from_b: found.a_from_b, kind: EdgeKind::Pending };
        let number = self.graph.between(a, b).unwrap_or_else(|| self.graph.add(edge));
        self.graph.edges[number] = edge;
        let is_short = guess.is_some_and(|guess| guess.position_sigma() < SMALL_CYCLE);
        if is_short || self.graph.verify_by_cycle(number) || found.is_decisive {
            self.graph.edges[number].kind = EdgeKind::Verified;
        }
        self.graph.is_believed(number) && !is_short
    }
}
