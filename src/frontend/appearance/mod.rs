//! Mapping and localisation by what places look like (Andreasson, part II).

pub(crate) mod extract;
pub mod geometric;
pub(crate) mod ground_plane;

pub mod similarity;
pub mod spread;
