//! MCAP files, of either ROS's profile.

use std::collections::HashMap;

use super::{Channel, Message, Place, Source, Visit, Wire, damaged, decompressed};
use crate::error::{Result, ensure};

const MAGIC: &[u8] = b"\x89MCAP0\r\n";
const FOOTER: u8 = 2;
const SCHEMA: u8 = 3;
const CHANNEL: u8 = 4;
const MESSAGE: u8 = 5;
const CHUNK: u8 = 6;
const DATA_END: u8 = 15;

/// The records of the next chunk, or else the next record alone; and whether that was whole.
fn records(source: &mut Source) -> Result<(Vec<u8>, bool)> {
    let (kind, (body, is_whole)) = (source.take(1)?, source.counted::<8>()?);
    if kind != [CHUNK] {
        let record = || [kind, (body.len() as u64).to_le_bytes().into(), body].concat();
        return Ok((if is_whole { record() } else { Vec::new() }, is_whole));
    }
    let mut wire = Wire::plain(&body);
    let start = |wire: &mut Wire| wire.take(24).and_then(|_| Ok((wire.u32()?, wire.text()?, wire.u64()?)));
    let (checksum, method, length) = match start(&mut wire) {
        Err(_) if !is_whole => return Ok((Vec::new(), false)),
        start => start?,
    };
    let (records, mut sum) =
        (decompressed(&method, wire.take(wire.rest().len().min(length as usize))?, is_whole)?, flate2::Crc::new());
    sum.update(&records);
    if is_whole && checksum != 0 && checksum != sum.sum() {
        Err(damaged("a chunk's checksum is wrong"))
    } else {
        Ok((records, is_whole))
    }
}

pub(super) fn block(source: &mut Source) -> Result<Vec<u8>> {
    records(source).map(|records| records.0)
}

pub(super) fn scan(source: &mut Source, visit: Visit) -> Result<bool> {
    ensure!(source.take(MAGIC.len() as u64)? == MAGIC, "is not an MCAP file; check that it is the right file");
    let (mut schemas, mut channels) = (HashMap::new(), HashMap::new());
    loop {
        let (block, (records, is_whole)) = (source.position, records(source)?);
        let mut wire = Wire::plain(&records);
        while !wire.rest().is_empty() {
            let (kind, mut body) = match wire
                .u8()
                .and_then(|kind| Ok((kind, wire.u64().and_then(|length| wire.take(length as usize))?)))
            {
                Err(_) if !is_whole => break,
                record => record.map(|(kind, body)| (kind, Wire::plain(body)))?,
            };
            match kind {
                DATA_END | FOOTER => return Ok(true),
                SCHEMA => drop(schemas.insert(body.u16()?, body.text()?)),
                CHANNEL => {
                    let (number, schema, topic, encoding) = (body.u16()?, body.u16()?, body.text()?, body.text()?);
                    let kind = schemas.get(&schema).map_or("", String::as_str);
                    let kind = if ["cdr", "ros1"].contains(&&*encoding) {
                        kind.into()
                    } else {
                        format!("{kind} in {encoding}")
                    };
                    channels.insert(number, Channel::new(&topic, &kind, encoding == "cdr"));
                }
                MESSAGE => {
                    let (number, _, received, _) = (body.u16()?, body.u32()?, body.u64()?, body.u64()?);
                    let (channel, bytes) = (
                        channels.get(&number).ok_or_else(|| damaged("a message comes before its topic"))?,
                        body.rest(),
                    );
                    visit(Message {
                        channel,
                        received: received as f64 / 1e9,
                        bytes,
                        place: Place { block, bytes: wire.at - bytes.len()..wire.at },
                    })?;
                }
                _ => {}
            }
        }
        if !is_whole {
            return Ok(false);
        }
    }
}
