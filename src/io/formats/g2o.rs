//! Pose graphs in g2o's text format. TORO's lines are read too, wherever they appear.

use std::io::{self, Write};
use std::path::Path;

use nalgebra::{Isometry3, SMatrix};

use super::output::write_file;
use super::text::{self, quoted};
use super::toro;
use super::trajectories::pose_from;
use crate::error::{Error, Result, ensure};
use crate::geometry::Pose2;
use crate::geometry::pose::GraphPose;
use crate::optim::relax::{Dimension, Graph, PoseGraph};

/// What one line says.
#[expect(clippy::large_enum_variant, reason = "only one exists at a time")]
pub(super) enum Line {
    Planar(Item<Pose2, 3>),
    Spatial(Item<Isometry3<f64>, 6>),
}

pub(super) enum Item<P, const B: usize> {
    Vertex(i64, P),
    Edge((i64, i64), P, SMatrix<f64, B, B>),
}

pub(super) type Words<'a> = std::str::SplitWhitespace<'a>;

pub(super) fn id(words: &mut Words) -> Result<i64> {
    let word = words.next().unwrap_or_default();
    word.parse().map_err(|_| Error::bad_input(format!("{} is not a vertex's id; give a whole number", quoted(word))))
}

/// A symmetric matrix from its upper triangle, row by row.
pub(super) fn symmetric<const B: usize>(upper: &[f64]) -> SMatrix<f64, B, B> {
    SMatrix::from_fn(|i, j| upper[i.min(j) * (2 * B - i.min(j) - 1) / 2 + i.max(j)])
}

/// Whether the name is a pose graph's, or a `.txt` file starts as one does.
pub fn is_graph(path: &Path) -> bool {
    let name = path.to_string_lossy().to_lowercase();
    let is = |extension: &str| name.trim_end_matches(".gz").ends_with(extension);
    let starts_as_one = |text: String| {
        let first = text::content_lines(&text).next();
        first.is_some_and(|(_, line)| ["VERTEX", "EDGE"].iter().any(|tag| line.trim_start().starts_with(tag)))
    };
    is(".g2o") || is(".toro") || is(".graph") || (is(".txt") && text::read(path).is_ok_and(starts_as_one))
}

impl PoseGraph {
    /// Reads a g2o or TORO file, which may be gzipped.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        parse(&text::read(path.as_ref())?).map_err(|error| error.in_file(path.as_ref()))
    }

    /// Writes a g2o file. Rejected edges become comments.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        write_file(path.as_ref(), |out| write(out, self))
    }
}

fn parse(text: &str) -> Result<PoseGraph> {
    let (mut graph, mut fixed) = (None, Vec::new());
    for (number, line) in text::content_lines(text) {
        let mut words = line.split('#').next().unwrap_or_default().split_whitespace();
        let outcome = match words.next().unwrap_or(line) {
            "FIX" => {
                (0..words.clone().count().max(1)).try_for_each(|_| id(&mut words).map(|id| fixed.push((number, id))))
            }
            // These only serve kinds of edge that are refused below.
            tag if tag.starts_with("PARAMS_") => Ok(()),
            tag => parse_line(tag, words).and_then(|line| match line {
                Line::Planar(item) => add(graph.get_or_insert_with(PoseGraph::planar).as_planar()?, item),
                Line::Spatial(item) => add(graph.get_or_insert_with(PoseGraph::spatial).as_spatial()?, item),
            }),
        };
        outcome.map_err(|error| error.at_line(number))?;
    }
    let mut graph = graph.ok_or_else(|| Error::bad_input("has no vertices or edges; give a g2o or TORO graph"))?;
    fixed.into_iter().try_for_each(|(number, id)| graph.fix(id).map_err(|error| error.at_line(number)))?;
    Ok(graph)
}

fn add<P: GraphPose<B>, const B: usize>(graph: &mut Graph<P, B>, item: Item<P, B>) -> Result<()> {
    match item {
        Item::Edge(ids, a_from_b, information) => graph.add_edge(ids, a_from_b, information),
        Item::Vertex(id, pose) => {
            ensure!(
                graph.vertex(id)?.pose.is_none(),
                "vertex {id} is given twice; remove one, or renumber the graphs that were joined"
            );
            graph.set_pose(id, pose)
        }
    }
}

fn parse_line(tag: &str, mut words: Words) -> Result<Line> {
    let in_plane = |values: &[f64]| Pose2::new(values[0], values[1], values[2]);
    let in_space =
        |values: &[f64]| pose_from([values[0], values[1], values[2]], [values[3], values[4], values[5], values[6]]);
    Ok(match tag {
        "VERTEX_SE2" => Line::Planar(Item::Vertex(id(&mut words)?, in_plane(&text::numbers::<3>(words, "VERTEX_SE2 id x y yaw")?))),
        "VERTEX_SE3:QUAT" => Line::Spatial(Item::Vertex(id(&mut words)?, in_space(&text::numbers::<7>(words, "VERTEX_SE3:QUAT id x y z qx qy qz qw")?)?)),
        "EDGE_SE2" => {
            let (ids, values) = ((id(&mut words)?, id(&mut words)?), text::numbers::<9>(words, "EDGE_SE2 a b x y yaw, then 6 of information")?);
            Line::Planar(Item::Edge(ids, in_plane(&values), symmetric(&values[3..])))
        }
        "EDGE_SE3:QUAT" => {
            let ids = (id(&mut words)?, id(&mut words)?);
            let values = text::numbers::<28>(words, "EDGE_SE3:QUAT a b x y z qx qy qz qw, then 21 of information")?;
            Line::Spatial(Item::Edge(ids, in_space(&values)?, symmetric(&values[7..])))
        }
        _ => toro::parse_line(tag, words)?.ok_or_else(|| {
            Error::bad_input(format!("{} is not a pose, an edge between poses, or FIX; only pose graphs can be relaxed, so remove such lines if the graph is to be solved without them", quoted(tag)))
        })?,
    })
}

