//! Video files and live cameras, which OpenCV reads.

use std::path::Path;

const EXTENSIONS: [&str; 10] = ["mp4", "m4v", "mov", "avi", "mkv", "webm", "mpg", "mpeg", "mts", "wmv"];

/// Whether the name is a video's.
pub fn is_video(path: &Path) -> bool {
    path.extension().is_some_and(|extension| EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

/// The number of the camera that `/dev/videoN` or `camera:N` names.
pub fn live_camera(path: &Path) -> Option<i32> {
    let name = path.to_str()?;
    name.strip_prefix("/dev/video").or(name.strip_prefix("camera:"))?.parse().ok()
}

pub(crate) use backend::Decoder;

#[cfg(not(feature = "opencv"))]
mod backend {
    use crate::error::{Error, Result};
    use crate::sensor::Picture;

    /// There is none without OpenCV.
    pub enum Decoder {}

    impl Decoder {
        pub fn open(path: &std::path::Path) -> Result<Self> {
            Err(Error::without_opencv().in_file(path))
        }

        pub fn advance(&mut self) -> Option<f64> {
            match *self {}
        }

        pub fn picture(&mut self) -> Result<Picture> {
            match *self {}
        }

        pub fn seek(&mut self, _: usize) {}
    }
}

#[cfg(feature = "opencv")]
mod backend {
    use std::path::Path;

    use opencv::core::{CV_8UC3, Mat};
    use opencv::prelude::*;
    use opencv::videoio::{CAP_ANY, CAP_PROP_ORIENTATION_AUTO, CAP_PROP_POS_FRAMES, CAP_PROP_POS_MSEC, VideoCapture};

    use crate::error::{Error, Result, ensure};
    use crate::sensor::Picture;

    pub struct Decoder(VideoCapture);

    impl Decoder {
        pub fn open(path: &Path) -> Result<Self> {
            let opened = match super::live_camera(path) {
                Some(number) => VideoCapture::new(number, CAP_ANY),
                // The whole path, so that no name passes for a graph address or a pipeline.
                None => {
                    VideoCapture::from_file(path.canonicalize().map_err(|cause| Error::reading(path, &cause))?, CAP_ANY)
                }
            };
            let fault = || {
                Error::bad_input(
                    "cannot be opened as video; check that it is whole, or that the camera is there and free",
                )
                .in_file(path)
            };
            let mut capture = opened.ok().filter(|capture| capture.is_opened().unwrap_or(false)).ok_or_else(fault)?;
            // Pixels are taken as stored, as a picture's are. Not every back end would turn them.
            let _ = capture.set(CAP_PROP_ORIENTATION_AUTO, 0.0);
            Ok(Self(capture))
        }

        /// Goes on to the next frame, and returns the seconds of its own time stamp; none at the end.
        pub fn advance(&mut self) -> Option<f64> {
            self.0.grab().ok()?.then(|| self.0.get(CAP_PROP_POS_MSEC).unwrap_or_default() / 1e3)
        }

        pub fn picture(&mut self) -> Result<Picture> {
            let mut frame = Mat::default();
            let is_read = self.0.retrieve(&mut frame, 0).unwrap_or(false);
            ensure!(is_read && frame.typ() == CV_8UC3, "has a frame that cannot be decoded; copy it again");
            let bytes = frame
                .data_bytes()
                .unwrap_or_default()
                .as_chunks()
                .0
                .iter()
                .flat_map(|&[blue, green, red]| [red, green, blue]);
            Picture::from_rgb(frame.cols() as usize, frame.rows() as usize, bytes.collect())
        }

        /// So that this frame is the next. A format that cannot seek stays where it is.
        pub fn seek(&mut self, frame: usize) {
            let _ = self.0.set(CAP_PROP_POS_FRAMES, frame as f64);
        }
    }
}
