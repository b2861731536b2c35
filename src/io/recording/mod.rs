//! Recordings: a folder of pictures, scans, odometry and a camera, read as a stream of frames.

mod bag;
pub mod boards;
mod checks;
mod euroc;
mod inventory;
mod kitti;
mod known_poses;
mod laser_log;
mod listing;
mod open;
mod pairing;
mod survey;
pub mod tools;
mod tum_rgbd;
mod video;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use self::laser_log::LaserLog;
use self::listing::Entry;
use self::open::Parts;
pub use self::open::RecordingOptions;
use self::pairing::Moment;
use crate::camera::Camera;
use crate::error::{Error, Result, ensure};
use crate::frontend::motion::OdometryTrack;
use crate::geometry::parallel;
use crate::geometry::statistics::median;
use crate::io::formats::clouds;
use crate::sensor::{Cloud, Frame, Mask, Sensor, SonarScan};
pub(crate) use inventory::recording_files;

/// A logged run. Opening one reads its tables; pictures and scans are read as they are needed.
///
/// ```no_run
/// let recording = vantage::Recording::open("runs/monday")?;
/// for frame in recording.frames() {
///     println!("{} s: {:?}", frame.time(), frame.odometry());
/// }
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug, Clone)]
#[doc(alias("dataset", "log", "bag"))]
pub struct Recording {
    path: PathBuf,
    pictures: Vec<Entry>,
    scans: Vec<Entry>,
    laser: Arc<LaserLog>,
    sonar: Arc<[(f64, SonarScan)]>,
    moments: Vec<Moment>,
    pub(crate) odometry: Option<OdometryTrack>,
    odometry_model: Option<Arc<crate::frontend::motion::OdometryModel>>,
    pub(crate) known_poses: Option<Arc<known_poses::KnownPoses>>,
    camera: Option<Camera>,
    pub(crate) mask: Option<Mask>,
    /// The size of most of the pictures; 1 by 1 if there are none.
    pub(crate) picture_size: (usize, usize),
    warnings: Vec<String>,
}

impl Recording {
    fn paired(self) -> Self {
        let moments = pairing::with_lasers(pairing::moments(&self.pictures, &self.scans), &self.laser.entries);
        Self { moments: pairing::with_sonar(moments, self.sonar.iter().map(|row| row.0)), ..self }
    }

    /// The recording with only these sensors and its odometry, and a frame for each of their readings.
    #[must_use]
    pub fn only(mut self, sensors: &[Sensor]) -> Self {
        if !sensors.contains(&Sensor::Camera) {
            (self.pictures, self.picture_size) = (Vec::new(), (1, 1));
        }
        self.scans.retain(|_| sensors.contains(&Sensor::Scanner));
        self.laser = if sensors.contains(&Sensor::Laser) { self.laser } else { Arc::default() };
        self.sonar = if sensors.contains(&Sensor::Sonar) { self.sonar } else { Arc::default() };
        self.paired()
    }

    /// What was wrong with its files and was worked round, in plain words.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The recording with these poses and their times as its odometry; with none, it has no odometry.
    #[must_use]
    pub fn with_odometry(mut self, poses: Vec<(f64, crate::geometry::Pose2)>) -> Self {
        if self.laser.odometry.is_some() {
            Arc::make_mut(&mut self.laser).odometry = None;
        }
        Self { odometry: OdometryTrack::new(poses), odometry_model: None, ..self }
    }

    /// The recording with so many seconds added to the time of every picture.
    pub fn with_time_offset(mut self, seconds: f64) -> Result<Self> {
        crate::error::check_range("the time offset", seconds, -1e10, 1e10)?;
        self.pictures.iter_mut().for_each(|entry| entry.time += seconds);
        Ok(self.paired())
    }

    /// The recording with this model of its odometry in place of its own `odometry.toml`.
    #[must_use]
    pub fn with_odometry_model(self, model: &crate::frontend::motion::OdometryModel) -> Self {
        Self { odometry_model: Some(Arc::new(*model)), ..self }
    }

