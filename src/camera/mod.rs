//! Cameras: from rays to pixels and back, and where the camera sits on the robot.

mod distortion;
mod model;
mod radial;
mod resample;
mod rig;
mod view;

pub use distortion::Distortion;
pub use model::{MAX_POLYNOMIAL, Model};
pub use resample::Resampler;
pub use rig::Rig;
pub use view::{Band, View};

use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};

use nalgebra::{Isometry3, Point3, Quaternion, Translation3, UnitQuaternion, Vector2, Vector3};

use crate::error::{Result, ensure};
use crate::geometry::wrap_angle;
use crate::sensor::Picture;

/// A calibrated camera and its place on the robot.
///
/// The camera frame has x right, y down and z along the optical axis. Pixel (0, 0) is the centre of the top-left one.
///
/// ```
/// use vantage::{Camera, nalgebra::Vector3};
/// let camera = Camera::pinhole(640, 480, [500.0, 500.0], [320.0, 240.0])?;
/// let pixel = camera.project(&Vector3::new(0.2, 0.0, 2.0)).unwrap();
/// assert_eq!(pixel.x, 370.0);
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
#[doc(alias("intrinsics"))]
pub struct Camera {
    pub(crate) model: Model,
    pub(crate) width: usize,
    pub(crate) height: usize,
    pub(crate) focal: Vector2<f64>,
    pub(crate) centre: Vector2<f64>,
    pub(crate) distortion: Distortion,
    pub(crate) mirrored: bool,
    /// `robot_from_camera`, if it was given.
    pub(crate) mount: Option<Isometry3<f64>>,
    /// Where a pan-tilt unit's axes cross, in the robot frame, if not at the camera.
    pub(crate) pivot: Option<Point3<f64>>,
}

impl Camera {
    pub(crate) fn new(model: Model, width: usize, height: usize, focal: [f64; 2], centre: [f64; 2]) -> Result<Self> {
        Picture::check_size(width, height)?;
        ensure!(
            width.min(height) >= 2,
            "a camera needs a width and height of at least 2 pixels; give the pictures' size"
        );
        ensure!(
            focal.iter().all(|focal| (1.0..1e7).contains(focal)),
            "fx and fy are {focal:?}; give focal lengths in pixels, which are at least 1 (for a flipped picture, set mirrored = true)"
        );
        ensure!(
            centre.iter().all(|centre| centre.abs() < 1e6),
            "cx and cy are {centre:?}; give the principal point in pixels"
        );
        model.check()?;
        Ok(Self {
            model,
            width,
            height,
            focal: focal.into(),
            centre: centre.into(),
            distortion: Distortion::NONE,
            mirrored: false,
            mount: None,
            pivot: None,
        })
    }

    /// A perspective camera, from `[fx, fy]` and `[cx, cy]` in pixels.
    pub fn pinhole(width: usize, height: usize, focal: [f64; 2], centre: [f64; 2]) -> Result<Self> {
        Self::new(Model::Pinhole, width, height, focal, centre)
    }

    /// Mei's unified model of mirrors and fisheyes, as in OpenCV's `omnidir`.
    pub fn unified(width: usize, height: usize, focal: [f64; 2], centre: [f64; 2], xi: f64) -> Result<Self> {
        Self::new(Model::Unified { xi }, width, height, focal, centre)
    }

    /// A whole sphere, with forward at the picture's centre and up at the top.
    pub fn equirectangular(width: usize, height: usize) -> Result<Self> {
        Self::new(
            Model::Equirectangular,
            width,
            height,
            [width as f64 / TAU, height as f64 / PI],
            middle(width, height),
        )
    }

    /// An unwrapped strip of 360 degrees, from the elevations of its top and bottom edges in radians.
    pub fn panorama(width: usize, height: usize, top: f64, bottom: f64) -> Result<Self> {
        ensure!(top > bottom, "a panorama's top must be above its bottom; give elevations, positive upwards");
        let rows_per_radian = height as f64 / (top - bottom);
        let centre = [middle(width, height)[0], top * rows_per_radian - 0.5];
        Self::new(Model::Panorama, width, height, [width as f64 / TAU, rows_per_radian], centre)
    }

