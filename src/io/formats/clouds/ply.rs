//! Stanford's PLY, as text or binary of either byte order. Only the vertices are read.

use std::io::{self, Write};

use nalgebra::Point3;

use super::fields::{self, Builder, Field, Lines, Scalar, check_claim, cut_short};
use crate::error::{Error, Result, ensure};
use crate::io::formats::text::{self, quoted};
use crate::sensor::Cloud;

struct Element {
    is_vertex: bool,
    count: u64,
    fields: Vec<Field>,
    /// For each field that is a list, the type of its length.
    lengths: Vec<Option<Scalar>>,
}

#[derive(Default)]
struct Header {
    /// None for text.
    is_big_endian: Option<bool>,
    elements: Vec<Element>,
    viewpoint: Option<Point3<f64>>,
}

fn scalar(name: &str) -> Option<Scalar> {
    Some(match name {
        "char" | "int8" => Scalar::Signed(1),
        "uchar" | "uint8" => Scalar::Unsigned(1),
        "short" | "int16" => Scalar::Signed(2),
        "ushort" | "uint16" => Scalar::Unsigned(2),
        "int" | "int32" => Scalar::Signed(4),
        "uint" | "uint32" => Scalar::Unsigned(4),
        "float" | "float32" => Scalar::Float(4),
        "double" | "float64" => Scalar::Float(8),
        _ => return None,
    })
}

impl Header {
    fn read(lines: &mut Lines) -> Result<Self> {
        let is_ply = lines.next_line().is_some_and(|line| line.eq_ignore_ascii_case("ply"));
        ensure!(is_ply, "does not start with `ply`; check that it is the right file");
        let mut header = Self::default();
        loop {
            let words = lines.header_words("end_header")?;
            let words: Vec<&str> = words.iter().map(String::as_str).collect();
            if words == ["end_header"] {
                return Ok(header);
            }
            header.take(&words).ok_or_else(|| {
                lines.fault(format!("{} is not a line of a PLY header; correct or remove it", quoted(&words.join(" "))))
            })?;
        }
    }

    fn take(&mut self, words: &[&str]) -> Option<()> {
        let mut add = |field: Field, length: Option<Scalar>| {
            self.elements.last_mut().map(|element| {
                element.fields.push(field);
                element.lengths.push(length);
            })
        };
        match *words {
            ["property", "list", length, kind, _] => add(Field::new("", scalar(kind)?, 1), Some(scalar(length)?))?,
            ["property", kind, name] => add(Field::new(name, scalar(kind)?, 1), None)?,
            ["format", "ascii", _] => self.is_big_endian = None,
            ["format", "binary_little_endian", _] => self.is_big_endian = Some(false),
            ["format", "binary_big_endian", _] => self.is_big_endian = Some(true),
            ["comment", "viewpoint", x, y, z] => {
                self.viewpoint = text::numbers([x, y, z].into_iter(), "").ok().map(Point3::from);
            }
            ["comment" | "obj_info", ..] => {}
            ["element", name, count] => self.elements.push(Element {
                is_vertex: name == "vertex",
                count: count.parse().ok()?,
                fields: Vec::new(),
                lengths: Vec::new(),
            }),
            _ => return None,
        }
        Some(())
    }
}

pub(super) fn read(bytes: &[u8]) -> Result<Cloud> {
    let mut lines = Lines::new(bytes);
    let header = Header::read(&mut lines)?;
    let ends_with_vertices =
        header.elements.iter().rfind(|element| element.count > 0).is_none_or(|last| last.is_vertex);
    for mut element in header.elements.into_iter().filter(|element| element.is_vertex || !element.fields.is_empty()) {
        let count = check_claim(element.count, element.fields.len(), lines.rest.len())?;
        let mut builder = element.is_vertex.then(|| Builder::new(&mut element.fields, count)).transpose()?;
        for point in 0..count {
            match header.is_big_endian {
                None => text_record(&mut lines, &element, builder.as_mut(), point)?,
                Some(is_big) => binary_record(&mut lines.rest, &element, builder.as_mut(), point, is_big)
                    .ok_or_else(|| cut_short(count))?,
            }
        }
        if let Some(cloud) = builder.map(|builder| builder.finish(&element.fields)) {
            ensure!(
                !ends_with_vertices || lines.rest.trim_ascii().iter().all(|&byte| byte == 0 || byte == 0x1a),
                "holds more than the {count} vertices that its header gives; correct `element vertex`"
            );
            return header.viewpoint.into_iter().try_fold(cloud, Cloud::with_viewpoint);
        }
    }
    Err(Error::bad_input("has no vertices; export the points as `element vertex`"))
}

fn text_record(lines: &mut Lines, element: &Element, builder: Option<&mut Builder>, point: usize) -> Result<()> {
    let line = lines.next_line().ok_or_else(|| cut_short(element.count))?;
    let Some(builder) = builder else { return Ok(()) };
    let (mut words, uneven) =
        (line.split_whitespace(), || lines.fault("has other numbers than the header gives; correct the line"));
    for (field, length) in element.fields.iter().zip(&element.lengths) {
        let word = words.next().ok_or_else(uneven)?;
        match length {
            Some(_) => words.by_ref().take(word.parse().map_err(|_| uneven())?).for_each(drop),
            None => builder.set_text(point, field, word).map_err(|error| error.at_line(lines.number))?,
        }
    }
    words.next().map_or(Ok(()), |_| Err(uneven()))
}

fn binary_record(
    data: &mut &[u8],
    element: &Element,
    mut builder: Option<&mut Builder>,
    point: usize,
    is_big_endian: bool,
) -> Option<()> {
    for (field, length) in element.fields.iter().zip(&element.lengths) {
        let count = match length {
            Some(length) => length.decode(data.split_off(..length.size())?, is_big_endian) as usize,
            None => 1,
        };
        let bytes = data.split_off(..count.checked_mul(field.bytes())?)?;
        builder.iter_mut().for_each(|builder| builder.set_binary(point, field, bytes, is_big_endian));
    }
    Some(())
}

/// Writes a cloud, with further named numbers for each point.
pub fn write(out: &mut dyn Write, cloud: &Cloud, further: &[(&str, &[f32])]) -> io::Result<()> {
    let as_doubles = fields::needs_doubles(cloud);
    let reflectance = cloud.reflectance().map(|values| ("intensity", values));
    let numbers: Vec<(&str, &[f32])> = reflectance.into_iter().chain(further.iter().copied()).collect();
    writeln!(out, "ply\nformat binary_little_endian 1.0")?;
    if let Some(eye) = cloud.viewpoint {
        writeln!(out, "comment viewpoint {} {} {}", eye.x, eye.y, eye.z)?;
    }
    writeln!(out, "element vertex {}", cloud.points.len())?;
    for axis in ["x", "y", "z"] {
        writeln!(out, "property {} {axis}", if as_doubles { "double" } else { "float" })?;
    }
    if cloud.colours.is_some() {
        writeln!(out, "property uchar red\nproperty uchar green\nproperty uchar blue")?;
    }
    numbers.iter().try_for_each(|(name, _)| writeln!(out, "property float {name}"))?;
    writeln!(out, "end_header")?;
    for (number, point) in cloud.points.iter().enumerate() {
        fields::write_point(out, point, as_doubles)?;
        out.write_all(cloud.colours().map_or(&[], |colours| &colours[number]))?;
        numbers.iter().try_for_each(|(_, values)| out.write_all(&values[number].to_le_bytes()))?;
    }
    Ok(())
}
