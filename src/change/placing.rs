//! Finds where each scan of a later visit was taken, in the frame of the earlier scene.

use std::sync::Arc;

use nalgebra::Isometry3;

use super::reference::Reference;
use crate::camera::Rig;
use crate::error::Result;
use crate::frontend::features::FeatureOptions;
use crate::frontend::lidar3d::{Patch, Surface};
use crate::geometry::random::Random;
use crate::localize::scans::ScanLocalizer;
use crate::slam::fusion::front_end::{Sensors, Station};
use crate::slam::fusion::register::{self, RegistrationMethod};

use crate::map::{Map, State};
use crate::sensor::Frame;

#[derive(Debug)]
pub enum Placer {
    /// With no first guess.
    InMap(Box<ScanLocalizer>),
    /// A cloud has no features, so the visit must start near its origin and is followed from there.
    InCloud { sensors: Arc<Sensors>, previous: Option<Box<Station>>, pose: Isometry3<f64>, seed: u64 },
}

impl Placer {
    pub fn new(map: Option<&Arc<Map>>, rig: &Rig, seed: u64) -> Result<Self> {
        rig.camera.check_placed()?;
        Ok(match map {
            Some(map) => Self::InMap(ScanLocalizer::new(Arc::clone(map), rig, false, seed)?.into()),
            None => {
                let sensors = Sensors::new(rig, &FeatureOptions::default(), RegistrationMethod::Clouds)?.into();
                Self::InCloud { sensors, previous: None, pose: Isometry3::identity(), seed }
            }
        })
    }

    pub fn sensors(&self) -> Arc<Sensors> {
        Arc::clone(match self {
            Self::InMap(localizer) => &localizer.sensors,
            Self::InCloud { sensors, .. } => sensors,
        })
    }

    /// None unless the pose is sure.
    pub fn place(&mut self, frame: &Frame, station: Station, reference: &Reference) -> Option<Isometry3<f64>> {
        let (previous, pose, seed) = match self {
            Self::InMap(localizer) => {
                let estimate = localizer.take(frame, station).0;
                return (estimate.state == State::Tracking && estimate.place.part == 0)
                    .then_some(estimate.map_from_robot);
            }
            Self::InCloud { previous, pose, seed, .. } => (previous, pose, *seed),
        };
        let surface = station.surface.clone()?;
        if let Some(before) = previous.as_deref() {
            let matches = station.matcher.matches(&before.sights.descriptors, FeatureOptions::default().match_ratio);
            let (guess, random) = ((None, Isometry3::identity()), &mut Random::new(seed, &[]));
            let found = register::successive(
                &before.side(),
                &station.side(),
                &matches,
                RegistrationMethod::Clouds,
                guess,
                random,
            );
            *pose *= found.map_or_else(Isometry3::identity, |found| found.a_from_b.mean);
        }
        *previous = Some(station.into());
        let (scanner, range) = (surface.patch.scanner, surface.patch.typical_range);
        let nearby = reference.neighbours.within(&(*pose * scanner), 4.0 * range);
        let in_robot = nearby.iter().map(|&number| (pose.inverse_transform_point(&reference.points[number].0), None));
        let scene = Surface::new(Patch::new(in_robot, scanner)?.into());
        *pose *= register::on_scene(&scene, &surface)?;
        Some(*pose)
    }
}
