//! `vantage match`

use std::path::{Path, PathBuf};

use serde_json::json;
use vantage::Picture;
use vantage::internal::output::Outputs;
use vantage::internal::{Extractor, Matcher, drawing, picture, similarity};

use crate::context::{Answer, Context, Fallible, FeatureFlags, Outcome, about, keep_inputs, usage};

/// Match the features of two pictures
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  vantage match left.png right.png -o matches.csv --picture matches.png")]
pub struct Args {
    /// The first picture
    a: PathBuf,
    /// The second picture
    b: PathBuf,
    /// File to write, with a row for each match
    #[arg(long, short, value_name = "FILE.csv")]
    output: PathBuf,
    /// Also draw the matches
    #[arg(long, value_name = "FILE.png")]
    picture: Option<PathBuf>,
    #[command(flatten)]
    features: FeatureFlags,
    #[command(flatten)]
    camera: crate::input_flags::CameraFlags,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    if picture::is_picture(&args.output) {
        return Err(usage("--output is a CSV table; use --picture for a drawing"));
    }
    args.picture.iter().try_for_each(|path| keep_inputs(&[&args.a, &args.b], path))?;
    let options = args.features.local_options(context)?;
    let extractor = Extractor::new(args.camera.camera(context)?.as_ref(), None, &options)?;
    let look = |path: &Path| -> Fallible<_> {
        let picture = Picture::open(path)?;
        Ok((extractor.extract(&picture).map_err(|error| about(path, error))?, picture))
    };
    let ((a, picture_a), (b, picture_b)) = (look(&args.a)?, look(&args.b)?);
    let matches = Matcher::new(&b.descriptors).matches(&a.descriptors, options.match_ratio);
    let pairs: Vec<_> =
        matches.iter().map(|found| (a.keypoints[found.a as usize], b.keypoints[found.b as usize])).collect();
    let mut outputs = Outputs::default();
    if let Some(path) = &args.picture {
        picture::stage(&mut outputs, path, &drawing::matches(&picture_a, &picture_b, &pairs)?)?;
    }
    outputs.write(&args.output, |out| {
        writeln!(out, "x_a,y_a,x_b,y_b,size_a,size_b,distance")?;
        pairs.iter().zip(&matches).try_for_each(|((a, b), found)| {
            let distance = f64::from(found.squared_distance).sqrt();
            writeln!(out, "{:.3},{:.3},{:.3},{:.3},{:.3},{:.3},{distance:.1}", a.x, a.y, b.x, b.y, a.size, b.size)
        })
    })?;
    outputs.commit()?;
    let (in_a, in_b, matches) = (a.keypoints.len(), b.keypoints.len(), matches.len());
    if in_a.min(in_b) == 0 {
        context.warn("a picture has no features; it may be blank or tiny");
    }
    let similarity = similarity(matches, in_a, in_b);
    Ok(Answer {
        text: format!(
            "Matched {matches} of {in_a} and {in_b} features, a similarity of {similarity:.3}: {}",
            args.output.display()
        ),
        json: json!({ "matches": matches, "features_a": in_a, "features_b": in_b, "similarity": similarity }),
    })
}
