//! A ROS recording as one of ours: which topic is which sensor, and where that is on the robot.

mod index;
mod ranges;
mod shelf;
mod topics;

use std::path::Path;
use std::sync::Arc;

use nalgebra::{Isometry3, Vector3};

use self::index::{Index, Kind, Stream};
use self::shelf::Shelf;
pub use self::topics::{Topic, topics};
use super::Parts;
use super::listing::{self, Entry, Store};
use crate::camera::Camera;
use crate::error::{Error, Result};
use crate::io::formats::ros::{BagFile, Wire, messages};
use crate::io::formats::timeline;

/// The files of a bag, in order: one, or those in a folder. None if it is no bag.
pub fn files(path: &Path) -> Option<Vec<BagFile>> {
    let is_own_layout = ["images.csv", "images", "laser.clf", "sonar.csv"]
        .iter()
        .any(|name| crate::io::formats::text::find(path, name).is_some());
    let files = if path.is_dir() {
        listing::files_in(path, |file| BagFile::named(file).is_some()).ok()?
    } else {
        vec![path.to_owned()]
    };
    Some(files.iter().filter_map(|file| BagFile::named(file)).collect::<Vec<_>>())
        .filter(|files| !files.is_empty() && !is_own_layout)
}

struct Bag<'a> {
    path: &'a Path,
    index: &'a Index,
    picked: &'a [String],
    /// The robot's frame.
    base: String,
    warnings: Vec<String>,
}

pub fn open(path: &Path, files: Vec<BagFile>, picked: &[String], given: Option<Camera>) -> Result<Parts> {
    let index = Index::of(files)?;
    let is_known =
        |name: &&String| index.streams.values().any(|stream| stream.is_named(name) && stream.kind != Kind::Other);
    if let Some(name) = picked.iter().find(|name| !is_known(name)) {
        return Err(Error::bad_input(format!("has no topic {name:?} of a sensor; `vantage info` lists its topics"))
            .in_file(path));
    }
    Bag { path, index: &index, picked, base: String::new(), warnings: index.warnings.clone() }
        .parts(given)
        .map_err(|error| error.in_file(path))
}

