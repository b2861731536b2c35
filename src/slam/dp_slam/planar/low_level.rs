//! The filter that takes single scans. In a hierarchy it starts afresh, with an empty map, after each short stretch.

use super::RESOLUTION;
use super::cells::Square;
use super::scans::{REACH, Scans, Treatment};
use super::tracker::KeyScan;
use crate::geometry::Pose2;
use crate::geometry::random::{Random, scramble};
use crate::slam::dp_slam::beam::LaserModel;
use crate::slam::dp_slam::distributed::DistributedMap;
use crate::slam::dp_slam::filter::{Filter, Step};
use crate::slam::dp_slam::fit::Schedule;
use crate::slam::dp_slam::options::{DpSlamOptions, Proposal};

/// Particles with the matched proposal, within a hierarchy and alone.
const PARTICLES_IN_HIERARCHY: usize = 4;
const PARTICLES_ALONE: usize = 40;
/// How many independent beams a scan counts as, with each proposal. Matching has used most of what it says.
const MATCHED_BEAMS: f64 = 6.0;
const SAMPLED_BEAMS: f64 = 60.0;
/// Metres and radians in a stretch.
const STRETCH: f64 = 4.0;
/// Paths that are drawn from a finished stretch.
const VERSIONS: usize = 8;

pub type PlanarFilter = Filter<Pose2, DistributedMap<Square, Step<Pose2>>>;

/// Some key scans, the first of which is the last of the stretch before.
#[derive(Debug, Clone)]
pub struct Stretch {
    pub scans: Vec<KeyScan>,
    /// Paths through them, from the first, each with its probability.
    pub paths: Vec<(f64, Vec<Pose2>)>,
}

#[derive(Debug)]
pub struct LowLevel {
    pub filter: PlanarFilter,
    pub treatment: Treatment,
    options: DpSlamOptions,
    scans: Vec<KeyScan>,
    stretches: u64,
}

impl LowLevel {
    pub fn new(options: &DpSlamOptions) -> Self {
        let resolution = if options.resolution > 0.0 { options.resolution } else { RESOLUTION };
        let treatment = Treatment {
            model: LaserModel::new(resolution, resolution.max(0.04), REACH * resolution.max(RESOLUTION), options.grid),
            sample: 184,
            independent: if options.proposal == Proposal::Matched { MATCHED_BEAMS } else { SAMPLED_BEAMS },
            schedule: Schedule { kernels: &[2.0, 1.0, 1.0, 0.8], sigma: 0.6 * resolution, lever: 3.0 },
        };
        Self { filter: Self::filter(options, 0), treatment, options: options.clone(), scans: Vec::new(), stretches: 0 }
    }

    fn filter(options: &DpSlamOptions, stretch: u64) -> PlanarFilter {
        let count = match options.proposal {
            Proposal::Matched if options.hierarchical => {
                options.particles_or(PARTICLES_IN_HIERARCHY).min(PARTICLES_IN_HIERARCHY)
            }
            _ => options.particles_or(PARTICLES_ALONE),
        };
        Filter::new(DistributedMap::new(), count, options, scramble(options.seed) ^ (stretch + 1))
    }

    /// Returns a stretch if this scan ends one.
    pub fn push(&mut self, scan: KeyScan) -> Option<Stretch> {
        let seen = Scans::new([(Pose2::IDENTITY, &*scan.sweep)].into_iter(), Pose2::IDENTITY, self.treatment);
        let motion = match self.options.proposal {
            _ if self.scans.is_empty() => Default::default(),
            // The motion is by the last scan alone, and the map knows better.
            Proposal::Matched => scan.motion.widened(0.01, 0.01),
            Proposal::Motion => scan.motion.widened(0.005, 0.005),
        };
        self.filter.step(&motion, &[(1.0, seen)]);
        self.scans.push(scan);
        let length = || self.scans[1..].iter().map(|scan| scan.motion.mean.effort()).sum::<f64>();
        (self.options.hierarchical && length() > STRETCH).then(|| self.finish_stretch()).flatten()
    }

    /// None if no scan has come since the last one ended.
    pub fn finish_stretch(&mut self) -> Option<Stretch> {
        let [_, .., last] = &self.scans[..] else { return None };
        let last = last.clone();
        let weights: Vec<f64> = self.filter.particles.iter().map(|particle| particle.weight).collect();
        let drawn = Random::new(self.options.seed, &[self.stretches as usize]).resample(&weights, VERSIONS);
        let paths = drawn
            .chunk_by(|a, b| a == b)
            .map(|same| (same.len() as f64 / VERSIONS as f64, self.path(same[0])))
            .collect();
        self.stretches += 1;
        self.filter = Self::filter(&self.options, self.stretches);
        let scans = std::mem::take(&mut self.scans);
        self.push(last);
        Some(Stretch { scans, paths })
    }

    /// A particle's pose at each key scan of the current stretch.
    pub fn path(&self, particle: usize) -> Vec<Pose2> {
        self.filter.maps.ancestry.history(particle).into_iter().map(|step| step.pose).collect()
    }
}
