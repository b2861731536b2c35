//! A log of 2D scans, put in the order in which they were taken.
//!
//! Loggers stamp a message when it arrives, so times may run backwards while the order of the lines is right.

use std::path::Path;

use crate::error::{Error, Result, ensure};
use crate::frontend::motion::OdometryTrack;
use crate::geometry::sort::SortByNumber;
use crate::geometry::statistics::median;
use crate::geometry::{Pose2, wrap_angle};
use crate::io::formats::carmen::{self, Log, Sweep};
use crate::io::formats::timeline;
use crate::sensor::LaserScan;

/// The scans of one moment.
#[derive(Debug, Clone)]
pub struct LaserEntry {
    /// As stamped.
    pub time: f64,
    /// The stamps in rising order, handed out in the order of the scans.
    pub steady_time: f64,
    pub scans: Vec<LaserScan>,
    pub odometry: Option<Pose2>,
}

#[derive(Debug, Clone, Default)]
pub struct LaserLog {
    pub entries: Vec<LaserEntry>,
    /// On the steady clock.
    pub odometry: Option<OdometryTrack>,
    pub cut: Option<Error>,
}

impl LaserLog {
    pub fn open(path: &Path, warnings: &mut Vec<String>) -> Result<Self> {
        let Log { front, rear, odometry, cut } = carmen::read(path, warnings)?;
        let (mut main, mut other) = if front.is_empty() { (rear, front) } else { (front, rear) };
        let mut by_time: Vec<&Sweep> = main.iter().collect();
        by_time.sort_ascending(|sweep| sweep.time);
        let times: Vec<f64> = by_time.iter().map(|sweep| sweep.time).collect();
        if effort(by_time.into_iter()) < effort(main.iter()) {
            main.sort_ascending(|sweep| sweep.time);
        }
        // A log's times are left as they are, since its truth is given by them.
        let stamps: Vec<f64> = main.iter().map(|sweep| sweep.time).collect();
        let jump = timeline::jumps_back(&stamps).into_iter().find(|&at| stamps[at] < stamps[at - 1] - 10.0);
        warnings.extend(jump.map(|at| {
            format!("The clock of {} jumps back from {:.3} to {:.3} s. The scans are mapped as logged, but the trajectory's times overlap.", path.display(), stamps[at - 1], stamps[at])
        }));
        check_speed(&main).map_err(|error| error.in_file(path))?;
        let has_own = effort(main.iter()) > 0.0;
        let separate = OdometryTrack::new(odometry).filter(|track| !has_own && track.distance() > 0.0);
        other.sort_ascending(|sweep| sweep.time);
        let entry = |(sweep, steady_time): (Sweep, f64)| {
            let nearest = other.partition_point(|rear| rear.time < sweep.time);
            let rear = other[nearest.saturating_sub(1)..other.len().min(nearest + 1)]
                .iter()
                .filter(|rear| (rear.time - sweep.time).abs() < 0.25);
            let rear = rear.min_by(|a, b| (a.time - sweep.time).abs().total_cmp(&(b.time - sweep.time).abs()));
            let moved = rear.and_then(|rear| {
                rear.scan
                    .clone()
                    .with_robot_from_laser(sweep.odometry.between(&rear.odometry) * rear.scan.robot_from_laser())
                    .ok()
            });
            let odometry = if has_own {
                Some(sweep.odometry)
            } else {
                separate.as_ref().and_then(|track| Some(track.at(steady_time)?.pose))
            };
            LaserEntry {
                time: sweep.time,
                steady_time,
                scans: [sweep.scan].into_iter().chain(moved).collect(),
                odometry,
            }
        };
        let mut entries: Vec<LaserEntry> = main.into_iter().zip(times).map(entry).collect();
        timeline::undo_resets(
            entries.iter_mut().filter_map(|entry| Some((entry.steady_time, entry.odometry.as_mut()?))),
            warnings,
        );
        let odometry =
            OdometryTrack::new(entries.iter().filter_map(|entry| Some((entry.steady_time, entry.odometry?))).collect());
        Ok(Self { entries, odometry, cut: cut.map(|cut| cut.in_file(path)) })
    }
}

fn check_speed(sweeps: &[Sweep]) -> Result<()> {
    /// Metres a second, and metres from one scan to the next.
    const FASTEST: (f64, f64) = (20.0, 2.0);
    let steps = || {
        sweeps
            .windows(2)
            .map(|pair| (pair[0].odometry.distance_to(&pair[1].odometry), (pair[1].time - pair[0].time).abs()))
            .filter(|step| step.0 > 0.0)
    };
    let (metres, seconds) =
        (median(steps().map(|step| step.0)).unwrap_or(0.0), median(steps().map(|step| step.1)).unwrap_or(0.0));
    ensure!(
        steps().count() < 10 || metres < FASTEST.1.max(FASTEST.0 * seconds),
        "its odometry moves {metres:.0} m in each {seconds:.2} s; give its poses in metres"
    );
    Ok(())
}

/// How far the odometry drives and turns through the scans in this order. The true order is the least.
fn effort<'a>(sweeps: impl Iterator<Item = &'a Sweep> + Clone) -> f64 {
    let step = |(a, b): (&Sweep, &Sweep)| {
        a.odometry.distance_to(&b.odometry) + wrap_angle(b.odometry.yaw - a.odometry.yaw).abs()
    };
    sweeps.clone().zip(sweeps.skip(1)).map(step).sum()
}
