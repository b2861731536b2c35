//! Points packed for a report's 3D view.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use nalgebra::{Isometry3, Point3, Vector3};
use serde_json::{Value, json};

use super::page::{rounded, thinned};
use crate::geometry::statistics::quantile;
use crate::map::Map;

/// More would make the page slow to turn and too large to send.
pub const MOST_POINTS: usize = 300_000;

/// A point, its colour, and a number that the page's script may colour it by.
pub type Dot = (Point3<f64>, [u8; 3], u8);

/// Ten bytes a point: 16 bits for each coordinate within a box, the colour and the number. A few stray points far
/// out would cost the rest their precision, and are left out.
pub fn pack(dots: &[Dot]) -> Value {
    let bound = |share: f64| {
        Vector3::from_fn(|axis, _| quantile(thinned(dots, 20_000).map(|dot| dot.0[axis]), share).unwrap_or(0.0))
    };
    let (low, high) = (bound(0.01), bound(0.99));
    let side = 3.0 * (high - low).max().max(1e-3);
    let origin = (low + high) / 2.0 - Vector3::repeat(side / 2.0);
    let mut bytes = Vec::with_capacity(10 * dots.len());
    for (point, colour, number) in dots {
        let level = (point.coords - origin) / side * 65_535.0;
        if level.min() >= 0.0 && level.max() <= 65_535.0 {
            bytes.extend(
                level.iter().flat_map(|&level| (level.round() as u16).to_le_bytes()).chain(*colour).chain([*number]),
            );
        }
    }
    json!({ "origin": origin.as_slice(), "unit": side / 65_535.0, "low": low.as_slice(), "high": high.as_slice(), "dots": STANDARD.encode(bytes) })
}

/// The first part of a map; nothing if it has no scans.
pub fn of_map(map: &Map) -> Option<Value> {
    let cloud = map.has_scans().then(|| map.cloud(0))?;
    let dots: Vec<Dot> =
        cloud.points.iter().zip(cloud.colours()?).map(|(point, colour)| (*point, *colour, 0)).collect();
    Some(pack(&thinned(&dots, MOST_POINTS).copied().collect::<Vec<_>>()))
}

/// The lines' ends are among the points, so that the view is fitted round them too.
pub fn of_landmarks(points: &[Point3<f64>], lines: &[[Point3<f64>; 2]]) -> Option<Value> {
    let dots: Vec<Dot> = points.iter().chain(lines.as_flattened()).map(|point| (*point, [225; 3], 0)).collect();
    (!dots.is_empty()).then(|| pack(&thinned(&dots, MOST_POINTS).copied().collect::<Vec<_>>()))
}

pub fn position(pose: &Isometry3<f64>) -> [f64; 3] {
    pose.translation.vector.map(rounded).into()
}
