//! `vantage config`

use vantage::Settings;

use crate::context::{Answer, Outcome};

/// Print every setting with its default and meaning, as a file for --config
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  vantage config > settings.toml")]
pub struct Args {}

/// The text is written by hand, for its comments. A test holds it equal to the JSON, which is the code's own.
pub fn run() -> Outcome {
    Ok(Answer {
        text: include_str!("settings.toml").trim_end().into(),
        json: serde_json::to_value(Settings::default())?,
    })
}
