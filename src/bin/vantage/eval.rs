//! `vantage eval`

use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::json;
use vantage::internal::trajectories;
use vantage::internal::trajectory::{self, PoseErrors, Trajectory};

use crate::context::{Answer, Context, Outcome, about, counted};

/// Score a trajectory against the truth
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  vantage eval lab/trajectory.tum truth.tum")]
pub struct Args {
    /// The estimate: a TUM file, KITTI's matrices, a table with a header, or a pose graph
    trajectory: PathBuf,
    /// The same, or a .relations file of true motions
    truth: PathBuf,
    /// How the estimate is laid on the truth first
    #[arg(long, default_value = "rigid")]
    align: Alignment,
    /// Metres of path over which the relative error is taken; 0 for successive poses
    #[arg(long, value_name = "METRES", default_value_t = 10.0, value_parser = not_negative)]
    delta: f64,
    /// The longest gap across which a pose is interpolated
    #[arg(long, value_name = "SECONDS", default_value_t = 0.25, value_parser = not_negative)]
    max_gap: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Alignment {
    /// Turned and moved
    Rigid,
    /// Scaled as well
    Similarity,
    /// As it is
    None,
}

fn not_negative(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|value: &f64| value.is_finite() && *value >= 0.0).ok_or("give a number that is 0 or more")
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let estimate = trajectories::read(&args.trajectory)?;
    let name = args.truth.to_string_lossy();
    if name.trim_end_matches(".gz").ends_with(".relations") {
        on_relations(args, &estimate, context)
    } else {
        on_trajectory(args, &estimate, context)
    }
}

fn no_overlap(args: &Args) -> String {
    about(
        &args.truth,
        format!("shares no times with {}; give both on one clock, or raise --max-gap", args.trajectory.display()),
    )
}

fn line(what: &str, errors: &PoseErrors) -> String {
    let (p, r) = (errors.position, errors.rotation_deg);
    format!(
        "{what}: {:.4} m RMS (mean {:.4}, median {:.4}, worst {:.4}); {:.3} degrees RMS (mean {:.3})",
        p.rms, p.mean, p.median, p.max, r.rms, r.mean
    )
}

fn on_trajectory(args: &Args, estimate: &Trajectory, context: &Context) -> Outcome {
    let truth = trajectories::read(&args.truth)?;
    let pairs = trajectory::paired(estimate, &truth, args.max_gap);
    let (pairs, scale) = if args.align == Alignment::None {
        (pairs, 1.0)
    } else {
        trajectory::aligned(&pairs, args.align == Alignment::Similarity)
    };
    let absolute = trajectory::pose_errors(&pairs).ok_or_else(|| no_overlap(args))?;
    let relative = trajectory::pose_errors(&trajectory::relative_motions(&pairs, args.delta));
    let possible = estimate.poses().len().min(truth.poses().len());
    if pairs.len() < possible {
        context.warn(format!(
            "{} of {possible} poses have no counterpart at their time, and are left out",
            possible - pairs.len()
        ));
    }
    let mut lines = vec![
        format!(
            "Compared {}; the estimate has {} and the truth {}",
            counted(pairs.len(), "pose"),
            estimate.poses().len(),
            truth.poses().len()
        ),
        line("Trajectory error", &absolute),
    ];
    lines.extend(relative.map(|relative| line(&format!("Relative error over {} m", args.delta), &relative)));
    lines.extend((args.align == Alignment::Similarity).then(|| format!("Scale applied: {scale:.5}")));
    Ok(Answer {
        text: lines.join("\n"),
        json: json!({ "absolute": absolute, "relative": relative, "delta": args.delta, "scale": scale }),
    })
}

fn on_relations(args: &Args, estimate: &Trajectory, context: &Context) -> Outcome {
    let relations = trajectories::read_relations(&args.truth)?;
    let pair =
        |&(from, to, truth)| Some((estimate.at(from, args.max_gap)?.inv_mul(&estimate.at(to, args.max_gap)?), truth));
    let pairs: Vec<_> = relations.iter().filter_map(pair).collect();
    let errors = trajectory::pose_errors(&pairs).ok_or_else(|| no_overlap(args))?;
    if pairs.len() < relations.len() {
        context.warn(format!(
            "{} of {} relations have no pose at their times, and are left out",
            relations.len() - pairs.len(),
            relations.len()
        ));
    }
    Ok(Answer {
        text: line(&format!("Error on {} relations", pairs.len()), &errors),
        json: json!({ "relations": errors }),
    })
}
