//! DP-SLAM's settings.

use serde::{Deserialize, Serialize};

use crate::error::{Result, check_range};
use crate::frontend::features::FeatureOptions;

/// Where each particle's next pose is drawn from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Proposal {
    /// From around the pose at which the scan best fits the particle's own map. It needs few particles.
    #[default]
    Matched,
    /// From the motion alone, as in the thesis: by odometry, or with 3D scans by registering each frame against the last.
    Motion,
}

/// What a cell of the map holds (3.2).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum GridModel {
    /// The rate at which beams stop in it.
    #[default]
    Stochastic,
    /// Whether any beam has.
    Deterministic,
}

/// Settings for DP-SLAM. The defaults are meant for any robot and building.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct DpSlamOptions {
    /// The same frames and seed give the same map.
    #[serde(skip)]
    pub seed: u64,
    /// With 3D scans, how features are found and matched.
    #[serde(skip)]
    pub features: FeatureOptions,
    /// Where poses are drawn from.
    pub proposal: Proposal,
    /// How many maps are kept; 0 for as many as suit the proposal.
    pub particles: usize,
    /// With a 2D laser, map short stretches on their own, and join them in a second filter (chapter 8).
    pub hierarchical: bool,
    /// Drop hopeless particles before all their beams are traced (9.1).
    pub culling: bool,
    /// What a cell holds.
    pub grid: GridModel,
    /// Metres in a cell; 0 for 5 cm, or with 3D scans a fortieth of their typical range.
    pub resolution: f64,
}

impl Default for DpSlamOptions {
    fn default() -> Self {
        let (seed, features, proposal, particles, grid, resolution) = Default::default();
        Self { seed, features, proposal, particles, hierarchical: true, culling: true, grid, resolution }
    }
}

impl DpSlamOptions {
    /// Fails if a setting is out of range.
    pub fn check(&self) -> Result<()> {
        check_range(
            "particles",
            self.particles as f64,
            0.0,
            if self.proposal == Proposal::Matched { 3000.0 } else { 100_000.0 },
        )?;
        if self.resolution == 0.0 { Ok(()) } else { check_range("resolution", self.resolution, 0.02, 1.0) }
    }

    /// `matched` is the usual number with that proposal.
    pub(super) fn particles_or(&self, matched: usize) -> usize {
        match (self.particles, self.proposal) {
            (0, Proposal::Matched) => matched,
            (0, Proposal::Motion) => 1000,
            (given, _) => given,
        }
    }
}
