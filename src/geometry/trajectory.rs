//! Poses over time, and how far one trajectory is from another.

use nalgebra::{Isometry3, Matrix3, Rotation3, Translation3, Vector3};
use serde::Serialize;

use super::statistics::median;
use super::two_view::nearest_rotation;
use crate::geometry::sort::SortByNumber;

/// Times this close, in seconds, name the same moment.
pub const SAME_TIME: f64 = 1e-3;

/// Poses in time order.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Trajectory(Vec<(f64, Isometry3<f64>)>);

impl FromIterator<(f64, Isometry3<f64>)> for Trajectory {
    fn from_iter<I: IntoIterator<Item = (f64, Isometry3<f64>)>>(poses: I) -> Self {
        let mut poses: Vec<_> = poses.into_iter().collect();
        poses.sort_ascending(|pose| pose.0);
        Self(poses)
    }
}

impl Trajectory {
    /// Each time with its pose.
    pub fn poses(&self) -> &[(f64, Isometry3<f64>)] {
        &self.0
    }

    /// The pose at a time, interpolated if its neighbours are at most `max_gap` seconds apart.
    pub fn at(&self, time: f64, max_gap: f64) -> Option<Isometry3<f64>> {
        let next = self.0.partition_point(|entry| entry.0 < time);
        let (before, after) = (self.0.get(next.saturating_sub(1))?, self.0.get(next).or(self.0.last())?);
        let nearest = if time - before.0 < after.0 - time { before } else { after };
        if (nearest.0 - time).abs() <= SAME_TIME {
            return Some(nearest.1);
        }
        let gap = after.0 - before.0;
        (gap > 0.0 && gap <= max_gap)
            .then(|| before.1.try_lerp_slerp(&after.1, (time - before.0) / gap, 1e-12).unwrap_or(nearest.1))
    }

    /// The length of the path, in metres.
    pub fn length(&self) -> f64 {
        self.0
            .windows(2)
            .fold(0.0, |sum, pair| sum + (pair[1].1.translation.vector - pair[0].1.translation.vector).norm())
    }
}

/// An estimated pose and the true one.
pub type PosePair = (Isometry3<f64>, Isometry3<f64>);

/// The size of a set of errors.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Spread {
    /// Root mean square.
    pub rms: f64,
    /// Arithmetic mean.
    pub mean: f64,
    /// Middle value.
    pub median: f64,
    /// Worst value.
    pub max: f64,
}

impl Spread {
    fn of(errors: &[f64]) -> Option<Self> {
        let count = errors.len() as f64;
        Some(Self {
            median: median(errors.iter().copied())?,
            rms: (errors.iter().map(|error| error * error).sum::<f64>() / count).sqrt(),
            mean: errors.iter().sum::<f64>() / count,
            max: errors.iter().copied().fold(0.0, f64::max),
        })
    }
}

/// How far estimated poses are from true ones.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct PoseErrors {
    /// How many poses were compared.
    pub count: usize,
    /// Metres.
    pub position: Spread,
    /// Degrees.
    pub rotation_deg: Spread,
}

/// The errors of the pairs as they stand; none if there are no pairs.
pub fn pose_errors(pairs: &[PosePair]) -> Option<PoseErrors> {
    let errors = pairs.iter().map(|(estimate, truth)| truth.inv_mul(estimate));
    let (metres, degrees): (Vec<f64>, Vec<f64>) =
        errors.map(|error| (error.translation.vector.norm(), error.rotation.angle().to_degrees())).unzip();
    Some(PoseErrors { count: pairs.len(), position: Spread::of(&metres)?, rotation_deg: Spread::of(&degrees)? })
}

/// The estimate at each time of the truth that it covers.
pub fn paired(estimate: &Trajectory, truth: &Trajectory, max_gap: f64) -> Vec<PosePair> {
    // Interpolating the denser of the two adds the least error of its own.
    if estimate.0.len() < truth.0.len() {
        estimate.0.iter().filter_map(|(time, pose)| Some((*pose, truth.at(*time, max_gap)?))).collect()
    } else {
        truth.0.iter().filter_map(|(time, pose)| Some((estimate.at(*time, max_gap)?, *pose))).collect()
    }
}

