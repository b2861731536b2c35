//! Mini-SLAM's settings.

use serde::{Deserialize, Serialize};

use crate::error::{Result, ensure};
use crate::frontend::features::FeatureOptions;
use crate::optim::Solver;

/// How two pictures become a measurement of their relative pose.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Relations {
    /// The geometry of the matched rays.
    #[default]
    Geometric,
    /// The thesis's: the number of matches, and a histogram of their rotations.
    Similarity,
}

impl Relations {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Geometric => "geometric",
            Self::Similarity => "similarity",
        }
    }
}

/// Settings for Mini-SLAM. The defaults are meant for any robot and building.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MiniSlamOptions {
    /// The same frames and seed give the same map.
    #[serde(skip)]
    pub seed: u64,
    /// How features are found and matched.
    #[serde(skip)]
    pub features: FeatureOptions,
    /// The kind of visual relation.
    pub relations: Relations,
    /// How the graph is solved.
    pub solver: Solver,
    /// A frame becomes a key frame once its similarity to the last one falls to this.
    pub key_frame_similarity: f64,
    /// With [`Relations::Similarity`], the least similarity of a revisit. It is lowered where even successive frames
    /// barely reach it.
    pub revisit_similarity: f64,
    /// Correct the odometry's scale by the floor, when the camera's height is given.
    pub scale_from_floor: bool,
}

impl Default for MiniSlamOptions {
    fn default() -> Self {
        Self {
            seed: 0,
            features: FeatureOptions::default(),
            relations: Relations::Geometric,
            solver: Solver::Cholesky,
            key_frame_similarity: 0.5,
            revisit_similarity: 0.2,
            scale_from_floor: true,
        }
    }
}

impl MiniSlamOptions {
    /// Fails if a setting is out of range.
    pub fn check(&self) -> Result<()> {
        for (name, value) in
            [("key_frame_similarity", self.key_frame_similarity), ("revisit_similarity", self.revisit_similarity)]
        {
            ensure!((0.0..=1.0).contains(&value), "{name} is {value}; give a value from 0 to 1");
        }
        self.features.check()
    }
}
