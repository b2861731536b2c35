//! Finds out what kind of recording a path is, and gathers its parts.

use std::path::Path;
use std::sync::Arc;

use super::laser_log::LaserLog;
use super::listing::{self, CameraSource, Entry, Listing};
use super::{Recording, bag, video};
use crate::camera::Camera;
use crate::error::{Error, Result, check_range, ensure};
use crate::frontend::motion::{OdometryModel, OdometryTrack};
use crate::io::formats::video::{is_video, live_camera};
use crate::io::formats::{carmen, odometry_csv, sonar, text};
use crate::sensor::{Mask, Picture, SonarScan};

/// What a recording's own files cannot say.
///
/// ```no_run
/// let mut options = vantage::RecordingOptions::default();
/// options.topics.push("/front/scan".into());
/// let recording = vantage::Recording::open_with("monday.mcap", &options)?;
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct RecordingOptions {
    /// In place of its own.
    pub camera: Option<Camera>,
    /// The topics to use, where a ROS recording has several of one kind.
    pub topics: Vec<String>,
    /// How long to film with a live camera, named `/dev/videoN` or `camera:N`, or how much of a video to take.
    pub seconds: Option<f64>,
    /// Leave its `odometry.toml` unread, as when that is to be replaced.
    #[doc(hidden)]
    pub skip_odometry_model: bool,
}

/// What a source holds.
#[derive(Default)]
pub struct Parts {
    pub pictures: Vec<Entry>,
    pub scans: Vec<Entry>,
    pub laser: LaserLog,
    pub sonar: Vec<(f64, SonarScan)>,
    pub odometry: Option<OdometryTrack>,
    pub camera: Option<Camera>,
    /// For a data set whose camera depends on the pictures' size.
    pub camera_source: Option<CameraSource>,
    pub warnings: Vec<String>,
}

impl Parts {
    fn of_folder(path: &Path) -> Result<Self> {
        let (find, mut warnings) = (|name: &str| text::find(path, name), Vec::new());
        let log = if path.is_file() && carmen::is_log(path) { Some(path.to_owned()) } else { find("laser.clf") };
        let ring = || sonar::read_ring(&find("sonar.toml").unwrap_or_else(|| path.join("sonar.toml")));
        let sonar =
            find("sonar.csv").map(|file| sonar::read(&file, ring()?, &mut warnings)).transpose()?.unwrap_or_default();
        let Listing { pictures, scans, camera: camera_source } =
            listing::of(path, log.is_some() || !sonar.is_empty(), &mut warnings)?;
        let laser = log.map(|log| LaserLog::open(&log, &mut warnings)).transpose()?.unwrap_or_default();
        Ok(Self {
            pictures,
            scans,
            odometry: laser.odometry.clone(),
            laser,
            sonar,
            camera: None,
            camera_source,
            warnings,
        })
    }
}

impl Recording {
    /// Opens a folder, in Vantage's layout, KITTI's, TUM RGB-D's or EuRoC's; a ROS recording; a CARMEN or DP-SLAM log; a
    /// video, with the cargo feature `opencv`; or one picture.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, &RecordingOptions::default())
    }

    /// [`Self::open`] with a camera, topics or a duration.
    pub fn open_with(path: impl AsRef<Path>, options: &RecordingOptions) -> Result<Self> {
        let (path, find) = (path.as_ref(), |name: &str| text::find(path.as_ref(), name));
        let given = options.camera.clone().map(Ok).or_else(|| find("camera.toml").map(Camera::open)).transpose()?;
        let Parts { pictures, scans, laser, sonar, odometry, camera, camera_source, mut warnings } =
            match (options.seconds, bag::files(path)) {
                (Some(seconds), _) => {
                    check_range("seconds", seconds, 0.01, 3600.0)?;
                    ensure!(
                        is_video(path) || live_camera(path).is_some(),
                        "{} is not a video or a live camera; leave out --seconds",
                        path.display()
                    );
                    Parts { pictures: video::captured(path, seconds)?, ..Parts::default() }
                }
                (None, Some(files)) => bag::open(path, files, &options.topics, given.clone())?,
                (None, None) => {
                    ensure!(
                        options.topics.is_empty(),
                        "{} is not a ROS recording, and has no topics; leave out --topic",
                        path.display()
                    );
                    Parts::of_folder(path)?
                }
            };
        let odometry =
            find("odometry.csv").map(|file| odometry_csv::read(&file, &mut warnings)).transpose()?.or(odometry);
        let (first_file, picture_size) = if pictures.is_empty() { (path, (1, 1)) } else { usual_size(&pictures)? };
        let camera = camera
            .or(given)
            .map(Ok)
            .or_else(|| camera_source.map(|read| read(picture_size)))
            .transpose()
            .map_err(|error| error.in_file(path))?;
        if let Some(camera) = camera.as_ref().filter(|_| !pictures.is_empty()) {
            camera.check_fits("picture", picture_size).map_err(|error| error.in_file(first_file))?;
        }
        let mask =
            find("mask.png").filter(|_| !pictures.is_empty()).map(|file| read_mask(&file, picture_size)).transpose()?;
        let odometry_model = find("odometry.toml")
            .filter(|_| !options.skip_odometry_model)
            .map(OdometryModel::open)
            .transpose()?
            .map(Arc::new);
        let (path, laser, sonar, moments) = (path.to_owned(), laser.into(), sonar.into(), Vec::new());
        Ok(Self {
            path,
            pictures,
            scans,
            laser,
            sonar,
            moments,
            odometry,
            odometry_model,
            known_poses: None,
            camera,
            mask,
            picture_size,
            warnings,
        }
        .paired())
    }
}

/// The commonest size among a few pictures, and a file that has it; else why the first cannot be read.
fn usual_size(pictures: &[Entry]) -> Result<(&Path, (usize, usize))> {
    let size_of = |entry: &Entry| entry.picture().map(|picture| picture.size());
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