    /// The kinds of sensor that it has readings of.
    pub fn sensors(&self) -> Vec<Sensor> {
        let has = [self.has_pictures(), self.has_scans(), self.has_laser(), self.has_sonar()];
        let sensors = [Sensor::Camera, Sensor::Scanner, Sensor::Laser, Sensor::Sonar].into_iter().zip(has);
        sensors.filter_map(|(sensor, is_there)| is_there.then_some(sensor)).collect()
    }

    /// Whether its pictures are from a video, whose clock is its own: see [`Self::find_time_offset`].
    pub fn is_video(&self) -> bool {
        self.pictures.first().and_then(|entry| entry.file.parent()).is_some_and(crate::io::formats::video::is_video)
    }

    /// Whether it has readings of sonars.
    pub fn has_sonar(&self) -> bool {
        !self.sonar.is_empty()
    }

    /// Whether it has pictures.
    pub fn has_pictures(&self) -> bool {
        !self.pictures.is_empty()
    }

    /// Whether it has scans of a 2D laser.
    pub fn has_laser(&self) -> bool {
        !self.laser.entries.is_empty()
    }

    /// Whether it has 3D scans or depth images.
    pub fn has_scans(&self) -> bool {
        !self.scans.is_empty()
    }

    /// Where it was opened from.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The camera, if one was given.
    pub fn camera(&self) -> Option<&Camera> {
        self.camera.as_ref()
    }

    /// Whether it has an `odometry.csv`, or odometry in its laser's log.
    pub fn has_odometry(&self) -> bool {
        self.odometry.is_some()
    }

    /// How many frames there are.
    pub fn frame_count(&self) -> usize {
        self.moments.len()
    }

