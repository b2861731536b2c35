//! Which panel of each scan is the board: the choice on which most pairs agree about where the camera is.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Isometry3, Point3, Vector2, Vector3};

use super::finder::Panel;
use crate::geometry::rigid;

/// A board's pose by its picture, and the panels of its scan.
pub type Pair<'a> = (Isometry3<f64>, &'a [Panel]);

/// The best panel of a pair for this `robot_from_camera`, and how well it fits, from 0 to 1.
fn best_panel(robot_from_camera: &Isometry3<f64>, (camera_from_board, panels): &Pair) -> Option<(usize, f64)> {
    let (expected, range) = (robot_from_camera * camera_from_board, camera_from_board.translation.vector.norm());
    let fit = |panel: &Panel| {
        let gap = expected.inv_mul(&panel.robot_from_board);
        1.0 - gap.translation.vector.norm() / (0.1 + 0.1 * range) - (gap * Vector3::z()).angle(&Vector3::z()) / 0.4
    };
    panels.iter().map(fit).enumerate().filter(|found| found.1 > 0.0).max_by(|a, b| a.1.total_cmp(&b.1))
}

pub struct Consensus {
    pub robot_from_camera: Isometry3<f64>,
    /// Each pair's.
    pub panels: Vec<Option<usize>>,
    /// Quite another place for the camera fits as well.
    pub is_ambiguous: bool,
}

/// Any one panel gives a guess, but for the board's symmetry.
pub fn find(pairs: &[Pair], size: &Vector2<f64>) -> Option<Consensus> {
    let quarters = (0..4).step_by(if size.min() > 0.85 * size.max() { 1 } else { 2 });
    let guesses = pairs.iter().flat_map(|(camera_from_board, panels)| {
        let quarters = quarters.clone();
        let turned = move |panel: &Panel, quarter: i32| {
            panel.robot_from_board * Isometry3::rotation(Vector3::z() * FRAC_PI_2 * f64::from(quarter))
        };
        panels.iter().flat_map(move |panel| {
            quarters.clone().map(move |quarter| turned(panel, quarter) * camera_from_board.inverse())
        })
    });
    let refined = |guess: Isometry3<f64>| {
        let agreeing =
            pairs.iter().filter_map(|pair| Some((pair.1[best_panel(&guess, pair)?.0].robot_from_board, pair.0)));
        // The guess's own axes hold the turn about the normal, where the boards do not.
        let own = [Point3::new(0.1, 0.0, 0.0), Point3::new(0.0, 0.1, 0.0)].map(|offset| {
            let point = agreeing.clone().next().map_or(offset, |(_, in_camera)| in_camera * offset);
            (guess * point, point)
        });
        let marks = agreeing.flat_map(|(scanned, pictured)| {
            [Point3::origin(), Point3::new(0.0, 0.0, 0.5)].map(|mark| (scanned * mark, pictured * mark))
        });
        rigid::between_points(marks.chain(own)).unwrap_or(guess)
    };
    let support = |guess: &Isometry3<f64>| {
        pairs.iter().filter_map(|pair| best_panel(guess, pair)).map(|found| found.1).sum::<f64>()
    };
    let guesses: Vec<_> = guesses.map(|guess| refined(refined(guess))).map(|guess| (guess, support(&guess))).collect();
    let (best, most) = guesses.iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
    Some(Consensus {
        robot_from_camera: *best,
        panels: pairs.iter().map(|pair| best_panel(best, pair).map(|found| found.0)).collect(),
        is_ambiguous: guesses
            .iter()
            .any(|(other, support)| *support > 0.9 * most && other.rotation.angle_to(&best.rotation) > 1.0),
    })
}

/// How many times further apart the scans put the boards than the pictures do, and that figure's standard deviation.
/// Each board's middle is given by its scan and by its picture, in one frame.
pub fn scale(middles: &[(Point3<f64>, Point3<f64>)]) -> (f64, f64) {
    let count = middles.len() as f64;
    let means = middles
        .iter()
        .fold([Vector3::zeros(); 2], |[p, q], middle| [p + middle.0.coords / count, q + middle.1.coords / count]);
    let offsets = || middles.iter().map(|middle| (middle.0.coords - means[0], middle.1.coords - means[1]));
    let spread: f64 = offsets().map(|(_, pictured)| pictured.norm_squared()).sum();
    let scale = offsets().map(|(scanned, pictured)| scanned.dot(&pictured)).sum::<f64>() / spread;
    let misses: f64 = offsets().map(|(scanned, pictured)| (scanned - pictured * scale).norm_squared()).sum();
    (scale, (misses / (3.0 * count - 7.0) / spread).sqrt())
}
