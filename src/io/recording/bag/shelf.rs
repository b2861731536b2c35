//! One topic's pictures or scans, read again when they are asked for.

use std::sync::{Arc, Mutex, PoisonError};

use nalgebra::Isometry3;

use super::index::{Kind, Stream};
use crate::camera::Camera;
use crate::error::Result;
use crate::io::formats::ros::{BagFile, Place, Wire, image, messages, unpacked};
use crate::io::recording::listing::Store;
use crate::io::recording::tum_rgbd::depth_cloud;
use crate::sensor::{Cloud, Picture};

pub struct Shelf {
    files: Vec<BagFile>,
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
    pub fn new(files: &[BagFile], stream: &Stream, robot_from_sensor: Isometry3<f64>, camera: Option<Camera>) -> Self {
        let Stream { kind, is_cdr, ref places, .. } = *stream;
        Self {
            files: files.into(),
            places: places.clone(),
            kind,
            is_cdr,
            robot_from_sensor,
            camera,
            recent: Mutex::default(),
        }
    }

    fn read<T>(&self, number: usize, decode: impl FnOnce(&mut Wire) -> Result<T>) -> Result<T> {
        let ((file, place), recent) =
            (&self.places[number], || self.recent.lock().unwrap_or_else(PoisonError::into_inner));
        let held = recent().iter().find(|held| held.0 == (*file, place.block)).map(|held| Arc::clone(&held.1));
        let block = match held {
            Some(block) => block,
            None => {
                let (block, mut recent) = (Arc::new(self.files[*file].block(place.block)?), recent());
                recent.insert(0, ((*file, place.block), Arc::clone(&block)));
                recent.truncate(2 * rayon::current_num_threads());
                block
            }
        };
        let bytes = unpacked(block.get(place.bytes.clone()).unwrap_or_default(), self.is_cdr)?;
        let mut wire = Wire::message(&bytes, self.is_cdr)?;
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
