//! The camera's place beside the scanner, from every pair at once: corners in the pictures, and planes and edges in
//! the scans. Each board's pose is an unknown too, so that the camera's doubt about it counts.

use nalgebra::{Isometry3, Matrix6, Point3, SMatrix, SVector, Vector1, Vector2, Vector3, Vector6};

use super::finder::Panel;
use super::{on_board, outline};
use crate::calibrate::bundle::Sightings;
use crate::camera::Camera;
use crate::geometry::moments::Moments;
use crate::geometry::pose::GraphPose;
use crate::geometry::statistics::median;
use crate::geometry::uncertain::Uncertain3;
use crate::optim::least_squares::{Effort, Problem, Terms, minimise};
use crate::optim::{Loss, marginals};

/// Standard deviations: of a corner in pixels, allowing for the lens's own error; and in metres of a plane's place,
/// of an edge, and of how much a beam's width makes the board seem to grow.
const CORNER: f64 = 0.7;
const PLANE: f64 = 0.006;
const EDGE: f64 = 0.005;
const GROWTH: f64 = 0.01;
/// Points along an edge share their errors, so a board's count as no more than this many.
const INDEPENDENT_EDGES: f64 = 16.0;

/// One board as both sensors saw it.
#[derive(Debug, Clone, Copy)]
pub struct Sighting<'a> {
    /// In metres on the board.
    pub corners: &'a Sightings,
    /// By the picture alone.
    pub camera_from_board: Isometry3<f64>,
    pub panel: &'a Panel,
    pub scanner: Point3<f64>,
}

impl Sighting<'_> {
    /// Four points that span the scanned plane. A ring's ranges share their errors, so more would say no more.
    fn plane_points(&self) -> [Point3<f64>; 4] {
        let Some(moments) = Moments::of(self.panel.points.iter().map(|point| point.coords)) else {
            return Default::default();
        };
        let axes = moments.axes();
        let [across, along] = [1, 2].map(|axis| axes.directions[axis] * axes.sigmas[axis]);
        [across + along, across - along, along - across, -across - along].map(|offset| (moments.mean + offset).into())
    }

    fn off_edge(&self, point: &Point3<f64>, board_from_robot: &Isometry3<f64>, size: &Vector2<f64>) -> f64 {
        outline::outside(&on_board(&(board_from_robot * self.scanner), &(board_from_robot * point)), size)
    }

    /// How far the scan's plane and its edges typically are from the picture's, in metres.
    pub fn misfits(&self, solved: &Solved, size: &Vector2<f64>) -> (f64, f64) {
        let board_from_robot = (solved.robot_from_camera * self.camera_from_board).inverse();
        let off_plane = self.plane_points().iter().map(|point| (board_from_robot * point).z.powi(2)).sum::<f64>() / 4.0;
        let off_edge = self
            .panel
            .edges
            .iter()
            .map(|(point, _)| (self.off_edge(point, &board_from_robot, size) - solved.growth).abs());
        (off_plane.sqrt(), median(off_edge).unwrap_or(0.0))
    }
}

#[derive(Debug, Clone)]
pub struct Solved {
    pub robot_from_camera: Isometry3<f64>,
    /// Metres on every side.
    growth: f64,
    boards: Vec<Isometry3<f64>>,
}

pub struct Fit<'a> {
    camera: &'a Camera,
    size: Vector2<f64>,
    sightings: &'a [Sighting<'a>],
    planes: Vec<[Point3<f64>; 4]>,
    start: Isometry3<f64>,
}

impl<'a> Fit<'a> {
    pub fn new(camera: &'a Camera, size: Vector2<f64>, sightings: &'a [Sighting<'a>], start: Isometry3<f64>) -> Self {
        Self { camera, size, sightings, planes: sightings.iter().map(Sighting::plane_points).collect(), start }
    }

    /// The solution, and the covariance of the camera's pose.
    pub fn solve(&self) -> Option<(Solved, Matrix6<f64>)> {
        let start = Solved {
            robot_from_camera: self.start,
            growth: 0.0,
            boards: self.sightings.iter().map(|sighting| sighting.camera_from_board).collect(),
        };
        let solved = minimise(self, start, Effort::new(50, 1e-7)).state;
        let covariance = marginals::covariances(self, &solved)?[0];
        Some((solved, covariance))
    }
}

/// A residual's slopes by a step of a pose.
fn jacobians<const R: usize>(
    pose: &Isometry3<f64>,
    residual: impl Fn(&Isometry3<f64>) -> SVector<f64, R>,
) -> SMatrix<f64, R, 6> {
    let at = |axis: usize, size: f64| residual(&pose.stepped(Vector6::ith(axis, size).as_slice()));
    SMatrix::from_columns(&[0, 1, 2, 3, 4, 5].map(|axis| (at(axis, 1e-6) - at(axis, -1e-6)) / 2e-6))
}

/// One board's corners in its picture. The state is `camera_from_board`.
struct Corners<'a>(&'a Camera, &'a Sightings);

impl Corners<'_> {
    fn add_terms(&self, board: &Isometry3<f64>, block: usize, terms: &mut impl Terms<6>) {
        for (corner, pixel) in self.1 {
            let miss = |board: &Isometry3<f64>| {
                self.0.project(&(board * corner).coords).map_or(Vector2::repeat(1e3), |seen| (seen - pixel) / CORNER)
            };
            terms.add([Some(block)], Loss::Huber(3.0), miss(board), || [jacobians(board, miss)]);
        }
    }
}

