//! The offset between a camera's clock and the odometry's, from when each turns. It stands in for the thesis's time code.

use crate::frontend::motion::OdometryTrack;
use crate::geometry::statistics::index_of_largest;
use crate::geometry::{Pose2, search, wrap_angle};

/// Seconds over which turns are compared.
const SPAN: f64 = 0.4;
/// Seconds between the offsets that are tried, unless that would make more than `MOST_TRIES`.
const STRIDE: f64 = 0.1;
const MOST_TRIES: f64 = 2e5;
/// Seconds to which the best of them is refined.
const TOLERANCE: f64 = 1e-4;
const LEAST_CORRELATION: f64 = 0.8;
/// By how much the correlation must lead any other peak over a second away.
const LEAST_LEAD: f64 = 0.03;

/// The angle through which the camera turned between two of its times.
struct Turn {
    from: f64,
    to: f64,
    angle: f64,
}

/// What to add to the camera's times to get the odometry's; none if the robot turned too little to tell.
///
/// `seen` has the camera's times and its poses.
pub fn offset(seen: &[(f64, Pose2)], odometry: &OdometryTrack) -> Option<f64> {
    let mut turns = Vec::new();
    let (mut from, mut start) = *seen.first()?;
    for &(to, end) in seen {
        if to - from >= SPAN {
            turns.push(Turn { from, to, angle: wrap_angle(end.yaw - start.yaw) });
            (from, start) = (to, end);
        }
    }
    let energy: f64 = turns.iter().map(|turn| turn.angle * turn.angle).sum();
    if energy <= 0.01 {
        return None;
    }
    let correlation = |offset: f64| {
        let winding = |time: f64| odometry.at(time + offset).map(|reading| reading.travel.winding);
        let pairs = turns.iter().filter_map(|turn| Some((turn.angle, winding(turn.to)? - winding(turn.from)?)));
        let (shared, own) =
            pairs.fold((0.0, 1e-9), |(shared, own), (seen, driven)| (shared + seen * driven, own + driven * driven));
        shared / (energy * own).sqrt()
    };
    let first = odometry.span().0 - turns.last()?.to;
    let last = odometry.span().1 - turns.first()?.from;
    let stride = STRIDE.max((last - first) / MOST_TRIES);
    let tried = |nth: usize| first + stride * nth as f64;
    let scores: Vec<f64> = (0..=((last - first) / stride) as usize).map(|nth| correlation(tried(nth))).collect();
    let rough = tried(index_of_largest(scores.iter().copied())?);
    let best = search::minimum(&|offset| -correlation(offset), rough - stride, rough + stride, TOLERANCE)?;
    let score = correlation(best);
    // A drive that repeats itself fits as well a lap later. Clocks that nearly agree then keep doing so.
    let is_rival =
        |&nth: &usize| scores[nth] >= scores[nth - 1].max(scores[nth + 1]) && (tried(nth) - rough).abs() > 1.0;
    let rival = (1..scores.len() - 1).filter(is_rival).map(|nth| scores[nth]).fold(0.0, f64::max);
    (score > LEAST_CORRELATION && (score > rival + LEAST_LEAD || best.abs() < 1.0)).then_some(best)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random::Random;

    #[test]
    fn a_video_that_starts_at_zero_is_found_in_odometry_on_unix_time_unless_the_robot_never_turns() {
        let (mut random, truth) = (Random::new(20, &[]), 1.7e9 + 41.237);
        let yaw = |time: f64| 2.0 * (time / 7.0).sin() + (time * time / 400.0).sin();
        let track = OdometryTrack::new(
            (0..3000)
                .map(|nth| f64::from(nth) / 20.0)
                .map(|time| (1.7e9 + time, Pose2::new(time, 0.0, wrap_angle(1.03 * yaw(time)))))
                .collect(),
        )
        .unwrap();
        let mut seen = |gain: f64| {
            (0..900)
                .map(|nth| f64::from(nth) / 30.0)
                .map(|time| (time, Pose2::new(0.0, 0.0, gain * yaw(time + 41.237) + random.normal(0.002))))
                .collect::<Vec<_>>()
        };
        assert!((offset(&seen(1.0), &track).unwrap() - truth).abs() < 0.015);
        assert_eq!(offset(&seen(0.0), &track), None);
    }
}
