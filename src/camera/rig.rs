//! The sensors on a robot.

use super::Camera;
use crate::error::Result;
use crate::sensor::Mask;

/// What a pipeline must know about the robot's sensors.
///
/// ```
/// use vantage::{Camera, Mask, Picture, Rig};
/// let all_open = Mask::from_picture(&Picture::from_grey(640, 320, vec![255; 640 * 320])?);
/// let rig = Rig::new(Camera::equirectangular(640, 320)?).with_mask(all_open)?;
/// assert!(rig.mask().is_some());
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
#[doc(alias("extrinsics"))]
pub struct Rig {
    pub(crate) camera: Camera,
    pub(crate) mask: Option<Mask>,
    pub(crate) notes: Vec<String>,
}

impl Rig {
    /// A robot with one camera, all of whose picture shows the world.
    pub fn new(camera: Camera) -> Self {
        Self { camera, mask: None, notes: Vec::new() }
    }

    /// Hides the robot and the rim. Fails if the mask is not of the camera's size.
    pub fn with_mask(self, mask: Mask) -> Result<Self> {
        self.camera.check_fits("mask", mask.size())?;
        Ok(Self { mask: Some(mask), ..self })
    }

    /// The camera.
    pub fn camera(&self) -> &Camera {
        &self.camera
    }

    /// The mask, if anything is hidden.
    pub fn mask(&self) -> Option<&Mask> {
        self.mask.as_ref()
    }

    /// What had to be estimated or assumed, in plain words.
    pub fn warnings(&self) -> &[String] {
        &self.notes
    }
}
