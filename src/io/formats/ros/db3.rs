//! ROS 2's SQLite files.

use std::collections::HashMap;
use std::path::Path;

use rusqlite::{Connection, OpenFlags};

use super::{Channel, Message, Place, Visit};
use crate::error::{Error, Result};

fn fault(cause: rusqlite::Error) -> Error {
    Error::bad_input(format!("is not a readable ROS 2 bag ({cause}); copy it again"))
}

/// Unless a recorder has left a log beside it, it is opened as unchangeable, which works in a read-only folder too.
fn open(path: &Path) -> Result<Connection> {
    let whole = path.canonicalize().map_err(|cause| Error::reading(path, &cause))?;
    let name: String = whole
        .as_os_str()
        .as_encoded_bytes()
        .iter()
        .map(|&byte| if byte == b'/' { "/".into() } else { format!("%{byte:02x}") })
        .collect();
    let has_log = whole.with_extension("db3-wal").metadata().is_ok_and(|log| log.len() > 0);
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    let database =
        Connection::open_with_flags(format!("file:{name}?immutable={}", u8::from(!has_log)), flags).map_err(fault)?;
    // This also lets a file be read that is shorter than its header says.
    database.pragma_update(None, "writable_schema", true).map_err(fault)?;
    Ok(database)
}

pub(super) fn block(path: &Path, row: u64) -> Result<Vec<u8>> {
    open(path)?.query_row("SELECT data FROM messages WHERE id = ?", [row as i64], |row| row.get(0)).map_err(fault)
}

pub(super) fn scan(path: &Path, visit: Visit) -> Result<bool> {
    let database = open(path)?;
    let channel = |row: &rusqlite::Row| {
        Ok((row.get::<_, i64>(0)?, Channel::new(&row.get::<_, String>(1)?, &row.get::<_, String>(2)?, true)))
    };
    let channels: HashMap<i64, Channel> = database
        .prepare("SELECT id, name, type FROM topics")
        .and_then(|mut query| query.query_map([], channel)?.collect())
        .map_err(fault)?;
    let mut query =
        database.prepare("SELECT id, topic_id, timestamp, data FROM messages ORDER BY id").map_err(fault)?;
    let mut rows = query.query([]).map_err(fault)?;
    loop {
        let row = match rows.next() {
            Ok(Some(row)) => row,
            end => return Ok(end.is_ok()),
        };
        let cells = || {
            Ok::<_, rusqlite::Error>((
                row.get::<_, i64>(0)?,
                row.get(1)?,
                row.get::<_, i64>(2)?,
                row.get_ref(3)?.as_blob()?,
            ))
        };
        let Ok((number, topic, received, bytes)) = cells() else { return Ok(false) };
        if let Some(channel) = channels.get(&topic) {
            visit(Message {
                channel,
                received: received as f64 / 1e9,
                bytes,
                place: Place { block: number as u64, bytes: 0..bytes.len() },
            })?;
        }
    }
}
