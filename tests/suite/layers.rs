//! The layout that docs/architecture.md shows.

use std::path::{Path, PathBuf};

use crate::support::read;

/// From the ground up.
const LAYERS: [&[&str]; 6] = [
    &["geometry", "camera", "sensor", "error", "simd"],
    &["frontend", "optim"],
    &["map"],
    &["slam", "localize", "calibrate", "depth", "change", "roam"],
    &["io", "sim"],
    &["report"],
];

fn sources(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.with_extension(path.extension().unwrap_or("rs".as_ref()))],
    }
}

/// Without its tests, which may use the simulator, and its comments.
fn code(file: &Path) -> String {
    let text = if file.ends_with("tests.rs") { String::new() } else { read(file) };
    text.split("mod tests {").next().unwrap().lines().filter(|line| !line.trim_start().starts_with("//")).collect()
}

#[test]
fn each_layer_uses_only_those_below_it() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut upward = Vec::new();
    for (level, folders) in LAYERS.iter().enumerate() {
        for file in folders.iter().flat_map(|folder| sources(&source.join(folder))) {
            let code = code(&file);
            let used = LAYERS[level + 1..]
                .iter()
                .copied()
                .flatten()
                .filter(|above| code.contains(&format!("crate::{above}::")));
            upward.extend(used.map(|above| format!("{} uses {above}", file.display())));
        }
    }
    assert!(upward.is_empty(), "{upward:#?}");
}

#[test]
fn map_and_localize_use_only_the_public_api() {
    for name in ["map", "localize", "input_flags", "particle_flags", "progress", "context"] {
        let file = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("src/bin/vantage/{name}.rs"));
        assert!(!code(&file).contains("internal"), "{name}");
    }
}
