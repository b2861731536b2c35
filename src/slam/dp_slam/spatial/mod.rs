//! 3D DP-SLAM (chapter 11): columns of voxels, and motions from a camera and a 3D scanner together.

pub mod column;
mod scan;

use std::collections::BTreeSet;
use std::sync::Arc;

use nalgebra::Isometry3;

use self::column::{Column, SIDE, Square};
use self::scan::Scan;
use super::beam::LaserModel;
use super::diagnostics::DiagnosticsLog;
use super::distributed::DistributedMap;
use super::filter::{Filter, Step};
use super::options::DpSlamOptions;
use crate::camera::Rig;
use crate::error::Result;
use crate::frontend::motion::MotionSource;
use crate::geometry::random::Random;
use crate::geometry::uncertain::Uncertain3;
use crate::map::{Disagreement, KeyFrame, ParticleDiagnostics};
use crate::sensor::Frame;
use crate::slam::fusion::front_end::{FusionFrontEnd, ScanFeatures};
use crate::slam::fusion::register::{self, RegistrationMethod};

const METHOD: RegistrationMethod = RegistrationMethod::Clouds;
/// Particles with the matched proposal.
const PARTICLES: usize = 16;
/// The first scan's typical range is so many voxels, and a beam is followed for so many at most.
const VOXELS_IN_RANGE: f64 = 40.0;
const REACH: f64 = 200.0;
/// The separation of key frames.
const SPACING: f64 = 0.05;

#[derive(Debug)]
pub struct Spatial {
    pub front_end: Arc<FusionFrontEnd>,
    filter: Filter<Isometry3<f64>, DistributedMap<Square, Step<Isometry3<f64>>>>,
    options: DpSlamOptions,
    motion: MotionSource<Isometry3<f64>, 6>,
    key: Option<ScanFeatures>,
    since_key: Isometry3<f64>,
    pub key_frames: Vec<KeyFrame>,
    /// Key frames that could not be registered against the one before.
    pub misfits: usize,
    log: DiagnosticsLog,
}

impl Spatial {
    pub fn new(rig: &Rig, options: &DpSlamOptions) -> Result<Self> {
        rig.camera.check_placed()?;
        Ok(Self {
            front_end: FusionFrontEnd::new(rig, &options.features, METHOD)?.into(),
            filter: Filter::new(DistributedMap::new(), options.particles_or(PARTICLES), options, options.seed),
            options: options.clone(),
            motion: MotionSource::default(),
            key: None,
            since_key: Isometry3::identity(),
            key_frames: Vec::new(),
            misfits: 0,
            log: DiagnosticsLog::default(),
        })
    }

    /// Returns the robot's pose from the last key frame, and whether that is this frame.
    pub fn push(&mut self, frame: &Frame, observed: ScanFeatures) -> (Isometry3<f64>, bool) {
        let prediction = self.motion.predict(frame);
        let driven = prediction.by_wheels();
        let Some(surface) = observed.surface.clone() else {
            return (driven.map_or(self.since_key, |driven| driven.mean), false);
        };
        let range = surface.patch.typical_range;
        if self.options.resolution == 0.0 {
            self.options.resolution = range / VOXELS_IN_RANGE;
        }
        let mut motion = Uncertain3::default();
        if let Some(key) = &self.key {
            let matches = observed.matcher.matches(&key.features.descriptors, self.front_end.features.match_ratio);
            let random = &mut Random::new(self.options.seed, &[self.filter.steps]);
            let found = register::successive(
                &key.side(),
                &observed.side(),
                &matches,
                METHOD,
                driven.as_ref(),
                self.since_key,
                random,
            );
            self.misfits += usize::from(found.is_none());
            let vague = Uncertain3::exactly(self.since_key).widened(0.1 * range, 0.1);
            motion = match found {
                Some(found) if found.free_directions() == 0 => found.a_from_b,
                Some(found) => Uncertain3::averaged(&[found.a_from_b, driven.unwrap_or(vague)]).unwrap_or(vague),
                None => driven.unwrap_or(vague),
            };
            self.since_key = motion.mean;
            if register::separation(&motion.mean, range) < SPACING && !prediction.has_jumped() {
                return (motion.mean, false);
            }
        }
        let voxel = self.options.resolution;
        let scan = Scan::new(&surface, LaserModel::new(voxel, voxel, REACH * voxel, self.options.grid));
        // A registration claims more than it knows, and a particle needs room to follow its map.
        self.filter.step(&motion.widened(0.1 * voxel, 0.003), &[(1.0, scan)]);
        self.key_frames.push(observed.key_frame(0, frame.time()));
        self.motion.advance(&prediction);
        self.key = Some(observed);
        self.since_key = Isometry3::identity();
        let mut log = std::mem::take(&mut self.log);
        log.note(&self.filter, self.bytes(), || self.disagreement());
        self.log = log;
        (self.since_key, true)
    }

    /// The likeliest pose at the last key frame.
    pub fn pose(&self) -> Isometry3<f64> {
        self.filter.particles[self.filter.best()].pose
    }

    /// The likeliest pose at every key frame.
    pub fn best_path(&self) -> Vec<Isometry3<f64>> {
        self.path(self.filter.best())
    }

    pub fn diagnostics(&self) -> ParticleDiagnostics {
        self.log.so_far(&self.filter, self.disagreement())
    }

    fn path(&self, particle: usize) -> Vec<Isometry3<f64>> {
        self.filter.maps.ancestry.history(particle).into_iter().map(|step| step.pose).collect()
    }

    /// A column that several squares share is counted once.
    fn bytes(&self) -> usize {
        let share = |column: &Arc<Column>| column.bytes().div_ceil(Arc::strong_count(column));
        self.filter
            .maps
            .observations()
            .map(|(_, square)| size_of::<Square>() + square.0.iter().flatten().map(share).sum::<usize>())
            .sum()
    }

    /// From above: the columns in which some particle has a surface and the likeliest has none.
    fn disagreement(&self) -> Disagreement {
        let best = self.filter.maps.of_particle(self.filter.best());
        let mut columns = BTreeSet::new();
        let is_solid =
            |square: &Square, place: usize| square.0[place].as_ref().is_some_and(|column| column.has_surface());
        for (key, square) in self.filter.maps.observations() {
            let own = (0..square.0.len())
                .filter(|&place| is_solid(square, place) && best.get(&key).is_none_or(|best| !is_solid(best, place)));
            columns.extend(own.map(|place| [key[0] * SIDE + place as i32 % SIDE, key[1] * SIDE + place as i32 / SIDE]));
        }
        let shown = [self.filter.best()].into_iter().chain(0..self.filter.particles.len().min(PARTICLES));
        Disagreement {
            step: self.filter.steps,
            walls: columns
                .into_iter()
                .map(|column| column.map(|at| (f64::from(at) + 0.5) * self.options.resolution))
                .collect(),
            paths: shown
                .map(|particle| self.path(particle).iter().map(|pose| pose.translation.vector.xy().into()).collect())
                .collect(),
        }
    }
}
