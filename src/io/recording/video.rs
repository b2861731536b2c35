//! A video file, or some seconds of a live camera, as a recording's pictures.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use super::listing::{Entry, Store};
use crate::error::{Error, Result};
use crate::geometry::statistics::median;
use crate::io::formats::picture;
use crate::io::formats::video::Decoder;
use crate::sensor::Picture;

/// Frames that are decoded on the way to a later one are kept, since threads ask for them in any order: for as many
/// frames as this, or bytes.
const KEPT: (usize, usize) = (128, 600_000_000);

struct Playback {
    decoder: Decoder,
    next: usize,
    passed: BTreeMap<usize, Result<Picture>>,
    window: usize,
}

impl Store for Mutex<Playback> {
    fn picture(&self, number: usize) -> Result<Picture> {
        let Playback { decoder, next, passed, window } = &mut *self.lock().unwrap_or_else(PoisonError::into_inner);
        if !passed.contains_key(&number) && !(*next..*next + *window).contains(&number) {
            // From the very start if that is near, since seeking to any other frame is not exact in every format.
            *next = if number < *window { 0 } else { number };
            decoder.seek(*next);
        }
        while !passed.contains_key(&number) {
            let picture = decoder
                .advance()
                .ok_or_else(|| Error::bad_input("ends sooner than it did; copy it again"))
                .and_then(|_| decoder.picture());
            *window = picture.as_ref().map_or(*window, |picture| (KEPT.1 / picture.bytes().len()).clamp(1, KEPT.0));
            passed.insert(*next, picture);
            *next += 1;
        }
        passed.retain(|held, _| held.abs_diff(number) <= *window);
        passed.remove(&number).unwrap_or_else(|| Err(Error::bad_input("lacks a frame")))
    }
}

/// Each as a JPEG.
impl Store for Vec<Vec<u8>> {
    fn picture(&self, number: usize) -> Result<Picture> {
        picture::decode(&self[number])
    }
}

/// Every frame of a file, at its own time stamps.
pub fn pictures(path: &Path) -> Result<Vec<Entry>> {
    let mut decoder = Decoder::open(path)?;
    let times = std::iter::from_fn(|| decoder.advance()).collect();
    let playback = Playback { decoder: Decoder::open(path)?, next: 0, passed: BTreeMap::new(), window: KEPT.0 };
    entries(path, times, Arc::new(Mutex::new(playback)))
}

/// The first seconds of a live camera or a file. They are held in memory, compressed.
pub fn captured(path: &Path, seconds: f64) -> Result<Vec<Entry>> {
    let (mut decoder, started, mut times, mut jpegs) = (Decoder::open(path)?, Instant::now(), Vec::new(), Vec::new());
    let is_live = crate::io::formats::video::live_camera(path).is_some();
    // Some cameras stamp nothing.
    while let Some(time) =
        decoder.advance().map(|stamp| if is_live && stamp <= 0.0 { started.elapsed().as_secs_f64() } else { stamp })
    {
        if times.first().is_some_and(|first| time - first > seconds) {
            break;
        }
        jpegs.push(decoder.picture().map_err(|error| error.in_file(path))?.to_jpeg(95));
        times.push(time);
    }
    entries(path, times, Arc::new(jpegs))
}

fn entries(path: &Path, mut times: Vec<f64>, store: Arc<dyn Store>) -> Result<Vec<Entry>> {
    if times.is_empty() {
        return Err(Error::bad_input("has no frames; check that it is whole").in_file(path));
    }
    // Decoders give no stamp for the last few frames that they had held back.
    let period =
        median(times.windows(2).map(|pair| pair[1] - pair[0])).filter(|&period| period > 0.0).unwrap_or(1.0 / 30.0);
    for number in 1..times.len() {
        times[number] = if times[number] > times[number - 1] { times[number] } else { times[number - 1] + period };
    }
    Ok(times.into_iter().enumerate().map(|(number, time)| Entry::within(time, path, &store, number)).collect())
}
