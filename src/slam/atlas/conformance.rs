//! The promises that every module must keep, as a test.

use super::module::{Fit, Module, Motion};
use crate::error::{Error, Result};
use crate::geometry::pose::GraphPose;
use crate::geometry::uncertain::Uncertain;
use crate::sensor::Frame;

/// A squared Mahalanobis distance from the truth beyond which a covariance is a lie.
const OVERCONFIDENT: f64 = 60.0;

/// Drives a module through frames with their true poses, and fails with the first promise that it breaks.
///
/// The run must fill a map, and lie in a place that has no look-alike. `tolerance` is how many metres a pose may be
/// off. The module must track; keep within its capacity; leave a map alone when only localising; relocalise from a
/// rough guess; match two maps that overlap, with and without a guess; refuse a guess that is far off; and not claim
/// far more than it knows.
pub fn check_module<M: Module<N>, const N: usize>(module: &M, run: &[(Frame, M::Pose)], tolerance: f64) -> Result<()> {
    let mut readings = Vec::new();
    for (frame, truth) in run {
        readings.extend(module.read(frame)?.map(|reading| (reading, *truth)));
    }
    promise(module.read(&Frame::at(0.0))?.is_none(), "make no reading of an empty frame")?;
    promise(readings.len() >= 4, "make readings of these frames")?;
    let trial = Trial { module, readings, tolerance };
    let (mut first, length) = trial.built(0)?;
    promise(module.fill(&first) >= 1.0, "fill a map on this run")?;
    let size = |map: &M::Map| (module.fill(map), module.bounds(map));
    module.rest(&mut first);
    let before = size(&first);
    let middle = length / 2;
    let rough =
        |truth: M::Pose| Uncertain::exactly(truth.then(&M::Pose::default().stepped(&[0.03; N]))).widened(0.1, 0.05);
    let found = module.relocalize(&mut first, &rough(trial.between(0, middle)), &trial.readings[middle].0);
    trial.check_fit(
        &found.ok_or_else(|| broken("relocalise in the middle of its own map"))?,
        0,
        middle,
        "relocalising",
    )?;
    for next in middle + 1..length - 1 {
        trial.check_fit(
            &module.step(&mut first, &trial.motion(next), &trial.readings[next].0, false),
            0,
            next,
            "only localising",
        )?;
    }
    promise(size(&first) == before, "leave a map as it is unless it may grow")?;

    let mut second = trial.built(length / 3)?.0;
    let truth = trial.between(0, length / 3);
    module.rest(&mut second);
    for guess in [Some(rough(truth).widened(0.5, 0.05)), None] {
        let found = module
            .match_maps(&first, &second, guess.as_ref())
            .ok_or_else(|| broken("match two maps that overlap, with or without a guess"))?;
        trial.check_pose(&found.a_from_b, truth, "matching maps")?;
    }
    let elsewhere = Uncertain::exactly(truth.then(&M::Pose::default().stepped(&[100.0; N]))).widened(0.1, 0.01);
    let is_fooled = module
        .relocalize(&mut first, &elsewhere, &trial.readings[middle].0)
        .is_some_and(|fit| fit.quality > 0.5 && elsewhere.disagreement(&fit.pose) < OVERCONFIDENT);
    promise(!is_fooled, "give a low quality far from its map")
}

fn broken(what: &str) -> Error {
    Error::no_result(format!("the module must {what}"))
}

fn promise(is_kept: bool, what: &str) -> Result<()> {
    if is_kept { Ok(()) } else { Err(broken(what)) }
}

struct Trial<'a, M: Module<N>, const N: usize> {
    module: &'a M,
    readings: Vec<(M::Reading, M::Pose)>,
    tolerance: f64,
}

impl<M: Module<N>, const N: usize> Trial<'_, M, N> {
    fn between(&self, from: usize, to: usize) -> M::Pose {
        self.readings[from].1.inverted().then(&self.readings[to].1)
    }

    /// The true motion, a little spoilt.
    fn motion(&self, to: usize) -> Motion<M::Pose, N> {
        let error = M::Pose::default()
            .stepped(&std::array::from_fn::<_, N, _>(|axis| 0.004 * ((7 * to + 3 * axis) as f64).sin()));
        Motion::measured(Uncertain::exactly(self.between(to - 1, to).then(&error)).widened(0.01, 0.01))
    }

    /// The map that starts at a reading, and how many it took.
    fn built(&self, first: usize) -> Result<(M::Map, usize)> {
        let mut map = self.module.start(&self.readings[first].0);
        let mut next = first + 1;
        while next < self.readings.len() && self.module.fill(&map) < 1.0 {
            let fit = self.module.step(&mut map, &self.motion(next), &self.readings[next].0, true);
            self.check_fit(&fit, first, next, "mapping")?;
            let (centre, radius) = self.module.bounds(&map);
            promise(
                (fit.pose.mean.in_space().translation.vector - centre.coords).norm() <= radius,
                "keep the robot within a growing map's bounds",
            )?;
            promise(self.module.fill(&map) <= 1.0, "stay within its capacity")?;
            next += 1;
        }
        Ok((map, next - first))
    }

    fn check_fit(&self, fit: &Fit<M::Pose, N>, first: usize, now: usize, doing: &str) -> Result<()> {
        promise(
            fit.quality > 0.25,
            &format!("give a fair quality while {doing}, not {:.2} at reading {now}", fit.quality),
        )?;
        self.check_pose(&fit.pose, self.between(first, now), doing)
    }

    fn check_pose(&self, pose: &Uncertain<M::Pose, N>, truth: M::Pose, doing: &str) -> Result<()> {
        let off = truth.inverted().then(&pose.mean).in_space().translation.vector.norm();
        let chi_squared = pose.widened(0.005, 0.001).disagreement(&Uncertain::exactly(truth));
        promise(
            pose.is_finite() && off <= self.tolerance,
            &format!("be within {} m while {doing}, not {off:.3}", self.tolerance),
        )?;
        promise(
            chi_squared < OVERCONFIDENT,
            &format!(
                "give a covariance that allows its error while {doing}, which is {:.0} deviations",
                chi_squared.sqrt()
            ),
        )
    }
}
