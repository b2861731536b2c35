//! `camera.toml`.

use std::path::Path;

use nalgebra::Isometry3;
use serde::{Deserialize, Serialize};

use super::output::write_file;
use super::text::{self, quoted};
use super::trajectories::pose_from;
use crate::camera::{Camera, Distortion, MAX_POLYNOMIAL, Model, middle};
use crate::error::{Error, Result, ensure};

/// The keys of a camera file. A simulator's scene holds the same ones.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CameraFile {
    model: String,
    width: usize,
    height: usize,
    fx: Option<f64>,
    fy: Option<f64>,
    cx: Option<f64>,
    cy: Option<f64>,
    xi: Option<f64>,
    alpha: Option<f64>,
    beta: Option<f64>,
    polynomial: Option<Vec<f64>>,
    shear: Option<[f64; 2]>,
    top_deg: Option<f64>,
    bottom_deg: Option<f64>,
    distortion: Option<Vec<f64>>,
    mirrored: Option<bool>,
    robot_from_camera: Option<Mount>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Mount {
    #[serde(default)]
    translation: [f64; 3],
    rotation: Option<[f64; 4]>,
    pivot: Option<[f64; 3]>,
}

impl CameraFile {
    pub fn to_camera(&self) -> Result<Camera> {
        let model = self.model.trim().to_lowercase();
        let (name, width, height) = (model.as_str(), self.width, self.height);
        let needed = |key: &str, value: Option<f64>| {
            value.ok_or_else(|| Error::bad_input(format!("the {name} model needs `{key}`; add it")))
        };
        let lens = |model| {
            Camera::new(
                model,
                width,
                height,
                [needed("fx", self.fx)?, needed("fy", self.fy)?],
                [needed("cx", self.cx)?, needed("cy", self.cy)?],
            )
        };
        let mut distortion = self.distortion.as_deref().unwrap_or_default();
        let camera = match name {
            "fisheye" => {
                let given = std::mem::take(&mut distortion);
                ensure!(matches!(given.len(), 0 | 4), "a fisheye's distortion is 4 numbers; give k1 k2 k3 k4");
                lens(Model::fisheye(given.try_into().unwrap_or_default()))?
            }
            "scaramuzza" => {
                let given = self.polynomial.as_deref().unwrap_or_default();
                ensure!(
                    (1..=MAX_POLYNOMIAL).contains(&given.len()),
                    "the scaramuzza model needs `polynomial`; give 1 to {MAX_POLYNOMIAL} numbers: c1 c2 …"
                );
                lens(Model::scaramuzza(
                    std::array::from_fn(|term| given.get(term).copied().unwrap_or(0.0)),
                    self.shear.unwrap_or_default(),
                ))?
            }
            "double-sphere" => {
                lens(Model::DoubleSphere { xi: needed("xi", self.xi)?, alpha: needed("alpha", self.alpha)? })?
            }
            "eucm" => lens(Model::Eucm { alpha: needed("alpha", self.alpha)?, beta: needed("beta", self.beta)? })?,
            "pinhole" => lens(Model::Pinhole)?,
            "unified" => lens(Model::Unified { xi: needed("xi", self.xi)? })?,
            "equirectangular" => self.adjusted(Camera::equirectangular(width, height)?)?,
            "panorama" if self.top_deg.or(self.bottom_deg).is_some() => {
                let (top, bottom) = (needed("top_deg", self.top_deg)?, needed("bottom_deg", self.bottom_deg)?);
                ensure!(
                    top <= 90.0 && bottom >= -90.0,
                    "top_deg and bottom_deg are elevations; keep them within -90 to 90"
                );
                ensure!(
                    self.fy.or(self.cy).is_none(),
                    "`top_deg` and `bottom_deg` say the same as `fy` and `cy`; keep one pair"
                );
                self.adjusted(Camera::panorama(width, height, top.to_radians(), bottom.to_radians())?)?
            }
            "panorama" => {
                let pixels_per_radian = width as f64 / std::f64::consts::TAU;
                self.adjusted(Camera::new(
                    Model::Panorama,
                    width,
                    height,
                    [pixels_per_radian; 2],
                    middle(width, height),
                )?)?
            }
            _ => {
                return Err(Error::bad_input(format!(
                    "the model {} is not one that this version has; use pinhole, fisheye, unified, scaramuzza, double-sphere, eucm, equirectangular or panorama",
                    quoted(name)
                )));
            }
        };
        let own_keys: [(&str, bool, &[&str]); 7] = [
            ("xi", self.xi.is_some(), &["unified", "double-sphere"]),
            ("alpha", self.alpha.is_some(), &["double-sphere", "eucm"]),
            ("beta", self.beta.is_some(), &["eucm"]),
            ("polynomial", self.polynomial.is_some(), &["scaramuzza"]),
            ("shear", self.shear.is_some(), &["scaramuzza"]),
            ("top_deg", self.top_deg.is_some(), &["panorama"]),
            ("bottom_deg", self.bottom_deg.is_some(), &["panorama"]),
        ];
        for (key, is_given, owners) in own_keys {
            ensure!(
                !is_given || owners.contains(&name),
                "the {name} model has no `{key}`; remove it, or set model = {:?}",
                owners[0]
            );
        }
        let camera = camera.with_distortion(distortion)?.with_mirroring(self.mirrored.unwrap_or(false));
        let Some(Mount { translation, rotation, pivot }) = self.robot_from_camera else { return Ok(camera) };
        let mount = pose_from(translation, rotation.unwrap_or(camera.robot_from_camera().rotation.coords.into()))?;
        pivot
            .into_iter()
            .try_fold(camera.with_robot_from_camera(mount)?, |camera, pivot| camera.with_pivot(pivot.into()))
    }

