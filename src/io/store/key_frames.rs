//! The tables of a map's cameras and 3D scanner: recordings, key frames, the place index and scans.

use nalgebra::Point3;
use rusqlite::{Row, params};

use super::table::{self, MAX_PARTS, POSE, Tables, blob, damaged, get, index_below, number, numbers, pack, unpack};
use crate::error::Result;
use crate::frontend::features::{MAX_ENTRY, RayFeatures};
use crate::frontend::lidar3d::Patch;
use crate::frontend::places::index::{FAN_OUT, Node};
use crate::io::formats::camera_toml;
use crate::map::{KeyFrame, Landmark, Map};

pub fn write(tables: &mut Tables, map: &Map) -> rusqlite::Result<()> {
    tables.write("recordings", "camera TEXT", &|insert| {
        (0..map.recording_count)
            .try_for_each(|number| insert(params![map.cameras.get(number).map(camera_toml::to_text)], None))
    })?;
    let columns = format!(
        "recording INTEGER, part INTEGER, time REAL, stray_score REAL, rays BLOB, descriptors BLOB, preview BLOB, {POSE}"
    );
    tables.write("key_frames", &columns, &|insert| {
        map.key_frames.iter().zip(&map.index.stray_scores).try_for_each(|(frame, stray_score)| {
            let KeyFrame { recording, part, time, features, preview, .. } = frame;
            let rays = pack(features.rays.as_flattened(), i16::to_le_bytes);
            let descriptors = features.descriptors.as_flattened();
            let row = params![*recording as i64, *part as i64, time, stray_score, rays, descriptors, preview];
            insert(row, Some(&frame.map_from_robot))
        })
    })?;
    tables.write("place_index", "first_child INTEGER, signatures BLOB, key_frames BLOB", &|insert| {
        map.index.nodes.iter().try_for_each(|node| {
            let (first_child, signatures, frames) = match node {
                Node::Leaf { signatures, frames } => (None, signatures.as_slice(), frames.as_slice()),
                Node::Branch { centres, first_child } => (Some(*first_child as i64), centres.as_slice(), [].as_slice()),
            };
            let signatures = pack(signatures.as_flattened(), u64::to_le_bytes);
            insert(params![first_child, signatures, pack(frames, u32::to_le_bytes)], None)
        })
    })?;
    let columns = "voxel REAL, typical_range REAL, x REAL, y REAL, z REAL, points BLOB, colours BLOB, landmarks BLOB";
    tables.write("scans", columns, &|insert| {
        map.key_frames.iter().try_for_each(|frame| {
            let Some(Patch { voxel, typical_range, scanner: at, points, colours }) = frame.scan.as_deref() else {
                return Ok(());
            };
            let points = pack(points.iter().flat_map(|point| point.iter()), f32::to_le_bytes);
            let landmarks = frame.landmarks.iter().flat_map(|landmark| landmark.point.iter().chain(&landmark.spread));
            let landmarks = pack(landmarks, f32::to_le_bytes);
            insert(params![voxel, typical_range, at.x, at.y, at.z, points, colours.as_flattened(), landmarks], None)
        })
    })
}

/// The tables `recordings` and `key_frames`.
pub fn read_pictures(tables: &mut Tables, map: &mut Map) -> Result<()> {
    let cameras = tables.read("recordings", |_, row| {
        get::<Option<String>>(row, "camera")?.map(|text| camera_toml::from_text(&text)).transpose().ok()
    })?;
    map.recording_count = cameras.len();
    map.cameras = cameras.into_iter().collect::<Option<_>>().unwrap_or_default();
    map.key_frames = tables.read("key_frames", |_, row| {
        map.index.stray_scores.push(number(row, "stray_score")? as f32);
        key_frame(row, map.cameras.len())
    })?;
    map.index.feature_counts = map.key_frames.iter().map(|frame| frame.features.len() as u32).collect();
    Ok(())
}

