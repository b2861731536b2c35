//! For a map that moves with the robot: drops what is no longer there, and what is far behind.

use super::SonarMapper;
use crate::frontend::sonar::echo::Echo;
use crate::frontend::sonar::mark::forget_some;
use crate::sensor::SonarScan;

/// Metres within which a feature is sure to be heard now and then.
const EARSHOT: f64 = 1.2;
/// Metres by which a ping must outrun a feature to have passed through it, and how often in a row.
const THROUGH: (f64, u32) = (0.25, 15);

impl SonarMapper {
    pub fn forget(&mut self, scan: &SonarScan) {
        let robot = self.map.robot().mean;
        let pings: Vec<Echo> = (0..scan.ranges().len()).map(|nth| Echo::ping(scan, nth, 0).moved(&robot)).collect();
        for (number, mark) in self.marks.iter_mut().enumerate() {
            let Some(feature) = self.map.feature(number) else { continue };
            let facing = pings
                .iter()
                .filter(|ping| mark.holds(&feature, &ping.sensor, 0.0) && feature.seen_from(&ping.sensor).0 < EARSHOT);
            match facing.filter_map(|ping| ping.miss(&feature)).filter(|miss| !miss.is_nan()).reduce(f64::min) {
                Some(miss) if miss > THROUGH.0 => mark.absences += 1,
                Some(miss) if miss > -THROUGH.0 => mark.absences = 0,
                _ => {}
            }
        }
        forget_some(&mut self.map, &mut self.marks, THROUGH.1, self.capacity - 5);
    }
}
