//! Localisation by sonar: `cargo bench --bench sonar -- [RECORDING TRUTH]`. With no recording, it drives the two
//! simulated buildings both ways with three seeds; with one, it finds each half in the other's map.

mod support;

use std::path::Path;
use std::sync::Arc;

use vantage::internal::trajectories;
use vantage::nalgebra::Isometry3;
use vantage::sim::Scene;
use vantage::{AtlasOptions, AtlasSlam, Frame, LocalizeOptions, Localizer, Map, ModuleKind, Recording, State};

/// Each frame with its true pose.
type Run = Vec<(Frame, Isometry3<f64>)>;

/// Metres from the mapped path within which a frame should be found.
const ON_THE_MAP: f64 = 2.0;

fn main() -> vantage::Result<()> {
    if let [recording, truth] = &support::arguments()[..] {
        let truth = trajectories::read(Path::new(truth))?;
        let with_truth = |frame: Frame| truth.at(frame.time(), 10.0).map(|pose| (frame, pose));
        let run: Run = Recording::open(recording)?.frames().filter_map(with_truth).collect();
        let (first, second) = run.split_at(run.len() / 2);
        Mapped::new(first)?.score("the second half", second)?;
        return Mapped::new(second)?.score("the first half", first);
    }
    let (hall, crooked) = (include_str!("../datasets/sonar-hall.toml"), include_str!("../datasets/sonar-crooked.toml"));
    for (name, scene, other) in [("hall", hall, crooked), ("crooked", crooked, hall)] {
        let mapped = Mapped::new(&simulate(scene, 0)?)?;
        for seed in 1..=3 {
            mapped.score(&format!("{name}, seed {seed}"), &simulate(scene, seed)?)?;
            mapped.score(&format!("{name}, seed {seed}, backwards"), &simulate(&reversed(scene), seed)?)?;
        }
        let tracking = mapped.localise(&simulate(other, 1)?)?.into_iter().flatten().count();
        println!("the other building in {name}'s map: {tracking} frames tracking");
    }
    Ok(())
}

fn simulate(scene: &str, seed: u64) -> vantage::Result<Run> {
    let run = Scene::from_toml(scene)?.simulate(None, seed)?;
    Ok(run.frames().zip(run.truth()).map(|(frame, (_, truth))| (frame, truth)).collect())
}

/// The scene with its first visit driven from the other end.
fn reversed(scene: &str) -> String {
    let mut scene: toml::Table = scene.parse().expect("the scene is TOML");
    scene["visits"][0]["path"].as_array_mut().expect("a visit has a path").reverse();
    scene.to_string()
}

struct Mapped {
    map: Arc<Map>,
    /// Each pose in the map, and in truth.
    path: Vec<(Isometry3<f64>, Isometry3<f64>)>,
}

impl Mapped {
    fn new(run: &[(Frame, Isometry3<f64>)]) -> vantage::Result<Self> {
        let mut slam = AtlasSlam::new(&[ModuleKind::Sonar], None, AtlasOptions::default())?;
        slam.push_all(run.iter().map(|moment| moment.0.clone()))?;
        let mapping = slam.finish()?;
        let poses = mapping.trajectory(0).unwrap_or_default().iter();
        let path = poses.zip(run).map(|(mapped, moment)| (mapped.1, moment.1)).collect();
        Ok(Self { map: mapping.into_map().into(), path })
    }

    /// Each frame's pose, if it is tracking.
    fn localise(&self, run: &[(Frame, Isometry3<f64>)]) -> vantage::Result<Vec<Option<Isometry3<f64>>>> {
        let mut localizer = Localizer::by_sonar(Arc::clone(&self.map), LocalizeOptions::default())?;
        let estimates = localizer.push_all(run.iter().map(|moment| moment.0.clone()))?;
        Ok(estimates.iter().map(|found| (found.state == State::Tracking).then_some(found.map_from_robot)).collect())
    }

    /// An error is the least from any mapped pose nearby, so that the map's own drift is no part of it.
    fn score(&self, name: &str, run: &[(Frame, Isometry3<f64>)]) -> vantage::Result<()> {
        let apart = |a: &Isometry3<f64>, b: &Isometry3<f64>| (a.translation.vector - b.translation.vector).norm();
        let (found, mut errors, mut on_the_map, mut tracked) = (self.localise(run)?, Vec::new(), 0, 0);
        for (found, (_, truth)) in found.iter().zip(run) {
            let nearest = self.path.iter().map(|pose| apart(&pose.1, truth)).fold(f64::INFINITY, f64::min);
            on_the_map += usize::from(nearest < ON_THE_MAP);
            let Some(found) = found else { continue };
            tracked += usize::from(nearest < ON_THE_MAP);
            let nearby = self.path.iter().filter(|pose| apart(&pose.1, truth) <= nearest + 0.5);
            let misses = nearby.map(|(mapped, real)| apart(&(real * mapped.inv_mul(found)), truth));
            errors.push(misses.fold(f64::INFINITY, f64::min));
        }
        errors.sort_by(f64::total_cmp);
        let lost = run.windows(2).zip(&found).take_while(|step| step.1.is_none());
        println!(
            "{name}: found after {:.0} m; {:.0}% tracking; median error {:.2} m; {:.1}% over 1 m",
            lost.map(|(step, _)| apart(&step[0].1, &step[1].1)).sum::<f64>(),
            100.0 * tracked as f64 / on_the_map as f64,
            errors.get(errors.len() / 2).unwrap_or(&f64::NAN),
            100.0 * errors.iter().filter(|&&error| error > 1.0).count() as f64 / errors.len() as f64,
        );
        Ok(())
    }
}
