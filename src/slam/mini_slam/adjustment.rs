//! The least-squares problem of the graph: some or all of its poses and, with all, the odometry's biases.

use std::collections::HashMap;

use nalgebra::{Matrix3, Vector3};

use super::graph::{Edge, Graph, Measurement, VisualSupport};
use crate::frontend::motion::{Bias, Step};
use crate::geometry::Pose2;
use crate::geometry::dual::{Dual, jacobians, values};
use crate::map::EdgeKind;
use crate::optim::Loss;

use crate::geometry::pose::GraphPose;
use crate::optim::least_squares::{Problem, Terms};

/// Standard deviations beyond which a measurement's pull fades.
pub const KNEE: f64 = 2.5;
/// Before any evidence: the spread of the odometry's scale, excess of turn, and drift in radians a metre.
const RATE_SIGMAS: Vector3<f64> = Vector3::new(0.05, 0.05, 0.03);
/// How far the point that the odometry follows may be from where the camera file puts it, in metres and radians.
const OFFSET_SIGMAS: Vector3<f64> = Vector3::new(0.3, 0.1, 0.1);
/// Holds a scale that nothing measures. Left free, it would shrink the map to shrink its errors.
const HELD: f64 = 1e-5;
const FLOOR_SCALE_SIGMA: f64 = 1e-3;
/// Any bias can explain one or two misclosures, so none is learnt from fewer checks than this.
const LEAST_CROSS_CHECKS: usize = 4;

/// A residual as a function of dual numbers, given once without Jacobians and once with.
macro_rules! add_term {
    ($terms:expr, $blocks:expr, $loss:expr, $unknowns:literal, |$n:ident| $rows:expr) => {{
        let plain = {
            const $n: usize = 0;
            $rows
        };
        $terms.add($blocks, $loss, values(&plain), || {
            const $n: usize = $unknowns;
            jacobians::<_, $unknowns, 3, _>(&$rows)
        });
    }};
}

#[derive(Debug, Clone)]
pub struct Unknowns {
    poses: Vec<Pose2>,
    biases: Vec<Bias>,
}

/// The free poses' blocks come first, then two for each recording's bias.
pub struct Adjustment<'a> {
    graph: &'a Graph,
    free: Vec<usize>,
    /// Each edge that touches a free pose, and the blocks of its nodes.
    pub edges: Vec<(&'a Edge, [Option<usize>; 4])>,
    learns_bias: bool,
    /// Takes the place of [`KNEE`] for revisits.
    loop_knee: f64,
}

impl<'a> Adjustment<'a> {
    /// The given nodes, with all else held.
    pub fn of_nodes(graph: &'a Graph, nodes: impl Iterator<Item = usize>) -> Self {
        let free: Vec<usize> = nodes.filter(|&node| !graph.nodes[node].is_fixed).collect();
        let mut edges: Vec<usize> = free.iter().flat_map(|&node| graph.edges_at(node)).copied().collect();
        edges.sort_unstable();
        edges.dedup();
        Self::new(graph, free, edges.into_iter(), false, KNEE)
    }

    pub fn of_everything(graph: &'a Graph, loop_knee: f64) -> Self {
        let free = (0..graph.nodes.len()).filter(|&node| !graph.nodes[node].is_fixed).collect();
        Self::new(graph, free, (0..graph.edges.len()).filter(|&edge| graph.is_believed(edge)), true, loop_knee)
    }

    fn new(
        graph: &'a Graph,
        free: Vec<usize>,
        edges: impl Iterator<Item = usize>,
        learns_bias: bool,
        loop_knee: f64,
    ) -> Self {
        let block_of: HashMap<usize, usize> = free.iter().copied().zip(0..).collect();
        let edges = edges
            .map(|edge| &graph.edges[edge])
            .map(|edge| (edge, edge.nodes().map(|node| block_of.get(&node).copied())))
            .collect();
        Self { graph, free, edges, learns_bias, loop_knee }
    }

    pub fn start(&self) -> Unknowns {
        let poses = self.free.iter().map(|&node| self.graph.nodes[node].pose).collect();
        Unknowns { poses, biases: self.graph.robots.iter().map(|robot| robot.odometry.bias).collect() }
    }

    /// What to store in the graph, which this problem still borrows.
    pub fn result(self, unknowns: Unknowns) -> impl FnOnce(&mut Graph) + use<> {
        let free = self.free;
        move |graph| {
            free.into_iter().zip(unknowns.poses).for_each(|(node, pose)| graph.nodes[node].pose = pose);
            graph.robots.iter_mut().zip(unknowns.biases).for_each(|(robot, bias)| robot.odometry.bias = bias);
        }
    }

    fn bias_blocks(&self, recording: usize) -> [Option<usize>; 2] {
        [0, 1].map(|block| self.learns_bias.then_some(self.free.len() + 2 * recording + block))
    }

    /// Position and heading are separate terms, since wheels can slip in one and not in the other.
    fn add_odometry(
        &self,
        terms: &mut impl Terms<3>,
        blocks: [Option<usize>; 4],
        loss: Loss,
        (step, sigmas): (&Step, Vector3<f64>),
        bias: &Bias,
        poses: &[Pose2; 4],
    ) {
        fn scaled<const N: usize, const R: usize>(
            errors: [Dual<N>; 3],
            sigmas: Vector3<f64>,
            rows: [usize; R],
        ) -> [Dual<N>; R] {
            rows.map(|row| errors[row] / sigmas[row])
        }
        add_term!(terms, blocks, loss, 12, |N| scaled(bias.error::<N>(step, &poses[0], &poses[1]), sigmas, [0, 1]));
        add_term!(terms, blocks, loss, 12, |N| scaled(bias.error::<N>(step, &poses[0], &poses[1]), sigmas, [2]));
    }

