//! Mini-SLAM's graph: a node for each key frame and an edge for each measurement.
//!
//! A node's pose is the camera's position with the robot's heading, so visual edges need no lever arm; the odometry's
//! offset carries it instead.

use std::ops::{Deref, DerefMut};

use nalgebra::Vector3;

use crate::camera::Camera;
use crate::frontend::appearance::geometric::Polar;
use crate::frontend::motion::{Bias, OdometryModel, Step};
use crate::geometry::Pose2;
use crate::geometry::uncertain::Uncertain2;
use crate::map::{EdgeKind, Map};
use crate::optim::Solver;
use crate::optim::multilevel::Incremental;
use crate::slam::graph::{GraphEdge, SessionGraph};

/// What is known of a node beyond its pose.
#[derive(Debug, Clone, Default)]
pub struct NodeNotes {
    /// Metres along the path since the recording began.
    pub travelled: f64,
    /// How many steps up to here neither odometry nor vision measured.
    pub breaks: usize,
    /// The most matches that it has with a neighbour in time, and the metres to that neighbour.
    pub neighbour_matches: usize,
    pub neighbour_distance: f64,
    /// The logarithm of its distance from the node before, by each patch of floor.
    pub floor_distances: Vec<f32>,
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
    Pose(Uncertain2),
    Polar(Polar),
}

#[derive(Debug, Clone, Copy)]
pub struct Edge {
    pub a: usize,
    pub b: usize,
    pub kind: EdgeKind,
    pub measurement: Measurement,
    /// What a loop rests on.
    pub similarity: f64,
    pub matches: usize,
}

impl Edge {
    pub fn new(a: usize, b: usize, kind: EdgeKind, measurement: Measurement) -> Self {
        Self { a, b, kind, measurement, similarity: 0.0, matches: 0 }
    }

    /// Its own two nodes, then those of its unit of length, or its own again.
    pub fn nodes(&self) -> [usize; 4] {
        let unit = if let Measurement::Polar(polar) = self.measurement { polar.unit } else { None };
        let (from, to) = unit.unwrap_or((self.a, self.b));
        [self.a, self.b, from, to]
    }
}

impl GraphEdge for Edge {
    fn ends(&self) -> [usize; 2] {
        [self.a, self.b]
    }

    /// A neighbour with a wrong length still gives a heading, which its robust loss keeps.
    fn is_refutable(&self) -> bool {
        self.kind == EdgeKind::Loop
    }
}

/// What is known and learnt about the robot of one recording.
#[derive(Debug, Clone)]
pub struct Robot {
    /// Where the camera is on the robot, as its file says.
    pub robot_from_node: Pose2,
    pub odometry: OdometryModel,
    /// Its biases before any evidence.
    pub first_bias: Bias,
    /// How many separate times vision or a known pose has checked the odometry.
    pub cross_checks: usize,
    /// Factors on the standard deviations that vision claims for heading, bearing and length.
    pub vision_doubt: [f64; 3],
    /// The logarithm of the odometry's scale by the floor, once that is believed.
    pub floor_scale: Option<f64>,
}

impl Robot {
    pub fn new(camera: &Camera, mut odometry: OdometryModel) -> Self {
        let lever = camera.robot_from_camera().translation;
        let robot_from_node = Pose2::new(lever.x, lever.y, 0.0);
        odometry.bias.offset = robot_from_node.inverse() * odometry.bias.offset;
        Self {
            robot_from_node,
            odometry,
            first_bias: odometry.bias,
            cross_checks: 0,
            vision_doubt: [1.5; 3],
            floor_scale: None,
        }
    }
}

/// The session graph, with the unknowns that Mini-SLAM solves for beside the poses.
#[derive(Debug, Clone)]
pub struct Graph {
    poses: SessionGraph<Pose2, 3, Edge>,
    /// One for each node, and one for each recording.
    pub notes: Vec<NodeNotes>,
    pub robots: Vec<Robot>,
    /// The height of the first known pose, which frames with none are given too.
    pub known_height: Option<f64>,
    pub solver: Solver,
    /// The state of Multi-Level Relaxation, dropped whenever anything else moves a node.
    pub relaxation: Option<Incremental>,
}

impl Deref for Graph {
    type Target = SessionGraph<Pose2, 3, Edge>;

    fn deref(&self) -> &Self::Target {
        &self.poses
    }
}

impl DerefMut for Graph {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.poses
    }
}

impl Graph {
    /// With a fixed node for each of the map's key frames.
    pub fn new(map: &Map, solver: Solver) -> Self {
        let robots: Vec<Robot> =
            map.cameras.iter().map(|camera| Robot::new(camera, OdometryModel::default())).collect();
        let node_pose = |number: usize| {
            let frame = &map.key_frames[number];
            Pose2::from_isometry(&frame.map_from_robot) * robots[frame.recording].robot_from_node
        };
        Self {
            poses: SessionGraph::inheriting(map, node_pose),
            notes: vec![NodeNotes::default(); map.key_frames.len()],
            robots,
            known_height: map.key_frames.first().map(|frame| frame.map_from_robot.translation.z),
            solver,
            relaxation: None,
        }
    }

    pub fn robot(&self, node: usize) -> &Robot {
        &self.robots[self.nodes[node].recording]
    }

    pub fn robot_mut(&mut self, node: usize) -> &mut Robot {
        &mut self.robots[self.poses.nodes[node].recording]
    }

    pub fn robot_pose(&self, node: usize) -> Pose2 {
        self.nodes[node].pose * self.robot(node).robot_from_node.inverse()
    }

    /// Notes that two neighbours in time have so many matches.
    pub fn note_neighbours(&mut self, a: usize, b: usize, matches: usize) {
        let distance = self.between(a, b).length();
        for node in [a, b] {
            let notes = &mut self.notes[node];
            if matches > notes.neighbour_matches {
                notes.neighbour_matches = matches;
                notes.neighbour_distance = distance;
            }
        }
    }

    /// An edge as a measurement of b's pose from a's, at today's scale and trust.
    pub fn as_pose(&self, edge: &Edge) -> Uncertain2 {
        let robot = self.robot(edge.b);
        match edge.measurement {
            Measurement::Odometry(step, _) => robot.odometry.predict(&step),
            Measurement::Unknown => Uncertain2::default().widened(30.0, 3.0),
            Measurement::Pose(pose) => pose,
            Measurement::Polar(polar) => {
                polar.to_pose(polar.unit.map_or(1.0, |(from, to)| self.between(from, to).length()), robot.vision_doubt)
            }
        }
    }

    /// The squared Mahalanobis distance of the poses as they stand from an edge's measurement.
    pub fn chi_squared(&self, edge: &Edge) -> f64 {
        Uncertain2::exactly(self.between(edge.a, edge.b)).disagreement(&self.as_pose(edge))
    }

    /// The standard deviations of an edge's odometry. Along the step they go by its length in the map: by the reported one,
    /// steps that are reported too short would weigh more, and shrink the map.
    pub fn odometry_sigmas(&self, edge: &Edge, step: &Step) -> Vector3<f64> {
        let model = &self.robot(edge.b).odometry;
        let mapped = self.between(edge.a, edge.b).length();
        let expected = model.predict(step).mean.length();
        let mut stretched = *step;
        stretched.travel.distance *= ((mapped + 1e-3) / (expected + 1e-3)).clamp(0.5, 2.0);
        Vector3::new(model.sigmas(&stretched).x, model.sigmas(step).y, model.sigmas(step).z)
    }
}
