//! Holds the heading by walls that are square to each other, within a map and from one to the next.

use super::{OVERHANG, SonarMapper};
use crate::frontend::sonar::mark::Mark;
use crate::frontend::sonar::{Clue, Feature, Line};
use crate::geometry::uncertain::Uncertain2;

/// A wall of this length that seems square to another is taken to be, with this standard deviation in radians.
const SQUARE: (f64, f64) = (1.5, 0.03);
/// The most radians by which it may be off square beyond what the filter allows, and in all. The first is allowed only
/// once earlier walls have shown that the heading slips by so much.
const OFF_SQUARE: (f64, f64) = (0.1, 0.5);
/// Walls over which that is learnt.
const SKEW_MEMORY: f64 = 30.0;

impl SonarMapper {
    /// Takes over the walls beside the robot from the map that it is leaving, which then hold its heading from the start.
    pub fn inherit(&mut self, old: &Self) {
        let robot = old.map.robot().mean;
        self.relocate(&Uncertain2::default().widened(0.02, old.heading_doubt().max(0.015)));
        (self.turning, self.usual_skew) = (old.turning, old.usual_skew);
        let reference = old.reference();
        for (number, (feature, mark)) in old.features().enumerate() {
            let Feature::Line(line) = feature else { continue };
            let (along, range) = (line.along(&robot.position()), feature.seen_from(&robot.position()).0);
            let is_beside =
                mark.is_squared && mark.holds(&feature, &robot.position(), OVERHANG) && (0.0..3.0).contains(&range);
            if is_beside || Some(number) == reference {
                let nearest = along.clamp(mark.extent[0], mark.extent[1]);
                self.map.add_known_line(
                    Line { through: robot.inverse().apply(&line.at(nearest)), angle: line.angle - robot.yaw },
                    0.01,
                    0.003,
                );
                self.marks.push(Mark { extent: mark.extent.map(|end| (end - nearest).clamp(-1.0, 1.0)), ..mark });
            }
        }
        self.map.inherit_biases(&old.map);
    }

    /// The standard deviation of the robot's heading against the reference wall.
    fn heading_doubt(&self) -> f64 {
        self.reference().map_or(0.0, |wall| self.map.heading_sigma_against(wall))
    }

    /// The wall to which new ones may be square: a long one, and near.
    fn reference(&self) -> Option<usize> {
        let robot = self.map.robot().mean.position();
        let merit = |(number, (feature, mark)): (usize, (Feature, Mark))| match feature {
            Feature::Line(line) if mark.is_squared => Some((
                number,
                mark.length()
                    / (5.0 + (line.at(line.along(&robot).clamp(mark.extent[0], mark.extent[1])) - robot).norm()),
            )),
            _ => None,
        };
        self.features().enumerate().filter_map(merit).max_by(|p, q| p.1.total_cmp(&q.1)).map(|best| best.0)
    }

    /// Ranges hold a heading only loosely, but most walls are square to their neighbours, and one that plainly is not
    /// is left alone.
    pub(super) fn square(&mut self, number: usize) {
        if self.marks[number].is_squared || self.marks[number].length() < SQUARE.0 {
            return;
        }
        let Some(other) = self.reference() else {
            self.marks[number].is_squared = self.marks[number].length() > 2.0 * SQUARE.0;
            return;
        };
        let clue = Clue::Square { other, sigma: SQUARE.1 };
        let Some((miss, sigma)) = self.map.chi_squared(number, &clue) else { return };
        let is_square = miss.abs() < (2.5 * sigma + (3.0 * self.usual_skew).min(OFF_SQUARE.0)).min(OFF_SQUARE.1);
        if is_square {
            self.usual_skew = (self.usual_skew.powi(2) + (miss * miss - self.usual_skew.powi(2)) / SKEW_MEMORY).sqrt();
        }
        self.marks[number].is_squared = is_square && self.map.update(number, &[clue]).is_ok();
    }
}
