//! How much a set of matches says that two pictures show the same place.
//!
//! Other light thins the matches out everywhere. Another storey of the same plan keeps all those on doors and lamps,
//! and loses all those between. So both their number and their spread are weighed.

use super::network::Node;
use crate::features::Sights;
use crate::matching::Match;

/// The share of its features that a second picture from the very same spot matches.
const SAME_SPOT: f64 = 0.6;
/// Neighbours in time count as having at least this many matches.
const LEAST_SUPPORT: f64 = 24.0;
/// The spread is taken over this many features; weaker ones may be noise.
const STRONGEST: usize = 200;

/// The matches that the same place should give from `distance` metres away, going by a node's neighbours in time.
pub fn expected_matches(node: &Node, features: usize, distance: f64) -> f64 {
    let (matches, stride) = node.support;
    let at_stride = (matches as f64).max(LEAST_SUPPORT);
    let strides = (distance / stride.max(1e-3)).min(1.0);
    (SAME_SPOT * features as f64).max(at_stride).powf(1.0 - strides) * at_stride.powf(strides)
}

/// The share of b's strongest features that have a match close by: about 0.9 if the matches are spread evenly over
/// them, however few they are.
pub fn spread(b: &Sights, matches: &[Match]) -> f64 {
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
