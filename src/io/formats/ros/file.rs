//! One file of a recording, in whichever container its name says.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::NamedTempFile;

use super::{Source, Visit, bag1, damaged, db3, mcap};
use crate::error::{Error, Result, ensure};

/// How many times its own size a compressed file may hold, beyond a first GiB.
const MAX_EXPANSION: u64 = 100;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Container {
    Bag,
    Db3,
    Mcap,
}

#[derive(Debug, Clone)]
pub struct BagFile {
    pub path: PathBuf,
    container: Container,
    /// ROS 2 can compress a whole file, which cannot then be read in pieces.
    unpacked: Option<Arc<NamedTempFile>>,
}

impl BagFile {
    /// None if the name is no bag's. A ROS 1 bag that was never closed ends in `.bag.active`.
    pub fn named(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_lowercase();
        let known = [(".bag", Container::Bag), (".db3", Container::Db3), (".mcap", Container::Mcap)];
        let (_, container) = known
            .into_iter()
            .find(|known| name.trim_end_matches(".active").trim_end_matches(".zstd").ends_with(known.0))?;
        Some(Self { path: path.to_owned(), container, unpacked: None })
    }

    fn readable(&self) -> &Path {
        self.unpacked.as_ref().map_or(&self.path, |unpacked| unpacked.path())
    }

    fn unpack(&mut self) -> Result<()> {
        let packed = File::open(&self.path).map_err(|cause| Error::reading(&self.path, &cause))?;
        let limit = (1 << 30) + MAX_EXPANSION * packed.metadata().map_or(0, |about| about.len());
        let decoder = ruzstd::decoding::StreamingDecoder::new(BufReader::new(packed)).map_err(damaged)?;
        let copied = NamedTempFile::new()
            .and_then(|mut plain| Ok((std::io::copy(&mut decoder.take(limit), &mut plain)?, plain)));
        let (length, plain) = copied.map_err(|cause| {
            Error::bad_input(format!(
                "cannot be unpacked ({cause}); check the free space in TMPDIR, or unpack it with `zstd -d`"
            ))
        })?;
        ensure!(length < limit, "holds over {MAX_EXPANSION} times its own size; unpack it with `zstd -d`");
        self.unpacked = Some(plain.into());
        Ok(())
    }

    /// Visits every message. Returns false if the file was cut off.
    pub fn scan(&mut self, visit: Visit) -> Result<bool> {
        let mut attempt = || {
            if self.path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("zstd")) {
                self.unpack()?;
            }
            match self.container {
                Container::Bag => bag1::scan(&mut Source::open(self.readable())?, visit),
                Container::Db3 => db3::scan(self.readable(), visit),
                Container::Mcap => mcap::scan(&mut Source::open(self.readable())?, visit),
            }
        };
        attempt().map_err(|error| error.in_file(&self.path))
    }

    /// After a scan: the block of a message's place.
    pub fn block(&self, block: u64) -> Result<Vec<u8>> {
        match self.container {
            Container::Bag => bag1::block(Source::open(self.readable())?.at(block)?),
            Container::Db3 => db3::block(self.readable(), block),
            Container::Mcap => mcap::block(Source::open(self.readable())?.at(block)?),
        }
        .map_err(|error| error.in_file(&self.path))
    }
}
