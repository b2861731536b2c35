//! Keeps a camera with no odometry from drifting far in scale, by how far below it the lowest things are.
//!
//! On wheels or on foot that is the floor, and stays the same. It is a rough measure, so only a gross drift is undone.

use crate::geometry::sort::SortByNumber;
use crate::geometry::statistics::median;

/// The fewest landmarks below the camera that give a height, and the share of them that lie higher than the floor is taken to.
const LEAST_LANDMARKS: usize = 8;
const ABOVE_FLOOR: f64 = 0.85;
/// Key frames whose median is taken, the drift that is let be, and the share of the rest that each key frame undoes.
const MEMORY: usize = 9;
const SLACK: f64 = 0.15;
const GAIN: f64 = 0.3;

#[derive(Debug, Clone, Default)]
pub struct GroundPlanePrior {
    /// Logarithms of the first heights, and of the latest, at today's scale.
    first: Vec<f64>,
    latest: Vec<f64>,
}

impl GroundPlanePrior {
    /// Takes how far below the camera each landmark of a key frame is. Returns the factor by which the scene must grow.
    pub fn correction(&mut self, drops: impl Iterator<Item = f64>) -> Option<f64> {
        let mut drops: Vec<f64> = drops.filter(|&drop| drop > 0.0).collect();
        drops.sort_ascending(|&value| value);
        let height =
            drops.get((ABOVE_FLOOR * drops.len() as f64) as usize).filter(|_| drops.len() >= LEAST_LANDMARKS)?.ln();
        if self.first.len() < MEMORY {
            self.first.push(height);
        }
        self.latest.push(height);
        self.latest.drain(..self.latest.len().saturating_sub(MEMORY));
        let drift = median(self.latest.iter().copied())? - median(self.first.iter().copied())?;
        let growth = (drift.clamp(-SLACK, SLACK) - drift) * GAIN;
        self.latest.iter_mut().for_each(|height| *height += growth);
        (growth != 0.0).then(|| growth.exp())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scale_that_shrinks_tenfold_is_held_and_a_steady_one_is_left_alone() {
        let ends = [0.99, 1.0].map(|shrinking| {
            let (mut ground_plane, mut scale) = (GroundPlanePrior::default(), 1.0);
            for key in 0..230 {
                let drops = (0..40).map(|nth| scale * f64::from(nth - 10) * (1.0 + 0.05 * f64::from(key).sin()));
                scale *= shrinking * ground_plane.correction(drops).unwrap_or(1.0);
            }
            scale
        });
        assert!(ends[0] > 0.75 && ends[1] == 1.0, "{ends:?}");
    }
}
