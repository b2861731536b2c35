//! The table of a map's 2D scans.

use rusqlite::{Connection, Row, params};

use super::MAX_PARTS;
use super::blob::{pack, unpack};
use super::read::{blob, index_below, numbers};
use crate::geometry::Pose2;
use crate::map::{LaserFrame, Map};
use crate::sensor::LaserScan;

const SCHEMA: &str = "
    CREATE TABLE laser_scans (
        id INTEGER PRIMARY KEY, part INTEGER NOT NULL, time REAL NOT NULL,
        x REAL NOT NULL, y REAL NOT NULL, yaw REAL NOT NULL,
        laser_x REAL NOT NULL, laser_y REAL NOT NULL, laser_yaw REAL NOT NULL,
        first_angle REAL NOT NULL, angle_step REAL NOT NULL, ranges BLOB NOT NULL);
";

pub fn insert(database: &Connection, map: &Map) -> rusqlite::Result<()> {
    database.execute_batch(SCHEMA)?;
    let mut insert = database.prepare("INSERT INTO laser_scans VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
    let scans = map.laser_frames.iter().flat_map(|frame| frame.scans.iter().map(move |scan| (frame, scan)));
    for (id, (LaserFrame { part, time, pose, .. }, scan)) in (0_i64..).zip(scans) {
        let (laser, ranges) = (scan.robot_from_laser(), pack(scan.ranges(), f32::to_le_bytes));
        insert.execute(params![
            id,
            *part as i64,
            time,
            pose.x,
            pose.y,
            pose.yaw,
            laser.x,
            laser.y,
            laser.yaw,
            scan.angle(0),
            scan.angle_step(),
            ranges
        ])?;
    }
    Ok(())
}

pub fn scan(row: &Row) -> Option<LaserFrame> {
    let [time, x, y, yaw, first, step] = numbers(row, ["time", "x", "y", "yaw", "first_angle", "angle_step"])?;
    let ([ahead, aside, turn], ranges) = (
        numbers(row, ["laser_x", "laser_y", "laser_yaw"])?,
        unpack::<_, 4, 1>(blob(row, "ranges")?, f32::from_le_bytes)?,
    );
    let scan = LaserScan::new(ranges.into_flattened(), first, step, f64::INFINITY)
        .and_then(|scan| scan.with_robot_from_laser(Pose2::new(ahead, aside, turn)));
    Some(LaserFrame {
        part: index_below(row, "part", MAX_PARTS)?,
        time,
        pose: Pose2::new(x, y, yaw),
        scans: [scan.ok()?].into(),
    })
    .filter(|frame| frame.pose.length() < 1e9)
}

/// Scans of one moment are one frame.
pub fn frames(scans: &[LaserFrame]) -> Vec<LaserFrame> {
    let joined = |same: &[LaserFrame]| LaserFrame {
        scans: same.iter().flat_map(|frame| frame.scans.iter().cloned()).collect(),
        ..same[0].clone()
    };
    scans.chunk_by(|a, b| (a.part, a.time, a.pose) == (b.part, b.time, b.pose)).map(joined).collect()
}
