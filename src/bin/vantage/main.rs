//! The `vantage` command: it parses, calls the library and prints.

/// The library's variant of the same name as a flag's.
macro_rules! same_variant {
    ($flag:expr, $from:ident => $to:ident: $($name:ident),+) => {
        match $flag { $($from::$name => $to::$name),+ }
    };
}

mod calibrate;
mod calibrate_laser;
mod calibrate_odometry;
mod completions;
mod config;
mod context;
mod convert;
mod demo;
mod depth;
mod diff;
mod eval;
mod features;
mod info;
mod input_flags;
mod interrupt;
mod lines;
mod localize;
mod map;
mod r#match;
mod particle_flags;
mod progress;
mod relax;
mod roam;
mod similarity;
mod simulate;
mod unwrap;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::context::{Common, Context, Outcome};

/// Mapping and localisation for robots, by what places look like.
#[derive(Debug, Parser)]
#[command(name = "vantage", version, after_help = "Example:\n  vantage demo")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    common: Common,
}

#[derive(Debug, Subcommand)]
enum Command {
    Demo(demo::Args),
    Map(map::Args),
    Localize(localize::Args),
    Calibrate(calibrate::Args),
    Depth(depth::Args),
    Diff(diff::Args),
    Features(features::Args),
    Match(r#match::Args),
    Similarity(similarity::Args),
    Lines(lines::Args),
    Unwrap(unwrap::Args),
    Relax(relax::Args),
    Simulate(simulate::Args),
    Roam(roam::Args),
    Eval(eval::Args),
    Convert(convert::Args),
    Info(info::Args),
    Config(config::Args),
    Completions(completions::Args),
}

fn run(cli: &Cli) -> Outcome {
    let context = Context::new(&cli.common)?;
    let answer = match &cli.command {
        Command::Demo(args) => demo::run(args, &context),
        Command::Map(args) => map::run(args, &context),
        Command::Localize(args) => localize::run(args, &context),
        Command::Depth(args) => depth::run(args, &context),
        Command::Diff(args) => diff::run(args, &context),
        Command::Features(args) => features::run(args, &context),
        Command::Match(args) => r#match::run(args, &context),
        Command::Similarity(args) => similarity::run(args, &context),
        Command::Lines(args) => lines::run(args, &context),
        Command::Unwrap(args) => unwrap::run(args, &context),
        Command::Relax(args) => relax::run(args, &context),
        Command::Simulate(args) => simulate::run(args, &context),
        Command::Roam(args) => roam::run(args, &context),
        Command::Eval(args) => eval::run(args, &context),
        Command::Calibrate(args) => calibrate::run(args, &context),
        Command::Convert(args) => convert::run(args, &context),
        Command::Info(args) => info::run(args, &context),
        Command::Config(_) => return config::run(),
        Command::Completions(args) => return completions::run(args),
    }?;
    Ok(context.finish(answer))
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    match run(&cli).and_then(|answer| answer.print(cli.common.json)) {
        Ok(()) if interrupt::has_come() => interrupt::STATUS.into(),
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            if let Some(usage) = error.downcast_ref::<clap::Error>() {
                usage.exit();
            }
            if error.downcast_ref::<vantage::Error>().is_some_and(|error| error.kind() == vantage::ErrorKind::Conflict)
            {
                clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, format!("{error}\n")).exit();
            }
            context::tell(&format!("error: {error}"));
            ExitCode::FAILURE
        }
    }
}
