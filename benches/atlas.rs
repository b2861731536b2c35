//! Atlas on a laser's log: `cargo bench --bench atlas -- [LOG [scan|lines]]`. With no log, on a simulated city.

mod support;

use std::time::Instant;

use vantage::sim::Scene;
use vantage::{AtlasOptions, AtlasSlam, ModuleKind, Recording};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (scratch, arguments) = (tempfile::tempdir()?, support::arguments());
    let city = support::city(2000).replace("step = 0.8", "step = 0.15\npicture_every = 0") + "[laser]\n";
    let path = match arguments.first() {
        Some(path) => path.into(),
        None => Scene::from_toml(&city)?.simulate(None, 0)?.save(&scratch).map(|()| scratch.path().to_owned())?,
    };
    let module =
        if arguments.get(1).is_some_and(|name| name == "lines") { ModuleKind::Lines } else { ModuleKind::Scan };
    let (started, recording) = (Instant::now(), Recording::open(&path)?.only(&[vantage::Sensor::Laser]));
    let (mut slam, mut steps) = (AtlasSlam::new(&[module], None, AtlasOptions::default())?, Vec::new());
    for frame in recording.frames() {
        let before = Instant::now();
        slam.push(&frame)?;
        steps.push(1e3 * before.elapsed().as_secs_f64());
    }
    let online = started.elapsed().as_secs_f64();
    slam.finish()?.save(scratch.path().join("map"))?;
    println!(
        "{} scans in {:.1} s on {} threads, {online:.1} s of it before the refinement; at most {:.0} MB",
        steps.len(),
        started.elapsed().as_secs_f64(),
        rayon::current_num_threads(),
        support::peak_memory() / 1e6
    );
    let mean = |tenth: &[f64]| tenth.iter().sum::<f64>() / tenth.len() as f64;
    println!("ms a step, in each tenth: {:.2?}", steps.chunks(steps.len().div_ceil(10)).map(mean).collect::<Vec<_>>());
    println!("the slowest step: {:.0} ms", steps.into_iter().fold(0.0, f64::max));
    Ok(())
}
