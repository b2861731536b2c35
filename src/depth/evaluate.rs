//! The thesis's hold-out test (7.4): half of a scan's readings predict the other half.

use serde::Serialize;

use super::{ColourSpace, ConfidenceMeasure, DepthField, DepthMethod, DepthOptions, project};
use crate::camera::Camera;
use crate::error::{Error, Result};
use crate::frontend::lidar3d::Reading;
use crate::geometry::parallel;
use crate::geometry::sort::SortByNumber;
use crate::sensor::Frame;

/// Metres of error beyond which a depth is counted as an outlier, as in the thesis's tables.
pub const OUTLIER_LIMITS: [f64; 5] = [0.1, 0.2, 0.5, 1.0, 3.0];
const METHODS: [DepthMethod; 7] = {
    use DepthMethod::*;
    [Planes, Nr, Nrc, Mli, Lic, Plic, Mrf]
};
const MEASURES: [ConfidenceMeasure; 5] = {
    use ConfidenceMeasure::*;
    [Agreement, Nlr, Nlrc, Ps, Aon]
};

/// How one method did.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct MethodScore {
    /// Which.
    pub method: DepthMethod,
    /// Of the range, in metres.
    pub mean_error: f64,
    /// Metres.
    pub rms_error: f64,
    /// The share of readings that are further off than each of [`OUTLIER_LIMITS`].
    pub outliers: [f64; 5],
}

/// How well one measure of confidence picks out the good depths.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct MeasureScore {
    /// Which.
    pub measure: ConfidenceMeasure,
    /// The mean error, in metres, of the half of each picture's depths that it trusts more.
    pub trusted_error: f64,
    /// The same for the other half.
    pub doubted_error: f64,
}

/// Sums of errors over any number of pictures.
#[derive(Debug, Clone, Default)]
pub struct Evaluation {
    /// Held out so far.
    pub readings: usize,
    /// For each method: errors, their squares, and each kind of outlier.
    by_method: [[f64; 7]; METHODS.len()],
    /// For each measure: the errors of its better half, and of its worse.
    by_measure: [[f64; 2]; MEASURES.len()],
}

impl Evaluation {
    /// Tests every method on one picture of a frame, and every measure of confidence on the chosen method.
    pub fn add(
        &mut self,
        frame: &Frame,
        picture: usize,
        camera: &Camera,
        chosen: DepthMethod,
        colour_space: ColourSpace,
    ) -> Result<()> {
        let (shot, projection) = project(frame, picture, camera)?;
        let [kept, held_out]: [Vec<Reading>; 2] =
            [0, 1].map(|first| projection.readings.iter().copied().skip(first).step_by(2).collect());
        if held_out.is_empty() {
            return Err(Error::no_result(
                "only one point of the scan falls in the picture, so none can be held out; check robot_from_camera",
            ));
        }
        let test = |method, confidence| {
            let field =
                DepthField::from_readings(shot, &kept, camera, DepthOptions { method, colour_space, confidence });
            field.prepare();
            let score = |readings: &[Reading]| {
                let mut find = field.finder();
                let found = readings
                    .iter()
                    .filter_map(|reading| find(reading.pixel).map(|depth| (depth, reading.point.norm())));
                found.map(|(depth, truth)| (depth.confidence, (depth.range - truth).abs())).collect::<Vec<_>>()
            };
            parallel::flat_map(held_out.chunks(256), score)
        };
        for (sums, method) in self.by_method.iter_mut().zip(METHODS) {
            for (_, error) in test(method, ConfidenceMeasure::Nlr) {
                let terms =
                    [error, error * error].into_iter().chain(OUTLIER_LIMITS.map(|limit| f64::from(error > limit)));
                sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
            }
        }
        for (sums, measure) in self.by_measure.iter_mut().zip(MEASURES) {
            let mut scored = test(chosen, measure);
            scored.sort_descending(|&(confidence, _)| confidence);
            scored.iter().enumerate().for_each(|(rank, (_, error))| sums[2 * rank / scored.len()] += error);
        }
        self.readings += held_out.len();
        Ok(())
    }

    /// Each method's errors.
    pub fn methods(&self) -> Vec<MethodScore> {
        let score = |(sums, method): (&[f64; 7], DepthMethod)| {
            let [mean_error, squared, outliers @ ..] = sums.map(|sum| sum / self.readings.max(1) as f64);
            MethodScore { method, mean_error, rms_error: squared.sqrt(), outliers }
        };
        self.by_method.iter().zip(METHODS).map(score).collect()
    }

    /// Each measure's errors.
    pub fn measures(&self) -> Vec<MeasureScore> {
        let score = |(sums, measure): (&[f64; 2], ConfidenceMeasure)| {
            let [trusted_error, doubted_error] = sums.map(|sum| 2.0 * sum / self.readings.max(1) as f64);
            MeasureScore { measure, trusted_error, doubted_error }
        };
        self.by_measure.iter().zip(MEASURES).map(score).collect()
    }
}
