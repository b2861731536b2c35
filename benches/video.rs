//! The video module on the simulated 100 m loop: `cargo bench --bench video -- [SEED…]`.

mod support;

use std::time::Instant;

use vantage::internal::trajectory::{self, Trajectory};
use vantage::sim::Scene;
use vantage::{AtlasOptions, AtlasSlam, ModuleKind, Recording};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let seeds = support::arguments();
    for seed in seeds.iter().map(|seed| seed.parse()).chain(seeds.is_empty().then_some(Ok(0))) {
        let (run, folder) = (
            Scene::from_toml(include_str!("../datasets/ramp-loop.toml"))?.simulate(None, seed?)?,
            tempfile::tempdir()?,
        );
        run.save(&folder)?;
        let (started, recording, truth) =
            (Instant::now(), Recording::open(&folder)?, Trajectory::from_iter(run.truth()));
        let mut slam = AtlasSlam::new(&[ModuleKind::Video], Some(&recording.rig()?), AtlasOptions::default())?;
        slam.push_all(recording.frames())?;
        let mapping = slam.finish()?;
        let path: Trajectory = mapping.trajectory(0).unwrap_or_default().iter().copied().collect();
        let rate = recording.frame_count() as f64 / started.elapsed().as_secs_f64();
        // From the first pose, with no alignment to hide a drift.
        let pairs: Vec<_> =
            path.poses().iter().zip(truth.poses()).map(|(own, now)| (truth.poses()[0].1 * own.1, now.1)).collect();
        let [whole, aligned] =
            [&pairs, &trajectory::aligned(&pairs, false).0].map(|pairs| trajectory::pose_errors(pairs));
        let (whole, aligned) = whole.zip(aligned).ok_or("no poses")?;
        println!(
            "{rate:.0} frames a second; {} loops; over {:.0} m, at worst {:.2} degrees and {:.3} m off; {:.3} m RMS after alignment",
            mapping.loops().len(),
            truth.length(),
            whole.rotation_deg.max,
            whole.position.max,
            aligned.position.rms
        );
    }
    Ok(())
}
