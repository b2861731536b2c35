//! Writes ROS messages and their containers, from the formats' specifications.

use std::io::Write;
use std::path::Path;

use vantage::nalgebra::Isometry3;

/// A message in ROS 1's packing, or in ROS 2's.
#[derive(Clone)]
pub struct Message {
    pub topic: String,
    kind: &'static str,
    pub time: f64,
    is_ros2: bool,
    pub compression: &'static str,
    body: Vec<u8>,
}

impl Message {
    /// With its header.
    pub fn new(is_ros2: bool, topic: &str, kind: &'static str, time: f64, frame: &str) -> Self {
        Self { topic: topic.into(), kind, time, is_ros2, compression: "", body: Vec::new() }.header(frame)
    }

    pub fn transform(is_ros2: bool, topic: &str, time: f64, [parent, child]: [&str; 2], pose: &Isometry3<f64>) -> Self {
        let empty =
            Self { topic: topic.into(), kind: "tf2_msgs/TFMessage", time, is_ros2, compression: "", body: Vec::new() };
        empty.counts([1]).header(parent).pose(child, pose)
    }

    fn header(self, frame: &str) -> Self {
        let stamp = stamp(self.time);
        if self.is_ros2 { self } else { self.counts([7]) }.counts(stamp).text(frame)
    }

    fn numbers<const N: usize>(mut self, numbers: impl IntoIterator<Item = [u8; N]>) -> Self {
        for number in numbers {
            self.body.resize(self.body.len().next_multiple_of(if self.is_ros2 { N } else { 1 }), 0);
            self.body.extend(number);
        }
        self
    }

    pub fn byte(self, byte: u8) -> Self {
        self.numbers([[byte]])
    }

    pub fn counts(self, counts: impl IntoIterator<Item = usize>) -> Self {
        self.numbers(counts.into_iter().map(|count| (count as u32).to_le_bytes()))
    }

    pub fn floats(self, values: impl IntoIterator<Item = f32>) -> Self {
        self.numbers(values.into_iter().map(f32::to_le_bytes))
    }

    pub fn doubles(self, values: impl IntoIterator<Item = f64>) -> Self {
        self.numbers(values.into_iter().map(f64::to_le_bytes))
    }

    pub fn bytes(self, bytes: &[u8]) -> Self {
        self.counts([bytes.len()]).numbers(bytes.iter().map(|&byte| [byte]))
    }

    pub fn text(self, text: &str) -> Self {
        let ended = format!("{text}{}", if self.is_ros2 { "\0" } else { "" });
        self.bytes(ended.as_bytes())
    }

    pub fn pose(self, child: &str, pose: &Isometry3<f64>) -> Self {
        self.text(child).doubles(pose.translation.vector.iter().chain(&pose.rotation.coords).copied())
    }

    fn type_name(&self) -> String {
        self.kind.replace('/', if self.is_ros2 { "/msg/" } else { "/" })
    }

    fn data(&self) -> Vec<u8> {
        compressed(self.compression, &[if self.is_ros2 { &[0, 1, 0, 0][..] } else { &[] }, &self.body].concat())
    }

    fn nanoseconds(&self) -> i64 {
        (self.time * 1e9) as i64
    }
}

fn stamp(time: f64) -> [usize; 2] {
    [time as usize, (time.fract() * 1e9).round() as usize]
}

fn counted(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    [&(bytes.as_ref().len() as u32).to_le_bytes(), bytes.as_ref()].concat()
}

pub fn compressed(method: &str, bytes: &[u8]) -> Vec<u8> {
    match method {
        "bz2" => {
            let mut out = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
            out.write_all(bytes).and_then(|()| out.finish()).unwrap()
        }
        "lz4" => {
            let mut out = lz4_flex::frame::FrameEncoder::new(Vec::new());
            out.write_all(bytes).unwrap();
            out.finish().unwrap()
        }
        "zstd" => ruzstd::encoding::compress_to_vec(bytes, ruzstd::encoding::CompressionLevel::Fastest),
        _ => bytes.to_vec(),
    }
}

