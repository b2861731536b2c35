//! Depth readings laid on a picture: what every method starts from.

use std::sync::OnceLock;

use nalgebra::{Vector2, Vector3};

use super::colours::{Colour, Colours};
use crate::frontend::lidar3d::{Mesh, Ring};

/// One reading.
#[derive(Debug, Clone, Copy)]
pub struct Sample {
    pub pixel: Vector2<f64>,
    /// Along z in a perspective picture, else along the ray. Either way a plane's inverse is linear nearby.
    pub depth: f64,
    /// In the camera frame.
    pub point: Vector3<f64>,
}

/// At least one reading, with its colour and its neighbours.
#[derive(Debug)]
pub struct Samples {
    pub all: Vec<Sample>,
    pub colours: Vec<Colour>,
    pub picture: Colours,
    pub mesh: Mesh,
    pub rings: Vec<Ring>,
    owners: OnceLock<Vec<u32>>,
}

impl Samples {
    pub fn new(all: Vec<Sample>, picture: Colours) -> Self {
        let mesh = Mesh::new(all.iter().map(|sample| sample.pixel).collect());
        let colours = all.iter().map(|sample| picture.at(&sample.pixel)).collect();
        Self { all, colours, picture, rings: mesh.rings(), mesh, owners: OnceLock::new() }
    }

    /// The nearest reading to each pixel.
    pub fn owners(&self) -> &[u32] {
        self.owners.get_or_init(|| {
            let (width, mut nearest) = (self.picture.width, 0);
            let owner = |at: usize| {
                nearest = self.mesh.nearest(&Vector2::new((at % width) as f64, (at / width) as f64), nearest);
                nearest as u32
            };
            (0..self.picture.pixels.len()).map(owner).collect()
        })
    }
}
