//! Motion and structure from one camera at video rate, by points, lines and vanishing points (Bosse, chapter 6).
//!
//! Section numbers here are that thesis's. Every ray is in the robot's axes.

mod bundle;
pub mod clock;
mod compass;
mod edges;
pub(crate) mod extract;
pub(crate) mod ground_plane;
mod keys;
mod klt;
pub mod landmark;
mod line_tracks;
pub mod lines;
pub mod locate;
mod point_tracks;
mod pyramid;
pub mod scene;
pub mod tracker;
pub mod vanishing;
