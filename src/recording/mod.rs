//! Recordings: a folder of pictures, odometry and a camera, read as a stream of frames.

pub mod boards;
mod listing;
mod survey;
pub mod tools;

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use self::listing::Entry;
use crate::camera::Camera;
use crate::error::{Error, Result};
use crate::formats::{odometry_csv, text};
use crate::motion::OdometryTrack;
use crate::sensor::{Frame, Mask, Picture};

/// A logged run. Opening one reads its tables; pictures are read as they are needed.
///
/// ```no_run
/// let recording = vantage::Recording::open("runs/monday")?;
/// for frame in recording.frames() {
///     println!("{} s: {:?}", frame.time(), frame.odometry());
/// }
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Recording {
    path: PathBuf,
    pub(crate) pictures: Vec<Entry>,
    pub(crate) odometry: Option<OdometryTrack>,
    camera: Option<Camera>,
    pub(crate) mask: Option<Mask>,
    /// The size of most of the pictures.
    pub(crate) picture_size: (usize, usize),
}

impl Recording {
    /// Opens a folder, or one picture as a recording of one frame.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path.as_ref(), None)
    }

    /// Opens a recording with the given camera in place of its own `camera.toml`.
    pub fn open_with_camera(path: impl AsRef<Path>, camera: Camera) -> Result<Self> {
        Self::open_with(path.as_ref(), Some(camera))
    }

    fn open_with(path: &Path, camera: Option<Camera>) -> Result<Self> {
        let pictures = listing::pictures(path)?;
        let find = |name: &str| text::find(path, name);
        let odometry = find("odometry.csv").map(|file| odometry_csv::read(&file)).transpose()?;
        let camera = camera.map(Ok).or_else(|| find("camera.toml").map(Camera::open)).transpose()?;
        let (first_file, picture_size) = usual_size(&pictures)?;
        if let Some(camera) = &camera {
            camera.check_fits("picture", picture_size).map_err(|error| error.in_file(first_file))?;
        }
        let mask = find("mask.png").map(|file| read_mask(&file, picture_size)).transpose()?;
        Ok(Self { path: path.to_owned(), pictures, odometry, camera, mask, picture_size })
    }

    /// Where it was opened from.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The camera, if one was given.
    pub fn camera(&self) -> Option<&Camera> {
        self.camera.as_ref()
    }

    /// Whether it has an `odometry.csv`.
    pub fn has_odometry(&self) -> bool {
        self.odometry.is_some()
    }

    /// How many frames there are; at least one.
    pub fn frame_count(&self) -> usize {
        self.pictures.len()
    }

    /// Every frame in time order. One whose picture cannot be read comes without it, and with a [`Frame::fault`].
    pub fn frames(&self) -> impl Iterator<Item = Frame> + Send + '_ {
        self.read(self.pictures.iter().collect(), |frame| frame)
    }

    /// Reads some frames and works on them, a few at a time on all threads.
    pub(crate) fn read<'a, T: Send + 'a>(
        &'a self,
        entries: Vec<&'a Entry>,
        work: impl Fn(Frame) -> T + Send + Sync + 'a,
    ) -> impl Iterator<Item = T> + Send + 'a {
        const BATCH_PIXELS: usize = 16_000_000;
        let threads = rayon::current_num_threads();
        let batch = (BATCH_PIXELS / (self.picture_size.0 * self.picture_size.1)).clamp(threads, 8 * threads);
        (0..entries.len()).step_by(batch).flat_map(move |first| {
            entries[first..].par_iter().take(batch).map(|entry| work(self.frame(entry))).collect::<Vec<T>>()
        })
    }

    fn frame(&self, entry: &Entry) -> Frame {
        let mut frame = Frame::at(entry.time);
        if let Some(reading) = self.odometry.as_ref().and_then(|track| track.at(entry.time)) {
            frame = frame.with_odometry(reading.pose);
            frame.travel = Some(reading.travel);
        }
        let (width, height) = self.picture_size;
        frame.fault = match Picture::open(&entry.file) {
            Ok(picture) if picture.size() == self.picture_size || self.is_loose_pictures() => {
                return frame.with_picture(picture);
            }
            Ok(odd) => {
                let message = format!(
                    "is {}x{} but the other pictures are {width}x{height}; resize or remove it",
                    odd.width(),
                    odd.height()
                );
                Some(Error::bad_input(message).in_file(&entry.file))
            }
            Err(error) => Some(error),
        };
        frame
    }

    /// With nothing to tie them to one camera, pictures may be of any size.
    fn is_loose_pictures(&self) -> bool {
        self.camera.is_none() && self.odometry.is_none() && self.mask.is_none()
    }

    /// Checks that there is odometry for most of the pictures' times, as mapping needs.
    pub fn check_odometry(&self) -> Result<()> {
        let Some(track) = &self.odometry else {
            return Err(Error::bad_input(
                "has no odometry.csv; add the robot's odometry as `time,x,y,yaw`, or give its poses with --poses",
            )
            .in_file(&self.path));
        };
        let outside = self.pictures.iter().filter(|entry| track.at(entry.time).is_none()).count();
        if 2 * outside > self.frame_count() {
            let ((first, last), (start, end)) = (self.span(), track.span());
            let message = format!(
                "the times of the pictures ({first:.3} to {last:.3} s) and of odometry.csv ({start:.3} to {end:.3} s) {}; \
                 give both in seconds on one clock, listing the pictures' times in images.csv",
                if outside == self.frame_count() {
                    "do not overlap"
                } else {
                    "overlap for fewer than half of the pictures"
                }
            );
            return Err(Error::bad_input(message).in_file(&self.path));
        }
        Ok(())
    }

    /// The times of the first frame and the last.
    pub(crate) fn span(&self) -> (f64, f64) {
        (self.pictures[0].time, self.pictures[self.frame_count() - 1].time)
    }
}

/// The commonest size among a few pictures, and a file that has it; else why the first cannot be read.
fn usual_size(pictures: &[Entry]) -> Result<(&Path, (usize, usize))> {
    let size_of = |entry: &Entry| Picture::open(&entry.file).map(|picture| picture.size());
    let stretches = pictures.chunks(pictures.len().div_ceil(3));
    let sizes: Vec<_> = stretches
        .filter_map(|stretch| stretch.iter().find_map(|entry| Some((entry.file.as_path(), size_of(entry).ok()?))))
        .collect();
    let commonest = sizes.iter().rev().max_by_key(|(_, size)| sizes.iter().filter(|other| other.1 == *size).count());
    commonest.copied().map_or_else(|| Ok((pictures[0].file.as_path(), size_of(&pictures[0])?)), Ok)
}

fn read_mask(file: &Path, (width, height): (usize, usize)) -> Result<Mask> {
    let mask = Mask::from_picture(&Picture::open(file)?);
    let problem = match mask.size() {
        (columns, rows) if (columns, rows) != (width, height) => {
            format!("is {columns}x{rows} but the pictures are {width}x{height}; draw it at their size")
        }
        _ if mask.hidden_share() > 0.99 => {
            "hides nearly everything; make it white where the world shows, and black on the robot".into()
        }
        _ => return Ok(mask),
    };
    Err(Error::bad_input(problem).in_file(file))
}
