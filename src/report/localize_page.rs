//! The data of a localisation's report.

use std::collections::BTreeMap;
use std::io::{self, Write};

use nalgebra::{Isometry3, Vector2, Vector3};
use serde_json::{Value, json};

use super::page::{Page, data_url, in_thousandths, rounded, thinned};
use super::{cloud_view, grid_view};
use crate::camera::Camera;
use crate::frontend::sonar::echo::Echo;
use crate::geometry::Pose2;
use crate::localize::Insight;
use crate::map::{Estimate, Map, Place};
use crate::sensor::{Frame, LaserScan};

const PAGE: Page = Page {
    title: "Vantage localisation",
    body: include_str!("assets/localize.html"),
    script: concat!(include_str!("assets/cloud_view.js"), include_str!("assets/localize.js")),
};

/// The most frames that the slider stops at, and the most particles and matches drawn for each.
const REPLAYED_FRAMES: usize = 400;
const DRAWN_PARTICLES: usize = 200;
const DRAWN_MATCHES: usize = 60;
const MOST_POINTS: usize = 30_000;

/// One frame of the replay.
struct Still {
    frame: usize,
    preview: Vec<u8>,
    /// In the robot frame.
    scan: Vec<[f64; 2]>,
    /// Each one's x, y, weight against the heaviest, and part.
    particles: Vec<[f64; 4]>,
    /// Each one's feature in the key frame, and its direction in this picture.
    matches: Vec<(u32, Vector3<f64>)>,
}

/// What the filter saw and believed, at evenly spaced frames.
pub struct Replay {
    camera: Option<Camera>,
    stride: usize,
    frames: usize,
    stills: Vec<Still>,
}

impl Replay {
    pub fn new(camera: Option<Camera>, frame_count: usize) -> Self {
        Self { camera, stride: frame_count.div_ceil(REPLAYED_FRAMES).max(1), frames: 0, stills: Vec::new() }
    }

    pub fn record(&mut self, frame: &Frame, insight: &Insight) {
        if self.frames.is_multiple_of(self.stride) {
            let heaviest = insight.particles.iter().map(|particle| particle.weight).fold(1e-300, f64::max);
            let particles = thinned(insight.particles, DRAWN_PARTICLES)
                .map(|p| [p.pose.x, p.pose.y, (p.weight / heaviest).powf(0.25), p.part as f64].map(rounded));
            let matches = thinned(insight.matches, DRAWN_MATCHES)
                .filter_map(|found| Some((found.a, insight.features?.ray(found.b).direction)));
            self.stills.push(Still {
                frame: self.frames,
                preview: insight.preview.to_vec(),
                scan: thinned(&returns(frame), DRAWN_PARTICLES).map(|point| point.map(rounded).into()).collect(),
                particles: particles.collect(),
                matches: matches.collect(),
            });
        }
        self.frames += 1;
    }
}

/// Where the laser's beams ended, and the middles of the echoes' arcs.
fn returns(frame: &Frame) -> Vec<Vector2<f64>> {
    let beams = frame.lasers().iter().flat_map(LaserScan::points).map(|(_, point)| point);
    beams.chain(frame.sonar().into_iter().flat_map(Echo::all).map(|echo| echo.middle())).collect()
}

pub fn write(
    out: &mut dyn Write,
    map: &Map,
    estimates: &[Estimate],
    replay: &Replay,
    summary: &Value,
) -> io::Result<()> {
    let point = |pose: Pose2, part: usize| [pose.x, pose.y, pose.yaw, part as f64].map(rounded);
    let place = |place: &Place| json!({ "pose": point(place.pose, place.part), "probability": rounded(place.probability), "keyFrame": place.key_frame });
    let describe = |still: &Still| {
        let estimate = &estimates[still.frame];
        let ends = |&(feature, now): &(u32, Vector3<f64>)| {
            let frame = &map.key_frames[estimate.place.key_frame?];
            Some(
                [
                    in_thousandths(replay.camera.as_ref()?, &now)?,
                    in_thousandths(&map.cameras[frame.recording], &frame.features.ray(feature).direction)?,
                ]
                .concat(),
            )
        };
        json!({
            "frame": still.frame,
            "time": rounded(estimate.time - estimates[0].time),
            "state": estimate.state,
            "position": cloud_view::position(&estimate.map_from_robot),
            "ahead": cloud_view::position(&(estimate.map_from_robot * Isometry3::translation(0.5, 0.0, 0.0))),
            "places": ([&estimate.place].into_iter().chain(&estimate.rivals).map(place).collect::<Vec<_>>()),
            "spread": [estimate.covariance.m11, estimate.covariance.m12, estimate.covariance.m22],
            "matches": estimate.matches,
            "points": still.matches.iter().filter_map(ends).collect::<Vec<_>>(),
            "particles": still.particles,
            "scan": still.scan,
            "picture": data_url("jpeg", &still.preview),
        })
    };
    let shown = replay.stills.iter().filter_map(|still| estimates[still.frame].place.key_frame);
    let pictures: BTreeMap<usize, String> =
        shown.map(|frame| (frame, data_url("jpeg", &map.key_frames[frame].preview))).collect();
    let data = json!({
        "summary": summary,
        "keyFrames": thinned(&map.places().collect::<Vec<_>>(), MOST_POINTS).map(|(pose, part)| point(Pose2::from_isometry(pose), *part)).collect::<Vec<_>>(),
        "path": thinned(estimates, MOST_POINTS).map(|estimate| json!([point(estimate.place.pose, estimate.place.part), estimate.state, estimate.matches, cloud_view::position(&estimate.map_from_robot)])).collect::<Vec<_>>(),
        "stills": replay.stills.iter().map(describe).collect::<Vec<_>>(),
        "pictures": pictures,
        "grid": map.grid(0).as_ref().map(grid_view::pack).transpose()?,
        "cloud": cloud_view::of_map(map),
    });
    PAGE.write(out, &data)
}
