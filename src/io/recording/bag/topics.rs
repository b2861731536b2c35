//! What `info` says of a bag's topics.

use std::path::Path;

use serde::Serialize;

use super::index::{Index, Kind, Stream};
use crate::error::Result;
use crate::geometry::sort::SortByNumber;

/// One topic.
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
        stream.clock.times.sort_ascending(|&value| value);
        let gaps = || stream.clock.times.windows(2).map(|pair| pair[1] - pair[0]);
        let span = stream.clock.times.last().zip(stream.clock.times.first()).map_or(0.0, |(last, first)| last - first);
        let period = (span > 0.0).then(|| span / (stream.clock.times.len() - 1) as f64);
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
            messages: stream.clock.times.len(),
            counts_as,
            name: stream.topic,
            type_name: stream.type_name,
        }
    };
    super::files(path).map(|files| Ok(Index::of(files)?.streams.into_values().map(describe).collect())).transpose()
}
