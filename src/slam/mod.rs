//! Mapping. [`mapper`] fronts four methods, which share a session, a pose graph and loop closure.

pub mod atlas;
pub mod dp_slam;
pub mod fusion;
mod graph;
mod loop_closure;
pub mod mapper;
pub mod mini_slam;
pub mod plan;
mod session;
