//! What PCD and PLY share: a text header, then records of named numbers, as text or binary.

use std::io::{self, Write};

use nalgebra::Point3;

use crate::error::{Error, Result, ensure};
use crate::io::formats::text::{self, quoted};
use crate::sensor::Cloud;

/// A header has no more lines than this.
const MAX_HEADER_LINES: usize = 10_000;

/// The type of one number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scalar {
    Signed(usize),
    Unsigned(usize),
    Float(usize),
}

impl Scalar {
    pub fn size(self) -> usize {
        let (Self::Signed(size) | Self::Unsigned(size) | Self::Float(size)) = self;
        size
    }

    /// `bytes` must be of this type's size.
    pub fn decode(self, bytes: &[u8], is_big_endian: bool) -> f64 {
        let shifted = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        let bits = if is_big_endian { bytes.iter().fold(0, shifted) } else { bytes.iter().rev().fold(0, shifted) };
        match self {
            Self::Unsigned(_) => bits as f64,
            Self::Signed(size) => ((bits << (64 - 8 * size)) as i64 >> (64 - 8 * size)) as f64,
            Self::Float(4) => f64::from(f32::from_bits(bits as u32)),
            Self::Float(_) => f64::from_bits(bits),
        }
    }
}

/// What a number says of its point.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Role {
    Axis(usize),
    Channel(usize),
    PackedColour,
    Reflectance,
    Unused,
}

/// One field of a record.
#[derive(Debug, Clone, Copy)]
pub struct Field {
    role: Role,
    pub scalar: Scalar,
    /// How many numbers it has. Only the first is used.
    pub count: usize,
}

impl Field {
    pub fn new(name: &str, scalar: Scalar, count: usize) -> Self {
        let role = match name.to_lowercase().trim_start_matches("diffuse_").trim_start_matches("scalar_") {
            "x" => Role::Axis(0),
            "y" => Role::Axis(1),
            "z" => Role::Axis(2),
            "red" | "r" => Role::Channel(0),
            "green" | "g" => Role::Channel(1),
            "blue" | "b" => Role::Channel(2),
            "rgb" | "rgba" if scalar.size() == 4 => Role::PackedColour,
            "intensity" | "reflectance" | "reflectivity" | "remission" => Role::Reflectance,
            _ => Role::Unused,
        };
        Self { role: if count == 0 { Role::Unused } else { role }, scalar, count }
    }

    pub fn bytes(&self) -> usize {
        self.scalar.size() * self.count
    }
}

/// A cloud that is being filled in, one field of one point at a time.
pub struct Builder {
    cloud: Cloud,
    /// Channels as the file has them, since only the largest tells their scale.
    channels: Vec<[f32; 3]>,
}

impl Builder {
    /// The caller has checked that the file is long enough for `count` points.
    pub fn new(fields: &mut [Field], count: usize) -> Result<Self> {
        let mut seen = Vec::new();
        for field in fields.iter_mut().filter(|field| field.role != Role::Unused) {
            if seen.contains(&field.role) { field.role = Role::Unused } else { seen.push(field.role) }
        }
        ensure!(
            (0..3).all(|axis| seen.contains(&Role::Axis(axis))),
            "lacks one of the fields x, y and z; export all three"
        );
        let has_channels = (0..3).all(|channel| seen.contains(&Role::Channel(channel)));
        let cloud = Cloud {
            points: vec![Point3::origin(); count],
            colours: seen.contains(&Role::PackedColour).then(|| vec![[0; 3]; count]),
            reflectance: seen.contains(&Role::Reflectance).then(|| vec![0.0; count]),
            ..Cloud::default()
        };
        Ok(Self { cloud, channels: vec![[0.0; 3]; if has_channels { count } else { 0 }] })
    }

    fn set(&mut self, point: usize, role: Role, value: f64) {
        match (role, &mut self.cloud.colours, &mut self.cloud.reflectance) {
            (Role::Axis(axis), ..) => self.cloud.points[point][axis] = value,
            (Role::Channel(channel), ..) if !self.channels.is_empty() => self.channels[point][channel] = value as f32,
            (Role::PackedColour, Some(colours), _) => {
                colours[point] = [16, 8, 0].map(|shift| (value as i64 >> shift) as u8);
            }
            (Role::Reflectance, _, Some(reflectance)) => reflectance[point] = value as f32,
            _ => {}
        }
    }

    /// `bytes` starts with the field's.
    pub fn set_binary(&mut self, point: usize, field: &Field, bytes: &[u8], is_big_endian: bool) {
        if field.role != Role::Unused {
            // PCL calls a packed colour a float, but means its bits.
            let scalar = if field.role == Role::PackedColour { Scalar::Unsigned(4) } else { field.scalar };
            self.set(point, field.role, scalar.decode(&bytes[..scalar.size()], is_big_endian));
        }
    }

