//! Work on point clouds that any pipeline may need: thinning, neighbours, surfaces, visibility and projection.

mod mesh;
mod neighbours;
mod patch;
mod projection;
mod sight_lines;
mod surface;
mod voxels;

pub use mesh::{Mesh, RING, Ring};
pub use neighbours::Neighbours;
pub use patch::Patch;
pub use projection::{Projection, Reading};
pub use sight_lines::SightLines;
pub use surface::{Contact, Surface};
pub use voxels::{Cell, CellMap, GREY, Voxels, cell_of};
