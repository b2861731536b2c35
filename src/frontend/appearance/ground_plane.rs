//! The distance driven, from how far the floor moved under a camera of known height.
//!
//! Nothing else that a camera sees has a known size, so this is the only check on the odometry's scale. The floor
//! is compared as pixels, not features, because it is often nearly plain. Skirting boards and feet are tracked
//! along with it, but they are nearer the camera and so move further: the floor is the lowest level that many agree on.

use nalgebra::{Rotation2, Vector2};

use crate::camera::{Resampler, Rig, View};
use crate::geometry::Pose2;
use crate::geometry::statistics::{index_of_largest, parabola_peak, quantile};
use crate::sensor::Picture;

/// Pixels across the view from above.
const SIDE: usize = 128;
/// How far out the floor is used, in heights of the camera. Further out, a little pitch is a large error.
const REACH: f64 = 2.2;
/// Pixels across a patch that is tracked.
const PATCH: usize = 12;
/// The search covers this share of the odometry's distance, either way.
const SEARCH: f64 = 0.2;
/// A move of fewer pixels than this is too short to measure.
const LEAST_SHIFT: f64 = 6.0;
/// Grey levels.
const LEAST_CONTRAST: f64 = 4.0;
const LEAST_CORRELATION: f64 = 0.9;
/// A patch must give the distance to this share of it.
const MAX_SIGMA: f64 = 0.02;
/// A level is believed once this many patches lie on it.
const LEAST_PATCHES: f64 = 25.0;

/// Looks at the floor through one camera.
#[derive(Debug, Clone)]
pub struct GroundPlaneGauge {
    resampler: Resampler,
    is_seen: Vec<bool>,
    metres_per_pixel: f64,
}

impl GroundPlaneGauge {
    /// None unless the camera's height is given and it sees the floor nearby.
    pub fn new(rig: &Rig) -> Option<Self> {
        let height = Some(rig.camera.robot_from_camera().translation.z).filter(|&height| height > 0.05)?;
        let resampler = Resampler::new(&rig.camera, View::Floor { side: SIDE, reach: REACH }).ok()?;
        let (columns, rows) = rig.camera.size();
        let visible = rig
            .mask
            .as_ref()
            .map_or_else(|| Picture::filled(columns, rows, vec![255; columns * rows]), |mask| mask.to_picture());
        let is_seen: Vec<bool> = resampler.apply(&visible).ok()?.bytes().iter().map(|&byte| byte == 255).collect();
        let seen = is_seen.iter().filter(|&&seen| seen).count();
        (seen > 8 * PATCH * PATCH).then_some(Self {
            resampler,
            is_seen,
            metres_per_pixel: 2.0 * REACH * height / SIDE as f64,
        })
    }

    /// The floor from above.
    pub fn view(&self, grey: &Picture) -> Option<Picture> {
        self.resampler.apply(grey).ok()
    }

    /// The logarithm of the distance between two views' cameras, by each patch that could be tracked.
    ///
    /// `a_from_b` must have the right heading and direction, and about the right length.
    pub fn log_distances(&self, a: &Picture, b: &Picture, a_from_b: &Pose2) -> Vec<f32> {
        let guess = a_from_b.length() / self.metres_per_pixel;
        if !(LEAST_SHIFT..SIDE as f64).contains(&guess) {
            return Vec::new();
        }
        let reach = (SEARCH * guess).ceil() as usize + 1;
        let ahead = a_from_b.position().normalize();
        let aside = Vector2::new(-ahead.y, ahead.x);
        let b_from_a = Rotation2::new(-a_from_b.yaw);
        let track = |corner: Vector2<f64>| {
            // Rows run across the direction of travel, so a shift along it is a shift by whole rows.
            let point = |at: usize| ahead * (corner.x + (at / PATCH) as f64) + aside * (corner.y + (at % PATCH) as f64);
            // Most patches are out of sight or plain, which a few of their pixels show.
            let mut few = (0..PATCH * PATCH).step_by(PATCH + 5).map(|at| self.sample(b, b_from_a * point(at)));
            let (darkest, brightest) = few.try_fold((255.0_f64, 0.0_f64), |(low, high), value| {
                value.map(|value| (low.min(value), high.max(value)))
            })?;
            if brightest - darkest < LEAST_CONTRAST {
                return None;
            }
            let patch: Vec<f64> =
                (0..PATCH * PATCH).map(|at| self.sample(b, b_from_a * point(at))).collect::<Option<_>>()?;
            let strip: Vec<f64> = (0..PATCH * (PATCH + 2 * reach))
                .map(|at| self.sample(a, point(at) + ahead * (guess - reach as f64)))
                .collect::<Option<_>>()?;
            let (shift, sigma) = best_shift(&patch, &strip)?;
            (sigma / guess < MAX_SIGMA).then(|| ((guess - reach as f64 + shift) * self.metres_per_pixel).ln() as f32)
        };
        let corners = || (0..SIDE - PATCH).step_by(PATCH * 2 / 3).map(|at| at as f64 - SIDE as f64 / 2.0);
        corners().flat_map(|x| corners().map(move |y| Vector2::new(x, y))).filter_map(track).collect()
    }

