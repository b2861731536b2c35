//! `.vmap`: a map as an SQLite database. docs/formats.md describes the tables.

mod blob;
mod lasers;
mod read;
mod scans;
mod sonars;
mod write;

use std::path::Path;

pub(crate) use self::write::stage;
use crate::error::Result;
use crate::io::formats::output::Outputs;
use crate::map::Map;
use crate::map::RelationKind;

/// "VMAP", in SQLite's header.
const APPLICATION_ID: i32 = 0x564d_4150;
/// SQLite's `user_version`. Raise it, with a migration and a fixture, when a released layout changes.
pub const VERSION: i32 = 1;
/// What sort of map a file holds: with pictures, with 3D scans too, and with neither.
const KINDS: [&str; 3] = ["appearance", "3dvf", "laser"];
/// Every table but `meta`, in the order in which the checksum takes them.
const TABLES: [&str; 8] =
    ["recordings", "key_frames", "relations", "place_index", "scans", "spatial_relations", "laser_scans", "sonar_maps"];
const MAX_PARTS: usize = 100_000;

const RELATION_KINDS: [(RelationKind, &str); 3] =
    [(RelationKind::Odometry, "odometry"), (RelationKind::Neighbour, "neighbour"), (RelationKind::Loop, "loop")];

impl Map {
    /// Reads a `.vmap` file, or a folder's `map.vmap`. A damaged one, or one from a newer Vantage, is an error.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        read::map(&if path.is_dir() { path.join("map.vmap") } else { path.to_owned() })
    }

    /// Writes a `.vmap` file. An earlier file of that name stays whole until the new one is.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let mut outputs = Outputs::default();
        stage(&mut outputs, path.as_ref(), self)?;
        outputs.commit()
    }
}
