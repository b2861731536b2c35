//! One pass through a bag. It keeps the small messages, and only the places of pictures and clouds.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::error::Result;
use crate::formats::ros::messages::{self, Sweep};
use crate::formats::ros::tf::Tree;
use crate::formats::ros::{Container, Message, Place, Wire, image};
use crate::geometry::Pose2;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Kind {
    Picture {
        is_compressed: bool,
    },
    Depth {
        is_compressed: bool,
    },
    CameraInfo,
    Odometry,
    Laser,
    Cloud,
    Range,
    #[default]
    Other,
}

/// One topic. Of the lists, only those of its kind are filled, with an item for each of `times`.
#[derive(Debug, Default)]
pub struct Stream {
    pub topic: String,
    type_name: String,
    pub kind: Kind,
    pub is_cdr: bool,
    /// The sensor's frame, and for odometry the robot's.
    pub frame: String,
    pub child: String,
    pub times: Vec<f64>,
    /// Each with its file's number.
    pub places: Vec<(usize, Place)>,
    pub poses: Vec<(f64, Pose2)>,
    pub sweeps: Vec<Sweep>,
    /// Each with its frame, since a driver may send all its sonars on one topic.
    pub ranges: Vec<(String, [f64; 3])>,
    /// The first message of a `CameraInfo`.
    pub first: Vec<u8>,
    /// How many messages could not be read, and why the first could not.
    faults: (usize, String),
}

impl Stream {
    pub fn is_named(&self, name: &str) -> bool {
        self.topic.trim_start_matches('/') == name.trim_start_matches('/')
    }

    /// Returns its time.
    fn take(&mut self, file: usize, message: &Message, tree: &mut Tree) -> Result<f64> {
        let wire = || Wire::message(message.bytes, message.channel.is_cdr);
        let stamped = |time: f64| if time > 0.0 { time } else { message.received };
        let kind = match message.channel.kind.as_str() {
            "sensor_msgs/Image" => Kind::Picture { is_compressed: false },
            "sensor_msgs/CompressedImage" => Kind::Picture { is_compressed: true },
            "sensor_msgs/CameraInfo" => Kind::CameraInfo,
            "sensor_msgs/LaserScan" => Kind::Laser,
            "sensor_msgs/PointCloud2" => Kind::Cloud,
            "sensor_msgs/Range" => Kind::Range,
            "nav_msgs/Odometry" => Kind::Odometry,
            "tf2_msgs/TFMessage" | "tf/tfMessage" => {
                for (header, (child, pose)) in
                    wire()?.list(|wire| Ok((messages::header(wire)?, messages::pose(wire)?)))?
                {
                    pose.into_iter()
                        .for_each(|pose| tree.add(stamped(header.time), header.frame.clone(), child.clone(), pose));
                }
                return Ok(message.received);
            }
            _ => return Ok(message.received),
        };
        let wire = &mut wire()?;
        let header = messages::header(wire)?;
        self.kind = match kind {
            Kind::Picture { is_compressed } if image::is_depth(&image::encoding(wire, is_compressed)?) => {
                Kind::Depth { is_compressed }
            }
            other => other,
        };
        match kind {
            Kind::Laser => self.sweeps.push(messages::sweep(wire)?),
            Kind::Range => self.ranges.push((header.frame.clone(), messages::range(wire)?)),
            Kind::Odometry => {
                let (child, pose) = messages::pose(wire)?;
                self.poses.push((stamped(header.time), Pose2::from_isometry(&pose?)));
                self.child = child;
            }
            Kind::CameraInfo if self.first.is_empty() => self.first = message.bytes.to_vec(),
            Kind::CameraInfo => {}
            _ => self.places.push((file, message.place.clone())),
        }
        self.frame = header.frame;
        Ok(stamped(header.time))
    }
}

#[derive(Debug, Default)]
pub struct Index {
    pub files: Vec<(PathBuf, Container)>,
    /// By topic and type.
    pub streams: BTreeMap<(String, String), Stream>,
    pub tree: Tree,
    pub warnings: Vec<String>,
}

impl Index {
    pub fn of(files: Vec<(PathBuf, Container)>) -> Result<Self> {
        let mut index = Self::default();
        for (number, (path, container)) in files.iter().enumerate() {
            let is_whole = container.scan(path, &mut |message| {
                let (topic, type_name, is_cdr) =
                    (message.channel.topic.clone(), message.channel.kind.clone(), message.channel.is_cdr);
                let stream = index.streams.entry((topic.clone(), type_name.clone())).or_insert_with(|| Stream {
                    topic,
                    type_name,
                    is_cdr,
                    ..Stream::default()
                });
                match stream.take(number, &message, &mut index.tree) {
                    Ok(time) => stream.times.push(time),
                    Err(error) if stream.faults.0 == 0 => {
                        stream.faults = (1, format!("{:.3} s: {error}", message.received))
                    }
                    Err(_) => stream.faults.0 += 1,
                }
                Ok(())
            })?;
            index
                .warnings
                .extend((!is_whole).then(|| format!("{} is cut off, and is read up to the cut.", path.display())));
        }
        let faulty = index.streams.values().filter(|stream| stream.faults.0 > 0);
        index.warnings.extend(faulty.map(|Stream { topic, faults: (count, first), .. }| {
            format!("Skipped {count} messages of {topic}, the first at {first}")
        }));
        Ok(Self { files, ..index })
    }
}

/// What `info` says of a topic.
#[derive(Debug, Clone, Serialize)]
pub struct Topic {
    /// As recorded.
    pub name: String,
    /// Its messages' type.
    #[serde(rename = "type")]
    pub type_name: String,
    /// The count in a recording's contents that its messages go towards, if any.
    #[serde(skip)]
    pub counts_as: Option<&'static str>,
    /// How many could be read.
    pub messages: usize,
    /// Messages a second, on average.
    pub rate: Option<f64>,
    /// How often it fell silent for over five of its periods.
    pub gaps: usize,
    /// The most seconds between two messages.
    pub longest_gap: Option<f64>,
}

/// None if the path is not a ROS recording's.
pub fn topics(path: &Path) -> Result<Option<Vec<Topic>>> {
    let describe = |mut stream: Stream| {
        stream.times.sort_by(f64::total_cmp);
        let gaps = || stream.times.windows(2).map(|pair| pair[1] - pair[0]);
        let span = stream.times.last().zip(stream.times.first()).map_or(0.0, |(last, first)| last - first);
        let period = (span > 0.0).then(|| span / (stream.times.len() - 1) as f64);
        let counts_as = match stream.kind {
            Kind::Picture { .. } => Some("images"),
            Kind::Depth { .. } | Kind::Cloud => Some("scans"),
            Kind::Laser => Some("laser_scans"),
            Kind::Odometry => Some("odometry"),
            _ => None,
        };
        Topic {
            rate: period.map(f64::recip),
            longest_gap: gaps().reduce(f64::max),
            gaps: gaps().filter(|&gap| period.is_some_and(|period| gap > 5.0 * period)).count(),
            messages: stream.times.len(),
            counts_as,
            name: stream.topic,
            type_name: stream.type_name,
        }
    };
    super::files(path).map(|files| Ok(Index::of(files)?.streams.into_values().map(describe).collect())).transpose()
}
