//! A ROS recording as one of ours: which topic is which sensor, and where that is on the robot.

mod index;
mod ranges;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use nalgebra::{Isometry3, Vector3};

use self::index::{Index, Kind, Stream};
pub use self::index::{Topic, topics};
use super::Parts;
use super::listing::{self, Entry, Store};
use super::tum_rgbd::depth_cloud;
use crate::camera::Camera;
use crate::error::{Error, Result, ensure};
use crate::formats::ros::{Container, Place, Wire, image, messages};
use crate::formats::timeline;
use crate::sensor::{Cloud, Picture};

/// The files of a bag, in order: one, or those in a folder. None if it is no bag.
pub fn files(path: &Path) -> Option<Vec<(PathBuf, Container)>> {
    let is_own_layout = ["images.csv", "images", "laser.clf", "sonar.csv"]
        .iter()
        .any(|name| crate::formats::text::find(path, name).is_some());
    let files = if path.is_dir() {
        listing::files_in(path, |file| Container::of(file).is_some()).ok()?
    } else {
        vec![path.to_owned()]
    };
    Some(files.into_iter().filter_map(|file| Container::of(&file).map(|kind| (file, kind))).collect::<Vec<_>>())
        .filter(|files| !files.is_empty() && !is_own_layout)
}

/// One topic's pictures or scans, read again when they are asked for.
struct Shelf {
    files: Vec<(PathBuf, Container)>,
    places: Vec<(usize, Place)>,
    kind: Kind,
    is_cdr: bool,
    robot_from_sensor: Isometry3<f64>,
    /// That of a depth image, at its place on the robot.
    camera: Option<Camera>,
    /// The last few blocks, since neighbouring messages share them.
    recent: Mutex<Vec<(BlockName, Arc<Vec<u8>>)>>,
}

/// The file's number, and the block's place in it.
type BlockName = (usize, u64);

impl Shelf {
    fn read<T>(&self, number: usize, decode: impl FnOnce(&mut Wire) -> Result<T>) -> Result<T> {
        let ((file, place), recent) =
            (&self.places[number], || self.recent.lock().unwrap_or_else(PoisonError::into_inner));
        let held = recent().iter().find(|held| held.0 == (*file, place.block)).map(|held| Arc::clone(&held.1));
        let block = match held {
            Some(block) => block,
            None => {
                let (block, mut recent) =
                    (Arc::new(self.files[*file].1.block(&self.files[*file].0, place.block)?), recent());
                recent.insert(0, ((*file, place.block), Arc::clone(&block)));
                recent.truncate(2 * rayon::current_num_threads());
                block
            }
        };
        let mut wire = Wire::message(block.get(place.bytes.clone()).unwrap_or_default(), self.is_cdr)?;
        messages::header(&mut wire).and_then(|_| decode(&mut wire))
    }
}

impl Store for Shelf {
    fn picture(&self, number: usize) -> Result<Picture> {
        self.read(number, |wire| image::picture(wire, self.kind == Kind::Picture { is_compressed: true }))
    }

    fn scan(&self, number: usize) -> Result<Cloud> {
        match (self.kind, &self.camera) {
            (Kind::Depth { is_compressed }, Some(camera)) => {
                let (width, metres) = self.read(number, |wire| image::depths(wire, is_compressed))?;
                depth_cloud(width, &metres, 1.0, camera)
            }
            _ => self
                .read(number, messages::cloud)?
                .moved(&self.robot_from_sensor)
                .with_viewpoint(self.robot_from_sensor.translation.vector.into()),
        }
    }
}

struct Bag<'a> {
    path: &'a Path,
    index: &'a Index,
    picked: &'a [String],
    /// The robot's frame.
    base: String,
    warnings: Vec<String>,
}

pub fn open(path: &Path, files: Vec<(PathBuf, Container)>, picked: &[String]) -> Result<Parts> {
    let index = Index::of(files)?;
    let is_known =
        |name: &&String| index.streams.values().any(|stream| stream.is_named(name) && stream.kind != Kind::Other);
    if let Some(name) = picked.iter().find(|name| !is_known(name)) {
        return Err(Error::bad_input(format!("has no topic {name:?} of a sensor; `vantage info` lists its topics"))
            .in_file(path));
    }
    Bag { path, index: &index, picked, base: String::new(), warnings: index.warnings.clone() }
        .parts()
        .map_err(|error| error.in_file(path))
}

