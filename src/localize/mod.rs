//! Localisation in any map: one filter over hypotheses, and an observer for each sensor.

pub(crate) mod appearance;
mod hypotheses;
mod laser;
mod observer;
mod options;
mod scans;
mod sonar;

use std::sync::Arc;

use self::appearance::CameraObserver;
use self::laser::LaserObserver;
use self::observer::{AnyFilter, Watcher};
pub(crate) use self::observer::{Filter, Insight};
pub use self::options::{Inertia, LocalizeOptions};
pub(crate) use self::scans::ScanObserver;
use self::sonar::SonarObserver;
use crate::camera::{Camera, Rig};
use crate::error::{Error, Result, ensure};
use crate::map::{Estimate, Map};
use crate::sensor::{Frame, Sensor};
use crate::slam::mini_slam::Relations;

/// Finds a robot in a map, with no first guess, one frame at a time. Frames need no odometry, but gain from it.
///
/// In a map with 3D scans the pose has six degrees of freedom, and a frame may have a scan or only a picture.
///
/// ```no_run
/// use vantage::{LocalizeOptions, Localizer, Map, Recording, State};
/// let recording = Recording::open("runs/friday")?;
/// let mut localizer = Localizer::for_recording(Map::open("lab/map.vmap")?, &recording, LocalizeOptions::default())?;
/// for frame in recording.only(localizer.sensors()).frames() {
///     let estimate = localizer.push(&frame)?;
///     if estimate.state == State::Tracking {
///         println!("{:?}", estimate.place.pose);
///     }
/// }
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug)]
#[doc(alias("relocalization", "Monte Carlo localization", "AMCL"))]
pub struct Localizer {
    filter: Box<dyn AnyFilter>,
    sensors: &'static [Sensor],
    pub(crate) map: Arc<Map>,
    /// None if it localises by a laser or sonars.
    pub(crate) rig: Option<Rig>,
    pub(crate) options: LocalizeOptions,
    latest: Option<Estimate>,
}

impl Localizer {
    /// A localizer that uses the best of the robot's sensors that the map has too: the camera, else the 2D laser, else
    /// the sonars. Only the camera needs the rig.
    pub fn for_sensors(
        map: impl Into<Arc<Map>>,
        sensors: &[Sensor],
        rig: Option<&Rig>,
        options: LocalizeOptions,
    ) -> Result<Self> {
        let map: Arc<Map> = map.into();
        match options.sensor.unwrap_or_else(|| best_sensor(&map, sensors)) {
            Sensor::Laser => Self::by_laser(map, options),
            Sensor::Sonar => Self::by_sonar(map, options),
            _ => Self::new(
                map,
                rig.ok_or_else(|| Error::bad_input("localising by a camera needs its rig; give it"))?,
                options,
            ),
        }
    }

    /// A localizer for a robot with a camera, which need not be the one that made the map.
    pub fn new(map: impl Into<Arc<Map>>, rig: &Rig, options: LocalizeOptions) -> Result<Self> {
        options.check()?;
        let map: Arc<Map> = map.into();
        ensure!(
            !map.key_frames.is_empty(),
            "the map has no pictures; localise a recording of the 2D laser or sonars that it is from"
        );
        let options = options.suited_to(&map);
        if map.has_scans() {
            ensure!(
                options.relations == Relations::Geometric,
                "similarity relations are for maps from a camera alone, and this one has scans; leave them out"
            );
            let filter =
                Box::new(Filter::new(ScanObserver::new(Arc::clone(&map), rig, options.seed)?, &map, options.single));
            return Ok(Self {
                filter,
                sensors: &[Sensor::Camera, Sensor::Scanner],
                map,
                rig: Some(rig.clone()),
                options,
                latest: None,
            });
        }
        let filter =
            Box::new(Filter::new(CameraObserver::new(Arc::clone(&map), rig, options.clone())?, &map, options.single));
        Ok(Self { filter, sensors: &[Sensor::Camera], map, rig: Some(rig.clone()), options, latest: None })
    }

