//! From a camera's picture to its features: unwrapping, sizing and masking around SIFT.

use nalgebra::{Vector2, Vector3};

use super::sift::Sift;
use super::{FeatureKind, FeatureOptions, Features, Keypoint, Orientation, thesis};
use crate::camera::{Band, Camera, Resampler};
use crate::error::{Error, Result, ensure};
use crate::sensor::{Mask, Picture};

/// Features nearer than this many times their size to a hidden pixel may be made by the mask's own outline.
const MASK_CLEARANCE: f64 = 2.0;
/// Mercator's projection swells towards the poles, where a robot sees mostly itself and the lamps.
const MAX_ELEVATION: f64 = 0.96;

#[derive(Debug, Clone)]
enum Preparation {
    /// The picture as it is, but for its size and handedness.
    Direct {
        flip: bool,
    },
    Panorama(Box<Resampler>),
}

/// Finds features in the pictures of one camera.
#[derive(Debug, Clone)]
pub struct Extractor {
    options: FeatureOptions,
    camera: Option<Camera>,
    mask: Option<Mask>,
    preparation: Preparation,
    upright: bool,
}

impl Extractor {
    /// A camera that sees all around is unwrapped; with none, pictures are taken as they are.
    pub fn new(camera: Option<&Camera>, mask: Option<&Mask>, options: &FeatureOptions) -> Result<Self> {
        options.check()?;
        if options.kind == FeatureKind::OpenCvSift {
            Error::require_opencv()?;
        }
        let (mut preparation, mut is_level) = (Preparation::Direct { flip: false }, false);
        if let Some(camera) = camera {
            mask.map_or(Ok(()), |mask| camera.check_fits("mask", mask.size()))?;
            (preparation, is_level) = match panorama(camera, mask, options)? {
                Some(resampler) => (Preparation::Panorama(Box::new(resampler)), true),
                None => (
                    Preparation::Direct { flip: camera.mirrored },
                    (camera.robot_from_camera() * Vector3::y()).z < -0.7,
                ),
            };
        }
        let upright =
            options.orientation == Orientation::Upright || (options.orientation == Orientation::Auto && is_level);
        Ok(Self { options: options.clone(), camera: camera.cloned(), mask: mask.cloned(), preparation, upright })
    }

    /// The features, in the picture's own pixels. Fails if its size is not the camera's or the mask's.
    pub fn extract(&self, picture: &Picture) -> Result<Features> {
        let (width, height) = picture.size();
        self.camera.as_ref().map_or(Ok(()), |camera| camera.check_fits("picture", (width, height)))?;
        if let Some((columns, rows)) = self.mask.as_ref().map(Mask::size) {
            ensure!(
                (columns, rows) == (width, height),
                "the picture is {width}x{height} but the mask is {columns}x{rows}; make them the same size"
            );
        }
        if self.needs_colour() {
            return self.histograms(picture);
        }
        let grey = picture.grey();
        match &self.preparation {
            Preparation::Panorama(resampler) => {
                self.search(&resampler.apply(&grey)?, true, |point| self.in_source(resampler, point))
            }
            &Preparation::Direct { flip } => {
                let factor = Picture::factor_to_fit((width, height), self.options.pixel_budget());
                let shrunk = grey.shrunk(factor);
                let (flipped, last_column) = (flip.then(|| shrunk.flipped()), shrunk.width() as f32 - 1.0);
                let grow = |along: f32| (along + 0.5) * factor as f32 - 0.5;
                self.search(flipped.as_ref().unwrap_or(&shrunk), false, |Keypoint { x, y, size }| {
                    Some(Keypoint {
                        x: grow(if flip { last_column - x } else { x }),
                        y: grow(y),
                        size: size * factor as f32,
                    })
                })
            }
        }
    }

    /// Whether a grey picture will not do.
    pub fn needs_colour(&self) -> bool {
        self.options.kind == FeatureKind::Nch
    }

    fn histograms(&self, picture: &Picture) -> Result<Features> {
        ensure!(
            picture.channels() == 3,
            "the pictures are grey, and colour histograms need colour; choose other features"
        );
        let middle = Keypoint { x: picture.width() as f32 / 2.0, y: picture.height() as f32 / 2.0, size: 1.0 };
        Ok(Features {
            keypoints: vec![middle; 3],
            descriptors: thesis::colour_histograms(picture, self.mask.as_ref()).to_vec(),
        })
    }

