//! Other tools' calibration files. docs/calibration.md gives each one's conventions.

mod basalt;
mod camodocal;
mod kalibr;
mod kitti;
mod ocamcalib;
mod opencv;
mod ros_ini;
mod tree;

use std::path::Path;

use nalgebra::{Vector2, Vector3};

use super::camera_toml;
use super::output::write_file;
use super::text::{self, quoted};
use crate::calibrate::LensModel;
use crate::calibrate::refit::{Refit, refit};
use crate::camera::{Camera, Model};
use crate::error::{Error, Result, ensure};

/// Calibration files are a few kilobytes.
const MAX_BYTES: u64 = 4 << 20;
/// A refitted camera that is further off than this, in pixels root mean square, is not written.
const WORST_REFIT: f64 = 1.0;

/// A skew below this share of the focal length is rounding.
const MAX_SKEW: f64 = 1e-4;

/// What a file may leave open.
#[derive(Debug, Clone, Default)]
pub struct Choice {
    /// Which of several cameras; by default the first.
    pub name: Option<String>,
    /// The pictures' size, for a file that lacks it.
    pub size: Option<(usize, usize)>,
}

/// The formats that can be written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    /// `camera.toml`.
    Vantage,
    /// OpenCV's YAML.
    OpenCv,
    /// ROS's `camera_info` YAML.
    Ros,
    /// A Kalibr camera chain.
    Kalibr,
    /// OCamCalib's `calib_results.txt`.
    OcamCalib,
}

/// One camera as a file states it.
struct Lens {
    model: Model,
    size: Option<[f64; 2]>,
    /// fx, fy, cx, cy.
    intrinsics: [f64; 4],
    distortion: Vec<f64>,
}

/// A file's cameras by name. A fault in one does not keep another from being read.
type Lenses = Vec<(String, Result<Lens>)>;

impl Lens {
    fn camera(self, given_size: Option<(usize, usize)>) -> Result<Camera> {
        ensure!(
            self.size.iter().flatten().all(|side| side.fract() == 0.0 && (2.0..1e6).contains(side)),
            "the pictures' size is not a sensible number of whole pixels; mend it"
        );
        let stated = self.size.map(|[width, height]| (width as usize, height as usize));
        let (width, height) = stated
            .or(given_size)
            .ok_or_else(|| Error::bad_input("does not give the pictures' size; add --size WIDTHxHEIGHT"))?;
        ensure!(
            given_size.is_none_or(|given| given == (width, height)),
            "is for pictures of {width}x{height}; leave out --size"
        );
        let [fx, fy, cx, cy] = self.intrinsics;
        Camera::new(self.model, width, height, [fx, fy], [cx, cy])?.with_distortion(&self.distortion)
    }
}

/// fx, fy, cx and cy from the rows of a camera or projection matrix.
fn intrinsics_of(matrix: &[f64]) -> Result<[f64; 4]> {
    let row = matrix.len() / 3;
    ensure!(
        matches!(matrix.len(), 9 | 12)
            && [matrix[row], matrix[2 * row], matrix[2 * row + 1], matrix[2 * row + 2]] == [0.0, 0.0, 0.0, 1.0],
        "the camera matrix must be `fx 0 cx, 0 fy cy, 0 0 1`, row by row; mend it"
    );
    ensure!(
        matrix[1].abs() < MAX_SKEW * matrix[0].abs(),
        "the camera matrix has a skew of {}, which no model here has; calibrate with the skew fixed, or set it to 0 and accept an error of about that many pixels",
        matrix[1]
    );
    Ok([matrix[0], matrix[row + 1], matrix[2], matrix[row + 2]])
}

fn unknown_model(name: &str, known: &str) -> Error {
    Error::bad_input(format!(
        "the model {} cannot be read; calibrate with {known}, or with `vantage calibrate camera`",
        quoted(name)
    ))
}

fn lenses(text: &str) -> Result<Lenses> {
    let first = text::content_lines(text).next().map_or("", |line| line.1.trim());
    let has_line = |start: &str| text.lines().any(|line| line.trim_start().starts_with(start));
    if has_line("[image]") {
        return ros_ini::read(text);
    } else if has_line("P0:") || has_line("P_rect_") {
        return kitti::read(text);
    } else if first.starts_with(|first: char| first.is_ascii_digit()) {
        return Ok(vec![("camera".into(), ocamcalib::read(text))]);
    }
    let tree = tree::parse(text)?;
    Ok(if tree.get("value0").is_some() {
        basalt::read(&tree["value0"])
    } else if tree.get("model_type").is_some() {
        vec![("camera".into(), camodocal::read(&tree))]
    } else {
        kalibr::read(&tree).into_iter().chain(opencv::read(&tree)).collect()
    })
}

fn from_text(text: &str, choice: &Choice) -> Result<(Camera, Vec<String>)> {
    let lenses = lenses(text)?;
    let names: Vec<String> = lenses.iter().map(|lens| lens.0.clone()).collect();
    ensure!(
        !names.is_empty(),
        "holds no camera; give a camera.toml, or a file of OpenCV, ROS, Kalibr, OCamCalib, Basalt, camodocal or KITTI"
    );
    let chosen = lenses.into_iter().find(|(name, _)| choice.name.as_ref().is_none_or(|wanted| wanted == name));
    let (_, lens) = chosen.ok_or_else(|| {
        Error::bad_input(format!("has no camera of that name; give --pick with one of {}", names.join(", ")))
    })?;
    Ok((lens?.camera(choice.size)?, names))
}