    /// A localizer for a robot with a 2D laser, in a map that has such scans. Of the options, only `single` applies.
    pub fn by_laser(map: impl Into<Arc<Map>>, options: LocalizeOptions) -> Result<Self> {
        let map: Arc<Map> = map.into();
        ensure!(
            map.laser_scan_count() > 0,
            "the map has no scans of a 2D laser; localise a recording that has pictures"
        );
        let filter = Box::new(Filter::new(LaserObserver::new(&map), &map, options.single));
        Ok(Self { filter, sensors: &[Sensor::Laser], map, rig: None, options, latest: None })
    }

    /// A localizer for a robot with a ring of sonars and odometry, in a map that sonars helped to make. The ring need not
    /// be the same. The robot must drive some metres to be found, so `single` is refused; of the rest, only `seed` applies.
    pub fn by_sonar(map: impl Into<Arc<Map>>, options: LocalizeOptions) -> Result<Self> {
        let map: Arc<Map> = map.into();
        ensure!(!options.single, "one ring of echoes cannot place a robot; leave out `single`");
        ensure!(
            map.sonar_feature_count() > 0,
            "the map has nothing that sonars heard; map again with the module sonar"
        );
        let filter = Box::new(Filter::new(SonarObserver::new(&map, options.seed), &map, false));
        Ok(Self { filter, sensors: &[Sensor::Sonar], map, rig: None, options, latest: None })
    }

    /// Takes the next frame. After an error the belief is as it was, and later frames may still be pushed.
    pub fn push(&mut self, frame: &Frame) -> Result<Estimate> {
        Ok(self.push_all([frame.clone()])?.remove(0))
    }

    /// Takes many frames, with the same results as [`Self::push`] but finding features ahead on all threads.
    pub fn push_all(&mut self, frames: impl IntoIterator<Item = Frame, IntoIter: Send>) -> Result<Vec<Estimate>> {
        self.push_all_watched(&mut frames.into_iter(), &mut |_, _, _| ())
    }

    pub(crate) fn push_all_watched(
        &mut self,
        frames: &mut (dyn Iterator<Item = Frame> + Send),
        watch: &mut Watcher,
    ) -> Result<Vec<Estimate>> {
        let mut estimates = Vec::new();
        self.filter.push_all(frames, &mut |frame, estimate, insight| {
            watch(frame, estimate, insight);
            self.latest = Some(estimate.clone());
            estimates.push(estimate.clone());
        })?;
        Ok(estimates)
    }

    /// The estimate at the latest frame; none before the first.
    pub fn estimate(&self) -> Option<&Estimate> {
        self.latest.as_ref()
    }

    /// The map that it localises in.
    pub fn map(&self) -> &Map {
        &self.map
    }

    /// The sensors whose readings it uses. Push only frames that have one, as [`Recording::only`](crate::Recording::only) gives.
    pub fn sensors(&self) -> &'static [Sensor] {
        self.sensors
    }

    pub(crate) fn camera(&self) -> Option<&Camera> {
        self.rig.as_ref().map(Rig::camera)
    }

    /// As the summary names it.
    pub(crate) fn method(&self) -> &'static str {
        self.filter.name()
    }
}

/// The best that the map and the robot share. Failing that, one that the robot has, so that the error is of the map.
pub(crate) fn best_sensor(map: &Map, sensors: &[Sensor]) -> Sensor {
    let at_hand = [Sensor::Camera, Sensor::Laser, Sensor::Sonar].into_iter().filter(|sensor| sensors.contains(sensor));
    let is_mapped = |sensor: &Sensor| match sensor {
        Sensor::Laser => map.laser_scan_count() > 0,
        Sensor::Sonar => map.sonar_feature_count() > 0,
        _ => !map.key_frames.is_empty(),
    };
    at_hand.min_by_key(|sensor| !is_mapped(sensor)).unwrap_or(Sensor::Camera)
}
