//! A settings file, as `--config` takes it and `vantage config` prints it.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::formats::text;
use crate::roam::RoamOptions;
use crate::{
    AtlasOptions, ChangeOptions, DepthOptions, DpSlamOptions, FeatureOptions, FusionOptions, LocalizeOptions,
    MapperOptions, MiniSlamOptions, RelaxOptions, Result,
};

/// The tables of a settings file.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// `[features]`
    pub features: FeatureOptions,
    /// `[mini_slam]`
    pub mini_slam: MiniSlamOptions,
    /// `[localize]`
    pub localize: LocalizeOptions,
    /// `[relax]`
    pub relax: RelaxOptions,
    /// `[3dvf]`
    #[serde(rename = "3dvf")]
    pub fusion: FusionOptions,
    /// `[atlas]`
    pub atlas: AtlasOptions,
    /// `[dp_slam]`
    pub dp_slam: DpSlamOptions,
    /// `[depth]`
    pub depth: DepthOptions,
    /// `[diff]`
    pub diff: ChangeOptions,
    /// `[roam]`
    pub roam: RoamOptions,
}

impl Settings {
    /// Reads a TOML file. An unknown key, or a value out of range, is an error.
    pub fn open(file: impl AsRef<Path>) -> Result<Self> {
        let settings: Self = text::read_toml(file.as_ref())?;
        let Self { features, mini_slam, localize, roam, dp_slam, .. } = &settings;
        let checks = [features.check(), mini_slam.check(), localize.check(), roam.check(), dp_slam.check()];
        checks.into_iter().collect::<Result<()>>().map_err(|error| error.in_file(file.as_ref()))?;
        Ok(settings)
    }

    /// Those that bear on mapping.
    pub fn mapper_options(&self) -> MapperOptions {
        let Self { features, mini_slam, fusion, atlas, dp_slam, .. } = self.clone();
        MapperOptions { features, mini_slam, fusion, atlas, dp_slam, ..MapperOptions::default() }
    }
}
