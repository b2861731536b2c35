//! Mapping from ranges alone (Leonard, Rikoski, Newman and Bosse 2002).
//!
//! One wide-beam echo does not place a feature; several from remembered poses do. [`AtlasSlam`](crate::AtlasSlam) does
//! all this by itself. This module is for ranges whose sources you know, such as those to beacons or between robots.
//!
//! ```
//! use vantage::sonar::{Circle, Clue, Feature, StochasticMap};
//! use vantage::{Pose2, atlas::Uncertain, nalgebra::Vector2};
//! let mut map = StochasticMap::new(2);
//! let first = map.remember();
//! map.advance(&Uncertain::exactly(Pose2::new(3.0, 0.0, 0.0)).widened(0.02, 0.01));
//! let second = map.remember();
//! let [left, _right] = Circle::new(Vector2::zeros(), 4.0).crossings(&Circle::new(Vector2::new(3.0, 0.0), 5.0)).unwrap();
//! let range = |vantage, range| Clue::Range { vantage, sensor: Vector2::zeros(), range, sigma: 0.03 };
//! let pole = map.add(Feature::Point(left), &[range(first, 4.0), range(second, 5.0)])?;
//! assert!(matches!(map.feature(pole), Some(Feature::Point(at)) if (at.y - 4.0).abs() < 1e-6));
//! # Ok::<(), vantage::Error>(())
//! ```

pub(crate) mod echo;
pub(crate) mod grouping;
pub(crate) mod mapper;
pub(crate) mod mark;
pub(crate) mod matching;
pub(crate) mod plan;
pub(crate) mod solvers;
mod stochastic;
pub(crate) mod trail;
pub(crate) mod virtual_scan;
pub(crate) mod wheels;

pub use grouping::Grouping;
pub use solvers::{Circle, Feature, Line};
pub use stochastic::{Clue, StochasticMap};
