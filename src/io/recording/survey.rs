//! A first look through a recording, for what its files leave unsaid: the mask, and the camera or its mounting.

use super::Recording;
use super::listing::Entry;
use crate::calibrate::from_motion::{self, Move};
use crate::camera::{Camera, Rig};
use crate::error::Result;
use crate::frontend::features::still::StillFinder;
use crate::frontend::features::{Extractor, FeatureOptions};
use crate::geometry::sort::SortByNumber;
use crate::map::Map;
use crate::sensor::{Frame, Mask};

/// Pictures that are compared to find what never moves.
const STILL_SAMPLES: usize = 32;
/// Pairs of pictures from which an unknown camera is estimated, and from which a known one's mounting is checked.
const CAMERA_MOVES: usize = 48;
const MOUNT_MOVES: usize = 24;

impl Recording {
    /// The camera and mask, with whatever the recording does not state estimated from its pictures and odometry.
    ///
    /// [`Rig::warnings`] says what was estimated or assumed.
    pub fn rig(&self) -> Result<Rig> {
        self.check_pictures()?;
        let needs_survey = self.mask.is_none() || self.camera.is_none();
        let still = if needs_survey { self.still() } else { StillFinder::default() };
        let mask = self.mask.clone().or_else(|| still.mask());
        let (camera, note) = match &self.camera {
            Some(camera) if camera.mount.is_some() => (camera.clone(), None),
            Some(camera) => from_motion::check_mount(camera, &self.moves(MOUNT_MOVES, mask.as_ref())?),
            None => {
                let joins = self.read(self.spread(6), |frame| frame.picture().is_some_and(from_motion::edges_join));
                let outline = from_motion::Outline {
                    size: self.picture_size,
                    disc: still.disc(),
                    wraps: joins.filter(|&joins| joins).count() * 2 > self.spread(6).len(),
                };
                let (camera, note) = from_motion::estimate(&outline, &self.moves(CAMERA_MOVES, mask.as_ref())?)
                    .map_err(|error| error.in_file(&self.path))?;
                (camera, Some(note))
            }
        };
        Ok(Rig { camera, mask, notes: note.into_iter().collect() })
    }

    /// [`Self::rig`] for a later visit to a map. What the recording does not state is taken from the map's own
    /// camera, if that fits, before it is estimated.
    pub fn rig_for(&self, map: &Map) -> Result<Rig> {
        self.check_pictures()?;
        let fits = |known: &&Camera| match &self.camera {
            Some(own) => own.mount.is_none() && *own == Camera { mount: None, pivot: None, ..(*known).clone() },
            None => known.size() == self.picture_size,
        };
        let Some(camera) = map.cameras.iter().rev().find(fits) else { return self.rig() };
        let note = match self.camera {
            Some(_) => {
                "The camera file has no robot_from_camera, so that of the map's own camera, which has the same lens, is assumed."
            }
            None => "There is no camera file, so the map's own camera, whose pictures are of this size, is assumed.",
        };
        Ok(Rig {
            camera: camera.clone(),
            mask: self.mask_or_still(),
            notes: (self.camera.is_none() || self.has_scans()).then(|| note.into()).into_iter().collect(),
        })
    }

    /// The seconds to add to the pictures' times to put them on the odometry's clock, from when each shows a turn.
    pub fn find_time_offset(&self, seed: u64) -> Result<f64> {
        const MOST_PICTURES: usize = 3000;
        let fault = |message: &str| crate::Error::no_result(message).in_file(&self.path);
        let track =
            self.odometry.as_ref().ok_or_else(|| fault("has no odometry, so there is no time offset to find"))?;
        let pictures = self.clone().only(&[super::Sensor::Camera]).with_odometry(Vec::new());
        let poses =
            crate::VisualOdometer::new(&pictures.rig()?, seed)?.push_all(pictures.frames().take(MOST_PICTURES))?;
        let seen: Vec<_> =
            pictures.moments.iter().zip(poses).filter_map(|(moment, pose)| Some((moment.time, pose?))).collect();
        crate::frontend::video::clock::offset(&seen, track).ok_or_else(|| {
            fault("the camera's turns fit the odometry's at no one time offset; give it with --time-offset, and check `mirrored` in the camera file")
        })
    }

    /// `mask.png`, or else what never moves.
    pub(crate) fn mask_or_still(&self) -> Option<Mask> {
        self.mask.clone().or_else(|| self.still().mask())
    }

    fn still(&self) -> StillFinder {
        let mut finder = StillFinder::default();
        let frames = self.read(self.spread(STILL_SAMPLES), |frame| frame);
        frames.for_each(|frame| frame.picture().into_iter().for_each(|picture| finder.add(picture)));
        finder
    }

    /// How far the robot had come at each picture, counting a radian as a metre; without odometry, the picture's number.
    fn progress(&self) -> Vec<f64> {
        let by_odometry = |entry: &Entry| {
            let track = self.odometry.as_ref()?;
            let travel = track.at(entry.time.clamp(track.span().0, track.span().1))?.travel;
            Some(travel.distance + travel.turning)
        };
        let progress: Option<Vec<f64>> = self.pictures.iter().map(by_odometry).collect();
        progress
            .filter(|progress| progress[0] < progress[progress.len() - 1])
            .unwrap_or_else(|| (0..self.pictures.len()).map(|frame| frame as f64).collect())
    }

    /// Up to `count` pictures evenly along the way, so that a long halt does not pass for stillness.
    fn spread(&self, count: usize) -> Vec<&Entry> {
        let progress = self.progress();
        let (first, last) = (progress[0], progress[progress.len() - 1]);
        let frame_at = |step: usize| {
            progress.partition_point(|&along| along < first + (last - first) * step as f64 / (count - 1) as f64)
        };
        let mut frames: Vec<usize> = (0..count).map(|step| frame_at(step).min(progress.len() - 1)).collect();
        frames.dedup();
        frames.into_iter().map(|frame| &self.pictures[frame]).collect()
    }

    /// Up to `count` short moves, half of them the sharpest turns, which tell most about the camera.
    fn moves(&self, count: usize, mask: Option<&Mask>) -> Result<Vec<Move>> {
        const LEAST_PROGRESS: f64 = 0.4;
        let Some(track) = &self.odometry else { return Ok(Vec::new()) };
        let progress = self.progress();
        let (mut pairs, mut from) = (Vec::new(), 0);
        for to in 1..progress.len() {
            if progress[to] - progress[from] >= LEAST_PROGRESS {
                let (a, b) = (&self.pictures[from], &self.pictures[to]);
                pairs.extend(track.at(a.time).zip(track.at(b.time)).map(|(start, end)| (a, b, start.step_to(&end))));
                from = to;
            }
        }
        // Past half a radian an ordinary lens has little left in view.
        pairs.sort_ascending(|pair| (pair.2.motion.yaw.abs() - 0.5).abs());
        let others = pairs.split_off((count / 2).min(pairs.len()));
        pairs.extend(others.iter().step_by(others.len().div_ceil(count / 2).max(1)));
        let extractor = Extractor::new(None, mask, &FeatureOptions::default())?;
        let features_of =
            |frame: Frame| frame.picture().and_then(|picture| extractor.extract(picture).ok()).unwrap_or_default();
        let features: Vec<_> =
            self.read(pairs.iter().flat_map(|pair| [pair.0, pair.1]).collect(), features_of).collect();
        Ok(pairs
            .iter()
            .zip(features.chunks(2))
            .map(|(pair, features)| Move::new(&features[0], &features[1], pair.2.motion))
            .collect())
    }
}
