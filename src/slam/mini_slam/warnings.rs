//! Reasons to doubt a finished map, in plain words.

use super::frames::{FrameRecord, OdometryLog};
use super::graph::{Edge, Measurement, VisualSupport};
use super::{MiniSlam, noise};
use crate::frontend::features::{FeatureKind, FeatureOptions};
use crate::geometry::statistics::median;
use crate::map::Loop;
use crate::map::faults;
use crate::slam::session::{Solved, path_length};

/// A picture with fewer features than this can hardly be recognised.
const FEW_FEATURES: usize = 40;
/// A path this many metres long has had time to drift.
const LONG_PATH: f64 = 10.0;
/// Metres. Few robots see mostly things further off, but odometry in centimetres makes it seem so.
const FAR_SCENERY: f64 = 150.0;

#[derive(Default)]
struct Warnings(Vec<String>);

impl Warnings {
    fn add_if(&mut self, is_so: bool, warning: impl Into<String>) {
        self.0.extend(is_so.then(|| warning.into()));
    }
}

/// Of one of the session's recordings, counted from 0.
pub fn of_recording(slam: &MiniSlam, nth: usize, solved: &Solved, loops: &[Loop]) -> Vec<String> {
    let number = slam.session.map.recording_count + nth;
    let frames = slam.session.recordings[nth].frames.as_slice();
    let is_unseen = |edge: &&Edge| {
        matches!(edge.measurement, Measurement::Odometry(_, VisualSupport::Blind))
            && slam.graph.nodes[edge.b].recording == number
    };
    let outcome = Outcome {
        has_loops: loops.iter().any(|revisit| revisit.recording_a == number || revisit.recording_b == number),
        unseen_steps: slam.graph.edges.iter().filter(is_unseen).count(),
        floor_readings: noise::floor_readings(&slam.graph, number).len(),
    };
    let mut warnings = Warnings::default();
    about_agreement(&mut warnings, &slam.logs[nth], frames, solved);
    about_input(&mut warnings, &slam.logs[nth], frames, &slam.options.features);
    about_result(&mut warnings, frames, solved, outcome);
    warnings.0
}

/// `kept` of the confirmed loops are in the map.
pub fn of_loops(slam: &MiniSlam, kept: usize) -> Vec<String> {
    let confirmed = slam.loops.len();
    let outvoted = confirmed - kept;
    let look_alikes = slam.look_alike_frames;
    let mut warnings = Warnings::default();
    warnings.add_if(
        10 * outvoted > confirmed,
        format!("{outvoted} of {confirmed} revisits contradict the rest of the map and were set aside. Check the camera's calibration and mounting."),
    );
    warnings.add_if(
        look_alikes >= 4,
        format!(
            "{look_alikes} key frames look much like places that are too far away to be the same, and were not joined to them. \
             If the robot was carried there, split the log into two recordings."
        ),
    );
    warnings.0
}

struct Outcome {
    has_loops: bool,
    /// Key frames that vision could not tie to the ones before.
    unseen_steps: usize,
    floor_readings: usize,
}

fn count(recording: &[FrameRecord], is_counted: impl Fn(&FrameRecord) -> bool) -> usize {
    recording.iter().filter(|frame| is_counted(frame)).count()
}

