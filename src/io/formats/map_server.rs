//! An occupancy grid as ROS's map_server takes it: a PGM picture and a YAML file.

use std::path::Path;

use super::output::Outputs;
use crate::error::Result;
use crate::map::grid::{Grid, Occupancy};

/// The shades of a grid's cells, from the top row.
pub fn shades(grid: &Grid) -> impl Iterator<Item = u8> + '_ {
    grid.cells.rchunks(grid.width).flatten().map(|cell| match cell {
        Occupancy::Occupied => 0,
        Occupancy::Unknown => 205,
        Occupancy::Free => 254,
    })
}

/// Writes drafts of a YAML file and of the picture beside it.
pub fn stage(outputs: &mut Outputs, yaml: &Path, grid: &Grid) -> Result<()> {
    let picture = yaml.with_extension("pgm");
    outputs.write(&picture, |out| {
        write!(out, "P5\n{} {}\n255\n", grid.width, grid.cells.len() / grid.width)?;
        out.write_all(&shades(grid).collect::<Vec<u8>>())
    })?;
    let name = serde_json::Value::from(picture.file_name().unwrap_or_default().to_string_lossy());
    outputs.write(yaml, |out| {
        writeln!(
            out,
            "image: {name}\nmode: trinary\nresolution: {:.3}\norigin: [{:.3}, {:.3}, 0.0]",
            grid.resolution, grid.origin.x, grid.origin.y
        )?;
        writeln!(out, "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196")
    })
}

impl Grid {
    /// Writes a YAML file for ROS's map_server, and a `.pgm` of the same name beside it.
    pub fn save(&self, yaml: impl AsRef<Path>) -> Result<()> {
        let mut outputs = Outputs::default();
        stage(&mut outputs, yaml.as_ref(), self)?;
        outputs.commit()
    }
}
