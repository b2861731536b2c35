//! The lines of TORO's pose graphs, to and from g2o's terms.

use std::io::{self, Write};

use nalgebra::{Isometry3, Matrix6, UnitQuaternion, Vector6};

use super::g2o::{Item, Line, Words, id, symmetric};
use super::text::numbers;
use crate::error::Result;
use crate::geometry::Pose2;
use crate::optim::relax::{Dimension, Graph, PoseGraph};

/// None if the tag is not TORO's.
pub(super) fn parse_line(tag: &str, mut words: Words) -> Result<Option<Line>> {
    let in_space = |values: &[f64]| {
        Isometry3::from_parts(
            [values[0], values[1], values[2]].into(),
            UnitQuaternion::from_euler_angles(values[3], values[4], values[5]),
        )
    };
    Ok(Some(match tag {
        "VERTEX2" | "VERTEX" => {
            let (id, [x, y, yaw]) = (id(&mut words)?, numbers(words, "VERTEX2 id x y yaw")?);
            Line::Planar(Item::Vertex(id, Pose2::new(x, y, yaw)))
        }
        "EDGE2" | "EDGE" => {
            let (ids, [x, y, yaw, xx, xy, yy, tt, xt, yt]) =
                ((id(&mut words)?, id(&mut words)?), numbers(words, "EDGE2 a b x y yaw xx xy yy tt xt yt")?);
            Line::Planar(Item::Edge(ids, Pose2::new(x, y, yaw), symmetric(&[xx, xy, xt, yy, yt, tt])))
        }
        "VERTEX3" => Line::Spatial(Item::Vertex(
            id(&mut words)?,
            in_space(&numbers::<6>(words, "VERTEX3 id x y z roll pitch yaw")?),
        )),
        "EDGE3" => {
            const LAYOUT: &str = "EDGE3 a b x y z roll pitch yaw, then 21 of information or none";
            let ids = (id(&mut words)?, id(&mut words)?);
            let (pose, information) = if words.clone().count() == 6 {
                (in_space(&numbers::<6>(words, LAYOUT)?), Matrix6::identity())
            } else {
                numbers::<27>(words, LAYOUT).map(|values| (in_space(&values), symmetric(&values[6..])))?
            };
            // TORO weighs small angles, which are twice a quaternion's vector part.
            let angles = Matrix6::from_diagonal(&Vector6::new(1.0, 1.0, 1.0, 2.0, 2.0, 2.0));
            Line::Spatial(Item::Edge(ids, pose, angles * information * angles))
        }
        _ => return Ok(None),
    }))
}

/// Writes a graph. TORO cannot say which vertices are fixed.
pub fn write(out: &mut dyn Write, graph: &PoseGraph) -> io::Result<()> {
    match &graph.0 {
        Dimension::Planar(graph) => write_as(
            out,
            graph,
            |pose| vec![pose.x, pose.y, pose.yaw],
            |information| [(0, 0), (0, 1), (1, 1), (2, 2), (0, 2), (1, 2)].map(|at| information[at]).into(),
        ),
        Dimension::Spatial(graph) => {
            let numbers = |pose: Isometry3<f64>| {
                [pose.translation.into(), <[f64; 3]>::from(pose.rotation.euler_angles())].concat()
            };
            let halved = Matrix6::from_diagonal(&Vector6::new(1.0, 1.0, 1.0, 0.5, 0.5, 0.5));
            write_as(out, graph, numbers, |information| {
                let by_angles = halved * information * halved;
                (0..6).flat_map(|row| (row..6).map(move |column| by_angles[(row, column)])).collect()
            })
        }
    }
}

fn write_as<P: Copy, const B: usize>(
    out: &mut dyn Write,
    graph: &Graph<P, B>,
    pose: impl Fn(P) -> Vec<f64>,
    information: impl Fn(&nalgebra::SMatrix<f64, B, B>) -> Vec<f64>,
) -> io::Result<()> {
    let (kind, spaced) = (if B == 3 { 2 } else { 3 }, |values: Vec<f64>| {
        values.iter().map(|value| format!(" {}", value + 0.0)).collect::<String>()
    });
    for (id, own) in graph.vertices.iter().filter_map(|(id, vertex)| Some((id, vertex.pose?))) {
        writeln!(out, "VERTEX{kind} {id}{}", spaced(pose(own)))?;
    }
    graph.constraints.iter().try_for_each(|edge| {
        writeln!(
            out,
            "EDGE{kind} {} {}{}{}",
            edge.ids.0,
            edge.ids.1,
            spaced(pose(edge.a_from_b)),
            spaced(information(&edge.information))
        )
    })
}
