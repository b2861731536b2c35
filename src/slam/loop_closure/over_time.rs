//! The loop verifier for frames in sequence. One picture can be fooled by a door that looks like every door. So
//! candidates wait until successive frames agree, one of them matches about as well as the same place should, and no
//! other group is nearly as good.

use super::Fit;
use crate::geometry::pose::GraphPose;
use crate::geometry::sort::SortByNumber;
use crate::geometry::uncertain::Uncertain;
use crate::slam::graph::{GraphEdge, SessionGraph};

/// A group ends after this many nodes with no candidate.
pub const PATIENCE: usize = 4;
/// A candidate with less than this share of its group's recent strength is of somewhere else, such as the storey above.
const FALLING_OFF: f64 = 0.3;
/// A rival with this share of a group's evidence keeps it waiting.
const RIVALRY: f64 = 0.6;

/// A frame, b, that seems to show the place of an earlier one, a.
#[derive(Debug, Clone, Copy)]
pub struct LoopCandidate<P, const N: usize, E> {
    pub edge: E,
    pub a_from_b: Uncertain<P, N>,
    /// About 1 for a match as good as the same place should give.
    pub strength: f64,
    pub fit: Fit,
}

/// The frames, and the sum of their strengths, that confirm a group.
#[derive(Debug, Clone, Copy)]
pub struct Needs {
    pub frames: usize,
    pub evidence: f64,
}

/// What a method's candidates must show.
#[derive(Debug, Clone, Copy)]
pub struct Policy {
    pub expected: Needs,
    pub unexpected: Needs,
    /// A group needs one candidate this strong, and with one of the second strength it needs nothing else.
    pub convincing: f64,
    pub overwhelming: f64,
}

/// Candidates that agree with each other.
#[derive(Debug, Clone)]
struct Group<P, const N: usize, E> {
    waiting: Vec<LoopCandidate<P, N, E>>,
    /// The strongest candidate of the latest frame that had any.
    latest: LoopCandidate<P, N, E>,
    /// The best strength of each frame.
    strengths: Vec<f64>,
    is_confirmed: bool,
}

impl<P: GraphPose<N>, const N: usize, E: GraphEdge> Group<P, N, E> {
    fn last_node(&self) -> usize {
        self.latest.edge.ends()[1]
    }

    /// Of the last few frames, so that an old group cannot live on its past.
    fn evidence(&self) -> f64 {
        self.strengths.iter().rev().take(2 * PATIENCE).map(|strength| strength.min(1.0)).sum()
    }

    fn is_convincing(&self, policy: &Policy) -> bool {
        let needs = if self.latest.fit == Fit::Expected { policy.expected } else { policy.unexpected };
        let strongest = self.strengths.iter().copied().fold(0.0, f64::max);
        let is_enough = self.strengths.len() >= needs.frames && self.evidence() >= needs.evidence;
        strongest >= if is_enough { policy.convincing } else { policy.overwhelming }
    }

    fn add(&mut self, candidate: LoopCandidate<P, N, E>)
    where
        E: Clone,
    {
        if self.strengths.iter().rev().take(2).any(|&recent| candidate.strength < FALLING_OFF * recent) {
            return;
        }
        if self.last_node() != candidate.edge.ends()[1] {
            self.waiting.retain(|earlier| earlier.strength >= FALLING_OFF * candidate.strength);
            self.strengths.push(candidate.strength);
            self.latest = candidate.clone();
        }
        self.waiting.push(candidate);
    }
}

/// The consistent groups that are still alive.
#[derive(Debug, Clone)]
pub struct ConsistentGroups<P, const N: usize, E> {
    policy: Policy,
    groups: Vec<Group<P, N, E>>,
}

impl<P: GraphPose<N>, const N: usize, E: GraphEdge + Clone> ConsistentGroups<P, N, E> {
    pub fn new(policy: Policy) -> Self {
        Self { policy, groups: Vec::new() }
    }

    /// Takes in the candidates of the newest node, and returns, group by group, those now believed, earlier ones among
    /// them. `drift` gives a short motion in the graph its uncertainty, as it bears on a candidate's edge.
    pub fn confirm(
        &mut self,
        graph: &SessionGraph<P, N, E>,
        mut candidates: Vec<LoopCandidate<P, N, E>>,
        drift: impl Fn(&E, P) -> Uncertain<P, N>,
    ) -> Vec<Vec<LoopCandidate<P, N, E>>> {
        let b = graph.nodes.len() - 1;
        let is_in_one_part = |p: &E, q: &E| graph.part(p.ends()[0]) == graph.part(q.ends()[0]);
        let agree = |old: &LoopCandidate<P, N, E>, new: &LoopCandidate<P, N, E>| {
            let [old_a, old_b] = old.edge.ends();
            let [new_a, new_b] = new.edge.ends();
            let along = |from: usize, to: usize| drift(&new.edge, graph.between(from, to));
            let predicted = along(new_a, old_a).then(&old.a_from_b).then(&along(old_b, new_b));
            is_in_one_part(&old.edge, &new.edge) && predicted.disagreement(&new.a_from_b) < Uncertain::<P, N>::GATE
        };
        self.groups.retain(|group| {
            group.last_node() + PATIENCE >= b && graph.nodes[group.last_node()].recording == graph.nodes[b].recording
        });
        candidates.sort_descending(|candidate| candidate.strength);
        for candidate in candidates {
            match self.groups.iter_mut().find(|group| agree(&group.latest, &candidate)) {
                Some(group) => group.add(candidate),
                None => self.groups.push(Group {
                    waiting: vec![candidate.clone()],
                    strengths: vec![candidate.strength],
                    latest: candidate,
                    is_confirmed: false,
                }),
            }
        }
        for number in 0..self.groups.len() {
            let group = &self.groups[number];
            // A robot can be in two parts at once, since they may overlap, but not in two places of one.
            let is_rival = |other: &Group<P, N, E>| {
                is_in_one_part(&other.latest.edge, &group.latest.edge)
                    && other.latest.fit <= group.latest.fit
                    && other.evidence() >= RIVALRY * group.evidence()
                    && !agree(&other.latest, &group.latest)
            };
            let has_rival = self.groups.iter().enumerate().any(|(other, rival)| other != number && is_rival(rival));
            self.groups[number].is_confirmed |=
                group.last_node() == b && group.is_convincing(&self.policy) && !has_rival;
        }
        let confirmed = self.groups.iter_mut().filter(|group| group.is_confirmed && !group.waiting.is_empty());
        confirmed.map(|group| std::mem::take(&mut group.waiting)).collect()
    }
}
