//! `vantage config`, and the settings that it lists.

use std::path::Path;

use serde::{Deserialize, Serialize};
use vantage::internal::text;
use vantage::{
    AtlasOptions, ChangeOptions, DepthOptions, FeatureOptions, FusionOptions, LocalizeOptions, MiniSlamOptions,
    RelaxOptions,
};

use crate::context::{Answer, Fallible, Outcome, about};

/// Print every setting with its default and meaning, as a file for --config
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  vantage config > settings.toml")]
pub struct Args {}

/// The tables of a settings file.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub features: FeatureOptions,
    pub mini_slam: MiniSlamOptions,
    pub localize: LocalizeOptions,
    pub relax: RelaxOptions,
    #[serde(rename = "3dvf")]
    pub fusion: FusionOptions,
    pub atlas: AtlasOptions,
    pub dp_slam: vantage::DpSlamOptions,
    pub depth: DepthOptions,
    pub diff: ChangeOptions,
    pub roam: vantage::roam::RoamOptions,
}

impl Settings {
    pub fn open(file: &Path) -> Fallible<Self> {
        let settings: Self = text::read_toml(file)?;
        let checks = [
            settings.features.check(),
            settings.mini_slam.check(),
            settings.localize.check(),
            settings.roam.check(),
            settings.dp_slam.check(),
        ];
        checks.into_iter().collect::<Result<(), _>>().map_err(|error| about(file, error))?;
        Ok(settings)
    }
}

/// The text is written by hand, for its comments. A test holds it equal to the JSON, which is the code's own.
pub fn run() -> Outcome {
    Ok(Answer {
        text: include_str!("settings.toml").trim_end().into(),
        json: serde_json::to_value(Settings::default())?,
    })
}
