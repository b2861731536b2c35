//! The distributed map against a filter that copies whole maps.

use std::collections::BTreeMap;

use super::beam::LaserModel;
use super::distributed::{DistributedMap, Maps};
use super::filter::{Filter, Step};
use super::fit::Schedule;
use super::local_map::{Key, LocalMap, Observed, Window};
use super::options::{DpSlamOptions, GridModel, Proposal};
use super::planar::cells::Square;
use super::planar::scans::{Scans, Treatment};
use crate::frontend::lidar2d::tests::{ROOM, sweep};
use crate::geometry::Pose2;
use crate::geometry::random::Random;
use crate::geometry::uncertain::Uncertain2;

/// A whole map and a whole history for each particle.
#[derive(Debug, Clone, PartialEq)]
struct Naive<Square, Step>(Vec<(BTreeMap<Key, Square>, Vec<Step>)>);

impl<Square: Clone + Sync, Step: Clone + Sync> Maps<Square, Step> for Naive<Square, Step> {
    /// With far more than is asked for, so that too small a window would show.
    fn local(&self, window: Window) -> Vec<LocalMap<'_, Square>> {
        let window = window.joined(Window::between([-30; 2], [30; 2]));
        self.0
            .iter()
            .map(|(map, _)| LocalMap { window, squares: window.keys().map(|key| map.get(&key)).collect() })
            .collect()
    }

    fn descend(&mut self, children: Vec<(usize, Step, Observed<Square>)>) {
        let child = |(parent, step, observed): (usize, Step, Observed<Square>)| {
            let (mut map, mut history) = self.0[parent].clone();
            map.extend(observed.into_iter().map(|(key, square)| (key, *square)));
            history.push(step);
            (map, history)
        };
        self.0 = children.into_iter().map(child).collect();
    }
}

impl<Square: Clone + Sync, Step: Clone + Sync> Naive<Square, Step> {
    fn new() -> Self {
        Self(vec![Default::default()])
    }

    /// By way of the cache.
    fn of(maps: &DistributedMap<Square, Step>) -> Self {
        let whole = |(particle, map): (usize, &LocalMap<Square>)| {
            (map.observed().map(|(key, square)| (key, square.clone())).collect(), maps.ancestry.history(particle))
        };
        Self(maps.local(Window::between([-30; 2], [30; 2])).iter().enumerate().map(whole).collect())
    }
}

#[test]
fn pruning_changes_no_surviving_map_and_leaves_a_minimal_tree() {
    for seed in 0..20 {
        let mut random = Random::new(seed, &[]);
        let mut maps = DistributedMap::new();
        let mut naive = Naive::new();
        for generation in 0..40 {
            let count = 1 + random.below(12);
            let parents = 1 + random.below(naive.0.len());
            let mut child = |nth: usize| {
                let keys: Vec<Key> = Window::between([-2; 2], [2; 2]).keys().filter(|_| random.chance(0.15)).collect();
                (
                    random.below(parents),
                    (generation, nth),
                    keys.into_iter().map(|key| (key, Box::new(random.below(1 << 30)))).collect(),
                )
            };
            let children: Vec<_> = (0..count).map(&mut child).collect();
            naive.descend(children.clone());
            maps.branch(children);
            assert!(Naive::of(&maps) == naive, "before pruning");
            maps.prune();
            assert!(Naive::of(&maps) == naive, "after pruning");
            assert!(
                maps.of_particle(0).into_iter().map(|(key, square)| (key, *square)).collect::<BTreeMap<_, _>>()
                    == naive.0[0].0
            );
            let tree = maps.ancestry.coalescence();
            assert!(tree.nodes < 2 * count && maps.observations().count() == maps.observation_count());
            let distinct = |at: usize| {
                naive.0.iter().map(|particle| particle.1[at]).collect::<std::collections::BTreeSet<_>>().len()
            };
            assert_eq!(tree.depth, (0..=generation).filter(|&at| distinct(at) > 1).count());
            assert_eq!(tree.ancestors, [5, 10].map(|ago| distinct(generation.saturating_sub(ago))));
        }
    }
}

/// Drives an arc through a room, and returns how far off the likeliest particle ends.
fn drive<M: Maps<Square, Step<Pose2>>>(
    filter: &mut Filter<Pose2, M>,
    grid: GridModel,
    mut check: impl FnMut(&Filter<Pose2, M>),
) -> f64 {
    let schedule = Schedule { kernels: &[2.0, 1.0], sigma: 0.03, lever: 3.0 };
    let treatment =
        Treatment { model: LaserModel::new(0.05, 0.05, 16.0, grid), sample: 100, independent: 30.0, schedule };
    let mut random = Random::new(1, &[]);
    let step = Pose2::new(0.15, 0.0, 0.08);
    let mut truth = Pose2::IDENTITY;
    for nth in 0..25 {
        let reported = Uncertain2::exactly(step * Pose2::new(0.01, 0.0, 0.006)).widened(0.02, 0.01);
        truth = if nth == 0 { truth } else { truth * step };
        let seen =
            Scans::new([(Pose2::IDENTITY, &sweep(&ROOM, truth, &mut random))].into_iter(), Pose2::IDENTITY, treatment);
        filter.step(&if nth == 0 { Uncertain2::default() } else { reported }, &[(1.0, seen)]);
        check(filter);
    }
    filter.particles[filter.best()].pose.distance_to(&truth)
}

#[test]
fn under_the_same_draws_it_equals_a_filter_that_copies_whole_maps() {
    for (proposal, count, grid) in [
        (Proposal::Motion, 100, GridModel::Stochastic),
        (Proposal::Motion, 100, GridModel::Deterministic),
        (Proposal::Matched, 8, GridModel::Stochastic),
    ] {
        let options = DpSlamOptions { proposal, ..Default::default() };
        let mut naive = Filter::new(Naive::new(), count, &options, 3);
        let mut filter = Filter::new(DistributedMap::new(), count, &options, 3);
        let mut most_nodes = 0;
        drive(&mut naive, grid, |_| {});
        let off = drive(&mut filter, grid, |filter| {
            most_nodes = most_nodes.max(filter.maps.ancestry.coalescence().nodes);
            assert!(filter.maps.ancestry.coalescence().nodes < 2 * filter.particles.len());
        });
        assert!(filter.particles == naive.particles && Naive::of(&filter.maps) == naive.maps && most_nodes > 5);
        // The odometry alone ends 0.35 m off.
        assert!(off < if grid == GridModel::Stochastic { 0.1 } else { 0.2 }, "{proposal:?}, {grid:?}: {off}");
    }
}

#[test]
fn culling_drops_next_to_nothing_that_would_have_survived() {
    let second_generation = |culling: bool| {
        let options = DpSlamOptions { proposal: Proposal::Motion, culling, ..Default::default() };
        let mut generations = Vec::new();
        drive(&mut Filter::new(DistributedMap::new(), 300, &options, 0), GridModel::Stochastic, |filter| {
            generations.push(filter.particles.clone())
        });
        generations.swap_remove(1)
    };
    let culled = second_generation(true);
    let whole = second_generation(false);
    let kept: f64 =
        whole.iter().filter(|own| culled.iter().any(|other| other.pose == own.pose)).map(|own| own.weight).sum();
    assert!(kept > 0.9 && whole.len() < 300, "{kept}");
}
