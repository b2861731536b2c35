//! The time and memory of a whole mapping run: `cargo bench --bench mapping -- [RECORDING]`.

mod support;

use std::time::Instant;

use vantage::sim::Scene;
use vantage::{MiniSlam, MiniSlamOptions, Recording};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let scratch = tempfile::tempdir()?;
    let path = match support::arguments().pop() {
        Some(path) => path.into(),
        None => Scene::office().simulate(None, 0)?.save(&scratch).map(|()| scratch.path().to_owned())?,
    };
    let started = Instant::now();
    let recording = Recording::open(&path)?;
    let mut slam = MiniSlam::new(&recording.rig()?, MiniSlamOptions::default())?;
    slam.push_all(recording.frames())?;
    slam.finish()?.save(scratch.path().join("map"))?;
    let (seconds, threads) = (started.elapsed().as_secs_f64(), rayon::current_num_threads());
    println!(
        "{} frames in {seconds:.1} s on {threads} threads, at most {:.0} MB",
        recording.frame_count(),
        support::peak_memory() / 1e6
    );
    Ok(())
}
