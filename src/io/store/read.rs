//! Reads a map, trusting nothing in it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use rusqlite::{Connection, OpenFlags};

use super::table::{Tables, blob, damaged, get};
use super::{APPLICATION_ID, CHECKED_KEYS, VERSION, graph, key_frames, ranges, version_1};
use crate::error::{Error, Result};
use crate::frontend::features::FeatureOptions;
use crate::io::formats::text;
use crate::map::{Map, UnknownLayer};

pub fn map(path: &Path) -> Result<Map> {
    let version = version(path)?;
    let database = Connection::open_with_flags(Path::new(".").join(path), OpenFlags::SQLITE_OPEN_READ_ONLY);
    database.map_err(damaged).and_then(|database| contents(&database, version)).map_err(|error| error.in_file(path))
}

fn newer(what: String) -> Error {
    Error::bad_input(format!("the map {what}, so a newer Vantage wrote it; upgrade Vantage to open it"))
}

/// Reads SQLite's header directly, so that a cut or foreign file gets its own message.
pub fn version(path: &Path) -> Result<i32> {
    let mut header = Vec::new();
    File::open(path)
        .and_then(|file| file.take(100).read_to_end(&mut header))
        .map_err(|cause| Error::reading(path, &cause))?;
    let field = |offset: usize| Some(i32::from_be_bytes(*header.get(offset..)?.first_chunk()?));
    let error = match (header.starts_with(b"SQLite format 3\0"), field(68), field(60)) {
        (true, Some(APPLICATION_ID), Some(version @ 1..=VERSION)) => return Ok(version),
        (true, Some(APPLICATION_ID), Some(version)) if version > VERSION => {
            newer(format!("is of version {version}, past this program's {VERSION}"))
        }
        (true, Some(APPLICATION_ID) | None, _) => damaged("its header is broken"),
        _ => Error::bad_input("is not a Vantage map; give the map.vmap that `vantage map` wrote"),
    };
    Err(error.in_file(path))
}

fn contents(database: &Connection, version: i32) -> Result<Map> {
    // A view could run for ever. Users may add their own, under other names.
    let views = "SELECT 1 FROM sqlite_schema WHERE type = 'view' AND lower(name) IN ('meta', 'recordings', 'key_frames', \
        'place_index', 'scans', 'laser_scans', 'sonar_maps', 'frames', 'submaps', 'edges', 'layers', 'relations', \
        'spatial_relations')";
    if database.query_row(views, [], |_| Ok(())).is_ok() {
        return Err(damaged("a table has been replaced by a view"));
    }
    let meta = |key: &str| {
        database
            .query_row("SELECT value FROM meta WHERE key = ?", [key], |row| row.get::<_, String>(0))
            .map_err(damaged)
    };
    let features: FeatureOptions = text::parse_toml(&meta("features")?).map_err(damaged)?;
    features.check().map_err(damaged)?;
    let mut map = Map::empty("", 3, features);
    map.is_partial = meta("partial")? != "false";
    let mut tables = Tables::new(database);
    let checked_keys = if version == 1 {
        let kind = meta("kind")?;
        if !version_1::KINDS.contains(&kind.as_str()) {
            return Err(newer(format!("is of the unknown kind {}", text::quoted(&kind))));
        }
        version_1::read(&mut tables, &mut map)?;
        &["features"][..]
    } else {
        map.method = meta("method")?;
        map.degrees_of_freedom = if meta("degrees_of_freedom")? == "3" { 3 } else { 6 };
        read_tables(&mut tables, &mut map)?;
        &CHECKED_KEYS
    };
    if map.part_count() == 0 {
        return Err(damaged("it has no frames"));
    }
    if tables.checksum(&checked_keys.iter().map(|key| meta(key)).collect::<Result<Vec<_>>>()?) != meta("crc32")? {
        return Err(damaged("its checksum is wrong"));
    }
    Ok(map)
}

/// In the order in which they are written, which is that of the checksum.
fn read_tables(tables: &mut Tables, map: &mut Map) -> Result<()> {
    let layers = tables.read("layers", |_, row| {
        let layer = UnknownLayer { name: get(row, "name")?, data: blob(row, "data")?.to_vec() };
        Some((layer, get::<bool>(row, "essential")?))
    })?;
    for (layer, is_essential) in layers {
        if is_essential {
            return Err(newer(format!("cannot be used without its layer {}", text::quoted(&layer.name))));
        }
        map.unknown_layers.push(layer);
    }
    key_frames::read_pictures(tables, map)?;
    key_frames::read_index_and_scans(tables, map)?;
    ranges::read(tables, map)?;
    graph::read(tables, map)
}