    /// Adds distortion to a pinhole or unified camera: `k1 k2 p1 p2 [k3 [k4 k5 k6]]`, as in OpenCV.
    pub fn with_distortion(self, coefficients: &[f64]) -> Result<Self> {
        let distortion = Distortion::new(coefficients)?;
        ensure!(
            distortion == Distortion::NONE || self.model.takes_distortion(),
            "the {} model has no distortion; remove it",
            self.model.name()
        );
        Ok(Self { distortion, ..self })
    }

    /// Says whether the picture is flipped left to right about `cx`, as a single mirror does.
    #[must_use]
    pub fn with_mirroring(self, mirrored: bool) -> Self {
        Self { mirrored, ..self }
    }

    /// The camera that gives each pixel the same ray with x negated.
    pub(crate) fn with_other_handedness(&self) -> Self {
        let model = match self.model {
            Model::Scaramuzza { polynomial, shear, .. } => Model::scaramuzza(polynomial, shear.map(|shear| -shear)),
            symmetric => symmetric,
        };
        Self { model, distortion: self.distortion.flipped(), mirrored: !self.mirrored, ..self.clone() }
    }

    /// Places the camera on the robot, whose origin is on the floor.
    pub fn with_robot_from_camera(self, robot_from_camera: Isometry3<f64>) -> Result<Self> {
        let (shift, turn) = (robot_from_camera.translation.vector.norm(), robot_from_camera.rotation.norm());
        ensure!(
            shift < 100.0 && turn.is_finite(),
            "robot_from_camera puts the camera {shift} m from the robot; give finite numbers, in metres"
        );
        Ok(Self { mount: Some(robot_from_camera), ..self })
    }

    /// Says where the axes of a pan-tilt unit cross, in the robot frame. Unless told, they cross at the camera.
    pub fn with_pivot(self, pivot: Point3<f64>) -> Result<Self> {
        ensure!(pivot.coords.norm() < 100.0, "the pivot is at {pivot}; give finite numbers, in metres");
        Ok(Self { pivot: Some(pivot), mount: Some(self.robot_from_camera()), ..self })
    }

    /// `robot_from_camera` after a pan to the left and a tilt down.
    pub(crate) fn turned(&self, [pan, tilt]: [f64; 2]) -> Isometry3<f64> {
        let mount = self.robot_from_camera();
        let pivot = self.pivot.unwrap_or(mount.translation.vector.into());
        Isometry3::rotation_wrt_point(UnitQuaternion::from_euler_angles(0.0, tilt, pan), pivot) * mount
    }

    /// Fails unless the camera's place beside a scanner was given. No default can stand in for that.
    pub(crate) fn check_placed(&self) -> Result<()> {
        ensure!(
            self.mount.is_some(),
            "the camera file has no [robot_from_camera], so scans cannot be laid on pictures; add it, or find it with `vantage calibrate laser`"
        );
        Ok(())
    }

    /// Pixels in a row.
    pub fn width(&self) -> usize {
        self.width
    }

    /// Rows.
    pub fn height(&self) -> usize {
        self.height
    }

