//! Writes a map.

use std::path::Path;

use rusqlite::{Connection, params};

use super::blob::{Checksum, pack};
use super::{APPLICATION_ID, KINDS, RELATION_KINDS, TABLES, VERSION, lasers, scans, sonars};
use crate::error::{Error, Result};
use crate::frontend::places::index::Node;
use crate::io::formats::camera_toml;
use crate::io::formats::output::Outputs;
use crate::map::Map;

/// The file is a draft until it is renamed, so it needs no journal.
const SCHEMA: &str = "
    PRAGMA page_size = 16384;
    PRAGMA journal_mode = OFF;
    CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE recordings (id INTEGER PRIMARY KEY, camera TEXT NOT NULL);
    CREATE TABLE key_frames (
        id INTEGER PRIMARY KEY, recording INTEGER NOT NULL, part INTEGER NOT NULL, time REAL NOT NULL,
        x REAL NOT NULL, y REAL NOT NULL, z REAL NOT NULL,
        qx REAL NOT NULL, qy REAL NOT NULL, qz REAL NOT NULL, qw REAL NOT NULL,
        stray_score REAL NOT NULL, rays BLOB NOT NULL, descriptors BLOB NOT NULL, preview BLOB NOT NULL);
    CREATE TABLE relations (
        id INTEGER PRIMARY KEY, a INTEGER NOT NULL, b INTEGER NOT NULL, kind TEXT NOT NULL,
        x REAL NOT NULL, y REAL NOT NULL, yaw REAL NOT NULL, covariance BLOB NOT NULL);
    CREATE TABLE place_index (
        id INTEGER PRIMARY KEY, first_child INTEGER,
        signatures BLOB NOT NULL, key_frames BLOB NOT NULL);
";

/// Writes a draft of the map, to be put in place with the other outputs.
pub fn stage(outputs: &mut Outputs, path: &Path, map: &Map) -> Result<()> {
    // A leading "file:" would be taken for a URI.
    let draft = Path::new(".").join(outputs.draft_for(path)?);
    fill(&draft, map).map_err(|cause| Error::writing(path, cause))
}

fn fill(draft: &Path, map: &Map) -> rusqlite::Result<()> {
    let mut connection = Connection::open(draft)?;
    connection.execute_batch(&format!(
        "{SCHEMA} PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION};"
    ))?;
    let database = connection.transaction()?;
    for (id, camera) in (0_i64..).zip(&map.cameras) {
        database.execute("INSERT INTO recordings VALUES (?, ?)", (id, camera_toml::to_text(camera)))?;
    }
    insert_key_frames(&database, map)?;
    insert_relations(&database, map)?;
    insert_index(&database, map)?;
    scans::insert(&database, map)?;
    lasers::insert(&database, map)?;
    sonars::insert(&database, map)?;
    insert_meta(&database, map)?;
    database.commit()?;
    connection.close().map_err(|(_, cause)| cause)
}

fn insert_meta(database: &Connection, map: &Map) -> rusqlite::Result<()> {
    let (mut checksum, features) = (Checksum::default(), toml::to_string(&map.features).unwrap_or_default());
    for table in TABLES {
        let mut select = database.prepare(&format!("SELECT * FROM {table} ORDER BY id"))?;
        let mut rows = select.query([])?;
        while let Some(row) = rows.next()? {
            checksum.add(row);
        }
    }
    let (crc32, written_by) = (checksum.finish(&features), format!("vantage {}", env!("CARGO_PKG_VERSION")));
    for (key, value) in [
        ("kind", KINDS[if map.key_frames.is_empty() { 2 } else { usize::from(map.has_scans()) }]),
        ("features", &features),
        ("partial", if map.is_partial { "true" } else { "false" }),
        ("written_by", &written_by),
        ("crc32", &crc32),
    ] {
        database.execute("INSERT INTO meta VALUES (?, ?)", (key, value))?;
    }
    Ok(())
}

fn insert_key_frames(database: &Connection, map: &Map) -> rusqlite::Result<()> {
    let mut insert = database.prepare("INSERT INTO key_frames VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
    for ((id, frame), stray_score) in (0_i64..).zip(&map.key_frames).zip(&map.index.stray_scores) {
        let (p, q) = (frame.map_from_robot.translation, frame.map_from_robot.rotation);
        let (rays, descriptors) =
            (pack(frame.features.rays.as_flattened(), i16::to_le_bytes), frame.features.descriptors.as_flattened());
        let (recording, part) = (frame.recording as i64, frame.part as i64);
        insert.execute(params![
            id,
            recording,
            part,
            frame.time,
            p.x,
            p.y,
            p.z,
            q.i,
            q.j,
            q.k,
            q.w,
            stray_score,
            rays,
            descriptors,
            frame.preview
        ])?;
    }
    Ok(())
}

fn insert_relations(database: &Connection, map: &Map) -> rusqlite::Result<()> {
    let mut insert = database.prepare("INSERT INTO relations VALUES (?, ?, ?, ?, ?, ?, ?, ?)")?;
    for (id, relation) in (0_i64..).zip(&map.relations) {
        let kind = RELATION_KINDS.iter().find(|known| known.0 == relation.kind).map(|known| known.1);
        let (mean, covariance) =
            (relation.a_from_b.mean, pack(relation.a_from_b.covariance.as_slice(), f64::to_le_bytes));
        insert.execute(params![
            id,
            relation.a as i64,
            relation.b as i64,
            kind,
            mean.x,
            mean.y,
            mean.yaw,
            covariance
        ])?;
    }
    Ok(())
}

fn insert_index(database: &Connection, map: &Map) -> rusqlite::Result<()> {
    let mut insert = database.prepare("INSERT INTO place_index VALUES ( ?, ?, ?, ?)")?;
    for (id, node) in (0_i64..).zip(&map.index.nodes) {
        let (first_child, signatures, frames) = match node {
            Node::Leaf { signatures, frames } => (None, signatures.as_slice(), frames.as_slice()),
            Node::Branch { centres, first_child } => (Some(*first_child as i64), centres.as_slice(), [].as_slice()),
        };
        let (signatures, frames) = (pack(signatures.as_flattened(), u64::to_le_bytes), pack(frames, u32::to_le_bytes));
        insert.execute(params![id, first_child, signatures, frames])?;
    }
    Ok(())
}
