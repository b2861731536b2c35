//! What the commands that look at a recording, but do not map it, need from it.

use std::path::Path;

use serde::Serialize;

use super::Recording;
use crate::error::{Error, Result};
use crate::frontend::features::{Extractor, FeatureOptions, Features};
use crate::geometry::statistics::median;
use crate::io::formats::text;

/// One frame's time and features, and why it has none if its picture could not be read.
pub type TimedFeatures = (f64, Features, Option<Error>);

/// The features of every frame, in order. Without a camera the pictures are taken as they are.
pub fn features<'a>(
    recording: &'a Recording,
    options: &FeatureOptions,
) -> Result<impl Iterator<Item = TimedFeatures> + use<'a>> {
    recording.check_pictures()?;
    // Only pictures from one camera on one robot have anything that stays still.
    let mask = if recording.is_loose_pictures() { None } else { recording.mask_or_still() };
    let extractor = Extractor::new(recording.camera(), mask.as_ref(), options)?;
    Ok(recording.read(recording.pictures.iter().collect(), move |frame| {
        match frame.picture().map(|picture| extractor.extract(picture)).transpose() {
            Ok(features) => (frame.time(), features.unwrap_or_default(), frame.fault),
            Err(error) => (frame.time(), Features::default(), Some(error)),
        }
    }))
}

/// The recording that a picture belongs to, if its folder or the one above has a camera file or odometry.
pub fn recording_around(picture: &Path) -> Option<std::path::PathBuf> {
    let picture = std::path::absolute(picture).ok()?;
    let is_recording =
        |folder: &&Path| ["camera.toml", "odometry.csv"].iter().any(|name| text::find(folder, name).is_some());
    picture.ancestors().skip(1).take(2).find(is_recording).map(Path::to_owned)
}

/// What a recording holds.
#[derive(Debug, Clone, Serialize)]
pub struct Contents {
    /// Pictures listed.
    pub images: usize,
    /// Those of them whose files are not there.
    pub missing_images: usize,
    /// Pixels.
    pub width: Option<usize>,
    /// Pixels.
    pub height: Option<usize>,
    /// The first picture's time.
    pub start_time: f64,
    /// Seconds to the last picture.
    pub duration: f64,
    /// Pictures a second, typically.
    pub image_rate: Option<f64>,
    /// 3D scans or depth images listed.
    pub scans: usize,
    /// Scans of a 2D laser.
    pub laser_scans: usize,
    /// Rows of sonar readings.
    pub sonar_rows: usize,
    /// Rows of odometry.
    pub odometry: usize,
    /// Metres, by odometry.
    pub distance: Option<f64>,
    /// The camera's model.
    pub camera: Option<&'static str>,
    /// Whether there is a `mask.png`.
    pub mask: bool,
}

/// Reads no pictures.
pub fn contents(recording: &Recording) -> Contents {
    let (start_time, end_time) = recording.span();
    let interval = median(recording.pictures.windows(2).map(|pair| pair[1].time - pair[0].time));
    Contents {
        images: recording.pictures.len(),
        missing_images: recording
            .pictures
            .iter()
            .filter(|entry| entry.store.is_none() && !entry.file.is_file())
            .count(),
        width: recording.has_pictures().then_some(recording.picture_size.0),
        height: recording.has_pictures().then_some(recording.picture_size.1),
        start_time,
        duration: end_time - start_time,
        image_rate: interval.filter(|&interval| interval > 0.0).map(f64::recip),
        scans: recording.scans.len(),
        laser_scans: recording.laser.entries.len(),
        sonar_rows: recording.sonar.len(),
        odometry: recording.odometry.as_ref().map_or(0, |track| track.len()),
        distance: recording.odometry.as_ref().map(|track| track.distance()),
        camera: recording.camera().map(|camera| camera.model_name()),
        mask: recording.mask.is_some(),
    }
}

/// The time of each frame.
pub fn times(recording: &Recording) -> impl Iterator<Item = f64> + '_ {
    recording.moments.iter().map(|moment| moment.time)
}

/// For each frame, the names of its pictures' files, without their extensions.
pub fn picture_names(recording: &Recording) -> impl Iterator<Item = Vec<String>> + '_ {
    let name = |&picture: &usize| super::listing::stem(&recording.pictures[picture].file);
    recording.moments.iter().map(move |moment| moment.pictures.iter().map(name).collect())
}

/// Whether any of the pictures or scans lies in a folder.
pub fn holds_inputs(recording: &Recording, folder: &Path) -> bool {
    let mut folders: Vec<&Path> =
        recording.pictures.iter().chain(&recording.scans).filter_map(|entry| entry.file.parent()).collect();
    folders.dedup();
    folder.canonicalize().is_ok_and(|folder| {
        folders.iter().any(|own| Path::new(".").join(own).canonicalize().is_ok_and(|own| own == folder))
    })
}

/// No more than `most` of the frames that have a scan and a picture, evenly spaced.
pub fn sample_of_scans(recording: &Recording, most: usize) -> Recording {
    let whole = || recording.moments.iter().filter(|moment| moment.scan.is_some() && !moment.pictures.is_empty());
    Recording {
        moments: whole().step_by(whole().count().div_ceil(most).max(1)).cloned().collect(),
        ..recording.clone()
    }
}

/// [`Recording::check_scans`] for a camera that may come from elsewhere, such as a map.
pub fn check_scans_with(recording: &Recording, camera: &crate::camera::Camera) -> Result<()> {
    Recording { camera: Some(camera.clone()), ..recording.clone() }.check_scans()
}

/// Every frame, without its pictures and 3D scan.
pub fn light_frames(recording: &Recording) -> impl Iterator<Item = crate::sensor::Frame> + '_ {
    recording.moments.iter().map(|moment| recording.light_frame(moment))
}

pub use super::bag::{Topic, topics};

/// How many sonars a `sonar.toml` describes.
pub fn transducers(path: &Path) -> Result<usize> {
    crate::io::formats::sonar::read_ring(path).map(|ring| ring.bearings.len())
}
