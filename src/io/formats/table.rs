//! The one reader of CSV tables, as programs and spreadsheets write them.
//!
//! The header is the first line that names every wanted column, whatever its delimiter, case and order.

use std::collections::HashSet;
use std::f64::consts::PI;
use std::path::{Path, PathBuf};

use super::text::{self, quoted};
use crate::error::{Error, Result};

/// A wanted column.
#[derive(Debug, Clone, Copy)]
pub struct Column {
    /// The usual name, then others, in lower case.
    pub names: &'static [&'static str],
    /// The units that a header may add to the name, each with its size in ours.
    pub units: &'static [(&'static str, f64)],
    /// A table may lack it.
    pub is_optional: bool,
}

pub const TIME: Column = Column::new(
    &["time", "timestamp", "t", "stamp", "datetime"],
    &[("s", 1.0), ("sec", 1.0), ("seconds", 1.0), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9)],
);
pub const FILE: Column = Column::new(&["file", "filename", "path", "image", "picture", "scan", "cloud", "name"], &[]);
pub const METRES: &[(&str, f64)] = &[("m", 1.0), ("cm", 1e-2), ("mm", 1e-3)];
pub const RADIANS: &[(&str, f64)] = &[("rad", 1.0), ("radians", 1.0), ("deg", PI / 180.0), ("degrees", PI / 180.0)];

/// The header must be within this many lines of the top.
const HEADER_SEARCH: usize = 50;
/// The place of an optional column that the table lacks.
const ABSENT: usize = usize::MAX;

impl Column {
    pub const fn new(names: &'static [&'static str], units: &'static [(&'static str, f64)]) -> Self {
        Self { names, units, is_optional: false }
    }

    pub const fn optional(self) -> Self {
        Self { is_optional: true, ..self }
    }

    /// Which cell of a header is this column, and the size of its unit.
    fn find(&self, header: &[String]) -> Option<(usize, f64)> {
        let unit_of = |cell: &String, name: &str| match cell.strip_prefix(&name.replace('_', ""))? {
            "" => Some(1.0),
            unit => self.units.iter().find(|known| known.0 == unit).map(|known| known.1),
        };
        self.names
            .iter()
            .find_map(|name| header.iter().enumerate().find_map(|(at, cell)| Some((at, unit_of(cell, name)?))))
            .or(self.is_optional.then_some((ABSENT, 1.0)))
    }
}

/// One row's wanted cells.
pub struct Row<'a, const N: usize> {
    layout: &'a Layout<N>,
    record: &'a csv::StringRecord,
}

struct Layout<const N: usize> {
    columns: [Column; N],
    places: [(usize, f64); N],
    delimiter: u8,
    width: usize,
}

impl<const N: usize> Row<'_, N> {
    pub fn text(&self, column: usize) -> Result<&str> {
        let cell = self
            .record
            .get(self.layout.places[column].0)
            .map(|cell| cell.trim().trim_matches('"'))
            .filter(|cell| !cell.is_empty());
        cell.ok_or_else(|| {
            Error::bad_input(format!(
                "the `{}` cell is empty; fill it in or remove the row",
                self.layout.columns[column].names[0]
            ))
        })
    }

    /// [`Self::number`], or none if the table lacks the column.
    pub fn optional_number(&self, column: usize) -> Result<Option<f64>> {
        (self.layout.places[column].0 != ABSENT).then(|| self.number(column)).transpose()
    }

    /// The first column, in seconds. It may be in ISO 8601, or a Unix time in a smaller unit that the header does not name.
    pub fn time(&self) -> Result<f64> {
        let time = self
            .number(0)
            .or_else(|error| self.text(0).ok().filter(|cell| cell.contains(':')).and_then(text::time).ok_or(error))?;
        Ok(as_seconds(time))
    }

    /// Whether it has fewer cells than the header, empty ones counted.
    pub fn is_short(&self) -> bool {
        self.record.len() < self.layout.width
    }

    /// In our units.
    pub fn number(&self, column: usize) -> Result<f64> {
        let (cell, name) = (self.text(column)?, self.layout.columns[column].names[0]);
        // Between commas, "1,234" could as well be a thousand as one.
        let value = text::number(cell).filter(|_| self.layout.delimiter != b',' || !cell.contains(','));
        let fault = || {
            Error::bad_input(format!(
                "`{name}` is {}, which is not a finite number; write it like 1234.5, or remove the row",
                quoted(cell)
            ))
        };
        Ok(value.ok_or_else(fault)? * self.layout.places[column].1)
    }
}

