//! A run of localisation, and the folder that it writes.

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use serde_json::{Value, json};

use super::localize_page::{self, Replay};
use super::localize_warnings;
use crate::error::{Error, Result};
use crate::geometry::statistics::median;
use crate::io::formats::output::Outputs;
use crate::io::formats::trajectories;
use crate::io::progress::{Meter, Progress, Stage};
use crate::io::recording::Recording;
use crate::localize::Localizer;
use crate::map::{Estimate, Map, State};
use crate::slam::fusion::MISSES_PICTURE;

/// Rivals less likely than this are left out of status.csv.
const LEAST_RIVAL: f64 = 0.01;

/// The result of localising a whole recording.
#[non_exhaustive]
pub struct Localization {
    /// One for each frame.
    pub estimates: Vec<Estimate>,
    /// Reasons to doubt them, and what was assumed, in plain words.
    pub warnings: Vec<String>,
    /// What the summary and the report call the map.
    pub map_name: String,
    summary: Value,
    map: Arc<Map>,
    replay: Replay,
}

impl std::fmt::Debug for Localization {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Localization({} frames)", self.estimates.len())
    }
}

impl Localizer {
    /// Localises every frame of a recording that has a reading of its sensors, as `vantage localize` does. Fails if none
    /// can be used.
    pub fn run(&mut self, recording: &Recording, progress: &dyn Progress) -> Result<Localization> {
        let recording = recording.clone().only(self.sensors());
        let mut warnings = self.rig.as_ref().map_or(Vec::new(), |rig| rig.notes.clone());
        if self.rig.is_some() && recording.has_odometry() && !self.options.single {
            warnings.extend(
                recording.check_odometry().err().map(|problem| format!("Odometry is of little use: {problem}")),
            );
        }
        let mut meter = Meter::new(progress, Stage::Localizing, recording.frame_count());
        let mut replay = Replay::new(self.camera().cloned(), recording.frame_count());
        let mut faults = Vec::new();
        let mut odometry = Vec::new();
        let mut missing_picture = 0;
        let estimates = self.push_all_watched(&mut meter.count(recording.frames()), &mut |frame, _, insight| {
            odometry.push(frame.odometry());
            faults.extend(frame.fault().map(|fault| format!("Skipped {fault}")));
            missing_picture += usize::from(insight.misses_picture);
            replay.record(frame, insight);
        })?;
        if faults.len() == estimates.len() {
            return Err(Error::no_result(format!(
                "no frame could be used. {}",
                faults.first().map_or("", String::as_str)
            )));
        }
        warnings.extend(localize_warnings::of(self, &estimates, &odometry, &faults));
        if missing_picture > 0 {
            warnings.push(format!("In {missing_picture} of {} frames {MISSES_PICTURE}.", estimates.len()));
        }
        let summary = summary(self, &estimates, recording.path());
        Ok(Localization {
            estimates,
            warnings,
            map_name: "the map".into(),
            summary,
            map: Arc::clone(&self.map),
            replay,
        })
    }
}

impl Localization {
    /// What `summary.json` holds.
    pub fn summary_json(&self) -> String {
        format!("{:#}", self.summary())
    }

    fn summary(&self) -> Value {
        let mut summary = self.summary.clone();
        summary["map"] = json!(self.map_name);
        summary["warnings"] = json!(self.warnings);
        summary
    }

    /// Writes the trajectory, states, candidates, summary and report into a folder, all of them or none.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        let Self { estimates, map, replay, .. } = self;
        let folder = folder.as_ref();
        let summary = self.summary();
        let trajectory = estimates.iter().map(|estimate| (estimate.time, estimate.map_from_robot)).collect();
        let mut outputs = Outputs::default();
        outputs.write(&folder.join("trajectory.tum"), |out| trajectories::write(out, &trajectory))?;
        outputs.write(&folder.join("status.csv"), |out| write_status(out, estimates))?;
        outputs.write(&folder.join("candidates.csv"), |out| write_candidates(out, estimates, map))?;
        outputs.write(&folder.join("summary.json"), |out| writeln!(out, "{summary:#}"))?;
        outputs
            .write(&folder.join("report.html"), |out| localize_page::write(out, map, estimates, replay, &summary))?;
        outputs.commit()
    }
}

fn write_status(out: &mut dyn Write, estimates: &[Estimate]) -> io::Result<()> {
    writeln!(out, "time,state,x_x,x_y,x_yaw,y_y,y_yaw,yaw_yaw,probability,part,matches,rivals")?;
    estimates.iter().try_for_each(|Estimate { time, state, place, covariance: c, rivals, matches, .. }| {
        write!(
            out,
            "{time:.6},{state},{:.6e},{:.6e},{:.6e},{:.6e},{:.6e},{:.6e},",
            c.m11, c.m12, c.m13, c.m22, c.m23, c.m33
        )?;
        let listed = rivals
            .iter()
            .filter(|rival| *state == State::Ambiguous && rival.probability >= LEAST_RIVAL)
            .map(|rival| format!("({:.2} {:.2} {:.2})", rival.pose.x, rival.pose.y, rival.pose.yaw));
        writeln!(out, "{:.4},{},{matches},{}", place.probability, place.part + 1, listed.collect::<Vec<_>>().join(" "))
    })
}

fn write_candidates(out: &mut dyn Write, estimates: &[Estimate], map: &Map) -> io::Result<()> {
    writeln!(out, "time,rank,x,y,yaw,probability,part,key_frame,key_frame_time")?;
    for estimate in estimates {
        for (rank, place) in (1..).zip([&estimate.place].into_iter().chain(&estimate.rivals)) {
            let time = estimate.time;
            let pose = place.pose;
            let key_frame =
                place.key_frame.map_or(",".into(), |frame| format!("{frame},{:.6}", map.key_frames[frame].time));
            writeln!(
                out,
                "{time:.6},{rank},{:.4},{:.4},{:.5},{:.4},{},{key_frame}",
                pose.x,
                pose.y,
                pose.yaw,
                place.probability,
                place.part + 1
            )?;
        }
    }
    Ok(())
}

fn summary(localizer: &Localizer, estimates: &[Estimate], recording: &Path) -> Value {
    let [tracking, ambiguous, lost] = State::counts(estimates);
    let tracked = estimates.iter().filter(|estimate| estimate.state == State::Tracking);
    json!({
        "method": localizer.method(),
        "relations": localizer.camera().map(|_| localizer.options.relations),
        "feature_kind": localizer.camera().map(|_| localizer.map().features.kind),
        "single": localizer.options.single,

        "recording": recording.display().to_string(),
        "frames": estimates.len(),
        "tracking": tracking,
        "ambiguous": ambiguous,
        "lost": lost,
        "position_sigma": median(tracked.map(|estimate| (estimate.covariance.m11 + estimate.covariance.m22).sqrt())),

    })
}
