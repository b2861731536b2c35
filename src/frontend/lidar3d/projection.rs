//! A scan as a camera sees it: each point's pixel, without the points that are hidden from the camera.

use std::f64::consts::TAU;

use nalgebra::{Isometry3, Point3, Vector2, Vector3};

use super::{Mesh, Neighbours, Ring};
use crate::camera::Camera;
use crate::geometry::parallel;
use crate::geometry::sort::SortByNumber;
use crate::sensor::Cloud;

/// A point hides another only if it is nearer than this share of the other's range.
const NEARER: f64 = 0.85;
/// Metres. With the scanner this close to the camera, both see the same.
const SAME_PLACE: f64 = 0.01;

/// A point of a scan in a picture.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Reading {
    pub pixel: Vector2<f64>,
    /// In the camera frame.
    pub point: Vector3<f64>,
    /// Its place in the scan.
    pub number: usize,
}

/// The points that a camera sees, in the scan's order.
#[derive(Debug, Clone)]
pub struct Projection {
    /// No more than one in each cell of the picture.
    pub readings: Vec<Reading>,
    /// The others.
    pub crowded_out: Vec<Reading>,
}

impl Projection {
    /// `cell` is in pixels. `scanner` is where the scan was taken from, in the robot frame, if that is known.
    pub fn new(
        scan: &Cloud,
        scanner: Option<Point3<f64>>,
        camera: &Camera,
        robot_from_camera: &Isometry3<f64>,
        cell: usize,
    ) -> Self {
        let camera_from_robot = robot_from_camera.inverse();
        let in_picture = scan.returns().filter_map(|(number, point)| {
            let point = (camera_from_robot * point).coords;
            Some(Reading { pixel: camera.pixel_of(&point).filter(|_| point.norm() > SAME_PLACE)?, point, number })
        });
        let (columns, mut owners) =
            (camera.width / cell + 1, vec![u32::MAX; (camera.width / cell + 1) * (camera.height / cell + 1)]);
        let (mut readings, mut others): (Vec<Reading>, Vec<(Reading, usize)>) = (Vec::new(), Vec::new());
        for reading in in_picture {
            let [column, row] = [reading.pixel.x, reading.pixel.y].map(|along| (along + 0.5) as usize / cell);
            let owner = &mut owners[row * columns + column];
            match readings.get_mut(*owner as usize) {
                Some(held) if reading.point.norm() < NEARER * held.point.norm() => *held = reading,
                Some(_) => others.push((reading, *owner as usize)),
                None => {
                    *owner = readings.len() as u32;
                    readings.push(reading);
                }
            }
        }
        let scanner = scanner.map(|scanner| (camera_from_robot * scanner).coords);
        let is_hidden: Vec<bool> = if scanner.is_some_and(|scanner| scanner.norm() < SAME_PLACE) {
            vec![false; readings.len()]
        } else {
            let beams = |scanner: Vector3<f64>| {
                (scanner, Neighbours::new(readings.iter().map(|reading| (reading.point - scanner).normalize().into())))
            };
            let (mesh, beams) = parallel::join(
                || Mesh::new(readings.iter().map(|reading| reading.pixel).collect()),
                || scanner.map(beams),
            );
            parallel::map(0..readings.len(), |reading| {
                is_hidden(&readings, reading, &mesh.ring(reading), beams.as_ref())
            })
        };
        others
            .retain(|(other, owner)| !is_hidden[*owner] && NEARER * other.point.norm() < readings[*owner].point.norm());
        Self {
            readings: readings
                .iter()
                .zip(is_hidden)
                .filter(|(_, is_hidden)| !is_hidden)
                .map(|(reading, _)| *reading)
                .collect(),
            crowded_out: others.into_iter().map(|other| other.0).collect(),
        }
    }
}

/// `beams` has the scanner's place and the direction from it of each reading.
fn is_hidden(readings: &[Reading], number: usize, ring: &Ring, beams: Option<&(Vector3<f64>, Neighbours)>) -> bool {
    let (Reading { pixel, point, .. }, around) = (readings[number], ring.all().map(|other| &readings[other]));
    let nearer = around.filter(|other| other.point.norm_squared() < NEARER.powi(2) * point.norm_squared());
    let mut bearings: Vec<f64> =
        nearer.clone().map(|other| (other.pixel.y - pixel.y).atan2(other.pixel.x - pixel.x)).collect();
    bearings.sort_ascending(|&value| value);
    bearings.extend(bearings.first().map(|first| first + TAU));
    let is_surrounded = bearings.len() > 3 && bearings.windows(2).all(|pair| pair[1] - pair[0] < 2.8);
    // At the rim of what hides it, a point is not surrounded. There the camera's ray is followed to the nearer
    // range, and the beam that passed closest to that spot says whether there is anything in it.
    let is_blocked_at = |(scanner, directions): &(Vector3<f64>, Neighbours), range: f64| {
        let spot = point * (range / point.norm()) - scanner;
        let closest = spot.try_normalize(1e-9).and_then(|direction| directions.nearest(&direction.into()));
        closest.is_some_and(|(beam, _)| ((readings[beam].point - scanner).norm() / spot.norm() - 1.0).abs() < 0.07)
    };
    is_surrounded || beams.is_some_and(|beams| nearer.clone().any(|other| is_blocked_at(beams, other.point.norm())))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::direction_at;

    #[test]
    fn drops_what_the_scanner_sees_over_a_box_and_the_camera_does_not() {
        // A face 2 m ahead, up to the camera's height, before a wall at 6 m. The scanner is 0.3 m above the camera.
        let scanner = Point3::new(0.0, 0.0, 0.3);
        let cast = |from: Point3<f64>, ray: Vector3<f64>| {
            let near = from + ray * (2.0 / ray.x);
            if near.y.abs() < 0.6 && near.z < 0.0 { near } else { from + ray * (6.0 / ray.x) }
        };
        let rays =
            (0..200 * 60).map(|n| direction_at(0.005 * f64::from(n % 200 - 100), 0.012 * f64::from(n / 200 - 40)));
        let scan = Cloud::new(rays.map(|ray| cast(scanner, ray)).collect()).unwrap();
        let is_visible =
            |number: usize| (cast(Point3::origin(), scan.points[number].coords) - scan.points[number]).norm() < 1e-6;
        let hidden = (0..scan.points.len()).filter(|&number| !is_visible(number)).count();
        let pinhole = Camera::pinhole(800, 800, [500.0; 2], [400.0; 2]).unwrap();
        for camera in [pinhole, Camera::equirectangular(3000, 1500).unwrap()] {
            let seen = Projection::new(&scan, Some(scanner), &camera, &camera.robot_from_camera(), 1).readings;
            let wrongly_kept = seen.iter().filter(|reading| !is_visible(reading.number)).count();
            assert!(hidden > 800 && 20 * wrongly_kept < hidden, "{wrongly_kept} of {hidden}");
            assert!(seen.len() - wrongly_kept > (scan.points.len() - hidden) * 98 / 100);
        }
    }
}
