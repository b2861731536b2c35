//! Reads a map of version 1, which has two lists of edges, no frames or submaps, and does not state its method.

use rusqlite::Row;

use super::graph::{covariance, edge_kind};
use super::table::{self, Tables, index_below, numbers};
use super::{key_frames, ranges};
use crate::error::Result;
use crate::geometry::Pose2;
use crate::geometry::uncertain::{AnyUncertain, Uncertain2, Uncertain3};
use crate::map::{Edge, FramePose, KeyFrame, LaserFrame, Map};

/// With pictures, with 3D scans too, and with neither.
pub const KINDS: [&str; 3] = ["appearance", "3dvf", "laser"];

/// Reads the tables in the order of that version's checksum.
pub fn read(tables: &mut Tables, map: &mut Map) -> Result<()> {
    key_frames::read_pictures(tables, map)?;
    let count = map.key_frames.len();
    let edge = |row: &Row, a_from_b: AnyUncertain| {
        Some(Edge::between_key_frames(
            index_below(row, "a", count)?,
            index_below(row, "b", count)?,
            edge_kind(row)?,
            a_from_b,
        ))
    };
    map.edges = tables.read("relations", |_, row| {
        let [x, y, yaw] = numbers(row, ["x", "y", "yaw"])?;
        edge(row, AnyUncertain::Planar(Uncertain2::from_coordinates(Pose2::new(x, y, yaw), covariance(row)?)))
    })?;
    key_frames::read_index_and_scans(tables, map)?;
    map.edges.extend(tables.read("spatial_relations", |_, row| {
        edge(row, Uncertain3 { mean: table::pose(row)?, covariance: covariance(row)? }.into())
    })?);
    ranges::read(tables, map)?;
    infer_method(map);
    infer_frames(map);
    Ok(())
}

/// Only Mini-SLAM and 3DVF-SLAM stored edges, and DP-SLAM stored pictures only with 3D scans.
fn infer_method(map: &mut Map) {
    let has_graph = !map.edges.is_empty() || map.key_frames.len() == 1;
    let is_atlas = !map.sonar_plans.is_empty() || (!map.key_frames.is_empty() && !map.has_scans());
    let method = match (has_graph, map.has_scans()) {
        (true, true) => "3dvf",
        (true, false) => "mini-slam",
        _ if is_atlas => "atlas",
        _ => "unknown",
    };
    map.method = method.into();
    let is_tilted = map.key_frames.iter().any(|frame| frame.map_from_robot.rotation.imag().xy().norm() > 1e-9);
    let is_from_video = !has_graph && is_tilted && map.laser_frames.is_empty();
    map.degrees_of_freedom = if map.has_scans() || is_from_video { 6 } else { 3 };
}

/// With no pictures it does not say which recording a scan is from, so each part counts as one.
fn infer_frames(map: &mut Map) {
    for &KeyFrame { recording, part, time, map_from_robot, .. } in &map.key_frames {
        map.frames.push(FramePose { recording, part, time, map_from_robot });
    }
    if map.key_frames.is_empty() {
        map.recording_count = map.part_count();
        // Sonars' virtual scans are at time 0, and are no frames.
        for &LaserFrame { part, time, pose, .. } in
            map.laser_frames.iter().filter(|scan| map.sonar_plans.is_empty() || scan.time != 0.0)
        {
            map.frames.push(FramePose { recording: part, part, time, map_from_robot: pose.to_isometry() });
        }
    }
}
