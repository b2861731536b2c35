//! `odometry.csv`: `time,x,y,yaw`.

use std::f64::consts::PI;
use std::io::{self, Write};
use std::path::Path;

use nalgebra::Vector2;

use super::table::{self, Column, METRES, RADIANS, TIME};
use super::{text, timeline};
use crate::error::{Result, ensure};
use crate::frontend::motion::OdometryTrack;
use crate::geometry::Pose2;
use crate::geometry::sort::SortByNumber;
use crate::sensor::Frame;

const X: Column = Column::new(&["x", "posx", "positionx"], METRES);
const Y: Column = Column::new(&["y", "posy", "positiony"], METRES);
const YAW: Column = Column::new(&["yaw", "theta", "heading", "angle", "th", "phi"], RADIANS);

pub const COLUMNS: [Column; 4] = [TIME, X, Y, YAW];

pub fn read(path: &Path, warnings: &mut Vec<String>) -> Result<OdometryTrack> {
    let poses = poses(&text::read_until_cut(path, warnings)?, Some((path, warnings)));
    poses.and_then(|poses| timeline::track(poses, warnings)).map_err(|error| error.in_file(path))
}

/// In the order in which they were logged.
pub fn poses(text: &str, warnings: Option<table::Warnings>) -> Result<Vec<(f64, Pose2)>> {
    let poses = table::parse(text, COLUMNS, warnings, |row| {
        let (time, pose) = (row.time()?, Pose2::new(row.number(1)?, row.number(2)?, row.number(3)?));
        Frame::at(time).with_odometry(pose).check(None)?;
        Ok((time, pose))
    })?;
    let mut sorted = poses.clone();
    sorted.sort_ascending(|&(time, _)| time);
    ensure!(
        !yaw_is_in_degrees(&sorted),
        "`yaw` follows the path only if it is in degrees; convert it to radians, or name the column `yaw_deg`"
    );
    Ok(poses)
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
