//! The tables of a map's frames, submaps and edges.

use nalgebra::{Point3, SMatrix};
use rusqlite::{Row, params};

use super::table::{self, MAX_PARTS, POSE, Tables, blob, coordinates, get, index_below, number, pack, unpack};
use crate::error::Result;
use crate::geometry::Pose2;
use crate::geometry::uncertain::{AnyUncertain, Uncertain};
use crate::map::{Edge, EdgeKind, FramePose, Map, Node, Submap};

const EDGE_KINDS: [(EdgeKind, &str); 3] =
    [(EdgeKind::Odometry, "odometry"), (EdgeKind::Neighbour, "neighbour"), (EdgeKind::Loop, "loop")];

pub fn write(tables: &mut Tables, map: &Map) -> rusqlite::Result<()> {
    tables.write("frames", &format!("recording INTEGER, part INTEGER, time REAL, {POSE}"), &|insert| {
        map.frames.iter().try_for_each(|frame| {
            insert(params![frame.recording as i64, frame.part as i64, frame.time], Some(&frame.map_from_robot))
        })
    })?;
    tables.write("submaps", &format!("part INTEGER, points BLOB, lines BLOB, data BLOB, {POSE}"), &|insert| {
        map.submaps.iter().try_for_each(|submap| {
            let packed = |points: &[Point3<f64>]| pack(points.iter().flat_map(|point| point.iter()), f64::to_le_bytes);
            let row =
                params![submap.part as i64, packed(&submap.points), packed(submap.lines.as_flattened()), submap.data];
            insert(row, Some(&submap.map_from_submap))
        })
    })?;
    let columns = "a_table TEXT, a INTEGER, b_table TEXT, b INTEGER, kind TEXT, pose BLOB, covariance BLOB";
    tables.write("edges", columns, &|insert| {
        map.edges.iter().try_for_each(|edge| {
            let [(a_table, a), (b_table, b)] = [edge.a, edge.b].map(|node| match node {
                Node::Frame(id) => ("frames", id as i64),
                Node::KeyFrame(id) => ("key_frames", id as i64),
                Node::Submap(id) => ("submaps", id as i64),
            });
            let kind = EDGE_KINDS.iter().find(|(kind, _)| *kind == edge.kind).map(|(_, name)| name);
            let (pose, covariance) = match &edge.a_from_b {
                AnyUncertain::Planar(Uncertain { mean, covariance }) => {
                    (vec![mean.x, mean.y, mean.yaw], covariance.as_slice())
                }
                AnyUncertain::Spatial(Uncertain { mean, covariance }) => (
                    [mean.translation.vector.as_slice(), mean.rotation.coords.as_slice()].concat(),
                    covariance.as_slice(),
                ),
            };
            let [pose, covariance] = [&pose[..], covariance].map(|numbers| pack(numbers, f64::to_le_bytes));
            insert(params![a_table, a, b_table, b, kind, pose, covariance], None)
        })
    })
}

pub fn read(tables: &mut Tables, map: &mut Map) -> Result<()> {
    map.frames = tables.read("frames", |_, row| {
        Some(FramePose {
            recording: index_below(row, "recording", map.recording_count)?,
            part: index_below(row, "part", MAX_PARTS)?,
            time: number(row, "time")?,
            map_from_robot: table::pose(row)?,
        })
    })?;
    map.submaps = tables.read("submaps", |_, row| {
        let line = |[x, y, z, end @ ..]: [f64; 6]| [Point3::new(x, y, z), end.into()];
        Some(Submap {
            part: index_below(row, "part", MAX_PARTS)?,
            map_from_submap: table::pose(row)?,
            points: coordinates::<3>(row, "points")?.into_iter().map(Point3::from).collect(),
            lines: coordinates(row, "lines")?.into_iter().map(line).collect(),
            data: blob(row, "data")?.to_vec(),
        })
    })?;
    map.edges = tables.read("edges", |_, row| edge(row, map))?;
    Ok(())
}

fn edge(row: &Row, map: &Map) -> Option<Edge> {
    let node = |table: &str, id: &str| match get::<String>(row, table)?.as_str() {
        "frames" => index_below(row, id, map.frames.len()).map(Node::Frame),
        "key_frames" => index_below(row, id, map.key_frames.len()).map(Node::KeyFrame),
        "submaps" => index_below(row, id, map.submaps.len()).map(Node::Submap),
        _ => None,
    };
    let pose = coordinates::<1>(row, "pose")?.into_flattened();
    let a_from_b = match (map.degrees_of_freedom, &pose[..]) {
        (3, &[x, y, yaw]) => {
            AnyUncertain::Planar(Uncertain { mean: Pose2::new(x, y, yaw), covariance: covariance(row)? })
        }
        (6, _) => AnyUncertain::Spatial(Uncertain {
            mean: table::pose_of(pose.try_into().ok()?)?,
            covariance: covariance(row)?,
        }),
        _ => return None,
    };
    Some(Edge { a: node("a_table", "a")?, b: node("b_table", "b")?, kind: edge_kind(row)?, a_from_b })
}

pub fn edge_kind(row: &Row) -> Option<EdgeKind> {
    let name = get::<String>(row, "kind")?;
    EDGE_KINDS.iter().find(|(_, known)| *known == name).map(|(kind, _)| *kind)
}

pub fn covariance<const N: usize>(row: &Row) -> Option<SMatrix<f64, N, N>> {
    let columns: [[f64; N]; N] = unpack(row, "covariance", f64::from_le_bytes)?.try_into().ok()?;
    columns.as_flattened().iter().all(|entry| entry.is_finite()).then(|| columns.into())
}