    pub fn set_text(&mut self, point: usize, field: &Field, word: &str) -> Result<()> {
        if field.role == Role::Unused {
            return Ok(());
        }
        let value = word.parse().ok().or_else(|| text::number(word)).ok_or_else(|| {
            Error::bad_input(format!("{} is not a number; correct it, or write nan for no return", quoted(word)))
        })?;
        let is_float_bits = field.role == Role::PackedColour && word.parse::<i64>().is_err();
        self.set(point, field.role, if is_float_bits { f64::from((value as f32).to_bits()) } else { value });
        Ok(())
    }

    pub fn finish(mut self, fields: &[Field]) -> Cloud {
        if !self.channels.is_empty() {
            let largest = self.channels.as_flattened().iter().copied().fold(0.0, f32::max);
            let is_float = |field: &Field| field.role == Role::Channel(0) && matches!(field.scalar, Scalar::Float(_));
            let white = match largest {
                ..=1.0 if fields.iter().any(is_float) => 1.0,
                ..=255.0 => 255.0,
                _ => 65_535.0,
            };
            let bytes = |colour: &[f32; 3]| colour.map(|channel| (channel * 255.0 / white).round() as u8);
            self.cloud.colours = Some(self.channels.iter().map(bytes).collect());
        }
        self.cloud
    }
}

/// A file that is text throughout may have been saved as UTF-16.
pub fn without_utf16(bytes: Vec<u8>) -> Vec<u8> {
    match bytes[..] {
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [1..=255, 0, 1..=255, 0, ..] | [0, 1..=255, 0, 1..=255, ..] => {
            text::decode(bytes).into_bytes()
        }
        _ => bytes,
    }
}

/// A file, read a line at a time for as long as it is text.
pub struct Lines<'a> {
    pub rest: &'a [u8],
    /// Of the line last read.
    pub number: usize,
    /// Binary data may start with a line feed, so the first line settles what ends a line.
    end: u8,
}

impl<'a> Lines<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        let first_end = bytes.iter().position(|byte| b"\r\n".contains(byte));
        let has_bare_returns =
            first_end.is_some_and(|at| bytes[at] == b'\r' && !matches!(bytes.get(at + 1), Some(b'\n' | b'\r')));
        let rest = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        Self { rest, number: 0, end: if has_bare_returns { b'\r' } else { b'\n' } }
    }

    /// The next line that is not blank.
    pub fn next_line(&mut self) -> Option<std::borrow::Cow<'a, str>> {
        while !self.rest.is_empty() {
            let length = self.rest.iter().position(|&byte| byte == self.end).map_or(self.rest.len(), |at| at + 1);
            let line = self.rest.split_off(..length)?.trim_ascii();
            self.number += 1;
            if !line.is_empty() {
                return Some(String::from_utf8_lossy(line));
            }
        }
        None
    }

    /// The words of the next line of a header, which must end with the line `last`.
    pub fn header_words(&mut self, last: &str) -> Result<Vec<String>> {
        let line = self.next_line().filter(|_| self.number <= MAX_HEADER_LINES).ok_or_else(|| {
            Error::bad_input(format!(
                "has no `{last}` line to end its header; check that it is the right file, and whole"
            ))
        })?;
        Ok(line.split_whitespace().map(str::to_owned).collect())
    }

    pub fn fault(&self, message: impl Into<String>) -> Error {
        Error::bad_input(message).at_line(self.number)
    }
}

/// Refuses a header that claims more points than `bytes` can hold, before anything is allocated for them.
pub fn check_claim(points: u64, bytes_each: usize, bytes: usize) -> Result<usize> {
    Cloud::check_size(points)?;
    if points.saturating_mul(bytes_each as u64) > bytes as u64 { Err(cut_short(points)) } else { Ok(points as usize) }
}

pub fn cut_short(points: impl std::fmt::Display) -> Error {
    Error::bad_input(format!(
        "ends before the {points} points that its header claims; copy it again, or correct the header"
    ))
}

/// Whether single precision would round a point by more than half a millimetre.
pub fn needs_doubles(cloud: &Cloud) -> bool {
    cloud.returns().any(|(_, point)| point.coords.amax() > 8000.0)
}

pub fn write_point(out: &mut dyn Write, point: &Point3<f64>, as_doubles: bool) -> io::Result<()> {
    point.iter().try_for_each(|&metres| match as_doubles {
        true => out.write_all(&metres.to_le_bytes()),
        false => out.write_all(&(metres as f32).to_le_bytes()),
    })
}
