//! Programs written for release 0.1.0, which must still compile. Mend the crate, never these.

#![allow(dead_code, deprecated, unused, clippy::all, reason = "they are only compiled, and are kept as released")]

mod beacon_module;
mod doctests;
mod live_localisation;
mod live_mapping;
mod relax_graph;
mod thesis_experiments;
