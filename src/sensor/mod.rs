//! What the sensors deliver: pictures, masks and frames.

mod frame;
mod mask;
mod picture;

pub use frame::{Frame, MAX_COORDINATE, Travel};
pub use mask::Mask;
pub use picture::Picture;
