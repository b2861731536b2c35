//! Things that stand in the building, made of boxes.

use nalgebra::{Isometry3, Point3, Vector3};
use serde::Deserialize;

use super::decor::Colour;
use crate::error::{Result, ensure};

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Shape {
    #[default]
    Box,
    /// It faces along its x.
    Chair,
    Table,
}

/// One thing, as a scene file gives it.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Object {
    #[serde(default)]
    shape: Shape,
    /// The middle of its base.
    position: [f64; 3],
    size: [f64; 3],
    #[serde(default)]
    yaw_deg: f64,
    colour: Colour,
    /// The visits in which it is there; all of them if none is named.
    #[serde(default)]
    pub visits: Vec<String>,
}

/// One box of a thing.
#[derive(Debug, Clone, Copy)]
pub struct Block {
    block_from_world: Isometry3<f64>,
    pub centre: Vector3<f64>,
    half: Vector3<f64>,
    pub radius: f64,
    colour: Colour,
}

impl Object {
    pub fn check(&self) -> Result<()> {
        ensure!(
            self.position.iter().chain([&self.yaw_deg]).all(|value| value.abs() < 1e5)
                && self.size.iter().all(|side| (1e-4..1e3).contains(side))
                && self.colour.iter().all(|channel| (0.0..=1.0).contains(channel)),
            "the object at {:?} is out of range; give sides from 0.0001 to 1000 m, and a colour's channels from 0 to 1",
            self.position
        );
        Ok(())
    }

    pub fn blocks(&self) -> Vec<Block> {
        // Each part's lowest and highest corner, in shares of the whole.
        let legs = |top: f64| {
            [(0.0, 0.0), (0.0, 0.9), (0.9, 0.0), (0.9, 0.9)].map(|(x, y)| ([x, y, 0.0], [x + 0.1, y + 0.1, top]))
        };
        let parts: Vec<([f64; 3], [f64; 3])> = match self.shape {
            Shape::Box => vec![([0.0; 3], [1.0; 3])],
            Shape::Chair => {
                [&legs(0.45)[..], &[([0.0, 0.0, 0.45], [1.0, 1.0, 0.52]), ([0.0, 0.0, 0.52], [0.1, 1.0, 1.0])]].concat()
            }
            Shape::Table => [&legs(0.93)[..], &[([0.0, 0.0, 0.93], [1.0; 3])]].concat(),
        };
        let (world_from_object, size) =
            (Isometry3::new(self.position.into(), Vector3::z() * self.yaw_deg.to_radians()), Vector3::from(self.size));
        let block = |(low, high): ([f64; 3], [f64; 3])| {
            let [low, high] =
                [low, high].map(|corner| (Vector3::from(corner) - Vector3::new(0.5, 0.5, 0.0)).component_mul(&size));
            let (world_from_block, half) =
                (world_from_object * Isometry3::from((low + high) / 2.0), (high - low) / 2.0);
            Block {
                block_from_world: world_from_block.inverse(),
                centre: world_from_block.translation.vector,
                half,
                radius: half.norm(),
                colour: self.colour,
            }
        };
        parts.into_iter().map(block).collect()
    }
}

impl Block {
    /// Its corners on the floor, if it reaches below a height.
    pub fn footprint(&self, height: f64) -> Option<Vec<[f64; 2]>> {
        let corner = |[x, y]: [f64; 2]| {
            self.block_from_world
                .inverse_transform_point(&Point3::new(x * self.half.x, y * self.half.y, 0.0))
                .coords
                .xy()
                .into()
        };
        (self.centre.z - self.half.z < height)
            .then(|| [[1.0, 1.0], [-1.0, 1.0], [-1.0, -1.0], [1.0, -1.0]].map(corner).into())
    }

    /// The range at which a unit ray enters it, and its colour there.
    pub fn hit(&self, eye: &Vector3<f64>, ray: &Vector3<f64>) -> Option<(f64, Colour)> {
        if (self.centre - eye).cross(ray).norm_squared() > self.radius.powi(2) {
            return None;
        }
        let (eye, ray) = ((self.block_from_world * Point3::from(*eye)).coords, self.block_from_world * ray);
        let [enters, leaves] = [-1.0, 1.0].map(|side| {
            Vector3::from_fn(|axis, _| (side * self.half[axis].copysign(ray[axis]) - eye[axis]) / ray[axis])
        });
        // Light falls differently on each face.
        let lit = |channel: f64| channel * [0.85, 0.7, 1.0][enters.imax()];
        (0.0 < enters.max() && enters.max() < leaves.min()).then(|| (enters.max(), self.colour.map(lit)))
    }
}
