//! Finds a robot in a map, one frame at a time, as a program on a robot would.
//!
//! `cargo run --release --example live_localisation [MAP RECORDING]`; with no arguments it uses the simulator.

use vantage::sim::Scene;
use vantage::{Frame, LocalizeOptions, Localizer, Map, MiniSlam, MiniSlamOptions, Recording, Rig, State};

fn main() -> vantage::Result<()> {
    if let [map, recording] = std::env::args_os().skip(1).collect::<Vec<_>>().as_slice() {
        let (map, recording) = (Map::open(map)?, Recording::open(recording)?);
        let rig = recording.rig_for(&map)?;
        return follow(map, &rig, recording.frames());
    }
    let (first, later) = (Scene::office().simulate(Some("first"), 0)?, Scene::office().simulate(Some("later"), 0)?);
    let rig = Rig::new(first.camera().clone());
    let mut slam = MiniSlam::new(&rig, MiniSlamOptions::default())?;
    slam.push_all(first.frames())?;
    follow(slam.finish()?.into_map(), &rig, later.frames())
}

fn follow(map: Map, rig: &Rig, frames: impl Iterator<Item = Frame>) -> vantage::Result<()> {
    let mut localizer = Localizer::new(map, rig, LocalizeOptions::default())?;
    for frame in frames {
        let estimate = localizer.push(&frame)?;
        let (time, pose) = (estimate.time, estimate.place.pose);
        match estimate.state {
            State::Tracking => println!(
                "{time:8.1} s: x {:7.3} ± {:.3}, y {:7.3}, yaw {:6.3}",
                pose.x,
                estimate.covariance.m11.sqrt(),
                pose.y,
                pose.yaw
            ),
            State::Ambiguous => println!("{time:8.1} s: at one of {} places", 1 + estimate.rivals.len()),
            _ => println!("{time:8.1} s: lost"),
        }
    }
    Ok(())
}
