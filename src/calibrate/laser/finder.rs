//! Finds what may be the board in a whole scan: by its reflective border (Andreasson B.3), or as a flat thing of its
//! size that stands free. Which of several it is, only the other pairs can tell.

use nalgebra::{Isometry3, Matrix3, Point2, Point3, Rotation3, Vector2, Vector3};

use super::outline;
use crate::frontend::lidar3d::{Neighbours, Voxels};
use crate::geometry::moments::Moments;
use crate::geometry::random::Random;
use crate::geometry::ransac::{Estimator, ransac};
use crate::geometry::sort::SortByNumber;
use crate::geometry::statistics::quantile;
use crate::sensor::Cloud;

/// Metres off a plane within which a point is on it.
const THICKNESS: f64 = 0.035;
/// Points on a board are at most this share of its shorter side from others, even from ring to ring.
const WIDEST_GAP: f64 = 0.35;
const LEAST_POINTS: usize = 20;
/// Of the board's area, the share that its points must span; and the least score of its rectangle.
const LEAST_COVER: f64 = 0.4;
const LEAST_SCORE: f64 = 0.4;
const MOST_CANDIDATES: usize = 12;

/// Something flat of the board's size.
#[derive(Debug, Clone)]
pub struct Panel {
    /// With z away from the scanner, and up to a half turn about it.
    pub robot_from_board: Isometry3<f64>,
    pub points: Vec<Point3<f64>>,
    /// Points on its edges, each with the step between the beams there.
    pub edges: Vec<(Point3<f64>, f64)>,
    pub is_reflective: bool,
    score: f64,
}

/// A point on it and its unit normal.
type Plane = (Point3<f64>, Vector3<f64>);

/// Planes through one point.
struct PlanesThrough<'a>(Point3<f64>, &'a [Point3<f64>]);

impl Estimator for PlanesThrough<'_> {
    type Model = Plane;
    const SAMPLE_SIZE: usize = 2;

    fn count(&self) -> usize {
        self.1.len()
    }

    fn fit(&self, sample: &[usize]) -> Vec<Plane> {
        let [first, second] = [0, 1].map(|slot| self.1[sample[slot]] - self.0);
        first
            .cross(&second)
            .try_normalize(0.2 * first.norm() * second.norm())
            .map(|normal| (self.0, normal))
            .into_iter()
            .collect()
    }

    fn misfit(&self, (origin, normal): &Plane, datum: usize) -> f64 {
        (normal.dot(&(self.1[datum] - origin)) / THICKNESS).powi(2)
    }
}

struct Search {
    points: Vec<Point3<f64>>,
    neighbours: Neighbours,
    scanner: Point3<f64>,
    size: Vector2<f64>,
}

/// The likeliest first.
pub fn panels(scan: &Cloud, size: Vector2<f64>) -> Vec<Panel> {
    let (mut voxels, mut points) = (Voxels::new(size.min() / 100.0), Vec::new());
    for (_, point) in scan.returns() {
        if voxels.place(point, None) == points.len() {
            points.push(point);
        }
    }
    let search = Search {
        neighbours: Neighbours::new(points.iter().copied()),
        points,
        scanner: scan.viewpoint.unwrap_or_default(),
        size,
    };
    let mut panels = search.reflective(scan);
    let is_new = |plain: &Panel| {
        panels.iter().all(|found| {
            (found.robot_from_board.translation.vector - plain.robot_from_board.translation.vector).norm()
                > size.min() / 2.0
        })
    };
    let mut plain: Vec<Panel> = search.free_standing().into_iter().filter(is_new).collect();
    plain.sort_descending(|panel| panel.score);
    panels.extend(plain);
    panels.truncate(MOST_CANDIDATES);
    panels
}

fn plane_of(points: &[Point3<f64>]) -> Option<Plane> {
    Moments::of(points.iter().map(|point| point.coords)).map(|moments| (moments.mean.into(), moments.axes().normal()))
}

impl Search {
    fn on_plane(&self, (origin, normal): &Plane, radius: f64) -> Vec<usize> {
        let mut near = self.neighbours.within(origin, radius);
        near.retain(|&number| normal.dot(&(self.points[number] - origin)).abs() < THICKNESS);
        near.sort_unstable();
        near
    }

    fn chosen(&self, numbers: &[usize]) -> Vec<Point3<f64>> {
        numbers.iter().map(|&number| self.points[number]).collect()
    }

    /// A border is found even on a board that lies against a wall.
    fn reflective(&self, scan: &Cloud) -> Vec<Panel> {
        let Some(reflectance) = scan.reflectance() else { return Vec::new() };
        let values =
            || scan.returns().map(|(number, _)| f64::from(reflectance[number])).filter(|value| value.is_finite());
        let brightest = quantile(values(), 1.0 - LEAST_POINTS as f64 / 2.0 / values().count().max(LEAST_POINTS) as f64);
        let Some((usual, bright)) =
            quantile(values(), 0.9).zip(brightest).filter(|(usual, bright)| *bright > 1.5 * usual)
        else {
            return Vec::new();
        };
        let shining: Vec<Point3<f64>> = scan
            .returns()
            .filter(|(number, _)| f64::from(reflectance[*number]) > (usual + bright) / 2.0)
            .map(|(_, point)| point)
            .collect();
        let panel = |cluster: Vec<usize>| {
            let border: Vec<Point3<f64>> = cluster.into_iter().map(|number| shining[number]).collect();
            let plane = plane_of(&border).filter(|_| border.len() >= 8)?;
            let robot_from_plane = self.frame_of(&plane);
            let hull = outline::Hull::of(&self.flattened(&border, &robot_from_plane));
            let mut within = self.chosen(&self.on_plane(&plane, self.size.norm()));
            within.retain(|point| {
                hull.depth_of(&self.flattened(&[*point], &robot_from_plane)[0]) > -1e-3 * self.size.min()
            });
            Some(Panel { is_reflective: true, ..self.panel(within)? })
        };
        Neighbours::clusters(&shining, 1.2 * self.size.max()).into_iter().filter_map(panel).collect()
    }

