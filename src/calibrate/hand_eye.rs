//! How a camera is turned on a robot, from the same moves as the camera and the odometry saw them.

use nalgebra::{Matrix3, Rotation3, UnitQuaternion, Vector3};

use super::from_motion::Move;
use crate::geometry::direction_at;
use crate::geometry::sort::SortByNumber;
use crate::geometry::two_view::{TwoView, nearest_rotation};

/// Vectors that the rotation leaves further apart than this many radians count as outliers.
const AGREEMENT: f64 = 0.15;
/// The least number of turns, and of drives, that must agree.
const MIN_AGREEING: usize = 4;

/// The rotation that takes the camera's axes of turning to the robot's z, and its directions of travel to the
/// odometry's. None unless the robot both turned and drove, and most moves agree.
pub fn robot_from_camera(views: &[(&Move, TwoView)]) -> Option<UnitQuaternion<f64>> {
    let turns = views.iter().filter(|(step, _)| (0.08..2.5).contains(&step.odometry.yaw.abs()));
    let turns: Vec<_> = turns
        .filter_map(|(step, view)| {
            Some((view.motion.a_from_b.axis()?.into_inner(), Vector3::z() * step.odometry.yaw.signum()))
        })
        .collect();
    // In a turn, a camera that is off the axle travels sideways, so only the straighter half of the drives counts.
    let mut straight: Vec<_> = views
        .iter()
        .filter(|(step, view)| view.has_baseline && step.odometry.length() > 0.1 + 3.0 * step.odometry.yaw.abs())
        .collect();
    straight.sort_ascending(|(_, view)| view.motion.a_from_b.angle());
    straight.truncate((straight.len() / 2).max(2 * MIN_AGREEING));
    let up = turns.iter().map(|(axis, z)| axis * z.z).sum::<Vector3<f64>>().try_normalize(1e-9)?;
    let drive = |(step, view): &&(&Move, TwoView)| {
        // Odometry that misses part of a turn has the direction wrong by half as much.
        let missed = view.motion.a_from_b.scaled_axis().dot(&up) - step.odometry.yaw;
        (view.motion.direction, direction_at(step.odometry.y.atan2(step.odometry.x) + missed / 2.0, 0.0))
    };
    let drives: Vec<_> = straight.iter().map(drive).collect();
    let mut rotation: Option<Rotation3<f64>> = None;
    let gap = |rotation: &Rotation3<f64>, (in_camera, in_robot): &(Vector3<f64>, Vector3<f64>)| {
        (rotation * in_camera - in_robot).norm()
    };
    for reach in [1.0, 1.0, 0.3, 0.1, 0.05, 0.03] {
        let weight = |pair| rotation.map_or(1.0, |rotation| 1.0 / (1.0 + (gap(&rotation, pair) / reach).powi(2)));
        rotation = Some(nearest_rotation(
            &turns.iter().chain(&drives).map(|pair| pair.1 * pair.0.transpose() * weight(pair)).sum::<Matrix3<f64>>(),
        )?);
    }
    let rotation = rotation?;
    let agree = |pairs: &Vec<_>| {
        pairs.iter().filter(|pair| gap(&rotation, pair) < AGREEMENT).count() >= MIN_AGREEING.max(pairs.len() / 2)
    };
    (agree(&turns) && agree(&drives)).then(|| rotation.into())
}

/// The mounting that explains the same level moves once the picture is flipped left to right.
pub fn mirrored(robot_from_camera: &UnitQuaternion<f64>) -> UnitQuaternion<f64> {
    let flip = |x: f64, z: f64| Matrix3::from_diagonal(&Vector3::new(x, 1.0, z));
    Rotation3::from_matrix_unchecked(flip(1.0, -1.0) * robot_from_camera.to_rotation_matrix() * flip(-1.0, 1.0)).into()
}
