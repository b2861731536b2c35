//! The part of a frame's work that does not depend on the map, and so can be done ahead on any thread.

use super::ground_plane::FloorGauge;
use crate::camera::{Camera, Rig};
use crate::error::Result;
use crate::frontend::features::{Extractor, FeatureOptions, Sights};
use crate::frontend::matching::Matcher;
use crate::frontend::places::index::Signatures;
use crate::sensor::{Frame, Picture};

/// What one picture shows.
#[derive(Debug, Clone)]
pub struct Look {
    pub sights: Sights,
    pub matcher: Matcher,
    pub signatures: Signatures,
    pub floor: Option<Picture>,
    pub preview: Vec<u8>,
}

/// One recording's camera.
#[derive(Debug)]
pub struct Eye {
    pub camera: Camera,
    pub floor: Option<FloorGauge>,
    extractor: Extractor,
}

impl Eye {
    pub fn new(rig: &Rig, options: &FeatureOptions, watches_floor: bool) -> Result<Self> {
        let extractor = Extractor::new(Some(&rig.camera), rig.mask.as_ref(), options)?;
        Ok(Self { camera: rig.camera.clone(), floor: watches_floor.then(|| FloorGauge::new(rig)).flatten(), extractor })
    }

    /// A frame with no picture shows nothing.
    pub fn look(&self, frame: &Frame) -> Result<Look> {
        let grey = frame.picture().map(Picture::grey);
        let source = if self.extractor.needs_colour() { frame.picture() } else { grey.as_deref() };
        let sights = Sights::new(
            &source.map(|picture| self.extractor.extract(picture)).transpose()?.unwrap_or_default(),
            &self.camera,
        );
        Ok(Look {
            matcher: Matcher::new(&sights.descriptors),
            signatures: Signatures::new(&sights.descriptors),
            floor: self.floor.as_ref().zip(grey.as_ref()).and_then(|(gauge, grey)| gauge.view(grey)),
            preview: grey.map(|grey| grey.preview()).unwrap_or_default(),
            sights,
        })
    }
}