/// Whether camera and odometry tell the same story. The raw turns are used, since the solver drops those that do not.
fn about_agreement(warnings: &mut Warnings, log: &OdometryLog, recording: &[FrameRecord], solved: &Solved) {
    let turns = log.turns.iter().filter(|(_, seen)| (0.1..2.5).contains(&seen.abs()));
    let ratios: Vec<f64> = turns.map(|(reported, seen)| reported / seen).collect();
    let ratio = if ratios.len() < 3 { 1.0 } else { median(ratios.iter().copied()).unwrap_or(1.0) };
    warnings.add_if(
        ratio < -0.3,
        "The camera and the odometry turn opposite ways, so the map is wrong. Change `mirrored` in the camera file, or make yaw anticlockwise.",
    );
    warnings.add_if(
        ratio >= -0.3 && !(0.6..1.5).contains(&ratio),
        format!("The odometry turns {ratio:.2} times as far as the camera sees. Check fx, that yaw is in radians, and that the clocks agree."),
    );
    let askew = solved.odometry.map_or(0.0, |model| -model.bias.offset.yaw.to_degrees());
    warnings.add_if(
        (0.6..1.5).contains(&ratio) && askew.abs() > 6.0,
        format!(
            "The camera seems turned {:.0} degrees further {} than its file says. Check robot_from_camera.",
            askew.abs(),
            if askew > 0.0 { "left" } else { "right" }
        ),
    );
    let scenery = median(log.scene_distances.iter().copied()).unwrap_or(0.0);
    warnings.add_if(
        scenery > FAR_SCENERY && count(recording, |frame| frame.placement.odometry.is_some()) > 0,
        format!(
            "By the odometry, what the camera sees is typically {scenery:.0} m away. Check that x and y are in metres."
        ),
    );
    let readings: Vec<_> = recording.iter().filter_map(|frame| frame.placement.odometry).collect();
    let reported: f64 = readings.windows(2).map(|pair| pair[0].pose.distance_to(&pair[1].pose)).sum();
    let is_throughout = 10 * readings.len() > 9 * recording.len();
    if is_throughout {
        warnings.0.extend(faults::lengths_differ(path_length(&solved.poses), reported));
    }
}

fn about_input(warnings: &mut Warnings, log: &OdometryLog, recording: &[FrameRecord], features: &FeatureOptions) {
    let frames = recording.len();
    let stale = log.stale_frames;
    let bare = count(recording, |frame| frame.features < FEW_FEATURES);
    let cause = if (1..FEW_FEATURES).contains(&features.max_features) {
        "Raise max_features."
    } else {
        "They may be dark, blurred, bare or masked."
    };
    warnings.add_if(
        10 * bare > frames && features.kind != FeatureKind::Nch,
        format!("{bare} of {frames} pictures have fewer than {FEW_FEATURES} features. {cause}"),
    );
    let repeats = recording.windows(2).filter(|pair| pair[0].time == pair[1].time).count();
    warnings.add_if(repeats > 0, format!("{repeats} of {frames} pictures have the same time as the one before. Give times finely enough to tell them apart."));
    warnings.add_if(
        20 * stale > frames,
        format!("At {stale} of {frames} pictures the view had moved but the odometry had not. Check that it is logged often enough; where it never moves, the map's scale is a guess."),
    );
    let unreckoned = count(recording, |frame| frame.placement.odometry.is_none() && frame.known_pose.is_none())
        .saturating_sub(stale);
    warnings.add_if(
        unreckoned > 0,
        format!("{unreckoned} of {frames} pictures have no odometry near their time, and are placed by vision alone."),
    );
    let unknown = count(recording, |frame| frame.known_pose.is_none());
    warnings.add_if(
        0 < unknown && unknown < frames,
        format!("{unknown} of {frames} pictures have no known pose, and are placed relative to those that do."),
    );
}

fn about_result(warnings: &mut Warnings, recording: &[FrameRecord], solved: &Solved, outcome: Outcome) {
    let Outcome { has_loops, unseen_steps: unseen, floor_readings } = outcome;
    let key_frames = count(recording, |frame| frame.placement.is_key);
    let is_estimated = count(recording, |frame| frame.known_pose.is_none()) > 0;

    warnings.add_if(
        !has_loops && is_estimated && path_length(&solved.poses) > LONG_PATH,
        "No place was seen twice, so nothing corrects the drift. Drive over some earlier ground to close a loop.",
    );
    warnings.add_if(
        key_frames == 1 && recording.len() > 1,
        "The view never changes, so the map has one key frame. Check that the robot moved and that the pictures differ.",
    );
    warnings.add_if(
        10 * unseen > key_frames && is_estimated,
        format!(
            "{unseen} of {key_frames} key frames could not be matched to the ones before, so only odometry places them. \
             Take pictures closer together, and check the camera file."
        ),
    );
    warnings.add_if(
        !solved.scale_is_from_floor && is_estimated && floor_readings > key_frames.max(300),
        "The floor's motion does not fit the odometry at the camera's stated height, so the odometry alone sets the scale. Check the height.",
    );
}
