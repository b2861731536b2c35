//! The places where the robot may be, and what they amount to: a state and an estimate.

use nalgebra::{Isometry3, Matrix3x6};

use crate::geometry::Pose2;
use crate::geometry::pose::{GraphPose, magnitude};
use crate::geometry::sort::SortByNumber;
use crate::geometry::uncertain::{AnyUncertain, Uncertain};
use crate::map::{Estimate, Place, State};

/// The least probability of a rival that makes a place ambiguous, and the most rivals that an estimate lists.
const LEAST_RIVAL: f64 = 0.02;
const MOST_RIVALS: usize = 4;
/// The standard deviation of a heading that is not known at all, in radians.
const ANY_HEADING: f64 = 2.0;

/// Somewhere that the robot may be. `E` is what its observer notes of it.
#[derive(Debug, Clone, Default)]
pub struct Hypothesis<P: GraphPose<N>, const N: usize, E> {
    pub pose: Uncertain<P, N>,
    pub part: usize,
    /// Against the robot's being somewhere that no hypothesis has.
    pub log_odds: f64,
    pub key_frame: Option<usize>,
    /// It was the last to be sure, and is kept even off the map, where the robot will come back from.
    pub is_tracked: bool,
    pub evidence: E,
}

/// What the latest frame says of a hypothesis.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Support {
    #[default]
    None,
    /// It fits there, but not well enough to be acted on.
    Weak,
    Confirmed,
}

/// Likeliest first, once merged.
#[derive(Debug, Clone, Default)]
pub struct Hypotheses<P: GraphPose<N>, const N: usize, E> {
    pub all: Vec<Hypothesis<P, N, E>>,
}

impl<P: GraphPose<N>, const N: usize, E> Hypotheses<P, N, E> {
    pub fn advance(&mut self, motion: &Uncertain<P, N>) {
        self.all.iter_mut().for_each(|hypothesis| hypothesis.pose = hypothesis.pose.then(motion));
    }

    /// The chance that none is right.
    pub fn elsewhere(&self) -> f64 {
        1.0 / (1.0 + self.all.iter().map(|hypothesis| hypothesis.log_odds.exp()).sum::<f64>())
    }

    pub fn probability(&self, hypothesis: &Hypothesis<P, N, E>) -> f64 {
        hypothesis.log_odds.exp() * self.elsewhere()
    }

    /// Sorts them, and keeps at most `most`, with only the likeliest of any that are within `same_place` metres and
    /// radians of each other.
    pub fn merge(&mut self, same_place: f64, most: usize) {
        let mut offered = std::mem::take(&mut self.all);
        offered.sort_descending(|hypothesis| hypothesis.log_odds);
        for hypothesis in offered {
            let has_room = self.all.len() < most;
            let is_same = |kept: &&mut Hypothesis<P, N, E>| {
                let apart = kept.pose.mean.inverted().then(&hypothesis.pose.mean);
                kept.part == hypothesis.part && magnitude(&apart).sum() < same_place
            };
            match self.all.iter_mut().find(is_same) {
                Some(kept) => kept.is_tracked |= hypothesis.is_tracked,
                None if has_room || hypothesis.is_tracked => self.all.push(hypothesis),
                None => {}
            }
        }
    }

    /// The likeliest is tracked if this frame confirms it and its probability is over `sure`.
    pub fn state(&self, sure: f64, support: impl Fn(&Hypothesis<P, N, E>) -> Support) -> State {
        let is_sure = |best| self.probability(best) > sure && support(best) == Support::Confirmed;
        if self.all.first().is_some_and(is_sure) {
            return State::Tracking;
        }
        let has_rival = self.all.get(1).is_some_and(|rival| self.probability(rival) > LEAST_RIVAL);
        let supported = self.all.iter().filter(|hypothesis| support(hypothesis) != Support::None);
        if has_rival && supported.map(|hypothesis| self.probability(hypothesis)).sum::<f64>() > 0.5 {
            State::Ambiguous
        } else {
            State::Lost
        }
    }

