//! The Point Cloud Library's PCD: ascii, binary and binary_compressed.

use std::collections::BTreeMap;
use std::io::{self, Write};

use nalgebra::Point3;

use super::fields::{self, Builder, Field, Lines, Scalar, check_claim, cut_short};
use super::lzf;
use crate::error::{Error, Result, ensure};
use crate::io::formats::text::{self, quoted};
use crate::sensor::Cloud;

/// Each key with its line and the words after it.
struct Header(BTreeMap<String, (usize, Vec<String>)>);

impl Header {
    fn read(lines: &mut Lines) -> Result<Self> {
        let mut keys = BTreeMap::new();
        while !keys.contains_key("DATA") {
            if let [key, words @ ..] = lines.header_words("DATA")?.as_slice() {
                keys.insert(key.to_uppercase(), (lines.number, words.to_vec()));
            }
        }
        Ok(Self(keys))
    }

    fn words(&self, key: &str) -> &[String] {
        self.0.get(key).map_or(&[], |entry| &entry.1)
    }

    fn fault(&self, key: &str, mend: &str) -> Error {
        match self.0.get(key) {
            Some((line, words)) => {
                Error::bad_input(format!("{key} is {}; {mend}", quoted(&words.join(" ")))).at_line(*line)
            }
            None => Error::bad_input(format!("the header has no {key} line; {mend}")),
        }
    }

    fn whole(&self, key: &str) -> Result<Option<u64>> {
        let parse = |word: &String| word.parse().map_err(|_| self.fault(key, "give a whole number"));
        self.words(key).first().map(parse).transpose()
    }

    fn fields(&self) -> Result<Vec<Field>> {
        let names = self.words(if self.0.contains_key("COLUMNS") { "COLUMNS" } else { "FIELDS" });
        let entry = |key: &'static str, at: usize, usual: &'static str| match self.words(key) {
            [] => Ok(usual),
            words if words.len() == names.len() => Ok(words[at].as_str()),
            _ => Err(self.fault(key, "give one entry for each of the FIELDS")),
        };
        let field = |(at, name): (usize, &String)| {
            let scalar = match (entry("TYPE", at, "F")?, entry("SIZE", at, "4")?.parse()) {
                ("F" | "f", Ok(size @ (4 | 8))) => Scalar::Float(size),
                ("U" | "u", Ok(size @ (1 | 2 | 4 | 8))) => Scalar::Unsigned(size),
                ("I" | "i", Ok(size @ (1 | 2 | 4 | 8))) => Scalar::Signed(size),
                _ => return Err(self.fault("TYPE", "give F with a SIZE of 4 or 8, or U or I with 1, 2, 4 or 8")),
            };
            let count: u16 = entry("COUNT", at, "1")?.parse().map_err(|_| self.fault("COUNT", "give whole numbers"))?;
            Ok(Field::new(name, scalar, count.into()))
        };
        names.iter().enumerate().map(field).collect()
    }

    fn point_count(&self) -> Result<u64> {
        let by_sides = self.whole("WIDTH")?.zip(self.whole("HEIGHT")?.or(Some(1))).map(|(w, h)| w.saturating_mul(h));
        match (self.whole("POINTS")?, by_sides) {
            (Some(points), Some(by_sides)) if points != by_sides && by_sides > 0 => {
                Err(self.fault("POINTS", "make it WIDTH times HEIGHT"))
            }
            (points, by_sides) => points.or(by_sides).ok_or_else(|| self.fault("POINTS", "add one")),
        }
    }
}

pub fn read(bytes: &[u8]) -> Result<Cloud> {
    let mut lines = Lines::new(bytes);
    let header = Header::read(&mut lines)?;
    let (mut fields, claimed) = (header.fields()?, header.point_count()?);
    let mut cloud = match header.words("DATA").concat().to_lowercase().as_str() {
        "ascii" => read_text(&mut lines, &mut fields, claimed)?,
        "binary" => read_binary(lines.rest, &mut fields, claimed, false)?,
        "binary_compressed" if claimed == 0 => read_binary(&[], &mut fields, 0, true)?,
        "binary_compressed" => read_binary(&decompressed(lines.rest, claimed)?, &mut fields, claimed, true)?,
        _ => return Err(header.fault("DATA", "give ascii, binary or binary_compressed")),
    };
    if header.whole("HEIGHT")?.is_some_and(|rows| rows > 1) {
        cloud.row_length = header.whole("WIDTH")?.filter(|&width| width > 0).map(|width| width as usize);
    }
    let words = header.words("VIEWPOINT").iter().map(String::as_str);
    if header.0.contains_key("VIEWPOINT") {
        let [x, y, z, ..] =
            text::numbers::<7>(words, "").map_err(|_| header.fault("VIEWPOINT", "give x y z qw qx qy qz"))?;
        // Writers that know no viewpoint put zeros.
        if [x, y, z] != [0.0; 3] {
            return cloud.with_viewpoint(Point3::new(x, y, z));
        }
    }
    Ok(cloud)
}

