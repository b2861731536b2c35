//! Writes a map.

use std::path::Path;

use rusqlite::{Connection, params};

use super::table::Tables;
use super::{APPLICATION_ID, CHECKED_KEYS, VERSION, graph, key_frames, ranges};
use crate::error::{Error, Result};
use crate::io::formats::output::Outputs;
use crate::map::Map;

/// Writes a draft of the map, to be put in place with the other outputs.
pub fn stage(outputs: &mut Outputs, path: &Path, map: &Map) -> Result<()> {
    // A leading "file:" would be taken for a URI.
    let draft = Path::new(".").join(outputs.draft_for(path)?);
    fill(&draft, map).map_err(|cause| Error::writing(path, cause))
}

fn fill(draft: &Path, map: &Map) -> rusqlite::Result<()> {
    let mut connection = Connection::open(draft)?;
    // The file is a draft until it is renamed, so it needs no journal.
    connection.execute_batch(&format!(
        "PRAGMA page_size = 16384; PRAGMA journal_mode = OFF;
        CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
        PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION};"
    ))?;
    let database = connection.transaction()?;
    let mut tables = Tables::new(&database);
    tables.write("layers", "name TEXT, essential INTEGER, data BLOB", &|insert| {
        map.unknown_layers.iter().try_for_each(|layer| insert(params![layer.name, false, layer.data], None))
    })?;
    key_frames::write(&mut tables, map)?;
    ranges::write(&mut tables, map)?;
    graph::write(&mut tables, map)?;

    let features = toml::to_string(&map.features).unwrap_or_default();
    let checked = [map.method.clone(), map.degrees_of_freedom.to_string(), features, map.is_partial.to_string()];
    let others =
        [("crc32", tables.checksum(&checked)), ("written_by", format!("vantage {}", env!("CARGO_PKG_VERSION")))];
    for (key, value) in CHECKED_KEYS.into_iter().zip(checked).chain(others) {
        database.execute("INSERT INTO meta VALUES (?, ?)", (key, value))?;
    }
    database.commit()?;
    connection.close().map_err(|(_, cause)| cause)
}
