//! Place recognition: which earlier pictures show the same place.

pub mod index;
pub mod matrix;
mod signature;
