//! An occupancy grid packed for a report.

use std::io;

use serde_json::{Value, json};

use super::page::data_url;
use crate::io::formats::map_server::shades;
use crate::io::formats::picture::write_png;
use crate::map::grid::Grid;
use crate::sensor::Picture;

/// More would be slow to draw.
const MOST_PIXELS: usize = 24_000_000;

/// A picture, and where its top left corner and its far corner are in the map.
pub fn pack(grid: &Grid) -> io::Result<Value> {
    let (width, height, mut png) = (grid.width, grid.cells.len() / grid.width, Vec::new());
    let factor = Picture::factor_to_fit((width, height), MOST_PIXELS);
    let whole =
        Picture::filled(width, height, shades(grid).map(|shade| if shade == 205 { 228 } else { shade }).collect());
    let picture = whole.shrunk(factor);
    write_png(&mut png, &picture)?;
    let (top, side) = (grid.origin.y + height as f64 * grid.resolution, factor as f64 * grid.resolution);
    let far = [grid.origin.x + picture.width() as f64 * side, top - picture.height() as f64 * side];
    Ok(json!({ "picture": data_url("png", &png), "corners": [[grid.origin.x, top], far] }))
}
