//! Whether a frame costs the same in a large map as in a small one: `cargo bench --bench scale -- [FRAMES…]`.
//!
//! Each size runs in a process of its own, so that each has its own peak of memory. Rendering is not timed.

mod support;

use std::process::Command;
use std::time::{Duration, Instant};

use rayon::prelude::*;
use vantage::internal::trajectory::{aligned, pose_errors};
use vantage::sim::Scene;
use vantage::{Frame, MapOptions, MiniSlam, Rig};

type Fallible<T> = Result<T, Box<dyn std::error::Error>>;

fn main() -> Fallible<()> {
    let mut sizes = support::arguments();
    if let [frames] = sizes.as_slice() {
        return measure(frames.parse()?);
    }
    if sizes.is_empty() {
        sizes = vec!["1000".into(), "10000".into()];
    }
    println!("The aims: at most 1.5 times the time a frame at ten times the size, and 100 kB for each further frame.");
    for size in sizes {
        Command::new(std::env::current_exe()?).arg(size).status()?.success().then_some(()).ok_or("a run failed")?;
    }
    Ok(())
}

fn measure(frames: usize) -> Fallible<()> {
    let run = Scene::from_toml(&support::city(frames))?.simulate(None, 0)?;
    let mut options = MapOptions::default();
    options.key_frame_similarity = 1.0;
    let (mut slam, mut spent) = (MiniSlam::new(&Rig::new(run.camera().clone()), options)?, Duration::ZERO);
    for first in (0..frames).step_by(64) {
        let batch: Vec<Frame> =
            (first..frames.min(first + 64)).into_par_iter().filter_map(|frame| run.frame(frame)).collect();
        let started = Instant::now();
        slam.push_all(batch)?;
        spent += started.elapsed();
    }
    let started = Instant::now();
    let mapping = slam.finish()?;
    let (finishing, map) = (started.elapsed(), mapping.map());
    let pairs: Vec<_> = mapping
        .trajectory(0)
        .unwrap_or_default()
        .iter()
        .zip(run.truth())
        .map(|(estimate, truth)| (estimate.1, truth.1))
        .collect();
    println!(
        "{frames} frames: {:.2} ms each, of which {:.2} in the last solve; at most {:.0} MB; {} features, {} loops, {:.2} m of error",
        (spent + finishing).as_secs_f64() * 1e3 / frames as f64,
        finishing.as_secs_f64() * 1e3 / frames as f64,
        support::peak_memory() / 1e6,
        map.feature_count(),
        map.loop_count(),
        pose_errors(&aligned(&pairs, false).0).ok_or("no poses")?.position.rms,
    );
    Ok(())
}
