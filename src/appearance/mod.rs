//! Mapping and localisation by what places look like (Andreasson, part II).

pub mod eye;

mod floor;
pub mod geometric;
pub mod localize;

pub mod mini_slam;
mod similarity;
mod spread;
