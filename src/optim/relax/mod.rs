//! Optimising a user's pose graph: a linear first guess, then least squares, with or without false loops.

mod first_guess;
mod pose_graph;
pub mod robust;
#[cfg(test)]
pub mod tests;

use std::collections::BTreeMap;

use nalgebra::{DMatrix, SMatrix};
pub use pose_graph::{Dimension, PoseGraph};
use serde::Deserialize;

use super::edges::{Factor, FactorProblem};
use super::least_squares::{Effort, cost, minimise};
use super::{Loss, Solver, marginals};
use crate::error::{Error, Result, ensure};
use crate::geometry::pose::{GraphPose, Rigid};

/// The most edges, and the most vertices, in a graph.
pub const MAX_SIZE: usize = 5_000_000;

/// Settings for [`PoseGraph::relax`].
#[derive(Debug, Clone, Default, PartialEq, serde::Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct RelaxOptions {
    /// Reject false loop closures. Edges between neighbours in the order of the ids are odometry, and always kept.
    pub robust: bool,
    /// How each step is solved.
    pub solver: Solver,
    /// Also find each vertex's covariance.
    #[serde(skip)]
    pub covariances: bool,
}

/// What [`PoseGraph::relax`] did.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Relaxation {
    /// The objective at the given poses; none if some vertex had none.
    pub chi_squared_before: Option<f64>,
    /// The objective now, over the edges that were kept.
    pub chi_squared: f64,
    /// False if the solver gave up while the objective was still falling.
    pub converged: bool,
    /// How many separate parts the kept edges leave. Each stays anchored at its fixed vertices, or else at its lowest id.
    pub parts: usize,
    /// The two ids of each edge that was rejected.
    pub rejected: Vec<(i64, i64)>,
    /// If asked for, each vertex's id and covariance, given the anchors: of x, y and yaw in a planar graph, and of a
    /// shift and a rotation vector in the vertex's own axes in a spatial one.
    pub covariances: Vec<(i64, DMatrix<f64>)>,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Vertex<P> {
    pub pose: Option<P>,
    pub is_fixed: bool,
}

/// An edge as the user gave it.
#[derive(Debug, Clone, Copy)]
pub struct Constraint<P, const B: usize> {
    pub ids: (i64, i64),
    pub a_from_b: P,
    pub information: SMatrix<f64, B, B>,
    whitening: SMatrix<f64, B, B>,
    pub is_rejected: bool,
}

#[derive(Debug, Clone, Default)]
pub struct Graph<P, const B: usize> {
    pub vertices: BTreeMap<i64, Vertex<P>>,
    pub constraints: Vec<Constraint<P, B>>,
}

fn check_pose<P: GraphPose<B>, const B: usize>(pose: &P) -> Result<()> {
    let (pose, limit) = (pose.in_space(), crate::sensor::MAX_COORDINATE);
    ensure!(
        pose.translation.vector.norm() < limit && pose.rotation.norm().is_finite(),
        "a pose is not finite, or is beyond {limit:e} m; give metres"
    );
    Ok(())
}

/// `W` with `WᵀW` equal to an information matrix, which may be singular but not negative.
fn whitening<const B: usize>(information: &SMatrix<f64, B, B>) -> Option<SMatrix<f64, B, B>> {
    if let Some(factor) = information.cholesky() {
        return Some(factor.l().transpose());
    }
    // Scaled to a unit diagonal, so that a large entry cannot hide a negative one.
    let scales = information.diagonal().map(|entry| if entry == 0.0 { 1.0 } else { entry.abs().sqrt() });
    let eigen = DMatrix::from_fn(B, B, |i, j| information[(i, j)] / (scales[i] * scales[j]))
        .try_symmetric_eigen(1e-14, 1000)?;
    let root = |row: usize, column: usize| {
        eigen.eigenvalues[row].max(0.0).sqrt() * eigen.eigenvectors[(column, row)] * scales[column]
    };
    (eigen.eigenvalues.min() > -1e-5).then(|| SMatrix::from_fn(root))
}

impl<P: GraphPose<B>, const B: usize> Graph<P, B> {
    pub fn vertex(&mut self, id: i64) -> Result<&mut Vertex<P>> {
        ensure!(
            self.vertices.len().max(self.constraints.len()) < MAX_SIZE,
            "the graph has more than {MAX_SIZE} vertices or edges; split it"
        );
        Ok(self.vertices.entry(id).or_default())
    }

    pub fn set_pose(&mut self, id: i64, pose: P) -> Result<()> {
        check_pose(&pose)?;
        self.vertex(id)?.pose = Some(pose);
        Ok(())
    }

    pub fn add_edge(&mut self, (a, b): (i64, i64), a_from_b: P, information: SMatrix<f64, B, B>) -> Result<()> {
        check_pose(&a_from_b)?;
        ensure!(a != b, "an edge joins vertex {a} to itself; remove it");
        ensure!(
            information.iter().all(|entry| entry.abs() < 1e30),
            "an information matrix is not finite, or is beyond 1e30; scale it down"
        );
        let information = (information + information.transpose()) / 2.0;
        let whitening = whitening(&information).ok_or_else(|| {
            Error::bad_input("the information matrix is not positive semi-definite; check the order of its entries, which differs between g2o and TORO")
        })?;
        [a, b].into_iter().try_for_each(|id| self.vertex(id).map(drop))?;
        self.constraints.push(Constraint { ids: (a, b), a_from_b, information, whitening, is_rejected: false });
        Ok(())
    }

