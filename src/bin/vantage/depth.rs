//! `vantage depth`

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::ValueEnum;
use serde_json::json;
use vantage::internal::depth_evaluation::{Evaluation, OUTLIER_LIMITS};
use vantage::internal::output::Outputs;
use vantage::internal::{clouds, depth_files, depth_image, recording};
use vantage::{
    Camera, ColourSpace, ConfidenceMeasure, DepthField, DepthMethod, DepthOptions, Frame, Picture, Recording,
};

use crate::context::{Answer, Context, Fallible, Outcome, about, counted, keep_inputs, usage};
use crate::input_flags::InputFlags;

/// Give every pixel a depth, from a 3D scan or a coarse depth image and the picture's colours
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  vantage depth runs/monday -o depths\n  vantage depth runs/monday --evaluate\n  \
                        vantage depth --image colour.png --coarse depth.png -o fine.pfm")]
pub struct Args {
    /// A folder of pictures and 3D scans
    #[arg(required_unless_present = "image", conflicts_with = "image")]
    recording: Option<PathBuf>,
    /// One picture, in place of a recording
    #[arg(long, value_name = "PICTURE", requires = "coarse", conflicts_with_all = ["evaluate", "range", "cloud", "camera"])]
    image: Option<PathBuf>,
    /// A coarse depth image of the same view, in any unit: grey PNG, TIFF or PFM, with 0 for no reading
    #[arg(long, value_name = "DEPTH", requires = "image")]
    coarse: Option<PathBuf>,
    /// Folder to write into; with --image, a .pfm or .png file
    #[arg(long, short, value_name = "PATH", required_unless_present_any = ["evaluate", "at"], conflicts_with_all = ["evaluate", "at"])]
    output: Option<PathBuf>,
    /// How depth is found between the readings [default: planes]
    #[arg(long)]
    method: Option<MethodFlag>,
    /// How colours are compared [default: rgb]
    #[arg(long, value_name = "SPACE")]
    colour_space: Option<SpaceFlag>,
    /// What confidence is judged by [default: agreement]
    #[arg(long, value_name = "MEASURE")]
    confidence: Option<MeasureFlag>,
    /// Write the distance from the camera, not along its z: for a camera that sees to the sides or behind
    #[arg(long)]
    range: bool,
    /// Which pixels go into each dense cloud: those with at least this confidence, or none [default: 0.5]
    #[arg(long, value_name = "0..1|none", value_parser = least_confidence)]
    cloud: Option<f64>,
    /// Print the depth at this column and row, which need not be whole, and write nothing; may be repeated
    #[arg(long, value_name = "X,Y", value_parser = pixel, conflicts_with = "evaluate")]
    at: Vec<[f64; 2]>,
    /// Compare every method on readings that it was not given, and write nothing
    #[arg(long)]
    evaluate: bool,
    #[command(flatten)]
    input: InputFlags,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum MethodFlag {
    /// Local planes that allow for noise and stop at edges in colour: the best
    Planes,
    /// The nearest reading
    Nr,
    /// The nearest in position and colour
    Nrc,
    /// Linear between natural neighbours
    Mli,
    /// The same, weighed by colour
    Lic,
    /// The same, with the spread of colour taken from the picture
    Plic,
    /// A Markov random field
    Mrf,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum SpaceFlag {
    Rgb,
    NormalisedRgb,
    Hsv,
    Yuv,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum MeasureFlag {
    /// How closely the planes around agree: the best
    Agreement,
    /// The distance to the nearest reading
    Nlr,
    /// The difference in colour from it
    Nlrc,
    /// How flat the readings around are
    Ps,
    /// How squarely they face the camera
    Aon,
}

fn least_confidence(text: &str) -> Result<f64, &'static str> {
    let share = || text.parse().ok().filter(|share| (0.0..=1.0).contains(share));
    (text == "none").then_some(f64::INFINITY).or_else(share).ok_or("give a number from 0 to 1, or none")
}

fn pixel(text: &str) -> Result<[f64; 2], &'static str> {
    let parsed = text.split_once(',').and_then(|(x, y)| x.trim().parse().ok().zip(y.trim().parse().ok()));
    parsed.map(Into::into).ok_or("give a column and a row with a comma between them")
}

impl Args {
    fn options(&self, context: &Context) -> DepthOptions {
        let mut options = context.settings.depth;
        options.method = self.method.map_or(
            options.method,
            |flag| same_variant!(flag, MethodFlag => DepthMethod: Planes, Nr, Nrc, Mli, Lic, Plic, Mrf),
        );
        options.colour_space = self.colour_space.map_or(
            options.colour_space,
            |flag| same_variant!(flag, SpaceFlag => ColourSpace: Rgb, NormalisedRgb, Hsv, Yuv),
        );
        options.confidence = self.confidence.map_or(
            options.confidence,
            |flag| same_variant!(flag, MeasureFlag => ConfidenceMeasure: Agreement, Nlr, Nlrc, Ps, Aon),
        );
        options
    }
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let (options, path) = match (args.options(context), &args.recording, args.image.as_ref().zip(args.coarse.as_ref()))
    {
        (options, Some(path), _) => (options, path),
        (options, _, Some((image, coarse))) => return from_coarse(args, image, coarse, options),
        _ => return Err(usage("give a recording, or --image and --coarse")),
    };
    let recording = args.input.open(path, context)?.only(&[vantage::Sensor::Camera, vantage::Sensor::Scanner]);
    recording.check_scans()?;
    match &args.output {
        Some(folder) => write_all(args, &recording, folder, options, context),
        None if args.evaluate => evaluate(&recording, options, context),
        None => {
            let mut found = Vec::new();
            each_picture(&recording, context, |frame, nth, camera, name| {
                found.extend(queries(&DepthField::new(frame, nth, camera, options)?, name, &args.at));
                Ok(())
            })?;
            Ok(listed(found))
        }
    }
}

/// Works on each picture that has a scan, and returns how many it could. The others get a warning.
fn each_picture(
    recording: &Recording,
    context: &Context,
    mut work: impl FnMut(&Frame, usize, &Camera, &str) -> vantage::Result<()>,
) -> Fallible<usize> {
    let camera = recording.camera().ok_or("the recording has no camera")?;
    let (bar, mut done, mut problems, mut unscanned) =
        (context.progress("depth", recording.frame_count()), 0, Vec::new(), 0);
    for (frame, names) in recording.frames().zip(recording::picture_names(recording)).inspect(|_| bar.inc(1)) {
        if let Some(fault) = frame.fault() {
            problems.push(fault.to_string());
        } else if frame.scan().is_none() {
            unscanned += names.len();
        } else {
            for (nth, name) in names.iter().enumerate() {
                match work(&frame, nth, camera, name) {
                    Ok(()) => done += 1,
                    Err(error) if error.kind() == vantage::ErrorKind::NoResult => {
                        problems.push(format!("{name}: {error}"))
                    }
                    Err(error) => return Err(error.into()),
                }
            }
        }
    }
    bar.finish_and_clear();
    if done == 0 {
        return Err(about(
            recording.path(),
            format!("no picture could be given a depth. {}", problems.first().map_or("", String::as_str)),
        )
        .into());
    }
    problems.iter().for_each(|problem| context.warn(format!("Skipped {problem}")));
    if unscanned > 0 {
        context.warn(format!("Skipped {} with no scan of their own.", counted(unscanned, "picture")));
    }
    Ok(done)
}

fn write_all(args: &Args, recording: &Recording, folder: &Path, options: DepthOptions, context: &Context) -> Outcome {
    let (started, mut outputs, mut names) = (Instant::now(), Outputs::default(), BTreeSet::new());
    if let Some(twice) = recording::picture_names(recording).flatten().find(|name| !names.insert(name.clone())) {
        return Err(about(
            recording.path(),
            format!("two pictures are named {twice}, and so would their depths be; rename one"),
        )
        .into());
    }
    if ["", "confidence", "preview", "cloud"].iter().any(|kind| recording::holds_inputs(recording, &folder.join(kind)))
    {
        return Err(usage(about(
            folder,
            "holds the recording's own files, which would be lost; choose another folder",
        )));
    }
    let (least_confidence, mut behind, mut too_far) = (args.cloud.unwrap_or(0.5), 0, false);
    let pictures = each_picture(recording, context, |frame, nth, camera, name| {
        let field = DepthField::new(frame, nth, camera, options)?;
        let (image, named) =
            (field.image(), |kind: &str, extension: &str| folder.join(kind).join(format!("{name}.{extension}")));
        let (depths, picture) = (if args.range { &image.range } else { &image.along_z }, frame.pictures().nth(nth));
        too_far |= depths.iter().any(|&depth| depth * depth_files::LEVELS > f32::from(u16::MAX));
        behind += usize::from(depths.iter().any(|&depth| depth < 0.0));
        depth_files::stage_depth(&mut outputs, &named("", "png"), image.width, depths, depth_files::LEVELS)?;
        depth_files::stage_confidence(&mut outputs, &named("confidence", "png"), &image)?;
        picture.map_or(Ok(()), |picture| {
            depth_files::stage_preview(&mut outputs, &named("preview", "jpg"), &image.range, picture)
        })?;
        let cloud =
            picture.filter(|_| least_confidence <= 1.0).map(|picture| field.cloud(&image, picture, least_confidence));
        cloud.map_or(Ok(()), |cloud| clouds::stage(&mut outputs, &named("cloud", "ply"), &cloud))
    })?;
    outputs.commit()?;
    if too_far {
        context.warn("Some depths are beyond the 256 m that the PNGs can hold. The clouds have them.");
    }
    if behind > 0 {
        context.warn("The camera sees to the sides or behind, where there is no depth along z, so those pixels are 0. Add --range to fill them.");
    }
    let seconds = started.elapsed().as_secs_f64();
    Ok(Answer {
        text: format!("Wrote the depth of {} in {seconds:.1} s: {}", counted(pictures, "picture"), folder.display()),
        json: json!({ "pictures": pictures, "method": options.method, "seconds": seconds }),
    })
}

fn from_coarse(args: &Args, image: &Path, coarse: &Path, options: DepthOptions) -> Outcome {
    let is_depth_name = |output: &Path| {
        output.extension().is_some_and(|kind| kind.eq_ignore_ascii_case("pfm") || kind.eq_ignore_ascii_case("png"))
    };
    if let Some(output) = args.output.as_deref().filter(|output| !is_depth_name(output)) {
        return Err(usage(about(
            output,
            "the result is a .pfm file, or a .png rounded to whole units; end its name so",
        )));
    }
    let (picture, readings) = (Picture::open(image)?, depth_image::read(coarse)?);
    let field = DepthField::from_coarse(&picture, &readings.values, readings.width, options)
        .map_err(|error| about(coarse, error))?;
    let Some(output) = &args.output else {
        return Ok(listed(queries(&field, &image.display().to_string(), &args.at).collect()));
    };
    let (found, mut outputs) = (field.image(), Outputs::default());
    let [confidence, preview] = ["confidence.png", "preview.jpg"].map(|kind| output.with_extension(kind));
    [output, &confidence, &preview].into_iter().try_for_each(|written| keep_inputs(&[image, coarse], written))?;
    depth_files::stage_depth(&mut outputs, output, found.width, &found.along_z, 1.0)?;
    depth_files::stage_confidence(&mut outputs, &confidence, &found)?;
    depth_files::stage_preview(&mut outputs, &preview, &found.along_z, &picture)?;
    outputs.commit()?;
    Ok(Answer {
        text: format!(
            "Wrote {}, {}x{}, with its confidence and a preview beside it",
            output.display(),
            picture.width(),
            picture.height()
        ),
        json: json!({ "width": picture.width(), "height": picture.height(), "method": options.method }),
    })
}

fn queries<'a>(field: &'a DepthField, name: &'a str, pixels: &'a [[f64; 2]]) -> impl Iterator<Item = Answer> + 'a {
    pixels.iter().map(move |&[x, y]| {
        let found = field.at(x, y);
        let said = found.map_or("outside the picture".into(), |depth| {
            format!("depth {:.4}, confidence {:.2}", depth.along_z, depth.confidence)
        });
        let (depth, confidence) = found.map(|depth| (depth.along_z, depth.confidence)).unzip();
        Answer {
            text: format!("{name} at {x}, {y}: {said}"),
            json: json!({ "picture": name, "x": x, "y": y, "depth": depth, "confidence": confidence }),
        }
    })
}

