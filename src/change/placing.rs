//! Finds where each scan of a later visit was taken, in the frame of the earlier scene.

use std::sync::Arc;

use nalgebra::Isometry3;

use super::reference::Reference;
use crate::camera::Rig;
use crate::error::Result;
use crate::frontend::features::FeatureOptions;
use crate::frontend::lidar3d::{Patch, Surface};
use crate::geometry::random::Random;
use crate::localize::{Filter, ScanObserver};
use crate::slam::fusion::front_end::{FusionFrontEnd, ScanFeatures};
use crate::slam::fusion::register::{self, RegistrationMethod};

use crate::map::{Map, State};
use crate::sensor::Frame;

#[derive(Debug)]
pub enum Placer {
    /// With no first guess.
    InMap(Box<Filter<ScanObserver, 6>>),
    /// A cloud has no features, so the visit must start near its origin and is followed from there.
    InCloud { front_end: Arc<FusionFrontEnd>, previous: Option<Box<ScanFeatures>>, pose: Isometry3<f64>, seed: u64 },
}

impl Placer {
    pub fn new(map: Option<&Arc<Map>>, rig: &Rig, seed: u64) -> Result<Self> {
        rig.camera.check_placed()?;
        Ok(match map {
            Some(map) => Self::InMap(Filter::new(ScanObserver::new(Arc::clone(map), rig, seed)?, map, false).into()),
            None => {
                let front_end =
                    FusionFrontEnd::new(rig, &FeatureOptions::default(), RegistrationMethod::Clouds)?.into();
                Self::InCloud { front_end, previous: None, pose: Isometry3::identity(), seed }
            }
        })
    }

    pub fn front_end(&self) -> Arc<FusionFrontEnd> {
        Arc::clone(match self {
            Self::InMap(localizer) => &localizer.observer.front_end,
            Self::InCloud { front_end, .. } => front_end,
        })
    }

    /// None unless the pose is sure.
    pub fn place(&mut self, frame: &Frame, observed: ScanFeatures, reference: &Reference) -> Option<Isometry3<f64>> {
        let (previous, pose, seed) = match self {
            Self::InMap(localizer) => {
                let estimate = localizer.take(frame, &observed.into(), &mut |_, _, _| ());
                return (estimate.state == State::Tracking && estimate.place.part == 0)
                    .then_some(estimate.map_from_robot);
            }
            Self::InCloud { previous, pose, seed, .. } => (previous, pose, *seed),
        };
        let surface = observed.surface.clone()?;
        if let Some(before) = previous.as_deref() {
            let matches = observed.matcher.matches(&before.features.descriptors, FeatureOptions::default().match_ratio);
            let random = &mut Random::new(seed, &[]);
            let found = register::successive(
                &before.side(),
                &observed.side(),
                &matches,
                RegistrationMethod::Clouds,
                None,
                Isometry3::identity(),
                random,
            );
            *pose *= found.map_or_else(Isometry3::identity, |found| found.a_from_b.mean);
        }
        *previous = Some(observed.into());
        let (scanner, range) = (surface.patch.scanner, surface.patch.typical_range);
        let nearby = reference.neighbours.within(&(*pose * scanner), 4.0 * range);
        let in_robot = nearby.iter().map(|&number| (pose.inverse_transform_point(&reference.points[number].0), None));
        let scene = Surface::new(Patch::new(in_robot, scanner)?.into());
        *pose *= register::on_scene(&scene, &surface)?;
        Some(*pose)
    }
}
