//! What the sensors deliver: pictures, masks and frames.

mod frame;
mod mask;
mod picture;

pub use frame::{Frame, Travel};
pub use mask::Mask;
pub use picture::Picture;
