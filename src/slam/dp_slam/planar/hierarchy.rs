//! Hierarchical SLAM (chapter 8). The high level takes each stretch as one observation, placed with some drift. It
//! resamples seldom, so its particles stay different for long enough to be told apart by a loop.

use std::collections::BTreeSet;
use std::sync::Arc;

use nalgebra::Isometry3;

use super::cells::{self, Square};
use super::low_level::{LowLevel, PlanarFilter, Stretch};
use super::scans::{Scans, Treatment};
use super::tracker::{Spacing, Tracker};
use crate::frontend::lidar2d::Sweep;
use crate::frontend::motion::MotionSource;
use crate::geometry::Pose2;
use crate::geometry::uncertain::Uncertain2;
use crate::map::{Disagreement, ParticleDiagnostics};
use crate::sensor::Frame;
use crate::slam::dp_slam::diagnostics::DiagnosticsLog;
use crate::slam::dp_slam::distributed::DistributedMap;
use crate::slam::dp_slam::filter::Filter;
use crate::slam::dp_slam::fit::Schedule;
use crate::slam::dp_slam::options::{DpSlamOptions, Proposal};

/// High-level particles with the matched proposal.
const PARTICLES: usize = 60;
/// Metres and radians between key scans, by the matched proposal and by the thesis's; and between those that the high
/// level draws.
const SPACINGS: [Spacing; 2] = [Spacing { metres: 0.15, radians: 0.1 }, Spacing { metres: 0.1, radians: 0.04 }];
const DRAWN_EVERY: f64 = 0.3;
/// By each proposal: the metres and radians of drift in a stretch, and how many independent beams one counts as.
const DRIFTS: [(f64, f64); 2] = [(0.05, 0.02), (0.03, 0.01)];
const INDEPENDENT: [f64; 2] = [15.0, 100.0];
/// The most paths that are kept to show how the particles differ.
const SHOWN: usize = 40;

#[derive(Debug)]
pub struct Hierarchy {
    pub tracker: Tracker,
    low: LowLevel,
    /// None if there is only the low level.
    high: Option<PlanarFilter>,
    proposal: Proposal,
    /// Each finished stretch's paths.
    stretches: Vec<Vec<Vec<Pose2>>>,
    log: DiagnosticsLog,
}

impl Hierarchy {
    pub fn new(options: &DpSlamOptions) -> Self {
        let is_matched = options.proposal == Proposal::Matched;
        let high = || Filter::new(DistributedMap::new(), options.particles_or(PARTICLES), options, options.seed);
        let motion = if is_matched { MotionSource::learning() } else { MotionSource::default() };
        Self {
            tracker: Tracker::new(SPACINGS[usize::from(!is_matched)], is_matched, motion),
            low: LowLevel::new(options),
            high: options.hierarchical.then(high),
            proposal: options.proposal,
            stretches: Vec::new(),
            log: DiagnosticsLog::default(),
        }
    }

    /// Returns the robot's pose from the last key scan, and whether that is this frame's.
    pub fn push(&mut self, frame: &Frame, sweep: Option<Arc<Sweep>>) -> (Isometry3<f64>, bool) {
        let (since_key, key) = self.tracker.follow(frame, sweep);
        let Some(key) = key else { return (since_key.to_isometry(), false) };
        match self.low.push(key) {
            Some(stretch) => self.join(stretch),
            None if self.high.is_none() => self.note(),
            None => {}
        }
        (since_key.to_isometry(), true)
    }

    /// The likeliest pose at the last key scan.
    pub fn pose(&self) -> Pose2 {
        let best = |filter: &PlanarFilter| filter.particles[filter.best()].pose;
        self.high.as_ref().map_or(Pose2::IDENTITY, best) * best(&self.low.filter)
    }

    /// Ends the current stretch, however short.
    pub fn settle(&mut self) {
        if self.high.is_some()
            && let Some(stretch) = self.low.finish_stretch()
        {
            self.join(stretch);
        }
    }

    /// The likeliest pose at every key scan.
    pub fn best_path(&self) -> Vec<Pose2> {
        let mut path = self.path(self.top().best());
        if let Some(high) = &self.high {
            let start = high.particles[high.best()].pose;
            path.extend(self.low.path(self.low.filter.best()).iter().skip(1).map(|pose| start * *pose));
        }
        path
    }

