//! The tables of a map's 2D laser and sonars.

use nalgebra::Vector2;
use rusqlite::{Row, params};

use super::table::{FURTHEST, MAX_PARTS, Tables, coordinates, index_below, numbers, pack, unpack};
use crate::error::Result;
use crate::frontend::sonar::Line;
use crate::frontend::sonar::plan::Plan;
use crate::geometry::Pose2;
use crate::map::{LaserFrame, Map};
use crate::sensor::LaserScan;

/// Matching takes time by the square of the sonar features in a row, and by the length of its walls.
const MAX_FEATURES: usize = 500;
const LONGEST_WALL: f64 = 2000.0;

pub fn write(tables: &mut Tables, map: &Map) -> rusqlite::Result<()> {
    let columns = "part INTEGER, time REAL, x REAL, y REAL, yaw REAL, laser_x REAL, laser_y REAL, laser_yaw REAL, \
        first_angle REAL, angle_step REAL, ranges BLOB";
    tables.write("laser_scans", columns, &|insert| {
        for LaserFrame { part, time, pose: Pose2 { x, y, yaw }, scans } in &map.laser_frames {
            for scan in scans.iter() {
                let on = scan.robot_from_laser();
                let ranges = pack(scan.ranges(), f32::to_le_bytes);
                let row = params![
                    *part as i64,
                    time,
                    x,
                    y,
                    yaw,
                    on.x,
                    on.y,
                    on.yaw,
                    scan.angle(0),
                    scan.angle_step(),
                    ranges
                ];
                insert(row, None)?;
            }
        }
        Ok(())
    })?;
    tables.write("sonar_maps", "part INTEGER, points BLOB, walls BLOB, path BLOB", &|insert| {
        map.sonar_plans.iter().try_for_each(|(part, plan)| {
            let walls = plan.walls.iter().map(|(line, half)| [line.through.x, line.through.y, line.angle, 2.0 * half]);
            let walls = pack(walls.collect::<Vec<_>>().as_flattened(), f64::to_le_bytes);
            let [points, path] =
                [&plan.points, &plan.path].map(|points| pack(points.iter().flatten(), f64::to_le_bytes));
            insert(params![*part as i64, points, walls, path], None)
        })
    })
}

pub fn read(tables: &mut Tables, map: &mut Map) -> Result<()> {
    let scans = tables.read("laser_scans", |_, row| scan(row))?;
    // Scans of one moment are one frame.
    for same in scans.chunk_by(|a, b| (a.part, a.time, a.pose) == (b.part, b.time, b.pose)) {
        let scans = same.iter().flat_map(|frame| frame.scans.iter().cloned()).collect();
        map.laser_frames.push(LaserFrame { scans, ..same[0] });
    }
    map.sonar_plans = tables.read("sonar_maps", |_, row| Some((index_below(row, "part", MAX_PARTS)?, plan(row)?)))?;
    Ok(())
}

fn scan(row: &Row) -> Option<LaserFrame> {
    let [time, x, y, yaw, first, step] = numbers(row, ["time", "x", "y", "yaw", "first_angle", "angle_step"])?;
    let [ahead, aside, turn] = numbers(row, ["laser_x", "laser_y", "laser_yaw"])?;
    let ranges = unpack::<_, 4, 1>(row, "ranges", f32::from_le_bytes)?.into_flattened();
    let scan = LaserScan::new(ranges, first, step, f64::INFINITY).ok()?;
    let scans = [scan.with_robot_from_laser(Pose2::new(ahead, aside, turn)).ok()?].into();
    let part = index_below(row, "part", MAX_PARTS)?;
    (x.hypot(y) < FURTHEST).then_some(LaserFrame { part, time, pose: Pose2::new(x, y, yaw), scans })
}

fn plan(row: &Row) -> Option<Plan> {
    let positions = |column| Some(coordinates::<2>(row, column)?.into_iter().map(Vector2::from).collect());
    let wall = |[x, y, angle, length]: [f64; 4]| {
        (0.0..LONGEST_WALL).contains(&length).then(|| (Line { through: Vector2::new(x, y), angle }, length / 2.0))
    };
    let walls = coordinates(row, "walls")?.into_iter().map(wall).collect::<Option<_>>()?;
    let plan = Plan { points: positions("points")?, walls, path: positions("path")? };
    (plan.points.len() + plan.walls.len() <= MAX_FEATURES && !plan.path.is_empty()).then_some(plan)
}
