//! ROAM (Leedekerken 2005): drives a robot clear of what it has mapped and what it has just seen.
//!
//! A [`LocalMapper`] turns frames into [`Surroundings`], and a [`Controller`] turns those into a [`Command`]. With a
//! mapper of your own, make the surroundings yourself.
//!
//! ```
//! use vantage::roam::{Behaviour, Controller, LocalMapper, RoamOptions};
//! use vantage::{Frame, LaserScan, Pose2};
//! let (mut mapper, mut controller) = (LocalMapper::new(0), Controller::new(RoamOptions::default())?);
//! for time in [0.0, 0.1] {
//!     let scan = LaserScan::new(vec![3.0; 181], -1.571, 0.01745, 30.0)?;
//!     mapper.push(&Frame::at(time).with_odometry(Pose2::IDENTITY).with_laser(scan))?;
//!     mapper.surroundings().map(|around| controller.update(&around)).transpose()?;
//! }
//! assert!(controller.command(0.15).speed > 0.0);
//! assert_eq!(controller.command(2.0).behaviour, Behaviour::Stale);
//! # Ok::<(), vantage::Error>(())
//! ```

mod agenda;
mod controller;
mod fresh;
mod laser_map;
mod local_map;
mod options;
mod pulse;
mod shield;
mod stall;
mod surroundings;
mod task;
mod trail;
mod wander;

pub use controller::{Behaviour, Command, Controller};
pub use local_map::LocalMapper;
pub use options::{Avoid, RoamOptions, Strategy};
pub use surroundings::Surroundings;

pub use crate::frontend::sonar::virtual_scan::Obstacle;
