//! Finds a robot in a map, one frame at a time, as a program on a robot would.
//!
//! `cargo run --release --example live_localisation [MAP RECORDING]`; with no arguments it uses the simulator.

use vantage::sim::Scene;
use vantage::{Frame, LocalizeOptions, Localizer, Map, Mapper, MapperOptions, Recording, Rig, Sensor, State};

fn main() -> vantage::Result<()> {
    if let [map, recording] = std::env::args_os().skip(1).collect::<Vec<_>>().as_slice() {
        let recording = Recording::open(recording)?;
        let localizer = Localizer::for_recording(Map::open(map)?, &recording, LocalizeOptions::default())?;
        let recording = recording.only(localizer.sensors());
        return follow(localizer, recording.frames());
    }
    let first = Scene::office().simulate(Some("first"), 0)?;
    let later = Scene::office().simulate(Some("later"), 0)?;
    let rig = Rig::new(first.camera().clone());
    let mut mapper = Mapper::new(&[Sensor::Camera], Some(&rig), &MapperOptions::default())?;
    mapper.push_all(first.frames())?;
    let map = mapper.finish()?.into_map();
    follow(Localizer::for_sensors(map, &[Sensor::Camera], Some(&rig), LocalizeOptions::default())?, later.frames())
}

fn follow(mut localizer: Localizer, frames: impl Iterator<Item = Frame>) -> vantage::Result<()> {
    for frame in frames {
        let estimate = localizer.push(&frame)?;
        let time = estimate.time;
        let pose = estimate.place.pose;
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
