//! The files of one picture's depth.

use std::path::Path;

use crate::depth::DepthImage;
use crate::error::Result;
use crate::geometry::statistics::quantile;
use crate::io::formats::output::Outputs;
use crate::io::formats::{depth_image, picture};
use crate::sensor::Picture;

/// Levels of a depth PNG in a metre, as KITTI has it.
pub const LEVELS: f32 = 256.0;
/// From far to near.
const RAMP: [[f32; 3]; 6] = [
    [40.0, 20.0, 90.0],
    [30.0, 110.0, 230.0],
    [30.0, 210.0, 190.0],
    [170.0, 235.0, 60.0],
    [255.0, 160.0, 30.0],
    [190.0, 25.0, 20.0],
];

/// Writes a draft of the depths: a PFM as they are, or else a 16-bit PNG of them times `gain`.
pub fn stage_depth(outputs: &mut Outputs, path: &Path, width: usize, depths: &[f32], gain: f32) -> Result<()> {
    let is_pfm = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("pfm"));
    outputs.write(path, |out| {
        if is_pfm {
            depth_image::write_pfm(out, width, depths)
        } else {
            depth_image::write_png(out, width, depths, gain)
        }
    })
}

/// Writes a draft of the confidence, with 255 for 1.
pub fn stage_confidence(outputs: &mut Outputs, path: &Path, image: &DepthImage) -> Result<()> {
    let shades = image.confidence.iter().map(|confidence| (255.0 * confidence).round() as u8).collect();
    picture::stage(outputs, path, &Picture::filled(image.width, image.confidence.len() / image.width, shades))
}

/// Writes a draft of the depths in colour, red for the smallest, with the picture showing through.
pub fn stage_preview(outputs: &mut Outputs, path: &Path, depths: &[f32], source: &Picture) -> Result<()> {
    let bound = |share: f64| {
        quantile(depths.iter().step_by(31).filter(|&&depth| depth > 0.0).map(|&depth| depth.into()), share)
            .unwrap_or(1.0) as f32
    };
    let (near, far, grey) = (bound(0.01).ln(), bound(0.99).ln(), source.grey());
    let colour = |(depth, &shade): (&f32, &u8)| {
        let along = ((far - depth.ln()) / (far - near).max(1e-3)).clamp(0.0, 0.9999) * (RAMP.len() - 1) as f32;
        let (low, high) = (RAMP[along as usize], RAMP[along as usize + 1]);
        [0, 1, 2].map(|channel| {
            (0.8 * (low[channel] + (high[channel] - low[channel]) * along.fract()) + 0.2 * f32::from(shade)) as u8
        })
    };
    picture::stage(
        outputs,
        path,
        &Picture::filled(source.width(), source.height(), depths.iter().zip(grey.bytes()).flat_map(colour).collect()),
    )
}
