//! `.vmap`: a map as an SQLite database. docs/formats.md describes the tables.

mod graph;
mod key_frames;
mod ranges;
mod read;
mod table;
mod version_1;
mod write;

use std::path::{Path, PathBuf};

pub(crate) use self::write::stage;
use crate::error::Result;
use crate::io::formats::output::Outputs;
use crate::map::Map;

/// "VMAP", in SQLite's header.
const APPLICATION_ID: i32 = 0x564d_4150;
/// SQLite's `user_version`. New kinds of content go into the table `layers`, and need no new version.
pub const VERSION: i32 = 2;
/// The keys of `meta` that the checksum takes after the tables.
const CHECKED_KEYS: [&str; 4] = ["method", "degrees_of_freedom", "features", "partial"];

fn file_of(path: &Path) -> PathBuf {
    if path.is_dir() { path.join("map.vmap") } else { path.to_owned() }
}

/// The version of a map's file, or of a folder's `map.vmap`.
pub fn version(path: &Path) -> Result<i32> {
    read::version(&file_of(path))
}

impl Map {
    /// Reads a `.vmap` file of any version so far, or a folder's `map.vmap`. A damaged one, or one from a newer Vantage,
    /// is an error.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        read::map(&file_of(path.as_ref()))
    }

    /// Writes a `.vmap` file. An earlier file of that name stays whole until the new one is.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let mut outputs = Outputs::default();
        stage(&mut outputs, path.as_ref(), self)?;
        outputs.commit()
    }
}
