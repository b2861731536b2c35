//! Points and lines in space, and how far a view is from one (6.4.1, 6.4.2, 6.4.4).
//!
//! Each is a direction from where it was first seen and an inverse range. So one that has no parallax yet already
//! holds the rotation, and nothing has to wait to be triangulated.

use nalgebra::{Isometry3, Matrix2, Matrix2x3, Matrix2x6, Matrix3, Matrix3x2, Vector2, Vector3};

use super::scene::Axis;
use crate::geometry::{Ray, tangents};

/// The share of its range to which a landmark must be known to count as placed.
const PLACED: f64 = 0.2;

#[derive(Debug, Clone, Copy)]
pub enum View {
    Point(Ray),
    /// Its two ends, and their standard deviation across it.
    Line([Vector3<f64>; 2], f64),
}

impl View {
    /// The normals of the planes that it confines its landmark to, each over its standard deviation.
    fn planes(&self) -> [Vector3<f64>; 2] {
        match self {
            Self::Point(ray) => tangents(&ray.direction).map(|tangent| tangent / ray.sigma),
            Self::Line([a, b], sigma) => [a.cross(b).normalize() / *sigma, Vector3::zeros()],
        }
    }

    fn middle(&self) -> Vector3<f64> {
        match self {
            Self::Point(ray) => ray.direction,
            Self::Line([a, b], _) => (a + b).normalize(),
        }
    }
}

/// A robot's pose, and where its camera is on it.
#[derive(Debug, Clone, Copy)]
pub struct Viewpoint {
    pub pose: Isometry3<f64>,
    pub lever: Vector3<f64>,
}

impl Viewpoint {
    pub fn camera_centre(&self) -> Vector3<f64> {
        self.pose.translation.vector + self.pose.rotation * self.lever
    }
}

#[derive(Debug, Clone)]
pub struct Landmark {
    /// For a line, the axis that it runs along.
    pub axis: Option<usize>,
    pub anchor: Vector3<f64>,
    /// Of unit length; for a line, square to its axis.
    pub direction: Vector3<f64>,
    pub inverse_range: f64,
    /// Of a step: two of the direction, the second of which a line lacks, and one of the inverse range.
    pub covariance: Matrix3<f64>,
    /// Each with its key frame's number, in order.
    pub views: Vec<(usize, View)>,
}

/// In standard deviations, with its Jacobians by a step of the pose, of the landmark and of the axis.
#[derive(Debug, Clone, Copy)]
pub struct Residual {
    pub error: Vector2<f64>,
    pub by_pose: Matrix2x6<f64>,
    pub by_landmark: Matrix2x3<f64>,
    pub by_axis: Matrix2<f64>,
}

impl Landmark {
    /// From one view, at a guessed range.
    pub fn new(view: View, key: usize, from: &Viewpoint, axis: Option<(usize, &Axis)>, inverse_range: f64) -> Self {
        let (mut direction, sigma) = (from.pose.rotation * view.middle(), view.planes()[0].norm().recip());
        if let Some((_, axis)) = axis {
            direction = (direction - axis.direction * axis.direction.dot(&direction)).normalize();
        }
        let covariance = Matrix3::from_diagonal(&Vector3::new(sigma, sigma, inverse_range).map(|sigma| sigma * sigma));
        Self {
            axis: axis.map(|axis| axis.0),
            anchor: from.camera_centre(),
            direction,
            inverse_range,
            covariance,
            views: vec![(key, view)],
        }
    }

    pub fn is_placed(&self) -> bool {
        self.covariance.m33.sqrt() < PLACED * self.inverse_range
    }

    /// For a line, its point nearest the anchor.
    pub fn position(&self) -> Vector3<f64> {
        self.anchor + self.direction / self.inverse_range
    }

    /// Towards it from a camera, and not of unit length.
    pub fn seen_from(&self, camera_centre: &Vector3<f64>) -> Vector3<f64> {
        self.direction + (self.anchor - camera_centre) * self.inverse_range
    }

    fn turns(&self, axes: &[Axis]) -> Matrix3x2<f64> {
        let sideways = |axis: usize| [axes[axis].direction.cross(&self.direction), Vector3::zeros()];
        Matrix3x2::from_columns(&self.axis.map_or_else(|| tangents(&self.direction), sideways))
    }

    pub fn stepped(&mut self, step: &Vector3<f64>, axes: &[Axis]) {
        let direction = self.direction + self.turns(axes) * step.xy();
        (self.direction, self.inverse_range) =
            (direction.normalize(), (self.inverse_range + step.z) / direction.norm());
    }

    /// Sets the range that fits these views best, by linear least squares. With no parallax it stays as it was.
    pub fn triangulate(&mut self, views: impl Iterator<Item = (Viewpoint, View)>, typical: f64) {
        let (mut hessian, mut gradient) = (typical.powi(-2), self.inverse_range * typical.powi(-2));
        for (from, view) in views {
            for normal in view.planes().map(|normal| from.pose.rotation * normal) {
                let baseline = normal.dot(&(self.anchor - from.camera_centre()));
                (hessian, gradient) =
                    (hessian + baseline * baseline, gradient - baseline * normal.dot(&self.direction));
            }
        }
        self.inverse_range = (gradient / hessian).clamp(0.0, 30.0 * typical);
    }