/// A Unix time in ms, µs or ns becomes seconds. No clock in seconds reads so much.
pub fn as_seconds(time: f64) -> f64 {
    [1e3, 1e6, 1e9]
        .into_iter()
        .map(|per_second| time / per_second)
        .find(|seconds| (1e8..1e10).contains(seconds))
        .unwrap_or(time)
}

pub fn has_header<const N: usize>(text: &str, columns: [Column; N]) -> bool {
    text.lines().take(HEADER_SEARCH).any(|line| layout(line, columns).is_some())
}

/// Turns each row into a value. Errors from `parse` get the file and the line. A last row that was cut off is left out,
/// with a warning.
pub fn read<const N: usize, T>(
    path: &Path,
    columns: [Column; N],
    warnings: &mut Vec<String>,
    value: impl FnMut(&Row<N>) -> Result<T>,
) -> Result<Vec<T>> {
    parse(&text::read_until_cut(path, warnings)?, columns, Some((path, warnings)), value)
        .map_err(|error| error.in_file(path))
}

/// A file's name, and where its warnings go.
pub type Warnings<'a> = (&'a Path, &'a mut Vec<String>);

/// [`read`] from text. With nowhere to put a warning, a row that was cut off is an error.
pub fn parse<const N: usize, T>(
    text: &str,
    columns: [Column; N],
    mut warnings: Option<Warnings>,
    mut parse: impl FnMut(&Row<N>) -> Result<T>,
) -> Result<Vec<T>> {
    let unended = (!text.ends_with('\n')).then(|| text.lines().count());
    let Some((header_line, layout)) =
        (1..=HEADER_SEARCH).zip(text.lines()).find_map(|(number, line)| Some((number, layout(line, columns)?)))
    else {
        let (wanted, first) = (
            columns
                .iter()
                .filter(|column| !column.is_optional)
                .map(|column| column.names[0])
                .collect::<Vec<_>>()
                .join(","),
            quoted(text.lines().next().unwrap_or("")),
        );
        return Err(Error::bad_input(format!(
            "has no header that names the columns (it starts {first}); make the first line `{wanted}`"
        )));
    };
    let (mut values, mut seen, mut repeats) = (Vec::new(), HashSet::new(), 0);
    let (mut previous, mut is_copying) = ("", false);
    let (mut splitter, mut record) = (Splitter::new(layout.delimiter), csv::StringRecord::new());
    for (number, line) in text::content_lines(text).filter(|(number, _)| *number > header_line) {
        splitter.split(line, &mut record);
        let Some(last_filled) = (0..record.len()).rfind(|&cell| !record[cell].trim().is_empty()) else { continue };
        // Rows that were pasted twice would pass for a clock that was set back. A sensor only repeats its last.
        if warnings.is_some() && !seen.insert(line) && (line != previous || is_copying) {
            (repeats, is_copying) = (repeats + 1, true);
            continue;
        }
        (previous, is_copying) = (line, false);
        let value = if last_filled < layout.width {
            parse(&Row { layout: &layout, record: &record })
        } else {
            Err(Error::bad_input(
                "has more cells than the header; use decimal points, and put quotes around text that holds the delimiter",
            ))
        };
        let is_cut = unended == Some(number)
            && values.len() > 1
            && (record.len() < layout.width || last_filled + 1 < record.len() || line.ends_with(['-', '+', 'e', 'E']));
        match (value.map_err(|error| error.at_line(number)), warnings.as_mut().filter(|_| is_cut)) {
            (Err(error), Some((path, warnings))) => {
                warnings.push(format!("The last row is cut off, and is left out: {}", error.in_file(path)))
            }
            (value, _) => values.push(value?),
        }
    }
    if let Some((path, warnings)) = warnings.filter(|_| repeats > 0) {
        warnings.push(format!("{repeats} rows of {} are copies of earlier ones, and are left out.", path.display()));
    }
    Ok(values)
}

