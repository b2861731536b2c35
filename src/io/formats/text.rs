//! The one reader of text files: gzip, byte-order marks, UTF-16, Windows-1252 and any line ends.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::MultiGzDecoder;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};

/// The most bytes in a text file, after decompression.
const MAX_BYTES: u64 = 1 << 30;
const FENCE: &str = "```";

/// The file's bytes, unzipped if need be.
pub(crate) fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>> {
    bytes_until_cut(path, limit, None)
}

/// With somewhere to put a warning, a gzip file that ends too soon is read as far as it goes.
fn bytes_until_cut(path: &Path, limit: u64, warnings: Option<&mut Vec<String>>) -> Result<Vec<u8>> {
    let fault = |message: String| Error::bad_input(message).in_file(path);
    let too_large = || fault(format!("holds more than {} MiB; split it", limit >> 20));
    let file = File::open(path).map_err(|cause| Error::reading(path, &cause))?;
    if file.metadata().is_ok_and(|about| about.len() > limit) {
        return Err(too_large());
    }
    let mut bytes = read_capped(file, limit).map_err(|cause| Error::reading(path, &cause))?;
    if bytes.starts_with(&[0x1f, 0x8b, 8]) {
        let packed = std::mem::take(&mut bytes);
        match (
            MultiGzDecoder::new(packed.as_slice()).take(limit + 1).read_to_end(&mut bytes),
            warnings,
            bytes.iter().rposition(|&byte| byte == b'\n'),
        ) {
            (Ok(_), ..) => {}
            (Err(cause), Some(warnings), Some(last_end)) if cause.kind() == std::io::ErrorKind::UnexpectedEof => {
                bytes.truncate(last_end + 1);
                warnings.push(format!("{} is cut off, and is read up to the cut.", path.display()));
            }
            (Err(cause), ..) => return Err(fault(format!("is a damaged gzip file ({cause}); copy it again"))),
        }
    }
    if bytes.len() as u64 > limit { Err(too_large()) } else { Ok(bytes) }
}

/// The file's text, with lines that end in `\n`.
pub fn read(path: &Path) -> Result<String> {
    as_text(decode(read_bytes(path, MAX_BYTES)?), path)
}

/// [`read`] for a log, which may have been cut off as it was written.
pub(crate) fn read_until_cut(path: &Path, warnings: &mut Vec<String>) -> Result<String> {
    let mut text = decode(bytes_until_cut(path, MAX_BYTES, Some(warnings))?);
    // After a loss of power, what was not yet written reads as zeros.
    if let Some(last_end) = text.rfind('\n').filter(|_| text.ends_with('\0')) {
        text.truncate(last_end + 1);
        warnings.push(format!("{} is cut off, and is read up to the cut.", path.display()));
    }
    as_text(text, path)
}