impl Problem<6> for Corners<'_> {
    type State = Isometry3<f64>;

    fn block_count(&self) -> usize {
        1
    }

    fn list_terms(&self, board: &Self::State, terms: &mut impl Terms<6>) {
        self.add_terms(board, 0, terms);
    }

    fn stepped(&self, board: &Self::State, step: &[f64]) -> Self::State {
        board.stepped(step)
    }
}

/// `camera_from_board` by the picture alone.
pub fn board_pose(camera: &Camera, corners: &Sightings, start: Isometry3<f64>) -> Isometry3<f64> {
    minimise(&Corners(camera, corners), start, Effort::new(30, 1e-8)).state
}

/// The blocks are the camera's pose, the growth, and each board's pose.
impl Problem<6> for Fit<'_> {
    type State = Solved;

    fn block_count(&self) -> usize {
        2 + self.sightings.len()
    }

    fn list_terms(&self, Solved { robot_from_camera: mount, growth, boards }: &Solved, terms: &mut impl Terms<6>) {
        for (((sighting, plane), board), block) in self.sightings.iter().zip(&self.planes).zip(boards).zip(2..) {
            Corners(self.camera, sighting.corners).add_terms(board, block, terms);
            let mut add_scanned = |miss: &dyn Fn(&Isometry3<f64>) -> f64, by_growth: f64, loss: Loss| {
                let residual = |mount: &Isometry3<f64>, board: &Isometry3<f64>| {
                    Vector1::new(miss(&(mount * board).inverse()) + by_growth * growth)
                };
                terms.add([Some(0), Some(1), Some(block)], loss, residual(mount, board), || {
                    [
                        jacobians(mount, |mount| residual(mount, board)),
                        Vector6::ith(0, by_growth).transpose(),
                        jacobians(board, |board| residual(mount, board)),
                    ]
                });
            };
            plane.iter().for_each(|point| {
                add_scanned(&|board_from_robot| (board_from_robot * point).z / PLANE, 0.0, Loss::Huber(2.0))
            });
            let shared = (sighting.panel.edges.len() as f64 / INDEPENDENT_EDGES).max(1.0).sqrt();
            for (point, step) in &sighting.panel.edges {
                let sigma = EDGE.hypot(step / 12_f64.sqrt()) * shared;
                add_scanned(
                    &|board_from_robot| sighting.off_edge(point, board_from_robot, &self.size) / sigma,
                    -1.0 / sigma,
                    Loss::Cauchy(2.0 / shared),
                );
            }
        }
        terms.add([Some(1)], Loss::Squared, Vector6::ith(0, growth / GROWTH), || [Matrix6::identity() / GROWTH]);
        // What the boards leave free then shows as a large deviation, not as a failure.
        Uncertain3::exactly(self.start).widened(1.0, 1.0).factor(0, 0, Loss::Squared).add_term(
            terms,
            [None, Some(0)],
            &Isometry3::identity(),
            mount,
        );
    }

    fn stepped(&self, solved: &Solved, step: &[f64]) -> Solved {
        Solved {
            robot_from_camera: solved.robot_from_camera.stepped(&step[..6]),
            growth: solved.growth + step[6],
            boards: solved.boards.iter().zip(step[12..].chunks(6)).map(|(board, step)| board.stepped(step)).collect(),
        }
    }
}

/// The covariance of the camera's position and of its rotation, along the robot's axes.
pub fn in_robot_axes(robot_from_camera: &Isometry3<f64>, covariance: &Matrix6<f64>) -> [Moments; 2] {
    let turn = robot_from_camera.rotation.to_rotation_matrix();
    [0, 3].map(|first| Moments {
        mean: Vector3::zeros(),
        covariance: turn * covariance.fixed_view::<3, 3>(first, first) * turn.transpose(),
    })
}
