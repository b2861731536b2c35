//! What every command shares: the common flags, the settings file, warnings, progress and the answer.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::Value;

use vantage::{ErrorKind::Conflict, FeatureKind, FeatureOptions, MapFolder, Settings};

pub type Fallible<T> = Result<T, Box<dyn std::error::Error>>;
pub type Outcome = Fallible<Answer>;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Options of every command")]
pub struct Common {
    /// Threads to use; results do not depend on it [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Seed of all random choices
    #[arg(long, global = true, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Settings file; flags override it
    #[arg(long, global = true, value_name = "FILE.toml")]
    config: Option<PathBuf>,
    /// No warnings or progress bars
    #[arg(long, short, global = true)]
    quiet: bool,
    /// Print the result as one JSON object
    #[arg(long, global = true)]
    pub json: bool,
}

/// The flags of every command that finds features.
#[derive(Debug, Default, clap::Args)]
pub struct FeatureFlags {
    /// The most features in a picture; 0 for no limit [default: 500]
    #[arg(long, value_name = "N")]
    max_features: Option<usize>,
    /// What is taken from a picture [default: sift]
    #[arg(long = "features", value_name = "KIND")]
    kind: Option<KindFlag>,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum KindFlag {
    /// Scale-invariant features: the best
    Sift,
    /// OpenCV's SIFT, in a build with the cargo feature opencv
    #[value(name = "opencv-sift")]
    OpenCvSift,
    /// The thesis's modified SIFT, at corners
    Msift,
    /// Patches at corners, by squared difference
    Asd,
    /// Patches at corners, by correlation
    Vnc,
    /// Colour histograms of the whole picture
    Nch,
}

impl FeatureFlags {
    pub fn options(&self, context: &Context) -> FeatureOptions {
        let mut options = context.settings.features.clone();
        options.max_features = self.max_features.unwrap_or(options.max_features);
        options.kind = self.kind.map_or(
            options.kind,
            |flag| same_variant!(flag, KindFlag => FeatureKind: Sift, OpenCvSift, Msift, Asd, Vnc, Nch),
        );
        options
    }

    /// [`Self::options`] for a command that pairs features, which histograms of the whole picture cannot be.
    pub fn local_options(&self, context: &Context) -> Fallible<FeatureOptions> {
        Some(self.options(context))
            .filter(|options| options.kind != FeatureKind::Nch)
            .ok_or_else(|| usage("nch features serve only `map --poses` and `localize`"))
    }

    pub fn changes_features(&self) -> bool {
        self.kind.is_some() || self.max_features.is_some()
    }
}

pub struct Context {
    pub settings: Settings,
    pub settings_file: Option<PathBuf>,
    pub seed: u64,
    quiet: bool,
    warnings: Mutex<Vec<String>>,
}

impl Context {
    pub fn new(common: &Common) -> Fallible<Self> {
        let settings = common.config.as_deref().map(Settings::open).transpose()?.unwrap_or_default();
        rayon::ThreadPoolBuilder::new().num_threads(common.threads.map_or(0, usize::from)).build_global()?;
        Ok(Self {
            settings,
            settings_file: common.config.clone(),
            seed: common.seed,
            quiet: common.quiet,
            warnings: Mutex::default(),
        })
    }

    pub fn warn(&self, message: impl std::fmt::Display) {
        if !self.quiet {
            tell(&format!("warning: {message}"));
        }
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).push(message.to_string());
    }

    /// Adds to the answer's `warnings` all that were told and that it lacks.
    pub fn finish(self, mut answer: Answer) -> Answer {
        let own = answer.json.as_object_mut().map(|json| json.entry("warnings").or_insert(Value::Array(Vec::new())));
        if let Some(Value::Array(own)) = own {
            let told = self.warnings.into_inner().unwrap_or_else(PoisonError::into_inner).into_iter().map(Value::from);
            own.extend(told.filter(|warning| !own.contains(warning)).collect::<Vec<_>>());
        }
        answer
    }

