//! The tables that a map with 3D scans fills.

use nalgebra::{Matrix6, Point3};
use rusqlite::{Connection, Row, params};

use super::RELATION_KINDS;
use super::blob::{pack, unpack};
use super::read::{blob, get, index_below, numbers, pose};
use crate::frontend::lidar3d::Patch;
use crate::map::{Landmark, Map, Relation};
use crate::optim::uncertain::Uncertain3;

const SCHEMA: &str = "
    CREATE TABLE scans (
        id INTEGER PRIMARY KEY, voxel REAL NOT NULL, typical_range REAL NOT NULL,
        x REAL NOT NULL, y REAL NOT NULL, z REAL NOT NULL,
        points BLOB NOT NULL, colours BLOB NOT NULL, landmarks BLOB NOT NULL);
    CREATE TABLE spatial_relations (
        id INTEGER PRIMARY KEY, a INTEGER NOT NULL, b INTEGER NOT NULL, kind TEXT NOT NULL,
        x REAL NOT NULL, y REAL NOT NULL, z REAL NOT NULL,
        qx REAL NOT NULL, qy REAL NOT NULL, qz REAL NOT NULL, qw REAL NOT NULL, covariance BLOB NOT NULL);
";

pub fn insert(database: &Connection, map: &Map) -> rusqlite::Result<()> {
    database.execute_batch(SCHEMA)?;
    let mut insert = database.prepare("INSERT INTO scans VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
    for (id, frame) in (0_i64..).zip(&map.key_frames) {
        let Some(Patch { voxel, typical_range, scanner, points, colours }) = frame.scan.as_deref() else { continue };
        let points: Vec<f32> = points.iter().flat_map(|point| point.iter().copied()).collect();
        let landmarks: Vec<f32> = frame
            .landmarks
            .iter()
            .flat_map(|landmark| landmark.point.iter().chain(&landmark.spread).copied())
            .collect();
        let [points, landmarks] = [points, landmarks].map(|values| pack(&values, f32::to_le_bytes));
        insert.execute(params![
            id,
            voxel,
            typical_range,
            scanner.x,
            scanner.y,
            scanner.z,
            points,
            colours.as_flattened(),
            landmarks
        ])?;
    }
    let mut insert = database.prepare("INSERT INTO spatial_relations VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
    for (id, Relation { a, b, kind, a_from_b }) in (0_i64..).zip(&map.spatial_relations) {
        let kind = RELATION_KINDS.iter().find(|known| known.0 == *kind).map(|known| known.1);
        let (p, q, covariance) =
            (a_from_b.mean.translation, a_from_b.mean.rotation, pack(a_from_b.covariance.as_slice(), f64::to_le_bytes));
        insert.execute(params![id, *a as i64, *b as i64, kind, p.x, p.y, p.z, q.i, q.j, q.k, q.w, covariance])?;
    }
    Ok(())
}

/// A key frame's landmarks, of which there must be one for each of its features, and its scan.
pub fn scan(row: &Row, features: usize) -> Option<(Vec<Landmark>, Patch)> {
    let [voxel, typical_range, x, y, z] = numbers(row, ["voxel", "typical_range", "x", "y", "z"])?;
    let points: Vec<[f32; 3]> = unpack(blob(row, "points")?, f32::from_le_bytes)?;
    let landmarks: Vec<[f32; 9]> = unpack(blob(row, "landmarks")?, f32::from_le_bytes)?;
    let colours: Vec<[u8; 4]> = unpack(blob(row, "colours")?, u8::from_le_bytes)?;
    let is_sound = voxel.min(typical_range) > 1e-6
        && (colours.len(), landmarks.len()) == (points.len(), features)
        && points.as_flattened().iter().chain(landmarks.as_flattened()).all(|value| value.is_finite());
    let landmark = |[x, y, z, spread @ ..]: [f32; 9]| Landmark { point: Point3::new(x, y, z), spread };
    let points = points.into_iter().map(Point3::from).collect();
    is_sound.then(|| {
        (
            landmarks.into_iter().map(landmark).collect(),
            Patch { voxel, typical_range, scanner: Point3::new(x, y, z), points, colours },
        )
    })
}

pub fn relation(row: &Row, key_frames: usize) -> Option<Relation<Uncertain3>> {
    let columns: [[f64; 6]; 6] = unpack(blob(row, "covariance")?, f64::from_le_bytes)?.try_into().ok()?;
    let (covariance, name) =
        (Some(Matrix6::from(columns)).filter(|covariance| covariance.sum().is_finite())?, get::<String>(row, "kind")?);
    Some(Relation {
        a: index_below(row, "a", key_frames)?,
        b: index_below(row, "b", key_frames)?,
        kind: RELATION_KINDS.iter().find(|known| known.1 == name)?.0,
        a_from_b: Uncertain3 { mean: pose(row)?, covariance },
    })
}