    /// Every frame in the order in which it was taken, though the times of a laser's log may jitter. One whose picture
    /// or scan cannot be read comes without it, and with a [`Frame::fault`].
    pub fn frames(&self) -> impl Iterator<Item = Frame> + Send + '_ {
        self.in_batches(self.moments.iter().collect(), |moment| self.frame(moment))
    }

    /// Reads some pictures, each as a frame of its own, and works on them.
    fn read<'a, T: Send + 'a>(
        &'a self,
        entries: Vec<&'a Entry>,
        work: impl Fn(Frame) -> T + Send + Sync + 'a,
    ) -> impl Iterator<Item = T> + Send + 'a {
        self.in_batches(entries, move |entry| work(self.with_picture(self.bare_frame(entry.time), entry)))
    }

    /// Works on a few items at a time, on all threads.
    fn in_batches<'a, I: Sync, T: Send + 'a>(
        &self,
        items: Vec<&'a I>,
        work: impl Fn(&I) -> T + Send + Sync + 'a,
    ) -> impl Iterator<Item = T> + Send + 'a {
        const BATCH_PIXELS: usize = 16_000_000;
        let (threads, most) = (
            rayon::current_num_threads(),
            if self.has_scans() {
                2
            } else if self.has_pictures() {
                8
            } else {
                256
            },
        );
        let batch = (BATCH_PIXELS / (self.picture_size.0 * self.picture_size.1)).clamp(threads, most * threads);
        (0..items.len())
            .step_by(batch)
            .flat_map(move |first| parallel::map(items[first..].iter().take(batch), |item| work(item)))
    }

    fn frame(&self, moment: &Moment) -> Frame {
        let pictures = moment.pictures.iter().map(|&picture| &self.pictures[picture]);
        let mut frame = pictures.fold(self.light_frame(moment), |frame, entry| self.with_picture(frame, entry));
        if let Some(pose) = self.known_pose(moment.time) {
            frame = frame.with_known_pose(pose);
        }
        match moment.scan.map(|scan| self.scan(&self.scans[scan], moment.time)) {
            Some(Ok(scan)) => return frame.with_scan(scan),
            Some(Err(error)) => frame.fault = Some(error),
            None => {}
        }
        frame
    }

    /// A frame without its pictures and 3D scan. A laser's log has the odometry that goes best with its scans.
    fn light_frame(&self, moment: &Moment) -> Frame {
        let entry = moment.laser.map(|number| &self.laser.entries[number]);
        let mut frame = match &self.laser.odometry {
            Some(track) => entry
                .map_or(track.at(moment.clock).map(|reading| reading.pose), |entry| entry.odometry)
                .into_iter()
                .fold(Frame::at(moment.time), Frame::with_odometry),
            None => self.bare_frame(moment.time),
        };
        frame = moment.sonar.iter().fold(frame, |frame, &row| frame.with_sonar(self.sonar[row].1.clone()));
        (frame.steady_time, frame.odometry_model) = (Some(moment.clock), self.odometry_model.clone());
        frame.fault = self
            .laser
            .cut
            .clone()
            .filter(|_| moment.laser.is_some_and(|number| number + 1 == self.laser.entries.len()));
        entry.into_iter().flat_map(|entry| entry.scans.clone()).fold(frame, Frame::with_laser)
    }

    fn bare_frame(&self, time: f64) -> Frame {
        let Some(reading) = self.odometry.as_ref().and_then(|track| track.at(time)) else { return Frame::at(time) };
        let mut frame = Frame::at(time).with_odometry(reading.pose);
        frame.travel = Some(reading.travel);
        frame
    }

    fn with_picture(&self, mut frame: Frame, entry: &Entry) -> Frame {
        let (width, height) = self.picture_size;
        frame.fault = match entry.picture() {
            Ok(picture) if picture.size() == self.picture_size || self.is_loose_pictures() => {
                return frame.with_turned_picture(picture, entry.pan_tilt[0], entry.pan_tilt[1]);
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

    /// A scan in the robot frame as it was at `time`, as far as odometry can tell.
    fn scan(&self, entry: &Entry, time: f64) -> Result<Cloud> {
        let is_depth_image =
            !clouds::is_cloud(&entry.file) && entry.file.extension().is_some_and(|kind| kind == "png" || kind == "pfm");
        let scan = match (&entry.store, self.camera.as_ref().filter(|_| is_depth_image)) {
            (Some((store, number)), _) => store.scan(*number).map_err(|error| error.in_file(&entry.file))?,
            (None, Some(camera)) => tum_rgbd::scan(entry, camera)?,
            (None, None) => Cloud::open(&entry.file)?,
        };
        check_ranges(&scan).map_err(|error| error.in_file(&entry.file))?;
        let odometry = self
            .odometry
            .as_ref()
            .filter(|_| time != entry.time)
            .and_then(|track| track.at(time).zip(track.at(entry.time)));
        Ok(match odometry {
            Some((now, then)) => scan.moved(&now.step_to(&then).motion.to_isometry()),
            None => scan,
        })
    }

    /// With nothing to tie them to one camera, pictures may be of any size.
    fn is_loose_pictures(&self) -> bool {
        self.camera.is_none() && self.odometry.is_none() && self.mask.is_none()
    }

    /// The times of the first picture and the last, or else of the laser's scans, the sonars' rows or the odometry.
    pub(crate) fn span(&self) -> (f64, f64) {
        let by_laser = || {
            self.laser
                .entries
                .first()
                .zip(self.laser.entries.last())
                .map(|(first, last)| (first.steady_time, last.steady_time))
        };
        self.pictures
            .first()
            .zip(self.pictures.last())
            .map(|(first, last)| (first.time, last.time))
            .or_else(by_laser)
            .or_else(|| Some((self.sonar.first()?.0, self.sonar.last()?.0)))
            .or_else(|| self.odometry.as_ref().map(OdometryTrack::span))
            .unwrap_or_default()
    }
}

fn check_ranges(scan: &Cloud) -> Result<()> {
    /// Metres. No robot's scanner has half of its returns further off.
    const FURTHEST: f64 = 200.0;
    let ranges = scan.returns().step_by(scan.points.len() / 500 + 1).map(|(_, point)| point.coords.norm());
    let typical = median(ranges)
        .ok_or_else(|| Error::bad_input("is an empty cloud, with no valid point; check the scanner, or remove it"))?;
    ensure!(
        typical < FURTHEST,
        "has its points about {typical:.0} m from the robot; give them in metres, in the robot frame"
    );
    Ok(())
}
