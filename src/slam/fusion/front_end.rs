//! What the camera and the scanner show from one pose. It does not depend on the map, so any thread can find it ahead.

use std::sync::Arc;

use nalgebra::{Point3, Vector2};

use super::register::{RegistrationMethod, Side};
use super::scanner_position;
use crate::camera::{Camera, Rig};
use crate::depth::{ConfidenceMeasure, DepthField, DepthMethod, DepthOptions};
use crate::error::{Result, ensure};
use crate::frontend::features::{Extractor, FeatureKind, FeatureOptions, Orientation, RayFeatures, pack};
use crate::frontend::lidar3d::{Patch, Projection, Surface};
use crate::frontend::matching::Matcher;
use crate::frontend::places::index::Signatures;
use crate::geometry::Ray;
use crate::geometry::parallel;
use crate::map::{KeyFrame, Landmark};
use crate::sensor::{Cloud, Frame, Picture, Shot};

/// A picture keeps about this many readings at most for its features' depths.
const READINGS: usize = 40_000;
/// Key frames whose surfaces are kept ready.
const READY_SURFACES: usize = 12;

/// One frame's features and scan.
#[derive(Debug)]
pub struct ScanFeatures {
    pub features: RayFeatures,
    /// One for each feature if there is a scan, else none.
    pub landmarks: Vec<Landmark>,
    pub matcher: Matcher,
    pub signatures: Signatures,
    pub surface: Option<Arc<Surface>>,
    pub preview: Vec<u8>,
    /// Where the rays start, in the robot frame.
    pub camera_centre: Point3<f64>,
    /// There are pictures and a scan, and no point of it is in them.
    pub misses_picture: bool,
}

impl ScanFeatures {
    /// At the origin.
    pub fn key_frame(&self, recording: usize, time: f64) -> KeyFrame {
        let scan = self.surface.as_ref().map(|surface| Arc::clone(&surface.patch));
        let landmarks = self.landmarks.clone();
        KeyFrame {
            recording,
            time,
            features: self.features.clone(),
            preview: self.preview.clone(),
            landmarks,
            scan,
            ..KeyFrame::default()
        }
    }

    pub fn side(&self) -> Side<'_> {
        Side {
            features: &self.features,
            landmarks: &self.landmarks,
            surface: self.surface.as_deref(),
            camera_centre: self.camera_centre,
        }
    }
}

/// One recording's camera and scanner.
#[derive(Debug)]
pub struct FusionFrontEnd {
    pub rig: Rig,
    /// As a map stores them.
    pub features: FeatureOptions,
    extractor: Extractor,
    depth: DepthOptions,
}

impl FusionFrontEnd {
    pub fn new(rig: &Rig, features: &FeatureOptions, method: RegistrationMethod) -> Result<Self> {
        ensure!(
            features.kind != FeatureKind::Nch,
            "nch features have no place in the picture, so no depth; choose other features"
        );
        let mut features = features.clone();
        // Nothing keeps the camera upright.
        if features.orientation == Orientation::Auto {
            features.orientation = Orientation::Gradient;
        }
        // Many will be where the scanner does not reach.
        let spare = FeatureOptions { max_features: features.max_features.saturating_mul(2), ..features.clone() };
        let method = if method == RegistrationMethod::Clouds { DepthMethod::Planes } else { DepthMethod::Nr };
        let depth = DepthOptions { method, confidence: ConfidenceMeasure::Nlr, ..DepthOptions::default() };
        Ok(Self {
            rig: rig.clone(),
            extractor: Extractor::new(Some(&rig.camera), rig.mask.as_ref(), &spare)?,
            features,
            depth,
        })
    }

    pub fn extract(&self, frame: &Frame) -> Result<ScanFeatures> {
        Ok(self.extract_with_colours(frame)?.0)
    }

    /// The features, and the colour of each point of the scan that a picture shows.
    pub fn extract_with_colours(&self, frame: &Frame) -> Result<(ScanFeatures, Vec<Option<[u8; 3]>>)> {
        frame.check(None)?;
        let camera = &self.rig.camera;
        let scan = frame.scan().filter(|scan| scan.returns().next().is_some());
        scan.map_or(Ok(()), |_| camera.check_placed())?;
        let views =
            parallel::map(&frame.shots, |shot| self.view(shot, scan)).into_iter().collect::<Result<Vec<_>>>()?;
        let camera_centre = camera.robot_from_camera().translation.vector.into();
        let colours = scan.map(|scan| self.colours(scan, &frame.shots, &views)).unwrap_or_default();
        let patch = scan.and_then(|scan| {
            Patch::new(
                scan.returns().map(|(number, point)| (point, colours[number])),
                scanner_position(scan, camera).unwrap_or(camera_centre),
            )
        });
        let surface = patch.map(|patch| Arc::new(Surface::new(Arc::new(patch))));
        surface.iter().for_each(|surface| surface.prepare());
        let features = RayFeatures {
            rays: views.iter().flat_map(|view| &view.features.rays).copied().collect(),
            descriptors: views.iter().flat_map(|view| &view.features.descriptors).copied().collect(),
        };
        let frontmost = frame
            .shots
            .iter()
            .min_by(|a, b| Vector2::from(a.pan_tilt).norm().total_cmp(&Vector2::from(b.pan_tilt).norm()));
        let observed = ScanFeatures {
            landmarks: views.iter().flat_map(|view| &view.landmarks).copied().collect(),
            matcher: Matcher::new(&features.descriptors),
            signatures: Signatures::new(&features.descriptors),
            preview: frontmost.map(|shot| preview(camera, shot)).unwrap_or_default(),
            misses_picture: !views.is_empty()
                && views.iter().all(|view| view.projection.as_ref().is_some_and(|seen| seen.readings.is_empty())),
            features,
            surface,
            camera_centre,
        };
        Ok((observed, colours))
    }

