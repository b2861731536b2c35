//! Bytes to types and back, one file for each format. All checking of input happens here.

mod board_svg;
pub mod camera_toml;
pub mod cameras;
pub mod carmen;
pub mod clouds;
pub mod depth_image;
pub mod g2o;
pub(crate) mod map_server;
pub mod npy;
pub mod odometry_csv;
mod odometry_toml;
pub mod output;
pub mod picture;
pub(crate) mod ros;
pub(crate) mod sonar;
pub mod table;
pub mod text;
pub(crate) mod timeline;
pub mod toro;
pub mod trajectories;
pub mod vfeat;
pub mod video;