/// The pairs after the motion, and if asked the scaling, that best lays the estimate on the truth; and that scale.
///
/// Against a level truth it turns about z only, so that a mirrored map cannot flip over and pass.
pub fn aligned(pairs: &[PosePair], with_scale: bool) -> (Vec<PosePair>, f64) {
    let positions = || pairs.iter().map(|(estimate, truth)| (estimate.translation.vector, truth.translation.vector));
    let count = pairs.len().max(1) as f64;
    let (from, to) =
        positions().fold((Vector3::zeros(), Vector3::zeros()), |(p, q), (e, t)| (p + e / count, q + t / count));
    let correlation: Matrix3<f64> =
        positions().map(|(estimate, truth)| (truth - to) * (estimate - from).transpose()).sum();
    let rotation = if positions().all(|(_, truth)| (truth.z - to.z).abs() < 1e-6) {
        let c = &correlation;
        Rotation3::new(Vector3::z() * (c[(1, 0)] - c[(0, 1)]).atan2(c[(0, 0)] + c[(1, 1)]))
    } else {
        nearest_rotation(&correlation).unwrap_or_default()
    };
    let extent: f64 = positions().map(|(estimate, _)| (estimate - from).norm_squared()).sum();
    let scale = if with_scale && extent > 0.0 { correlation.dot(rotation.matrix()) / extent } else { 1.0 };
    let laid = |pose: &Isometry3<f64>| {
        let position = rotation * (pose.translation.vector - from) * scale + to;
        Isometry3::from_parts(Translation3::from(position), rotation * pose.rotation)
    };
    (pairs.iter().map(|(estimate, truth)| (laid(estimate), *truth)).collect(), scale)
}

/// The motion from each pose to the first that is at least `metres` further along the true path.
pub fn relative_motions(pairs: &[PosePair], metres: f64) -> Vec<PosePair> {
    let mut travelled = vec![0.0];
    for (index, pair) in pairs.windows(2).enumerate() {
        travelled.push(travelled[index] + (pair[1].1.translation.vector - pair[0].1.translation.vector).norm());
    }
    let motion = |(start, from): (usize, &PosePair)| {
        let to = pairs.get(travelled.partition_point(|&along| along < travelled[start] + metres).max(start + 1))?;
        Some((from.0.inv_mul(&to.0), from.1.inv_mul(&to.1)))
    };
    pairs.iter().enumerate().filter_map(motion).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Pose2;

    fn hook(change: impl Fn(Pose2) -> Pose2) -> Trajectory {
        (0..20).map(f64::from).map(|t| (t, change(Pose2::new(t, 0.05 * t * t, 0.1 * t)).to_isometry())).collect()
    }

    #[test]
    fn alignment_removes_a_rigid_motion_but_not_a_mirroring() {
        let error = |estimate: Trajectory| {
            pose_errors(&aligned(&paired(&estimate, &hook(|pose| pose), 0.0), false).0).unwrap().position.rms
        };
        assert!(error(hook(|pose| Pose2::new(5.0, 2.0, 2.0) * pose)) < 1e-9);
        assert!(error(hook(|pose| Pose2::new(pose.x, -pose.y, -pose.yaw))) > 1.0);
    }

    #[test]
    fn finds_a_scale_and_a_relative_error() {
        let pairs = paired(&hook(|pose| Pose2::new(2.0 * pose.x, 2.0 * pose.y, pose.yaw)), &hook(|pose| pose), 0.0);
        assert!((aligned(&pairs, true).1 - 0.5).abs() < 1e-9);
        let steps = pose_errors(&relative_motions(&pairs, 0.0)).unwrap();
        assert!((steps.position.mean * 19.0 - hook(|pose| pose).length()).abs() < 1e-9);
    }

    #[test]
    fn interpolates_only_across_short_gaps() {
        let path = hook(|pose| pose);
        assert_eq!(path.at(2.25, 1.0).unwrap().translation.x, 2.25);
        assert!(path.at(2.25, 0.5).is_none() && path.at(-1.0, 9.0).is_none() && path.at(25.0, 9.0).is_none());
        assert_eq!(path.at(19.0005, 0.0).unwrap().translation.x, 19.0);
    }
}
