//! Vantage lets a robot map and find itself by what places look like.
//!
//! [`map_recordings`] maps [`Recording`]s in one call. On a live robot, push [`Frame`]s into a [`Mapper`], which chooses
//! the method by the sensors:
//!
//! ```
//! use vantage::{Mapper, MapperOptions, Rig, Sensor, sim::Scene};
//!
//! let run = Scene::office().simulate(None, 0)?;
//! let mut mapper = Mapper::new(&[Sensor::Camera], Some(&Rig::new(run.camera().clone())), &MapperOptions::default())?;
//! for frame in run.frames().take(5) {
//!     mapper.push(&frame)?;
//! }
//! assert!((mapper.pose().unwrap().translation.x - 2.7).abs() < 0.3);
//! # Ok::<(), vantage::Error>(())
//! ```
//!
//! A [`Localizer`] then finds the robot in the finished [`Map`], on any later day. A [`CameraCalibrator`] finds a [`Camera`]
//! from pictures of a chessboard.
//!
//! With a 3D scanner as well, [`LaserCalibrator`] places the camera beside it, [`DepthField`] gives any pixel a depth,
//! and [`ChangeDetector`] finds what has changed since.
//!
//! Each method can also be used by itself: [`MiniSlam`], [`FusionSlam`], [`AtlasSlam`] and [`DpSlam`]. [`atlas`] takes
//! modules of your own, and [`OdometryCalibrator`] learns how the wheels err.
//!
//! [`roam`] drives a robot clear of what it has mapped.
//!
//! What these pages show keeps working in every later release. Hidden items serve the `vantage` command, and may change.
//!
//! Units are metres, radians and seconds. The robot has x forward, y left and z up.

mod calibrate;
mod camera;
mod change;
mod depth;
mod error;
mod frontend;
mod geometry;
mod io;
mod localize;
mod map;
mod optim;
mod report;
pub mod roam;
mod sensor;
pub mod sim;
mod simd;
mod slam;

pub use calibrate::board::{Board, BoardDetector};
pub use calibrate::laser::{LaserCalibration, LaserCalibrator};
pub use calibrate::{CameraCalibration, CameraCalibrationOptions, CameraCalibrator, LensModel, Parameter};
pub use camera::{Camera, Rig};
pub use change::{Change, ChangeDetector, ChangeKind, ChangeOptions, ChangeScores, Difference};
pub use depth::{ColourSpace, ConfidenceMeasure, Depth, DepthField, DepthImage, DepthMethod, DepthOptions};
pub use error::{Error, ErrorKind, Result};
pub use frontend::features::{FeatureKind, FeatureOptions, Orientation};
pub use frontend::motion::OdometryModel;
pub use frontend::motion::visual::VisualOdometer;
pub use frontend::sonar;
pub use geometry::Pose2;
pub use io::recording::{Recording, RecordingOptions};
pub use localize::{Inertia, LocalizeOptions, Localizer};

pub use io::mapping::map_recordings;
pub use io::progress::{Progress, Stage};
pub use io::settings::Settings;
pub use map::grid::{Grid, Occupancy};
pub use map::{Estimate, Loop, Map, Mapping, Place, State, Submap};
pub use nalgebra;
pub use optim::Solver;
pub use optim::relax::{PoseGraph, RelaxOptions, Relaxation};
pub use report::localize_folder::Localization;
pub use report::map_folder::MapFolder;
pub use sensor::{Cloud, Frame, LaserScan, Mask, Picture, Sensor, SonarRing, SonarScan};
pub use slam::atlas;
pub use slam::atlas::modules::choice::ModuleKind;
pub use slam::atlas::slam::{AtlasOptions, AtlasSlam};
pub use slam::dp_slam::{DpSlam, DpSlamOptions, GridModel, OdometryCalibration, OdometryCalibrator, Proposal};
pub use slam::fusion::register::{Registration, RegistrationMethod};
pub use slam::fusion::slam::{FusionOptions, FusionSlam};
pub use slam::mapper::Mapper;
pub use slam::mini_slam::{MiniSlam, MiniSlamOptions, Relations};
pub use slam::plan::{MapperOptions, MappingPlan, Method};

/// What the `vantage` command and the benchmarks need beyond the API. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::camera::{Band, Resampler, View};
    pub use crate::depth::evaluate as depth_evaluation;
    pub use crate::frontend::features::{Descriptor, Extractor, Features};
    pub use crate::frontend::matching::{Matcher, kernel, similarity};
    pub use crate::frontend::places::{index as place_index, matrix};
    pub use crate::geometry::trajectory;
    pub use crate::io::formats::{
        cameras, carmen, clouds, depth_image, g2o, npy, output, picture, text, toro, trajectories, vfeat, video,
    };
    pub use crate::io::recording::{boards, tools as recording};
    pub use crate::io::store::version as map_version;
    pub use crate::report::vanishing_picture;
    pub use crate::report::{calibration_page, depth_files, diff_folder, drawing, laser_page, roam_folder};
}
