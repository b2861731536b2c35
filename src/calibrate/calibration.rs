//! What a calibration gives.

use nalgebra::{Isometry3, Vector2};
use serde::Serialize;

use super::LensModel;
use super::bundle::Sightings;
use crate::camera::Camera;
use crate::sensor::Picture;

/// One number of a calibrated camera.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Parameter {
    /// As in docs/calibration.md.
    pub name: &'static str,
    /// The estimate.
    pub value: f64,
    /// Its standard deviation; none if the views leave the lens undetermined.
    pub sigma: Option<f64>,
}

/// One picture, and what became of it.
#[derive(Debug, Clone)]
pub struct View {
    pub name: String,
    pub preview: Vec<u8>,
    /// Empty if the board was not found.
    pub corners: Sightings,
    pub camera_from_board: Isometry3<f64>,
    pub residuals: Vec<Vector2<f64>>,
    pub rejection: Option<String>,
}

/// A calibrated camera, and how far to trust it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct CameraCalibration {
    /// The camera. Its place on the robot is not set.
    pub camera: Camera,
    /// The root-mean-square distance, in pixels, of the used corners from where the camera puts them.
    pub rms_px: f64,
    /// Its numbers.
    pub parameters: Vec<Parameter>,
    /// If the model was chosen, each one's root-mean-square error on held-out views, in pixels.
    pub held_out_px: Vec<(LensModel, f64)>,
    /// What the views cannot determine, in plain words.
    pub warnings: Vec<String>,
    /// What to photograph next.
    pub advice: Vec<String>,
    pub(crate) views: Vec<View>,
    /// The first picture that shows the board.
    pub(crate) sample: Option<Picture>,
}

impl CameraCalibration {
    /// How many pictures the camera rests on.
    pub fn views_used(&self) -> usize {
        self.used().count()
    }

    /// Each picture that was left out, by name, and why.
    pub fn rejected(&self) -> impl Iterator<Item = (&str, &str)> {
        self.views.iter().filter_map(|view| Some((view.name.as_str(), view.rejection.as_deref()?)))
    }

    pub(crate) fn used(&self) -> impl Iterator<Item = &View> + Clone {
        self.views.iter().filter(|view| view.rejection.is_none())
    }
}
