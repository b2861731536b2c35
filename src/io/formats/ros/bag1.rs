//! ROS 1 bags, version 2.0: records of named fields and data, gathered in chunks.

use std::collections::HashMap;

use super::{Channel, Message, Place, Source, Visit, Wire, damaged, decompressed};
use crate::error::{Result, ensure};

const MAGIC: &[u8] = b"#ROSBAG V2.0\n";
const MESSAGE: u8 = 2;
const CHUNK: u8 = 5;
const CONNECTION: u8 = 7;

/// The value of `name=value` in a header.
fn field<'a>(header: &'a [u8], name: &str) -> Result<&'a [u8]> {
    let mut wire = Wire::plain(header);
    let found = std::iter::from_fn(|| wire.bytes().ok())
        .find_map(|field| field.strip_prefix(name.as_bytes())?.strip_prefix(b"="));
    found.ok_or_else(|| damaged(format!("a record has no `{name}`")))
}

fn text(header: &[u8], name: &str) -> Result<String> {
    Ok(String::from_utf8_lossy(field(header, name)?).into())
}

/// The next record if it is a chunk, decompressed; and whether the record was whole.
fn chunk(source: &mut Source) -> Result<(Vec<u8>, bool)> {
    let ((header, has_header), (mut data, mut is_whole)) = (source.counted::<4>()?, source.counted::<4>()?);
    if !has_header || field(&header, "op")? != [CHUNK] {
        return Ok((Vec::new(), has_header && is_whole));
    }
    // The recorder writes a chunk's length only when it closes it.
    if data.is_empty() && field(&header, "size")? == [0; 4] {
        (data, is_whole) = (source.take(u64::MAX)?, false);
    }
    Ok((decompressed(&text(&header, "compression")?, &data, is_whole)?, is_whole))
}

pub(super) fn block(source: &mut Source) -> Result<Vec<u8>> {
    chunk(source).map(|chunk| chunk.0)
}

pub(super) fn scan(source: &mut Source, visit: Visit) -> Result<bool> {
    ensure!(
        source.take(MAGIC.len() as u64)? == MAGIC,
        "is not a ROS bag of version 2.0; check that it is the right file"
    );
    let mut channels = HashMap::new();
    while source.position < source.length {
        let (block, (records, is_whole)) = (source.position, chunk(source)?);
        let mut wire = Wire::plain(&records);
        while !wire.rest().is_empty() {
            let (header, data) = match wire.bytes().and_then(|header| Ok((header, wire.bytes()?))) {
                Err(_) if !is_whole => break,
                record => record?,
            };
            let connection = || Wire::plain(field(header, "conn")?).u32();
            match field(header, "op")? {
                [CONNECTION] => drop(
                    channels.insert(connection()?, Channel::new(&text(header, "topic")?, &text(data, "type")?, false)),
                ),
                [MESSAGE] => {
                    let channel =
                        channels.get(&connection()?).ok_or_else(|| damaged("a message comes before its topic"))?;
                    let mut time = Wire::plain(field(header, "time")?);
                    let received = f64::from(time.u32()?) + 1e-9 * f64::from(time.u32()?);
                    visit(Message {
                        channel,
                        received,
                        bytes: data,
                        place: Place { block, bytes: wire.at - data.len()..wire.at },
                    })?;
                }
                _ => {}
            }
        }
        if !is_whole {
            return Ok(false);
        }
    }
    Ok(true)
}
