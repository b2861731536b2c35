//! KITTI's `calib.txt` and `calib_cam_to_cam.txt`. The rectified cameras come first, since its pictures mostly are.

use serde_json::{Map, Value};

use super::tree::{exactly, list};
use super::{Lens, Lenses, intrinsics_of};
use crate::camera::Model;
use crate::error::{Error, Result};
use crate::geometry::sort::SortByNumber;
use crate::io::formats::text::{content_lines, quoted};

pub fn read(text: &str) -> Result<Lenses> {
    let mut entries = Map::new();
    for (number, line) in content_lines(text) {
        let (key, words) = line.split_once(':').unwrap_or((line, ""));
        if entries.insert(key.trim().into(), words.split_whitespace().collect()).is_some() {
            return Err(Error::bad_input(format!("{} is given twice; keep one", quoted(key))).at_line(number));
        }
    }
    let mut names: Vec<String> =
        entries.keys().filter(|key| key.starts_with('P') || key.starts_with("K_")).cloned().collect();
    names.sort_ascending(|name| name.starts_with('K'));
    let entries = Value::Object(entries);
    Ok(names.into_iter().map(|name| (name.clone(), lens(&entries, &name))).collect())
}

fn lens(entries: &Value, name: &str) -> Result<Lens> {
    let [size_key, distortion_key] = ["S", "D"].map(|letter| format!("{letter}{}", &name[1..]));
    let (matrix, distortion) = match name.starts_with('K') {
        true => (exactly::<9>(entries, name)?.to_vec(), list(entries, &distortion_key)?),
        false => (exactly::<12>(entries, name)?.to_vec(), Vec::new()),
    };
    let size = entries.get(&size_key).map(|_| exactly(entries, &size_key)).transpose()?;
    Ok(Lens { model: Model::Pinhole, size, intrinsics: intrinsics_of(&matrix)?, distortion })
}