impl<'a> Bag<'a> {
    /// The one that was picked, or else the only one that fits. Once any is picked, a sensor that is in doubt is left out.
    fn choose(&mut self, what: &str, fits: fn(Kind) -> bool) -> Result<Option<&'a Stream>> {
        let index = self.index;
        let all = || index.streams.values().filter(|stream| fits(stream.kind) && !stream.clock.times.is_empty());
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
        let problem = format!("has {what} on several topics: {}; pick one with --topic", names.join(", "));
        match found[..] {
            [_, _, ..] if self.picked.is_empty() || fits(Kind::Odometry) || found.iter().any(is_picked) => {
                Err(Error::bad_input(problem))
            }
            [_, _, ..] => {
                self.warnings.push(format!("The {what} are left out, since the recording {problem}"));
                Ok(None)
            }
            _ => Ok(found.first().copied()),
        }
    }

    /// One sensor that cannot be used must not keep the others from it.
    fn or_left_out<T: Default>(&mut self, what: &str, read: impl FnOnce(&mut Self) -> Result<T>) -> T {
        read(self).unwrap_or_else(|error| {
            self.warnings.push(format!("The {what} are left out: {error}"));
            T::default()
        })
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

    /// From the `CameraInfo` whose name has most in common with a stream's.
    fn own_camera(&self, stream: &Stream) -> Result<Option<Camera>> {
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
        camera.map_err(|error| Error::bad_input(format!("{} {error}", info.topic)))
    }

    /// The camera that is given or else the stream's own, placed by tf unless it says where it is.
    fn camera(&mut self, stream: &Stream, given: Option<Camera>) -> Result<Option<Camera>> {
        let camera = match given.map_or_else(|| self.own_camera(stream), |given| Ok(Some(given)))? {
            Some(camera) if camera.mount.is_none() => camera,
            other => return Ok(other),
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
        let shelf = Shelf::new(&self.index.files, stream, robot_from_sensor, camera);
        let (store, name): (Arc<dyn Store>, _) =
            (Arc::new(shelf), self.path.join(stream.topic.trim_start_matches('/')));
        let mut entries: Vec<_> = stream
            .clock
            .times
            .iter()
            .enumerate()
            .map(|(number, &time)| Entry::within(time, &name, &store, number))
            .collect();
        timeline::sort(&mut entries, |entry| &mut entry.time, &stream.topic, &mut self.warnings).map(|()| entries)
    }

    fn scans(&mut self, stream: &Stream, colour_camera: Option<&mut Camera>) -> Result<Vec<Entry>> {
        if stream.kind == Kind::Cloud {
            let mount = self.mount(stream).unwrap_or_default();
            return self.entries(stream, mount, None);
        }
        let colour_camera = colour_camera.map(|camera| {
            camera.mount = Some(camera.robot_from_camera());
            camera.clone()
        });
        let camera = self
            .camera(stream, None)?
            .or(colour_camera)
            .ok_or_else(|| Error::bad_input("there is no CameraInfo; give the camera with --camera"))?;
        self.entries(stream, Isometry3::identity(), Some(camera))
    }

    fn parts(mut self, given: Option<Camera>) -> Result<Parts> {
        let (mut parts, tree) = (Parts::default(), &self.index.tree);
        let wheels = self.choose("odometry", |kind| kind == Kind::Odometry)?;
        let pictures = self.choose("pictures", |kind| matches!(kind, Kind::Picture { .. }))?;
        // Scans are of use only beside pictures.
        let is_scan = |kind| matches!(kind, Kind::Cloud | Kind::Depth { .. });
        let scans = pictures.map(|_| self.choose("3D scans or depth images", is_scan)).transpose()?.flatten();
        let laser = self.choose("2D scans", |kind| kind == Kind::Laser)?;
        let by_tf = tree.driven.iter().max_by_key(|(frame, driven)| (frame.contains("base"), driven.1.len()));
        let driven = wheels
            .map(|stream| (&stream.child, &stream.clock, &stream.poses))
            .or(by_tf.map(|(frame, driven)| (frame, &driven.0, &driven.1)));
        let own = driven.map(|driven| driven.0.as_str()).filter(|frame| !frame.is_empty());
        let scanner = scans.filter(|scans| scans.kind == Kind::Cloud).map(|scans| scans.frame.as_str());
        self.base = own.or(tree.base()).or(scanner).unwrap_or_default().into();
        let poses = driven.map(|(_, clock, poses)| clock.times.iter().copied().zip(poses.iter().copied()).collect());
        parts.odometry = poses.map(|poses| timeline::track(poses, &mut self.warnings)).transpose()?;
        if let Some(stream) = pictures {
            parts.pictures = self.or_left_out("pictures", |bag| {
                let entries = bag.entries(stream, Isometry3::identity(), None)?;
                // An encoding that cannot be read shows in any few of them.
                let tried = entries.iter().step_by(entries.len().div_ceil(3)).map(Entry::picture).reduce(Result::or);
                tried.filter(|_| laser.is_some()).transpose().map(|_| entries)
            });
            parts.camera = self.camera(stream, given)?;
        }
        if let Some(stream) = scans.filter(|_| !parts.pictures.is_empty()) {
            parts.scans = self.or_left_out("3D scans", |bag| bag.scans(stream, parts.camera.as_mut()));
        }
        parts.laser = laser.map(|stream| self.or_left_out("2D scans", |bag| bag.laser(stream))).unwrap_or_default();
        parts.sonar = self.or_left_out("sonars", Self::sonar);
        let is_apart = |track: &crate::frontend::motion::OdometryTrack| {
            parts.laser.entries.iter().all(|entry| track.at(entry.time).is_none())
        };
        if !parts.laser.entries.is_empty() && parts.odometry.as_ref().is_some_and(is_apart) {
            self.warnings.push("The 2D scans and the odometry are on different clocks, so the odometry is of no use. Stamp both by one.".into());
        }
        Ok(Parts { warnings: self.warnings, ..parts })
    }
}
