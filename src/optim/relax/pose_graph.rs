//! The public face of a pose graph, planar or spatial.

use nalgebra::{Isometry3, Matrix3, Matrix6};

use super::{Graph, RelaxOptions, Relaxation};
use crate::error::{Error, Result};
use crate::geometry::Pose2;
use crate::geometry::pose::GraphPose;
use crate::geometry::uncertain::AnyUncertain;
use crate::optim::Loss;

#[derive(Debug, Clone)]
pub enum Dimension {
    Planar(Graph<Pose2, 3>),
    Spatial(Graph<Isometry3<f64>, 6>),
}

/// Poses and measurements between them, in the plane or in space.
///
/// Information matrices mean what they do in g2o: they weigh the coordinates of `measured⁻¹ a⁻¹ b`, and in space the
/// rotation's coordinates are the vector part of its quaternion.
///
/// ```
/// use vantage::{Pose2, PoseGraph, RelaxOptions, nalgebra::Matrix3};
/// let mut graph = PoseGraph::planar();
/// graph.add_planar_edge(0, 1, Pose2::new(1.0, 0.0, 0.0), Matrix3::identity())?;
/// graph.add_planar_edge(0, 1, Pose2::new(2.0, 0.0, 0.0), Matrix3::identity())?;
/// graph.relax(&RelaxOptions::default())?;
/// assert!((graph.pose(1).unwrap().translation.x - 1.5).abs() < 1e-6);
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug, Clone)]
#[doc(alias("factor graph", "pose graph optimization"))]
pub struct PoseGraph(pub(crate) Dimension);

/// The same code on either kind of graph.
macro_rules! either {
    ($dimension:expr, $graph:ident => $body:expr) => {
        match $dimension {
            Dimension::Planar($graph) => $body,
            Dimension::Spatial($graph) => $body,
        }
    };
}

impl PoseGraph {
    /// An empty graph of poses in the plane.
    pub fn planar() -> Self {
        Self(Dimension::Planar(Graph::default()))
    }

    /// An empty graph of poses in space.
    pub fn spatial() -> Self {
        Self(Dimension::Spatial(Graph::default()))
    }

    /// Whether its poses are in the plane.
    pub fn is_planar(&self) -> bool {
        matches!(self.0, Dimension::Planar(_))
    }

    pub(crate) fn as_planar(&mut self) -> Result<&mut Graph<Pose2, 3>> {
        if let Dimension::Planar(graph) = &mut self.0 { Ok(graph) } else { Err(mixed()) }
    }

    pub(crate) fn as_spatial(&mut self) -> Result<&mut Graph<Isometry3<f64>, 6>> {
        if let Dimension::Spatial(graph) = &mut self.0 { Ok(graph) } else { Err(mixed()) }
    }

    /// Adds a measurement of vertex b as seen from vertex a, making the vertices if need be.
    pub fn add_planar_edge(&mut self, a: i64, b: i64, a_from_b: Pose2, information: Matrix3<f64>) -> Result<()> {
        self.as_planar()?.add_edge((a, b), a_from_b, information)
    }

    /// The same for a graph in space.
    pub fn add_spatial_edge(
        &mut self,
        a: i64,
        b: i64,
        a_from_b: Isometry3<f64>,
        information: Matrix6<f64>,
    ) -> Result<()> {
        self.as_spatial()?.add_edge((a, b), a_from_b, information)
    }

    /// For a graph of the measurement's own kind.
    pub(crate) fn add_uncertain_edge(&mut self, a: usize, b: usize, a_from_b: &AnyUncertain) -> Result<()> {
        match a_from_b {
            AnyUncertain::Planar(measured) => {
                let whitening = measured.factor(a, b, Loss::Squared).whitening;
                self.add_planar_edge(a as i64, b as i64, measured.mean, whitening.tr_mul(&whitening))
            }
            AnyUncertain::Spatial(measured) => {
                let whitening = measured.factor(a, b, Loss::Squared).whitening;
                self.add_spatial_edge(a as i64, b as i64, measured.mean, whitening.tr_mul(&whitening))
            }
        }
    }

    /// Gives a vertex a pose, of which a planar graph keeps x, y and yaw. Only fixed vertices need one.
    pub fn set_pose(&mut self, id: i64, pose: Isometry3<f64>) -> Result<()> {
        match &mut self.0 {
            Dimension::Planar(graph) => graph.set_pose(id, Pose2::from_isometry(&pose)),
            Dimension::Spatial(graph) => graph.set_pose(id, pose),
        }
    }

    /// Holds a vertex where it is. Fails if there is no such vertex.
    pub fn fix(&mut self, id: i64) -> Result<()> {
        let found = either!(&mut self.0, graph => graph.vertices.get_mut(&id).map(|vertex| vertex.is_fixed = true));
        found.ok_or_else(|| {
            Error::bad_input(format!("vertex {id} is to be fixed, but no vertex or edge has that id; check it"))
        })
    }

    /// Every vertex's id, in order.
    pub fn ids(&self) -> Vec<i64> {
        either!(&self.0, graph => graph.vertices.keys().copied().collect())
    }

    /// How many edges there are, rejected ones among them.
    pub fn edge_count(&self) -> usize {
        either!(&self.0, graph => graph.constraints.len())
    }

    /// A vertex's pose; none if there is no such vertex, or it has been neither placed nor solved for.
    pub fn pose(&self, id: i64) -> Option<Isometry3<f64>> {
        either!(&self.0, graph => Some(graph.vertices.get(&id)?.pose?.in_space()))
    }

    /// Moves the vertices to where they fit the edges best. After an error they are as they were.
    pub fn relax(&mut self, options: &RelaxOptions) -> Result<Relaxation> {
        either!(&mut self.0, graph => graph.relax(options))
    }
}

fn mixed() -> Error {
    Error::bad_input("planar and spatial poses are mixed in one graph; keep to one kind")
}
