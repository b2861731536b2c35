//! What the commands that look at a recording, but do not map it, need from it.

use std::path::Path;

use serde::Serialize;

use super::Recording;
use crate::error::{Error, Result};
use crate::features::{Extractor, FeatureOptions, Features};
use crate::formats::text;
use crate::geometry::statistics::median;

/// One frame's time and features, and why it has none if its picture could not be read.
pub type FrameFeatures = (f64, Features, Option<Error>);

/// The features of every frame, in order. Without a camera the pictures are taken as they are.
pub fn features<'a>(
    recording: &'a Recording,
    options: &FeatureOptions,
) -> Result<impl Iterator<Item = FrameFeatures> + use<'a>> {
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
    pub width: usize,
    /// Pixels.
    pub height: usize,
    /// The first picture's time.
    pub start_time: f64,
    /// Seconds to the last picture.
    pub duration: f64,
    /// Pictures a second, typically.
    pub image_rate: Option<f64>,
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
        images: recording.frame_count(),
        missing_images: recording.pictures.iter().filter(|entry| !entry.file.is_file()).count(),
        width: recording.picture_size.0,
        height: recording.picture_size.1,
        start_time,
        duration: end_time - start_time,
        image_rate: interval.filter(|&interval| interval > 0.0).map(f64::recip),
        odometry: recording.odometry.as_ref().map_or(0, |track| track.len()),
        distance: recording.odometry.as_ref().map(|track| track.distance()),
        camera: recording.camera().map(|camera| camera.model_name()),
        mask: recording.mask.is_some(),
    }
}

/// The time of each frame.
pub fn times(recording: &Recording) -> impl Iterator<Item = f64> + '_ {
    recording.pictures.iter().map(|entry| entry.time)
}
