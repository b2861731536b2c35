//! Decides which apparent revisits are real.
//!
//! One picture can be fooled by a door that looks like every door. So candidates wait until successive frames tell
//! the same story, one of them matches about as well as the same place should, and no other story is nearly as good.

use super::graph::{Edge, Graph};
use crate::geometry::Pose2;
use crate::geometry::covariance::{UncertainPose, from_sigmas};

/// How a candidate fits what the map believes, from best to worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    Expected,
    /// Possible only if the odometry is much worse than its model.
    Surprising,
    /// It joins two parts whose relative pose is unknown.
    Unplaced,
}

/// A frame that seems to show an earlier one's place.
#[derive(Debug, Clone, Copy)]
pub struct LoopCandidate {
    pub edge: Edge,
    pub a_from_b: UncertainPose,
    pub similarity: f64,
    pub matches: usize,
    /// Its matches as a share of what the same place should give, times how evenly they cover the picture.
    pub strength: f64,
    pub fit: Fit,
}

/// A run ends after this many key frames with no candidate.
pub const PATIENCE: usize = 4;
/// A run needs one candidate this strong.
const CONVINCING: f64 = 0.3;
/// A candidate with less than this share of its run's recent strength is of somewhere else, such as the storey above.
const FALLING_OFF: f64 = 0.3;
/// A rival with this share of a run's evidence keeps it waiting.
const RIVALRY: f64 = 0.6;

impl Fit {
    /// The frames, and the sum of their strengths, that confirm a run.
    fn needs(self) -> (usize, f64) {
        match self {
            Self::Expected => (2, 0.55),
            Self::Surprising | Self::Unplaced => (4, 1.4),
        }
    }
}

/// Sightings that agree with each other.
#[derive(Debug, Clone)]
struct Run {
    waiting: Vec<LoopCandidate>,
    /// The strongest candidate of the latest frame that had any.
    latest: LoopCandidate,
    /// The best strength of each frame.
    strengths: Vec<f64>,
    is_confirmed: bool,
}

impl Run {
    /// Of the last few frames, so that an old run cannot live on its past.
    fn evidence(&self) -> f64 {
        self.strengths.iter().rev().take(2 * PATIENCE).map(|strength| strength.min(1.0)).sum()
    }

    fn agrees_with(&self, graph: &Graph, new: &LoopCandidate) -> bool {
        let old = &self.latest;
        // After a break, with no odometry, the two passes are measured in unrelated units.
        let [a, b] = [new.edge.a, new.edge.b].map(|node| &graph.nodes[node]);
        let share = if a.recording == b.recording && a.breaks != b.breaks { 1.0 } else { 0.05 };
        let along = |from: usize, to: usize| {
            let mean = graph.between(from, to);
            let slack = 0.05 + share * mean.length();
            UncertainPose { mean, covariance: from_sigmas(slack, slack, 0.03) }
        };
        let predicted = along(new.edge.a, old.edge.a).then(&old.a_from_b).then(&along(old.edge.b, new.edge.b));
        graph.part(old.edge.a) == graph.part(new.edge.a)
            && predicted.disagreement(&new.a_from_b) < super::uncertainty::GATE
    }

    fn is_convincing(&self) -> bool {
        let (frames, evidence) = self.latest.fit.needs();
        self.strengths.len() >= frames
            && self.evidence() >= evidence
            && self.strengths.iter().any(|&strength| strength >= CONVINCING)
    }

    fn is_rival_of(&self, graph: &Graph, other: &Self) -> bool {
        let (own, others) = (&self.latest, &other.latest);
        // A robot can be in two parts at once, since they may overlap, but not in two places of one.
        graph.part(own.edge.a) == graph.part(others.edge.a)
            && own.fit <= others.fit
            && self.evidence() >= RIVALRY * other.evidence()
    }
}

/// The runs that are still alive.
#[derive(Debug, Clone, Default)]
pub struct Runs(Vec<Run>);

impl Runs {
    /// Takes in the candidates of key frame b, and returns, run by run, those now believed, earlier ones among them.
    pub fn confirm(&mut self, graph: &Graph, b: usize, mut candidates: Vec<LoopCandidate>) -> Vec<Vec<LoopCandidate>> {
        self.0.retain(|run| {
            run.latest.edge.b + PATIENCE >= b && graph.nodes[run.latest.edge.b].recording == graph.nodes[b].recording
        });
        candidates.sort_by(|p, q| q.strength.total_cmp(&p.strength));
        for candidate in candidates {
            match self.0.iter_mut().find(|run| run.agrees_with(graph, &candidate)) {
                Some(run)
                    if run.strengths.iter().rev().take(2).any(|&recent| candidate.strength < FALLING_OFF * recent) => {}
                Some(run) if run.latest.edge.b == b => run.waiting.push(candidate),
                Some(run) => {
                    run.waiting.retain(|earlier| earlier.strength >= FALLING_OFF * candidate.strength);
                    run.waiting.push(candidate);
                    run.strengths.push(candidate.strength);
                    run.latest = candidate;
                }
                None => self.0.push(Run {
                    waiting: vec![candidate],
                    latest: candidate,
                    strengths: vec![candidate.strength],
                    is_confirmed: false,
                }),
            }
        }
        for number in 0..self.0.len() {
            let run = &self.0[number];
            let has_rival = self.0.iter().enumerate().any(|(other, rival)| {
                other != number && rival.is_rival_of(graph, run) && !rival.agrees_with(graph, &run.latest)
            });
            self.0[number].is_confirmed |= run.latest.edge.b == b && run.is_convincing() && !has_rival;
        }
        let confirmed = self.0.iter_mut().filter(|run| run.is_confirmed && !run.waiting.is_empty());
        confirmed.map(|run| std::mem::take(&mut run.waiting)).collect()
    }
}

/// Whether b is a frame that the robot is merely driving away from, not coming back to.
pub fn is_trailing(graph: &Graph, a: usize, b: usize) -> bool {
    let (from, to) = (&graph.nodes[a], &graph.nodes[b]);
    let straight_line = Pose2::distance_to(&from.pose, &to.pose);
    // Across a break the robot may have turned any way, however straight its path seems.
    let is_straight = from.breaks == to.breaks && straight_line >= 0.5 * (to.travelled - from.travelled) - 0.1;
    from.recording == to.recording && (b - a <= super::neighbours::DEPTH || is_straight)
}
