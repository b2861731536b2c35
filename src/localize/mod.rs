//! Localisation in any map, by whichever pipeline suits what the map holds.

pub(crate) mod appearance;
pub(crate) mod laser;
pub(crate) mod options;
pub(crate) mod scans;
pub(crate) mod sonar;

use std::sync::Arc;

use crate::camera::{Camera, Rig};
use crate::error::{Result, ensure};
use crate::frontend::features::RayFeatures;
use crate::frontend::matching::Match;
use crate::localize::appearance::{LocalizeOptions, MonteCarlo, Particle};
use crate::localize::laser::LaserLocalizer;
use crate::localize::scans::ScanLocalizer;
use crate::localize::sonar::SonarLocalizer;
use crate::map::{Estimate, Map};
use crate::sensor::{Frame, extract_ahead};
use crate::slam::fusion::front_end::ScanFeatures;
use crate::slam::mini_slam::Relations;

#[derive(Debug)]
enum Pipeline {
    Appearance(Box<MonteCarlo>),
    Scans(Box<ScanLocalizer>),
    Laser(Box<LaserLocalizer>),
    Sonar(Box<SonarLocalizer>),
}

/// What a report shows of one frame, beyond its estimate.
pub(crate) struct Insight<'a> {
    pub preview: &'a [u8],
    pub features: &'a RayFeatures,
    pub matches: &'a [Match],
    pub particles: &'a [Particle],
    /// Its scan fell wholly outside its pictures.
    pub misses_picture: bool,
}

/// Finds a robot in a map, with no first guess, one frame at a time. Frames need no odometry, but gain from it.
///
/// In a map with 3D scans the pose has six degrees of freedom, and a frame may have a scan or only a picture.
///
/// ```no_run
/// use vantage::{LocalizeOptions, Localizer, Map, Recording, State};
/// let (map, recording) = (Map::open("lab/map.vmap")?, Recording::open("runs/friday")?);
/// let rig = recording.rig_for(&map)?;
/// let mut localizer = Localizer::new(map, &rig, LocalizeOptions::default())?;
/// for frame in recording.frames() {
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
    pipeline: Pipeline,
    map: Arc<Map>,
    camera: Option<Camera>,
    options: LocalizeOptions,
    latest: Option<Estimate>,
    /// Of the latest frame.
    clock: Option<f64>,
}

impl Localizer {
    /// A localizer that has no idea where the robot is. The camera need not be the one that made the map.
    pub fn new(map: impl Into<Arc<Map>>, rig: &Rig, options: LocalizeOptions) -> Result<Self> {
        options.check()?;
        let map: Arc<Map> = map.into();
        ensure!(
            !map.key_frames.is_empty(),
            "the map has no pictures; localise a recording of the 2D laser or sonars that it is from"
        );
        let options = options.suited_to(&map);
        let pipeline = if map.has_scans() {
            ensure!(
                options.relations == Relations::Geometric,
                "similarity relations are for maps from a camera alone, and this one has scans; leave them out"
            );
            Pipeline::Scans(Box::new(ScanLocalizer::new(Arc::clone(&map), rig, options.single, options.seed)?))
        } else {
            Pipeline::Appearance(Box::new(MonteCarlo::new(Arc::clone(&map), rig, options.clone())?))
        };
        Ok(Self { pipeline, map, camera: Some(rig.camera.clone()), options, latest: None, clock: None })
    }

    /// A localizer for a robot with a 2D laser, in a map that has such scans. Of the options, only `single` applies.
    pub fn by_laser(map: impl Into<Arc<Map>>, options: LocalizeOptions) -> Result<Self> {
        let map: Arc<Map> = map.into();
        ensure!(
            map.laser_scan_count() > 0,
            "the map has no scans of a 2D laser; localise a recording that has pictures"
        );
        let pipeline = Pipeline::Laser(LaserLocalizer::new(Arc::clone(&map), options.single).into());
        Ok(Self { pipeline, map, camera: None, options, latest: None, clock: None })
    }

    /// A localizer for a robot with a ring of sonars and odometry, in a map that sonars helped to make. The ring need not
    /// be the same. The robot must drive some metres to be found, so `single` is refused; of the rest, only `seed` applies.
    pub fn by_sonar(map: impl Into<Arc<Map>>, options: LocalizeOptions) -> Result<Self> {
        let map: Arc<Map> = map.into();
        ensure!(
            map.sonar_feature_count() > 0,
            "the map has nothing that sonars heard; map again with the module sonar"
        );
        ensure!(!options.single, "one ring of echoes cannot place a robot; leave out `single`");
        let pipeline = Pipeline::Sonar(SonarLocalizer::new(&map, options.seed).into());
        Ok(Self { pipeline, map, camera: None, options, latest: None, clock: None })
    }