    pub fn diagnostics(&self) -> ParticleDiagnostics {
        self.log.so_far(self.top(), self.disagreement())
    }

    fn top(&self) -> &PlanarFilter {
        self.high.as_ref().unwrap_or(&self.low.filter)
    }

    fn join(&mut self, Stretch { scans, paths }: Stretch) {
        let mut treatment = self.low.treatment;
        let resolution = self.low.treatment.model.resolution;
        // A rigid stretch cannot give, so its walls are further off (9.2.4).
        treatment.model.sigma *= 1.5;
        let schedule = Schedule { kernels: &[5.0, 5.0, 3.0, 2.0, 1.5, 1.0, 1.0], sigma: 2.0 * resolution, lever: 4.0 };
        let proposal = usize::from(self.proposal != Proposal::Matched);
        let treatment = Treatment { sample: 600, independent: INDEPENDENT[proposal], schedule, ..treatment };
        let version = |(chance, path): &(f64, Vec<Pose2>)| {
            // The first scan is in the map already, as the last of the stretch before.
            let mut drawn_at = (!self.stretches.is_empty()).then_some(path[0]);
            let is_due = |(pose, _): &(Pose2, &Sweep)| {
                drawn_at.is_none_or(|last| last.between(pose).effort() > DRAWN_EVERY)
                    && drawn_at.insert(*pose).is_finite()
            };
            let sweeps = path.iter().copied().zip(scans.iter().map(|scan| &*scan.sweep)).filter(is_due);
            (*chance, Scans::new(sweeps, path[path.len() - 1], treatment))
        };
        let versions: Vec<_> = paths.iter().map(version).collect();
        let drift = DRIFTS[proposal];
        self.high.iter_mut().for_each(|high| high.step(&Uncertain2::default().widened(drift.0, drift.1), &versions));
        self.stretches.push(paths.into_iter().map(|path| path.1).collect());
        self.note();
    }

    fn path(&self, particle: usize) -> Vec<Pose2> {
        let Some(high) = &self.high else { return self.low.path(particle) };
        let mut path = vec![Pose2::IDENTITY];
        for (step, versions) in high.maps.ancestry.history(particle).into_iter().zip(&self.stretches) {
            path.extend(versions[step.version][1..].iter().map(|pose| step.pose * *pose));
        }
        path
    }

    fn note(&mut self) {
        let mut log = std::mem::take(&mut self.log);
        log.note(self.top(), self.top().maps.observation_count() * size_of::<Square>(), || self.disagreement());
        self.log = log;
    }

    /// The walls that some particle has and the likeliest lacks, as in the thesis's figures 8.3 and 8.4.
    fn disagreement(&self) -> Disagreement {
        let filter = self.top();
        let resolution = self.low.treatment.model.resolution;
        let best = filter.maps.of_particle(filter.best());
        let mut cells = BTreeSet::new();
        let has_wall = |cell: [i32; 2]| {
            Some(cells::split(cell))
                .is_some_and(|(key, place)| best.get(&key).is_some_and(|square| square.0[place].stops > 0))
        };
        for (key, square) in filter
            .maps
            .observations()
            .filter(|(key, square)| best.get(key).is_none_or(|own| !std::ptr::eq(*own, *square)))
        {
            let walls =
                square.0.iter().enumerate().filter(|cell| cell.1.is_wall()).map(|(place, _)| cells::join(key, place));
            cells.extend(
                walls.filter(|&[x, y]| {
                    ![[x, y], [x - 1, y], [x + 1, y], [x, y - 1], [x, y + 1]].into_iter().any(has_wall)
                }),
            );
        }
        let shown = (0..filter.particles.len()).step_by(filter.particles.len().div_ceil(SHOWN));
        Disagreement {
            step: filter.steps,
            walls: cells.into_iter().map(|cell| cell.map(|at| (f64::from(at) + 0.5) * resolution)).collect(),
            paths: [filter.best()]
                .into_iter()
                .chain(shown)
                .map(|particle| self.path(particle).iter().map(|pose| [pose.x, pose.y]).collect())
                .collect(),
        }
    }
}
