//! The folder that a mapping run writes.

use std::io::{self, Write};
use std::path::Path;

use serde_json::{Value, json};

use super::particle_page;
use super::{atlas_page, map_page};
use crate::error::Result;
use crate::io::formats::output::Outputs;
use crate::io::formats::{camera_toml, clouds, g2o, map_server, trajectories};
use crate::io::store;
use crate::map::Diagnostics;
use crate::map::{MappedRecording, Mapping};

impl Mapping {
    /// Writes the map, trajectories, loops, graph, cloud, grid, summary and report into a folder, all of them or none.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        save(self, folder.as_ref(), &[]).map(drop)
    }
}

/// [`Mapping::save`] with the recordings' names. Returns the summary.
pub fn save(mapping: &Mapping, folder: &Path, names: &[String]) -> Result<Value> {
    let (mut outputs, summary) = (Outputs::default(), summary(mapping, names));
    store::stage(&mut outputs, &folder.join("map.vmap"), &mapping.map)?;
    for (number, recording) in mapping.recordings.iter().enumerate() {
        outputs.write(&folder.join(numbered("trajectory", number, "tum")), |out| {
            trajectories::write(out, &recording.trajectory)
        })?;
        if let Some(rig) = recording.rig.as_ref().filter(|rig| !rig.notes.is_empty()) {
            let text = camera_toml::to_text(&rig.camera);
            outputs.write(&folder.join(numbered("estimated-camera", number, "toml")), |out| {
                out.write_all(text.as_bytes())
            })?;
        }
    }
    outputs.write(&folder.join("loops.csv"), |out| write_loops(out, mapping))?;
    let clouds = if mapping.map.has_scans() { mapping.map.part_count() } else { 0 };
    for part in 0..clouds {
        clouds::stage(&mut outputs, &folder.join(numbered("cloud", part, "ply")), &mapping.map.cloud(part))?;
    }
    let grids: Vec<_> = (0..mapping.map.part_count()).map(|part| mapping.map.grid(part)).collect();
    for (part, grid) in grids.iter().enumerate() {
        grid.iter()
            .try_for_each(|grid| map_server::stage(&mut outputs, &folder.join(numbered("grid", part, "yaml")), grid))?;
    }
    let own_graph = match &mapping.diagnostics {
        Diagnostics::KeyFrames => None,
        Diagnostics::Atlas(diagnostics) => Some(diagnostics.graph.clone()),
        Diagnostics::Particles(diagnostics) => diagnostics.graph.clone(),
    };
    let graph = own_graph.map_or_else(|| mapping.map.pose_graph(), Ok)?;
    outputs.write(&folder.join("graph.g2o"), |out| g2o::write(out, &graph))?;
    outputs.write(&folder.join("summary.json"), |out| writeln!(out, "{summary:#}"))?;
    outputs.write(&folder.join("report.html"), |out| {
        match (&mapping.diagnostics, grids.first().and_then(Option::as_ref)) {
            (Diagnostics::Particles(diagnostics), grid) => {
                particle_page::write(out, mapping, diagnostics, grid, &summary)
            }
            (Diagnostics::Atlas(diagnostics), grid) => atlas_page::write(out, mapping, diagnostics, grid, &summary),
            (Diagnostics::KeyFrames, grid) => map_page::write(out, mapping, grid, &summary),
        }
    })?;
    outputs.commit()?;
    // An earlier run's further files would pass for this one's.
    for (first, stem, extension) in [
        (mapping.recordings.len(), "trajectory", "tum"),
        (clouds.max(1), "cloud", "ply"),
        (grids.len(), "grid", "pgm"),
        (grids.len(), "grid", "yaml"),
    ] {
        (first..).find(|&number| std::fs::remove_file(folder.join(numbered(stem, number, extension))).is_err());
    }
    Ok(summary)
}

fn numbered(stem: &str, recording: usize, extension: &str) -> String {
    if recording == 0 { format!("{stem}.{extension}") } else { format!("{stem}.{}.{extension}", recording + 1) }
}

