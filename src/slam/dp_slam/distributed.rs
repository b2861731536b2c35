//! The distributed particle map in its linear-time form (chapter 5): one grid, in which each square lists what each
//! ancestor has observed of it. The grid is a hash table, so it grows as needed.

use std::collections::HashMap;

use super::ancestry::{Ancestry, Change};
use super::local_map::{Key, LocalMap, Observed, Window};

/// The maps of all the particles, and how they came to be.
pub trait Maps<Square, Step>: Sync {
    /// Each particle's, within at least this window.
    fn local(&self, window: Window) -> Vec<LocalMap<'_, Square>>;

    /// Replaces the particles with a new generation: each one's parent, its step, and what it has observed.
    fn descend(&mut self, children: Vec<(usize, Step, Observed<Square>)>);
}

#[derive(Debug)]
pub struct DistributedMap<Square, Step> {
    pub ancestry: Ancestry<Step>,
    /// By square, and then by owner.
    grid: HashMap<Key, HashMap<usize, Box<Square>>>,
    /// The squares that each owner has observed.
    owned: HashMap<usize, Vec<Key>>,
}

impl<Square, Step: Clone> DistributedMap<Square, Step> {
    pub fn new() -> Self {
        Self { ancestry: Ancestry::new(), grid: HashMap::new(), owned: HashMap::new() }
    }

    /// Every observation, in no order.
    pub fn observations(&self) -> impl Iterator<Item = (Key, &Square)> {
        self.grid.iter().flat_map(|(key, list)| list.values().map(|square| (*key, &**square)))
    }

    pub fn observation_count(&self) -> usize {
        self.owned.values().map(Vec::len).sum()
    }

    /// One particle's whole map.
    pub fn of_particle(&self, particle: usize) -> HashMap<Key, &Square> {
        let (order, leaves) = self.ancestry.top_down();
        let line: Vec<usize> = std::iter::successors(Some(leaves[particle]), |&place| order[place].1)
            .map(|place| order[place].0)
            .collect();
        let observed = |owner: usize| {
            self.owned.get(&owner).into_iter().flatten().map(move |key| (*key, &*self.grid[key][&owner]))
        };
        line.into_iter().rev().flat_map(observed).collect()
    }

    /// A new generation, with the tree left as it grew.
    pub fn branch(&mut self, children: Vec<(usize, Step, Observed<Square>)>) {
        let owners = self.ancestry.branch(children.iter().map(|child| (child.0, child.1.clone())));
        for (owner, (.., observed)) in owners.zip(children) {
            self.owned.insert(owner, observed.iter().map(|square| square.0).collect());
            observed
                .into_iter()
                .for_each(|(key, square)| drop(self.grid.entry(key).or_default().insert(owner, square)));
        }
    }

    pub fn prune(&mut self) {
        for change in self.ancestry.prune() {
            let (owner, heir) = match change {
                Change::Removed { owner } => (owner, None),
                Change::Merged { child, parent } => (child, Some(parent)),
            };
            let mut handed_over = Vec::new();
            for key in self.owned.remove(&owner).unwrap_or_default() {
                let list = self.grid.entry(key).or_default();
                // Where the parent has no observation of its own, the child's changes hands; the thesis leaves that out.
                if let Some((heir, square)) = heir.zip(list.remove(&owner)) {
                    handed_over.extend(list.insert(heir, square).is_none().then_some(key));
                }
                // Going through a list costs as much as it has room for.
                if list.capacity() > 4 * list.len() + 8 {
                    list.shrink_to_fit();
                }
            }
            heir.into_iter().for_each(|heir| self.owned.entry(heir).or_default().append(&mut handed_over));
        }
    }
}

impl<Square: Sync, Step: Clone + Sync> Maps<Square, Step> for DistributedMap<Square, Step> {
    /// The cache (5.3): each node's own observations, and then its parent's wherever it has none.
    fn local(&self, window: Window) -> Vec<LocalMap<'_, Square>> {
        let (order, leaves) = self.ancestry.top_down();
        let places: HashMap<usize, usize> = order.iter().enumerate().map(|(place, node)| (node.0, place)).collect();
        let mut cache = vec![vec![None; window.len()]; order.len()];
        for (at, list) in window.keys().enumerate().filter_map(|(at, key)| Some((at, self.grid.get(&key)?))) {
            for (place, square) in list.iter().filter_map(|(owner, square)| Some((*places.get(owner)?, square))) {
                cache[place][at] = Some(&**square);
            }
        }
        for (place, parent) in order.iter().enumerate().filter_map(|(place, node)| Some((place, node.1?))) {
            let (above, below) = cache.split_at_mut(place);
            below[0].iter_mut().zip(&above[parent]).for_each(|(own, inherited)| *own = own.or(*inherited));
        }
        leaves.into_iter().map(|leaf| LocalMap { window, squares: std::mem::take(&mut cache[leaf]) }).collect()
    }

    fn descend(&mut self, children: Vec<(usize, Step, Observed<Square>)>) {
        self.branch(children);
        self.prune();
    }
}
