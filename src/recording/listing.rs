//! Which pictures a recording has, and when each was taken.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::formats::picture::is_picture;
use crate::formats::table::{self, FILE, TIME};
use crate::formats::text;

/// One picture of a recording.
#[derive(Debug, Clone, PartialEq)]
pub struct Entry {
    pub time: f64,
    pub file: PathBuf,
}

/// At least one picture, in time order.
pub fn pictures(path: &Path) -> Result<Vec<Entry>> {
    let about = std::fs::metadata(path).map_err(|cause| Error::reading(path, &cause))?;
    let fault = |message: &str, file: &Path| Err(Error::bad_input(message).in_file(file));
    if !about.is_dir() {
        return if is_picture(path) {
            Ok(timed(vec![path.to_owned()]))
        } else {
            fault("is not a recording; give the folder that holds the pictures", path)
        };
    }
    if let Some(list) = text::find(path, "images.csv") {
        let mut entries = table::read(&list, [TIME, FILE], |row| {
            Ok(Entry { time: row.number(0)?, file: table::path_in(path, row.text(1)?) })
        })?;
        entries.sort_by(|a, b| a.time.total_cmp(&b.time));
        return if entries.is_empty() {
            fault("lists no pictures; add a row `time,file` for each", &list)
        } else {
            Ok(entries)
        };
    }
    let folder = Some(path.join("images")).filter(|folder| folder.is_dir()).unwrap_or_else(|| path.to_owned());
    let found: std::io::Result<Vec<PathBuf>> =
        std::fs::read_dir(&folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut files = found.map_err(|cause| Error::reading(&folder, &cause))?;
    files.retain(|file| is_picture(file) && !stem(file).starts_with('.') && !file.ends_with("mask.png"));
    files.sort_by_cached_key(|file| (natural_key(&stem(file)), file.clone()));
    if files.is_empty() {
        return fault(
            "holds no pictures; put JPEG or PNG files in it or in its `images` folder, or list them in images.csv",
            path,
        );
    }
    Ok(timed(files))
}

fn stem(file: &Path) -> String {
    file.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

/// Text and numbers in turn. Numbers compare by length first, so that 2 comes before 10 however long they are.
fn natural_key(name: &str) -> Vec<(usize, Vec<u8>)> {
    let piece = |piece: &[u8]| {
        let digits: Vec<u8> = piece.iter().copied().skip_while(|&byte| byte == b'0').collect();
        if piece[0].is_ascii_digit() { (digits.len(), digits) } else { (usize::MAX, piece.to_ascii_lowercase()) }
    };
    name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(piece).collect()
}

/// Times from the names if every name is one, else 0, 1, 2…
fn timed(files: Vec<PathBuf>) -> Vec<Entry> {
    let named: Option<Vec<f64>> = files.iter().map(|file| time_in(&stem(file))).collect();
    let times = named.unwrap_or_else(|| (0..files.len()).map(|frame| frame as f64).collect());
    let mut entries: Vec<Entry> = times.into_iter().zip(files).map(|(time, file)| Entry { time, file }).collect();
    entries.sort_by(|a, b| a.time.total_cmp(&b.time));
    entries
}

/// Seconds with a decimal point, or a Unix time in s, ms, µs or ns. A short whole number is a frame's number.
fn time_in(name: &str) -> Option<f64> {
    let value: f64 = name.parse().ok().filter(|_| name.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.'))?;
    if name.contains('.') {
        return Some(value);
    }
    [1.0, 1e3, 1e6, 1e9].into_iter().map(|per_second| value / per_second).find(|seconds| (1e8..1e10).contains(seconds))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn listed(names: &[&str]) -> Vec<(f64, String)> {
        let folder = tempfile::tempdir().unwrap();
        names.iter().for_each(|name| std::fs::write(folder.path().join(name), "").unwrap());
        pictures(folder.path()).unwrap().iter().map(|entry| (entry.time, stem(&entry.file))).collect()
    }

    #[test]
    fn numbers_sort_naturally_and_times_come_from_names() {
        assert_eq!(
            listed(&["a10.png", "a2.JPG", "mask.png", "notes.txt", "._a2.JPG"]),
            [(0.0, "a2".into()), (1.0, "a10".into())]
        );
        assert_eq!(listed(&["000030.png", "000007.png"]), [(0.0, "000007".into()), (1.0, "000030".into())]);
        assert_eq!(listed(&["1.5.png", "1.25.png"]), [(1.25, "1.25".into()), (1.5, "1.5".into())]);
        assert_eq!(listed(&["1403636579500000000.png"])[0].0, 1_403_636_579.5);
    }
}
