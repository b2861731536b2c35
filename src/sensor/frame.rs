//! What the robot sensed at one moment.

use nalgebra::Isometry3;

use super::odometry::OdometryModel;
use super::{Cloud, LaserScan, Picture, SonarScan};
use crate::error::{Error, Result, ensure};
use crate::geometry::{Pose2, wrap_angle};

/// Coordinates beyond this, in metres, are a fault: it is well past any map projection's.
pub const MAX_COORDINATE: f64 = 1e8;

/// Radians of pan or tilt beyond which degrees must have been meant.
const MAX_TURN: f64 = 6.3;

/// The readings of one moment. Every pipeline takes frames one at a time, in time order.
///
/// ```
/// use vantage::{Frame, Picture, Pose2};
/// let picture = Picture::from_grey(64, 48, vec![0; 64 * 48])?;
/// let frame = Frame::at(12.5).with_picture(picture).with_odometry(Pose2::new(1.0, 0.0, 0.1));
/// assert_eq!(frame.time(), 12.5);
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Frame {
    time: f64,
    pub(crate) shots: Vec<Shot>,
    /// When the pictures were taken, if they were handed on from an earlier frame.
    pub(crate) picture_time: Option<f64>,
    scan: Option<Cloud>,
    lasers: Vec<LaserScan>,
    sonar: Option<SonarScan>,
    /// A time that never runs backwards, if the stamps of a log do.
    pub(crate) steady_time: Option<f64>,
    /// Which of a map's recordings it is from.
    pub(crate) recording: usize,
    odometry: Option<Pose2>,
    /// Known when the odometry was logged more often than the frames.
    pub(crate) travel: Option<Travel>,
    pub(crate) odometry_model: Option<std::sync::Arc<OdometryModel>>,
    known_pose: Option<Isometry3<f64>>,
    pub(crate) fault: Option<Error>,
}

impl Frame {
    /// A frame with no readings yet, at a time in seconds.
    pub fn at(time: f64) -> Self {
        Self {
            time,
            shots: Vec::new(),
            picture_time: None,
            scan: None,
            lasers: Vec::new(),
            sonar: None,
            steady_time: None,
            recording: 0,
            odometry: None,
            travel: None,
            odometry_model: None,
            known_pose: None,
            fault: None,
        }
    }

    /// Adds the camera's picture.
    #[must_use]
    pub fn with_picture(self, picture: Picture) -> Self {
        Self { shots: vec![Shot { picture, pan_tilt: [0.0; 2] }], ..self }
    }

    /// Adds one of several pictures that go with a scan, taken with the camera panned left and then tilted down by
    /// these angles.
    #[must_use]
    pub fn with_turned_picture(mut self, picture: Picture, pan: f64, tilt: f64) -> Self {
        self.shots.push(Shot { picture, pan_tilt: [pan, tilt] });
        self
    }

    /// Adds the scan of a 2D laser. A robot may have several.
    #[must_use]
    pub fn with_laser(mut self, scan: LaserScan) -> Self {
        self.lasers.push(scan);
        self
    }

    /// Adds the readings of a ring of sonars.
    #[must_use]
    pub fn with_sonar(self, scan: SonarScan) -> Self {
        Self { sonar: Some(scan), ..self }
    }

    /// Adds a 3D scan, in the robot frame.
    #[must_use]
    pub fn with_scan(self, scan: Cloud) -> Self {
        Self { scan: Some(scan), ..self }
    }

    /// Adds the robot's pose by odometry, in any fixed frame.
    #[must_use]
    pub fn with_odometry(self, odometry: Pose2) -> Self {
        Self { odometry: Some(odometry), travel: None, ..self }
    }

    /// Says how the odometry errs. Without this it is taken to be uncalibrated.
    #[must_use]
    pub fn with_odometry_model(self, model: &OdometryModel) -> Self {
        Self { odometry_model: Some((*model).into()), ..self }
    }

    pub(crate) fn odometry_model(&self) -> OdometryModel {
        self.odometry_model.as_deref().copied().unwrap_or_default()
    }

    /// Adds the robot's true pose, from another system. A map is then built at that pose, in that system's frame.
    #[must_use]
    pub fn with_known_pose(self, map_from_robot: Isometry3<f64>) -> Self {
        Self { known_pose: Some(map_from_robot), ..self }
    }