fn as_text(text: String, path: &Path) -> Result<String> {
    if let Some(at) = text.find('\0') {
        return Err(Error::bad_input("holds binary data where text is expected; check that it is the right file")
            .in_file(path)
            .at_line(line_at(&text, at)));
    }
    Ok(if text.contains('\r') { text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n") } else { text })
}

fn read_capped(source: impl Read, limit: u64) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(limit + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

pub(super) fn decode(bytes: Vec<u8>) -> String {
    let marked = Encoding::for_bom(&bytes).map(|(encoding, _)| encoding);
    let encoding = marked.unwrap_or(match bytes[..] {
        [1..=255, 0, 1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, 0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    });
    if marked.is_some() || encoding != UTF_8 {
        return encoding.decode(&bytes).0.trim_start_matches('\u{feff}').to_owned();
    }
    String::from_utf8(bytes).unwrap_or_else(|not_utf8| WINDOWS_1252.decode(not_utf8.as_bytes()).0.into_owned())
}

fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

/// The file, or else its gzipped twin, if either exists.
pub fn find(folder: &Path, name: &str) -> Option<PathBuf> {
    [name.to_owned(), format!("{name}.gz")].into_iter().map(|name| folder.join(name)).find(|path| path.exists())
}

/// Settings as they were before they were pasted from a page: with plain spaces, and no Markdown fence. Lines keep their numbers.
pub(super) fn as_typed(text: &str) -> String {
    text.split_inclusive('\n')
        .map(|line| if line.starts_with(FENCE) { "\n" } else { line })
        .collect::<String>()
        .replace('\u{a0}', " ")
}

/// Reads a TOML file into a type.
pub fn read_toml<T: DeserializeOwned>(path: &Path) -> Result<T> {
    parse_toml(&read(path)?).map_err(|error| error.in_file(path))
}

/// Parses TOML text into a type.
pub fn parse_toml<T: DeserializeOwned>(text: &str) -> Result<T> {
    let text = &as_typed(text);
    toml::from_str(text).map_err(|cause| {
        let error = Error::bad_input(format!("{}; correct the TOML", cause.message().trim().replace('\n', ", ")));
        match cause.span() {
            Some(span) if span.end > 0 => error.at_line(line_at(text, span.start)),
            _ => error,
        }
    })
}

/// A finite number, with a decimal point or comma.
pub fn number(word: &str) -> Option<f64> {
    let value: f64 = word.parse().or_else(|_| word.replace(',', ".").replace('\u{2212}', "-").parse()).ok()?;
    value.is_finite().then_some(value)
}

/// Seconds, or an ISO 8601 date and time as seconds since 1970. One with no zone is taken as UTC.
pub fn time(word: &str) -> Option<f64> {
    number(word).or_else(|| {
        let (date, clock) = word.split_once(['T', ' '])?;
        let (clock, zone) = clock.split_at(clock.find(['Z', '+', '-']).unwrap_or(clock.len()));
        let ([year, month, day], [hours, minutes, seconds]) =
            (numbers(date.split('-'), "").ok()?, numbers(clock.trim().split(':'), "").ok()?);
        let digits: String = zone.chars().filter(char::is_ascii_digit).chain("0000".chars()).take(4).collect();
        let ahead =
            (number(&digits[..2])? * 60.0 + number(&digits[2..])?) * if zone.starts_with('-') { -1.0 } else { 1.0 };
        // Years that start in March have their leap day last.
        let (years, months) = if month > 2.0 { (year, month - 3.0) } else { (year - 1.0, month + 9.0) };
        let leap_days = (years / 4.0).floor() - (years / 100.0).floor() + (years / 400.0).floor();
        let days = 365.0 * years + leap_days + ((153.0 * months + 2.0) / 5.0).floor() + day - 719_469.0;
        let ranges = [
            (year, 1.0, 9999.0),
            (month, 1.0, 12.0),
            (day, 1.0, 31.0),
            (hours, 0.0, 24.0),
            (minutes, 0.0, 59.0),
            (seconds, 0.0, 61.0),
        ];
        let is_sound = ranges.iter().all(|(value, low, high)| (low..=high).contains(&value));
        is_sound.then_some(86_400.0 * days + 3600.0 * hours + 60.0 * (minutes - ahead) + seconds)
    })
}

/// Each line that is neither blank nor a `#` comment, with its number.
pub fn content_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    // A spreadsheet's error in the first cell must be reported, not skipped.
    let is_error = |line: &str| {
        ["#N/A", "#DIV/0", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"].iter().any(|error| line.starts_with(error))
    };
    let is_content =
        move |line: &str| !line.is_empty() && !line.starts_with(FENCE) && (!line.starts_with('#') || is_error(line));
    (1..).zip(text.lines()).filter(move |(_, line)| is_content(line.trim_start()))
}

/// Exactly `N` numbers. `layout` names them, for the message.
pub fn numbers<'a, const N: usize>(words: impl Iterator<Item = &'a str>, layout: &str) -> Result<[f64; N]> {
    let (mut values, mut count) = ([0.0; N], 0);
    for word in words {
        let value = number(word).ok_or_else(|| {
            Error::bad_input(format!("{} is not a finite number; the line must be `{layout}`", quoted(word)))
        })?;
        if let Some(slot) = values.get_mut(count) {
            *slot = value;
        }
        count += 1;
    }
    if count == N {
        Ok(values)
    } else {
        Err(Error::bad_input(format!("has {count} numbers where {N} are needed; the line must be `{layout}`")))
    }
}

/// A piece of a user's file, made short and printable for a message.
pub fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(60).collect();
    format!("{shown:?}{}", if shown.len() < text.len() { "…" } else { "" })
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn read_bytes(bytes: &[u8]) -> Result<String> {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(bytes).unwrap();
        read(file.path())
    }

    #[test]
    fn every_encoding_gives_the_same_text() {
        let text = "mäßig\nrun\n";
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
        let mut zipped = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        zipped.write_all(text.as_bytes()).unwrap();
        let zipped = zipped.finish().unwrap();
        let marked = "\u{feff}mäßig\r\nrun\r";
        for bytes in [
            marked.into(),
            utf16(marked, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
            b"m\xe4\xdfig\nrun\n".to_vec(),
            zipped.clone(),
        ] {
            assert_eq!(read_bytes(&bytes).unwrap(), text);
        }
        assert!(read_bytes(&zipped[..zipped.len() - 5]).unwrap_err().to_string().contains("damaged gzip"));
        assert_eq!(read_bytes(b"one\ntwo\n\0\0").unwrap_err().line(), Some(3));
    }

    #[test]
    fn what_a_page_adds_to_pasted_text_is_passed_over() {
        let pasted = "```toml\nfx\u{a0}= 2\n```\n";
        assert_eq!(parse_toml::<toml::Table>(pasted).unwrap()["fx"].as_integer(), Some(2));
        assert_eq!(content_lines(pasted).map(|line| line.0).collect::<Vec<_>>(), [2]);
    }

    #[test]
    fn dates_become_unix_times() {
        assert_eq!(time("2011-09-26 13:10:57.5"), Some(1_317_042_657.5));
        assert_eq!(time("2024-02-29T01:00:00+01:00"), Some(1_709_164_800.0));
        assert_eq!(time("1970-01-01T00:00:00Z"), Some(0.0));
        assert_eq!((time("1.5e-1"), time("26-09-2011 13:10:57")), (Some(0.15), None));
    }
}