/// Each message with its topic's number, which is that of the topic's first message, in chunks.
fn chunks(messages: &[Message], record: impl Fn(&Message, u16, bool) -> Vec<u8>) -> Vec<Vec<u8>> {
    let numbered = |(nth, message): (usize, &Message)| {
        let first = messages.iter().position(|other| other.topic == message.topic).unwrap();
        record(message, first as u16 + 1, first == nth)
    };
    messages.iter().enumerate().map(numbered).collect::<Vec<_>>().chunks(12).map(<[_]>::concat).collect()
}

pub fn bag(messages: &[Message], compression: &str) -> Vec<u8> {
    let fields = |fields: &[(&str, &[u8])]| -> Vec<u8> {
        fields.iter().flat_map(|(name, value)| counted([name.as_bytes(), b"=", value].concat())).collect()
    };
    let record = |header: &[(&str, &[u8])], data: &[u8]| [counted(fields(header)), counted(data)].concat();
    let inner = |message: &Message, number: u16, is_first: bool| {
        let (number, time) =
            (u32::from(number).to_le_bytes(), stamp(message.time).map(|part| (part as u32).to_le_bytes()));
        let connection = record(
            &[("op", &[7]), ("conn", &number), ("topic", message.topic.as_bytes())],
            &fields(&[("type", message.kind.as_bytes())]),
        );
        [
            if is_first { connection } else { Vec::new() },
            record(&[("op", &[2]), ("conn", &number), ("time", time.as_flattened())], &message.data()),
        ]
        .concat()
    };
    let chunk = |records: Vec<u8>| {
        let size = (records.len() as u32).to_le_bytes();
        record(
            &[("op", &[5]), ("compression", compression.as_bytes()), ("size", &size)],
            &compressed(compression, &records),
        )
    };
    let start = [b"#ROSBAG V2.0\n".to_vec(), record(&[("op", &[3])], &[b' '; 64])];
    start.into_iter().chain(chunks(messages, inner).into_iter().map(chunk)).flatten().collect()
}

pub fn mcap(messages: &[Message], compression: &str) -> Vec<u8> {
    let record = |kind: u8, parts: &[&[u8]]| {
        [&[kind][..], &(parts.concat().len() as u64).to_le_bytes(), &parts.concat()].concat()
    };
    let inner = |message: &Message, number: u16, is_first: bool| {
        let (number, time) = (number.to_le_bytes(), message.nanoseconds().to_le_bytes());
        let [language, encoding] = if message.is_ros2 { ["ros2msg", "cdr"] } else { ["ros1msg", "ros1"] }.map(counted);
        let schema = record(3, &[&number, &counted(message.type_name()), &language, &counted("")]);
        let channel = record(4, &[&number, &number, &counted(&message.topic), &encoding, &counted("")]);
        [
            if is_first { [schema, channel].concat() } else { Vec::new() },
            record(5, &[&number, &[0; 4], &time, &time, &message.data()]),
        ]
        .concat()
    };
    let chunk = |records: Vec<u8>| {
        let (packed, mut sum) = (compressed(compression, &records), flate2::Crc::new());
        sum.update(&records);
        let [size, packed_size] = [records.len(), packed.len()].map(|size| (size as u64).to_le_bytes());
        record(6, &[&[0; 16], &size, &sum.sum().to_le_bytes(), &counted(compression), &packed_size, &packed])
    };
    let (magic, body): (_, Vec<u8>) = (b"\x89MCAP0\r\n", chunks(messages, inner).into_iter().flat_map(chunk).collect());
    [
        &magic[..],
        &record(1, &[&counted(""), &counted("")]),
        &body,
        &record(15, &[&[0; 4]]),
        &record(2, &[&[0; 20]]),
        magic,
    ]
    .concat()
}

pub fn db3(path: &Path, messages: &[Message]) {
    let database = rusqlite::Connection::open(path).unwrap();
    let tables = "BEGIN; CREATE TABLE topics (id INTEGER PRIMARY KEY, name TEXT UNIQUE, type TEXT);
                  CREATE TABLE messages (id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, data BLOB);";
    database.execute_batch(tables).unwrap();
    for message in messages {
        database
            .execute("INSERT OR IGNORE INTO topics VALUES (NULL, ?, ?)", (&message.topic, message.type_name()))
            .unwrap();
        let insert = "INSERT INTO messages SELECT NULL, id, ?, ? FROM topics WHERE name = ?";
        database.execute(insert, (message.nanoseconds(), message.data(), &message.topic)).unwrap();
    }
    database.execute_batch("COMMIT").unwrap();
}
