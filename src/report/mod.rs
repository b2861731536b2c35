//! What a person looks at: summaries, pictures, and reports that are one offline page.

mod atlas_page;
pub mod calibration_page;
mod cloud_view;
pub mod depth_files;
pub mod diff_folder;
pub mod drawing;
mod grid_view;
pub mod laser_page;
pub mod localize_folder;
mod localize_page;
mod localize_warnings;
pub mod map_folder;
mod map_page;
mod map_summary;
mod page;
mod particle_page;
pub mod roam_folder;
pub mod vanishing_picture;