impl<'a> Bag<'a> {
    /// The one that was picked, or else the only one that fits.
    fn choose(&self, what: &str, fits: fn(Kind) -> bool) -> Result<Option<&'a Stream>> {
        let all = || self.index.streams.values().filter(|stream| fits(stream.kind) && !stream.times.is_empty());
        let is_picked = |stream: &&Stream| self.picked.iter().any(|name| stream.is_named(name));
        let is_copy = |stream: &Stream| {
            stream.topic.rsplit_once("/compressed").is_some_and(|(raw, _)| all().any(|other| other.topic == raw))
        };
        let found: Vec<_> = if all().any(|stream| is_picked(&stream)) {
            all().filter(is_picked).collect()
        } else {
            all().filter(|stream| !is_copy(stream)).collect()
        };
        let names: Vec<&str> = found.iter().map(|stream| stream.topic.as_str()).collect();
        ensure!(found.len() < 2, "has {what} on several topics: {}; pick one with --topic", names.join(", "));
        Ok(found.first().copied())
    }

    fn mount(&mut self, stream: &Stream) -> Option<Isometry3<f64>> {
        let found = self.index.tree.between(&self.base, &stream.frame);
        self.warnings.extend((found.is_none() && !self.base.is_empty()).then(|| {
            format!(
                "tf does not say where {:?} of {} is on {:?}, so it is taken to be at the origin, facing forward.",
                stream.frame, stream.topic, self.base
            )
        }));
        found
    }

    /// From the `CameraInfo` whose name has most in common with a stream's, at its place on the robot.
    fn camera(&mut self, stream: &Stream) -> Result<Option<Camera>> {
        let shared = |info: &&Stream| info.topic.bytes().zip(stream.topic.bytes()).take_while(|(a, b)| a == b).count();
        let infos =
            || self.index.streams.values().filter(|info| info.kind == Kind::CameraInfo && !info.first.is_empty());
        let is_own = |info: &&Stream| {
            infos().count() == 1
                || info.frame == stream.frame
                || stream.topic.starts_with(info.topic.trim_end_matches("camera_info"))
        };
        let Some(info) = infos().filter(is_own).max_by_key(shared) else { return Ok(None) };
        let mut wire = Wire::message(&info.first, info.is_cdr)?;
        let camera =
            messages::header(&mut wire).and_then(|_| messages::camera(&mut wire, stream.topic.contains("_rect")));
        let Some(camera) = camera.map_err(|error| Error::bad_input(format!("{} {error}", info.topic)))? else {
            return Ok(None);
        };
        // Some drivers name the camera's body, which has x forward and z up, in place of its optical frame.
        let is_body = |mount: &Isometry3<f64>| !stream.frame.contains("optical") && (mount * Vector3::z()).z > 0.9;
        let mount =
            self.mount(stream).map(|mount| if is_body(&mount) { mount * camera.robot_from_camera() } else { mount });
        mount.into_iter().try_fold(camera, Camera::with_robot_from_camera).map(Some)
    }

    fn entries(
        &mut self,
        stream: &Stream,
        robot_from_sensor: Isometry3<f64>,
        camera: Option<Camera>,
    ) -> Result<Vec<Entry>> {
        let Stream { kind, is_cdr, places, .. } = stream;
        let shelf = Shelf {
            files: self.index.files.clone(),
            places: places.clone(),
            kind: *kind,
            is_cdr: *is_cdr,
            robot_from_sensor,
            camera,
            recent: Mutex::default(),
        };
        let (store, name): (Arc<dyn Store>, _) =
            (Arc::new(shelf), self.path.join(stream.topic.trim_start_matches('/')));
        let mut entries: Vec<_> =
            stream.times.iter().enumerate().map(|(number, &time)| Entry::within(time, &name, &store, number)).collect();
        timeline::sort(&mut entries, |entry| &mut entry.time, &stream.topic, &mut self.warnings).map(|()| entries)
    }

    fn parts(mut self) -> Result<Parts> {
        let (mut parts, tree) = (Parts::default(), &self.index.tree);
        let wheels = self.choose("odometry", |kind| kind == Kind::Odometry)?;
        let pictures = self.choose("pictures", |kind| matches!(kind, Kind::Picture { .. }))?;
        let scans = self.choose("3D scans or depth images", |kind| matches!(kind, Kind::Cloud | Kind::Depth { .. }))?;
        let laser = self.choose("2D scans", |kind| kind == Kind::Laser)?;
        let by_tf = tree.driven.iter().max_by_key(|(frame, poses)| (frame.contains("base"), poses.len()));
        let driven = wheels.map(|stream| (&stream.child, &stream.poses)).or(by_tf);
        let own = driven.map(|driven| driven.0.as_str()).filter(|frame| !frame.is_empty());
        self.base = own
            .or(tree.base())
            .or(scans.filter(|scans| scans.kind == Kind::Cloud).map(|scans| scans.frame.as_str()))
            .unwrap_or_default()
            .into();
        parts.odometry = driven.map(|driven| timeline::track(driven.1.clone(), &mut self.warnings)).transpose()?;
        if let Some(stream) = pictures {
            (parts.pictures, parts.camera) = (self.entries(stream, Isometry3::identity(), None)?, self.camera(stream)?);
        }
        // Scans are of use only beside pictures.
        match scans.filter(|_| pictures.is_some()) {
            Some(stream) if stream.kind == Kind::Cloud => {
                let mount = self.mount(stream).unwrap_or_default();
                parts.scans = self.entries(stream, mount, None)?;
            }
            Some(stream) => {
                parts.camera.iter_mut().for_each(|camera| camera.mount = Some(camera.robot_from_camera()));
                let camera = self.camera(stream)?.or(parts.camera.clone());
                parts.scans = camera
                    .map(|camera| self.entries(stream, Isometry3::identity(), Some(camera)))
                    .transpose()?
                    .unwrap_or_default();
            }
            None => {}
        }
        parts.laser = laser.map(|stream| self.laser(stream)).transpose()?.unwrap_or_default();
        parts.sonar = self.sonar()?;
        Ok(Parts { warnings: self.warnings, ..parts })
    }
}
