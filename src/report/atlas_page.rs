//! The data of an atlas's report.

use std::io::{self, Write};

use nalgebra::Point3;
use serde_json::{Value, json};

use super::page::{Page, rounded, thinned};
use super::{cloud_view, grid_view};
use crate::geometry::Pose2;
use crate::map::grid::Grid;
use crate::map::{AtlasDiagnostics, Map, MappedRecording, Mapping, Submap};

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
    let map = &mapping.map;
    let origin = |submap: &Submap| {
        let pose = Pose2::from_isometry(&submap.map_from_submap);
        [pose.x, pose.y, pose.yaw, submap.part as f64].map(rounded)
    };
    let (points, lines) = landmarks(map);
    let path = |recording: &MappedRecording| {
        thinned(recording.trajectory.poses(), MOST_POINTS)
            .map(|(_, pose)| cloud_view::position(pose))
            .collect::<Vec<_>>()
    };
    let data = json!({
        "summary": summary,
        "paths": mapping.recordings.iter().map(path).collect::<Vec<_>>(),
        "origins": map.submaps.iter().map(origin).collect::<Vec<_>>(),
        "edges": diagnostics.edges,
        "standings": thinned(&diagnostics.steps, MOST_POINTS / 4).map(|step| &step.0).collect::<Vec<_>>(),
        "milliseconds": milliseconds(diagnostics, STRETCHES),
        "grid": grid.map(grid_view::pack).transpose()?,
        "cloud": cloud_view::of_map(map).or_else(|| cloud_view::of_landmarks(&points, &lines)),
        "lines": thinned(&lines, MOST_POINTS / 4).map(|ends| ends.map(|end| <[f64; 3]>::from(end.map(rounded)))).collect::<Vec<_>>(),
    });
    PAGE.write(out, &data)
}

/// The points and lines of the first part, in its frame.
fn landmarks(map: &Map) -> (Vec<Point3<f64>>, Vec<[Point3<f64>; 2]>) {
    let submaps = map.submaps.iter().filter(|submap| submap.part == 0);
    let points = submaps.clone().flat_map(|submap| submap.points.iter().map(|point| submap.map_from_submap * point));
    let lines = submaps.flat_map(|submap| submap.lines.iter().map(|ends| ends.map(|end| submap.map_from_submap * end)));
    (points.collect(), lines.collect())
}

pub fn summary(map: &Map, diagnostics: &AtlasDiagnostics) -> Value {
    let (points, lines) = landmarks(map);
    json!({
        "map_frames": map.submaps.len(),
        "edges": map.edges.len(),
        "pending_edges": diagnostics.edges.len() - map.edges.len(),
        "connectivity": diagnostics.connectivity,
        "lags": diagnostics.lags,
        "video": diagnostics.video.map(|own| json!({ "points": points.len(), "lines": lines.len(), "is_metric": own.is_metric, "untracked": own.untracked })),
        "step_ms_by_tenth": milliseconds(diagnostics, 10),
    })
}