/// Writes a graph, with every number in full.
pub fn write(out: &mut dyn Write, graph: &PoseGraph) -> io::Result<()> {
    match &graph.0 {
        Dimension::Planar(graph) => write_as(out, graph, "SE2", |pose| [pose.x, pose.y, pose.yaw]),
        Dimension::Spatial(graph) => write_as(out, graph, "SE3:QUAT", |Isometry3 { translation: p, rotation: q }| {
            [p.x, p.y, p.z, q.i, q.j, q.k, q.w]
        }),
    }
}

fn write_as<P: Copy, const B: usize, const N: usize>(
    out: &mut dyn Write,
    graph: &Graph<P, B>,
    kind: &str,
    numbers: fn(P) -> [f64; N],
) -> io::Result<()> {
    let mut line = Vec::new();
    let mut write_line = |start: std::fmt::Arguments, values: &mut dyn Iterator<Item = f64>| {
        line.clear();
        line.write_fmt(start)?;
        // Most entries of an information matrix are zero, and formatting is most of the time of a write.
        for value in values {
            match value.abs() {
                0.0 => line.write_all(b" 0")?,
                1e-6..1e15 => write!(line, " {value}")?,
                _ => write!(line, " {value:e}")?,
            }
        }
        line.push(b'\n');
        out.write_all(&line)
    };
    for (id, pose) in graph.vertices.iter().filter_map(|(id, vertex)| Some((id, vertex.pose?))) {
        write_line(format_args!("VERTEX_{kind} {id}"), &mut numbers(pose).into_iter())?;
    }
    for edge in &graph.constraints {
        let upper = (0..B).flat_map(|row| (row..B).map(move |column| edge.information[(row, column)]));
        let (mark, (a, b)) = (if edge.is_rejected { "# rejected: " } else { "" }, edge.ids);
        write_line(format_args!("{mark}EDGE_{kind} {a} {b}"), &mut numbers(edge.a_from_b).into_iter().chain(upper))?;
    }
    graph
        .vertices
        .iter()
        .filter(|(_, vertex)| vertex.is_fixed)
        .try_for_each(|(id, _)| write_line(format_args!("FIX {id}"), &mut std::iter::empty()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rewritten(text: &str) -> String {
        let mut bytes = Vec::new();
        write(&mut bytes, &parse(text).unwrap()).unwrap();
        String::from_utf8(bytes).unwrap()
    }

    #[test]
    fn g2o_survives_and_toro_becomes_it() {
        let planar = "VERTEX_SE2 -4 1.5 2 0.25\nEDGE_SE2 -4 9 1 2 3 11 0.12 0.13 22 0.23 33\nFIX -4\n";
        assert_eq!(rewritten(planar), planar);
        assert_eq!(
            rewritten("FIX -4 # first\nVERTEX2 -4 1.5 2 0.25\n\nEDGE2 -4 9 1 2 3 11 0.12 22 33 0.13 0.23"),
            planar
        );
        let spatial = "VERTEX_SE3:QUAT 0 1 2 3 0 0 0 1\nEDGE_SE3:QUAT 0 1 1 0 0 0 0 0 1 1 0 0 0.5 0 0 1 0 0 0 0 1 0 0 0 4 0 0 4 0 4\n";
        assert_eq!(rewritten(spatial), spatial);
        assert_eq!(
            rewritten("VERTEX3 0 1 2 3 0 0 0\nEDGE3 0 1 1 0 0 0 0 0 1 0 0 0.25 0 0 1 0 0 0 0 1 0 0 0 1 0 0 1 0 1"),
            spatial
        );
    }

    #[test]
    fn faults_name_the_line() {
        for (line, words) in [
            ("VERTEX_SE2 0 0 0 0", "twice"),
            ("VERTEX_XY 1 0 0", "\"VERTEX_XY\""),
            ("VERTEX_SE3:QUAT 1 0 0 0 0 0 0 1", "mixed"),
            ("VERTEX_SE2 1.5 0 0 0", "whole number"),
            ("EDGE_SE2 0 1 1 0 0 1 0 0 1 0", "8 numbers"),
            ("EDGE_SE2 0 1 1 0 0 1 0 1 9 0 0", "semi-definite"),
            ("EDGE_SE2 0 0 1 0 0 1 0 0 1 0 1", "itself"),
            ("EDGE_SE2 0 1 nan 0 0 1 0 0 1 0 1", "finite"),
            ("FIX 7", "vertex 7"),
        ] {
            let error = parse(&format!("VERTEX_SE2 0 0 0 0\n{line}")).unwrap_err();
            assert!(error.line() == Some(2) && error.to_string().contains(words), "{error}");
        }
    }
}
