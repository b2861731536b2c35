//! `vantage similarity`

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use serde_json::json;
use vantage::Recording;
use vantage::internal::matrix::{self, MatrixOptions};
use vantage::internal::output::Outputs;
use vantage::internal::{Descriptor, Features, drawing, npy, picture, vfeat};

use crate::context::{Answer, Context, Fallible, FeatureFlags, Outcome, counted, usage};
use crate::features;

/// Compute how alike every frame of one recording is to every frame of another, or of itself
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  vantage similarity runs/monday runs/tuesday -o alike")]
pub struct Args {
    /// A recording or a .vfeat file: the rows
    a: PathBuf,
    /// Another: the columns [default: A]
    b: Option<PathBuf>,
    /// Folder to write into
    #[arg(long, short, value_name = "DIR")]
    output: PathBuf,
    /// Match every pair exactly, however many there are
    #[arg(long)]
    exhaustive: bool,
    /// What counts as alike
    #[arg(long, default_value = "weighted")]
    measure: Measure,
    #[command(flatten)]
    features: FeatureFlags,
    #[command(flatten)]
    input: crate::input_flags::InputFlags,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Measure {
    /// Rare features count for more, and frames that resemble everything for less
    Weighted,
    /// Andreasson's: matches over the mean number of features
    Plain,
}

enum Source {
    Recording(Box<Recording>),
    File(Vec<(f64, Features)>),
}

impl Source {
    fn open(path: &Path, flags: &crate::input_flags::InputFlags, context: &Context) -> vantage::Result<Self> {
        Ok(if vfeat::is_vfeat(path) {
            Self::File(vfeat::read(path)?)
        } else {
            Self::Recording(Box::new(flags.open(path, context)?))
        })
    }

    fn frame_count(&self) -> usize {
        match self {
            Self::Recording(recording) => vantage::internal::recording::contents(recording).images,
            Self::File(frames) => frames.len(),
        }
    }

    fn descriptors(self, flags: &FeatureFlags, context: &Context) -> Fallible<Vec<Vec<Descriptor>>> {
        let descriptors = |(_, features): (f64, Features)| features.descriptors;
        Ok(match self {
            Self::Recording(recording) => features::extract(&recording, flags, context)?.map(descriptors).collect(),
            Self::File(_) if flags.changes_features() => {
                return Err(usage(
                    "a .vfeat file's features are already chosen; leave out --features and --max-features",
                ));
            }
            Self::File(frames) => frames.into_iter().map(descriptors).collect(),
        })
    }
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let (a, b) = (
        Source::open(&args.a, &args.input, context)?,
        args.b.as_ref().map(|b| Source::open(b, &args.input, context)).transpose()?,
    );
    matrix::check_size(a.frame_count(), b.as_ref().unwrap_or(&a).frame_count())?;
    let (a, b) =
        (a.descriptors(&args.features, context)?, b.map(|b| b.descriptors(&args.features, context)).transpose()?);
    let options = MatrixOptions {
        match_ratio: context.settings.features.match_ratio,
        exhaustive: args.exhaustive,
        weighted: args.measure == Measure::Weighted,
    };
    let bar = context.progress("matching", a.len());
    let matrix = matrix::compute(&a, b.as_deref(), options, &|| bar.inc(1))?;
    let mut outputs = Outputs::default();
    outputs.write(&args.output.join("similarity.npy"), |out| {
        npy::write(out, &[matrix.rows, matrix.columns], &matrix.values)
    })?;
    picture::stage(&mut outputs, &args.output.join("similarity.png"), &drawing::similarity(&matrix))?;
    outputs.commit()?;
    let measure = if options.weighted { "weighted" } else { "plain" };
    Ok(Answer {
        text: format!(
            "Compared {} by {} frames by the {measure} measure, matching {}: {}",
            matrix.rows,
            matrix.columns,
            counted(matrix.pairs_matched, "pair"),
            args.output.display()
        ),
        json: json!({ "rows": matrix.rows, "columns": matrix.columns, "measure": measure, "pairs_matched": matrix.pairs_matched }),
    })
}
