//! Vantage lets a robot map and find itself by what places look like.
//!
//! Open a [`Recording`], or make [`Frame`]s from a live robot, and push them into [`MiniSlam`]:
//!
//! ```
//! use vantage::{MapOptions, MiniSlam, Rig, sim::Scene};
//!
//! let run = Scene::office().simulate(None, 0)?;
//! let mut slam = MiniSlam::new(&Rig::new(run.camera().clone()), MapOptions::default())?;
//! for frame in run.frames().take(5) {
//!     slam.push(&frame)?;
//! }
//! assert!((slam.pose().unwrap().x - 2.7).abs() < 0.3);
//! # Ok::<(), vantage::Error>(())
//! ```
//!
//! A [`Localizer`] then finds the robot in the finished [`Map`], on any later day. A [`Calibrator`] finds a [`Camera`]
//! from pictures of a chessboard.
//!
//! Units are metres, radians and seconds. The robot has x forward, y left and z up.

mod appearance;
mod calibrate;
mod camera;
mod error;
mod features;
mod formats;
mod geometry;
mod graph;
mod matching;
mod motion;
mod recording;
mod report;
mod sensor;
pub mod sim;
mod simd;
mod store;

pub use appearance::Map;
pub use appearance::localize::{Estimate, Inertia, LocalizeOptions, Localizer, Place, State};
pub use appearance::mini_slam::{Loop, MapOptions, Mapping, MiniSlam, Relations};
pub use calibrate::board::{Board, Detector};
pub use calibrate::{Calibration, CalibrationOptions, Calibrator, LensModel, Parameter};
pub use camera::{Camera, Rig};
pub use error::{Error, ErrorKind, Result};
pub use features::{FeatureKind, FeatureOptions, Orientation};
pub use geometry::Pose2;
pub use graph::Solver;
pub use graph::relax::{PoseGraph, RelaxOptions, Relaxation};
pub use nalgebra;
pub use recording::Recording;
pub use sensor::{Frame, Mask, Picture};

/// What the `vantage` command and the benchmarks need beyond the API. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::camera::{Band, Resampler, View};
    pub use crate::features::{Descriptor, Extractor, Features};
    pub use crate::formats::{cameras, g2o, npy, output, picture, text, tum, vfeat};
    pub use crate::geometry::trajectory;
    pub use crate::matching::{Matcher, kernel, matrix, place_index, similarity};
    pub use crate::recording::{boards, tools as recording};
    pub use crate::report::{calibration_page, drawing, localize_folder, map_folder};
    pub use crate::store::VERSION as MAP_VERSION;
}
