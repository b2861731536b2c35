//! What logging does to a sensor's stream: late messages, a clock that is set back, and odometry that is reset.

use crate::error::{Error, Result};
use crate::frontend::motion::OdometryTrack;
use crate::geometry::Pose2;
use crate::geometry::sort::SortByNumber;
use crate::geometry::statistics::median;

/// Messages on each side of a jump that must be in order.
const STEADY: usize = 5;
/// Seconds. A smaller step back is a jump only in a stream that has next to no others, since stamps may jitter by as much.
const JITTER: f64 = 1.0;

/// The first message after each jump back. A late message is none, nor are rows that were shuffled, reversed, or pasted
/// in blocks: after a jump the times run through the same seconds again, or through far earlier ones.
pub fn jumps_back(times: &[f64]) -> Vec<usize> {
    let descents = times.windows(2).filter(|pair| pair[1] < pair[0]).count();
    if 10 * descents > times.len() {
        return Vec::new();
    }
    let (least, mut start, mut jumps) =
        (if descents <= 3 && period(times).is_some() { 0.0 } else { JITTER }, 0, Vec::new());
    for at in STEADY..times.len() {
        let (before, Some(after), left) = (&times[at - STEADY..at], times.get(at..at + STEADY), times[at - 1]) else {
            break;
        };
        if after[0] >= left - least || !before.is_sorted() || !after.is_sorted() {
            continue;
        }
        let (step, longest) = ((left - before[0]) / (STEADY - 1) as f64, gaps(after).fold(0.0, f64::max));
        // After late messages the stream leaps ahead to where it was.
        if after[STEADY - 1] < left || (after[1] < left && longest < 1.5 * step) {
            let is_onward = |pair: &&[f64]| pair[1] >= pair[0] - least && pair[1] < left;
            let last = times[at + times[at..].windows(2).take_while(is_onward).count()];
            // A block of rows that fills a gap, or leads up to the first, needs no more than sorting.
            let is_taken = times[start..at].iter().any(|&time| time > times[at] && time <= last);
            jumps.extend((is_taken || last < times[0] - JITTER - 20.0 * longest).then_some(at));
            start = at;
        }
    }
    jumps
}

fn gaps(times: &[f64]) -> impl Iterator<Item = f64> + '_ {
    times.windows(2).map(|pair| pair[1] - pair[0])
}

/// Seconds between messages; none unless they come at a steady rate.
pub fn period(times: &[f64]) -> Option<f64> {
    median(gaps(times)).filter(|&period| {
        period > 0.0 && 5 * gaps(times).filter(|gap| (gap - period).abs() > 0.25 * period).count() < times.len()
    })
}

/// Puts items in time order. Where the clock was set back, the later times are moved on, as if the stream had kept its rate.
pub fn sort<T>(items: &mut Vec<T>, time: fn(&mut T) -> &mut f64, what: &str, warnings: &mut Vec<String>) -> Result<()> {
    let times: Vec<f64> = items.iter_mut().map(|item| *time(item)).collect();
    let jumps = jumps_back(&times);
    if let Some(&first) = jumps.first() {
        let jump = format!("clock of {what} jumps back from {:.3} to {:.3} s", times[first - 1], times[first]);
        let uneven = || {
            Error::bad_input(format!(
                "the {jump}, and the rate is too uneven to bridge that; split the recording there"
            ))
        };
        let (period, mut shift) = (period(&times).ok_or_else(uneven)?, 0.0);
        for (at, item) in items.iter_mut().enumerate() {
            shift += if jumps.binary_search(&at).is_ok() { times[at - 1] + period - times[at] } else { 0.0 };
            *time(item) += shift;
        }
        warnings.push(format!(
            "The {jump}. The later times are moved on by {shift:.3} s; check that the other sensors' are moved alike."
        ));
    }
    let whole_gap = median(gaps(&times).map(f64::abs))
        .filter(|&gap| gap >= 20.0 && times.len() > STEADY && times.iter().all(|time| time.fract() == 0.0));
    warnings.extend(whole_gap.map(|gap| {
        format!("The times of {what} are {gap} s apart. If they are in milliseconds, name the column `time_ms`.")
    }));
    let mut timed: Vec<(f64, T)> = items.drain(..).map(|mut item| (*time(&mut item), item)).collect();
    timed.sort_ascending(|&(time, _)| time);
    items.extend(timed.into_iter().map(|timed| timed.1));
    Ok(())
}

