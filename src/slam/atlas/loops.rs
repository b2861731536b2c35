//! Matches a submap against those that may overlap it (2.2.3), a little at each step.

use super::edges::{Edge, EdgeKind, GATE};
use super::framework::Atlas;
use super::module::Module;
use crate::geometry::uncertain::Uncertain;
use crate::slam::loop_closure::candidates::OverlapSearch;
use crate::slam::loop_closure::{Fit, by_cycles};

/// The state in which two maps were last tried.
#[derive(Debug, Clone, Copy)]
pub struct Attempt {
    /// Of both together.
    fill: f64,
    /// Of the guess, in metres.
    sigma: f64,
}

impl<M: Module<N>, const N: usize> Atlas<M, N> {
    /// Has a submap's matches sought, in place of any search for them that is under way.
    pub(super) fn survey(&mut self, source: usize) {
        self.searches.retain(|search| search.source != source);
        self.searches.push_back(OverlapSearch::new(source));
    }

    /// One step's share of the work: some projection, and one match at most.
    pub(super) fn seek_loops(&mut self) {
        let Some(mut search) = self.searches.pop_front() else { return };
        if search.candidates.is_empty() {
            search.advance(&self.graph, &|submap| self.module.bounds(&self.submaps[submap].map));
        }
        let source = search.source;
        let candidate = std::iter::from_fn(|| search.candidates.pop_front())
            .find(|(other, guess)| self.is_worth_trying(source, *other, guess.as_ref()));
        if !search.is_done() {
            self.searches.push_front(search);
        }
        // Once a long loop has closed, everything beyond it is known far better.
        if candidate.is_some_and(|(other, guess)| self.try_match(source, other, guess)) {
            self.survey(source);
        }
    }

    /// Not if they are joined already, or nothing has changed since they were last tried.
    fn is_worth_trying(&mut self, a: usize, b: usize, guess: Option<&Uncertain<M::Pose, N>>) -> bool {
        let fill = self.module.fill(&self.submaps[a].map) + self.module.fill(&self.submaps[b].map);
        let sigma = guess.map_or(f64::MAX, Uncertain::position_sigma);
        let pair = (a.min(b), a.max(b));
        let is_joined = self.graph.edge_between(a, b).is_some_and(|edge| self.graph.is_believed(edge));
        if is_joined
            || self.attempts.get(&pair).is_some_and(|before| fill < before.fill + 0.1 && sigma > before.sigma / 2.0)
        {
            return false;
        }
        self.attempts.insert(pair, Attempt { fill, sigma });
        true
    }

    /// Returns whether a long loop was closed.
    fn try_match(&mut self, a: usize, b: usize, guess: Option<Uncertain<M::Pose, N>>) -> bool {
        let Some(found) = self.module.match_maps(&self.submaps[a].map, &self.submaps[b].map, guess.as_ref()) else {
            return false;
        };
        let Some(fit) = GATE.fit(guess.map(|guess| guess.widened(0.1, 0.01).into()), &found.a_from_b) else {
            return false;
        };
        let edge = Edge { a, b, a_from_b: found.a_from_b, kind: EdgeKind::Pending };
        let number = self.graph.edge_between(a, b).unwrap_or_else(|| self.graph.add_edge(edge));
        self.graph.edges[number] = edge;
        let mut verified =
            if fit == Fit::Expected { vec![number] } else { by_cycles::confirm(&self.graph, number, &GATE) };
        verified.extend(found.is_decisive.then_some(number));
        for &edge in &verified {
            self.graph.edges[edge].kind = EdgeKind::Verified;
            self.origins.take();
        }
        !verified.is_empty() && fit != Fit::Expected
    }
}
