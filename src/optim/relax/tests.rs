use nalgebra::{Isometry3, SVector};

use super::*;
use crate::geometry::Pose2;
use crate::geometry::random::Random;
use crate::optim::least_squares::NormalEquations;

const LAP: usize = 50;

/// Noisy edges, in order of arrival, along laps of a ring with a loop closure at every fifth pose; and the truth.
pub fn laps<P: GraphPose<B>, const B: usize>(count: usize, seed: u64) -> (Vec<Factor<P, B>>, Vec<P>) {
    let mut random = Random::new(seed, &[]);
    let pose = |step: [f64; B]| P::default().stepped(&step);
    let stride = pose(std::array::from_fn(|axis| {
        if axis == 0 {
            1.0
        } else if axis == B - 1 {
            std::f64::consts::TAU / LAP as f64
        } else {
            0.0
        }
    }));
    let truth: Vec<P> =
        std::iter::successors(Some(P::default()), |&pose| Some(pose.then(&stride))).take(count).collect();
    // In space, the error of a rotation is half its angle.
    let whitening =
        SMatrix::from_diagonal(&SVector::from_fn(|axis, _| if axis >= 3 { 2.0 / 0.03 } else { 1.0 / 0.03 }));
    let pairs = (1..count).flat_map(|b| {
        [Some((b - 1, stride)), (b % 5 == 0 && b >= LAP).then(|| (b - LAP, P::default()))]
            .into_iter()
            .flatten()
            .map(move |(a, truth)| (a, b, truth))
    });
    let edges = pairs.map(|(a, b, truth)| Factor {
        a,
        b,
        a_from_b: truth.then(&pose([(); B].map(|()| random.normal(0.03)))),
        whitening,
        loss: Loss::Squared,
    });
    (edges.collect(), truth)
}

fn graph_of<P: GraphPose<B>, const B: usize>(edges: &[Factor<P, B>]) -> Graph<P, B> {
    let mut graph = Graph::default();
    for edge in edges {
        graph.add_edge((edge.a as i64, edge.b as i64), edge.a_from_b, edge.whitening.tr_mul(&edge.whitening)).unwrap();
    }
    graph
}

fn anchored_first(count: usize) -> Vec<bool> {
    (0..count).map(|pose| pose == 0).collect()
}

fn both_solvers_reach_the_optimum<P: GraphPose<B> + Rigid<D>, const B: usize, const D: usize>() {
    let (edges, truth) = laps::<P, B>(300, 2);
    let optimum = minimise(&FactorProblem::new(&edges, &anchored_first(300)), truth, Effort::new(100, 1e-12)).cost;
    assert!((optimum / (50 * B) as f64 - 1.0).abs() < 0.3);
    for solver in [Solver::Cholesky, Solver::MultiLevel] {
        let found = graph_of(&edges).relax(&RelaxOptions { solver, ..Default::default() }).unwrap();
        assert!(
            (found.chi_squared / optimum - 1.0).abs() < 1e-4,
            "{solver:?}: {} against {optimum}",
            found.chi_squared
        );
    }
}

#[test]
fn both_solvers_reach_the_optimum_with_no_first_guess() {
    both_solvers_reach_the_optimum::<Pose2, 3, 2>();
    both_solvers_reach_the_optimum::<Isometry3<f64>, 6, 3>();
}

#[test]
fn escapes_a_start_that_is_wound_the_wrong_way() {
    let (edges, _) = laps::<Pose2, 3>(60, 3);
    let straight: Vec<Pose2> = (0..60).map(|pose| Pose2::new(f64::from(pose), 0.0, 0.0)).collect();
    let stuck =
        minimise(&FactorProblem::new(&edges, &anchored_first(60)), straight.clone(), Effort::new(200, 1e-9)).cost;
    let mut graph = graph_of(&edges);
    (0..).zip(straight).for_each(|(id, pose)| graph.set_pose(id, pose).unwrap());
    assert!(stuck > 200.0 && graph.relax(&RelaxOptions::default()).unwrap().chi_squared < 20.0, "{stuck}");
}

fn rejects_the_false_loops<P: GraphPose<B> + Rigid<D>, const B: usize, const D: usize>() {
    let (mut edges, _) = laps::<P, B>(300, 4);
    let invented: Vec<(i64, i64)> = (0..15).map(|nth| (17 * nth, (17 * nth + 60 + 2 * nth) % 300)).collect();
    edges.extend(
        invented
            .iter()
            .map(|&(a, b)| Factor { a: a as usize, b: b as usize, a_from_b: P::default(), ..edges[0] })
            .collect::<Vec<_>>(),
    );
    assert_eq!(
        graph_of(&edges).relax(&RelaxOptions { robust: true, ..Default::default() }).unwrap().rejected,
        invented
    );
}

#[test]
fn rejects_the_false_loops_and_no_true_one() {
    rejects_the_false_loops::<Pose2, 3, 2>();
    rejects_the_false_loops::<Isometry3<f64>, 6, 3>();
}

#[test]
fn rejects_false_loops_that_agree_with_each_other_whatever_the_ids() {
    let (mut edges, _) = laps::<Pose2, 3>(300, 6);
    edges.extend((20..28).map(|a| Factor { a, b: a + 75, a_from_b: Pose2::IDENTITY, ..edges[0] }).collect::<Vec<_>>());
    edges.iter_mut().for_each(|edge| (edge.a, edge.b) = (7 * edge.a, 7 * edge.b));
    let found = graph_of(&edges).relax(&RelaxOptions { robust: true, ..Default::default() }).unwrap();
    assert_eq!(found.rejected, (20..28).map(|a| (7 * a, 7 * (a + 75))).collect::<Vec<_>>());
}

#[test]
fn covariances_equal_the_dense_inverse() {
    let (edges, truth) = laps::<Isometry3<f64>, 6>(70, 5);
    let problem = FactorProblem::new(&edges, &anchored_first(70));
    let mut equations = NormalEquations::shaped_for(&problem, &truth);
    equations.fill(&problem, &truth);
    let unit = |at: usize| {
        (0..69).map(|block| SVector::from_fn(|axis, _| f64::from(6 * block + axis == at))).collect::<Vec<_>>()
    };
    let dense = DMatrix::from_iterator(
        414,
        414,
        (0..414).flat_map(|at| equations.hessian.times(&unit(at))).flat_map(|block| block.data.0[0]),
    );
    let inverse = dense.try_inverse().unwrap();
    for (block, covariance) in marginals::covariances(&problem, &truth).unwrap().iter().enumerate() {
        assert!((covariance - inverse.fixed_view::<6, 6>(6 * block, 6 * block)).norm() < 1e-7 * covariance.norm());
    }
}