    /// The brightness at a point, given in pixels forward and left of the camera; none where the floor is not seen.
    fn sample(&self, view: &Picture, point: Vector2<f64>) -> Option<f64> {
        let x = (SIDE - 1) as f64 / 2.0 - point.y;
        let y = (SIDE - 1) as f64 / 2.0 - point.x;
        if x.min(y) < 0.0 || x.max(y) >= (SIDE - 1) as f64 {
            return None;
        }
        let column = x as usize;
        let row = y as usize;
        let at = row * SIDE + column;
        let right = x - column as f64;
        let down = y - row as f64;
        let blend = |at: usize| f64::from(view.bytes()[at]) * (1.0 - right) + f64::from(view.bytes()[at + 1]) * right;
        (self.is_seen[at] && self.is_seen[at + SIDE + 1]).then(|| blend(at) * (1.0 - down) + blend(at + SIDE) * down)
    }
}

/// The row of the strip at which the patch fits best, and its standard deviation; none without a clear peak.
fn best_shift(patch: &[f64], strip: &[f64]) -> Option<(f64, f64)> {
    let scores: Vec<f64> = strip.windows(patch.len()).step_by(PATCH).map(|window| correlation(patch, window)).collect();
    let best = index_of_largest(scores.iter().copied())?;
    let before = *scores.get(best.checked_sub(1)?)?;
    let peak = scores[best];
    let after = *scores.get(best + 1)?;
    let offset = parabola_peak(before, peak, after);
    let curvature = 2.0 * peak - before - after;
    // Neighbouring pixels share their noise, so a patch counts as about one reading for each row.
    let sigma = (2.0 * (1.0 - peak).max(1e-3) / (PATCH as f64 * curvature)).sqrt();
    (peak > LEAST_CORRELATION).then_some((best as f64 + offset, sigma))
}

fn correlation(a: &[f64], b: &[f64]) -> f64 {
    let count = a.len() as f64;
    let [p, q, pp, qq, pq] = a
        .iter()
        .zip(b)
        .fold([0.0; 5], |sums, (p, q)| [sums[0] + p, sums[1] + q, sums[2] + p * p, sums[3] + q * q, sums[4] + p * q]);
    (pq - p * q / count) / ((pp - p * p / count) * (qq - q * q / count)).max(1e-6).sqrt()
}

/// The lowest value at which the readings crowd together, if there is one and it is within `tolerance` of zero.
///
/// Above zero, a lone level may be the skirting board over a floor that is too plain, so it gets half the tolerance.
pub fn lowest_level(readings: &[f64], tolerance: f64) -> Option<f64> {
    const STEP: f64 = 0.004;
    const WIDTH: f64 = 0.025;
    let crowd = |level: f64| readings.iter().map(|reading| (1.0 - ((reading - level) / WIDTH).powi(2)).max(0.0)).sum();
    let levels: Vec<f64> = (0..=(2.0 * SEARCH / STEP) as usize).map(|step| step as f64 * STEP - SEARCH).collect();
    let crowds: Vec<f64> = levels.iter().map(|&level| crowd(level)).collect();
    let [background, most] = [0.25, 1.0].map(|share| quantile(crowds.iter().copied(), share));
    let least = (4.0 * background?).max(0.1 * most?).max(LEAST_PATCHES);
    let mut peaks = (crowds.windows(3).zip(&levels[1..]))
        .filter(|(around, _)| around[1] >= least.max(around[0]).max(around[2]))
        .map(|(around, level)| level + STEP * parabola_peak(around[0], around[1], around[2]));
    let lowest = peaks.next()?;
    let highest_believed = if peaks.any(|level| level > lowest + 2.0 * WIDTH) { tolerance } else { tolerance / 2.0 };
    (-tolerance..highest_believed).contains(&lowest).then_some(lowest)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random::Random;

    #[test]
    fn the_floor_is_found_below_a_more_visible_skirting_board_and_not_in_noise() {
        let mut random = Random::new(1, &[]);
        let mut readings: Vec<f64> = (0..500).map(|_| random.uniform(-SEARCH, SEARCH)).collect();
        assert_eq!(lowest_level(&readings, 0.08), None);
        readings.extend((0..1000).map(|patch| random.normal(0.01) + if patch < 300 { -0.03 } else { 0.06 }));
        assert!((lowest_level(&readings, 0.08).unwrap() + 0.03).abs() < 0.003);
    }

    #[test]
    fn a_skirting_board_is_not_taken_for_a_floor_that_is_faint_unseen_or_beyond_belief() {
        let mut random = Random::new(1, &[]);
        for (levels, floor) in [
            (&[(-0.03, 130), (0.07, 1000)][..], Some(-0.03)),
            (&[(0.07, 1000)], None),
            (&[(-0.1, 400), (0.0, 1000)], None),
            (&[(0.06, 400), (0.15, 1000)], Some(0.06)),
            (&[(0.03, 400)], Some(0.03)),
        ] {
            let exact = levels.iter().flat_map(|&(level, patches)| vec![level; patches]);
            let found = lowest_level(&exact.map(|level| level + random.normal(0.01)).collect::<Vec<_>>(), 0.08);
            assert_eq!(found.map(|level| (100.0 * level).round() / 100.0), floor, "{levels:?}");
        }
    }
}
