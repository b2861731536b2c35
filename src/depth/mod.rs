//! Depth for any pixel, from sparse readings and the colours between them (Andreasson, chapter 7).

mod colours;
mod confidence;
pub mod evaluate;
mod mrf;
mod options;
mod planes;
mod samples;
#[cfg(test)]
mod tests;
mod thesis;

use std::sync::OnceLock;

use nalgebra::{Isometry3, Matrix3, Point3, Vector2, Vector3};
pub use options::{ColourSpace, ConfidenceMeasure, DepthMethod, DepthOptions};

use self::colours::Colours;
use self::confidence::Judge;
use self::planes::{Ballot, Planes};
use self::samples::{Sample, Samples};
use self::thesis::Weights;
use crate::camera::{Camera, Model, middle};
use crate::error::{Error, Result, ensure};
use crate::frontend::lidar3d::{Projection, Reading};
use crate::geometry::moments::Moments;
use crate::geometry::parallel;
use crate::sensor::{Cloud, Frame, Picture, Shot};
use crate::slam::fusion::{MISSES_PICTURE, scanner_position};

/// The depth at one point of a picture.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Depth {
    /// The distance along the camera's z, which is negative behind it.
    pub along_z: f64,
    /// The distance from the camera.
    pub range: f64,
    /// From 0 to 1.
    pub confidence: f64,
}

/// The depth of every pixel, row by row. It is NaN where the camera has no ray.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct DepthImage {
    /// Pixels in a row.
    pub width: usize,
    /// The distance along the camera's z, which is negative behind it.
    pub along_z: Vec<f32>,
    /// The distance from the camera.
    pub range: Vec<f32>,
    /// From 0 to 1.
    pub confidence: Vec<f32>,
}

/// A picture with depth readings laid on it, which gives the depth anywhere between them.
///
/// ```
/// use vantage::{Camera, Cloud, DepthField, DepthOptions, Frame, Picture, nalgebra::Point3};
/// let camera = Camera::pinhole(64, 48, [50.0, 50.0], [32.0, 24.0])?;
/// let camera = camera.clone().with_robot_from_camera(camera.robot_from_camera())?;
/// let wall = [(-1.0, -1.0), (1.0, -1.0), (-1.0, 1.0), (1.0, 1.0)].map(|(y, z)| Point3::new(3.0, y, z));
/// let frame = Frame::at(0.0).with_picture(Picture::from_grey(64, 48, vec![90; 64 * 48])?).with_scan(Cloud::new(wall.into())?);
/// let field = DepthField::new(&frame, 0, &camera, DepthOptions::default())?;
/// assert!((field.at(30.25, 20.5).unwrap().along_z - 3.0).abs() < 1e-5);
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug)]
pub struct DepthField {
    options: DepthOptions,
    camera: Camera,
    robot_from_camera: Isometry3<f64>,
    samples: Samples,
    judge: Judge,
    planes: OnceLock<Planes>,
    field: OnceLock<Vec<f32>>,
}

impl DepthField {
    /// Lays a frame's scan on one of its pictures, counted from 0, without the points that the camera cannot see.
    pub fn new(frame: &Frame, picture: usize, camera: &Camera, options: DepthOptions) -> Result<Self> {
        let (shot, projection) = project(frame, picture, camera)?;
        Ok(Self::from_readings(shot, &projection.readings, camera, options))
    }

    /// From a coarse depth image of the same view, `width` values to a row, in any unit. A value that is not above
    /// zero is no reading. With no camera to go by, [`Depth::range`] is for a lens of ordinary width.
    pub fn from_coarse(picture: &Picture, coarse: &[f32], width: usize, options: DepthOptions) -> Result<Self> {
        ensure!(
            width > 0 && !coarse.is_empty() && coarse.len().is_multiple_of(width),
            "{} depths do not make rows of {width}; give whole rows",
            coarse.len()
        );
        let ((columns, rows), height) = (picture.size(), coarse.len() / width);
        let zoom = Vector2::new(columns as f64 / width as f64, rows as f64 / height as f64);
        ensure!(
            zoom.min() >= 1.0 && (zoom.x / zoom.y - 1.0).abs() < 0.03 + 1.0 / width.min(height) as f64,
            "a depth image of {width}x{height} cannot show the same view as a picture of {columns}x{rows}; give one of the same shape that is no larger"
        );
        let camera = Camera::pinhole(columns, rows, [columns.max(rows) as f64; 2], middle(columns, rows))?;
        let reading = |(number, &depth): (usize, &f32)| {
            let pixel = Vector2::new((number % width) as f64 + 0.5, (number / width) as f64 + 0.5)
                .component_mul(&zoom)
                .add_scalar(-0.5);
            let ray = camera.unproject(&pixel).filter(|_| (1e-9..1e9).contains(&depth))?;
            Some(Reading { pixel, point: ray * (f64::from(depth) / ray.z), number })
        };
        let readings: Vec<Reading> = coarse.iter().enumerate().filter_map(reading).collect();
        ensure!(
            !readings.is_empty(),
            "the depth image has no value above zero, so no reading; check that it is the right file"
        );
        Ok(Self::from_readings(&Shot { picture: picture.clone(), pan_tilt: [0.0; 2] }, &readings, &camera, options))
    }