    /// Grows a plane from every spot that no plane has yet reached.
    fn free_standing(&self) -> Vec<Panel> {
        let (mut is_tried, mut panels, mut random) = (vec![false; self.points.len()], Vec::new(), Random::new(0, &[]));
        for seed in 0..self.points.len() {
            if is_tried[seed] {
                continue;
            }
            self.neighbours
                .within(&self.points[seed], self.size.min() / 6.0)
                .into_iter()
                .for_each(|near| is_tried[near] = true);
            let mut near = self.neighbours.within(&self.points[seed], self.size.min() / 2.0);
            near.sort_unstable();
            let near: Vec<Point3<f64>> =
                near.iter().step_by(near.len() / 100 + 1).map(|&number| self.points[number]).collect();
            let Some(plane) = ransac(&PlanesThrough(self.points[seed], &near), 40, &mut random)
                .filter(|_| near.len() >= LEAST_POINTS / 2)
            else {
                continue;
            };
            let Some(grown) = self.grown(plane) else { continue };
            // A plane that only cuts through things has claimed none of them.
            let points = self.chosen(&grown);
            let is_flat = Moments::of(points.iter().map(|point| point.coords))
                .is_some_and(|moments| moments.axes().sigmas[0] < 0.45 * THICKNESS);
            if is_flat {
                grown.iter().for_each(|&number| is_tried[number] = true);
                panels.extend(self.panel(points));
            }
        }
        panels
    }

    /// The points on a plane that are joined to its origin, out to more than a board's size.
    fn grown(&self, mut plane: Plane) -> Option<Vec<usize>> {
        let seed = plane.0;
        for radius in [self.size.min() / 2.0, self.size.min()] {
            plane = plane_of(&self.chosen(&self.on_plane(&plane, radius)))?;
        }
        let (numbers, gap) = (self.on_plane(&plane, 1.3 * self.size.norm()), WIDEST_GAP * self.size.min());
        let mut cells = Voxels::new(gap / 4.0);
        let homes: Vec<usize> = numbers.iter().map(|&number| cells.place(self.points[number], None)).collect();
        let centres: Vec<Point3<f64>> = cells.means().map(|cell| cell.0).collect();
        let mut joined = Neighbours::clusters(&centres, gap)
            .into_iter()
            .find(|cluster| cluster.iter().any(|&cell| (centres[cell] - seed).norm() < gap / 2.0))?;
        joined.sort_unstable();
        Some(
            numbers
                .into_iter()
                .zip(homes)
                .filter(|(_, home)| joined.binary_search(home).is_ok())
                .map(|(number, _)| number)
                .collect(),
        )
    }

    /// With z along the normal, away from the scanner.
    fn frame_of(&self, (origin, normal): &Plane) -> Isometry3<f64> {
        let away = normal * normal.dot(&(origin - self.scanner)).signum();
        let [x, y] = crate::geometry::tangents(&away);
        Isometry3::from_parts(
            origin.coords.into(),
            Rotation3::from_matrix_unchecked(Matrix3::from_columns(&[x, y, away])).into(),
        )
    }

    /// Where each beam meets the plane, which is free of the noise in its range.
    fn flattened(&self, points: &[Point3<f64>], robot_from_plane: &Isometry3<f64>) -> Vec<Point2<f64>> {
        let scanner = robot_from_plane.inverse_transform_point(&self.scanner);
        points.iter().map(|point| super::on_board(&scanner, &robot_from_plane.inverse_transform_point(point))).collect()
    }

    fn panel(&self, mut points: Vec<Point3<f64>>) -> Option<Panel> {
        let plane = plane_of(&points).filter(|_| points.len() >= LEAST_POINTS)?;
        let robot_from_plane = self.frame_of(&plane);
        let is_facing = plane.1.dot(&(plane.0 - self.scanner).normalize()).abs() > 0.25;
        let flat = is_facing.then(|| self.flattened(&points, &robot_from_plane))?;
        // A stand or the holder's arms may add to the area.
        (LEAST_COVER..2.0).contains(&(outline::Hull::of(&flat).area() / self.size.product())).then_some(())?;
        let (plane_from_board, _) = outline::rectangle(&flat, &outline::ends(&flat, self.size.min()), &self.size)?;
        let is_on = |point: &Point2<f64>| {
            outline::outside(&plane_from_board.inverse_transform_point(point), &self.size) < 0.06 * self.size.min()
        };
        let (before, mut kept) = (points.len(), flat.iter().map(is_on));
        points.retain(|_| kept.next() == Some(true));
        let flat: Vec<Point2<f64>> = flat.iter().copied().filter(is_on).collect();
        let ends = outline::ends(&flat, self.size.min());
        let (plane_from_board, score) = outline::rectangle(&flat, &ends, &self.size)?;
        let (shift, score) =
            (plane_from_board.translation.vector, score * (points.len() as f64 / before as f64).powi(2));
        (score > LEAST_SCORE).then(|| Panel {
            robot_from_board: robot_from_plane
                * Isometry3::new(shift.push(0.0), Vector3::z() * plane_from_board.rotation.angle()),
            edges: ends
                .iter()
                .map(|end| (robot_from_plane * Point3::new(end.point.x, end.point.y, 0.0), end.step))
                .collect(),
            points,
            is_reflective: false,
            score,
        })
    }
}
