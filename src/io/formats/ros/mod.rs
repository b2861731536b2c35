//! ROS recordings, with no ROS installed: ROS 1 bags, ROS 2's SQLite files, and MCAP.
//!
//! Each is read from front to back and its index is ignored, so a file that was never closed is read up to the cut.

mod bag1;
pub mod clock;
mod db3;
mod file;
pub mod image;
mod mcap;
pub mod messages;
pub mod tf;
mod wire;

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

pub use file::BagFile;
pub use wire::Wire;

use crate::error::{Error, Result, ensure};

/// The most bytes in a message or a chunk, after decompression.
const MAX_BLOCK: u64 = 1 << 30;

/// A topic in one file.
#[derive(Debug, Clone, PartialEq)]
pub struct Channel {
    pub topic: String,
    /// As `sensor_msgs/Image`, whichever ROS wrote it.
    pub kind: String,
    /// ROS 2's encoding rather than ROS 1's.
    pub is_cdr: bool,
}

impl Channel {
    fn new(topic: &str, kind: &str, is_cdr: bool) -> Self {
        Self { topic: topic.into(), kind: kind.replace("/msg/", "/"), is_cdr }
    }
}

/// Where a message can be read again: in which record or row, and where in that once it is decompressed.
#[derive(Debug, Clone, PartialEq)]
pub struct Place {
    pub block: u64,
    pub bytes: Range<usize>,
}

pub struct Message<'a> {
    pub channel: &'a Channel,
    /// Seconds, on the recorder's clock.
    pub received: f64,
    pub bytes: &'a [u8],
    pub place: Place,
}

pub type Visit<'a> = &'a mut dyn FnMut(Message) -> Result<()>;

/// A file that is read in pieces whose lengths it gives itself.
struct Source {
    file: BufReader<File>,
    position: u64,
    length: u64,
}

impl Source {
    fn open(path: &Path) -> Result<Self> {
        let opened = File::open(path).and_then(|file| Ok((file.metadata()?.len(), file)));
        let (length, file) = opened.map_err(|cause| Error::reading(path, &cause))?;
        Ok(Self { file: BufReader::new(file), position: 0, length })
    }

    fn at(&mut self, position: u64) -> Result<&mut Self> {
        self.position = self.file.seek(SeekFrom::Start(position)).map_err(damaged)?;
        Ok(self)
    }

    /// Fewer bytes if the file ends first, so that no claim can make it allocate more than the file holds.
    fn take(&mut self, count: u64) -> Result<Vec<u8>> {
        let count = count.min(self.length.saturating_sub(self.position));
        ensure!(
            count <= MAX_BLOCK,
            "has a record of over {} MiB at byte {}; record it with smaller chunks",
            MAX_BLOCK >> 20,
            self.position
        );
        let mut bytes = vec![0; count as usize];
        self.file.read_exact(&mut bytes).map_err(damaged)?;
        self.position += count;
        Ok(bytes)
    }

    /// A length of `N` bytes and then that many, and whether they were all there.
    fn counted<const N: usize>(&mut self) -> Result<(Vec<u8>, bool)> {
        let length = self.take(N as u64)?;
        let claimed = length.iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte));
        let bytes = self.take(claimed)?;
        let is_whole = length.len() == N && bytes.len() as u64 == claimed;
        Ok((bytes, is_whole))
    }
}

/// A message's bytes. ROS 2 can compress each one by itself.
pub fn unpacked(bytes: &[u8], is_cdr: bool) -> Result<std::borrow::Cow<'_, [u8]>> {
    Ok(if is_cdr && bytes.starts_with(&[0x28, 0xb5, 0x2f, 0xfd]) {
        decompressed("zstd", bytes, true)?.into()
    } else {
        bytes.into()
    })
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::bad_input(format!("is damaged ({cause}); copy it again"))
}

/// A chunk's records. Of one that is not whole, as much as can be had.
fn decompressed(method: &str, packed: &[u8], is_whole: bool) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut fill =
        |reader: &mut dyn Read| reader.take(MAX_BLOCK + 1).read_to_end(&mut bytes).map(drop).map_err(damaged);
    let outcome = match method {
        "" | "none" => return Ok(packed.to_vec()),
        "bz2" => fill(&mut bzip2::read::BzDecoder::new(packed)),
        "lz4" => fill(&mut lz4_flex::frame::FrameDecoder::new(packed)),
        "zstd" => {
            ruzstd::decoding::StreamingDecoder::new(packed).map_err(damaged).and_then(|mut reader| fill(&mut reader))
        }
        other => return Err(Error::bad_input(format!("is compressed with {other:?}; use bz2, lz4, zstd or none"))),
    };
    ensure!(
        bytes.len() as u64 <= MAX_BLOCK,
        "has a chunk of over {} MiB; record it with smaller chunks",
        MAX_BLOCK >> 20
    );
    outcome.or_else(|error| if is_whole { Err(error) } else { Ok(()) }).map(|()| bytes)
}