    /// There must be at least one reading.
    pub(super) fn from_readings(shot: &Shot, readings: &[Reading], camera: &Camera, options: DepthOptions) -> Self {
        let sample = |&Reading { pixel, point, .. }: &Reading| Sample {
            pixel,
            point,
            depth: point.norm() * depth_of_ray(camera, &point.normalize()),
        };
        let mut all: Vec<Sample> = readings.iter().map(sample).collect();
        if camera.wraps() {
            let width = camera.width as f64;
            let across_seam = |sample: &Sample| Sample {
                pixel: sample.pixel + Vector2::x() * width.copysign(width / 2.0 - sample.pixel.x),
                ..*sample
            };
            all.extend(
                all.iter()
                    .filter(|sample| (sample.pixel.x / width - 0.5).abs() > 0.47)
                    .map(across_seam)
                    .collect::<Vec<_>>(),
            );
        }
        let colours = Colours::new(&shot.picture, options.colour_space);
        let samples =
            Samples::new(all, if options.method == DepthMethod::Planes { colours.smoothed() } else { colours });
        let (robot_from_camera, judge) = (camera.turned(shot.pan_tilt), Judge::new(&samples));
        Self {
            options,
            camera: camera.clone(),
            robot_from_camera,
            samples,
            judge,
            planes: OnceLock::new(),
            field: OnceLock::new(),
        }
    }

    /// The depth at a column and row, which need not be whole; none outside the picture, or where it has no ray.
    pub fn at(&self, x: f64, y: f64) -> Option<Depth> {
        let is_inside = |along: f64, side: usize| (-0.5..=side as f64 - 0.5).contains(&along);
        self.prepare();
        (is_inside(x, self.camera.width) && is_inside(y, self.camera.height))
            .then(|| self.finder()(Vector2::new(x, y)))?
    }

    /// The depth of every pixel.
    pub fn image(&self) -> DepthImage {
        self.prepare();
        let (width, height) = self.camera.size();
        let row = |y: usize| {
            let (mut find, mut row) = (self.finder(), [(); 3].map(|()| Vec::with_capacity(width)));
            for depth in (0..width).map(|x| find(Vector2::new(x as f64, y as f64))) {
                let values =
                    depth.map_or([f64::NAN, f64::NAN, 0.0], |depth| [depth.along_z, depth.range, depth.confidence]);
                row.iter_mut().zip(values).for_each(|(row, value)| row.push(value as f32));
            }
            row
        };
        let rows: Vec<[Vec<f32>; 3]> = parallel::map(0..height, row);
        let [along_z, range, confidence] =
            [0, 1, 2].map(|part| rows.iter().flat_map(|row| &row[part]).copied().collect());
        DepthImage { width, along_z, range, confidence }
    }

    /// The pixels of [`Self::image`] that have at least this confidence, as points in the robot frame.
    pub fn cloud(&self, image: &DepthImage, picture: &Picture, least_confidence: f64) -> Cloud {
        let pixels = image.range.iter().zip(&image.confidence).enumerate();
        let (points, colours) = pixels
            .filter(|(_, (_, confidence))| f64::from(**confidence) >= least_confidence)
            .filter_map(|(at, (&range, _))| {
                let pixel = Vector2::new((at % image.width) as f64, (at / image.width) as f64);
                let point = Point3::from(self.camera.unproject(&pixel)? * f64::from(range));
                Some((self.robot_from_camera * point, picture.colour_at(pixel.x, pixel.y)))
            })
            .unzip();
        Cloud {
            points,
            colours: Some(colours),
            viewpoint: Some(self.robot_from_camera.translation.vector.into()),
            ..Cloud::default()
        }
    }

    /// Does the work that all pixels share. It runs on all threads, so it must not start while they wait for it.
    fn prepare(&self) {
        let DepthOptions { method, confidence, .. } = self.options;
        if self.planes.get().is_none() && (method == DepthMethod::Planes || confidence == ConfidenceMeasure::Agreement)
        {
            let _ = self.planes.set(Planes::new(&self.samples));
        }
        if self.field.get().is_none() && method == DepthMethod::Mrf {
            let _ = self.field.set(mrf::solve(&self.samples));
        }
    }

