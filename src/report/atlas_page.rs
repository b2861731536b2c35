//! The data of an atlas's report.

use std::io::{self, Write};

use serde_json::{Value, json};

use super::page::{Page, rounded, thinned};
use super::{cloud_view, grid_view};
use crate::geometry::Pose2;
use crate::map::grid::Grid;
use crate::map::{AtlasDiagnostics, MappedRecording, Mapping};

const PAGE: Page = Page {
    title: "Vantage atlas",
    body: include_str!("assets/atlas.html"),
    script: concat!(include_str!("assets/cloud_view.js"), include_str!("assets/atlas.js")),
};
const MOST_POINTS: usize = 20_000;
/// Times are given as means over this many stretches of the run.
const STRETCHES: usize = 200;

/// The mean milliseconds of a step, in each of so many equal stretches of the run.
fn milliseconds(diagnostics: &AtlasDiagnostics, stretches: usize) -> Vec<f64> {
    let mean = |steps: &[(_, f64)]| rounded(1e3 * steps.iter().map(|step| step.1).sum::<f64>() / steps.len() as f64);
    diagnostics.steps.chunks(diagnostics.steps.len().div_ceil(stretches).max(1)).map(mean).collect()
}

pub fn write(
    out: &mut dyn Write,
    mapping: &Mapping,
    diagnostics: &AtlasDiagnostics,
    grid: Option<&Grid>,
    summary: &Value,
) -> io::Result<()> {
    let origin = |(part, pose): &(usize, _)| {
        Some(Pose2::from_isometry(pose)).map(|pose| [pose.x, pose.y, pose.yaw, *part as f64].map(rounded))
    };
    let path = |recording: &MappedRecording| {
        thinned(recording.trajectory.poses(), MOST_POINTS)
            .map(|(_, pose)| cloud_view::position(pose))
            .collect::<Vec<_>>()
    };
    let data = json!({
        "summary": summary,
        "paths": mapping.recordings.iter().map(path).collect::<Vec<_>>(),
        "origins": diagnostics.origins.iter().map(origin).collect::<Vec<_>>(),
        "edges": diagnostics.edges,
        "standings": thinned(&diagnostics.steps, MOST_POINTS / 4).map(|step| &step.0).collect::<Vec<_>>(),
        "milliseconds": milliseconds(diagnostics, STRETCHES),
        "grid": grid.map(grid_view::pack).transpose()?,
        "cloud": diagnostics.wireframe.as_ref().map_or_else(|| cloud_view::of_map(&mapping.map), |own| Some(cloud_view::of_wireframe(own))),
        "lines": diagnostics.wireframe.iter().flat_map(|own| thinned(&own.lines, MOST_POINTS / 4)).map(|ends| ends.map(|end| <[f64; 3]>::from(end.map(rounded)))).collect::<Vec<_>>(),
    });
    PAGE.write(out, &data)
}

pub fn summary(diagnostics: &AtlasDiagnostics) -> Value {
    json!({
        "map_frames": diagnostics.origins.len(),
        "edges": diagnostics.graph.edge_count(),
        "pending_edges": diagnostics.edges.len() - diagnostics.graph.edge_count(),
        "connectivity": diagnostics.connectivity,
        "lags": diagnostics.lags,
        "video": diagnostics.wireframe.as_ref().map(|own| json!({ "points": own.points.len(), "lines": own.lines.len(), "is_metric": own.is_metric, "untracked": own.untracked })),
        "step_ms_by_tenth": milliseconds(diagnostics, 10),
    })
}
