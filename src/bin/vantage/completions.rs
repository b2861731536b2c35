//! `vantage completions`

use clap::CommandFactory;
use clap_complete::Shell;

use crate::context::{Answer, Outcome};

/// Print a script that completes commands and flags in a shell
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  vantage completions bash > ~/.local/share/bash-completion/completions/vantage")]
pub struct Args {
    /// The shell
    shell: Shell,
}

pub fn run(args: &Args) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut crate::Cli::command(), "vantage", &mut script);
    let text = String::from_utf8(script)?;
    Ok(Answer { json: serde_json::json!({ "script": text }), text })
}
