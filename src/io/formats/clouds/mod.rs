//! Point clouds: PCD, PLY, LAS, LAZ and KITTI's `.bin`.

pub(super) mod fields;
mod kitti_bin;
mod las;
mod lzf;
pub(crate) mod pcd;
pub mod ply;
#[cfg(test)]
mod tests;

use std::path::Path;

use super::output::Outputs;
use crate::error::{Error, Result, ensure};
use crate::sensor::Cloud;

/// The most bytes in a cloud's file, and in its data once decompressed.
const MAX_BYTES: u64 = 1 << 32;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Format {
    Pcd,
    Ply,
    Las,
    Laz,
    KittiBin,
}

impl Format {
    fn of(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_lowercase();
        Some(match name.trim_end_matches(".gz").rsplit_once('.')?.1 {
            "pcd" => Self::Pcd,
            "ply" => Self::Ply,
            "las" => Self::Las,
            "laz" => Self::Laz,
            "bin" => Self::KittiBin,
            _ => return None,
        })
    }
}

/// Whether the name is a cloud's.
pub fn is_cloud(path: &Path) -> bool {
    Format::of(path).is_some()
}

fn unknown_name(path: &Path) -> Error {
    Error::bad_input("is not a cloud's name; end it in .pcd, .ply, .las, .laz or .bin").in_file(path)
}

impl Cloud {
    /// Reads a PCD, PLY, LAS, LAZ or KITTI `.bin` file.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let format = Format::of(path).ok_or_else(|| unknown_name(path))?;
        let bytes = super::text::read_bytes(path, MAX_BYTES)?;
        let parse = || {
            ensure!(!bytes.is_empty(), "is empty; copy it again or remove it");
            match format {
                Format::Pcd => pcd::read(&fields::without_utf16(bytes)),
                Format::Ply => ply::read(&fields::without_utf16(bytes)),
                Format::Las | Format::Laz => las::read(bytes),
                Format::KittiBin => kitti_bin::read(&bytes),
            }
        };
        parse().map_err(|error| error.in_file(path))
    }

    /// Writes the cloud in the format that the name's extension gives. Only PCD and PLY keep beams with no return.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        save_like(self, path.as_ref(), path.as_ref())
    }
}

/// Writes a cloud in the format of another name.
pub fn save_like(cloud: &Cloud, path: &Path, like: &Path) -> Result<()> {
    let mut outputs = Outputs::default();
    stage_like(&mut outputs, path, cloud, like)?;
    outputs.commit()
}

/// Writes a draft of a cloud, in the format that the name's extension gives.
pub fn stage(outputs: &mut Outputs, path: &Path, cloud: &Cloud) -> Result<()> {
    stage_like(outputs, path, cloud, path)
}

fn stage_like(outputs: &mut Outputs, path: &Path, cloud: &Cloud, like: &Path) -> Result<()> {
    let is_gzipped = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"));
    let format = Format::of(like).filter(|_| !is_gzipped).ok_or_else(|| unknown_name(path))?;
    outputs.write(path, |out| match format {
        Format::Pcd => pcd::write(out, cloud),
        Format::Ply => ply::write(out, cloud, &[]),
        Format::Las | Format::Laz => las::write(out, cloud, format == Format::Laz),
        Format::KittiBin => kitti_bin::write(out, cloud),
    })
}

/// What of a cloud the format of that name cannot hold.
pub fn omissions(cloud: &Cloud, path: &Path) -> Vec<&'static str> {
    let format = Format::of(path);
    let (is_bin, is_plain) = (format == Some(Format::KittiBin), matches!(format, Some(Format::Pcd | Format::Ply)));
    let lost = [
        (is_bin && cloud.colours.is_some(), "KITTI's format has no colours, so they are left out."),
        (is_bin && fields::needs_doubles(cloud), "KITTI's format rounds coordinates this far from the origin."),
        (!is_plain && cloud.viewpoint.is_some(), "The format has no viewpoint, so it is left out."),
        (!is_plain && cloud.returns().count() < cloud.points.len(), "Beams with no return are left out."),
    ];
    lost.into_iter().filter(|loss| loss.0).map(|loss| loss.1).collect()
}
