//! Pose graphs in g2o's text format.

use std::io::{self, Write};

use crate::appearance::Map;
use crate::geometry::Pose2;

/// Writes a map's key frames and relations as a planar graph.
pub fn write(out: &mut dyn Write, map: &Map) -> io::Result<()> {
    for (id, frame) in map.key_frames.iter().enumerate() {
        let Pose2 { x, y, yaw } = Pose2::from_isometry(&frame.map_from_robot);
        writeln!(out, "VERTEX_SE2 {id} {x} {y} {yaw}")?;
    }
    for edge in &map.relations {
        let Pose2 { x, y, yaw } = edge.a_from_b.mean;
        // g2o measures the error in the axes of the measured pose.
        let Some(information) = crate::geometry::covariance::turned(&edge.a_from_b.covariance, -yaw).try_inverse()
        else {
            continue;
        };
        write!(out, "EDGE_SE2 {} {} {x} {y} {yaw}", edge.a, edge.b)?;
        (0..3)
            .flat_map(|row| (row..3).map(move |column| (row, column)))
            .try_for_each(|at| write!(out, " {}", information[at]))?;
        writeln!(out)?;
    }
    Ok(())
}
