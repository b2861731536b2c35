//! A thinned scan as a surface, and how well another lies on it: the measurement of point-to-plane ICP.

use std::sync::{Arc, OnceLock};

use nalgebra::{Isometry3, Matrix6, Point3, Vector3, Vector6};

use super::{Neighbours, Patch, SightLines};
use crate::geometry::moments::Moments;
use crate::geometry::statistics::{MEDIAN_ABSOLUTE_NORMAL, median};

/// Points of a scan that are laid on another.
const PROBES: usize = 3000;
/// Neighbours for a normal. Where these lie along one ring, the larger numbers reach the next.
const NEIGHBOURHOODS: [usize; 3] = [10, 32, 80];
/// Neighbouring points share their errors, so a whole scan counts as no more than this many independent ones.
const INDEPENDENT_POINTS: f64 = 300.0;
/// A motion is undetermined if it takes less than this share of the points off their surfaces.
const LEAST_GRIP: f64 = 0.002;

/// A small flat piece of a surface.
#[derive(Debug, Clone, Copy)]
struct OrientedPoint {
    /// Towards the scanner.
    normal: Vector3<f32>,
    /// Metres from its point within which the piece is vouched for.
    radius: f32,
}

/// A patch with what it takes to register against it. Normals are found only where they are asked for.
#[derive(Debug)]
pub struct Surface {
    pub patch: Arc<Patch>,
    neighbours: Neighbours,
    oriented_points: Vec<OnceLock<Option<OrientedPoint>>>,
    probes: OnceLock<Vec<(Point3<f64>, Vector3<f64>)>>,
    sight_lines: OnceLock<SightLines>,
}

/// What the surfaces say of the pose of b in a, to first order.
#[derive(Debug, Clone, Copy)]
pub struct Contact {
    /// The step of b that lays it best on a, in the directions that the surfaces determine.
    pub step: Vector6<f64>,
    /// The root of that step's information. It has a row of zeros for each direction that they leave free.
    pub whitening: Matrix6<f64>,
    pub free_directions: usize,
    /// The share of b's probes that lie on a.
    pub overlap: f64,
    /// The typical distance between the surfaces, in metres.
    pub scatter: f64,
}

impl Surface {
    pub fn new(patch: Arc<Patch>) -> Self {
        Self {
            neighbours: Neighbours::new(patch.points.iter().map(|point| point.cast())),
            oriented_points: vec![OnceLock::new(); patch.points.len()],
            probes: OnceLock::new(),
            sight_lines: OnceLock::new(),
            patch,
        }
    }

    fn oriented(&self, number: usize) -> Option<OrientedPoint> {
        *self.oriented_points[number].get_or_init(|| {
            let point = self.patch.point(number);
            for count in NEIGHBOURHOODS {
                let near = self.neighbours.nearest_few(&point, count);
                let axes = Moments::of(near.iter().map(|found| self.patch.point(found.0).coords))?.axes();
                let ([thickness, width, length], normal) = (axes.sigmas, axes.normal());
                if width > 0.3 * length {
                    let normal = (normal * normal.dot(&(self.patch.scanner - point)).signum()).cast();
                    return (thickness < 0.3 * width)
                        .then_some(OrientedPoint { normal, radius: near[near.len() - 1].1 as f32 });
                }
            }
            None
        })
    }

    /// Points on flat pieces, with their normals, evenly over the scan.
    pub fn probes(&self) -> &[(Point3<f64>, Vector3<f64>)] {
        self.probes.get_or_init(|| {
            let numbers = (0..self.patch.points.len()).step_by(self.patch.points.len().div_ceil(PROBES).max(1));
            numbers
                .filter_map(|number| Some((self.patch.point(number), self.oriented(number)?.normal.cast())))
                .collect()
        })
    }

    fn sight_lines(&self) -> &SightLines {
        let patch = &self.patch;
        self.sight_lines
            .get_or_init(|| SightLines::new(patch.points.iter().map(|point| point.cast()), patch.scanner, patch.voxel))
    }

    /// Does ahead, on any thread, what registering this scan against others will need.
    pub fn prepare(&self) {
        self.probes();
        self.sight_lines();
    }