    fn relax<const D: usize>(&mut self, options: &RelaxOptions) -> Result<Relaxation>
    where
        P: Rigid<D>,
    {
        let ids: Vec<i64> = self.vertices.keys().copied().collect();
        let index = |id: i64| ids.partition_point(|&other| other < id);
        let edge = |given: &Constraint<P, B>| Factor {
            a: index(given.ids.0),
            b: index(given.ids.1),
            a_from_b: given.a_from_b,
            whitening: given.whitening,
            loss: Loss::Squared,
        };
        let mut edges: Vec<Factor<P, B>> = self.constraints.iter().map(edge).collect();
        let (is_fixed, anchor_of) = self.anchors(&edges);
        let placed: Vec<Option<P>> = self.vertices.values().map(|vertex| vertex.pose).collect();
        let given: Vec<P> =
            placed.iter().zip(anchor_of).map(|(pose, anchor)| pose.or(placed[anchor]).unwrap_or_default()).collect();
        let chi_squared_before = self
            .vertices
            .values()
            .all(|vertex| vertex.pose.is_some())
            .then(|| cost(&FactorProblem::new(&edges, &is_fixed), &given));
        let effort = Effort { solver: options.solver, ..Effort::new(100, 1e-5) };
        let (start, is_kept) = if options.robust {
            let is_odometry: Vec<bool> = edges.iter().map(|edge| edge.a.abs_diff(edge.b) == 1).collect();
            robust::reject_false_loops(&edges, &is_odometry, &is_fixed, given, effort)
        } else {
            (first_guess::better_start(&edges, &is_fixed, given), vec![true; edges.len()])
        };
        edges = edges.into_iter().zip(&is_kept).filter(|(_, is_kept)| **is_kept).map(|(edge, _)| edge).collect();
        let (is_fixed, _) = self.anchors(&edges);
        let parts = roots(ids.len(), edges.iter().map(|edge| (edge.a, edge.b)))
            .into_iter()
            .enumerate()
            .filter(|(vertex, root)| vertex == root)
            .count();
        let problem = FactorProblem::new(&edges, &is_fixed);
        let solution = minimise(&problem, start, effort);
        if !solution.cost.is_finite() {
            return Err(Error::no_result("the objective overflows; scale the information matrices down"));
        }
        let covariances =
            if options.covariances { covariances(&problem, &solution.state, &ids, &is_fixed)? } else { Vec::new() };
        self.vertices.values_mut().zip(solution.state).for_each(|(vertex, pose)| vertex.pose = Some(pose));
        self.constraints.iter_mut().zip(is_kept).for_each(|(given, is_kept)| given.is_rejected = !is_kept);
        let rejected = self.constraints.iter().filter(|given| given.is_rejected).map(|given| given.ids).collect();
        Ok(Relaxation {
            chi_squared_before,
            chi_squared: solution.cost,
            converged: solution.has_converged,
            parts,
            rejected,
            covariances,
        })
    }

    /// Which vertices stay put, and one of those in each vertex's component. A fixed vertex with no pose can only be the one.
    fn anchors(&self, edges: &[Factor<P, B>]) -> (Vec<bool>, Vec<usize>) {
        let (vertices, roots): (Vec<&Vertex<P>>, _) =
            (self.vertices.values().collect(), roots(self.vertices.len(), edges.iter().map(|edge| (edge.a, edge.b))));
        let mut is_fixed: Vec<bool> = vertices.iter().map(|vertex| vertex.is_fixed && vertex.pose.is_some()).collect();
        let mut anchor_of: Vec<usize> = (0..vertices.len()).collect();
        let claim = |index: usize| (is_fixed[index], vertices[index].is_fixed, vertices[index].pose.is_some());
        for (index, &root) in roots.iter().enumerate() {
            if claim(index) > claim(anchor_of[root]) {
                anchor_of[root] = index;
            }
        }
        let anchors: Vec<usize> = roots.iter().map(|&root| anchor_of[root]).collect();
        anchors.iter().for_each(|&anchor| is_fixed[anchor] = true);
        (is_fixed, anchors)
    }
}

/// For each of `count` items, the lowest that the pairs connect it to.
fn roots(count: usize, pairs: impl Iterator<Item = (usize, usize)>) -> Vec<usize> {
    let mut parents: Vec<usize> = (0..count).collect();
    let find = |parents: &mut Vec<usize>, mut index: usize| {
        while parents[index] != index {
            parents[index] = parents[parents[index]];
            index = parents[index];
        }
        index
    };
    for (a, b) in pairs {
        let (a, b) = (find(&mut parents, a), find(&mut parents, b));
        parents[a.max(b)] = a.min(b);
    }
    (0..count).map(|index| find(&mut parents, index)).collect()
}

fn covariances<P: GraphPose<B>, const B: usize>(
    problem: &FactorProblem<P, B>,
    poses: &Vec<P>,
    ids: &[i64],
    is_fixed: &[bool],
) -> Result<Vec<(i64, DMatrix<f64>)>> {
    let undetermined = || {
        Error::no_result(
            "the edges leave some pose undetermined, so it has no covariance; add edges, or do not ask for covariances",
        )
    };
    let mut of_free = marginals::covariances(problem, poses).ok_or_else(undetermined)?.into_iter();
    let of_vertex = |(&id, &is_fixed): (&i64, &bool)| {
        let covariance = if is_fixed { None } else { of_free.next() };
        (id, DMatrix::from_column_slice(B, B, covariance.unwrap_or(SMatrix::zeros()).as_slice()))
    };
    Ok(ids.iter().zip(is_fixed).map(of_vertex).collect())
}
