//! The folder that a simulated roam writes.

use std::io::{self, Write};
use std::path::Path;

use nalgebra::Vector2;
use serde_json::{Value, json};

use super::page::{Page, rounded, thinned};
use crate::error::Result;
use crate::geometry::Pose2;
use crate::io::formats::output::Outputs;
use crate::io::formats::trajectories;
use crate::roam::Obstacle;
use crate::sim::Roaming;
use crate::sim::roaming::{Still, Tick};

const PAGE: Page =
    Page { title: "Vantage roam", body: include_str!("assets/roam.html"), script: include_str!("assets/roam.js") };
const MOST_POINTS: usize = 12_000;

impl Roaming {
    /// Writes the estimated and the true path, the commands, a summary and a report into a folder.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        save(self, folder.as_ref(), "a scene").map(drop)
    }
}

/// [`Roaming::save`] with the scene's name. Returns the summary.
pub fn save(run: &Roaming, folder: &Path, scene: &str) -> Result<Value> {
    let (mut outputs, summary) = (Outputs::default(), summary(run, scene));
    outputs.write(&folder.join("trajectory.tum"), |out| trajectories::write(out, &run.path(|tick| tick.estimate)))?;
    outputs.write(&folder.join("truth.tum"), |out| trajectories::write(out, &run.path(|tick| tick.truth)))?;
    outputs.write(&folder.join("commands.csv"), |out| write_commands(out, run))?;
    outputs.write(&folder.join("summary.json"), |out| writeln!(out, "{summary:#}"))?;
    outputs.write(&folder.join("report.html"), |out| PAGE.write(out, &page_data(run, &summary)))?;
    outputs.commit().map(|()| summary)
}

fn write_commands(out: &mut dyn Write, run: &Roaming) -> io::Result<()> {
    writeln!(out, "time,speed,turn_rate,behaviour,clearance")?;
    run.ticks.iter().try_for_each(|Tick { time, command, clearance, .. }| {
        writeln!(out, "{time:.6},{:.4},{:.4},{},{clearance:.4}", command.speed, command.turn_rate, command.behaviour)
    })
}

fn summary(run: &Roaming, scene: &str) -> Value {
    let mut shares = std::collections::BTreeMap::<String, f64>::new();
    for tick in &run.ticks {
        *shares.entry(tick.command.behaviour.to_string()).or_default() += 1.0 / run.ticks.len() as f64;
    }
    let collisions = run.ticks.iter().filter(|tick| tick.is_collision).take(20);
    let mut warnings: Vec<String> = collisions
        .map(|Tick { time, truth, .. }| {
            format!("Ran into something at {time:.1} s, at ({:.2}, {:.2}).", truth.x, truth.y)
        })
        .collect();
    warnings.extend((shares.get("stale") > Some(&0.3)).then(|| {
        "The robot stood for much of the time, for want of news. Check the odometry, the sensor and `stale_after`."
            .into()
    }));
    let is_hemmed_in = ["danger", "trapped"].iter().filter_map(|name| shares.get(*name)).sum::<f64>() > 0.5;
    warnings.extend(
        is_hemmed_in.then(|| "The robot found no way for much of the time. Check its `radius` and `clearance`.".into()),
    );
    warnings.extend(run.doubts.iter().map(|doubt| doubt.to_string()));
    json!({
        "scene": scene,
        "sensor": run.sensor,
        "options": run.options,
        "duration": run.ticks.last().map(|tick| rounded(tick.time)),
        "distance": run.distance(),
        "collisions": run.collisions(),
        "least_clearance": run.least_clearance(),
        "visited": run.visited(),
        "position_error": run.position_error(),
        "behaviours": shares,
        "warnings": warnings,
    })
}

fn page_data(run: &Roaming, summary: &Value) -> Value {
    let pose = |pose: &Pose2| [pose.x, pose.y, pose.yaw].map(rounded);
    let point = |point: &Vector2<f64>| [point.x, point.y].map(rounded);
    let still = |Still { tick, around, scan, target }: &Still| {
        let Tick { time, truth, command, .. } = run.ticks[*tick];
        // Each is drawn where the robot takes it to be from itself, which is all that matters for avoiding it.
        let centimetres = |point: &Vector2<f64>| [point.x, point.y].map(|metres| (100.0 * metres).round() as i64);
        let from_robot =
            |obstacle: &Obstacle| obstacle.moved(&around.pose.inverse()).ends().map(|end| centimetres(&end)).concat();
        json!({
            "time": rounded(time),
            "pose": pose(&truth),
            "command": (command.behaviour, rounded(command.speed), rounded(command.turn_rate)),
            "mapped": around.mapped.iter().map(from_robot).collect::<Vec<_>>(),
            "fresh": thinned(&around.fresh, 60).map(from_robot).collect::<Vec<_>>(),
            "scan": scan.iter().map(centimetres).collect::<Vec<_>>(),
            "target": target.as_ref().map(from_robot),
        })
    };
    json!({
        "summary": summary,
        "walls": run.walls.iter().map(|ends| ends.each_ref().map(point)).collect::<Vec<_>>(),
        "poles": run.poles.iter().map(|(middle, radius)| (point(middle), radius)).collect::<Vec<_>>(),
        "ellipses": run.ellipses.each_ref().map(point),
        "path": thinned(&run.ticks, MOST_POINTS).map(|tick| [tick.truth.x, tick.truth.y, tick.time].map(rounded)).collect::<Vec<_>>(),
        "collisions": run.ticks.iter().filter(|tick| tick.is_collision).map(|tick| pose(&tick.truth)).collect::<Vec<_>>(),
        "visited": thinned(&run.ticks, 600).map(|tick| rounded(100.0 * tick.visited)).collect::<Vec<_>>(),
        "stills": run.stills.iter().map(still).collect::<Vec<_>>(),
    })
}
