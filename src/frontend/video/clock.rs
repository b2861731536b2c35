//! The offset between a camera's clock and the odometry's, from when each turns. It stands in for the thesis's time code.

use crate::frontend::motion::OdometryTrack;
use crate::geometry::statistics::parabola_peak;
use crate::geometry::{Pose2, wrap_angle};

/// Seconds over which turns are compared, between the offsets that are tried first, and between those tried then.
const SPAN: f64 = 0.4;
const STRIDES: [f64; 2] = [0.1, 0.004];
/// The least correlation of the turns, and the least by which it must lead any other peak over a second away.
const SURE: (f64, f64) = (0.8, 0.03);
/// The most offsets that are tried.
const MOST_TRIES: f64 = 2e5;

/// What to add to the camera's times to get the odometry's; none if the robot turned too little to tell.
///
/// `seen` has the camera's times and its poses.
pub fn offset(seen: &[(f64, Pose2)], odometry: &OdometryTrack) -> Option<f64> {
    let (mut turns, mut from) = (Vec::new(), *seen.first()?);
    for &now in seen {
        if now.0 - from.0 >= SPAN {
            turns.push((from.0, now.0, wrap_angle(now.1.yaw - from.1.yaw)));
            from = now;
        }
    }
    let energy: f64 = turns.iter().map(|turn| turn.2 * turn.2).sum();
    let correlation = |offset: f64| {
        let winding = |time: f64| odometry.at(time + offset).map(|reading| reading.travel.winding);
        let pairs = turns.iter().filter_map(|&(from, to, seen)| Some((seen, winding(to)? - winding(from)?)));
        let (shared, own) =
            pairs.fold((0.0, 1e-9), |sums, (seen, driven)| (sums.0 + seen * driven, sums.1 + driven * driven));
        shared / (energy * own).sqrt()
    };
    let (first, last) = (odometry.span().0 - turns.last()?.1, odometry.span().1 - turns.first()?.0);
    let stride = STRIDES[0].max((last - first) / MOST_TRIES);
    let tried = |from: f64, to: f64, stride: f64| {
        (0..=((to - from) / stride) as usize).map(move |nth| from + stride * nth as f64).map(|at| (at, correlation(at)))
    };
    let best = |tries: &mut dyn Iterator<Item = (f64, f64)>| tries.max_by(|p, q| p.1.total_cmp(&q.1));
    let coarse: Vec<_> = tried(first, last, stride).collect();
    let (rough, _) = best(&mut coarse.iter().copied()).filter(|_| energy > 0.01)?;
    let (fine, score) = best(&mut tried(rough - stride, rough + stride, STRIDES[1]))?;
    // A drive that repeats itself fits as well a lap later. Clocks that nearly agree then keep doing so.
    let peaks = coarse.windows(3).filter(|three| three[1].1 >= three[0].1.max(three[2].1)).map(|three| three[1]);
    let rival = best(&mut peaks.filter(|other| (other.0 - rough).abs() > 1.0)).map_or(0.0, |rival| rival.1);
    let peak = fine
        + STRIDES[1]
            * parabola_peak(correlation(fine - STRIDES[1]), score, correlation(fine + STRIDES[1])).clamp(-1.0, 1.0);
    (score > SURE.0 && (score > rival + SURE.1 || peak.abs() < 1.0)).then_some(peak)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random::Random;

    #[test]
    fn a_video_that_starts_at_zero_is_found_in_odometry_on_unix_time_unless_the_robot_never_turns() {
        let (mut random, truth) = (Random::new(0, &[]), 1.7e9 + 41.237);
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