    /// Keeps other runs out of a map's folder, after waiting for any that is in it.
    pub fn lock(&self, folder: &Path) -> vantage::Result<MapFolder> {
        MapFolder::lock(folder, || {
            if !self.quiet {
                tell(&about(folder, "another run is writing a map here; waiting for it to end"));
            }
        })
    }

    /// A sign of life on standard error, if that is a terminal, for work of unknown length.
    pub fn spinner(&self, what: &str) -> ProgressBar {
        let spinner = self.progress(what, 0).with_style(ProgressStyle::default_spinner());
        if !spinner.is_hidden() {
            spinner.enable_steady_tick(std::time::Duration::from_millis(150));
        }
        spinner
    }

    /// A bar on standard error, if that is a terminal.
    pub fn progress(&self, what: &str, steps: usize) -> ProgressBar {
        let bar = if self.quiet { ProgressBar::hidden() } else { ProgressBar::new(steps as u64) };
        let style = ProgressStyle::with_template("{msg:12} {wide_bar} {pos}/{len} {eta:>4}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        bar.with_style(style).with_message(what.to_owned()).with_finish(ProgressFinish::AndClear)
    }
}

/// Writes a line to standard error. If that is closed there is nobody left to tell.
pub fn tell(line: &str) {
    let _ = writeln!(std::io::stderr(), "{line}");
}

/// An error's message with the file that it is about.
pub fn about(file: &Path, problem: impl std::fmt::Display) -> String {
    format!("{}: {problem}", file.display())
}

/// The same for an error of the library, unless it names its own file or is a mistake in the flags.
pub fn in_file(file: &Path, error: vantage::Error) -> Box<dyn std::error::Error> {
    if error.file().is_some() || error.kind() == Conflict { error.into() } else { about(file, error).into() }
}

/// A mistake in the flags that only shows once they are read together.
pub fn usage(message: impl std::fmt::Display) -> Box<dyn std::error::Error> {
    Box::new(clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, format!("{message}\n")))
}

/// Refuses to write over an input.
pub fn keep_inputs(inputs: &[&Path], output: &Path) -> Fallible<()> {
    let is_output = |input: &&Path| {
        input.canonicalize().is_ok_and(|input| output.canonicalize().is_ok_and(|output| input == output))
    };
    if inputs.iter().any(is_output) {
        Err(usage(about(output, "is an input, and would be lost; choose another name")))
    } else {
        Ok(())
    }
}

/// Before a report goes into a folder that holds a map: refuses if that is the map in use, and else saves its files.
pub fn keep_map(folder: &Path, in_use: &Path, context: &Context) -> Fallible<()> {
    let Ok(held) = folder.join("map.vmap").canonicalize() else { return Ok(()) };
    if [in_use.to_owned(), in_use.join("map.vmap")].iter().any(|map| map.canonicalize().is_ok_and(|map| map == held)) {
        return Err(about(folder, "holds a map, whose summary and report would be lost; choose another folder").into());
    }
    if std::fs::read_to_string(folder.join("summary.json")).is_ok_and(|summary| summary.contains("\"key_frames\":")) {
        context.lock(folder)?.keep_previous()?;
        context.warn(about(folder, "holds another map. Its trajectory and report are kept in `previous`."));
    }
    Ok(())
}

/// A count and its noun.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A command's result, for a person and for a program.
pub struct Answer {
    pub text: String,
    pub json: Value,
}

impl Answer {
    pub fn print(&self, as_json: bool) -> Fallible<()> {
        let mut out = std::io::stdout();
        match if as_json { writeln!(out, "{}", self.json) } else { writeln!(out, "{}", self.text) } {
            Err(error) if error.kind() != ErrorKind::BrokenPipe => {
                Err(format!("cannot write to standard output: {error}").into())
            }
            _ => Ok(()),
        }
    }
}