    /// An unwrapped camera with whichever of fx, fy, cx and cy are given.
    fn adjusted(&self, Camera { model, width, height, focal, centre, .. }: Camera) -> Result<Camera> {
        Camera::new(
            model,
            width,
            height,
            [self.fx.unwrap_or(focal.x), self.fy.unwrap_or(focal.y)],
            [self.cx.unwrap_or(centre.x), self.cy.unwrap_or(centre.y)],
        )
    }
}

/// The text of a camera's file.
pub fn to_text(camera: &Camera) -> String {
    let mount = |mount: Isometry3<f64>| Mount {
        translation: mount.translation.into(),
        rotation: Some(mount.rotation.coords.into()),
        pivot: camera.pivot.map(Into::into),
    };
    let mut file = CameraFile {
        model: camera.model.name().into(),
        width: camera.width,
        height: camera.height,
        fx: Some(camera.focal.x),
        fy: Some(camera.focal.y),
        cx: Some(camera.centre.x),
        cy: Some(camera.centre.y),

        distortion: (camera.distortion != Distortion::NONE).then(|| camera.distortion.coefficients().to_vec()),
        mirrored: camera.mirrored.then_some(true),
        robot_from_camera: camera.mount.map(mount),
        ..CameraFile::default()
    };
    match camera.model {
        Model::Fisheye { k, .. } => file.distortion = Some(k.to_vec()),
        Model::Unified { xi } => file.xi = Some(xi),
        Model::Scaramuzza { polynomial, shear, .. } => {
            let last = polynomial.iter().rposition(|&term| term != 0.0).unwrap_or(0);
            (file.polynomial, file.shear) = (Some(polynomial[..=last].to_vec()), Some(shear));
        }
        Model::DoubleSphere { xi, alpha } => (file.xi, file.alpha) = (Some(xi), Some(alpha)),
        Model::Eucm { alpha, beta } => (file.alpha, file.beta) = (Some(alpha), Some(beta)),
        Model::Pinhole | Model::Equirectangular | Model::Panorama => (),
    }
    toml::to_string(&file).unwrap_or_default()
}

pub fn from_text(text: &str) -> Result<Camera> {
    text::parse_toml::<CameraFile>(text)?.to_camera()
}

impl Camera {
    /// Writes a `camera.toml`.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        write_file(path.as_ref(), |out| out.write_all(to_text(self).as_bytes()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LENS: &str = "fx = 180\nfy = 181\ncx = 500\ncy = 140\n";
    const MIRROR: &str = "model = 'unified'\nwidth = 640\nheight = 600\nfx = 180\nfy = 181.0\ncx = 327.1\ncy = 325.0\nxi = 0.96\n\
        distortion = [0.1, 0, 0, 0]\nmirrored = true\n[robot_from_camera]\ntranslation = [0.0, 0.0, 1.1]\nrotation = [1, 0, 0, 0]";

    #[test]
    fn every_model_survives_writing_and_reading() {
        let size = "width = 1000\nheight = 289\n";
        for text in [
            MIRROR.into(),
            MIRROR.replace("unified", "fisheye").replace("xi = 0.96", ""),
            format!("{size}{LENS}model = 'scaramuzza'\npolynomial = [0, -0.3, 0.01]\nshear = [0.001, 0]"),
            format!("{size}{LENS}model = 'double-sphere'\nxi = -0.2\nalpha = 0.6"),
            format!("{size}{LENS}model = 'eucm'\nalpha = 0.6\nbeta = 1.1"),
            format!("{size}model = 'equirectangular'"),
            format!("{size}model = 'panorama'\ntop_deg = 30\nbottom_deg = -70"),
        ] {
            let camera = from_text(&text).unwrap();
            assert_eq!(from_text(&to_text(&camera)).unwrap(), camera);
        }
    }

    #[test]
    fn mistakes_are_named() {
        for (from, to, words) in [
            ("xi = 0.96", "", "needs `xi`"),
            ("xi = 0.96", "chi = 1", "line 8: unknown field `chi`"),
            ("'unified'", "'pinhole'", "has no `xi`"),
            ("'unified'", "'mirror'", "use pinhole"),
            ("fx = 180", "fx = nan", "focal lengths"),
            ("[0.1, 0, 0, 0]", "[0.1]", "k1 k2 p1 p2"),
            ("[1, 0, 0, 0]", "[90, 0, 0, 0]", "quaternion"),
            ("width = 640", "width = 0", "limits"),
        ] {
            let message = from_text(&MIRROR.replace(from, to)).unwrap_err().to_string();
            assert!(message.contains(words), "{message}");
        }
    }
}
