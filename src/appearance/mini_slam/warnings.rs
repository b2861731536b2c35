//! Reasons to doubt a finished map, in plain words.

use super::{Loop, MiniSlam, RecordingSummary, Relations, trust};

/// A picture with fewer features than this can hardly be recognised.
const FEW_FEATURES: usize = 40;
/// A path this many metres long has had time to drift.
const LONG_PATH: f64 = 10.0;

pub fn of(slam: &MiniSlam, recordings: &[RecordingSummary], loops: &[Loop]) -> Vec<String> {
    let mut warnings = slam.faults.clone();
    for (number, recording) in recordings.iter().enumerate().filter(|(_, recording)| !recording.footprints.is_empty()) {
        let own = slam.rigs[number].notes.iter().cloned().chain(of_recording(slam, number, recording, loops));
        warnings.extend(own.map(|warning| {
            if recordings.len() > 1 { format!("Recording {}: {warning}", number + 1) } else { warning }
        }));
    }
    if slam.loops.len() - loops.len() > slam.loops.len() / 10 {
        warnings.push(format!(
            "{} of {} revisits contradict the rest of the map and were set aside. Check the camera's calibration and mounting.",
            slam.loops.len() - loops.len(),
            slam.loops.len()
        ));
    }
    if slam.look_alike_frames >= 4 {
        warnings.push(format!(
            "{} key frames look much like places that are too far away to be the same, and were not joined to them. \
             If the robot was carried there, split the log into two recordings.",
            slam.look_alike_frames
        ));
    }
    warnings
}

fn of_recording(slam: &MiniSlam, number: usize, recording: &RecordingSummary, loops: &[Loop]) -> Vec<String> {
    let count = |is_counted: fn(&super::Footprint) -> bool| {
        recording.footprints.iter().filter(|frame| is_counted(frame)).count()
    };
    let (frames, key_frames, bias) = (recording.footprints.len(), count(|frame| frame.is_key), recording.odometry.bias);
    let (bare, unknown) = (count(|frame| frame.features < FEW_FEATURES), count(|frame| frame.known_pose.is_none()));
    let unreckoned = count(|frame| frame.odometry.is_none() && frame.known_pose.is_none());
    let has_loops = loops.iter().any(|revisit| revisit.recording_a == number || revisit.recording_b == number);
    let floor_readings = trust::floor_readings(&slam.network, number).len();
    let mut warnings = Vec::new();
    let mut warn_if = |is_so: bool, warning: String| warnings.extend(is_so.then_some(warning));
    warn_if(
        recording.part > 0,
        format!(
            "It was not seen to overlap the first recording. It is kept apart as part {} of the map, in a frame of its own.",
            recording.part + 1
        ),
    );
    warn_if(
        !has_loops && unknown > 0 && recording.trajectory.length() > LONG_PATH,
        "No place was seen twice, so nothing corrects the drift. Drive over some earlier ground to close a loop."
            .into(),
    );
    warn_if(key_frames == 1 && frames > 1, "The view never changes, so the map has one key frame. Check that the robot moved and that the pictures differ.".into());
    warn_if(
        10 * bare > frames,
        format!(
            "{bare} of {frames} pictures have fewer than {FEW_FEATURES} features. They may be dark, blurred, bare or masked."
        ),
    );
    warn_if(
        10 * recording.unseen_steps > key_frames,
        format!(
            "{} of {key_frames} key frames could not be matched to the ones before, so only odometry places them. \
             Take pictures closer together, and check the camera file.",
            recording.unseen_steps
        ),
    );
    warn_if(
        unreckoned > 0,
        format!("{unreckoned} of {frames} pictures lie outside the odometry's times, and are placed by vision alone."),
    );
    warn_if(
        0 < unknown && unknown < frames,
        format!("{unknown} of {frames} pictures have no known pose, and are placed relative to those that do."),
    );
    warn_if(
        bias.offset.yaw.abs() > 0.1,
        format!(
            "The camera seems turned {:.0} degrees to the left of what its file says. Check robot_from_camera.",
            -bias.offset.yaw.to_degrees()
        ),
    );
    warn_if(
        bias.turn_excess.abs() > 0.2 && slam.options.relations == Relations::Geometric,
        format!(
            "The camera sees turns {:.2} times the odometry's. Check fx, `mirrored`, and that yaw is in radians and anticlockwise.",
            1.0 + bias.turn_excess
        ),
    );
    warn_if(
        !recording.scale_is_from_floor && unknown > 0 && floor_readings > key_frames.max(300),
        "The floor's motion does not fit the odometry at the camera's stated height, so the odometry alone sets the scale. Check the height.".into(),
    );
    warnings
}
