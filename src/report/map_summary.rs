//! The summary of a mapping run.

use serde_json::{Value, json};

use super::map_folder::numbered;
use super::{atlas_page, particle_page};
use crate::map::{Diagnostics, MappedRecording, Mapping, Variant};

fn title(Mapping { title, variant: Variant { setting, values }, .. }: &Mapping) -> String {
    let names = values.join(" and ");
    match *setting {
        "modules" if values.len() == 1 => format!("{title}, with the {names} module"),
        "proposal" => format!("{title}, with the {names} proposal"),
        _ => format!("{title}, with {names} {setting}"),
    }
}

pub fn summary(mapping: &Mapping) -> Value {
    let describe = |(number, recording): (usize, &MappedRecording)| {
        let frames = &recording.frames;
        json!({
            "name": recording.name,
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
    let Variant { setting, values } = &mapping.variant;
    json!({
        "method": mapping.map.method,
        *setting: if *setting == "modules" { json!(values) } else { json!(values[0]) },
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
        "atlas": if let Diagnostics::Atlas(diagnostics) = &mapping.diagnostics { atlas_page::summary(&mapping.map, diagnostics) } else { Value::Null },
        "dp_slam": if let Diagnostics::Particles(diagnostics) = &mapping.diagnostics { particle_page::summary(diagnostics) } else { Value::Null },
        "warnings": mapping.warnings,
    })
}