    /// Lays every `stride`th probe of b on this surface, a. Points more than `gate` metres off it are left out.
    pub fn contact(&self, b: &Self, a_from_b: &Isometry3<f64>, gate: f64, stride: usize) -> Option<Contact> {
        let (lever, mut probes) = (b.patch.typical_range, 0.0);
        let touch = |(point, own_normal): &(Point3<f64>, Vector3<f64>)| {
            probes += 1.0;
            let moved = a_from_b * point;
            let (number, distance) =
                self.neighbours.nearest(&moved).filter(|found| found.1 < gate + 20.0 * self.patch.voxel)?;
            let oriented =
                self.oriented(number).filter(|oriented| distance < gate + f64::from(oriented.radius) / 2.0)?;
            let (off, normal) = (
                oriented.normal.cast().dot(&(moved - self.patch.point(number))),
                a_from_b.inverse_transform_vector(&oriented.normal.cast()),
            );
            // Turns are scaled by the typical range, so that they compare with shifts.
            let jacobian = |normal: &Vector3<f64>| {
                Vector6::from_iterator(normal.iter().chain(&(point.coords.cross(normal) / lever)).copied())
            };
            // Far points are the less well placed.
            let trust = (2.0 / (1.0 + (point - b.patch.scanner).norm_squared() / lever.powi(2))).min(1.0).sqrt();
            (off.abs() < gate && normal.dot(own_normal) > 0.7)
                .then(|| (off * trust, jacobian(&normal) * trust, jacobian(own_normal) * trust))
        };
        let touches: Vec<_> = b.probes().iter().step_by(stride).filter_map(touch).collect();
        let scatter =
            median(touches.iter().map(|touch| touch.0.abs())).filter(|_| touches.len() >= 20)? / MEDIAN_ABSOLUTE_NORMAL;
        let scatter = scatter.max(0.05 * self.patch.voxel);
        let knee = (2.0 * scatter).max(gate / 6.0);
        let (mut hessian, mut shared, mut gradient, mut total) =
            (Matrix6::zeros(), Matrix6::zeros(), Vector6::zeros(), 0.0);
        for (off, jacobian, own_jacobian) in &touches {
            let weight = 1.0 / (1.0 + (off / knee).powi(2));
            hessian += jacobian * weight * jacobian.transpose();
            shared += jacobian * weight * own_jacobian.transpose();
            (gradient, total) = (gradient + jacobian * (weight * off), total + weight);
        }
        let overlap = touches.len() as f64 / probes;
        let mut contact =
            Contact { step: Vector6::zeros(), whitening: Matrix6::zeros(), free_directions: 0, overlap, scatter };
        let (eigen, units) =
            (hessian.try_symmetric_eigen(1e-12, 200)?, Vector6::new(1.0, 1.0, 1.0, lever, lever, lever));
        for (row, (&stiffness, direction)) in eigen.eigenvalues.iter().zip(eigen.eigenvectors.column_iter()).enumerate()
        {
            // Noise in the normals makes a bare corridor seem to constrain it, but the two scans' noise is not shared.
            if direction.dot(&(shared * direction)) < (LEAST_GRIP * total).max(0.4 * stiffness) {
                contact.free_directions += 1;
                continue;
            }
            let root = (stiffness * (INDEPENDENT_POINTS / total).min(1.0)).sqrt() / scatter;
            contact.step -= direction.component_div(&units) * (direction.dot(&gradient) / stiffness);
            contact.whitening.set_row(row, &(direction.component_mul(&units) * root).transpose());
        }
        Some(contact)
    }

    /// The correlation of the two scans' brightness where they meet; none if too little of that was in both pictures,
    /// or is too plain to tell.
    pub fn likeness(&self, b: &Self, a_from_b: &Isometry3<f64>) -> Option<f64> {
        /// Grey levels of deviation below which a view is plain.
        const PLAIN: f64 = 12.0;
        let brightness = |[red, green, blue, seen]: [u8; 4]| {
            (seen > 0).then(|| (f64::from(red) + f64::from(green) + f64::from(blue)) / 3.0)
        };
        let coloured: Vec<usize> = (0..b.patch.points.len()).filter(|&number| b.patch.colours[number][3] > 0).collect();
        let pair = |&number: &usize| {
            let (nearest, _) = self
                .neighbours
                .nearest(&(a_from_b * b.patch.point(number)))
                .filter(|found| found.1 < 1.5 * self.patch.voxel)?;
            Some(Vector3::new(brightness(self.patch.colours[nearest])?, brightness(b.patch.colours[number])?, 0.0))
        };
        let pairs: Vec<_> = coloured.iter().step_by(coloured.len() / 1500 + 1).filter_map(pair).collect();
        let spread = Moments::of(pairs.iter().copied()).filter(|_| pairs.len() >= 60)?.covariance;
        (spread.m11.min(spread.m22) > PLAIN.powi(2)).then(|| spread.m12 / (spread.m11 * spread.m22).sqrt())
    }

    /// Of the points of either scan that the other had in view, the share that it saw straight through.
    pub fn conflict(&self, b: &Self, a_from_b: &Isometry3<f64>) -> f64 {
        let (mut through, mut in_view) = (0.0, 10.0);
        for (seer, seen, seer_from_seen) in [(self, b, *a_from_b), (b, self, a_from_b.inverse())] {
            for point in seen.patch.points.iter().step_by(seen.patch.points.len().div_ceil(800).max(1)) {
                let point = seer_from_seen * point.cast();
                let margin = 2.0 * seer.patch.voxel + 0.02 * (point - seer.patch.scanner).norm();
                if let Some(clearance) =
                    seer.sight_lines().clearance(&point).filter(|&clearance| clearance > -4.0 * margin)
                {
                    (through, in_view) = (through + f64::from(clearance > margin), in_view + 1.0);
                }
            }
        }
        through / in_view
    }
}
