//! `vantage roam`

use std::path::PathBuf;
use std::time::Instant;

use clap::ValueEnum;
use vantage::internal::{output, roam_folder};
use vantage::roam::{Avoid, Strategy};
use vantage::sim::{RangeSensor, Scene};

use crate::context::{Answer, Context, Outcome, about, counted, usage};

/// Drive a simulated robot that avoids what it has mapped
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  vantage roam datasets/tank.toml -o drive")]
pub struct Args {
    /// Scene file; the robot starts where its first visit does
    scene: PathBuf,
    /// Folder to write into
    #[arg(long, short, value_name = "DIR")]
    output: PathBuf,
    /// What the robot steers by [default: the scene's sonars, or else its laser]
    #[arg(long)]
    sensor: Option<SensorFlag>,
    /// How long it drives, up to ten hours
    #[arg(long, default_value_t = 600, value_parser = clap::value_parser!(u32).range(1..=36_000))]
    seconds: u32,
    /// Where it goes [default: cover]
    #[arg(long)]
    strategy: Option<StrategyFlag>,
    /// Which obstacles it avoids [default: both]
    #[arg(long)]
    avoid: Option<AvoidFlag>,
    /// Metres a second [default: 0.3]
    #[arg(long, value_name = "SPEED")]
    max_speed: Option<f64>,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum SensorFlag {
    Sonar,
    Laser,
    Both,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum StrategyFlag {
    /// Follow walls and circle poles, then seek new floor
    Cover,
    /// Follow walls and circle poles, then wander: Leedekerken's design
    Features,
    /// Only wander, as Leedekerken's robot did
    Wander,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum AvoidFlag {
    Both,
    /// Only those in the map
    Mapped,
    /// Only those sensed in the last moments
    Fresh,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let (started, mut options) = (Instant::now(), context.settings.roam.clone());
    options.strategy = args
        .strategy
        .map_or(options.strategy, |flag| same_variant!(flag, StrategyFlag => Strategy: Cover, Features, Wander));
    options.avoid =
        args.avoid.map_or(options.avoid, |flag| same_variant!(flag, AvoidFlag => Avoid: Both, Mapped, Fresh));
    options.max_speed = args.max_speed.unwrap_or(options.max_speed);
    options.check().map_err(usage)?;
    let scene = Scene::open(&args.scene)?;
    if ["map.vmap", "status.csv", "odometry.csv"].iter().any(|name| args.output.join(name).exists()) {
        return Err(about(
            &args.output,
            "holds a recording or another result, which would be lost; choose another folder",
        )
        .into());
    }
    output::make_folder(&args.output)?;
    let (sensor, spinner) = (
        args.sensor.map(|flag| same_variant!(flag, SensorFlag => RangeSensor: Sonar, Laser, Both)),
        context.spinner("driving"),
    );
    let drive =
        scene.roam(sensor, &options, args.seconds.into(), context.seed).map_err(|error| about(&args.scene, error))?;
    let mut json = roam_folder::save(&drive, &args.output, &args.scene.display().to_string())?;
    spinner.finish_and_clear();
    json["warnings"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|warning| warning.as_str())
        .for_each(|warning| context.warn(warning));
    let report = args.output.join("report.html").display().to_string();
    let text = format!(
        "Simulated {} s and {:.1} m: {}, at least {:.2} m clear, {:.0}% of the free floor visited\nReport: {report}",
        args.seconds,
        drive.distance(),
        counted(drive.collisions(), "collision"),
        drive.least_clearance(),
        100.0 * drive.visited(),
    );
    (json["report"], json["seconds"]) = (report.into(), started.elapsed().as_secs_f64().into());
    Ok(Answer { text, json })
}