    /// Answers queries after [`Self::prepare`], fastest when each is close to the one before.
    fn finder(&self) -> impl FnMut(Vector2<f64>) -> Option<Depth> + '_ {
        let (samples, mut natural_neighbours) = (&self.samples, self.samples.mesh.natural_neighbours());
        let (mut nearest, mut ballot) = (0, None::<Ballot>);
        move |pixel| {
            let ray = self.camera.unproject(&pixel)?;
            nearest = samples.mesh.nearest(&pixel, nearest);
            if let Some(planes) =
                self.planes.get().filter(|_| ballot.as_ref().is_none_or(|ballot| ballot.reading != nearest))
            {
                ballot = Some(planes.ballot(samples, nearest));
            }
            let (voted, spread) =
                ballot.as_ref().map_or((0.0, 0.0), |ballot| ballot.count(&pixel, &samples.picture.at(&pixel)));
            let mut between =
                |blend: fn(&Samples, &Vector2<f64>, &Weights) -> f64| match natural_neighbours(&pixel).as_slice() {
                    [] => samples.all[nearest].depth,
                    neighbours => blend(samples, &pixel, neighbours),
                };
            let depth = match self.options.method {
                DepthMethod::Planes => voted,
                DepthMethod::Nr => samples.all[nearest].depth,
                DepthMethod::Nrc => thesis::nearest_with_colour(samples, &pixel, nearest),
                DepthMethod::Mli => between(|samples, _, neighbours| thesis::linear(samples, neighbours)),
                DepthMethod::Lic => between(thesis::linear_with_colour),
                DepthMethod::Plic => between(thesis::linear_with_local_colour),
                DepthMethod::Mrf => self.field.get()?[samples.picture.place(&pixel)].into(),
            };
            let confidence = self
                .judge
                .confidence(self.options.confidence, samples, (&pixel, nearest), || spread.hypot(voted / depth - 1.0));
            let range = depth / depth_of_ray(&self.camera, &ray);
            Some(Depth { along_z: range * ray.z, range, confidence })
        }
    }

    /// A feature's place in the robot frame, and its covariance; none if the readings do not reach it.
    ///
    /// With planes, its error is that of its depth along the ray and of its pixel across it. Otherwise it is the
    /// scatter of the nearest reading and eight around it (8.3.2).
    pub(super) fn landmark(&self, pixel: &Vector2<f64>, ray_sigma: f64) -> Option<(Point3<f64>, Matrix3<f64>)> {
        /// Radians from the nearest reading beyond which a feature has no depth.
        const REACH: f64 = 0.03;
        /// Errors of calibration and timing, in radians and as a share of the range.
        const LEAST_ERRORS: (f64, f64) = (1e-3, 4e-3);
        self.prepare();
        let (samples, ray) = (&self.samples, self.camera.unproject(pixel)?);
        let nearest =
            Some(samples.mesh.nearest(pixel, 0)).filter(|&nearest| samples.all[nearest].point.angle(&ray) < REACH)?;
        let (depth, spread) = match self.planes.get() {
            Some(planes) => planes.ballot(samples, nearest).count(pixel, &samples.picture.at(pixel)),
            None => (samples.all[nearest].depth, 0.0),
        };
        let (range, along_ray) = (depth / depth_of_ray(&self.camera, &ray), ray * ray.transpose());
        let across = (Matrix3::identity() - along_ray) * (ray_sigma.powi(2) + LEAST_ERRORS.0.powi(2));
        let mut covariance = (across + along_ray * (spread.powi(2) + LEAST_ERRORS.1.powi(2))) * range.powi(2);
        if self.planes.get().is_none() {
            covariance +=
                Moments::of(samples.rings[nearest].all().take(9).map(|other| samples.all[other].point))?.covariance;
        }
        let turn = self.robot_from_camera.rotation.to_rotation_matrix();
        Some((self.robot_from_camera * Point3::from(ray * range), turn * covariance * turn.transpose()))
    }
}

/// [`Sample::depth`] at the end of a unit ray.
fn depth_of_ray(camera: &Camera, ray: &Vector3<f64>) -> f64 {
    if camera.model == Model::Pinhole { ray.z } else { 1.0 }
}

/// One picture of a frame, and at least one point of the frame's scan in it.
fn project<'a>(frame: &'a Frame, picture: usize, camera: &Camera) -> Result<(&'a Shot, Projection)> {
    frame.check(None)?;
    camera.check_placed()?;
    let lacks = |what: &str| {
        frame.fault().cloned().unwrap_or(Error::bad_input(format!(
            "the frame at {} s has no {what}; depth needs a picture and a scan",
            frame.time()
        )))
    };
    let (shot, scan) =
        (frame.shots.get(picture).ok_or_else(|| lacks("such picture"))?, frame.scan().ok_or_else(|| lacks("scan"))?);
    camera.check_fits("picture", shot.picture.size())?;
    ensure!(scan.returns().next().is_some(), "the scan is an empty cloud, with no valid point; check the scanner");
    let projection = Projection::new(scan, scanner_position(scan, camera), camera, &camera.turned(shot.pan_tilt), 1);
    if projection.readings.is_empty() { Err(Error::no_result(MISSES_PICTURE)) } else { Ok((shot, projection)) }
}