    fn add_priors(&self, terms: &mut impl Terms<3>, biases: &[Bias]) {
        for (recording, (robot, bias)) in self.graph.robots.iter().zip(biases).enumerate() {
            let part = self.graph.recordings[recording].part;
            let has_known_poses = self.graph.has_known_poses(part);
            let sees_floor = |other: usize| {
                self.graph.recordings[other].part == part && self.graph.robots[other].floor_scale.is_some()
            };
            let scale_sigma = if robot.floor_scale.is_some() && !has_known_poses {
                FLOOR_SCALE_SIGMA
            } else if part != recording || has_known_poses || (0..biases.len()).any(sees_floor) {
                RATE_SIGMAS.x
            } else {
                HELD
            };
            let mut expected = Vector3::from(robot.first_bias.rates());
            expected.x = robot.floor_scale.unwrap_or(expected.x);
            let rates = Vector3::from(bias.rates()) - expected;
            let offset = bias.offset.minus(&robot.first_bias.offset);
            let priors = [(rates, Vector3::new(scale_sigma, RATE_SIGMAS.y, RATE_SIGMAS.z)), (offset, OFFSET_SIGMAS)];
            for (block, (error, sigmas)) in self.bias_blocks(recording).into_iter().zip(priors) {
                let sigmas = if robot.cross_checks < LEAST_CROSS_CHECKS { Vector3::repeat(HELD) } else { sigmas };
                terms.add([block], Loss::Squared, error.component_div(&sigmas), || {
                    [Matrix3::from_diagonal(&sigmas.map(f64::recip))]
                });
            }
        }
    }
}

impl Problem<3> for Adjustment<'_> {
    type State = Unknowns;

    fn block_count(&self) -> usize {
        self.free.len() + if self.learns_bias { 2 * self.graph.robots.len() } else { 0 }
    }

    fn chain(&self, unknowns: &Unknowns) -> Option<(usize, impl Fn(usize, usize) -> Matrix3<f64>)> {
        Some((self.free.len(), |from: usize, to: usize| unknowns.poses[from].carry(&unknowns.poses[to])))
    }

    /// Each edge gives three rows.
    fn list_terms(&self, unknowns: &Unknowns, terms: &mut impl Terms<3>) {
        for &(edge, blocks) in &self.edges {
            let robust = Loss::Cauchy(if edge.kind == EdgeKind::Loop { self.loop_knee } else { KNEE });
            let nodes = edge.nodes();
            let recording = self.graph.nodes[edge.b].recording;
            let robot = self.graph.robot(edge.b);
            let poses: [Pose2; 4] = std::array::from_fn(|end| {
                blocks[end].map_or(self.graph.nodes[nodes[end]].pose, |block| unknowns.poses[block])
            });
            let ends = [blocks[0], blocks[1]];
            let [a, b, ..] = poses;
            match edge.measurement {
                Measurement::Odometry(step, visual_support) => {
                    // With no second opinion, giving a step up would cut the map in two.
                    let loss = if visual_support == VisualSupport::Measured { robust } else { Loss::Huber(KNEE) };
                    let [rates, offset] = self.bias_blocks(recording);
                    self.add_odometry(
                        terms,
                        [ends[0], ends[1], rates, offset],
                        loss,
                        (&step, self.graph.odometry_sigmas(edge, &step)),
                        &unknowns.biases[recording],
                        &poses,
                    );
                }
                Measurement::Polar(polar) => {
                    let [heading, bearing, length] = robot.vision_doubt;
                    add_term!(terms, ends, robust, 6, |N| {
                        let errors = polar.angle_errors::<N>(&a, &b);
                        [errors[0] / heading, errors[1] / bearing]
                    });
                    add_term!(terms, blocks, robust, 12, |N| [polar.length_error::<N>(&poses) / length]);
                }
                Measurement::Pose(_) | Measurement::Unknown => {
                    self.graph.as_pose(edge).factor(edge.a, edge.b, robust).add_term(terms, ends, &a, &b);
                }
            }
        }
        if self.learns_bias {
            self.add_priors(terms, &unknowns.biases);
        }
    }

    fn stepped(&self, unknowns: &Unknowns, step: &[f64]) -> Unknowns {
        let (of_poses, of_biases) = step.split_at(3 * self.free.len());
        let mut biases = unknowns.biases.clone();
        biases.iter_mut().zip(of_biases.chunks(6)).for_each(|(bias, step)| *bias = bias.nudged(step));
        Unknowns {
            poses: unknowns.poses.iter().zip(of_poses.chunks(3)).map(|(pose, step)| pose.nudged(step)).collect(),
            biases,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::camera::Rig;
    use crate::geometry::random::Random;
    use crate::optim::least_squares::gradient_error;
    use crate::sim::Scene;
    use crate::slam::mini_slam::{MiniSlam, MiniSlamOptions};

    #[test]
    fn the_gradient_matches_finite_differences() {
        let run = Scene::office().simulate(None, 0).unwrap();
        let mut slam = MiniSlam::new(&Rig::new(run.camera().clone()), MiniSlamOptions::default()).unwrap();
        slam.push_all(run.frames().take(9)).unwrap();
        slam.graph.robots[0].floor_scale = Some(0.0);
        assert!(slam.graph.edges.iter().any(|edge| edge.nodes()[2] != edge.a));
        let problem = Adjustment::of_everything(&slam.graph, 50.0);
        let mut random = Random::new(1, &[]);
        let step: Vec<f64> = (0..3 * problem.block_count()).map(|_| random.normal(0.003)).collect();
        assert!(gradient_error(&problem, &problem.stepped(&problem.start(), &step)) < 1e-6);
    }
}
