//! Pushes frames one at a time and reads the pose after each, as a program on a robot would.
//!
//! `cargo run --release --example live_mapping [RECORDING]`; with no recording it drives the simulator.

use vantage::sim::Scene;
use vantage::{Frame, Mapper, MapperOptions, Pose2, Recording, Rig, Sensor};

fn main() -> vantage::Result<()> {
    let options = MapperOptions::default();
    let Some(path) = std::env::args_os().nth(1) else {
        let run = Scene::office().simulate(None, 0)?;
        return follow(Mapper::new(&[Sensor::Camera], Some(&Rig::new(run.camera().clone())), &options)?, run.frames());
    };
    let recording = Recording::open(path)?;
    let rig = recording.has_pictures().then(|| recording.rig()).transpose()?;
    let mapper = Mapper::new(&recording.sensors(), rig.as_ref(), &options)?;
    let recording = recording.only(&mapper.plan().sensors);
    follow(mapper, recording.frames())
}

/// On a robot, make each frame with `Frame::at(time).with_picture(picture).with_odometry(pose)`.
fn follow(mut mapper: Mapper, frames: impl Iterator<Item = Frame>) -> vantage::Result<()> {
    for frame in frames {
        mapper.push(&frame)?;
        if let Some(Pose2 { x, y, yaw }) = mapper.pose().as_ref().map(Pose2::from_isometry) {
            println!("{:8.1} s: x {x:7.2}, y {y:7.2}, yaw {yaw:5.2}", frame.time());
        }
    }
    let mapping = mapper.finish()?;
    println!("{} loops; `mapping.save(folder)` would write the map and its report", mapping.loops().len());
    Ok(())
}
