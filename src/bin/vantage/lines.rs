//! `vantage lines`

use std::path::PathBuf;

use serde_json::json;
use vantage::Picture;
use vantage::internal::vanishing_picture;

use crate::context::{Answer, Context, Outcome, about, counted, keep_inputs};
use crate::input_flags::CameraFlags;

/// Draw a picture's straight lines, coloured by their vanishing points
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  vantage lines run/images/000012.jpg -o lines.png")]
pub struct Args {
    /// The picture. Its camera and mask are those of the recording that it lies in
    image: PathBuf,
    /// Picture to write
    #[arg(long, short, value_name = "FILE.png")]
    output: PathBuf,
    #[command(flatten)]
    camera: CameraFlags,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    keep_inputs(&[&args.image], &args.output)?;
    let picture = Picture::open(&args.image)?;
    let rig = args.camera.rig_for(&args.image, context)?;
    rig.warnings().iter().for_each(|note| context.warn(note));
    let drawing = vanishing_picture::draw(&picture, &rig, context.seed).map_err(|error| about(&args.image, error))?;
    if drawing.lens_error > 0.0 {
        context.warn(format!("Parallel lines meet only if they are let be {:.1} degrees off, so the lens probably distorts. Calibrate it.", drawing.lens_error.to_degrees()));
    }
    drawing.picture.save(&args.output)?;
    let (lines, points) = (counted(drawing.lines, "line"), counted(drawing.points.len(), "vanishing point"));
    Ok(Answer {
        text: format!("Found {lines} and {points}: {}", args.output.display()),
        json: json!({ "lines": drawing.lines, "vanishing_points": drawing.points }),
    })
}