fn layout<const N: usize>(line: &str, columns: [Column; N]) -> Option<Layout<N>> {
    // Making a splitter is slow, so lines that cannot name a time are passed over first.
    let may_split = |delimiter: &u8| line.as_bytes().contains(delimiter) && line.contains(['t', 'T']);
    [b',', b';', b'\t', b'|', b' '].into_iter().filter(may_split).find_map(|delimiter| {
        let mut record = csv::StringRecord::new();
        Splitter::new(delimiter).split(line, &mut record);
        let header: Vec<String> =
            record.iter().map(|cell| cell.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "")).collect();
        let places: Vec<(usize, f64)> = columns.iter().map(|column| column.find(&header)).collect::<Option<_>>()?;
        Some(Layout { columns, places: places.try_into().ok()?, delimiter, width: header.len() })
    })
}

/// Splits one line at a time, so that a stray quote cannot swallow the rows after it.
struct Splitter {
    reader: csv::Reader<std::io::Cursor<Vec<u8>>>,
    delimiter: u8,
}

impl Splitter {
    fn new(delimiter: u8) -> Self {
        let reader = csv::ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(Default::default());
        Self { reader, delimiter }
    }

    fn split(&mut self, line: &str, record: &mut csv::StringRecord) {
        if self.delimiter == b' ' {
            *record = line.trim_start_matches('#').split_whitespace().collect();
            return;
        }
        *self.reader.get_mut() = std::io::Cursor::new(line.into());
        let rewound = self.reader.seek_raw(std::io::SeekFrom::Start(0), csv::Position::new());
        if !rewound.and_then(|()| self.reader.read_record(record)).unwrap_or(false) {
            record.clear();
        }
    }
}

/// A path from a table, relative to the table's folder, with either kind of slash.
pub fn path_in(folder: &Path, cell: &str) -> PathBuf {
    let as_written = folder.join(cell);
    if cell.contains('\\') && !as_written.exists() { folder.join(cell.replace('\\', "/")) } else { as_written }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows(text: &str) -> Result<Vec<(f64, String)>> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        read(file.path(), [TIME, FILE], &mut Vec::new(), |row| Ok((row.time()?, row.text(1)?.to_owned())))
    }

    #[test]
    fn spreadsheet_forms_read_like_the_clean_file() {
        let clean = rows("time,file\n1.5,\"a,b.png\"\n2,c.png").unwrap();
        assert_eq!(clean, [(1.5, "a,b.png".into()), (2.0, "c.png".into())]);
        for text in [
            "Run 7\n\nFile Name; Time [s] ;note\na,b.png;1,5;x\n;;\n c.png ;2;\n",
            "#timestamp [ms]\tfilename\n1500\ta,b.png\n# pause\n2000\tc.png\n",
            "\ttime\tfile\n\t1.5\ta,b.png\n\t2\tc.png\n",
            "time,file\n1.5,\"a,b.png\"\n2,c.png\n1.5,\"a,b.png\"\n",
            "# time  file\n1.5   a,b.png\n2 c.png\n",
        ] {
            assert_eq!(rows(text).unwrap(), clean, "{text}");
        }
    }

    #[test]
    fn faults_name_the_line_and_the_value() {
        for (text, line, words) in [
            ("time,file\n1,a\nnan,b", Some(3), "\"nan\""),
            ("time,file\n#N/A,a", Some(2), "\"#N/A\""),
            ("time,file\n1,5,a", Some(2), "more cells"),
            ("time,file\n\"1,234\",a", Some(2), "not a finite number"),
            ("time,file\n\n7", Some(3), "`file` cell is empty"),
            ("1,a\n2,b", None, "`time,file`"),
        ] {
            let error = rows(text).unwrap_err();
            assert!(error.line() == line && error.to_string().contains(words), "{error}");
        }
    }
}
