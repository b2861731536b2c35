//! Whether a finished map agrees with itself. A method may not know that it has missed a loop, but the scans show it.

use nalgebra::Vector2;

use crate::geometry::Pose2;
use crate::geometry::parallel;
use crate::map::grid::{Grid, Occupancy};
use crate::map::{LaserFrame, Map};
use crate::sensor::LaserScan;

/// Metres within which returns count, and the share of them that people and doors do not explain.
const NEAR: f64 = 8.0;
const MOST_STRAY: f64 = 0.3;
/// Kept scans in a row: some 5 m of driving, which is more than a door or a passer-by spoils.
const STRETCH: usize = 25;

/// A warning if many scans, or most of a stretch of them, end in what others show to be open floor. Only the first part is
/// checked.
pub fn warning(map: &Map, mend: &str) -> Option<String> {
    let grid = map.grid(0)?;
    let frames: Vec<_> = map.laser_frames.iter().filter(|frame| frame.part == 0).collect();
    let contradicted = parallel::map(&frames, |frame| is_contradicted(frame, &grid));
    let share = |scans: &[bool]| scans.iter().filter(|&&is| is).count() as f64 / scans.len() as f64;
    if share(&contradicted) > 0.05 {
        return Some(format!(
            "{:.0}% of the scans end in what others show to be open floor, so the map is probably wrong. {mend}",
            100.0 * share(&contradicted)
        ));
    }
    let start = contradicted.windows(STRETCH).position(|stretch| stretch[0] && share(stretch) > 0.6)?;
    let LaserFrame { time, pose, .. } = frames[start];
    Some(format!(
        "From time {time:.1}, near ({:.1}, {:.1}), the scans end in what others show to be open floor, so a loop has probably not closed. {mend}",
        pose.x, pose.y
    ))
}

fn is_contradicted(frame: &LaserFrame, grid: &Grid) -> bool {
    let is_open = |point: &&Vector2<f64>| {
        let mut around = (0..9).map(|nth| [nth % 3, nth / 3].map(|step| f64::from(step - 1) * grid.resolution));
        around.all(|[x, y]| grid.at(point.x + x, point.y + y) == Occupancy::Free)
    };
    let near = frame.scans.iter().flat_map(LaserScan::points).filter(|(_, point)| point.norm() < NEAR);
    let points: Vec<_> =
        near.step_by(3).map(|(_, point)| (frame.pose * Pose2::new(point.x, point.y, 0.0)).position()).collect();
    points.iter().filter(is_open).count() as f64 > MOST_STRAY * points.len() as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Eight passes along 30 m of corridor, and then some scans of one more that is placed to the side.
    fn doubt(last_scans: u32, aside: f64) -> Option<String> {
        let ranges = (0..180).map(|beam| 1.0 / (beam as f32 - 89.5).to_radians().sin().abs()).collect();
        let scan = LaserScan::new(ranges, -89.5_f64.to_radians(), 1_f64.to_radians(), 20.0).unwrap();
        let mut map = Map::empty("", 3, Default::default());
        map.add_laser_frames((0..960 + last_scans).map(|nth| LaserFrame {
            part: 0,
            time: f64::from(nth),
            pose: Pose2::new(f64::from(nth % 120) / 4.0, if nth < 960 { 0.0 } else { aside }, 0.0),
            scans: [scan.clone()].into(),
        }));
        warning(&map, "")
    }

    #[test]
    fn one_stretch_that_misses_its_loop_is_named_but_a_few_stray_scans_are_not() {
        let said = doubt(40, 0.6).unwrap();
        assert!(said.contains("not closed") && said.contains("time 96") && said.contains("0.6)"), "{said}");
        assert_eq!((doubt(40, 0.0), doubt(10, 0.6)), (None, None));
    }
}
