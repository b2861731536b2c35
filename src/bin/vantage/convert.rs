//! `vantage convert`

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use serde_json::json;
use vantage::internal::cameras::{self, Format};
use vantage::internal::output::write_file;
use vantage::internal::{clouds, g2o, text, toro, trajectories};
use vantage::{Cloud, PoseGraph};

use crate::context::{Answer, Context, Outcome, about, counted, keep_inputs, usage};
use crate::input_flags::{dimensions, open_camera};

/// Convert a camera's calibration, a cloud, a pose graph or a trajectory between formats
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  vantage convert camchain.yaml camera.toml --pick cam1\n  vantage convert survey.laz survey.ply\n  vantage convert lab/trajectory.tum poses.csv"
)]
pub struct Args {
    /// A camera.toml, or a file of OpenCV, ROS, Kalibr, OCamCalib, Basalt, camodocal or KITTI; a .pcd, .ply, .las, .laz or .bin cloud; a .g2o or .toro graph; or a .tum, .csv or .kitti trajectory
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// File to write
    #[arg(value_name = "OUT")]
    output: PathBuf,
    /// OUT's format [default by its name; for a camera .toml is vantage, .yml opencv, .yaml ros and .txt ocamcalib]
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

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
enum FormatFlag {
    Vantage,
    Opencv,
    Ros,
    Kalibr,
    Ocamcalib,
    G2o,
    Toro,
    Tum,
    Csv,
    Kitti,
    Pcd,
    Ply,
    Las,
    Laz,
    Bin,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    keep_inputs(&[&args.input], &args.output)?;
    let by_name =
        |path: &Path| match path.to_string_lossy().to_lowercase().trim_end_matches(".gz").rsplit('.').next()? {
            "graph" => Some(FormatFlag::Toro),
            extension => FormatFlag::from_str(extension, false).ok(),
        };
    let is_poses = |format: &FormatFlag| {
        matches!(format, FormatFlag::G2o | FormatFlag::Toro | FormatFlag::Tum | FormatFlag::Csv | FormatFlag::Kitti)
    };
    let (from, to) = (by_name(&args.input).filter(is_poses), args.to.or(by_name(&args.output)).filter(is_poses));
    if from.or(to).is_none() && !clouds::is_cloud(&args.input) {
        return camera(args, context);
    }
    if args.pick.is_some() || args.size.is_some() || args.mirrored {
        return Err(usage("--pick, --size and --mirrored are for cameras"));
    }
    match to {
        _ if clouds::is_cloud(&args.input) => cloud(args, context),
        Some(_) if args.output.extension().is_some_and(|extension| extension == "gz") => {
            Err(usage("the output is plain text; leave out .gz"))
        }
        Some(to @ (FormatFlag::G2o | FormatFlag::Toro)) => graph(args, to, context),
        Some(to) => trajectory(args, to, context),
        None => {
            Err(usage(about(&args.output, "its name does not tell the format; add --to tum, csv, kitti, g2o or toro")))
        }
    }
}

fn graph(args: &Args, to: FormatFlag, context: &Context) -> Outcome {
    let graph = PoseGraph::open(&args.input)?;
    write_file(
        &args.output,
        |out| if to == FormatFlag::Toro { toro::write(out, &graph) } else { g2o::write(out, &graph) },
    )?;
    if to == FormatFlag::Toro && text::read(&args.input)?.lines().any(|line| line.trim_start().starts_with("FIX")) {
        context.warn("TORO's format cannot say which vertices are fixed, so that is left out.");
    }
    let (vertices, edges) = (graph.ids().len(), graph.edge_count());
    Ok(Answer {
        text: format!("Wrote {}: {} and {}", args.output.display(), counted(vertices, "pose"), counted(edges, "edge")),
        json: json!({ "vertices": vertices, "edges": edges }),
    })
}

fn trajectory(args: &Args, to: FormatFlag, context: &Context) -> Outcome {
    let poses = trajectories::read(&args.input)?;
    write_file(&args.output, |out| match to {
        FormatFlag::Csv => trajectories::write_csv(out, &poses),
        FormatFlag::Kitti => trajectories::write_kitti(out, &poses),
        _ => trajectories::write(out, &poses),
    })?;
    if to == FormatFlag::Kitti {
        context.warn("KITTI's format has no times, so they are left out.");
    }
    let count = poses.poses().len();
    Ok(Answer {
        text: format!("Wrote {}: {}", args.output.display(), counted(count, "pose")),
        json: json!({ "poses": count }),
    })
}

fn cloud(args: &Args, context: &Context) -> Outcome {
    let to = args.to.and_then(|to| to.to_possible_value());
    let like = to.map_or(args.output.clone(), |to| format!("{}.{}", args.output.display(), to.get_name()).into());
    if args.to.is_some() && !clouds::is_cloud(&like) {
        return Err(usage("a cloud can be written only as pcd, ply, las, laz or bin"));
    }
    let cloud = Cloud::open(&args.input)?;
    clouds::save_like(&cloud, &args.output, &like)?;
    clouds::omissions(&cloud, &like).into_iter().for_each(|omission| context.warn(omission));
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
        _ => return Err(usage(about(&args.output, "its name does not tell the format; add --to"))),
    };
    let camera = open_camera(&args.input, args.pick.as_deref(), args.size, context)?;
    let camera = if args.mirrored { cameras::as_mirror(camera) } else { camera };
    let refit = cameras::write(&args.output, &camera, format)?;
    let written = refit.as_ref().map_or(&camera, |refit| &refit.camera);
    cameras::omissions(&camera, written, format).into_iter().for_each(|omission| context.warn(omission));
    if let Some(refit) = refit.as_ref().filter(|refit| refit.max_px > 1.0) {
        context
            .warn(format!("The format cannot hold this model, and its stand-in is up to {:.1} px off.", refit.max_px));
    }
    let model = written.model_name();
    let error = refit.as_ref().map_or(String::new(), |refit| {
        format!(
            ", refitted to within {:.3} px RMS and {:.3} px at worst, out to {:.0} degrees from the axis",
            refit.rms_px,
            refit.max_px,
            refit.reach.to_degrees()
        )
    });
    Ok(Answer {
        text: format!("Wrote {}: the {model} model{error}", args.output.display()),
        json: json!({ "model": model, "refit": refit.map(|refit| json!({ "rms_px": refit.rms_px, "max_px": refit.max_px, "reach_deg": refit.reach.to_degrees() })) }),
    })
}
