//! The camera models that can be calibrated, each as a list of numbers.

use serde::Serialize;

use crate::camera::{Camera, MAX_POLYNOMIAL, Model};

/// A kind of lens. docs/calibration.md gives the equations.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum LensModel {
    /// With radial and tangential distortion, as in OpenCV.
    Pinhole,
    /// Kannala and Brandt's, as in OpenCV's `fisheye`.
    Fisheye,
    /// Mei's, with distortion, as in OpenCV's `omnidir`.
    Unified,
    /// Scaramuzza's polynomial, as in OCamCalib.
    Scaramuzza,
    /// Usenko's double sphere.
    DoubleSphere,
    /// The extended unified model.
    Eucm,
}

impl LensModel {
    /// In the order in which they are preferred when they fit equally well.
    pub(crate) const ALL: [Self; 6] =
        [Self::Pinhole, Self::Eucm, Self::DoubleSphere, Self::Fisheye, Self::Unified, Self::Scaramuzza];

    pub(crate) fn names(self) -> Vec<&'static str> {
        let own: &[&str] = match self {
            Self::Pinhole => &["k1", "k2", "p1", "p2", "k3"],
            Self::Fisheye => &["k1", "k2", "k3", "k4"],
            Self::Unified => &["xi", "k1", "k2", "p1", "p2"],
            Self::Scaramuzza => &["c2", "c3", "c4", "shear"],
            Self::DoubleSphere => &["xi", "alpha"],
            Self::Eucm => &["alpha", "beta"],
        };
        [&["fx", "fy", "cx", "cy"], own].concat()
    }

    /// Typical lenses whose scale at the axis is `focal` pixels a radian. Some models have more than one valley.
    pub(crate) fn guesses(self, focal: f64, [cx, cy]: [f64; 2]) -> Vec<Vec<f64>> {
        let lens = |scale: f64, own: &[f64]| [&[focal * scale, focal * scale, cx, cy], own].concat();
        match self {
            Self::Pinhole => vec![lens(1.0, &[0.0; 5])],
            Self::Fisheye => vec![lens(1.0, &[0.0; 4])],
            Self::Unified => [1.0, 1.8].map(|xi| lens(1.0 + xi, &[xi, 0.0, 0.0, 0.0, 0.0])).to_vec(),
            Self::Scaramuzza => vec![lens(1.0, &[-0.25, 0.0, 0.0, 0.0])],
            Self::DoubleSphere => [-0.2, 0.4].map(|xi| lens(1.0 + xi, &[xi, 0.5])).to_vec(),
            Self::Eucm => vec![lens(1.0, &[0.5, 1.0])],
        }
    }

    /// The camera with these numbers, and the size, handedness and mounting of another; none if they are out of range.
    pub(crate) fn camera(self, numbers: &[f64], like: &Camera) -> Option<Camera> {
        let own = &numbers[4..];
        let (model, distortion): (Model, &[f64]) = match self {
            Self::Pinhole => (Model::Pinhole, own),
            Self::Fisheye => (Model::fisheye(own.try_into().ok()?), &[]),
            Self::Unified => (Model::Unified { xi: own[0] }, &own[1..]),
            Self::Scaramuzza => {
                let polynomial: [f64; MAX_POLYNOMIAL] =
                    std::array::from_fn(|index| if (1..4).contains(&index) { own[index - 1] } else { 0.0 });
                (Model::scaramuzza(polynomial, [own[3], 0.0]), &[])
            }
            Self::DoubleSphere => (Model::DoubleSphere { xi: own[0], alpha: own[1] }, &[]),
            Self::Eucm => (Model::Eucm { alpha: own[0], beta: own[1] }, &[]),
        };
        let camera =
            Camera::new(model, like.width, like.height, [numbers[0], numbers[1]], [numbers[2], numbers[3]]).ok()?;
        Some(Camera { mirrored: like.mirrored, mount: like.mount, ..camera.with_distortion(distortion).ok()? })
    }
}
