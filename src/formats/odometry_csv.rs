//! `odometry.csv`: `time,x,y,yaw`.

use std::f64::consts::PI;
use std::io::{self, Write};
use std::path::Path;

use nalgebra::Vector2;

use super::table::{self, Column, METRES, RADIANS, TIME};
use crate::error::{Error, Result, ensure};
use crate::geometry::Pose2;
use crate::motion::OdometryTrack;
use crate::sensor::Frame;

const X: Column = Column::new(&["x", "posx", "positionx"], METRES);
const Y: Column = Column::new(&["y", "posy", "positiony"], METRES);
const YAW: Column = Column::new(&["yaw", "theta", "heading", "angle", "th", "phi"], RADIANS);

pub fn read(path: &Path, warnings: &mut Vec<String>) -> Result<OdometryTrack> {
    let poses = table::read(path, [TIME, X, Y, YAW], warnings, |row| {
        let (time, pose) = (row.time()?, Pose2::new(row.number(1)?, row.number(2)?, row.number(3)?));
        Frame::at(time).with_odometry(pose).check(None)?;
        Ok((time, pose))
    })?;
    track(poses, warnings).map_err(|error| error.in_file(path))
}

/// From poses in the order in which they were logged. A late one is sorted into place, and a reset to zero is undone.
pub(crate) fn track(mut poses: Vec<(f64, Pose2)>, warnings: &mut Vec<String>) -> Result<OdometryTrack> {
    /// A reset is a leap of over so many metres and metres a second, to within so many metres of the origin.
    const RESET: (f64, f64, f64) = (1.0, 10.0, 0.3);
    let length = |poses: &[(f64, Pose2)]| poses.windows(2).map(|pair| pair[0].1.distance_to(&pair[1].1)).sum::<f64>();
    let (as_logged, leap) = (
        length(&poses),
        poses.windows(2).map(|pair| (pair[0].0, pair[1].0)).max_by(|p, q| (p.0 - p.1).total_cmp(&(q.0 - q.1))),
    );
    poses.sort_by(|a, b| a.0.total_cmp(&b.0));
    // Sorting then shuffles two stretches of the drive together.
    if let Some((from, to)) = leap.filter(|leap| leap.0 > leap.1 + 2.0 && length(&poses) > 2.0 * as_logged + 5.0) {
        return Err(Error::bad_input(format!(
            "the odometry's clock jumps back from {from:.3} to {to:.3} s; split the recording there"
        )));
    }
    ensure!(
        !yaw_is_in_degrees(&poses),
        "`yaw` follows the path only if it is in degrees; convert it to radians, or name the column `yaw_deg`"
    );
    let (mut before, mut frame, mut longest) = (poses.first().copied().unwrap_or_default(), None, 0.0_f64);
    for (nth, (time, pose)) in poses.iter_mut().enumerate() {
        let step = before.1.distance_to(pose);
        if nth > 2
            && pose.length() < RESET.2
            && step > (RESET.0 + 4.0 * longest).min(RESET.0.max(RESET.1 * (*time - before.0)))
            && step > 4.0 * longest
        {
            frame = Some(frame.unwrap_or(Pose2::IDENTITY) * before.1);
            warnings.push(format!("The odometry resets to zero at {time:.3} s. It is carried on from where it was."));
        } else {
            longest = step.max(0.99 * longest);
        }
        before = (*time, *pose);
        *pose = frame.map_or(*pose, |frame| frame * *pose);
    }
    OdometryTrack::new(poses).ok_or_else(|| Error::bad_input("has no rows; add the robot's odometry as `time,x,y,yaw`"))
}

/// A robot drives along its heading, or at a fixed angle to it. Only the right unit shows that.
fn yaw_is_in_degrees(poses: &[(f64, Pose2)]) -> bool {
    let steadiness = |unit: f64| {
        let (mut sum, mut length) = (Vector2::zeros(), 1e-9);
        for pair in poses.windows(2) {
            let shift = pair[1].1.position() - pair[0].1.position();
            // Doubled, so that reversing counts as driving along the heading.
            let angle = 2.0 * (shift.y.atan2(shift.x) - pair[0].1.yaw * unit);
            sum += Vector2::new(angle.cos(), angle.sin()) * shift.norm();
            length += shift.norm();
        }
        sum.norm() / length
    };
    poses.iter().any(|(_, pose)| pose.yaw.abs() > 7.0) && steadiness(PI / 180.0) > steadiness(1.0) + 0.2
}

pub fn write(out: &mut dyn Write, poses: &[(f64, Pose2)]) -> io::Result<()> {
    writeln!(out, "time,x,y,yaw")?;
    poses.iter().try_for_each(|(time, Pose2 { x, y, yaw })| writeln!(out, "{time:.6},{x:.6},{y:.6},{yaw:.6}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn degrees_are_refused_unless_the_header_says_so() {
        let circle = |header: &str, unit: f64| {
            let rows: String = (0..100)
                .map(|step| f64::from(step) / 10.0)
                .map(|t| format!("{t},{},{},{}\n", t.sin(), -t.cos(), t * unit))
                .collect();
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, format!("{header}\n{rows}")).unwrap();
            read(file.path(), &mut Vec::new()).map(|track| track.at(1.0).unwrap().pose.yaw)
        };
        assert!((circle("time,x,y,yaw", 1.0).unwrap() - 1.0).abs() < 1e-9);
        assert!((circle("time,x,y,Heading (deg)", 180.0 / PI).unwrap() - 1.0).abs() < 1e-9);
        assert!(circle("time,x,y,yaw", 180.0 / PI).unwrap_err().to_string().contains("yaw_deg"));
    }
}