/// The chosen camera of a file in any format, and the names of all its cameras.
pub fn read(path: &Path, choice: &Choice) -> Result<(Camera, Vec<String>)> {
    let parse = || {
        ensure!(
            path.metadata().map_or(0, |about| about.len()) <= MAX_BYTES,
            "is over 4 MB, which no calibration is; give the camera's file"
        );
        let text = text::as_typed(&text::read(path)?);
        let sets_model = |line: &str| line.split_once('=').is_some_and(|(key, _)| key.trim() == "model");
        if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
            && !text.lines().any(sets_model)
        {
            return from_text(&text, choice);
        }
        ensure!(
            choice.name.is_none() && choice.size.is_none(),
            "holds one camera, with its size; leave out --pick and --size"
        );
        Ok((camera_toml::from_text(&text)?, vec!["camera".into()]))
    };
    parse().map_err(|error| error.in_file(path))
}

impl Camera {
    /// [`Self::open`] for a file that has several cameras, or lacks the pictures' size. Returns the one of that name, or
    /// else the first, and the names of all.
    pub fn open_one(
        path: impl AsRef<Path>,
        name: Option<&str>,
        size: Option<(usize, usize)>,
    ) -> Result<(Self, Vec<String>)> {
        read(path.as_ref(), &Choice { name: name.map(Into::into), size })
    }

    /// Reads a `camera.toml`, or the first camera of a file of OpenCV, ROS, Kalibr, OCamCalib, Basalt or camodocal.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Ok(read(path.as_ref(), &Choice::default())?.0)
    }
}

impl Format {
    fn text(self, camera: &Camera) -> Option<String> {
        match self {
            Self::Vantage => Some(camera_toml::to_text(camera)),
            Self::OpenCv => opencv::write(camera),
            Self::Ros => opencv::write_for_ros(camera),
            Self::Kalibr => kalibr::write(camera),
            Self::OcamCalib => ocamcalib::write(camera),
        }
    }

    /// The models that stand in for one that it cannot hold, and how many numbers each may have.
    fn stand_ins(self) -> &'static [(LensModel, usize)] {
        match self {
            Self::Vantage => &[],
            Self::OpenCv => &[(LensModel::Fisheye, 8), (LensModel::Unified, 9)],
            Self::Ros => &[(LensModel::Pinhole, 9), (LensModel::Fisheye, 8)],
            Self::Kalibr => &[(LensModel::Pinhole, 8), (LensModel::Fisheye, 8), (LensModel::Unified, 9)],
            Self::OcamCalib => &[(LensModel::Scaramuzza, 8)],
        }
    }
}

/// OpenCV's fisheye model, which ROS uses too, stops at 90 degrees from the axis.
fn overreaches(camera: &Camera, format: Format) -> bool {
    let corner = Vector2::new(camera.width as f64, camera.height as f64) / 2.0;
    let Model::Fisheye { .. } = camera.model else { return false };
    let sideways = camera.project(&Vector3::x()).map_or(f64::INFINITY, |pixel| (pixel - camera.centre).norm());
    matches!(format, Format::OpenCv | Format::Ros) && sideways < corner.norm()
}

fn to_text(camera: &Camera, format: Format) -> Result<(String, Option<Refit>)> {
    let camera =
        if camera.mirrored && format != Format::Vantage { camera.with_other_handedness() } else { camera.clone() };
    if let Some(text) = format.text(&camera) {
        return Ok((text, None));
    }
    let refits = format
        .stand_ins()
        .iter()
        .filter(|_| !camera.model.is_unwrapped())
        .filter_map(|&(model, count)| refit(&camera, model, count));
    // One of the camera's own model, or one that the tool can use in full, is worth some error.
    let cost = |refit: &Refit| {
        let is_apt = !overreaches(&refit.camera, format)
            && (camera.model != Model::Pinhole || refit.camera.model == Model::Pinhole);
        refit.rms_px + if is_apt { 0.0 } else { 0.5 * WORST_REFIT }
    };
    let best = refits.min_by(|a, b| cost(a).total_cmp(&cost(b)));
    let missed = best.as_ref().map_or(String::new(), |best| format!(", and its nearest is {:.1} px off", best.rms_px));
    let written =
        best.filter(|best| best.rms_px <= WORST_REFIT).and_then(|best| Some((format.text(&best.camera)?, Some(best))));
    written.ok_or_else(|| {
        Error::no_result(format!("that format cannot hold this {} camera{missed}; choose another", camera.model.name()))
    })
}

/// Writes a camera, refitted to another model if the format cannot hold its own.
pub fn write(path: &Path, camera: &Camera, format: Format) -> Result<Option<Refit>> {
    let (text, refit) = to_text(camera, format).map_err(|error| error.in_file(path))?;
    write_file(path, |out| out.write_all(text.as_bytes()))?;
    Ok(refit)
}

/// What is lost of a camera in another tool's file.
pub fn omissions(given: &Camera, written: &Camera, format: Format) -> Vec<&'static str> {
    let omissions = [
        (
            overreaches(written, format),
            "This camera's picture reaches past 90 degrees from its axis, where that tool's fisheye model goes wrong.",
        ),
        (
            given.mirrored,
            "The format has no `mirrored`, so its rays have x negated, as that tool's own calibration would.",
        ),
        (given.mount.is_some(), "The format has no robot_from_camera, so that is left out."),
    ];
    omissions
        .into_iter()
        .filter(|omission| omission.0 && format != Format::Vantage)
        .map(|omission| omission.1)
        .collect()
}

/// A camera that another tool calibrated through a single mirror, with its rays' handedness put right.
pub fn as_mirror(camera: Camera) -> Camera {
    if camera.mirrored { camera } else { camera.with_other_handedness() }
}

#[cfg(test)]
mod tests;
