//! Frames a second on one core, with decoding and features included.
//!
//! `cargo bench --bench localize -- MAP RECORDING` times a recording in a map, and in that map with nine times as
//! many key frames of a simulated building added. With no arguments the map and the recording are simulated too.

mod support;

use std::time::Instant;

use rayon::prelude::*;
use vantage::nalgebra::Isometry3;
use vantage::sim::Scene;
use vantage::{Frame, LocalizeOptions, Localizer, Map, MiniSlam, MiniSlamOptions, Recording, Rig, State};

type Fallible<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

fn main() -> Fallible<()> {
    let scratch = tempfile::tempdir()?;
    let (map, recording) = match support::arguments().as_slice() {
        [map, recording] => (Map::open(map)?, Recording::open(recording)?),
        _ => {
            let first = Scene::office().simulate(Some("first"), 0)?;
            let mut slam = MiniSlam::new(&Rig::new(first.camera().clone()), MiniSlamOptions::default())?;
            slam.push_all(first.frames())?;
            Scene::office().simulate(Some("later"), 0)?.save(&scratch)?;
            (slam.finish()?.into_map(), Recording::open(&scratch)?)
        }
    };
    println!("The aims: 30 frames a second, and two thirds of the first figure in the larger map.");
    let larger = enlarged(map.clone())?;
    let one_core = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    [map, larger].into_iter().try_for_each(|map| one_core.install(|| measure(map, &recording)))
}

/// The map with another building beside it.
fn enlarged(map: Map) -> Fallible<Map> {
    let frames = 9 * map.key_frame_poses().len();
    let run = Scene::from_toml(&support::city(frames))?.simulate(None, 0)?;
    let (truth, mut options) = (run.truth(), MiniSlamOptions::default());
    options.key_frame_similarity = 1.0;
    let mut slam = MiniSlam::extend(map, &Rig::new(run.camera().clone()), options)?;
    for first in (0..frames).step_by(64) {
        let placed = |frame: usize| {
            Some(run.frame(frame)?.with_known_pose(Isometry3::translation(2000.0, 0.0, 0.0) * truth[frame].1))
        };
        slam.push_all((first..frames.min(first + 64)).into_par_iter().filter_map(placed).collect::<Vec<Frame>>())?;
    }
    Ok(slam.finish()?.into_map())
}

fn measure(map: Map, recording: &Recording) -> Fallible<()> {
    let (key_frames, rig) = (map.key_frame_poses().len(), recording.rig_for(&map)?);
    let mut localizer = Localizer::new(map, &rig, LocalizeOptions::default())?;
    let started = Instant::now();
    let estimates = recording.frames().map(|frame| localizer.push(&frame)).collect::<vantage::Result<Vec<_>>>()?;
    let rate = estimates.len() as f64 / started.elapsed().as_secs_f64();
    let tracking = estimates.iter().filter(|estimate| estimate.state == State::Tracking).count();
    println!("{key_frames} key frames: {rate:.1} frames a second; {tracking} of {} tracking", estimates.len());
    Ok(())
}