    /// None if it is behind the view.
    pub fn residual(&self, view: &View, Viewpoint { pose, lever }: &Viewpoint, axes: &[Axis]) -> Option<Residual> {
        let back: Matrix3<f64> = pose.rotation.inverse().to_rotation_matrix().into();
        let offset = back * (self.anchor - pose.translation.vector);
        let from_origin = back * self.direction + offset * self.inverse_range;
        let towards = from_origin - lever * self.inverse_range;
        // The error of a unit vector against two others, and its Jacobians by that vector before it was made of unit length.
        let against = |rows: [Vector3<f64>; 2], vector: Vector3<f64>| {
            let (rows, unit) = (Matrix3x2::from_columns(&rows).transpose(), vector.try_normalize(1e-9)?);
            Some((rows * unit, (rows - rows * unit * unit.transpose()) / vector.norm()))
        };
        let (error, by_towards, by_turn, by_axis) = match (view, self.axis) {
            (View::Point(ray), None) => {
                let (error, jacobians) =
                    against(view.planes(), towards).filter(|_| towards.dot(&ray.direction) > 0.0)?;
                (error, jacobians, Matrix2x3::zeros(), Matrix2::zeros())
            }
            (View::Line(ends, sigma), Some(axis)) => {
                let along = back * axes[axis].direction;
                let is_before = along.cross(&towards).dot(&along.cross(&view.middle())) > 0.0;
                let (error, jacobians) =
                    against(ends.map(|end| end / *sigma), along.cross(&towards)).filter(|_| is_before)?;
                let by_along = -jacobians * towards.cross_matrix();
                (
                    error,
                    jacobians * along.cross_matrix(),
                    by_along * along.cross_matrix(),
                    by_along * back * axes[axis].turns(),
                )
            }
            _ => return None,
        };
        let (mut by_pose, mut by_landmark) = (Matrix2x6::zeros(), Matrix2x3::zeros());
        by_pose.fixed_columns_mut::<3>(0).copy_from(&(by_towards * -self.inverse_range));
        by_pose.fixed_columns_mut::<3>(3).copy_from(&(by_towards * from_origin.cross_matrix() + by_turn));
        by_landmark.fixed_columns_mut::<2>(0).copy_from(&(by_towards * back * self.turns(axes)));
        by_landmark.set_column(2, &(by_towards * (offset - lever)));
        Some(Residual { error, by_pose, by_landmark, by_axis })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::pose::GraphPose;

    #[test]
    fn a_point_and_a_line_are_triangulated_and_their_slopes_are_their_finite_differences() {
        let (axes, truth) = ([Axis::new(Vector3::new(0.2, 0.1, 1.0).normalize())], Vector3::new(3.0, 1.0, 0.5));
        let from = [0.0, 1.0].map(|t| Viewpoint {
            pose: Isometry3::new(Vector3::new(0.3, -0.6, 0.1) * t, Vector3::new(0.1, 0.2, 0.4) * t),
            lever: Vector3::new(0.1, 0.0, 1.0),
        });
        for axis in [None, Some((0, &axes[0]))] {
            let view = |from: &Viewpoint| {
                let ray = |along: f64| {
                    from.pose.rotation.inverse()
                        * (truth + axes[0].direction * along - from.camera_centre()).normalize()
                };
                if axis.is_some() {
                    View::Line([ray(-1.0), ray(0.5)], 1e-3)
                } else {
                    View::Point(Ray { direction: ray(0.0), sigma: 1e-3 })
                }
            };
            let (mut landmark, view) = (Landmark::new(view(&from[0]), 0, &from[0], axis, 1.0), view(&from[1]));
            landmark.triangulate([(from[1], view)].into_iter(), 1.0);
            assert!((landmark.position() - truth).cross(&axes[0].direction).norm() < 1e-3);
            landmark.stepped(&Vector3::new(0.02, 0.01, 0.03), &axes);
            let found = landmark.residual(&view, &from[1], &axes).unwrap();
            for unknown in 0..11 {
                let step = nalgebra::SVector::<f64, 11>::ith(unknown, 1e-7);
                let (mut moved, mut turned) = (landmark.clone(), axes.clone());
                moved.stepped(&step.fixed_rows::<3>(6).into(), &axes);
                turned[0].stepped(&step.fixed_rows::<2>(9).into());
                let after = moved
                    .residual(
                        &view,
                        &Viewpoint { pose: from[1].pose.stepped(&step.as_slice()[..6]), ..from[1] },
                        &turned,
                    )
                    .unwrap();
                let claimed = found.by_pose * step.fixed_rows::<6>(0)
                    + found.by_landmark * step.fixed_rows::<3>(6)
                    + found.by_axis * step.fixed_rows::<2>(9);
                assert!((after.error - found.error - claimed).norm() < 1e-8, "{axis:?} {unknown}");
            }
        }
    }
}
