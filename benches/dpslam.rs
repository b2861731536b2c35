//! DP-SLAM on a recording: `cargo bench --bench dpslam -- RECORDING [PARTICLES…]`. With no numbers it runs the
//! defaults; with some, the thesis's proposal with each, from a motion model that is learnt first, as there.

mod support;

use std::time::Instant;

use vantage::nalgebra::Isometry3;
use vantage::{AtlasOptions, AtlasSlam, DpSlam, DpSlamOptions, Mapping, ModuleKind, Proposal, Recording};

/// The last pose as seen from the first.
fn closure(mapping: &Mapping) -> Isometry3<f64> {
    mapping.trajectory(0).map_or_else(Isometry3::identity, |poses| poses[0].1.inv_mul(&poses[poses.len() - 1].1))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments = support::arguments();
    let Some((path, counts)) = arguments.split_first() else { return Err("name a recording".into()) };
    let mut recording = Recording::open(path)?;
    if !counts.is_empty() && recording.has_laser() {
        let mut calibrator = vantage::OdometryCalibrator::new(0);
        recording.frames().try_for_each(|frame| calibrator.push(&frame))?;
        recording = recording.with_odometry_model(&calibrator.finish()?.model);
    }
    let (rig, mut closures) = (recording.has_scans().then(|| recording.rig()).transpose()?, Vec::new());
    for count in counts.iter().map(|count| count.parse()).chain(counts.is_empty().then_some(Ok(0))) {
        let mut options = DpSlamOptions::default();
        (options.particles, options.proposal) =
            (count?, if counts.is_empty() { Proposal::Matched } else { Proposal::Motion });
        let (started, mut slam) = (Instant::now(), DpSlam::new(rig.as_ref(), options.clone())?);
        slam.push_all(recording.frames())?;
        closures.push(closure(&slam.finish()?));
        let (seconds, megabytes) = (started.elapsed().as_secs_f64(), support::peak_memory() / 1e6);
        println!(
            "{:?}, particles = {}: {seconds:.1} s, at most {megabytes:.0} MB",
            options.proposal, options.particles
        );
    }
    // Atlas closes a loop by matching its two ends, so it is an independent check of where the path ends.
    let module = if rig.is_some() { ModuleKind::Fusion } else { ModuleKind::Scan };
    let mut atlas = AtlasSlam::new(&[module], rig.as_ref(), AtlasOptions::default())?;
    atlas.push_all(recording.frames())?;
    let reference = closure(&atlas.finish()?);
    let gaps: Vec<f64> = closures.iter().map(|own| own.inv_mul(&reference).translation.vector.norm()).collect();
    println!("metres from Atlas's last pose: {gaps:.3?}");
    Ok(())
}
