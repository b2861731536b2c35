//! A column of voxels (11.3.1). Empty ones are merged into intervals, and unobserved ones are left out.

use std::sync::Arc;

use nalgebra::Vector3;

use crate::slam::dp_slam::local_map::Key;

/// Columns along a square's side.
pub const SIDE: i32 = 8;
/// An interval does not count how far beams have gone in it, so each of its voxels is taken to have seen this much.
pub const EMPTY_DISTANCE: f32 = 2.0;

/// A column that a scan leaves as it was stays shared with the parent's square.
#[derive(Debug, Clone)]
pub struct Square(pub [Option<Arc<Column>>; (SIDE * SIDE) as usize]);

impl Default for Square {
    fn default() -> Self {
        Self(std::array::from_fn(|_| None))
    }
}

/// A column's square, and its place there.
#[inline(always)]
pub fn split(x: i32, y: i32) -> (Key, usize) {
    ([x >> SIDE.ilog2(), y >> SIDE.ilog2()], ((y & (SIDE - 1)) * SIDE + (x & (SIDE - 1))) as usize)
}

/// A voxel in which beams have stopped.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Solid {
    pub z: i32,
    pub distance: f32,
    pub stops: f32,
    /// The mean of where they stopped, from its lowest corner.
    pub mean: Vector3<f32>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Column {
    /// From the lowest. Each has its first voxel and the one above its last. A solid voxel within one overrides it.
    empty: Vec<[i32; 2]>,
    solids: Vec<Solid>,
}

impl Column {
    #[inline(always)]
    pub fn solid(&self, z: i32) -> Option<&Solid> {
        self.solids.get(self.solids.partition_point(|solid| solid.z < z)).filter(|solid| solid.z == z)
    }

    #[inline(always)]
    fn is_empty_over(&self, [from, to]: [i32; 2]) -> bool {
        self.empty
            .get(self.empty.partition_point(|interval| interval[1] <= from))
            .is_some_and(|interval| interval[0] <= from && to <= interval[1])
    }

    /// How far beams have gone in a voxel, and how many have stopped there.
    #[inline(always)]
    pub fn voxel(&self, z: i32) -> (f32, f32) {
        let unsolid = || (if self.is_empty_over([z, z + 1]) { EMPTY_DISTANCE } else { 0.0 }, 0.0);
        self.solid(z).map_or_else(unsolid, |solid| (solid.distance, solid.stops))
    }

    pub fn has_surface(&self) -> bool {
        self.solids.iter().any(|solid| solid.stops > 0.3 * solid.distance)
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.empty[..]) + size_of_val(&self.solids[..])
    }

    /// After a scan that passed through some intervals and stopped in some voxels; none if that changes nothing.
    pub fn observed(&self, passed: &[[i32; 2]], stops: &[(i32, Vector3<f32>)]) -> Option<Self> {
        let is_passed = |z: i32| passed.iter().any(|interval| (interval[0]..interval[1]).contains(&z));
        let is_news = !stops.is_empty()
            || self.solids.iter().any(|solid| is_passed(solid.z))
            || !passed.iter().all(|&interval| self.is_empty_over(interval));
        let mut next = is_news.then(|| self.clone())?;
        next.solids
            .iter_mut()
            .filter(|solid| is_passed(solid.z) && stops.iter().all(|stop| stop.0 != solid.z))
            .for_each(|solid| solid.distance += 1.0);
        for &(z, at) in stops {
            let place = next.solids.partition_point(|solid| solid.z < z);
            if next.solid(z).is_none() {
                next.solids.insert(place, Solid { z, distance: self.voxel(z).0, stops: 0.0, mean: at });
            }
            let solid = &mut next.solids[place];
            (solid.distance, solid.stops) = (solid.distance + 0.5, solid.stops + 1.0);
            solid.mean += (at - solid.mean) / solid.stops;
        }
        next.empty.extend(passed);
        next.empty.sort_unstable();
        next.empty.dedup_by(|above, below| (above[0] <= below[1]).then(|| below[1] = below[1].max(above[1])).is_some());
        Some(next)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random::Random;

    #[test]
    fn it_reads_as_a_full_array_of_voxels_does_and_keeps_only_the_intervals() {
        let mut random = Random::new(0, &[]);
        for _ in 0..200 {
            let mut column = Column::default();
            let mut full = [(0.0_f32, 0.0_f32); 40];
            for _ in 0..6 {
                let from = random.below(30) as i32;
                let stop = Some(random.below(40) as i32).filter(|_| random.chance(0.5));
                let passed = [from, from + 1 + random.below(9) as i32];
                for (z, (distance, stops)) in (0..).zip(&mut full) {
                    match () {
                        () if stop == Some(z) => (*distance, *stops) = (*distance + 0.5, *stops + 1.0),
                        () if !(passed[0]..passed[1]).contains(&z) => {}
                        () => *distance = if *stops > 0.0 { *distance + 1.0 } else { EMPTY_DISTANCE },
                    }
                }
                column = column.observed(&[passed], stop.map(|z| (z, Vector3::zeros())).as_slice()).unwrap_or(column);
            }
            assert!((0..).zip(full).all(|(z, voxel)| column.voxel(z) == voxel));
            assert!(column.empty.windows(2).all(|pair| pair[0][1] < pair[1][0]));
        }
        let once = Column::default().observed(&[[0, 500]], &[]).unwrap();
        assert!(once.bytes() < 100 && once.observed(&[[3, 90]], &[]).is_none());
    }
}
