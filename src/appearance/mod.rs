//! Mapping by what places look like (Andreasson, part II).

mod floor;
pub mod geometric;
pub mod map;
pub mod mini_slam;
mod similarity;

pub use map::Map;
