//! The graph: a node for each key frame and an edge for each measurement.
//!
//! A node's pose is the camera's position with the robot's heading, so visual edges need no lever arm; the odometry's
//! offset carries it instead.

use nalgebra::Vector3;

use crate::frontend::appearance::geometric::Polar;
use crate::frontend::motion::{OdometryModel, Step};
use crate::geometry::Pose2;
use crate::geometry::covariance::{UncertainPose, from_sigmas};
use crate::map::RelationKind;
use crate::optim::Solver;
use crate::optim::multilevel::Incremental;

#[derive(Debug, Clone, Default)]
pub struct Node {
    pub pose: Pose2,
    pub recording: usize,
    /// Its pose was given, or it anchors a part of the map.
    pub is_fixed: bool,
    /// Metres along the path since the recording began.
    pub travelled: f64,
    /// How many steps up to here neither odometry nor vision measured.
    pub breaks: usize,
    /// The most matches that it has with a neighbour in time, and the metres to that neighbour.
    pub support: (usize, f64),
    /// The logarithm of its distance from the node before, by each patch of floor.
    pub floor_distances: Vec<f32>,
    pub edges: Vec<usize>,
}

/// How much vision has to say about a step of odometry.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum VisualSupport {
    /// A visual edge measures the same motion.
    Measured,
    /// The pictures overlap, so the robot was not carried far.
    Overlapping,
    Blind,
}

#[derive(Debug, Clone, Copy)]
pub enum Measurement {
    Odometry(Step, VisualSupport),
    /// Stands in where odometry is missing, and says only that the robot is somewhere near.
    Unknown,
    Pose(UncertainPose),
    Polar(Polar),
}

#[derive(Debug, Clone, Copy)]
pub struct Edge {
    pub a: usize,
    pub b: usize,
    pub kind: RelationKind,
    pub measure: Measurement,
}

impl Edge {
    /// Its own two nodes, then those of its unit of length, or its own again.
    pub fn nodes(&self) -> [usize; 4] {
        let unit = if let Measurement::Polar(polar) = self.measure { polar.unit } else { None };
        let (from, to) = unit.unwrap_or((self.a, self.b));
        [self.a, self.b, from, to]
    }

    pub fn other_end(&self, node: usize) -> usize {
        self.a + self.b - node
    }
}

/// What is known and learnt about the robot of one recording.
#[derive(Debug, Clone)]
pub struct Robot {
    /// The first recording of the part of the map that this one belongs to.
    pub part: usize,
    /// Where the camera is on the robot, as its file says.
    pub robot_from_node: Pose2,
    /// Some of its poses were given, which fixes its part's frame and scale.
    pub has_known_poses: bool,
    pub odometry: OdometryModel,
    /// Its biases before any evidence.
    pub first_bias: crate::frontend::motion::Bias,
    /// How many separate times vision or a known pose has checked the odometry.
    pub cross_checks: usize,
    /// Factors on the standard deviations that vision claims for heading, bearing and length.
    pub vision_doubt: [f64; 3],
    /// The logarithm of the odometry's scale by the floor, once that is believed.
    pub floor_scale: Option<f64>,
}

impl Robot {
    pub fn start_from(&mut self, model: OdometryModel) {
        self.odometry = model;
        self.odometry.bias.offset = self.robot_from_node.inverse() * model.bias.offset;
        self.first_bias = self.odometry.bias;
    }
}

#[derive(Debug, Clone, Default)]
pub struct Graph {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
    pub robots: Vec<Robot>,
    /// The height of the first known pose, which frames with none are given too.
    pub known_height: Option<f64>,
    pub solver: Solver,
    /// The state of Multi-Level Relaxation, dropped whenever anything else moves a node.
    pub relaxation: Option<Incremental>,
}

impl Graph {
    pub fn add_robot(&mut self, robot_from_node: Pose2) {
        let mut odometry = OdometryModel::default();
        odometry.bias.offset = robot_from_node.inverse();
        self.robots.push(Robot {
            part: self.robots.len(),
            robot_from_node,
            has_known_poses: false,
            odometry,
            first_bias: odometry.bias,
            cross_checks: 0,
            vision_doubt: [1.5; 3],
            floor_scale: None,
        });
    }

