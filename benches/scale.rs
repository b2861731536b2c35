//! Whether a frame costs the same in a large map as in a small one: `cargo bench --bench scale -- [FRAMES…]`.
//!
//! Each size runs in a process of its own, so that each has its own peak of memory. Rendering is not timed.

mod support;

use std::process::Command;
use std::time::{Duration, Instant};

use rayon::prelude::*;
use vantage::internal::trajectory::{aligned, pose_errors};
use vantage::sim::Scene;
use vantage::{Frame, MiniSlam, MiniSlamOptions, Rig};

type Fallible<T> = Result<T, Box<dyn std::error::Error>>;

fn main() -> Fallible<()> {
    let mut sizes = support::arguments();
    if let [frames] = sizes.as_slice() {
        return measure(frames.parse()?);
    }
    if sizes.is_empty() {
        sizes = vec!["1000".into(), "10000".into()];
    }
    let mut rows: Vec<[f64; 3]> = Vec::new();
    for size in sizes {
        let line = String::from_utf8(Command::new(std::env::current_exe()?).arg(size).output()?.stdout)?;
        print!("{line}");
        let numbers: Vec<f64> = line.split_whitespace().filter_map(|word| word.parse().ok()).collect();
        let [frames, milliseconds, _, megabytes, ..] = numbers[..] else { return Err("a run failed".into()) };
        rows.push([frames, milliseconds, megabytes]);
    }
    let (small, large) = (rows[0], rows[rows.len() - 1]);
    println!("Time a frame grew {:.2} times (the aim is at most 1.5)", large[1] / small[1]);
    println!(
        "Each further frame took {:.0} kB (the aim is at most 100)",
        1e3 * (large[2] - small[2]) / (large[0] - small[0])
    );
    Ok(())
}

fn measure(frames: usize) -> Fallible<()> {
    let run = Scene::from_toml(&support::city(frames))?.simulate(None, 0)?;
    let mut options = MiniSlamOptions::default();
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
        map.loop_count().unwrap_or_default(),
        pose_errors(&aligned(&pairs, false).0).ok_or("no poses")?.position.rms,
    );
    Ok(())
}
