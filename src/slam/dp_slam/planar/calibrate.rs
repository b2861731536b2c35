//! Learns the odometry's model by expectation-maximisation (6.4): map with the model, fit it to the paths, and again.

use std::sync::Arc;

use super::low_level::LowLevel;
use super::tracker::{Spacing, Tracker};
use crate::error::{Error, Result};
use crate::frontend::lidar2d::Sweep;
use crate::frontend::motion::{MotionSource, OdometryModel, Sample, fit_model};
use crate::geometry::parallel;
use crate::sensor::Frame;
use crate::slam::dp_slam::options::DpSlamOptions;

/// Metres and radians in a step. The laser's own error must be small beside the odometry's.
const SPACING: Spacing = Spacing { metres: 0.3, radians: 0.2 };
const MOST_ROUNDS: usize = 6;
/// The rounds end once no step's prediction moves by more than this share of its standard deviation.
const SETTLED: f64 = 0.1;
/// The fewest steps, and the metres and radians below which a bias is poorly known.
const LEAST_STEPS: usize = 20;
const ENOUGH_METRES: f64 = 20.0;
const ENOUGH_RADIANS: f64 = 6.0;
/// Frames in each part of the log that is mapped on its own.
const PART: usize = 1000;

/// Finds how a robot's odometry errs, from any drive with a 2D laser.
///
/// ```no_run
/// let mut calibrator = vantage::OdometryCalibrator::new(0);
/// for frame in vantage::Recording::open("runs/monday")?.frames() {
///     calibrator.push(&frame)?;
/// }
/// calibrator.finish()?.model.save("runs/monday/odometry.toml")?;
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct OdometryCalibrator {
    seed: u64,
    frames: Vec<Frame>,
}

/// A model of the odometry, and what it rests on.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct OdometryCalibration {
    /// The model.
    pub model: OdometryModel,
    /// How many steps it was fitted to.
    pub steps: usize,
    /// How many times the drive was mapped.
    pub rounds: usize,
    /// Reasons to doubt it.
    pub warnings: Vec<String>,
}

impl OdometryCalibrator {
    /// The same frames and seed give the same model.
    pub fn new(seed: u64) -> Self {
        Self { seed, frames: Vec::new() }
    }

    /// Takes the next frame, and keeps its odometry and 2D scans.
    pub fn push(&mut self, frame: &Frame) -> Result<()> {
        frame.check(self.frames.last().map(Frame::clock))?;
        self.frames.extend((!frame.lasers().is_empty()).then(|| frame.clone().without_bulk()));
        Ok(())
    }

    /// Fails if the robot hardly moved, or its odometry and laser do not agree at all.
    pub fn finish(self) -> Result<OdometryCalibration> {
        let sweeps = parallel::map(&self.frames, Sweep::of);
        let mut found =
            OdometryCalibration { model: OdometryModel::default(), steps: 0, rounds: 0, warnings: Vec::new() };
        loop {
            let parts = self.frames.chunks(PART).zip(sweeps.chunks(PART));
            let paths: Vec<Vec<Sample>> =
                parallel::flat_map(parts, |(frames, sweeps)| self.expected(frames, sweeps, &found.model));
            let samples = || paths.iter().flatten();
            let total =
                |figure: fn(&Sample) -> f64| samples().map(|sample| sample.weight * figure(sample)).sum::<f64>();
            (found.steps, found.rounds) = (total(|_| 1.0).round() as usize, found.rounds + 1);
            if found.steps < LEAST_STEPS {
                return Err(Error::no_result(format!(
                    "has {} steps with both odometry and a usable scan; drive at least 20 m, with turns both ways",
                    found.steps
                )));
            }
            let before = std::mem::replace(&mut found.model, fit_model(&paths));
            let metres = total(|sample| sample.step.travel.distance);
            let radians = total(|sample| sample.step.travel.turning);
            let too_short = (metres < ENOUGH_METRES || radians < ENOUGH_RADIANS)
                .then(|| format!("drove only {metres:.0} m and turned {:.0} degrees", radians.to_degrees()));
            found.model.check().map_err(|_| Error::no_result(match &too_short {
                Some(drove) => format!("the robot {drove}, and no likely model fits that; drive further, with turns both ways"),
                None => "the odometry and the laser hardly agree; check that both are in metres and radians, and the laser's mounting".into(),
            }))?;
            let is_settled = |sample: &Sample| {
                let [old, new] =
                    [before, found.model].map(|model| (model.predict(&sample.step).mean, model.sigmas(&sample.step)));
                (new.0.minus(&old.0).abs() + (new.1 - old.1).abs()).component_div(&new.1).max() < SETTLED
            };
            if found.rounds == MOST_ROUNDS || samples().all(is_settled) {
                found.warnings.extend(too_short.map(|drove| {
                    format!("The robot {drove}, so the model is rough. Drive further, with turns both ways.")
                }));
                return Ok(found);
            }
        }
    }

    /// The steps of the paths that survive to the end of each stretch, which is the thesis's backward smoothing.
    fn expected(&self, frames: &[Frame], sweeps: &[Option<Arc<Sweep>>], model: &OdometryModel) -> Vec<Vec<Sample>> {
        let mut tracker = Tracker::new(SPACING, true, MotionSource::default());
        let mut low = LowLevel::new(&DpSlamOptions { seed: self.seed, ..Default::default() });
        let mut stretches = Vec::new();
        for (frame, sweep) in frames.iter().zip(sweeps) {
            let (_, key) = tracker.follow(&frame.clone().with_odometry_model(model), sweep.clone());
            stretches.extend(key.and_then(|key| low.push(key)));
        }
        stretches.extend(low.finish_stretch());
        let mut paths = Vec::new();
        for (stretch, (weight, path)) in
            stretches.iter().flat_map(|stretch| stretch.paths.iter().map(move |path| (stretch, path)))
        {
            let steps = stretch.scans[1..].iter().zip(path.windows(2));
            let samples = steps.filter_map(|(scan, ends)| {
                Some(Sample { step: scan.by_odometry?, motion: ends[0].between(&ends[1]), weight: *weight })
            });
            paths.push(samples.collect());
        }
        paths
    }
}