fn write_loops(out: &mut dyn Write, mapping: &Mapping) -> io::Result<()> {
    writeln!(out, "time_a,time_b,recording_a,recording_b,x,y,yaw,similarity,matches,z,roll,pitch")?;
    mapping.loops.iter().try_for_each(|revisit| {
        let (shift, (roll, pitch, yaw)) = (revisit.a_from_b.translation, revisit.a_from_b.rotation.euler_angles());
        write!(
            out,
            "{:.6},{:.6},{},{},",
            revisit.time_a,
            revisit.time_b,
            revisit.recording_a + 1,
            revisit.recording_b + 1
        )?;
        write!(out, "{:.4},{:.4},{yaw:.5},{:.4},{},", shift.x, shift.y, revisit.similarity, revisit.matches)?;
        writeln!(out, "{:.4},{:.5},{:.5}", shift.z, roll + 0.0, pitch + 0.0)
    })
}

fn title(Mapping { title, variant: (kind, names), .. }: &Mapping) -> String {
    match names.replace(',', " and ") {
        name if *kind == "modules" && name == *names => format!("{title}, with the {name} module"),
        name if *kind == "proposal" => format!("{title}, with the {name} proposal"),
        names => format!("{title}, with {names} {kind}"),
    }
}

fn summary(mapping: &Mapping, names: &[String]) -> Value {
    let describe = |(number, recording): (usize, &MappedRecording)| {
        let frames = &recording.frames;
        json!({
            "name": names.get(number).cloned().unwrap_or_else(|| format!("recording {}", number + 1)),
            "trajectory": numbered("trajectory", number, "tum"),
            "part": recording.part + 1,
            "frames": frames.len(),
            "key_frames": mapping.map.key_frames.iter().filter(|frame| frame.recording == recording.number).count(),
            "distance": recording.distance,
            "camera": recording.rig.as_ref().map(|rig| rig.camera.model_name()),
            "odometry": recording.odometry.map(|model| json!({
                "distance_scale": model.bias.log_scale.exp(),
                "scale_from_floor": recording.scale_is_from_floor,
                "turn_scale": 1.0 + model.bias.turn_excess,
                "drift_deg": model.bias.drift.to_degrees(),
                "noise_from_distance": model.noise_from_distance.as_slice(),
                "noise_from_turning": model.noise_from_turning.as_slice(),
            })),
        })
    };
    let (variant, names_of_variant) = mapping.variant;
    json!({
        "method": mapping.method,
        variant: if variant == "modules" { names_of_variant.split(',').collect() } else { json!(names_of_variant) },
        "title": title(mapping),
        "feature_kind": mapping.map.key_frames.first().map(|_| mapping.map.features.kind),
        "frames": mapping.recordings.iter().map(|recording| recording.frames.len()).sum::<usize>(),
        "key_frames": mapping.map.key_frames.len(),
        "replaced": mapping.retired.len(),
        "loops": mapping.loops.len(),
        "parts": mapping.map.part_count(),
        "partial": mapping.map.is_partial(),
        "distance": mapping.recordings.iter().map(|recording| recording.distance).sum::<f64>(),
        "recordings": mapping.recordings.iter().enumerate().map(describe).collect::<Vec<_>>(),
        "atlas": if let Diagnostics::Atlas(diagnostics) = &mapping.diagnostics { atlas_page::summary(diagnostics) } else { Value::Null },
        "dp_slam": if let Diagnostics::Particles(diagnostics) = &mapping.diagnostics { particle_page::summary(diagnostics) } else { Value::Null },
        "warnings": mapping.warnings,
    })
}

/// Copies a folder's map, trajectories and report into `previous` within it, before they are replaced.
pub fn keep_previous(folder: &Path) -> Result<()> {
    let is_result = |path: &std::path::PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        ["map.vmap", "summary.json", "report.html"].contains(&&*name)
            || (name.starts_with("trajectory") && name.ends_with(".tum"))
    };
    let (previous, mut outputs) = (folder.join("previous"), Outputs::default());
    for file in std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).filter(is_result) {
        crate::io::formats::output::make_folder(&previous)?;
        outputs.write(&previous.join(file.file_name().unwrap_or_default()), |out| {
            std::io::copy(&mut std::fs::File::open(&file)?, out).map(drop)
        })?;
    }
    outputs.commit()
}