    fn view(&self, shot: &Shot, scan: Option<&Cloud>) -> Result<View> {
        let camera = &self.rig.camera;
        let robot_from_camera = self.rig.camera.turned(shot.pan_tilt);
        camera.check_fits("picture", shot.picture.size())?;
        let cell = Picture::factor_to_fit(camera.size(), READINGS);
        let (features, (projection, field)) = parallel::join(
            || self.extractor.extract(&shot.picture),
            || {
                let projection = scan.map(|scan| {
                    Projection::new(scan, scanner_position(scan, camera), camera, &robot_from_camera, cell)
                });
                let readings = projection.as_ref().map(|seen| &seen.readings).filter(|readings| !readings.is_empty());
                let field = readings.map(|readings| DepthField::from_readings(shot, readings, camera, self.depth));
                (projection, field)
            },
        );
        let features = features?;
        let mut view = View { features: RayFeatures::default(), landmarks: Vec::new(), projection };
        for (keypoint, descriptor) in features.keypoints.iter().zip(&features.descriptors) {
            let Some(ray) = keypoint.ray(camera) else { continue };
            if scan.is_some() {
                let pixel = Vector2::new(keypoint.x, keypoint.y).cast();
                let Some((point, covariance)) = field.as_ref().and_then(|field| field.landmark(&pixel, ray.sigma))
                else {
                    continue;
                };
                view.landmarks.push(Landmark::new(&point, &covariance));
            }
            view.features.rays.push(pack(&Ray { direction: robot_from_camera * ray.direction, ..ray }));
            view.features.descriptors.push(*descriptor);
            if view.landmarks.len() == self.features.max_features && scan.is_some() {
                break;
            }
        }
        Ok(view)
    }

    /// A scan's own colours, or else those of the last picture that shows each point.
    fn colours(&self, scan: &Cloud, shots: &[Shot], views: &[View]) -> Vec<Option<[u8; 3]>> {
        if let Some(own) = scan.colours() {
            return own.iter().copied().map(Some).collect();
        }
        let mut colours = vec![None; scan.points.len()];
        for (Shot { picture, .. }, seen) in
            shots.iter().zip(views).filter_map(|(shot, view)| Some((shot, view.projection.as_ref()?)))
        {
            for reading in seen.readings.iter().chain(&seen.crowded_out) {
                if self.rig.mask.as_ref().is_none_or(|mask| mask.clearance(reading.pixel.x, reading.pixel.y) > 0.0) {
                    colours[reading.number] = Some(picture.colour_at(reading.pixel.x, reading.pixel.y));
                }
            }
        }
        colours
    }
}

/// What one picture adds to a frame.
struct View {
    features: RayFeatures,
    landmarks: Vec<Landmark>,
    projection: Option<Projection>,
}

/// A small picture as the camera would have taken it with no pan or tilt, which is how reports place features.
fn preview(camera: &Camera, Shot { picture, pan_tilt }: &Shot) -> Vec<u8> {
    if *pan_tilt == [0.0; 2] {
        return picture.preview();
    }
    let turn = camera.turned(*pan_tilt).inv_mul(&camera.robot_from_camera());
    let stride = Picture::factor_to_fit(picture.size(), 60_000);
    let width = camera.width.div_ceil(stride);
    let height = camera.height.div_ceil(stride);
    let shade = |at: usize| {
        let pixel =
            camera.pixel_of(&(turn * camera.unproject(&(Vector2::new(at % width, at / width) * stride).cast())?))?;
        Some(picture.colour_at(pixel.x, pixel.y)[1])
    };
    Picture::filled(width, height, (0..width * height).map(|at| shade(at).unwrap_or(0)).collect()).preview()
}

/// The surfaces of the key frames that were last used. A map keeps only their points.
#[derive(Debug, Clone, Default)]
pub struct SurfaceCache(Vec<(usize, Arc<Surface>)>);

impl SurfaceCache {
    pub fn keep(&mut self, key_frame: usize, surface: Arc<Surface>) {
        self.0.retain(|held| held.0 != key_frame);
        self.0.insert(0, (key_frame, surface));
        self.0.truncate(READY_SURFACES);
    }

    pub fn get(&mut self, key_frames: &[KeyFrame], key_frame: usize) -> Option<Arc<Surface>> {
        let held = self.0.iter().find(|held| held.0 == key_frame).map(|held| Arc::clone(&held.1));
        let surface = held.or_else(|| Some(Arc::new(Surface::new(key_frames[key_frame].scan.clone()?))))?;
        self.keep(key_frame, Arc::clone(&surface));
        Some(surface)
    }
}