    /// The one to report. With no likely place, the best guess is where the robot has driven to.
    pub fn best(&self, state: State) -> Option<&Hypothesis<P, N, E>> {
        let first = self.all.first()?;
        let is_unlikely = state == State::Lost && first.log_odds <= 0.0;
        Some(self.all.iter().find(|hypothesis| is_unlikely && hypothesis.is_tracked).unwrap_or(first))
    }

    /// The estimate that has `best` as its place, with no matches, in a map that reaches `extent` metres.
    pub fn estimate(&self, time: f64, state: State, best: &Hypothesis<P, N, E>, extent: f64) -> Estimate {
        let place = |hypothesis: &Hypothesis<P, N, E>| Place {
            pose: Pose2::from_isometry(&hypothesis.pose.mean.in_space()),
            probability: self.probability(hypothesis).min(1.0),
            part: hypothesis.part,
            key_frame: hypothesis.key_frame,
        };
        // A user who reads only the covariance must not be misled either.
        let doubt = if state == State::Tracking { 0.0 } else { (1.0 - place(best).probability).sqrt() };
        let pose = best.pose.widened(doubt * extent, doubt * ANY_HEADING);
        let (covariance, spatial_covariance) = match pose.into() {
            AnyUncertain::Planar(pose) => (pose.coordinate_covariance(), None),
            AnyUncertain::Spatial(pose) => {
                let jacobian = onto_floor(&pose.mean);
                (jacobian * pose.covariance * jacobian.transpose(), Some(pose.covariance))
            }
        };
        let rivals = self.all.iter().filter(|&other| !std::ptr::eq(other, best));
        Estimate {
            time,
            state,
            place: place(best),
            map_from_robot: pose.mean.in_space(),
            covariance,
            spatial_covariance,
            rivals: rivals.take(MOST_RIVALS).map(place).collect(),
            matches: 0,
        }
    }
}

/// The Jacobian of x, y and yaw by a small motion after a pose.
fn onto_floor(pose: &Isometry3<f64>) -> Matrix3x6<f64> {
    let rotation = pose.rotation.to_rotation_matrix();
    let mut jacobian = Matrix3x6::zeros();
    jacobian.fixed_view_mut::<2, 3>(0, 0).copy_from(&rotation.matrix().fixed_rows::<2>(0));
    jacobian.fixed_view_mut::<1, 3>(2, 3).copy_from(&rotation.matrix().row(2));
    jacobian
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From each one's x and odds.
    fn merged(places: &[(f64, f64)]) -> Hypotheses<Pose2, 3, ()> {
        let at = |&(x, odds): &(f64, f64)| Hypothesis {
            pose: Uncertain::exactly(Pose2::new(x, 0.0, 0.0)),
            log_odds: odds.ln(),
            is_tracked: x < 0.0,
            ..Default::default()
        };
        let mut hypotheses = Hypotheses { all: places.iter().map(at).collect() };
        hypotheses.merge(0.5, 2);
        hypotheses
    }

    #[test]
    fn a_place_is_tracked_only_when_it_is_confirmed_and_has_no_rival() {
        for (places, support, state) in [
            (&[(1.0, 90.0), (1.2, 99.0)][..], Support::Confirmed, State::Tracking),
            (&[(1.0, 99.0)], Support::Weak, State::Lost),
            (&[(1.0, 90.0), (5.0, 99.0)], Support::Confirmed, State::Ambiguous),
            (&[(1.0, 90.0), (5.0, 99.0)], Support::None, State::Lost),
            (&[(1.0, 0.2), (5.0, 0.3)], Support::Confirmed, State::Lost),
        ] {
            assert_eq!(merged(places).state(0.95, |_| support), state, "{places:?}");
        }
    }

    #[test]
    fn a_lost_robot_is_taken_to_be_where_it_drove_to_and_its_covariance_owns_up() {
        let hypotheses = merged(&[(-4.0, 0.01), (1.0, 0.2), (5.0, 0.3), (9.0, 0.1)]);
        let estimate = hypotheses.estimate(0.0, State::Lost, hypotheses.best(State::Lost).unwrap(), 10.0);
        assert_eq!((estimate.place.pose.x, estimate.rivals.len()), (-4.0, 2));
        assert!(estimate.covariance.m11 > 99.0);
    }
}