    /// The model's name, as in a camera file.
    pub fn model_name(&self) -> &'static str {
        self.model.name()
    }

    /// Where the camera is on the robot. Unless placed, it is level and looks forward, or down for a mirror.
    pub fn robot_from_camera(&self) -> Isometry3<f64> {
        self.mount.unwrap_or_else(|| {
            let looks_down = self.mirrored && self.model.can_be_mirror();
            let xyzw = if looks_down { [FRAC_1_SQRT_2, -FRAC_1_SQRT_2, 0.0, 0.0] } else { [-0.5, 0.5, -0.5, 0.5] };
            Isometry3::from_parts(Translation3::identity(), UnitQuaternion::new_unchecked(Quaternion::from(xyzw)))
        })
    }

    /// The pixel that sees a point in the camera frame. It may lie outside the picture; none if the model has none.
    pub fn project(&self, point: &Vector3<f64>) -> Option<Vector2<f64>> {
        let ideal = self.model.project(&point.try_normalize(1e-300)?)?;
        let mut pixel = self.distortion.apply(&ideal)?.component_mul(&self.signed_focal()) + self.centre;
        if self.model.is_unwrapped() {
            pixel.x = (pixel.x + 0.5).rem_euclid(TAU * self.focal.x) - 0.5;
        }
        Some(pixel)
    }

    /// The unit ray that a pixel sees, in the camera frame; none where the model has none.
    pub fn unproject(&self, pixel: &Vector2<f64>) -> Option<Vector3<f64>> {
        let mut distorted = (pixel - self.centre).component_div(&self.signed_focal());
        if self.model.is_unwrapped() {
            distorted.x = wrap_angle(distorted.x);
        }
        self.model.unproject(&self.distortion.remove(&distorted)?)
    }

    fn signed_focal(&self) -> Vector2<f64> {
        Vector2::new(if self.mirrored { -self.focal.x } else { self.focal.x }, self.focal.y)
    }

    pub(crate) fn size(&self) -> (usize, usize) {
        (self.width, self.height)
    }

    /// The pixel that sees a direction given in the robot's axes, if it is in the picture.
    pub(crate) fn pixel_towards(&self, direction: &Vector3<f64>) -> Option<Vector2<f64>> {
        self.pixel_of(&self.robot_from_camera().rotation.inverse_transform_vector(direction))
    }

    /// The pixel that sees a point in the camera frame, if it is in the picture.
    pub(crate) fn pixel_of(&self, point: &Vector3<f64>) -> Option<Vector2<f64>> {
        let pixel = self.project(point)?;
        let inside = |along: f64, side: usize| (-0.5..=side as f64 - 0.5).contains(&along);
        (inside(pixel.x, self.width) && inside(pixel.y, self.height)).then_some(pixel)
    }

    /// The angle that one pixel spans there, in radians.
    pub(crate) fn pixel_angle(&self, pixel: &Vector2<f64>) -> Option<f64> {
        let ray = self.unproject(pixel)?;
        let (across, down) = (self.unproject(&(pixel + Vector2::x()))?, self.unproject(&(pixel + Vector2::y()))?);
        Some((((across - ray).norm_squared() + (down - ray).norm_squared()) / 2.0).sqrt())
    }

    /// Whether the picture's right edge joins its left.
    pub(crate) fn wraps(&self) -> bool {
        self.model.is_unwrapped() && (TAU * self.focal.x - self.width as f64).abs() < 1.0
    }

    /// Checks that a picture, or a mask, is of this camera's size.
    pub(crate) fn check_fits(&self, what: &str, (width, height): (usize, usize)) -> Result<()> {
        ensure!(
            (width, height) == self.size(),
            "the {what} is {width}x{height} but the camera is {}x{}; use the calibration made at this size, \
             or scale width, height, fx, fy, cx and cy to it",
            self.width,
            self.height
        );
        Ok(())
    }
}