fn read_text(lines: &mut Lines, fields: &mut [Field], claimed: u64) -> Result<Cloud> {
    let count = check_claim(claimed, 5, lines.rest.len())?;
    let (mut builder, needed) = (Builder::new(fields, count)?, fields.iter().map(|field| field.count).sum::<usize>());
    for point in 0..count {
        let line = lines.next_line().ok_or_else(|| cut_short(count))?;
        let words: Vec<&str> = line.split_whitespace().collect();
        if words.len() != needed {
            return Err(
                lines.fault(format!("has {} numbers where the header gives {needed}; correct the line", words.len()))
            );
        }
        let mut at = 0;
        for field in fields.iter().filter(|field| field.count > 0) {
            builder.set_text(point, field, words[at]).map_err(|error| error.at_line(lines.number))?;
            at += field.count;
        }
    }
    if lines.next_line().is_some_and(|line| line.contains(|c: char| c.is_ascii_digit())) {
        return Err(
            lines.fault(format!("has more than the {count} points that its header claims; correct WIDTH and POINTS"))
        );
    }
    Ok(builder.finish(fields))
}

/// Compressed data hold each field of every point before the next field.
fn read_binary(data: &[u8], fields: &mut [Field], claimed: u64, is_by_field: bool) -> Result<Cloud> {
    let record: usize = fields.iter().map(Field::bytes).sum();
    let count = check_claim(claimed, record.max(1), data.len())?;
    let (mut builder, mut offset) = (Builder::new(fields, count)?, 0);
    for field in fields.iter() {
        let (first, stride) = if is_by_field { (offset * count, field.bytes()) } else { (offset, record) };
        (0..count).for_each(|point| builder.set_binary(point, field, &data[first + point * stride..], false));
        offset += field.bytes();
    }
    Ok(builder.finish(fields))
}

fn decompressed(data: &[u8], claimed: u64) -> Result<Vec<u8>> {
    let size_at = |at: usize| Some(u32::from_le_bytes(*data.get(at..)?.first_chunk()?) as usize);
    let (packed, size) = size_at(0).zip(size_at(4)).ok_or_else(|| cut_short(claimed))?;
    let packed = data[8..].get(..packed).ok_or_else(|| cut_short(claimed))?;
    const DAMAGED: &str = "its compressed data are damaged; copy it again";
    ensure!(size <= packed.len() * lzf::MOST_EXPANSION, "{DAMAGED}");
    lzf::decompress(packed, size).ok_or_else(|| Error::bad_input(DAMAGED))
}

pub fn write(out: &mut dyn Write, cloud: &Cloud) -> io::Result<()> {
    let (as_doubles, count) = (fields::needs_doubles(cloud), cloud.points.len());
    let mut columns = ["x", "y", "z"].map(|axis| [axis, if as_doubles { "8" } else { "4" }, "F", "1"]).to_vec();
    columns.extend(cloud.colours.as_ref().map(|_| ["rgb", "4", "U", "1"]));
    columns.extend(cloud.reflectance.as_ref().map(|_| ["intensity", "4", "F", "1"]));
    writeln!(out, "VERSION 0.7")?;
    for (row, key) in ["FIELDS", "SIZE", "TYPE", "COUNT"].into_iter().enumerate() {
        writeln!(out, "{key} {}", columns.iter().map(|column| column[row]).collect::<Vec<_>>().join(" "))?;
    }
    let (width, eye) = (cloud.row_length.unwrap_or(count), cloud.viewpoint.unwrap_or_default());
    writeln!(out, "WIDTH {width}\nHEIGHT {}", count.checked_div(width).unwrap_or(1))?;
    writeln!(out, "VIEWPOINT {} {} {} 1 0 0 0\nPOINTS {count}\nDATA binary", eye.x, eye.y, eye.z)?;
    for (number, point) in cloud.points.iter().enumerate() {
        fields::write_point(out, point, as_doubles)?;
        if let Some([red, green, blue]) = cloud.colours().map(|colours| colours[number]) {
            out.write_all(&[blue, green, red, 255])?;
        }
        if let Some(reflectance) = cloud.reflectance() {
            out.write_all(&reflectance[number].to_le_bytes())?;
        }
    }
    Ok(())
}
