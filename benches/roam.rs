//! Twenty seeded ten-minute drives in each of several ways: `cargo bench --bench roam -- [SCENE]`.

mod support;

use std::time::Instant;

use rayon::prelude::*;
use vantage::roam::{Avoid, RoamOptions, Strategy};
use vantage::sim::{RangeSensor, Roaming, Scene};

const SECONDS: f64 = 600.0;
const SEEDS: u64 = 20;

fn main() -> vantage::Result<()> {
    let scene = support::arguments().first().map_or_else(|| Ok(Scene::tank()), Scene::open)?;
    println!(
        "| Sensor | Strategy | Avoids | Collisions | Least clearance | Visited: least, mean | Position error | Times real time |"
    );
    for (sensor, strategy, avoid) in [
        (RangeSensor::Sonar, Strategy::Cover, Avoid::Both),
        (RangeSensor::Sonar, Strategy::Features, Avoid::Both),
        (RangeSensor::Sonar, Strategy::Wander, Avoid::Both),
        (RangeSensor::Sonar, Strategy::Cover, Avoid::Mapped),
        (RangeSensor::Sonar, Strategy::Cover, Avoid::Fresh),
        (RangeSensor::Laser, Strategy::Cover, Avoid::Both),
    ] {
        let mut options = RoamOptions::default();
        (options.strategy, options.avoid) = (strategy, avoid);
        let timed = |seed: u64| {
            let started = Instant::now();
            scene.roam(Some(sensor), &options, SECONDS, seed).map(|drive| (drive, started.elapsed().as_secs_f64()))
        };
        let (drives, seconds): (Vec<Roaming>, Vec<f64>) =
            (0..SEEDS).into_par_iter().map(timed).collect::<vantage::Result<_>>()?;
        let least = |figure: fn(&Roaming) -> f64| drives.iter().map(figure).fold(f64::INFINITY, f64::min);
        let mean = |figure: fn(&Roaming) -> f64| drives.iter().map(figure).sum::<f64>() / SEEDS as f64;
        println!(
            "| {sensor:?} | {strategy:?} | {avoid:?} | {} | {:.1} cm | {:.0}%, {:.0}% | {:.1} cm | {:.0} |",
            drives.iter().map(Roaming::collisions).sum::<usize>(),
            100.0 * least(Roaming::least_clearance),
            100.0 * least(Roaming::visited),
            100.0 * mean(Roaming::visited),
            100.0 * mean(Roaming::position_error),
            SECONDS * SEEDS as f64 / seconds.iter().sum::<f64>(),
        );
    }
    Ok(())
}