/// The point in the middle of a picture.
pub fn middle(width: usize, height: usize) -> [f64; 2] {
    [(width as f64 - 1.0) / 2.0, (height as f64 - 1.0) / 2.0]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::direction_at;
    use crate::geometry::random::Random;

    /// Each camera, and the angle from its axis out to which it must see.
    fn cameras() -> Vec<(Camera, f64)> {
        let lens = |xi| Camera::unified(640, 600, [180.0, 185.0], [327.0, 301.0], xi).unwrap();
        let pinhole = Camera::pinhole(640, 480, [500.0, 510.0], [321.0, 238.0]).unwrap();
        let wide = |model| Camera::new(model, 640, 600, [180.0, 185.0], [327.0, 301.0]).unwrap();
        vec![
            (pinhole.clone().with_distortion(&[-0.28, 0.07, 0.001, -0.002, 0.01]).unwrap(), 0.7),
            (pinhole.with_mirroring(true), 1.5),
            (lens(0.96).with_mirroring(true), 2.6),
            (lens(0.9).with_distortion(&[-0.02, 0.003, 0.001, 0.001]).unwrap(), 2.0),
            (lens(1.7), 2.1),
            (wide(Model::Pinhole).with_distortion(&[0.19, -0.018, 0.001, 0.0, 0.0, 0.54, -0.028, 0.0]).unwrap(), 0.9),
            (wide(Model::fisheye([0.02, -0.01, 0.001, -0.0001])), 2.0),
            (
                wide(Model::scaramuzza([0.0, -0.35, 0.03, -0.02, 0.0, 0.0, 0.0, 0.0], [0.002, -0.001]))
                    .with_mirroring(true),
                2.4,
            ),
            (wide(Model::DoubleSphere { xi: -0.18, alpha: 0.59 }), 2.1),
            (wide(Model::Eucm { alpha: 0.63, beta: 1.04 }), 2.1),
            (Camera::equirectangular(800, 400).unwrap(), PI),
            (Camera::panorama(1000, 289, 0.5, -0.9).unwrap().with_mirroring(true), PI),
        ]
    }

    #[test]
    fn every_model_round_trips_wherever_it_projects() {
        let mut random = Random::new(1, &[]);
        for (camera, reach) in cameras() {
            for _ in 0..2000 {
                let ray = Vector3::from_fn(|_, _| random.normal(1.0)).normalize();
                let back = camera.project(&(ray * 3.0)).and_then(|pixel| camera.unproject(&pixel));
                assert!(back.is_some() || ray.z.acos() > reach, "{camera:?} cannot see {ray}");
                assert!(back.is_none_or(|back| (back - ray).norm() < 1e-6), "{camera:?} moves {ray}");
            }
            assert!(camera.project(&Vector3::zeros()).is_none());
        }
    }

    #[test]
    fn the_other_handedness_sees_the_mirror_image() {
        for (camera, _) in cameras() {
            let [here, there] = [
                camera.project(&Vector3::new(0.3, 0.2, 1.0)),
                camera.with_other_handedness().project(&Vector3::new(-0.3, 0.2, 1.0)),
            ];
            assert!((here.unwrap() - there.unwrap()).norm() < 1e-9, "{camera:?}");
        }
    }

    #[test]
    fn a_sphere_has_forward_in_the_middle_left_to_the_left_and_up_on_top() {
        let camera = Camera::equirectangular(800, 400).unwrap();
        let sees = |azimuth: f64, elevation: f64| {
            camera.pixel_towards(&direction_at(azimuth.to_radians(), elevation.to_radians())).unwrap()
        };
        assert!((sees(0.0, 0.0) - Vector2::new(399.5, 199.5)).norm() < 1e-9);
        assert!((sees(90.0, 45.0) - Vector2::new(199.5, 99.5)).norm() < 1e-9);
    }

    #[test]
    fn a_mirror_looks_down_with_forward_at_the_top() {
        let camera = Camera::unified(640, 640, [180.0; 2], [320.0; 2], 1.0).unwrap().with_mirroring(true);
        assert!((camera.pixel_towards(&Vector3::x()).unwrap() - Vector2::new(320.0, 140.0)).norm() < 1e-9);
        assert!((camera.pixel_towards(&Vector3::y()).unwrap() - Vector2::new(500.0, 320.0)).norm() < 1e-9);
    }

    #[test]
    fn a_barrel_lens_does_not_fold_far_rays_back_into_the_picture() {
        let camera = Camera::pinhole(640, 480, [500.0; 2], [320.0, 240.0])
            .unwrap()
            .with_distortion(&[-0.3, 0.0, 0.0, 0.0])
            .unwrap();
        assert!(camera.project(&Vector3::new(1.7, 0.0, 1.0)).is_none());
    }
}
