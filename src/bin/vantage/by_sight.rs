//! Mini-SLAM for a recording that has no odometry.

use vantage::internal::recording::times;
use vantage::{Recording, Rig, VisualOdometer};

use crate::context::{Context, Fallible, about};
use crate::interrupt;

/// With more of its pictures lost than this share, a path by sight is no use.
const MOST_LOST: f64 = 0.1;

/// Gives a recording the camera's own motion as its odometry, if that can be followed. Returns what to tell the user.
pub fn stand_in_for_odometry(recording: &mut Recording, rig: &Rig, context: &Context) -> Fallible<String> {
    let (bar, frames) = (context.progress("tracking", recording.frame_count()), recording.frame_count());
    let mut blank = 0;
    let noted = recording.frames().take_while(|_| !interrupt::has_come()).inspect(|frame| {
        blank += usize::from(frame.picture().is_none_or(is_blank));
        bar.inc(1);
    });
    let poses = VisualOdometer::new(rig, context.seed).and_then(|mut odometer| odometer.push_all(noted));
    let poses = poses.map_err(|error| about(recording.path(), error))?;
    let tracked: Vec<_> = times(recording).zip(poses).filter_map(|(time, pose)| Some((time, pose?))).collect();
    let (lost, frames) = ((frames - tracked.len()).saturating_sub(blank), frames - blank);
    if lost as f64 > MOST_LOST * frames as f64 {
        return Ok(format!(
            "There is no odometry, and {lost} of {frames} pictures are too far from the one before to track. So this is a topological map: \
             it says which places follow each other and which are the same, but its distances and directions mean little."
        ));
    }
    *recording = recording.clone().with_odometry(tracked);
    Ok("There is no odometry, so the motion is the camera's own, and the map is only up to scale: its unit is not the metre, and drifts along the way.".into())
}

/// A covered lens says nothing of how far apart the pictures are.
fn is_blank(picture: &vantage::Picture) -> bool {
    picture.bytes().iter().step_by(7).all(|shade| shade.abs_diff(picture.bytes()[0]) < 16)
}
