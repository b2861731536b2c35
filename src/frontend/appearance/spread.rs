//! How evenly matches cover a picture.
//!
//! Other light thins the matches out everywhere. Another storey of the same plan keeps all those on doors and lamps,
//! and loses all those between.

use crate::frontend::features::RayFeatures;
use crate::frontend::matching::Match;

/// The spread is taken over this many features; weaker ones may be noise.
const STRONGEST: usize = 200;

/// The share of b's strongest features that have a match close by: about 0.9 if the matches are spread evenly over
/// them, however few they are.
pub fn spread(b: &RayFeatures, matches: &[Match]) -> f64 {
    let direction = |feature: u32| b.ray(feature).direction.cast::<f32>();
    let strongest: Vec<_> = (0..b.len().min(STRONGEST) as u32).map(direction).collect();
    let matched: Vec<_> = matches.iter().map(|found| direction(found.b)).collect();
    let close_by = (2 * strongest.len()).div_ceil(matched.len().max(1)) + 1;
    let has_match_close_by = |feature: &&nalgebra::Vector3<f32>| {
        let nearest_match = matched.iter().map(|other| feature.dot(other)).fold(-1.0, f32::max);
        strongest.iter().filter(|other| feature.dot(other) > nearest_match).count() <= close_by
    };
    (strongest.iter().filter(has_match_close_by).count() + 1) as f64 / (strongest.len() + 1) as f64
}