fn listed(answers: Vec<Answer>) -> Answer {
    let (lines, values): (Vec<_>, Vec<_>) = answers.into_iter().map(|answer| (answer.text, answer.json)).unzip();
    Answer { text: lines.join("\n"), json: json!({ "depths": values }) }
}

fn evaluate(recording: &Recording, options: DepthOptions, context: &Context) -> Outcome {
    /// Enough to rank the methods, of which the slowest takes a second for each.
    const MOST_FRAMES: usize = 10;
    let (mut evaluation, sample) = (Evaluation::default(), recording::sample_of_scans(recording, MOST_FRAMES));
    let pictures = each_picture(&sample, context, |frame, nth, camera, _| {
        evaluation.add(frame, nth, camera, options.method, options.colour_space)
    })?;
    let name = |value: serde_json::Value| value.as_str().unwrap_or_default().to_owned();
    let mut text = format!(
        "Errors in range, in metres, on {} held out of {}\n{:10}{:>8}{:>8}{}\n",
        counted(evaluation.readings, "reading"),
        counted(pictures, "picture"),
        "method",
        "mean",
        "RMS",
        OUTLIER_LIMITS.map(|limit| format!("{:>8}", format!(">{limit}"))).concat()
    );
    for score in evaluation.methods() {
        let outliers = score.outliers.map(|share| format!("{:7.1}%", 100.0 * share)).concat();
        text += &format!("{:10}{:8.4}{:8.4}{outliers}\n", name(json!(score.method)), score.mean_error, score.rms_error);
    }
    text += &format!(
        "\nMean error of {}, in the half that each measure of confidence trusts and in the other",
        name(json!(options.method))
    );
    for score in evaluation.measures() {
        text += &format!("\n{:10}{:8.4}{:8.4}", name(json!(score.measure)), score.trusted_error, score.doubted_error);
    }
    let json = json!({ "pictures": pictures, "readings": evaluation.readings, "outlier_limits": OUTLIER_LIMITS, "methods": evaluation.methods(), "confidence": evaluation.measures() });
    Ok(Answer { text, json })
}
