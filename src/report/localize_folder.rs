//! The folder that a run of localisation writes.

use std::io::{self, Write};
use std::path::Path;

use serde_json::{Value, json};

use super::localize_page::{self, Replay};
use super::localize_warnings;
use crate::error::{Error, Result};
use crate::geometry::statistics::median;
use crate::io::formats::output::Outputs;
use crate::io::formats::trajectories;
use crate::localize::Localizer;
use crate::map::{Estimate, State};
use crate::sensor::Frame;
use crate::slam::fusion::MISSES_PICTURE;

/// Rivals less likely than this are left out of status.csv.
const LEAST_RIVAL: f64 = 0.01;

/// What the summary says of the input.
#[derive(Debug, Clone, Copy)]
pub struct Input<'a> {
    /// The map's name.
    pub map: &'a str,
    /// The recording's name.
    pub recording: &'a str,
    /// How many frames will come.
    pub frame_count: usize,
    /// What was assumed of the recording.
    pub notes: &'a [String],
}

/// Localises every frame and writes the results, all of them or none. Returns the estimates and the summary.
pub fn run(
    localizer: &mut Localizer,
    frames: impl Iterator<Item = Frame> + Send,
    input: Input,
    folder: &Path,
) -> Result<(Vec<Estimate>, Value)> {
    let (mut replay, mut faults) = (Replay::new(localizer.camera().cloned(), input.frame_count), Vec::new());
    let (mut odometry, mut missing_picture) = (Vec::new(), 0);
    let estimates = localizer.push_all_watched(frames, &mut |frame, insight| {
        odometry.push(frame.odometry());
        faults.extend(frame.fault().map(|fault| format!("Skipped {fault}")));
        missing_picture += usize::from(insight.misses_picture);
        replay.record(frame, &insight);
    })?;
    if faults.len() == estimates.len() {
        return Err(Error::no_result(format!("no frame could be used. {}", faults.first().map_or("", String::as_str))));
    }
    let mut warnings = [input.notes, &localize_warnings::of(localizer, &estimates, &odometry, &faults)].concat();
    warnings.extend(
        (missing_picture > 0).then(|| format!("In {missing_picture} of {} frames {MISSES_PICTURE}.", estimates.len())),
    );
    let (summary, mut outputs) = (summary(localizer, &estimates, input, &warnings), Outputs::default());
    let trajectory = estimates.iter().map(|estimate| (estimate.time, estimate.map_from_robot)).collect();
    outputs.write(&folder.join("trajectory.tum"), |out| trajectories::write(out, &trajectory))?;
    outputs.write(&folder.join("status.csv"), |out| write_status(out, &estimates))?;
    outputs.write(&folder.join("candidates.csv"), |out| write_candidates(out, &estimates, localizer))?;
    outputs.write(&folder.join("summary.json"), |out| writeln!(out, "{summary:#}"))?;
    outputs.write(&folder.join("report.html"), |out| {
        localize_page::write(out, localizer.map(), &estimates, &replay, &summary)
    })?;
    outputs.commit()?;
    Ok((estimates, summary))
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

fn write_candidates(out: &mut dyn Write, estimates: &[Estimate], localizer: &Localizer) -> io::Result<()> {
    writeln!(out, "time,rank,x,y,yaw,probability,part,key_frame,key_frame_time")?;
    for estimate in estimates {
        for (rank, place) in (1..).zip([&estimate.place].into_iter().chain(&estimate.rivals)) {
            let (time, pose) = (estimate.time, place.pose);
            let key_frame = place
                .key_frame
                .map_or(",".into(), |frame| format!("{frame},{:.6}", localizer.map().key_frames[frame].time));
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

fn summary(localizer: &Localizer, estimates: &[Estimate], input: Input, warnings: &[String]) -> Value {
    let [tracking, ambiguous, lost] = State::counts(estimates);
    let tracked = estimates.iter().filter(|estimate| estimate.state == State::Tracking);
    json!({
        "method": localizer.method(),
        "relations": localizer.camera().map(|_| localizer.options().relations),
        "feature_kind": localizer.camera().map(|_| localizer.map().features.kind),
        "single": localizer.options().single,
        "map": input.map,
        "recording": input.recording,
        "frames": estimates.len(),
        "tracking": tracking,
        "ambiguous": ambiguous,
        "lost": lost,
        "position_sigma": median(tracked.map(|estimate| (estimate.covariance.m11 + estimate.covariance.m22).sqrt())),
        "warnings": warnings,
    })
}
