//! Depth, registration and mapping with a 3D scanner: `cargo bench --bench fusion -- [RECORDING [LAPS]]`.
//!
//! With `LAPS`, the recording is mapped forwards and backwards that many times, which shows what old ground costs.

mod support;

use std::time::Instant;

use vantage::sim::Scene;
use vantage::{DepthField, DepthOptions, Frame, FusionOptions, FusionSlam, Recording, Registration};

/// The median of the seconds that each piece of work takes.
fn typical<T>(items: impl Iterator<Item = T>, work: impl Fn(T) -> vantage::Result<()>) -> vantage::Result<f64> {
    let timed = |item| {
        let started = Instant::now();
        work(item).map(|()| started.elapsed().as_secs_f64())
    };
    let mut seconds = items.map(timed).collect::<vantage::Result<Vec<f64>>>()?;
    seconds.sort_by(f64::total_cmp);
    Ok(seconds.get(seconds.len() / 2).copied().unwrap_or(f64::NAN))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (scratch, arguments) = (tempfile::tempdir()?, support::arguments());
    let path = match arguments.first() {
        Some(path) => path.into(),
        None => Scene::from_toml(include_str!("../datasets/workshop.toml"))?
            .simulate(None, 0)?
            .save(&scratch)
            .map(|()| scratch.path().to_owned())?,
    };
    let (laps, started) = (arguments.get(1).map_or(Ok(1), |laps| laps.parse::<usize>())?, Instant::now());
    let (recording, options) = (Recording::open(&path)?, FusionOptions::default());
    let rig = recording.rig()?;
    let mut slam = FusionSlam::new(&rig, options.clone())?;
    slam.push_all(recording.frames())?;
    let frames: Vec<Frame> = recording.frames().take(if laps > 1 { usize::MAX } else { 0 }).collect();
    for lap in 1..laps {
        let again = |step: usize| {
            let frame = &frames[if lap % 2 == 1 { frames.len() - 1 - step } else { step }];
            Some(
                Frame::at(4e9 + (lap * frames.len() + step) as f64)
                    .with_picture(frame.picture()?.clone())
                    .with_scan(frame.scan()?.clone()),
            )
        };
        slam.push_all((0..frames.len()).filter_map(again))?;
    }
    let mapping = slam.finish()?;
    mapping.save(scratch.path().join("map"))?;
    println!(
        "map: {} frames in {:.1} s on {} threads; {} key frames, {:.1} MB on disk, at most {:.0} MB in memory",
        laps * recording.frame_count(),
        started.elapsed().as_secs_f64(),
        rayon::current_num_threads(),
        mapping.map().key_frame_poses().len(),
        std::fs::metadata(scratch.path().join("map/map.vmap"))?.len() as f64 / 1e6,
        support::peak_memory() / 1e6
    );
    let frames: Vec<Frame> = recording.frames().take(10).collect();
    let depth = typical(frames.iter(), |frame| {
        DepthField::new(frame, 0, rig.camera(), DepthOptions::default()).map(|field| drop(field.image()))
    })?;
    let pair = typical(frames.windows(2), |pair| Registration::between(&pair[0], &pair[1], &rig, &options).map(drop))?;
    println!("dense depth: {depth:.3} s a picture\nregistration: {pair:.3} s a pair, from its pictures and scans");
    Ok(())
}
