//! Reads a map, trusting nothing in it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use nalgebra::{Isometry3, Matrix3, Quaternion, UnitQuaternion};
use rusqlite::{Connection, OpenFlags, Row};

use super::blob::{Checksum, unpack};
use super::{APPLICATION_ID, KINDS, RELATION_KINDS, TABLES, VERSION, lasers, scans, sonars};
use crate::error::{Error, Result};
use crate::frontend::features::{FeatureOptions, MAX_ENTRY, PackedRay, RayFeatures};
use crate::frontend::places::index::{FAN_OUT, Node, PlaceIndex};
use crate::geometry::Pose2;
use crate::geometry::covariance::UncertainPose;
use crate::io::formats::{camera_toml, text};
use crate::map::Map;
use crate::map::{KeyFrame, Relation};

pub fn map(path: &Path) -> Result<Map> {
    check_header(path)?;
    let database = Connection::open_with_flags(Path::new(".").join(path), OpenFlags::SQLITE_OPEN_READ_ONLY);
    database.map_err(damaged).and_then(|database| contents(&database)).map_err(|error| error.in_file(path))
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::bad_input(format!(
        "the map is damaged ({cause}); restore it from a copy, or build it again with `vantage map`"
    ))
}

fn newer(what: String) -> Error {
    Error::bad_input(format!("the map {what}, so a newer Vantage wrote it; upgrade Vantage to open it"))
}

/// Reads SQLite's header directly, so that a cut or foreign file gets its own message.
fn check_header(path: &Path) -> Result<()> {
    let mut header = Vec::new();
    File::open(path)
        .and_then(|file| file.take(100).read_to_end(&mut header))
        .map_err(|cause| Error::reading(path, &cause))?;
    let field = |offset: usize| Some(i32::from_be_bytes(*header.get(offset..)?.first_chunk()?));
    let error = match (header.starts_with(b"SQLite format 3\0"), field(68), field(60)) {
        (true, Some(APPLICATION_ID), Some(VERSION)) => return Ok(()),
        (true, Some(APPLICATION_ID), Some(version)) if version > VERSION => {
            newer(format!("is of version {version}, past this program's {VERSION}"))
        }
        (true, Some(APPLICATION_ID) | None, _) => damaged("its header is broken"),
        _ => Error::bad_input("is not a Vantage map; give the map.vmap that `vantage map` wrote"),
    };
    Err(error.in_file(path))
}

fn contents(database: &Connection) -> Result<Map> {
    let is_view = |name: &str| {
        database
            .query_row(
                "SELECT 1 FROM sqlite_schema WHERE type = 'view' AND name = ? COLLATE NOCASE",
                [name],
                |_| Ok(()),
            )
            .is_ok()
    };
    if TABLES.into_iter().chain(["meta"]).any(is_view) {
        return Err(damaged("a table has been replaced by a view"));
    }
    let meta = |key: &str| {
        database
            .query_row("SELECT value FROM meta WHERE key = ?", [key], |row| row.get::<_, String>(0))
            .map_err(damaged)
    };
    let kind = meta("kind")?;
    if !KINDS.contains(&kind.as_str()) {
        return Err(newer(format!("is of the unknown kind {}", text::quoted(&kind))));
    }
    let features: FeatureOptions = text::parse_toml(&meta("features")?).map_err(damaged)?;
    features.check().map_err(damaged)?;
    let mut checksum = Checksum::default();
    let cameras = table(database, &mut checksum, "recordings", |_, row| {
        camera_toml::from_text(&get::<String>(row, "camera")?).ok()
    })?;
    let scored =
        |_, row: &Row| key_frame(row, cameras.len()).zip(numbers(row, ["stray_score"]).map(|[score]| score as f32));
    let (mut key_frames, stray_scores): (Vec<_>, _) =
        table(database, &mut checksum, "key_frames", scored)?.into_iter().unzip();
    let relations = table(database, &mut checksum, "relations", |_, row| relation(row, key_frames.len()))?;
    let nodes = table(database, &mut checksum, "place_index", |id, row| index_node(id, row, key_frames.len()))?;
    let scanned =
        table(database, &mut checksum, "scans", |id, row| scans::scan(row, key_frames.get(id)?.features.len()))?;
    if scanned.len() != if kind == KINDS[1] { key_frames.len() } else { 0 } {
        return Err(damaged("scans are missing"));
    }
    for (frame, (landmarks, patch)) in key_frames.iter_mut().zip(scanned) {
        (frame.landmarks, frame.scan) = (landmarks, Some(patch.into()));
    }
    let spatial_relations =
        table(database, &mut checksum, "spatial_relations", |_, row| scans::relation(row, key_frames.len()))?;
    let laser_frames = lasers::frames(&table(database, &mut checksum, "laser_scans", |_, row| lasers::scan(row))?);
    let sonar_plans = table(database, &mut checksum, "sonar_maps", |_, row| sonars::plan(row))?;
    let feature_counts: Vec<u32> = key_frames.iter().map(|frame| frame.features.len() as u32).collect();
    if (key_frames.is_empty() && laser_frames.is_empty())
        || !is_whole_tree(&nodes, feature_counts.iter().map(|&count| count as usize).sum())
    {
        return Err(damaged("key frames or parts of the place index are missing"));
    }
    if checksum.finish(&meta("features")?) != meta("crc32")? {
        return Err(damaged("its checksum is wrong"));
    }
    Ok(Map {
        is_partial: meta("partial")? != "false",
        features,
        cameras,
        key_frames,
        relations,
        spatial_relations,
        laser_frames,
        sonar_plans,
        index: PlaceIndex { nodes, feature_counts, stray_scores },
    })
}

