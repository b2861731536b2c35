//! What localisation says of one frame.

use nalgebra::{Isometry3, Matrix3, Matrix6};
use serde::Serialize;

use crate::geometry::Pose2;

/// Whether an estimate can be acted on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum State {
    /// This very picture confirms the place, and no other is likely.
    Tracking,
    /// The robot is probably at one of several places, which are listed.
    Ambiguous,
    /// This picture confirms no place. The pose is a guess, by odometry if the robot was known before.
    Lost,
}

impl State {
    /// How many estimates are tracking, ambiguous and lost.
    pub(crate) fn counts(estimates: &[Estimate]) -> [usize; 3] {
        [Self::Tracking, Self::Ambiguous, Self::Lost]
            .map(|state| estimates.iter().filter(|estimate| estimate.state == state).count())
    }
}

impl std::fmt::Display for State {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.pad(match self {
            Self::Tracking => "tracking",
            Self::Ambiguous => "ambiguous",
            Self::Lost => "lost",
        })
    }
}

/// Somewhere that the robot may be.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Place {
    /// The robot's pose in the map.
    pub pose: Pose2,
    /// From 0 to 1. What the places leave over is the chance of being somewhere else.
    pub probability: f64,
    /// The part of the map whose frame the pose is in, counted from 0.
    pub part: usize,
    /// The key frame that matched there, or else the nearest, counted from 0; none far from any.
    pub key_frame: Option<usize>,
}

/// Where the robot was at one frame, and how sure that is.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The frame's time.
    pub time: f64,
    /// Check this before using the pose.
    pub state: State,
    /// The likeliest place.
    pub place: Place,
    /// The same pose in space. In a map with no scans it is level, at the height of the map there.
    pub map_from_robot: Isometry3<f64>,
    /// Of x, y and yaw in the map's axes, if the place is the right one.
    pub covariance: Matrix3<f64>,
    /// In a map with scans, that of a shift and then a rotation vector, along the robot's own axes.
    pub spatial_covariance: Option<Matrix6<f64>>,
    /// Other places, likeliest first.
    pub rivals: Vec<Place>,
    /// How many features of this picture, or points or echoes of this scan, the pose rests on.
    pub matches: usize,
}
