//! The Delaunay mesh of points in a picture, and each point's neighbours in it.
//!
//! A scanner's points lie close along its lines and far apart across them, so the nearest few are all on one line.
//! Neighbours in the mesh lie on every side.

use nalgebra::Vector2;
use spade::handles::FixedVertexHandle;
use spade::{DelaunayTriangulation, HasPosition, Point2, Triangulation};

use crate::geometry::parallel;

/// The most points in a ring.
pub const RING: usize = 24;

#[derive(Debug, Clone, Copy)]
struct Vertex(Point2<f64>, u32);

impl HasPosition for Vertex {
    type Scalar = f64;

    fn position(&self) -> Point2<f64> {
        self.0
    }
}

/// A point itself, then those next to it in the mesh, then the nearest of those next to them.
#[derive(Debug, Clone, Copy, Default)]
pub struct Ring {
    points: [u32; RING],
    count: u8,
    adjacent: u8,
}

impl Ring {
    pub fn all(&self) -> impl ExactSizeIterator<Item = usize> + Clone + '_ {
        self.points[..self.count.into()].iter().map(|&point| point as usize)
    }

    /// Those next to the point.
    pub fn adjacent(&self) -> impl ExactSizeIterator<Item = usize> + Clone + '_ {
        self.all().skip(1).take(self.adjacent.into())
    }
}

#[derive(Debug, Clone)]
pub struct Mesh {
    triangulation: DelaunayTriangulation<Vertex>,
    pixels: Vec<Vector2<f64>>,
    /// The points next to point n are `adjacent[starts[n]..starts[n + 1]]`.
    starts: Vec<usize>,
    adjacent: Vec<u32>,
}

/// The mesh refuses numbers that are tiny but not zero.
fn position(pixel: &Vector2<f64>) -> Point2<f64> {
    spade::mitigate_underflow(Point2::new(pixel.x, pixel.y))
}

impl Mesh {
    /// The pixels must be finite, and no two the same.
    pub fn new(pixels: Vec<Vector2<f64>>) -> Self {
        let vertices = (0..).zip(&pixels).map(|(number, pixel)| Vertex(position(pixel), number)).collect();
        let triangulation = DelaunayTriangulation::<Vertex>::bulk_load(vertices).unwrap_or_default();
        let mut handles: Vec<Option<FixedVertexHandle>> = vec![None; pixels.len()];
        triangulation.vertices().for_each(|vertex| handles[vertex.data().1 as usize] = Some(vertex.fix()));
        let (mut starts, mut adjacent) = (vec![0], Vec::with_capacity(6 * pixels.len()));
        for handle in handles {
            adjacent.extend(
                handle
                    .into_iter()
                    .flat_map(|handle| triangulation.vertex(handle).out_edges())
                    .map(|edge| edge.to().data().1),
            );
            starts.push(adjacent.len());
        }
        Self { triangulation, pixels, starts, adjacent }
    }

    fn next_to(&self, point: usize) -> &[u32] {
        &self.adjacent[self.starts[point]..self.starts[point + 1]]
    }

    pub fn ring(&self, point: usize) -> Ring {
        let key = |other: &u32| {
            u64::from(((self.pixels[*other as usize] - self.pixels[point]).norm_squared() as f32).to_bits()) << 32
                | u64::from(*other)
        };
        let (mut ring, mut found) =
            (Ring { points: [point as u32; RING], count: 1, adjacent: 0 }, Vec::with_capacity(128));
        let mut level = 0..1;
        for depth in 0..3 {
            found.clear();
            found.extend(
                ring.points[level.clone()]
                    .iter()
                    .flat_map(|&inner| self.next_to(inner as usize))
                    .filter(|other| !ring.points.contains(other))
                    .map(key),
            );
            found.sort_unstable();
            found.dedup();
            level = level.end..RING.min(level.end + found.len());
            ring.points[level.clone()].iter_mut().zip(&found).for_each(|(slot, key)| *slot = *key as u32);
            (ring.count, ring.adjacent) = (level.end as u8, if depth == 0 { level.len() as u8 } else { ring.adjacent });
            if level.end == RING {
                break;
            }
        }
        ring
    }

    pub fn rings(&self) -> Vec<Ring> {
        parallel::map(0..self.pixels.len(), |point| self.ring(point))
    }

    /// The point nearest to a pixel. The search walks from `start`, so one close by is quickest.
    pub fn nearest(&self, pixel: &Vector2<f64>, start: usize) -> usize {
        let distance = |point: usize| (self.pixels[point] - pixel).norm_squared();
        let mut best = (distance(start), start);
        loop {
            let from = best.1;
            for other in self.next_to(from).iter().map(|&other| other as usize) {
                best = if (distance(other), other) < best { (distance(other), other) } else { best };
            }
            if best.1 == from {
                return from;
            }
        }
    }

    /// Finds Sibson's weights: what a new point's Voronoi cell would take from each neighbour's, as a share.
    /// There are none outside the convex hull.
    pub fn natural_neighbours(&self) -> impl FnMut(&Vector2<f64>) -> Vec<(usize, f64)> + '_ {
        let (sibson, mut weights) = (self.triangulation.natural_neighbor(), Vec::new());
        move |pixel| {
            sibson.get_weights(position(pixel), &mut weights);
            let numbered =
                weights.iter().map(|&(handle, weight)| (self.triangulation.vertex(handle).data().1 as usize, weight));
            if weights.iter().all(|weight| weight.1.is_finite()) { numbered.collect() } else { Vec::new() }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random::Random;

    #[test]
    fn natural_neighbours_weigh_by_the_area_that_each_would_lose() {
        let mut random = Random::new(2, &[]);
        let pixels: Vec<_> = (0..40).map(|_| Vector2::from_fn(|_, _| random.uniform(0.0, 100.0))).collect();
        let (mesh, query, mut lost) = (Mesh::new(pixels.clone()), Vector2::new(48.0, 53.0), vec![0.0; 40]);
        for at in (0..400 * 400).map(|n| Vector2::new(f64::from(n % 400), f64::from(n / 400)) / 4.0) {
            let owner = (0..40).min_by(|&a, &b| (pixels[a] - at).norm().total_cmp(&(pixels[b] - at).norm())).unwrap();
            assert_eq!(mesh.nearest(&at, 7), owner);
            lost[owner] += f64::from((query - at).norm() < (pixels[owner] - at).norm());
        }
        let (weights, area) = (mesh.natural_neighbours()(&query), lost.iter().sum::<f64>());
        assert!(
            weights.len() >= 3 && weights.iter().all(|&(point, weight)| (weight - lost[point] / area).abs() < 0.01)
        );
        assert!(mesh.natural_neighbours()(&Vector2::new(-5.0, 0.0)).is_empty());
    }
}