/// Every row, which must be numbered from 0.
fn table<T>(
    database: &Connection,
    checksum: &mut Checksum,
    name: &str,
    parse: impl Fn(usize, &Row) -> Option<T>,
) -> Result<Vec<T>> {
    let mut select = database.prepare(&format!("SELECT * FROM {name} ORDER BY id")).map_err(damaged)?;
    let (mut rows, mut values) = (select.query([]).map_err(damaged)?, Vec::new());
    while let Some(row) = rows.next().map_err(damaged)? {
        let id = values.len();
        checksum.add(row);
        let value = parse(id, row).filter(|_| get(row, "id") == Some(id as i64));
        values.push(value.ok_or_else(|| damaged(format!("row {id} of table {name} is wrong")))?);
    }
    Ok(values)
}

pub(super) fn get<T: rusqlite::types::FromSql>(row: &Row, column: &str) -> Option<T> {
    row.get(column).ok()
}

pub(super) fn blob<'a>(row: &'a Row, column: &str) -> Option<&'a [u8]> {
    row.get_ref(column).ok()?.as_blob().ok()
}

pub(super) fn index_below(row: &Row, column: &str, limit: usize) -> Option<usize> {
    usize::try_from(get::<i64>(row, column)?).ok().filter(|&index| index < limit)
}

pub(super) fn numbers<const N: usize>(row: &Row, columns: [&str; N]) -> Option<[f64; N]> {
    let values = columns.map(|column| get(row, column).unwrap_or(f64::NAN));
    values.iter().all(|value| value.is_finite()).then_some(values)
}

pub(super) fn pose(row: &Row) -> Option<Isometry3<f64>> {
    let (position, rotation) =
        (numbers(row, ["x", "y", "z"])?, Quaternion::from(numbers(row, ["qx", "qy", "qz", "qw"])?));
    let is_sound = position.iter().all(|metres| metres.abs() < 1e9) && (rotation.norm() - 1.0).abs() < 1e-6;
    is_sound.then(|| Isometry3::from_parts(position.into(), UnitQuaternion::new_unchecked(rotation)))
}

fn key_frame(row: &Row, recordings: usize) -> Option<KeyFrame> {
    let (rays, descriptors, preview) = (blob(row, "rays")?, blob(row, "descriptors")?, blob(row, "preview")?);
    let features =
        RayFeatures { rays: unpack(rays, i16::from_le_bytes)?, descriptors: descriptors.as_chunks().0.to_vec() };
    let ([time], map_from_robot) = (numbers(row, ["time"])?, pose(row)?);
    let is_ray = |ray: &PackedRay| ray[..3] != [0; 3] && ray[3] > 0;
    let is_sound = descriptors.len() == 128 * features.len()
        && descriptors.iter().fold(0, |all, entry| all | entry) <= MAX_ENTRY
        && features.rays.iter().all(is_ray);
    let (recording, part) = (index_below(row, "recording", recordings)?, index_below(row, "part", recordings)?);
    is_sound.then(|| KeyFrame {
        recording,
        part,
        time,
        map_from_robot,
        features,
        preview: preview.to_vec(),
        landmarks: Vec::new(),
        scan: None,
    })
}

fn relation(row: &Row, key_frames: usize) -> Option<Relation> {
    let ([x, y, yaw], name) = (numbers(row, ["x", "y", "yaw"])?, get::<String>(row, "kind")?);
    let columns: [[f64; 3]; 3] = unpack(blob(row, "covariance")?, f64::from_le_bytes)?.try_into().ok()?;
    let covariance = Some(Matrix3::from(columns)).filter(|covariance| covariance.sum().is_finite())?;
    let kind = RELATION_KINDS.iter().find(|known| known.1 == name)?.0;
    Some(Relation {
        a: index_below(row, "a", key_frames)?,
        b: index_below(row, "b", key_frames)?,
        kind,
        a_from_b: UncertainPose { mean: Pose2::new(x, y, yaw), covariance },
    })
}

fn index_node(id: usize, row: &Row, key_frames: usize) -> Option<Node> {
    let (signatures, frames) = (blob(row, "signatures")?, blob(row, "key_frames")?);

    let (signatures, frames) =
        (unpack(signatures, u64::from_le_bytes)?, unpack::<_, 4, 1>(frames, u32::from_le_bytes)?.into_flattened());
    match get::<Option<u32>>(row, "first_child")? {
        Some(first) => (first as usize > id)
            .then_some(Node::Branch { centres: signatures.try_into().ok()?, first_child: first as usize }),
        None => (frames.len() == signatures.len() && frames.iter().all(|&frame| (frame as usize) < key_frames))
            .then_some(Node::Leaf { signatures, frames }),
    }
}

/// Whether every node but the root has one parent, and the leaves hold every feature.
fn is_whole_tree(nodes: &[Node], features: usize) -> bool {
    let (mut first_children, mut held) = (Vec::new(), 0);
    for node in nodes {
        match node {
            Node::Branch { first_child, .. } => first_children.push(*first_child),
            Node::Leaf { frames, .. } => held += frames.len(),
        }
    }
    first_children.sort_unstable();
    held == features
        && nodes.len() == 1 + FAN_OUT * first_children.len()
        && first_children.into_iter().eq((1..nodes.len()).step_by(FAN_OUT))
}