    /// The angle, in the searched picture, of the direction that is to the right when up is up.
    fn rightwards(&self, point: &Keypoint) -> Option<f32> {
        let camera = self.camera.as_ref()?;
        let (pixel, mount) = (Vector2::new(point.x.into(), point.y.into()), camera.robot_from_camera().rotation);
        let up = camera.project(&(camera.unproject(&pixel)? + mount.inverse() * Vector3::z() * 1e-4))? - pixel;
        Some((if camera.mirrored { -up.x } else { up.x }).atan2(-up.y) as f32)
    }

    fn search(
        &self,
        picture: &Picture,
        wraps: bool,
        in_source: impl Fn(Keypoint) -> Option<Keypoint>,
    ) -> Result<Features> {
        let doubled = 4 * picture.bytes().len() <= self.options.pixel_budget();
        let is_clear = |point: &Keypoint| {
            self.mask.as_ref().is_none_or(|mask| {
                mask.clearance(point.x.into(), point.y.into()) > MASK_CLEARANCE * f64::from(point.size)
            })
        };
        #[cfg(feature = "opencv")]
        if self.options.kind == FeatureKind::OpenCvSift {
            return super::opencv::sift(picture, self.options.max_features, self.upright, &|point| {
                in_source(point).filter(is_clear)
            })
            .map_err(|cause| Error::no_result(format!("OpenCV failed: {cause}")));
        }
        if !self.options.kind.is_sift() {
            let place =
                |point| in_source(point).filter(is_clear).map(|point| (point, self.rightwards(&point).unwrap_or(0.0)));
            return Ok(thesis::corner_features(self.options.kind, picture, self.options.max_features, &place));
        }
        let sift = Sift { max_features: self.options.max_features, upright: self.upright, doubled, wraps };
        Ok(sift.extract(picture, &|point| in_source(point).filter(is_clear)))
    }

    /// A point of the panorama in the camera's picture, unless the picture ends close to it.
    fn in_source(&self, resampler: &Resampler, point: Keypoint) -> Option<Keypoint> {
        let camera = self.camera.as_ref()?;
        let direction = |dx: f64, dy: f64| resampler.view().direction(f64::from(point.x) + dx, f64::from(point.y) + dy);
        let (middle, size) = (direction(0.0, 0.0), f64::from(point.size));
        for (dx, dy) in [(1.0, 0.0), (-1.0, 0.0), (0.0, 1.0), (0.0, -1.0)] {
            camera.pixel_towards(&direction(dx * MASK_CLEARANCE * size, dy * MASK_CLEARANCE * size))?;
        }
        let pixel = camera.pixel_towards(&middle)?;
        let size = (direction(size, 0.0) - middle).norm() / camera.pixel_angle(&pixel)?;
        Some(Keypoint { x: pixel.x as f32, y: pixel.y as f32, size: size as f32 })
    }
}

/// The unwrapping for a camera that sees most of the way round, out to near the horizon. The thesis's features
/// work on the picture as it is.
fn panorama(camera: &Camera, mask: Option<&Mask>, options: &FeatureOptions) -> Result<Option<Resampler>> {
    // A mirror that is half covered must still be unwrapped, or its features would not match the map's.
    let is_vertical = (camera.robot_from_camera() * Vector3::z()).z.abs() > 0.9;
    let least_coverage = if camera.model.is_unwrapped() {
        0.0
    } else if is_vertical {
        0.1
    } else {
        0.6
    };
    let is_wide = |band: &Band| band.coverage > least_coverage && band.top - band.bottom > 0.25;
    let Some(band) = Band::of(camera, mask, MAX_ELEVATION).filter(|band| is_wide(band) && options.kind.is_sift())
    else {
        return Ok(None);
    };
    let (probe_width, probe_height) = band.mercator(1024).size();
    let affordable = (options.pixel_budget() as f64 * probe_width as f64 / probe_height as f64).sqrt();
    // A multiple of 64 halves evenly through every octave.
    let width = ((band.natural_width * 1.2).min(affordable) as usize).max(1).next_multiple_of(64);
    Resampler::new(camera, band.mercator(width)).map(Some)
}
