//! How far to trust a depth: the thesis's four measures (7.7), and agreement with the planes around.

use std::sync::OnceLock;

use nalgebra::Vector2;

use super::ConfidenceMeasure;
use super::samples::Samples;
use crate::geometry::moments::Moments;

/// The standard deviation, as a share of the depth, at which agreement is one half.
const HALF_AGREEMENT: f64 = 0.02;

/// PS and AON, which depend only on the nearest reading, once they have been asked for.
#[derive(Debug)]
pub struct Judge(Vec<OnceLock<(f64, f64)>>);

impl Judge {
    pub fn new(samples: &Samples) -> Self {
        Self(vec![OnceLock::new(); samples.all.len()])
    }

    /// `spread` gives the depth's standard deviation as a share of it.
    pub fn confidence(
        &self,
        measure: ConfidenceMeasure,
        samples: &Samples,
        (pixel, nearest): (&Vector2<f64>, usize),
        spread: impl FnOnce() -> f64,
    ) -> f64 {
        let plane = || *self.0[nearest].get_or_init(|| flatness_and_facing(samples, nearest).unwrap_or_default());
        match measure {
            ConfidenceMeasure::Agreement => 1.0 / (1.0 + (spread() / HALF_AGREEMENT).powi(2)),
            ConfidenceMeasure::Nlr => (-(samples.all[nearest].pixel - pixel).norm()).exp(),
            ConfidenceMeasure::Nlrc => (-(samples.colours[nearest] - samples.picture.at(pixel)).norm()).exp().into(),
            ConfidenceMeasure::Ps => plane().0,
            ConfidenceMeasure::Aon => plane().1,
        }
    }
}

/// 7.12 and 7.13. The reading's own ray stands in for the optical axis, which means nothing to a camera that sees
/// all around.
fn flatness_and_facing(samples: &Samples, reading: usize) -> Option<(f64, f64)> {
    let points = samples.rings[reading].adjacent().chain([reading]).map(|other| samples.all[other].point);
    let (moments, count) = (Moments::of(points.clone())?, points.clone().count());
    let normal = moments.axes().normal();
    let distance = points.map(|point| normal.dot(&(point - moments.mean)).abs()).sum::<f64>() / count as f64;
    (count >= 3).then(|| ((-distance).exp(), normal.dot(&samples.all[reading].point.normalize()).abs().min(1.0)))
}
