//! The settings of depth from colour.

use serde::{Deserialize, Serialize};

/// How depth is found between the readings. All but the first are those that the thesis compares (7.2, 7.3).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum DepthMethod {
    /// Local planes in inverse depth, which allow for noise and stop at edges in colour.
    #[default]
    Planes,
    /// The nearest reading.
    Nr,
    /// The nearest reading in position and colour together.
    Nrc,
    /// Linear between the natural neighbours.
    Mli,
    /// The natural neighbours, weighed by colour too.
    Lic,
    /// The same, with the spread of colour taken from the picture.
    Plic,
    /// Diebel and Thrun's Markov random field, which solves for every pixel at once.
    Mrf,
}

/// The space in which colours are compared (7.6.1).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ColourSpace {
    /// Red, green and blue.
    #[default]
    Rgb,
    /// Each as a share of their sum.
    NormalisedRgb,
    /// Hue and saturation.
    Hsv,
    /// YUV without the brightness.
    Yuv,
}

/// What a depth's confidence, from 0 to 1, is judged by. All but the first are the thesis's (7.7).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ConfidenceMeasure {
    /// How closely the planes of the readings around agree on it: one half at 2% of the depth.
    #[default]
    Agreement,
    /// The distance to the nearest reading.
    Nlr,
    /// The difference in colour from the nearest reading.
    Nlrc,
    /// How flat the readings around are.
    Ps,
    /// How squarely their plane faces the camera.
    Aon,
}

/// Settings for depth. The defaults are meant for any scanner and camera.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct DepthOptions {
    /// How depth is found.
    pub method: DepthMethod,
    /// How colours are compared.
    pub colour_space: ColourSpace,
    /// What confidence is judged by.
    pub confidence: ConfidenceMeasure,
}
