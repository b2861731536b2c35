//! Nearest neighbours among points in space.

use std::num::NonZero;

use kiddo::{ImmutableKdTree, SquaredEuclidean};
use nalgebra::Point3;

/// Finite points, ready to be searched. Results name them by their place in the list.
pub struct Neighbours(Option<ImmutableKdTree<f64, 3>>);

impl std::fmt::Debug for Neighbours {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("Neighbours")
    }
}

impl Neighbours {
    pub fn new(points: impl IntoIterator<Item = Point3<f64>>) -> Self {
        let points: Vec<[f64; 3]> = points.into_iter().map(Into::into).collect();
        Self(
            Some(points)
                .filter(|points| !points.is_empty())
                .and_then(|points| ImmutableKdTree::new_from_slice(&points).ok()),
        )
    }

    /// The nearest point and its distance.
    pub fn nearest(&self, to: &Point3<f64>) -> Option<(usize, f64)> {
        let found = self.0.as_ref()?.query(&(*to).into()).nearest_one::<SquaredEuclidean<f64>>().execute();
        Some((found.item as usize, found.distance.sqrt())).filter(|found| found.1.is_finite())
    }

    /// Up to `count` points with their distances, nearest first.
    pub fn nearest_few(&self, to: &Point3<f64>, count: usize) -> Vec<(usize, f64)> {
        let Some((tree, count)) = self.0.as_ref().zip(NonZero::new(count)) else { return Vec::new() };
        let found = tree.query(&(*to).into()).nearest_n::<SquaredEuclidean<f64>>(count).execute();
        found.into_iter().map(|found| (found.item as usize, found.distance.sqrt())).collect()
    }

    /// Every point within a radius, in no particular order.
    pub fn within(&self, of: &Point3<f64>, radius: f64) -> Vec<usize> {
        let Some(tree) = &self.0 else { return Vec::new() };
        let found = tree.query(&(*of).into()).within::<SquaredEuclidean<f64>>(radius * radius).unsorted().execute();
        found.into_iter().map(|found| found.item as usize).collect()
    }

    /// The points in groups, such that each is within `reach` of another of its group.
    pub fn clusters(points: &[Point3<f64>], reach: f64) -> Vec<Vec<usize>> {
        let (neighbours, mut is_taken, mut clusters) =
            (Self::new(points.iter().copied()), vec![false; points.len()], Vec::new());
        for seed in 0..points.len() {
            let (mut cluster, mut found) = (Vec::new(), vec![seed]);
            for next in 0.. {
                cluster.extend(found.into_iter().filter(|&point| !std::mem::replace(&mut is_taken[point], true)));
                let Some(&point) = cluster.get(next) else { break };
                found = neighbours.within(&points[point], reach);
            }
            clusters.extend(Some(cluster).filter(|cluster| !cluster.is_empty()));
        }
        clusters
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random::Random;

    #[test]
    fn agrees_with_brute_force_on_a_flat_cloud_with_repeats() {
        let mut random = Random::new(13, &[]);
        let mut points: Vec<_> =
            (0..500).map(|_| Point3::new(random.uniform(0.0, 1.0), random.uniform(0.0, 1.0), 0.0)).collect();
        points.extend([points[0]; 200]);
        let (neighbours, query) = (Neighbours::new(points.iter().copied()), Point3::new(0.4, 0.5, 0.1));
        let mut distances: Vec<f64> = points.iter().map(|point| (point - query).norm()).collect();
        distances.sort_by(f64::total_cmp);
        assert!((neighbours.nearest(&query).unwrap().1 - distances[0]).abs() < 1e-12);
        assert!((neighbours.nearest_few(&query, 9)[8].1 - distances[8]).abs() < 1e-12);
        assert_eq!(neighbours.within(&query, 0.3).len(), distances.partition_point(|&distance| distance < 0.3));
        points.push(Point3::new(5.0, 5.0, 5.0));
        assert_eq!(Neighbours::clusters(&points, 0.2).iter().map(Vec::len).collect::<Vec<_>>(), [700, 1]);
        assert_eq!(Neighbours::new([]).nearest(&query), None);
    }
}