    pub fn add_edge(&mut self, edge: Edge) {
        for node in [edge.a, edge.b] {
            self.nodes[node].edges.push(self.edges.len());
        }
        self.edges.push(edge);
    }

    pub fn robot(&self, node: usize) -> &Robot {
        &self.robots[self.nodes[node].recording]
    }

    pub fn robot_mut(&mut self, node: usize) -> &mut Robot {
        &mut self.robots[self.nodes[node].recording]
    }

    pub fn part(&self, node: usize) -> usize {
        self.robot(node).part
    }

    pub fn between(&self, a: usize, b: usize) -> Pose2 {
        self.nodes[a].pose.between(&self.nodes[b].pose)
    }

    /// An edge as a measurement of b's pose from a's, at today's scale and trust.
    pub fn as_pose(&self, edge: &Edge) -> UncertainPose {
        let robot = self.robot(edge.b);
        match edge.measure {
            Measurement::Odometry(step, _) => robot.odometry.predict(&step),
            Measurement::Unknown => UncertainPose { mean: Pose2::IDENTITY, covariance: from_sigmas(30.0, 30.0, 3.0) },
            Measurement::Pose(pose) => pose,
            Measurement::Polar(polar) => {
                polar.to_pose(polar.unit.map_or(1.0, |(from, to)| self.between(from, to).length()), robot.vision_doubt)
            }
        }
    }

    /// The standard deviations of an edge's odometry. Along the step they go by its length in the map: by the reported one,
    /// steps that are reported too short would weigh more, and shrink the map.
    pub fn odometry_sigmas(&self, edge: &Edge, step: &Step) -> Vector3<f64> {
        let model = &self.robot(edge.b).odometry;
        let (mapped, expected) = (self.between(edge.a, edge.b).length(), model.predict(step).mean.length());
        let mut stretched = *step;
        stretched.travel.distance *= ((mapped + 1e-3) / (expected + 1e-3)).clamp(0.5, 2.0);
        Vector3::new(model.sigmas(&stretched).x, model.sigmas(step).y, model.sigmas(step).z)
    }

    /// Joins b's part to a's by moving one of them whole, so that b lies at `a_from_b`.
    ///
    /// The part with known poses stays, or else the older one.
    pub fn join(&mut self, a: usize, b: usize, a_from_b: Pose2) {
        let of_a_from_of_b = self.nodes[a].pose * a_from_b * self.nodes[b].pose.inverse();
        let (of_a, of_b) = (self.part(a), self.part(b));
        let precedence = |part: usize| (!self.has_known_poses(part), part);
        let (stays, moves, motion) = if precedence(of_a) < precedence(of_b) {
            (of_a, of_b, of_a_from_of_b)
        } else {
            (of_b, of_a, of_a_from_of_b.inverse())
        };
        self.carry(moves, motion);
        self.robots.iter_mut().filter(|robot| robot.part == moves).for_each(|robot| robot.part = stays);
    }

    /// Fixes a node at a known pose. The first such node carries its part into the frame of the known poses.
    pub fn pin(&mut self, node: usize, pose: Pose2) {
        let part = self.part(node);
        if !self.has_known_poses(part) {
            self.carry(part, pose * self.nodes[node].pose.inverse());
            let shared = self.robots.iter().find(|robot| robot.has_known_poses).map_or(part, |robot| robot.part);
            self.robots.iter_mut().filter(|robot| robot.part == part).for_each(|robot| robot.part = shared);
        }
        let robot = self.robot_mut(node);
        (robot.has_known_poses, robot.cross_checks) = (true, robot.cross_checks + 1);
        (self.nodes[node].pose, self.nodes[node].is_fixed) = (pose, true);
        self.relaxation = None;
    }

    /// Moves a part whole. It loses its anchor, but known poses stay rigid.
    fn carry(&mut self, part: usize, motion: Pose2) {
        self.relaxation = None;
        let stays_fixed = self.has_known_poses(part);
        for node in self.nodes.iter_mut().filter(|node| self.robots[node.recording].part == part) {
            (node.pose, node.is_fixed) = (motion * node.pose, node.is_fixed && stays_fixed);
        }
    }

    pub fn has_known_poses(&self, part: usize) -> bool {
        self.robots.iter().any(|robot| robot.part == part && robot.has_known_poses)
    }
}