/// Carries poses on from where they were, wherever they leap to the origin.
pub fn undo_resets<'a>(poses: impl Iterator<Item = (f64, &'a mut Pose2)>, warnings: &mut Vec<String>) {
    /// A reset is a leap of over so many metres, to within so many of the origin, and so many times the recent steps.
    const RESET: (f64, f64, f64) = (1.0, 0.3, 4.0);
    /// Metres a second. A slower leap may only be a gap in the log, unless it lands on zero itself.
    const FASTEST: f64 = 3.0;
    let (mut last, mut frame, mut longest) = (None::<(f64, Pose2)>, None, 0.0_f64);
    for (nth, (time, pose)) in poses.enumerate() {
        let before = last.replace((time, *pose)).unwrap_or((time, *pose));
        let step = before.1.distance_to(pose);
        let is_sudden = step > FASTEST * (time - before.0) || pose.effort() == 0.0;
        if nth > 2 && pose.length() < RESET.1.max(1.5 * longest) && step > RESET.0.max(RESET.2 * longest) && is_sudden {
            frame = Some(frame.unwrap_or(Pose2::IDENTITY) * before.1);
            warnings.push(format!("The odometry resets to zero at {time:.3} s. It is carried on from where it was."));
        } else {
            longest = step.max(0.99 * longest);
        }
        *pose = frame.map_or(*pose, |frame| frame * *pose);
    }
}

/// From poses in the order in which they were logged.
pub fn track(mut poses: Vec<(f64, Pose2)>, warnings: &mut Vec<String>) -> Result<OdometryTrack> {
    sort(&mut poses, |pose| &mut pose.0, "the odometry's poses", warnings)?;
    undo_resets(poses.iter_mut().map(|(time, pose)| (*time, pose)), warnings);
    OdometryTrack::new(poses).ok_or_else(|| Error::bad_input("has no rows; add the robot's odometry as `time,x,y,yaw`"))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rows' numbers once they are sorted, and whether there was a warning.
    fn sorted(rows: impl Iterator<Item = i32>, time: impl Fn(f64) -> f64) -> Result<(Vec<i32>, bool)> {
        let (mut rows, mut warnings) = (rows.map(|row| (time(row.into()), row)).collect::<Vec<_>>(), Vec::new());
        sort(&mut rows, |row| &mut row.0, "the rows", &mut warnings)?;
        Ok((rows.iter().map(|row| row.1).collect(), !warnings.is_empty()))
    }

    #[test]
    fn late_and_misplaced_rows_are_sorted_and_a_clock_that_is_set_back_is_bridged() {
        let (steady, all) = (|row: f64| row / 10.0, (0..200).collect::<Vec<_>>());
        let orders = [
            (0..50).chain(51..90).chain([50]).chain(90..200).collect(),
            (0..50).chain(60..120).chain(50..60).chain(120..200).collect(),
            (100..200).chain(0..100).collect(),
            (0..50).chain([52, 53, 50, 51]).chain(54..200).collect(),
            (0..200).rev().collect(),
            (0..200).map(|row| row * 77 % 200).collect::<Vec<_>>(),
        ];
        for order in orders {
            assert_eq!(sorted(order.into_iter(), steady).unwrap(), (all.clone(), false));
        }
        for back in [0.43, 3.03, 11.0, 12.0, 1000.0] {
            assert_eq!(
                sorted(0..200, |row| steady(row) - if row < 120.0 { 0.0 } else { back }).unwrap(),
                (all.clone(), true)
            );
        }
        let uneven = sorted(0..200, |row| row + 0.45 * (row * row).sin() - if row < 120.0 { 0.0 } else { 50.0 });
        assert!(uneven.unwrap_err().to_string().contains("split the recording"));
    }

    #[test]
    fn a_reset_is_undone_but_a_drive_back_to_the_start_is_not() {
        let driven = |step: i32| Pose2::new(0.1 * f64::from(step), 0.0, 0.0);
        let tracked = |pose: &dyn Fn(i32) -> Pose2| {
            let mut warnings = Vec::new();
            let track =
                track((0..100).map(|step| (f64::from(step) / 10.0, pose(step))).collect(), &mut warnings).unwrap();
            (track.at(9.9).unwrap().pose.x, warnings.len())
        };
        let (end, warnings) = tracked(&|step| driven(step % 60));
        assert!((end - 9.9).abs() < 0.11 && warnings == 1);
        assert_eq!(tracked(&|step| driven(step.min(99 - step))), (0.0, 0));
    }
}
