//! Mapping, by any method.

pub mod atlas;
pub mod dp_slam;
pub mod fusion;
pub mod mini_slam;
