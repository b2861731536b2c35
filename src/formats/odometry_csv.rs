//! `odometry.csv`: `time,x,y,yaw`.

use std::f64::consts::PI;
use std::io::{self, Write};
use std::path::Path;

use nalgebra::Vector2;

use super::table::{self, Column, METRES, RADIANS, TIME};
use crate::error::{Error, Result};
use crate::geometry::Pose2;
use crate::motion::OdometryTrack;
use crate::sensor::Frame;

const X: Column = Column::new(&["x", "posx", "positionx"], METRES);
const Y: Column = Column::new(&["y", "posy", "positiony"], METRES);
const YAW: Column = Column::new(&["yaw", "theta", "heading", "angle", "th", "phi"], RADIANS);

pub fn read(path: &Path) -> Result<OdometryTrack> {
    let mut poses = table::read(path, [TIME, X, Y, YAW], |row| {
        let (time, pose) = (row.number(0)?, Pose2::new(row.number(1)?, row.number(2)?, row.number(3)?));
        Frame::at(time).with_odometry(pose).check(None)?;
        Ok((time, pose))
    })?;
    poses.sort_by(|a, b| a.0.total_cmp(&b.0));
    let fault = |message: &str| Error::bad_input(message).in_file(path);
    if yaw_is_in_degrees(&poses) {
        return Err(fault(
            "`yaw` follows the path only if it is in degrees; convert it to radians, or name the column `yaw_deg`",
        ));
    }
    OdometryTrack::new(poses).ok_or_else(|| fault("has no rows; add the robot's odometry as `time,x,y,yaw`"))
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
            read(file.path()).map(|track| track.at(1.0).unwrap().pose.yaw)
        };
        assert!((circle("time,x,y,yaw", 1.0).unwrap() - 1.0).abs() < 1e-9);
        assert!((circle("time,x,y,Heading (deg)", 180.0 / PI).unwrap() - 1.0).abs() < 1e-9);
        assert!(circle("time,x,y,yaw", 180.0 / PI).unwrap_err().to_string().contains("yaw_deg"));
    }
}
