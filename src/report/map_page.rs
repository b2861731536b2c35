//! The data of a map's report.

use std::collections::BTreeMap;
use std::io::{self, Write};

use serde_json::{Value, json};

use super::page::{Page, data_url, in_thousandths, rounded, thinned};
use super::{cloud_view, grid_view};
use crate::frontend::appearance::geometric::Overlap;
use crate::frontend::matching::Matcher;
use crate::geometry::Pose2;
use crate::geometry::parallel;
use crate::geometry::random::Random;
use crate::io::formats::picture::write_png;
use crate::map::KeyFrame;
use crate::map::Map;
use crate::map::grid::Grid;
use crate::map::{Loop, MappedRecording, Mapping};
use crate::sensor::Picture;
use crate::slam::fusion::register::{self, RegistrationMethod, Side};
use crate::slam::mini_slam::Relations;

const PAGE: Page = Page {
    title: "Vantage map",
    body: include_str!("assets/map.html"),
    script: concat!(include_str!("assets/cloud_view.js"), include_str!("assets/map.js")),
};

/// Loops beyond this many are drawn but have no pictures, which keeps the page small enough to send.
const ILLUSTRATED_LOOPS: usize = 400;
const DRAWN_MATCHES: usize = 80;
/// The most points of a path, loops, and compared pairs in a page.
const MOST_POINTS: usize = 30_000;

pub fn write(out: &mut dyn Write, mapping: &Mapping, grid: Option<&Grid>, summary: &Value) -> io::Result<()> {
    let (map, loops): (_, Vec<&Loop>) = (&mapping.map, thinned(&mapping.loops, MOST_POINTS).collect());
    let stride = loops.len().div_ceil(ILLUSTRATED_LOOPS).max(1);
    let describe = |(number, revisit): (usize, &&Loop)| {
        json!({
            "a": revisit.key_frames.0,
            "b": revisit.key_frames.1,
            "similarity": rounded(revisit.similarity),
            "matches": revisit.matches,
            "pose": Pose2::from_isometry(&revisit.a_from_b).to_vector().map(rounded).as_slice(),
            "points": (number % stride == 0).then(|| matched_points(mapping, revisit)),
        })
    };
    let illustrated = loops.iter().step_by(stride).flat_map(|revisit| [revisit.key_frames.0, revisit.key_frames.1]);
    let pictures: BTreeMap<usize, String> =
        illustrated.map(|frame| (frame, data_url("jpeg", &mapping.key_frame(frame).preview))).collect();
    // An extended map's own recordings get numbers below zero.
    let first_recording = mapping.recordings[0].number as i64;
    let key_frame = |frame: &KeyFrame| {
        let pose = Pose2::from_isometry(&frame.map_from_robot);
        json!([
            rounded(pose.x),
            rounded(pose.y),
            rounded(pose.yaw),
            rounded(frame.time),
            frame.recording as i64 - first_recording,
            frame.part + 1
        ])
    };
    let compared = thinned(&mapping.compared, 4 * MOST_POINTS)
        .flat_map(|&(a, b, similarity)| [a, b, (1000.0 * similarity) as u32]);
    let data = json!({
        "summary": summary,
        "recordings": mapping.recordings.iter().map(|recording| paths(map, recording)).collect::<io::Result<Vec<_>>>()?,
        "keyFrames": map.key_frames.iter().chain(&mapping.retired).map(key_frame).collect::<Vec<_>>(),
        "loops": parallel::map(loops.iter().enumerate(), describe),
        "pictures": pictures,
        "grid": grid.map(grid_view::pack).transpose()?,
        "cloud": cloud_view::of_map(map),
        "compared": compared.collect::<Vec<_>>(),
    });
    PAGE.write(out, &data)
}

/// A recording's path, its odometry from the same start, its features, and what its camera sees.
fn paths(map: &Map, recording: &MappedRecording) -> io::Result<Value> {
    let frames = &recording.frames;
    let poses = recording.trajectory.poses();
    let first = frames
        .iter()
        .zip(poses)
        .find_map(|(frame, (_, pose))| Some(Pose2::from_isometry(pose) * frame.odometry?.inverse()));
    let point = |pose: Pose2| [rounded(pose.x), rounded(pose.y)];
    let mut mask = Vec::new();
    if let Some(picture) = recording.rig.as_ref().and_then(|rig| rig.mask()).map(|mask| mask.to_picture()) {
        write_png(&mut mask, &picture.shrunk(Picture::factor_to_fit(picture.size(), 120_000)))?;
    }
    let sample = map
        .key_frames
        .iter()
        .filter(|frame| frame.recording == recording.number)
        .max_by_key(|frame| frame.features.len());
    Ok(json!({
        "path": thinned(poses, MOST_POINTS).map(|(_, pose)| cloud_view::position(pose)).collect::<Vec<_>>(),
        "odometry": thinned(frames, MOST_POINTS).filter_map(|frame| Some(point(first? * frame.odometry?))).collect::<Vec<_>>(),
        "features": thinned(frames, MOST_POINTS).map(|frame| frame.features).collect::<Vec<_>>(),
        "sample": sample.filter(|frame| !frame.preview.is_empty()).map(|frame| data_url("jpeg", &frame.preview)),
        "mask": (!mask.is_empty()).then(|| data_url("png", &mask)),
    }))
}

/// A loop's matches as `[x_a, y_a, x_b, y_b]`, in thousandths of the pictures. The map keeps none, so they are found again.
fn matched_points(mapping: &Mapping, revisit: &Loop) -> Vec<[u32; 4]> {
    let map = &mapping.map;
    let a = mapping.key_frame(revisit.key_frames.0);
    let b = mapping.key_frame(revisit.key_frames.1);
    let mut matches = Matcher::new(&b.features.descriptors).matches(&a.features.descriptors, map.features.match_ratio);
    if map.has_scans() {
        let found = register::by_features(
            &Side::of(a, None),
            &Side::of(b, None),
            &matches,
            RegistrationMethod::Clouds,
            None,
            &mut Random::new(0, &[]),
        );
        matches = found.map_or(matches, |found| found.matches);
    } else if mapping.variant.values == [Relations::Geometric.name()] {
        matches = Overlap::find(&a.features, &b.features, &matches, None, &mut Random::new(0, &[]))
            .map_or(matches, |overlap| overlap.inliers);
    }
    let place = |frame: &KeyFrame, feature: u32| {
        in_thousandths(&map.cameras[frame.recording], &frame.features.ray(feature).direction)
    };
    thinned(&matches, DRAWN_MATCHES)
        .filter_map(|found| place(a, found.a).zip(place(b, found.b)))
        .map(|([xa, ya], [xb, yb])| [xa, ya, xb, yb])
        .collect()
}
