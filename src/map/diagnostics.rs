//! How a map was made, as its report tells it.

#[derive(Debug, Clone)]
pub enum Diagnostics {
    /// The map's own key frames and edges tell it.
    KeyFrames,
    Atlas(Box<AtlasDiagnostics>),
    Particles(Box<ParticleDiagnostics>),
}

/// How Atlas made a map.
#[derive(Debug, Clone)]
pub struct AtlasDiagnostics {
    /// The two submaps of each, and 0 for genesis, 1 for pending or 2 for verified.
    pub edges: Vec<(usize, usize, u8)>,
    /// For each reading, the submaps in use, with 0 for juvenile, 1 for mature or 2 for dominant; and its seconds.
    pub steps: Vec<(Vec<(usize, u8)>, f64)>,
    /// Of the places where the path comes near itself, the share at which the submaps are joined, directly and
    /// through one other; none if it never does.
    pub connectivity: Option<[f64; 2]>,
    /// Seconds by which each recording's sensor is behind its odometry.
    pub lags: Vec<Option<f64>>,
    pub video: Option<VideoTally>,
}

/// How tracking in video went.
#[derive(Debug, Clone, Copy, Default)]
pub struct VideoTally {
    /// Whether odometry gave it a scale.
    pub is_metric: bool,
    /// Pictures that could not be tracked, and that are in submaps with no scale.
    pub untracked: usize,
    pub unscaled: usize,
    pub key_frames: usize,
    /// Key frames at which the view had changed but the odometry had not.
    pub standing: usize,
}

impl VideoTally {
    pub fn plus(self, other: Self) -> Self {
        Self {
            is_metric: self.is_metric || other.is_metric,
            untracked: self.untracked + other.untracked,
            unscaled: self.unscaled + other.unscaled,
            key_frames: self.key_frames + other.key_frames,
            standing: self.standing + other.standing,
        }
    }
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
