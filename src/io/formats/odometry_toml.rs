//! `odometry.toml`: how a robot's odometry errs.

use std::path::Path;

use serde::Deserialize;

use super::{output, text};
use crate::error::Result;
use crate::frontend::motion::{Bias, OdometryModel};
use crate::geometry::Pose2;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct ModelFile {
    distance_scale: f64,
    turn_scale: f64,
    drift_deg: f64,
    offset: [f64; 2],
    offset_yaw_deg: f64,
    noise_from_distance: [f64; 3],
    noise_from_turning: [f64; 3],
}

impl From<&OdometryModel> for ModelFile {
    fn from(OdometryModel { bias, noise_from_distance, noise_from_turning }: &OdometryModel) -> Self {
        Self {
            distance_scale: bias.log_scale.exp(),
            turn_scale: 1.0 + bias.turn_excess,
            drift_deg: bias.drift.to_degrees(),
            offset: bias.offset.position().into(),
            offset_yaw_deg: bias.offset.yaw.to_degrees(),
            noise_from_distance: (*noise_from_distance).into(),
            noise_from_turning: (*noise_from_turning).into(),
        }
    }
}

impl Default for ModelFile {
    fn default() -> Self {
        (&OdometryModel::default()).into()
    }
}

impl OdometryModel {
    /// Reads an `odometry.toml`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        if text::read(path.as_ref())?.trim().is_empty() {
            return Err(crate::Error::bad_input(
                "is empty; make it again with `vantage calibrate odometry`, or remove it",
            )
            .in_file(path.as_ref()));
        }
        let file: ModelFile = text::read_toml(path.as_ref())?;
        let bias = Bias {
            log_scale: file.distance_scale.max(0.0).ln(),
            turn_excess: file.turn_scale - 1.0,
            drift: file.drift_deg.to_radians(),
            offset: Pose2::new(file.offset[0], file.offset[1], file.offset_yaw_deg.to_radians()),
        };
        let model = Self {
            bias,
            noise_from_distance: file.noise_from_distance.into(),
            noise_from_turning: file.noise_from_turning.into(),
        };
        model.check().map(|()| model).map_err(|error| error.in_file(path.as_ref()))
    }

    /// Writes one.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        output::write_file(path.as_ref(), |out| write!(out, "{self}"))
    }
}

/// As its file.
impl std::fmt::Display for OdometryModel {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let file = ModelFile::from(self);
        writeln!(out, "# True over reported, and the true turn in each metre that is reported as straight.")?;
        writeln!(
            out,
            "distance_scale = {:.5}\nturn_scale = {:.5}\ndrift_deg = {:.4}",
            file.distance_scale, file.turn_scale, file.drift_deg
        )?;
        writeln!(out, "# The point that the odometry follows, in the robot frame.")?;
        writeln!(out, "offset = {:.4?}\noffset_yaw_deg = {:.3}", file.offset, file.offset_yaw_deg)?;
        writeln!(out, "# Standard deviations along, across and in heading, for each metre and for each radian.")?;
        writeln!(
            out,
            "noise_from_distance = {:.5?}\nnoise_from_turning = {:.5?}",
            file.noise_from_distance, file.noise_from_turning
        )
    }
}
