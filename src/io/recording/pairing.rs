//! Which pictures and which scan make up each frame.

use super::laser_log::LaserEntry;
use super::listing::Entry;
use crate::geometry::sort::SortByNumber;
use crate::geometry::statistics::median;
use crate::geometry::trajectory::SAME_TIME;

/// Seconds by which a picture may lie outside the span of the scans, at least, and still belong to one.
const LEAST_SLACK: f64 = 0.5;
/// The same for a recording of one scan, around which a panning camera may take its time.
const LONE_SLACK: f64 = 60.0;

/// The files of one frame, by their numbers.
#[derive(Debug, Clone, PartialEq)]
pub struct Moment {
    pub time: f64,
    pub pictures: Vec<usize>,
    pub scan: Option<usize>,
    pub laser: Option<usize>,
    pub sonar: Option<usize>,
    /// The time by which it is in order.
    pub clock: f64,
}

impl Moment {
    fn at(time: f64) -> Self {
        Self { time, pictures: Vec::new(), scan: None, laser: None, sonar: None, clock: time }
    }
}

/// Adds the scans of a 2D laser: each to the frame that has its very time, or else as a frame of its own.
pub fn with_lasers(mut moments: Vec<Moment>, lasers: &[LaserEntry]) -> Vec<Moment> {
    let others = moments.len();
    for (number, entry) in lasers.iter().enumerate() {
        let same = moments[..others].partition_point(|moment| moment.time < entry.time - SAME_TIME / 2.0);
        match moments[..others]
            .get_mut(same)
            .filter(|moment| moment.time < entry.time + SAME_TIME / 2.0 && moment.laser.is_none())
        {
            Some(moment) => (moment.laser, moment.clock) = (Some(number), entry.steady_time),
            None => moments.push(Moment { laser: Some(number), clock: entry.steady_time, ..Moment::at(entry.time) }),
        }
    }
    moments.sort_by(|a, b| a.clock.total_cmp(&b.clock).then(a.laser.cmp(&b.laser)));
    moments
}

/// Adds the rows of the sonars in the same way.
pub fn with_sonar(mut moments: Vec<Moment>, times: impl Iterator<Item = f64>) -> Vec<Moment> {
    let others = moments.len();
    for (number, time) in times.enumerate() {
        let same = moments[..others].partition_point(|moment| moment.clock < time - SAME_TIME / 2.0);
        match moments[..others]
            .get_mut(same)
            .filter(|moment| moment.clock < time + SAME_TIME / 2.0 && moment.sonar.is_none())
        {
            Some(moment) => moment.sonar = Some(number),
            None => moments.push(Moment { sonar: Some(number), ..Moment::at(time) }),
        }
    }
    moments.sort_ascending(|moment| moment.clock);
    moments
}

/// Each scan takes, of the pictures nearer to it than to any other scan, the nearest at each pan and tilt.
/// The other pictures are frames of their own.
pub fn moments(pictures: &[Entry], scans: &[Entry]) -> Vec<Moment> {
    let mut moments: Vec<Moment> =
        scans.iter().enumerate().map(|(scan, entry)| Moment { scan: Some(scan), ..Moment::at(entry.time) }).collect();
    let slack = median(scans.windows(2).map(|pair| pair[1].time - pair[0].time)).unwrap_or(LONE_SLACK).max(LEAST_SLACK);
    for (number, picture) in pictures.iter().enumerate() {
        let next = scans.partition_point(|scan| scan.time < picture.time);
        let gap = |scan: usize, picture: &Entry| (scans[scan].time - picture.time).abs();
        let nearest = (next.saturating_sub(1)..scans.len().min(next + 1))
            .min_by(|&a, &b| gap(a, picture).total_cmp(&gap(b, picture)));
        let mut spare = Some(number);
        if let Some(scan) = nearest.filter(|&scan| gap(scan, picture) <= slack) {
            let taken = &mut moments[scan].pictures;
            match taken.iter_mut().find(|other| pictures[**other].pan_tilt == picture.pan_tilt) {
                Some(rival) if gap(scan, picture) < gap(scan, &pictures[*rival]) => {
                    spare = Some(std::mem::replace(rival, number))
                }
                Some(_) => {}
                None => taken.extend(spare.take()),
            }
        }
        moments.extend(spare.map(|spare| Moment { pictures: vec![spare], ..Moment::at(pictures[spare].time) }));
    }
    for moment in &mut moments {
        if let [only] = moment.pictures[..] {
            (moment.time, moment.clock) = (pictures[only].time, pictures[only].time);
        }
    }
    moments.sort_ascending(|moment| moment.time);
    moments
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scan_takes_its_nearest_picture_at_each_pan() {
        let entry = |(time, pan): (f64, f64)| Entry { pan_tilt: [pan, 0.0], ..Entry::new(time, "".into()) };
        let pictures = [(0.8, 0.0), (1.1, 0.0), (1.9, 0.0), (2.2, 0.5), (9.0, 0.0)].map(entry);
        let found = moments(&pictures, &[(1.0, 0.0), (2.0, 0.0), (3.0, 0.0)].map(entry));
        let found: Vec<_> = found.into_iter().map(|moment| (moment.time, moment.pictures, moment.scan)).collect();
        let wanted = [
            (0.8, vec![0], None),
            (1.1, vec![1], Some(0)),
            (2.0, vec![2, 3], Some(1)),
            (3.0, vec![], Some(2)),
            (9.0, vec![4], None),
        ];
        assert_eq!(found, wanted);
    }
}
