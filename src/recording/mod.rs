//! Recordings: a folder of pictures, scans, odometry and a camera, read as a stream of frames.

pub mod boards;
mod kitti;
mod laser_log;
mod listing;
mod pairing;
mod survey;
pub mod tools;
mod tum_rgbd;
mod video;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayon::prelude::*;

use self::laser_log::LaserLog;
use self::listing::{Entry, Listing};
use self::pairing::Moment;
use crate::camera::Camera;
use crate::error::{Error, Result, ensure};
use crate::formats::{carmen, clouds, odometry_csv, sonar, text};
use crate::geometry::statistics::median;
use crate::motion::OdometryTrack;
use crate::sensor::{Cloud, Frame, Mask, Picture, SonarScan};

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
pub struct Recording {
    path: PathBuf,
    pictures: Vec<Entry>,
    scans: Vec<Entry>,
    laser: Arc<LaserLog>,
    sonar: Arc<[(f64, SonarScan)]>,
    moments: Vec<Moment>,
    pub(crate) odometry: Option<OdometryTrack>,
    odometry_model: Option<Arc<crate::motion::OdometryModel>>,
    camera: Option<Camera>,
    pub(crate) mask: Option<Mask>,
    /// The size of most of the pictures; 1 by 1 if there are none.
    pub(crate) picture_size: (usize, usize),
}

