//! How a map was made, as its report tells it.

use nalgebra::{Isometry3, Point3};

use crate::optim::relax::PoseGraph;

#[derive(Debug, Clone)]
pub enum Diagnostics {
    /// The map's own key frames and relations tell it.
    KeyFrames,
    Atlas(Box<AtlasDiagnostics>),
    Particles(Box<ParticleDiagnostics>),
}

/// How Atlas made a map.
#[derive(Debug, Clone)]
pub struct AtlasDiagnostics {
    /// Each submap's part and origin.
    pub origins: Vec<(usize, Isometry3<f64>)>,
    /// The two submaps of each, and 0 for genesis, 1 for pending or 2 for verified.
    pub edges: Vec<(usize, usize, u8)>,
    /// For each reading, the submaps in use, with 0 for juvenile, 1 for mature or 2 for dominant; and its seconds.
    pub steps: Vec<(Vec<(usize, u8)>, f64)>,
    /// Of the places where the path comes near itself, the share at which the submaps are joined, directly and
    /// through one other; none if it never does.
    pub connectivity: Option<[f64; 2]>,
    /// Seconds by which each recording's sensor is behind its odometry.
    pub lags: Vec<Option<f64>>,
    /// Of the submaps.
    pub graph: PoseGraph,
    /// Of the first part, if it is from video.
    pub wireframe: Option<Wireframe>,
}

/// The points and lines that video has placed.
#[derive(Debug, Clone, Default)]
pub struct Wireframe {
    pub points: Vec<Point3<f64>>,
    pub lines: Vec<[Point3<f64>; 2]>,
    /// Whether odometry gave them a scale, and how many pictures could not be tracked.
    pub is_metric: bool,
    pub untracked: usize,
    /// Pictures in maps that have no scale.
    pub unscaled: usize,
    pub key_frames: usize,
    /// Key frames at which the view had changed but the odometry had not.
    pub standing: usize,
}

/// How DP-SLAM made a map, at the top level of its hierarchy.
#[derive(Debug, Clone)]
pub struct ParticleDiagnostics {
    pub particles: usize,
    pub generations: Vec<Generation>,
    /// The most that all the maps took together.
    pub most_bytes: usize,
    /// When the particles were furthest apart, and at the end.
    pub disagreements: [Disagreement; 2],
    pub graph: Option<PoseGraph>,
}

/// The particles after one step.
#[derive(Debug, Clone, Copy)]
pub struct Generation {
    /// Steps since they all had one ancestor.
    pub depth: usize,
    /// How many different ancestors they had 5 and 10 steps before.
    pub ancestors: [usize; 2],
    /// Of the ancestry tree, and its leaves.
    pub nodes: usize,
    pub maps: usize,
    /// Their root-mean-square distance from the likeliest, in metres.
    pub spread: f64,
}

/// How the particles differed at one step.
#[derive(Debug, Clone)]
pub struct Disagreement {
    pub step: usize,
    /// Cells that were walls for some, but not for the likeliest.
    pub walls: Vec<[f64; 2]>,
    /// The likeliest first.
    pub paths: Vec<Vec<[f64; 2]>>,
}
