//! `vantage unwrap`

use std::f64::consts::FRAC_PI_2;
use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::json;
use vantage::Picture;
use vantage::internal::{Band, Resampler, View, recording};

use crate::context::{Answer, Context, Outcome, about, keep_inputs, usage};
use crate::input_flags::CameraFlags;

/// Turn a picture into a panorama, a perspective view or a view of the floor
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Example:\n  vantage unwrap runs/monday/images/0001.jpg --view perspective --yaw-deg 90 -o left.png"
)]
pub struct Args {
    /// The picture
    image: PathBuf,
    /// Picture file to write
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    camera: CameraFlags,
    /// What to make
    #[arg(long, default_value = "panorama")]
    view: Kind,
    /// Width in pixels [default: the camera's own resolution for a panorama, else 640]
    #[arg(long, value_parser = clap::value_parser!(u16).range(2..))]
    width: Option<u16>,
    /// Perspective: degrees to the left of forward
    #[arg(long, value_name = "DEGREES", default_value_t = 0.0, allow_negative_numbers = true, value_parser = within(-360.0, 360.0))]
    yaw_deg: f64,
    /// Perspective: degrees above level
    #[arg(long, value_name = "DEGREES", default_value_t = 0.0, allow_negative_numbers = true, value_parser = within(-90.0, 90.0))]
    pitch_deg: f64,
    /// Perspective: degrees from the left edge to the right
    #[arg(long, value_name = "DEGREES", default_value_t = 75.0, value_parser = within(1.0, 170.0))]
    fov_deg: f64,
    /// Floor: from the middle to the edge, in heights of the camera
    #[arg(long, value_name = "HEIGHTS", default_value_t = 3.0, value_parser = within(0.1, 100.0))]
    reach: f64,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Kind {
    /// All the way round, with forward in the middle
    Panorama,
    /// As an ordinary camera would see it
    Perspective,
    /// From above, with forward at the top
    Floor,
}

fn within(low: f64, high: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        text.parse()
            .ok()
            .filter(|value| (low..=high).contains(value))
            .ok_or_else(|| format!("give a number from {low} to {high}"))
    }
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    if !matches!(args.view, Kind::Perspective) && (args.yaw_deg, args.pitch_deg) != (0.0, 0.0) {
        return Err(usage("--yaw-deg and --pitch-deg aim a perspective view; add --view perspective"));
    }
    keep_inputs(&[&args.image], &args.output)?;
    let (picture, rig) = (Picture::open(&args.image)?, args.camera.rig_for(&args.image, context)?);
    rig.warnings().iter().for_each(|note| context.warn(note));
    let side = usize::from(args.width.unwrap_or(640));
    let view = match args.view {
        Kind::Panorama => {
            let band = Band::of(rig.camera(), rig.mask(), FRAC_PI_2)
                .ok_or_else(|| about(&args.image, "the camera sees nothing; check its file"))?;
            band.panorama(args.width.map_or((band.natural_width.round() as usize).clamp(64, 16_384), usize::from))
        }
        Kind::Perspective => {
            let [field_of_view, yaw, pitch] = [args.fov_deg, args.yaw_deg, args.pitch_deg].map(f64::to_radians);
            View::Perspective { width: side, height: side * 3 / 4, field_of_view, yaw, pitch }
        }
        Kind::Floor => View::Floor { side, reach: args.reach },
    };
    Resampler::new(rig.camera(), view)?
        .apply(&picture)
        .map_err(|error| about(&args.image, error))?
        .save(&args.output)?;
    let (width, height) = view.size();
    Ok(Answer {
        text: format!("Wrote a {width}x{height} view: {}", args.output.display()),
        json: json!({ "width": width, "height": height }),
    })
}

impl crate::input_flags::CameraFlags {
    /// For one picture: this camera, or else that of the recording that the picture lies in.
    pub fn rig_for(&self, picture: &std::path::Path, context: &Context) -> vantage::Result<vantage::Rig> {
        let around =
            || vantage::Recording::open(recording::recording_around(picture).as_deref().unwrap_or(picture))?.rig();
        self.camera(context)?.map_or_else(around, |camera| Ok(vantage::Rig::new(camera)))
    }
}
