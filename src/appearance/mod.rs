//! Mapping and localisation by what places look like (Andreasson, part II).

mod eye;
pub mod faults;
mod floor;
pub mod geometric;
pub mod localize;
pub mod map;
pub mod mini_slam;
mod similarity;
mod spread;

pub use map::Map;
