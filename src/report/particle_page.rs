//! The data of DP-SLAM's report.

use std::io::{self, Write};

use serde_json::{Value, json};

use super::page::{Page, rounded, thinned};
use super::{cloud_view, grid_view};
use crate::map::grid::Grid;
use crate::map::{Disagreement, Generation, Mapping, ParticleDiagnostics};

const PAGE: Page = Page {
    title: "Vantage DP-SLAM",
    body: include_str!("assets/particles.html"),
    script: concat!(include_str!("assets/cloud_view.js"), include_str!("assets/particles.js")),
};
const MOST_POINTS: usize = 40_000;

pub fn summary(diagnostics: &ParticleDiagnostics) -> Value {
    let steps = diagnostics.generations.len();
    let all = || diagnostics.generations.iter();
    json!({
        "particles": diagnostics.particles,
        "steps": steps,
        "mean_coalescence": all().map(|generation| generation.depth).sum::<usize>() as f64 / steps.max(1) as f64,
        "deepest_coalescence": all().map(|generation| generation.depth).max(),
        "most_maps": all().map(|generation| generation.maps).max(),
        "most_nodes": all().map(|generation| generation.nodes).max(),
        "map_bytes": diagnostics.most_bytes,
    })
}

pub fn write(
    out: &mut dyn Write,
    mapping: &Mapping,
    diagnostics: &ParticleDiagnostics,
    grid: Option<&Grid>,
    summary: &Value,
) -> io::Result<()> {
    let points =
        |points: &[[f64; 2]], most: usize| thinned(points, most).map(|point| point.map(rounded)).collect::<Vec<_>>();
    let moment = |Disagreement { step, walls, paths }: &Disagreement| json!({ "step": step, "walls": points(walls, MOST_POINTS), "paths": paths.iter().map(|path| points(path, 1000)).collect::<Vec<_>>() });
    let series =
        |figure: fn(&Generation) -> f64| diagnostics.generations.iter().map(figure).map(rounded).collect::<Vec<_>>();
    let poses = mapping.recordings.iter().flat_map(|recording| thinned(recording.trajectory.poses(), MOST_POINTS / 2));
    let data = json!({
        "summary": summary,
        "path": poses.map(|(_, pose)| cloud_view::position(pose)).collect::<Vec<_>>(),
        "moments": diagnostics.disagreements.each_ref().map(moment),
        "depth": series(|generation| generation.depth as f64),
        "ancestors": [series(|generation| generation.ancestors[0] as f64), series(|generation| generation.ancestors[1] as f64)],
        "spread": series(|generation| 100.0 * generation.spread),
        "grid": grid.map(grid_view::pack).transpose()?,
        "cloud": cloud_view::of_map(&mapping.map),
    });
    PAGE.write(out, &data)
}
