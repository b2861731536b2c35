//! The table of what a map's sonars heard.

use nalgebra::Vector2;
use rusqlite::{Connection, Row, params};

use super::MAX_PARTS;
use super::blob::{pack, unpack};
use super::read::{blob, index_below};
use crate::frontend::sonar::Line;
use crate::frontend::sonar::plan::Plan;
use crate::map::Map;

const SCHEMA: &str = "
    CREATE TABLE sonar_maps (
        id INTEGER PRIMARY KEY, part INTEGER NOT NULL, points BLOB NOT NULL, walls BLOB NOT NULL, path BLOB NOT NULL);
";
/// Matching takes time by the square of the features in a row, and by the length of its walls.
const MAX_FEATURES: usize = 500;
const LONGEST_WALL: f64 = 2000.0;

pub fn insert(database: &Connection, map: &Map) -> rusqlite::Result<()> {
    database.execute_batch(SCHEMA)?;
    let mut insert = database.prepare("INSERT INTO sonar_maps VALUES (?, ?, ?, ?, ?)")?;
    let positions =
        |points: &[Vector2<f64>]| pack(&points.iter().flatten().copied().collect::<Vec<_>>(), f64::to_le_bytes);
    for (id, (part, plan)) in (0_i64..).zip(&map.sonar_plans) {
        let walls = plan.walls.iter().flat_map(|(line, half)| [line.through.x, line.through.y, line.angle, 2.0 * half]);
        let walls = pack(&walls.collect::<Vec<_>>(), f64::to_le_bytes);
        insert.execute(params![id, *part as i64, positions(&plan.points), walls, positions(&plan.path)])?;
    }
    Ok(())
}

pub fn plan(row: &Row) -> Option<(usize, Plan)> {
    let positions = |column| Some(rows::<2>(row, column)?.into_iter().map(Vector2::from).collect());
    let wall = |[x, y, angle, length]: [f64; 4]| {
        (0.0..LONGEST_WALL).contains(&length).then(|| (Line { through: Vector2::new(x, y), angle }, length / 2.0))
    };
    let walls = rows(row, "walls")?.into_iter().map(wall).collect::<Option<_>>()?;
    let plan = Plan { points: positions("points")?, walls, path: positions("path")? };
    let is_sound = plan.points.len() + plan.walls.len() <= MAX_FEATURES && !plan.path.is_empty();
    is_sound.then_some((index_below(row, "part", MAX_PARTS)?, plan))
}

fn rows<const N: usize>(row: &Row, column: &str) -> Option<Vec<[f64; N]>> {
    unpack(blob(row, column)?, f64::from_le_bytes)
        .filter(|rows| rows.as_flattened().iter().all(|value| value.abs() < 1e9))
}