    /// Seconds.
    pub fn time(&self) -> f64 {
        self.time
    }

    /// The picture, or the first of several, unless there was none or it could not be read.
    pub fn picture(&self) -> Option<&Picture> {
        self.shots.first().map(|shot| &shot.picture)
    }

    /// Every picture.
    pub fn pictures(&self) -> impl ExactSizeIterator<Item = &Picture> {
        self.shots.iter().map(|shot| &shot.picture)
    }

    /// The scan of each 2D laser.
    pub fn lasers(&self) -> &[LaserScan] {
        &self.lasers
    }

    /// The readings of the sonars.
    pub fn sonar(&self) -> Option<&SonarScan> {
        self.sonar.as_ref()
    }

    /// The time by which frames are in order.
    pub(crate) fn clock(&self) -> f64 {
        self.steady_time.unwrap_or(self.time)
    }

    pub(crate) fn picture_time(&self) -> f64 {
        self.picture_time.unwrap_or(self.time)
    }

    /// The 3D scan, unless there was none or it could not be read.
    pub fn scan(&self) -> Option<&Cloud> {
        self.scan.as_ref()
    }

    /// The pose by odometry.
    pub fn odometry(&self) -> Option<Pose2> {
        self.odometry
    }

    /// The robot's true pose, if it was given.
    pub fn known_pose(&self) -> Option<Isometry3<f64>> {
        self.known_pose
    }

    /// Why a reading of this frame had to be left out, such as a damaged picture file.
    pub fn fault(&self) -> Option<&Error> {
        self.fault.as_ref()
    }

    /// Frees the memory of the pictures and the scan, once their features are found.
    pub(crate) fn without_bulk(self) -> Self {
        Self { shots: Vec::new(), scan: None, ..self }
    }

    /// Checks that the numbers are usable and that the frame does not precede the one before, by [`Self::clock`].
    pub(crate) fn check(&self, previous_time: Option<f64>) -> Result<()> {
        let time = self.time;
        ensure!(time.is_finite(), "a frame's time is {time}; give a finite number of seconds");
        ensure!(
            previous_time.is_none_or(|previous| previous <= self.clock()),
            "the frame at {time} s is older than the one before; push frames in time order"
        );
        let usable = |pose: Pose2| pose.is_finite() && pose.length() < MAX_COORDINATE;
        ensure!(
            self.odometry.is_none_or(usable),
            "the odometry at {time} s is not finite, or is beyond {MAX_COORDINATE:e} m; give metres and radians"
        );
        let known =
            |pose: Isometry3<f64>| usable(Pose2::from_isometry(&pose)) && pose.translation.z.abs() < MAX_COORDINATE;
        ensure!(
            self.known_pose.is_none_or(known),
            "the known pose at {time} s is not finite, or is beyond {MAX_COORDINATE:e} m; give metres"
        );
        ensure!(
            self.shots.iter().flat_map(|shot| shot.pan_tilt).all(|angle| angle.abs() <= MAX_TURN),
            "a pan or tilt at {time} s is more than a full turn; give radians"
        );
        Ok(())
    }
}

/// A picture, and how the camera was turned for it.
#[derive(Debug, Clone)]
pub struct Shot {
    pub picture: Picture,
    pub pan_tilt: [f64; 2],
}

/// Running totals of motion, which two poses alone cannot tell.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Travel {
    /// Metres driven, forwards or back.
    pub distance: f64,
    /// Radians turned, left or right.
    pub turning: f64,
    /// Radians turned left less those turned right, not wrapped.
    pub winding: f64,
}

impl Travel {
    /// The totals after a further direct move.
    pub fn after(&self, from: &Pose2, to: &Pose2) -> Self {
        let turn = wrap_angle(to.yaw - from.yaw);
        Self {
            distance: self.distance + from.distance_to(to),
            turning: self.turning + turn.abs(),
            winding: self.winding + turn,
        }
    }

    pub fn since(&self, earlier: &Self) -> Self {
        Self {
            distance: self.distance - earlier.distance,
            turning: self.turning - earlier.turning,
            winding: self.winding - earlier.winding,
        }
    }
}