    /// Takes the next frame. After an error the belief is as it was, and later frames may still be pushed.
    pub fn push(&mut self, frame: &Frame) -> Result<Estimate> {
        frame.check(self.clock.filter(|_| !self.options.single))?;
        let estimate = match &mut self.pipeline {
            Pipeline::Appearance(filter) => filter.take(frame, &filter.front_end.extract(frame)?, &mut |_, _| ()),
            Pipeline::Scans(filter) => filter.take(frame, filter.front_end.extract(frame)?).0,
            Pipeline::Laser(filter) => filter.take(frame),
            Pipeline::Sonar(filter) => filter.take(frame),
        };
        self.clock = Some(frame.clock());
        Ok(self.latest.insert(estimate).clone())
    }

    /// Takes many frames, with the same results as [`Self::push`] but finding features ahead on all threads.
    pub fn push_all(&mut self, frames: impl IntoIterator<Item = Frame, IntoIter: Send>) -> Result<Vec<Estimate>> {
        self.push_all_watched(frames.into_iter(), &mut |_, _| ())
    }

    pub(crate) fn push_all_watched(
        &mut self,
        frames: impl Iterator<Item = Frame> + Send,
        watch: &mut (dyn FnMut(&Frame, Insight) + Send),
    ) -> Result<Vec<Estimate>> {
        let mut estimates = Vec::new();
        let mut check = |frame: &Frame| {
            frame.check(self.clock.filter(|_| !self.options.single)).map(|()| self.clock = Some(frame.clock()))
        };
        let outcome = match &mut self.pipeline {
            Pipeline::Appearance(filter) => {
                let front_end = Arc::clone(&filter.front_end);
                extract_ahead(
                    frames,
                    |frame| front_end.extract(frame),
                    |frame, observed| {
                        check(frame)?;
                        let (preview, features) = (observed.preview.as_slice(), &observed.features);
                        let mut show = |matches: &[Match], particles: &[Particle]| {
                            watch(frame, Insight { preview, features, matches, particles, misses_picture: false })
                        };
                        estimates.push(filter.take(frame, &observed, &mut show));
                        Ok(())
                    },
                )
            }
            Pipeline::Scans(filter) => {
                let front_end = Arc::clone(&filter.front_end);
                extract_ahead(
                    frames,
                    |frame| front_end.extract(frame),
                    |frame, observed| {
                        check(frame)?;
                        let (estimate, ScanFeatures { preview, features, misses_picture, .. }, matches) =
                            filter.take(frame, observed);
                        watch(
                            frame,
                            Insight { preview, features, matches, particles: &[], misses_picture: *misses_picture },
                        );
                        estimates.push(estimate);
                        Ok(())
                    },
                )
            }
            Pipeline::Laser(_) | Pipeline::Sonar(_) => frames.into_iter().try_for_each(|frame| {
                estimates.push(self.push(&frame)?);
                let features = &RayFeatures::default();
                watch(&frame, Insight { preview: &[], features, matches: &[], particles: &[], misses_picture: false });
                Ok(())
            }),
        };
        self.latest = estimates.last().cloned().or(self.latest.take());
        outcome.map(|()| estimates)
    }

    /// The estimate at the latest frame; none before the first.
    pub fn estimate(&self) -> Option<&Estimate> {
        self.latest.as_ref()
    }

    /// The map that it localises in.
    pub fn map(&self) -> &Map {
        &self.map
    }

    /// As the summary names it.
    pub(crate) fn method(&self) -> &'static str {
        match self.pipeline {
            Pipeline::Appearance(_) => "monte-carlo",
            Pipeline::Scans(_) => "3dvf",
            Pipeline::Laser(_) => "laser",
            Pipeline::Sonar(_) => "sonar",
        }
    }

    /// None if it localises by a laser or sonars.
    pub(crate) fn camera(&self) -> Option<&Camera> {
        self.camera.as_ref()
    }

    pub(crate) fn options(&self) -> &LocalizeOptions {
        &self.options
    }
}
