//! The flags of `vantage map --method dp-slam`.

use clap::ValueEnum;
use vantage::{DpSlamOptions, GridModel, Proposal};

#[derive(Debug, Default, PartialEq, clap::Args)]
#[group(skip)]
pub struct ParticleFlags {
    /// With dp-slam, where poses are drawn from [default: matched]
    #[arg(long)]
    proposal: Option<ProposalFlag>,
    /// With dp-slam, how many maps are kept [default: 60; 40 with --no-hierarchy; 16 in 3D; 1000 with --proposal motion]
    #[arg(long, value_name = "N")]
    particles: Option<usize>,
    /// With dp-slam, one filter over single scans in place of two levels
    #[arg(long)]
    no_hierarchy: bool,
    /// With dp-slam, what a cell holds [default: stochastic]
    #[arg(long)]
    grid: Option<GridFlag>,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
enum ProposalFlag {
    /// Where the scan fits each particle's own map: the faster and more accurate
    Matched,
    /// Eliazar's own, from the motion alone
    Motion,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
enum GridFlag {
    /// The rate at which beams stop in it
    Stochastic,
    /// Whether any beam has
    Deterministic,
}

impl ParticleFlags {
    pub fn applied_to(&self, mut options: DpSlamOptions) -> DpSlamOptions {
        options.proposal = self
            .proposal
            .map_or(options.proposal, |flag| same_variant!(flag, ProposalFlag => Proposal: Matched, Motion));
        options.grid = self
            .grid
            .map_or(options.grid, |flag| same_variant!(flag, GridFlag => GridModel: Stochastic, Deterministic));
        options.particles = self.particles.unwrap_or(options.particles);
        options.hierarchical &= !self.no_hierarchy;
        options
    }
}
