//! YAML, XML and JSON as one kind of tree, and the numbers in it.

use serde_json::Value;

use crate::error::{Error, Result, ensure};
use crate::io::formats::text::number;

/// No calibration nests its elements deeper than this.
const MAX_DEPTH: usize = 16;

pub fn parse(text: &str) -> Result<Value> {
    let fault = |kind: &str, cause: &dyn std::fmt::Display| {
        let cause = cause.to_string();
        Error::bad_input(format!(
            "is not valid {kind} ({}); mend it, or export it again",
            cause.lines().next().unwrap_or_default()
        ))
    };
    match text.trim_start().chars().next() {
        Some('{') => serde_json::from_str(text).map_err(|cause| fault("JSON", &cause)),
        Some('<') => {
            ensure!(
                text.matches('<').count() < 2000,
                "has over 2,000 tags, which no calibration has; give the camera's file"
            );
            let document = roxmltree::Document::parse(text.trim_start()).map_err(|cause| fault("XML", &cause))?;
            Ok(from_element(document.root_element(), 0))
        }
        // OpenCV's first line is not YAML. Making it a comment keeps the lines' numbers.
        _ => serde_saphyr::from_str(&text.replacen("%YAML", "#YAML", 1).replace("!!opencv-matrix", ""))
            .map_err(|cause| fault("YAML", &cause)),
    }
}

fn from_element(element: roxmltree::Node, depth: usize) -> Value {
    if element.first_element_child().is_some() && depth < MAX_DEPTH {
        let children = element.children().filter(roxmltree::Node::is_element);
        return Value::Object(
            children.map(|child| (child.tag_name().name().into(), from_element(child, depth + 1))).collect(),
        );
    }
    let texts = element.children().filter(roxmltree::Node::is_text).filter_map(|child| child.text());
    match texts.flat_map(str::split_whitespace).collect::<Vec<_>>().as_slice() {
        [word] => word.trim_matches('"').into(),
        words => words.into(),
    }
}

fn flatten(value: &Value, numbers: &mut Vec<f64>) -> Option<()> {
    match value {
        Value::Number(found) => numbers.push(found.as_f64()?),
        Value::String(word) => numbers.push(number(word)?),
        Value::Array(items) => items.iter().try_for_each(|item| flatten(item, numbers))?,
        Value::Object(matrix) => flatten(matrix.get("data")?, numbers)?,
        Value::Null | Value::Bool(_) => return None,
    }
    Some(())
}

/// The numbers under a key: one, a list, a list of rows, or a matrix with `data`.
pub fn list(tree: &Value, key: &str) -> Result<Vec<f64>> {
    let (value, mut numbers) =
        (tree.get(key).ok_or_else(|| Error::bad_input(format!("has no `{key}`; add it")))?, Vec::new());
    ensure!(flatten(value, &mut numbers).is_some(), "`{key}` holds something that is not a finite number; mend it");
    Ok(numbers)
}

pub fn exactly<const N: usize>(tree: &Value, key: &str) -> Result<[f64; N]> {
    list(tree, key)?.try_into().map_err(|found: Vec<f64>| {
        Error::bad_input(format!("`{key}` has {} numbers where its model needs {N}; mend it", found.len()))
    })
}

/// One number for each key.
pub fn named<const N: usize>(tree: &Value, keys: [&str; N]) -> Result<[f64; N]> {
    let mut numbers = [0.0; N];
    for (number, key) in numbers.iter_mut().zip(keys) {
        [*number] = exactly(tree, key)?;
    }
    Ok(numbers)
}

/// A YAML list. Every number has a point and no exponent, since some readers take `1e-5` for text.
pub fn written(numbers: &[f64]) -> String {
    let word = |number: &f64| if number.fract() == 0.0 { format!("{number:.1}") } else { number.to_string() };
    format!("[{}]", numbers.iter().map(word).collect::<Vec<_>>().join(", "))
}
