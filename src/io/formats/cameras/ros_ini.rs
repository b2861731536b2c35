//! ROS's INI form of `camera_info`: a line that names a value, then lines of its numbers.

use serde_json::{Map, Value};

use super::tree::{exactly, list, named};
use super::{Lens, Lenses, intrinsics_of};
use crate::camera::Model;
use crate::error::{Error, Result};
use crate::io::formats::text::{content_lines, number, quoted};

const KEYS: [&str; 8] =
    ["width", "height", "camera matrix", "distortion", "rectification", "projection", "translation", "rotation"];

pub fn read(text: &str) -> Result<Lenses> {
    let (mut sections, mut key): (Vec<(&str, Map<String, Value>)>, _) = (Vec::new(), None);
    for (line_number, line) in content_lines(text).map(|(number, line)| (number, line.trim())) {
        let values = sections
            .last_mut()
            .zip(key)
            .and_then(|(section, key)| section.1.entry(key).or_insert(Value::Array(Vec::new())).as_array_mut());
        if let Some(name) = line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            key = None;
            sections.push((name, Map::new()));
        } else if let Some(known) = KEYS.into_iter().find(|known| *known == line) {
            key = Some(known);
        } else if let Some(values) = values.filter(|_| line.split_whitespace().all(|word| number(word).is_some())) {
            values.extend(line.split_whitespace().map(Value::from));
        } else {
            return Err(Error::bad_input(format!(
                "{} is neither a key nor its finite numbers; mend the line",
                quoted(line)
            ))
            .at_line(line_number));
        }
    }
    let (mut image, mut lenses) = (Value::Null, Vec::new());
    for (name, section) in sections {
        match name {
            "image" => image = section.into(),
            "externals" => (),
            _ => lenses.push((name.into(), lens(&image, &section.into()))),
        }
    }
    Ok(lenses)
}

fn lens(image: &Value, section: &Value) -> Result<Lens> {
    let intrinsics = intrinsics_of(&exactly::<9>(section, "camera matrix")?)?;
    // The calibrator writes five or eight numbers for a pinhole, and four only for a fisheye.
    let (model, distortion) = match list(section, "distortion")?.as_slice() {
        &[k1, k2, k3, k4] => (Model::fisheye([k1, k2, k3, k4]), Vec::new()),
        &[] => return Err(Error::bad_input("`distortion` has no numbers; add them")),
        coefficients => (Model::Pinhole, coefficients.to_vec()),
    };
    // A file that was cut short may have lost a coefficient, which would change the model.
    exactly::<9>(section, "rectification")?;
    Ok(Lens { model, size: Some(named(image, ["width", "height"])?), intrinsics, distortion })
}
