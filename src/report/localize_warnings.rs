//! Reasons to doubt a run of localisation, in plain words.

use crate::frontend::features::FeatureKind;
use crate::geometry::statistics::median;
use crate::geometry::{Pose2, wrap_angle};
use crate::localize::Localizer;
use crate::map::faults;
use crate::map::{Estimate, State};

/// Degrees between the way that the robot drove and the way that it was seen to go, beyond which the mount is wrong.
const ASKEW: f64 = 10.0;

/// `odometry` has one entry for each estimate.
pub fn of(localizer: &Localizer, estimates: &[Estimate], odometry: &[Option<Pose2>], faults: &[String]) -> Vec<String> {
    let [tracking, ambiguous, lost] = State::counts(estimates);
    let map = localizer.map();
    let frames = estimates.len();
    let parts = map.part_count();
    let askew = askew(estimates, odometry).map_or(0.0, f64::to_degrees);
    // Sonars never find a robot before it has driven some way.
    let is_lead_in = |estimate: &&Estimate| localizer.method() == "sonar" && estimate.state != State::Tracking;
    let lead_in = estimates.iter().take_while(is_lead_in).filter(|estimate| estimate.state == State::Lost).count();
    let has_fixed_scale = matches!(map.features.kind, FeatureKind::Msift | FeatureKind::Asd | FeatureKind::Vnc);
    let doubts = [
        (
            has_fixed_scale && map.cameras.iter().all(|camera| localizer.camera().is_some_and(|own| own.size() != camera.size())),
            "The map's features have one scale only, and these pictures are of another size. Map again with --features sift.".into(),
        ),
        (tracking == 0 && 2 * ambiguous < frames, why_never_found(localizer, estimates).into()),
        (
            tracking > 0 && 5 * (lost - lead_in) > frames - lead_in,
            format!("{lost} of {frames} frames are lost, and their poses are guesses. The robot may be off the map there, or the place may have changed."),
        ),
        (10 * ambiguous > frames, format!("{ambiguous} of {frames} frames fit more than one place. candidates.csv lists them.")),
        (
            askew.abs() > ASKEW && localizer.camera().is_some(),
            format!(
                "The camera seems turned {:.0} degrees further {} than was taken, so every yaw is that far wrong. Give robot_from_camera in the camera file.",
                askew.abs(),
                if askew > 0.0 { "left" } else { "right" }
            ),
        ),
        (parts > 1, format!("The map has {parts} parts, each in its own frame. status.csv says which part each pose is in.")),
    ];
    let doubts = doubts.into_iter().filter(|doubt| doubt.0).map(|doubt| doubt.1);
    faults::warnings(faults).chain(doubts).collect()
}

fn why_never_found(localizer: &Localizer, estimates: &[Estimate]) -> &'static str {
    let map = localizer.map();
    if localizer.method() == "sonar" {
        "The robot was never found, so every pose is a guess. Sonars need a drive of 10 to 30 m past corners or door frames that the map has."
    } else if localizer.method() == "laser" {
        "The robot was never found, so every pose is a guess. Check that the map covers this place, and that the laser is at the same height."
    } else if map.features.kind == FeatureKind::Nch {
        "Colour histograms cannot confirm a place, so no frame is tracking."
    } else if map.key_frames.len() < 2 && !map.has_scans() {
        "A map of one key frame gives no distances, so every pose is a guess. Try --relations similarity."
    } else if estimates.iter().any(|estimate| estimate.matches > 0 && estimate.place.probability > 0.3) {
        "A place was found, but too weakly to be sure. More pictures would settle it."
    } else {
        "The robot was never found, so every pose is a guess. Check that the map covers this place, and the camera file, above all `mirrored`."
    }
}

/// The typical angle from the direction of a step between tracked frames to the direction that the odometry gives it.
fn askew(estimates: &[Estimate], odometry: &[Option<Pose2>]) -> Option<f64> {
    let tracked = estimates.iter().zip(odometry).filter(|(estimate, _)| estimate.state == State::Tracking);
    let mut poses: Vec<(Pose2, Pose2)> =
        tracked.filter_map(|(estimate, odometry)| Some((estimate.place.pose, (*odometry)?))).collect();
    poses.dedup_by(|now, then| now.1.distance_to(&then.1) < 0.3);
    let angle = |pair: &[(Pose2, Pose2)]| {
        let seen = pair[0].0.between(&pair[1].0);
        let driven = pair[0].1.between(&pair[1].1);
        wrap_angle(driven.y.atan2(driven.x) - seen.y.atan2(seen.x))
    };
    if poses.len() > 3 { median(poses.windows(2).map(angle)) } else { None }
}
