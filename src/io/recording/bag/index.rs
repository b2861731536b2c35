//! One pass through a bag. It keeps the small messages, and only the places of pictures and clouds.

use std::collections::BTreeMap;

use crate::error::{Result, ensure};
use crate::geometry::Pose2;
use crate::io::formats::ros::clock::{Arrival, Clock, bridge_jumps};
use crate::io::formats::ros::tf::Tree;
use crate::io::formats::ros::{BagFile, Message, Place, Wire, image, messages, unpacked};
use crate::sensor::LaserScan;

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

/// One topic. Of the lists, only those of its kind are filled, with an item for each of the clock's times.
#[derive(Debug, Default)]
pub struct Stream {
    pub topic: String,
    pub type_name: String,
    pub kind: Kind,
    pub is_cdr: bool,
    /// The sensor's frame, and for odometry the robot's.
    pub frame: String,
    pub child: String,
    pub clock: Clock,
    /// Each with its file's number.
    pub places: Vec<(usize, Place)>,
    pub poses: Vec<Pose2>,
    pub sweeps: Vec<LaserScan>,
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

    /// Returns its stamp, or zero.
    fn take(&mut self, file: usize, message: &Message, arrival: Arrival, tree: &mut Tree) -> Result<f64> {
        let bytes = unpacked(message.bytes, message.channel.is_cdr)?;
        let wire = || Wire::message(&bytes, message.channel.is_cdr);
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
                    pose.into_iter().for_each(|pose| tree.add(header.clone(), arrival, child.clone(), pose));
                }
                return Ok(0.0);
            }
            _ => return Ok(0.0),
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
                ensure!(
                    self.poses.is_empty() || (&header.frame, &child) == (&self.frame, &self.child),
                    "is from a second publisher, of {child:?} in {:?}; give each its own topic",
                    header.frame
                );
                self.poses.push(Pose2::from_isometry(&pose?));
                self.child = child;
            }
            Kind::CameraInfo if self.first.is_empty() => self.first = bytes.to_vec(),
            Kind::CameraInfo => {}
            _ => self.places.push((file, message.place.clone())),
        }
        self.frame = header.frame;
        Ok(header.time)
    }
}

#[derive(Debug, Default)]
pub struct Index {
    pub files: Vec<BagFile>,
    /// By topic and type.
    pub streams: BTreeMap<(String, String), Stream>,
    pub tree: Tree,
    pub warnings: Vec<String>,
}

impl Index {
    pub fn of(mut files: Vec<BagFile>) -> Result<Self> {
        let (mut index, mut count) = (Self::default(), 0);
        for (number, file) in files.iter_mut().enumerate() {
            // A recorder that is killed may leave its last file empty.
            let is_empty = number > 0 && file.path.metadata().is_ok_and(|about| about.len() < 16);
            let is_whole = !is_empty
                && file.scan(&mut |message| {
                    index.take(number, &message, Arrival { number: count, time: message.received });
                    count += 1;
                    Ok(())
                })?;
            index
                .warnings
                .extend((!is_whole).then(|| format!("{} is cut off, and is read up to the cut.", file.path.display())));
        }
        let faulty = index.streams.values().filter(|stream| stream.faults.0 > 0);
        index.warnings.extend(faulty.map(|Stream { topic, faults: (count, first), .. }| {
            format!("Skipped {count} messages of {topic}, the first at {first}")
        }));
        let sensors =
            index.streams.values_mut().filter(|stream| stream.kind != Kind::Other).map(|stream| &mut stream.clock);
        bridge_jumps(
            sensors.chain(index.tree.driven.values_mut().map(|driven| &mut driven.0)).collect(),
            &mut index.warnings,
        );
        Ok(Self { files, ..index })
    }

    fn take(&mut self, file: usize, message: &Message, arrival: Arrival) {
        let (topic, type_name, is_cdr) =
            (message.channel.topic.clone(), message.channel.kind.clone(), message.channel.is_cdr);
        let stream = self.streams.entry((topic.clone(), type_name.clone())).or_insert_with(|| Stream {
            topic,
            type_name,
            is_cdr,
            ..Stream::default()
        });
        match stream.take(file, message, arrival, &mut self.tree) {
            Ok(stamp) => stream.clock.push(stamp, arrival),
            Err(error) if stream.faults.0 == 0 => stream.faults = (1, format!("{:.3} s: {error}", message.received)),
            Err(_) => stream.faults.0 += 1,
        }
    }
}