impl Recording {
    /// Opens a folder, in Vantage's layout, KITTI's or TUM RGB-D's, a CARMEN log, a video, or one picture as a recording of one frame.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path.as_ref(), None, None)
    }

    /// Opens a recording with the given camera in place of its own `camera.toml`.
    pub fn open_with_camera(path: impl AsRef<Path>, camera: Camera) -> Result<Self> {
        Self::open_with(path.as_ref(), Some(camera), None)
    }

    /// Films for so many seconds with a live camera, named `/dev/videoN` or `camera:N`, or takes the start of a video.
    /// It needs the cargo feature `opencv`.
    pub fn film(source: impl AsRef<Path>, seconds: f64, camera: Option<Camera>) -> Result<Self> {
        crate::error::check_range("seconds", seconds, 0.01, 3600.0)?;
        let pictures = video::captured(source.as_ref(), seconds)?;
        Self::open_with(source.as_ref(), camera, Some(Listing { pictures, scans: Vec::new(), camera: None }))
    }

    fn open_with(path: &Path, camera: Option<Camera>, listing: Option<Listing>) -> Result<Self> {
        let find = |name: &str| text::find(path, name);
        let log = if path.is_file() && carmen::is_log(path) { Some(path.to_owned()) } else { find("laser.clf") };
        let ring = || sonar::read_ring(&find("sonar.toml").unwrap_or_else(|| path.join("sonar.toml")));
        let sonar: Arc<[_]> =
            find("sonar.csv").map(|file| sonar::read(&file, ring()?)).transpose()?.unwrap_or_default().into();
        let Listing { pictures, scans, camera: own_camera } =
            listing.map_or_else(|| listing::of(path, log.is_some() || !sonar.is_empty()), Ok)?;
        let laser = Arc::new(
            log.map(|log| {
                LaserLog::open(&log).map(|read| LaserLog { cut: read.cut.map(|cut| cut.in_file(&log)), ..read })
            })
            .transpose()?
            .unwrap_or_default(),
        );
        let odometry =
            find("odometry.csv").map(|file| odometry_csv::read(&file)).transpose()?.or_else(|| laser.odometry.clone());
        let camera = camera.map(Ok).or_else(|| find("camera.toml").map(Camera::open)).transpose()?;
        let (first_file, picture_size) = if pictures.is_empty() { (path, (1, 1)) } else { usual_size(&pictures)? };
        let camera = camera
            .map(Ok)
            .or_else(|| own_camera.map(|read| read(picture_size)))
            .transpose()
            .map_err(|error| error.in_file(path))?;
        if let Some(camera) = camera.as_ref().filter(|_| !pictures.is_empty()) {
            camera.check_fits("picture", picture_size).map_err(|error| error.in_file(first_file))?;
        }
        let mask =
            find("mask.png").filter(|_| !pictures.is_empty()).map(|file| read_mask(&file, picture_size)).transpose()?;
        Ok(Self {
            path: path.to_owned(),
            pictures,
            scans,
            laser,
            sonar,
            moments: Vec::new(),
            odometry,
            odometry_model: find("odometry.toml").map(crate::motion::OdometryModel::open).transpose()?.map(Arc::new),
            camera,
            mask,
            picture_size,
        }
        .paired())
    }

    fn paired(self) -> Self {
        let moments = pairing::with_lasers(pairing::moments(&self.pictures, &self.scans), &self.laser.entries);
        Self { moments: pairing::with_sonar(moments, self.sonar.iter().map(|row| row.0)), ..self }
    }

    /// The recording with a frame for each picture and nothing else, as the methods for a camera alone take it.
    #[must_use]
    pub fn pictures_only(self) -> Self {
        Self { scans: Vec::new(), ..self }.without_laser().without_sonar()
    }

    /// The recording without its 2D laser.
    #[must_use]
    pub fn without_laser(self) -> Self {
        Self { laser: Arc::default(), ..self }.paired()
    }

    /// The recording without its sonars.
    #[must_use]
    pub fn without_sonar(self) -> Self {
        Self { sonar: Arc::default(), ..self }.paired()
    }

    /// The recording without its pictures and 3D scans.
    #[must_use]
    pub fn without_pictures(self) -> Self {
        Self { pictures: Vec::new(), scans: Vec::new(), picture_size: (1, 1), ..self }.paired()
    }

    /// The recording with a frame for each 2D scan and nothing else.
    #[must_use]
    pub fn laser_only(self) -> Self {
        self.without_pictures().without_sonar()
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
    pub fn with_odometry_model(self, model: &crate::motion::OdometryModel) -> Self {
        Self { odometry_model: Some(Arc::new(*model)), ..self }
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
            .flat_map(move |first| items[first..].par_iter().take(batch).map(|item| work(item)).collect::<Vec<T>>())
    }

    fn frame(&self, moment: &Moment) -> Frame {
        let pictures = moment.pictures.iter().map(|&picture| &self.pictures[picture]);
        let mut frame = pictures.fold(self.light_frame(moment), |frame, entry| self.with_picture(frame, entry));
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
        let scan = match self.camera.as_ref().filter(|_| is_depth_image) {
            Some(camera) => tum_rgbd::scan(entry, camera)?,
            None => Cloud::open(&entry.file)?,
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

    /// Checks that there is odometry for most of the pictures' times, as mapping needs.
    pub fn check_odometry(&self) -> Result<()> {
        let Some(track) = &self.odometry else {
            return Err(Error::bad_input(
                "has no odometry.csv; add the robot's odometry as `time,x,y,yaw`, or give its poses with --poses",
            )
            .in_file(&self.path));
        };
        if 2 * self.sonar.iter().filter(|row| track.at(row.0).is_none()).count() > self.sonar.len() {
            return Err(Error::bad_input(
                "most of the times in sonar.csv are outside the odometry's; give both on one clock",
            )
            .in_file(&self.path));
        }
        let outside = self.pictures.iter().filter(|entry| track.at(entry.time).is_none()).count();
        if 2 * outside > self.pictures.len() {
            let ((first, last), (start, end)) = (self.span(), track.span());
            let message = format!(
                "the times of the pictures ({first:.3} to {last:.3} s) and of odometry.csv ({start:.3} to {end:.3} s) {}; \
                 give both in seconds on one clock, listing the pictures' times in images.csv",
                if outside == self.pictures.len() {
                    "do not overlap"
                } else {
                    "overlap for fewer than half of the pictures"
                }
            );
            return Err(Error::bad_input(message).in_file(&self.path));
        }
        Ok(())
    }

    /// Checks that there are scans, pictures at their times, and a camera that is placed beside the scanner.
    pub fn check_scans(&self) -> Result<()> {
        let check = || {
            ensure!(self.has_scans(), "has no 3D scans; list them in scans.csv as `time,file`");
            let camera = self.camera.as_ref().ok_or_else(|| {
                Error::bad_input("has scans but no camera.toml; make one with `vantage calibrate camera` and then `vantage calibrate laser`")
            })?;
            let ((first, last), scans) = (self.span(), &self.scans);
            ensure!(
                self.moments.iter().any(|moment| moment.scan.is_some() && !moment.pictures.is_empty()),
                "the times of the pictures ({first:.3} to {last:.3} s) and of the scans ({:.3} to {:.3} s) do not overlap; give both on one clock",
                scans[0].time,
                scans[scans.len() - 1].time
            );
            camera.check_placed()
        };
        check().map_err(|error| error.in_file(&self.path))
    }

    /// Checks that the laser's scans and the pictures, if there are both, are on one clock.
    pub fn check_laser(&self) -> Result<()> {
        let ((first, last), entries) = (self.span(), &self.laser.entries);
        match entries.first().zip(entries.last()).map(|(first, last)| (first.steady_time, last.steady_time)) {
Some((start, end)) if start > last + 1.0 || end < first - 1.0 => Err(Error::bad_input(format!("the times of the pictures ({first:.3} to {last:.3} s) and of laser.clf ({start:.3} to {end:.3} s) do not overlap; give both on one clock")).in_file(&self.path)),
_ => Ok(()),
}
    }

    /// Checks that there are pictures.
    pub fn check_pictures(&self) -> Result<()> {
        if self.has_pictures() {
            Ok(())
        } else {
            Err(Error::bad_input("has no pictures, which this needs; give a recording with a camera")
                .in_file(&self.path))
        }
    }

    /// The times of the first picture and the last, or else of the laser's scans or the sonars' rows.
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
