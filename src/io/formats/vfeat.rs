//! `.vfeat`: the features of each frame of a recording. docs/formats.md gives the layout.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::Path;

use crate::error::{Error, Result};
use crate::frontend::features::{Features, Keypoint, MAX_ENTRY};

const MAGIC: &[u8; 8] = b"VFEAT\r\n\x1a";
const VERSION: u32 = 1;
const BYTES_PER_FEATURE: u64 = 12 + 128;

/// Whether the file starts as a feature file does.
pub fn is_vfeat(path: &Path) -> bool {
    File::open(path).and_then(|mut file| take(&mut file)).is_ok_and(|magic| magic == *MAGIC)
        || path.extension().is_some_and(|end| end == "vfeat")
}

/// Writes the header; exactly `frames` calls of [`write_frame`] must follow.
pub fn write_header(out: &mut dyn Write, frames: usize) -> io::Result<()> {
    out.write_all(&[&MAGIC[..], &VERSION.to_le_bytes(), &(frames as u32).to_le_bytes()].concat())
}

/// Writes one frame.
pub fn write_frame(out: &mut dyn Write, time: f64, features: &Features) -> io::Result<()> {
    out.write_all(&time.to_le_bytes())?;
    out.write_all(&(features.len() as u32).to_le_bytes())?;
    for point in &features.keypoints {
        out.write_all([point.x, point.y, point.size].map(f32::to_le_bytes).as_flattened())?;
    }
    out.write_all(features.descriptors.as_flattened())
}

/// Each frame's time and features.
pub fn read(path: &Path) -> Result<Vec<(f64, Features)>> {
    let fault = |what: String| Error::bad_input(format!("{what}; make it again with `vantage features`")).in_file(path);
    let file = File::open(path).map_err(|cause| Error::reading(path, &cause))?;
    let length = file.metadata().map_err(|cause| Error::reading(path, &cause))?.len();
    let mut source = BufReader::new(file);
    let header =
        (take(&mut source), take(&mut source).map(u32::from_le_bytes), take(&mut source).map(u32::from_le_bytes));
    let frames = match header {
        (Ok(magic), Ok(VERSION), Ok(frames)) if magic == *MAGIC => frames,
        (Ok(magic), Ok(version), _) if magic == *MAGIC && version > VERSION => {
            return Err(Error::bad_input(format!(
                "is of version {version}, and this Vantage reads up to {VERSION}; upgrade Vantage"
            ))
            .in_file(path));
        }
        _ => return Err(fault("is not a feature file".into())),
    };
    (0..frames)
        .map(|frame| {
            read_frame(&mut source, length)
                .map_err(|_| fault(format!("is damaged or cut short at frame {frame} of {frames}")))
        })
        .collect()
}

fn take<const N: usize>(source: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    source.read_exact(&mut bytes)?;
    Ok(bytes)
}

fn read_frame(source: &mut impl Read, file_length: u64) -> io::Result<(f64, Features)> {
    let (time, count) = (f64::from_le_bytes(take(source)?), u32::from_le_bytes(take(source)?));
    if u64::from(count) * BYTES_PER_FEATURE > file_length {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    let mut number = || take(source).map(f32::from_le_bytes);
    let keypoints =
        (0..count).map(|_| Ok(Keypoint { x: number()?, y: number()?, size: number()? })).collect::<io::Result<_>>()?;
    let mut descriptors = vec![[0; 128]; count as usize];
    source.read_exact(descriptors.as_flattened_mut())?;
    if !time.is_finite() || descriptors.as_flattened().iter().fold(0, |all, entry| all | entry) > MAX_ENTRY {
        return Err(io::ErrorKind::InvalidData.into());
    }
    Ok((time, Features { keypoints, descriptors }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn round_trips_and_refuses_every_truncation() {
        let features =
            Features { keypoints: vec![Keypoint { x: 1.5, y: 2.0, size: 3.0 }], descriptors: vec![[7; 128]] };
        let frames = vec![(0.5, features), (1.5, Features::default())];
        let mut bytes = Vec::new();
        write_header(&mut bytes, 2).unwrap();
        frames.iter().for_each(|(time, features)| write_frame(&mut bytes, *time, features).unwrap());
        let file = tempfile::NamedTempFile::new().unwrap();
        let read_bytes = |bytes: &[u8]| std::fs::write(&file, bytes).map(|()| read(file.path())).unwrap();
        assert_eq!(read_bytes(&bytes).unwrap(), frames);
        assert!((0..bytes.len()).all(|length| read_bytes(&bytes[..length]).is_err()));
        for (at, words) in [(8, "upgrade"), (27, "frame 0"), (50, "frame 0")] {
            let mut damaged = bytes.clone();
            damaged[at] = 0xff;
            assert!(read_bytes(&damaged).unwrap_err().to_string().contains(words));
        }
    }
}
