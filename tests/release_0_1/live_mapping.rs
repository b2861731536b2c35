//! Pushes frames one at a time and reads the pose after each, as a program on a robot would.
//!
//! `cargo run --release --example live_mapping [RECORDING]`; with no recording it drives the simulator.

use vantage::sim::Scene;
use vantage::{Frame, MiniSlam, MiniSlamOptions, Recording, Rig};

fn main() -> vantage::Result<()> {
    match std::env::args_os().nth(1) {
        Some(path) => {
            let recording = Recording::open(path)?;
            follow(&recording.rig()?, recording.frames())
        }
        None => {
            let run = Scene::office().simulate(None, 0)?;
            follow(&Rig::new(run.camera().clone()), run.frames())
        }
    }
}

/// On a robot, make each frame with `Frame::at(time).with_picture(picture).with_odometry(pose)`.
fn follow(rig: &Rig, frames: impl Iterator<Item = Frame>) -> vantage::Result<()> {
    let mut slam = MiniSlam::new(rig, MiniSlamOptions::default())?;
    for frame in frames {
        slam.push(&frame)?;
        if let Some(pose) = slam.pose().as_ref().map(vantage::Pose2::from_isometry) {
            println!(
                "{:8.1} s: x {:7.2}, y {:7.2}, yaw {:5.2}, {} loops",
                frame.time(),
                pose.x,
                pose.y,
                pose.yaw,
                slam.loop_count()
            );
        }
    }
    let mapping = slam.finish()?;
    println!(
        "{} key frames; `mapping.save(folder)` would write the map and its report",
        mapping.map().key_frame_poses().len()
    );
    Ok(())
}
