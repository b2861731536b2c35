//! The part of a frame's work that does not depend on the map, and so can be done ahead on any thread.

use super::ground_plane::GroundPlaneGauge;
use crate::camera::{Camera, Rig};
use crate::error::Result;
use crate::frontend::features::{Extractor, FeatureOptions, RayFeatures};
use crate::frontend::matching::Matcher;
use crate::frontend::places::index::Signatures;
use crate::sensor::{Frame, Picture};

/// What one picture shows.
#[derive(Debug, Clone)]
pub struct FrameFeatures {
    pub features: RayFeatures,
    pub matcher: Matcher,
    pub signatures: Signatures,
    pub floor: Option<Picture>,
    pub preview: Vec<u8>,
}

/// One recording's camera.
#[derive(Debug)]
pub struct CameraFrontEnd {
    pub camera: Camera,
    pub floor: Option<GroundPlaneGauge>,
    extractor: Extractor,
}

impl CameraFrontEnd {
    pub fn new(rig: &Rig, options: &FeatureOptions, watches_floor: bool) -> Result<Self> {
        let extractor = Extractor::new(Some(&rig.camera), rig.mask.as_ref(), options)?;
        Ok(Self {
            camera: rig.camera.clone(),
            floor: watches_floor.then(|| GroundPlaneGauge::new(rig)).flatten(),
            extractor,
        })
    }

    /// A frame with no picture shows nothing.
    pub fn extract(&self, frame: &Frame) -> Result<FrameFeatures> {
        let grey = frame.picture().map(Picture::grey);
        let source = if self.extractor.needs_colour() { frame.picture() } else { grey.as_deref() };
        let features = RayFeatures::new(
            &source.map(|picture| self.extractor.extract(picture)).transpose()?.unwrap_or_default(),
            &self.camera,
        );
        Ok(FrameFeatures {
            matcher: Matcher::new(&features.descriptors),
            signatures: Signatures::new(&features.descriptors),
            floor: self.floor.as_ref().zip(grey.as_ref()).and_then(|(gauge, grey)| gauge.view(grey)),
            preview: grey.map(|grey| grey.preview()).unwrap_or_default(),
            features,
        })
    }
}
