//! What is made of each picture before any tracking. It does not depend on the map, so any thread can do it ahead.

use std::sync::OnceLock;

use nalgebra::{Vector2, Vector3};

use super::klt::REACH;
use super::lines::{self, Line};
use super::pyramid::{Plane, pyramid};
use crate::camera::{Camera, Rig};
use crate::error::{Result, ensure};
use crate::frontend::features::{Extractor, FeatureKind, FeatureOptions, Orientation, RayFeatures};
use crate::geometry::Ray;
use crate::sensor::Picture;

/// Larger pictures are shrunk for tracking.
const MOST_PIXELS: usize = 520_000;
const LEAST_SIDE: usize = 32;
/// Pixels that an edge must keep from the mask and the border.
const EDGE_MARGIN: f64 = 3.0;

/// A camera, with a table of its rays.
pub struct VideoFrontEnd {
    pub camera: Camera,
    pub features: FeatureOptions,
    rig: Rig,
    extractor: Extractor,
    shrink: usize,
    width: usize,
    /// For each pixel of the shrunk picture: its ray, and whether edges there are the world's.
    directions: Vec<Vector3<f32>>,
    pub is_open: Vec<bool>,
}

impl std::fmt::Debug for VideoFrontEnd {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Retina({})", self.camera.model_name())
    }
}

/// One picture.
#[derive(Debug)]
pub struct VideoFeatures {
    pub time: f64,
    pub recording: usize,
    pub picture: Picture,
    pub planes: Vec<Plane>,
    pub lines: Vec<Line>,
    features: OnceLock<RayFeatures>,
}

impl VideoFrontEnd {
    pub fn new(rig: &Rig, features: &FeatureOptions) -> Result<Self> {
        let (camera, shrink) = (rig.camera.clone(), Picture::factor_to_fit(rig.camera.size(), MOST_PIXELS));
        let (width, height, mut features) = (camera.width / shrink, camera.height / shrink, features.clone());
        ensure!(
            width.min(height) >= LEAST_SIDE,
            "the pictures are too small or too narrow to track; give at least {LEAST_SIDE} pixels each way"
        );
        ensure!(features.kind != FeatureKind::Nch, "nch features give no geometry; choose other features");
        // Nothing keeps a carried camera upright.
        if features.orientation == Orientation::Auto {
            features.orientation = Orientation::Gradient;
        }
        let extractor = Extractor::new(Some(&camera), rig.mask.as_ref(), &features)?;
        let mut front_end = Self {
            camera,
            features,
            rig: rig.clone(),
            extractor,
            shrink,
            width,
            directions: Vec::new(),
            is_open: Vec::new(),
        };
        let pixels = || (0..width * height).map(|at| Vector2::new((at % width) as f32, (at / width) as f32));
        let turn = front_end.camera.robot_from_camera().rotation;
        front_end.directions = pixels()
            .map(|pixel| (turn * front_end.camera.unproject(&front_end.whole(&pixel)).unwrap_or_default()).cast())
            .collect();
        front_end.is_open = pixels().map(|pixel| front_end.is_clear(&pixel, EDGE_MARGIN)).collect();
        Ok(front_end)
    }

    /// A point of the shrunk picture in the whole one.
    fn whole(&self, point: &Vector2<f32>) -> Vector2<f64> {
        (point.cast::<f64>().add_scalar(0.5) * self.shrink as f64).add_scalar(-0.5)
    }

    /// Whether the world shows for so many pixels around a point.
    fn is_clear(&self, point: &Vector2<f32>, margin: f64) -> bool {
        let has_ray = |[x, y]: [f64; 2]| {
            let (x, y) = (f64::from(point.x) + x * margin, f64::from(point.y) + y * margin);
            x >= 0.0
                && y >= 0.0
                && x < self.width as f64
                && self.directions.get(y as usize * self.width + x as usize).is_some_and(|ray| *ray != Vector3::zeros())
        };
        let whole = self.whole(point);
        [[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]].into_iter().all(has_ray)
            && self.rig.mask.as_ref().is_none_or(|mask| mask.clearance(whole.x, whole.y) > margin * self.shrink as f64)
    }

    pub fn fits_patch(&self, point: &Vector2<f32>) -> bool {
        self.is_clear(point, REACH.into())
    }

    /// Of a point that is clear of the border.
    pub fn direction(&self, point: &Vector2<f32>) -> Vector3<f64> {
        let (first, right, down) = (point.y as usize * self.width + point.x as usize, point.x.fract(), point.y.fract());
        let [upper, lower] =
            [first, first + self.width].map(|at| self.directions[at].lerp(&self.directions[at + 1], right));
        upper.lerp(&lower, down).cast::<f64>().try_normalize(0.0).unwrap_or_else(Vector3::x)
    }

    /// With the angle of one pixel as its standard deviation.
    pub fn ray(&self, point: &Vector2<f32>) -> Ray {
        let at = point.y as usize * self.width + point.x as usize;
        let squares = [1, self.width].map(|step| (self.directions[at + step] - self.directions[at]).norm_squared());
        Ray { direction: self.direction(point), sigma: f64::from((squares[0] + squares[1]) / 2.0).sqrt().max(1e-6) }
    }

    /// Where a direction is in the shrunk picture.
    pub fn pixel(&self, direction: &Vector3<f64>) -> Option<Vector2<f32>> {
        Some((self.camera.pixel_towards(direction)?.add_scalar(0.5) / self.shrink as f64).add_scalar(-0.5).cast())
    }

    pub fn shrunk(&self, picture: &Picture) -> Picture {
        picture.shrunk(self.shrink).into_owned()
    }

    pub fn extract(&self, picture: &Picture, time: f64, recording: usize) -> Result<VideoFeatures> {
        self.camera.check_fits("picture", picture.size())?;
        let picture = picture.grey().into_owned();
        let planes = pyramid(&picture.shrunk(self.shrink));
        Ok(VideoFeatures {
            time,
            recording,
            lines: lines::find(&planes[0], self),
            picture,
            planes,
            features: OnceLock::new(),
        })
    }

    /// A picture's features, which cost too much to find in every frame.
    pub fn features<'a>(&self, sighting: &'a VideoFeatures) -> &'a RayFeatures {
        // Not `get_or_init`: the search runs on the thread pool, which may come back here for the same picture.
        if let Some(features) = sighting.features.get() {
            return features;
        }
        let found = RayFeatures::new(&self.extractor.extract(&sighting.picture).unwrap_or_default(), &self.camera);
        sighting.features.get_or_init(|| found)
    }
}
