//! `vantage convert`

use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::json;
use vantage::Cloud;
use vantage::internal::cameras::{self, Choice, Format};
use vantage::internal::clouds;

use crate::camera_flags::{dimensions, open_camera};
use crate::context::{Answer, Context, Outcome, about, counted, keep_inputs, usage};

/// Convert a camera's calibration or a cloud between formats
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  vantage convert camchain.yaml camera.toml --pick cam1\n  vantage convert survey.laz survey.ply"
)]
pub struct Args {
    /// A camera.toml, or a file of OpenCV, ROS, Kalibr, OCamCalib, Basalt, camodocal or KITTI; or a .pcd, .ply, .las, .laz or .bin cloud
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// File to write
    #[arg(value_name = "OUT")]
    output: PathBuf,
    /// A camera's format [default by OUT: .toml vantage, .yml opencv, .yaml ros, .txt ocamcalib]
    #[arg(long)]
    to: Option<FormatFlag>,
    /// Which of the file's cameras [default: the first]
    #[arg(long, value_name = "NAME")]
    pick: Option<String>,
    /// The pictures' size, if the file lacks it
    #[arg(long, value_name = "WxH", value_parser = dimensions)]
    size: Option<(usize, usize)>,
    /// The camera looks into a single mirror, which other tools' files cannot say
    #[arg(long)]
    mirrored: bool,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum FormatFlag {
    Vantage,
    Opencv,
    Ros,
    Kalibr,
    Ocamcalib,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    keep_inputs(&[&args.input], &args.output)?;
    if clouds::is_cloud(&args.input) { cloud(args, context) } else { camera(args, context) }
}

fn cloud(args: &Args, context: &Context) -> Outcome {
    if args.to.is_some() || args.pick.is_some() || args.size.is_some() || args.mirrored {
        return Err(usage("--to, --pick, --size and --mirrored are for cameras; a cloud's format follows its name"));
    }
    let cloud = Cloud::open(&args.input)?;
    cloud.save(&args.output)?;
    clouds::omissions(&cloud, &args.output).into_iter().for_each(|omission| context.warn(omission));
    let points = cloud.returns().count();
    Ok(Answer {
        text: format!("Wrote {}: {}", args.output.display(), counted(points, "valid point")),
        json: json!({ "valid_points": points }),
    })
}

fn camera(args: &Args, context: &Context) -> Outcome {
    let extension = args.output.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let format = match (args.to, extension.as_str()) {
        (_, "xml") => return Err(usage(about(&args.output, "XML is read but not written; OpenCV reads .yml too"))),
        (Some(FormatFlag::Vantage), _) | (None, "toml") => Format::Vantage,
        (Some(FormatFlag::Opencv), _) | (None, "yml") => Format::OpenCv,
        (Some(FormatFlag::Ros), _) | (None, "yaml") => Format::Ros,
        (Some(FormatFlag::Ocamcalib), _) | (None, "txt") => Format::OcamCalib,
        (Some(FormatFlag::Kalibr), _) => Format::Kalibr,
        (None, _) => return Err(usage(about(&args.output, "its name does not tell the format; add --to"))),
    };
    let camera = open_camera(&args.input, &Choice { name: args.pick.clone(), size: args.size }, context)?;
    let camera = if args.mirrored { cameras::as_mirror(camera) } else { camera };
    let refit = cameras::write(&args.output, &camera, format)?;
    let written = refit.as_ref().map_or(&camera, |refit| &refit.camera);
    cameras::omissions(&camera, written, format).into_iter().for_each(|omission| context.warn(omission));
    if let Some(refit) = refit.as_ref().filter(|refit| refit.worst_px > 1.0) {
        context.warn(format!(
            "The format cannot hold this model, and its stand-in is up to {:.1} px off.",
            refit.worst_px
        ));
    }
    let model = written.model_name();
    let error = refit.as_ref().map_or(String::new(), |refit| {
        format!(
            ", refitted to within {:.3} px RMS and {:.3} px at worst, out to {:.0} degrees from the axis",
            refit.rms_px,
            refit.worst_px,
            refit.reach.to_degrees()
        )
    });
    Ok(Answer {
        text: format!("Wrote {}: the {model} model{error}", args.output.display()),
        json: json!({ "model": model, "refit": refit.map(|refit| json!({ "rms_px": refit.rms_px, "worst_px": refit.worst_px, "reach": refit.reach })) }),
    })
}
