//! The settings of features.

use serde::{Deserialize, Serialize};

use crate::error::{Result, ensure};

/// What is taken from a picture. SIFT is the best; the others are those that the thesis compares (3.2.2, 5.3).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum FeatureKind {
    /// Lowe's scale-invariant features.
    #[default]
    Sift,
    /// OpenCV's SIFT. Finding these needs the cargo feature `opencv`.
    #[serde(rename = "opencv-sift")]
    OpenCvSift,
    /// Corners, with SIFT's histograms in a window of fixed size that is turned upright.
    Msift,
    /// Corners, with patches of pixels that are compared by their average squared difference.
    Asd,
    /// Corners, with patches that are compared by their variance-normalised correlation.
    Vnc,
    /// Normalised colour histograms of the whole picture. They give no geometry, so a map needs known poses.
    Nch,
}

impl FeatureKind {
    pub(crate) fn is_sift(self) -> bool {
        matches!(self, Self::Sift | Self::OpenCvSift)
    }
}

/// How a feature's orientation is chosen.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Orientation {
    /// Upright when a camera is known to keep up at the top of its pictures, else from the gradients.
    #[default]
    Auto,
    /// Up in the picture. It tells more features apart, but fails if the camera rolls.
    Upright,
    /// From the gradients, as Lowe has it.
    Gradient,
}

/// How features are found and matched.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FeatureOptions {
    /// What is taken from a picture.
    pub kind: FeatureKind,
    /// The most features in a picture; 0 for no limit.
    pub max_features: usize,
    /// A match must be nearer than this share of the distance to the next best.
    pub match_ratio: f64,
    /// How a feature's orientation is chosen.
    pub orientation: Orientation,
}

impl Default for FeatureOptions {
    fn default() -> Self {
        Self { kind: FeatureKind::Sift, max_features: 500, match_ratio: 0.75, orientation: Orientation::Auto }
    }
}

impl FeatureOptions {
    /// Fails if a setting is out of range.
    pub fn check(&self) -> Result<()> {
        ensure!(
            self.match_ratio > 0.0 && self.match_ratio <= 1.0,
            "match_ratio is {}; give a value above 0 and at most 1",
            self.match_ratio
        );
        Ok(())
    }

    /// The most pixels worth searching: beyond that, the finest features would lose the ranking anyway.
    pub(super) fn pixel_budget(&self) -> usize {
        const MOST: usize = 16_000_000;
        if self.max_features == 0 { MOST } else { self.max_features.saturating_mul(2000).clamp(1_000_000, MOST) }
    }
}