/// The tables `place_index` and `scans`.
pub fn read_index_and_scans(tables: &mut Tables, map: &mut Map) -> Result<()> {
    map.index.nodes = tables.read("place_index", |id, row| index_node(id, row, map.key_frames.len()))?;
    if !is_whole_tree(&map.index.nodes, map.feature_count()) {
        return Err(damaged("key frames or parts of the place index are missing"));
    }
    let scans = tables.read("scans", |id, row| add_scan(map.key_frames.get_mut(id)?, row))?;
    if ![0, map.key_frames.len()].contains(&scans.len()) {
        return Err(damaged("scans are missing"));
    }
    Ok(())
}

fn key_frame(row: &Row, cameras: usize) -> Option<KeyFrame> {
    let descriptors = blob(row, "descriptors")?;
    let features =
        RayFeatures { rays: unpack(row, "rays", i16::from_le_bytes)?, descriptors: descriptors.as_chunks().0.to_vec() };
    let is_sound = descriptors.len() == 128 * features.len()
        && descriptors.iter().fold(0, |all, entry| all | entry) <= MAX_ENTRY
        && features.rays.iter().all(|ray| ray[..3] != [0; 3] && ray[3] > 0);
    is_sound.then_some(KeyFrame {
        recording: index_below(row, "recording", cameras)?,
        part: index_below(row, "part", MAX_PARTS)?,
        time: number(row, "time")?,
        map_from_robot: table::pose(row)?,
        features,
        preview: blob(row, "preview")?.to_vec(),
        ..KeyFrame::default()
    })
}

/// There must be a landmark for each of the key frame's features.
fn add_scan(frame: &mut KeyFrame, row: &Row) -> Option<()> {
    let [voxel, typical_range, x, y, z] = numbers(row, ["voxel", "typical_range", "x", "y", "z"])?;
    let points: Vec<[f32; 3]> = unpack(row, "points", f32::from_le_bytes)?;
    let landmarks: Vec<[f32; 9]> = unpack(row, "landmarks", f32::from_le_bytes)?;
    let colours: Vec<[u8; 4]> = unpack(row, "colours", u8::from_le_bytes)?;
    let is_sound = voxel.min(typical_range) > 1e-6
        && (colours.len(), landmarks.len()) == (points.len(), frame.features.len())
        && points.as_flattened().iter().chain(landmarks.as_flattened()).all(|value| value.is_finite());
    let landmark = |[x, y, z, spread @ ..]: [f32; 9]| Landmark { point: Point3::new(x, y, z), spread };
    let points = points.into_iter().map(Point3::from).collect();
    frame.landmarks = landmarks.into_iter().map(landmark).collect();
    frame.scan = Some(Patch { voxel, typical_range, scanner: Point3::new(x, y, z), points, colours }.into());
    is_sound.then_some(())
}

fn index_node(id: usize, row: &Row, key_frames: usize) -> Option<Node> {
    let signatures = unpack(row, "signatures", u64::from_le_bytes)?;
    let frames = unpack::<_, 4, 1>(row, "key_frames", u32::from_le_bytes)?.into_flattened();
    if let Some(first) = get::<Option<u32>>(row, "first_child")? {
        return (first as usize > id)
            .then_some(Node::Branch { centres: signatures.try_into().ok()?, first_child: first as usize });
    }
    let is_sound = frames.len() == signatures.len() && frames.iter().all(|&frame| (frame as usize) < key_frames);
    is_sound.then_some(Node::Leaf { signatures, frames })
}

/// Whether every node but the root has one parent, and the leaves hold every feature.
fn is_whole_tree(nodes: &[Node], features: usize) -> bool {
    let mut first_children = Vec::new();
    let mut held = 0;
    for node in nodes {
        match node {
            Node::Branch { first_child, .. } => first_children.push(*first_child),
            Node::Leaf { frames, .. } => held += frames.len(),
        }
    }
    first_children.sort_unstable();
    held == features
        && nodes.len() == 1 + FAN_OUT * first_children.len()
        && first_children.into_iter().eq((1..nodes.len()).step_by(FAN_OUT))
}
