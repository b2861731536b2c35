//! What is noted of a filter as it runs, for the report (chapter 7).

use super::distributed::DistributedMap;
use super::filter::{Filter, Step};
use crate::geometry::pose::GraphPose;
use crate::map::{Disagreement, Generation, ParticleDiagnostics};

type Noted<P, Square> = Filter<P, DistributedMap<Square, Step<P>>>;

#[derive(Debug, Default)]
pub struct DiagnosticsLog {
    generations: Vec<Generation>,
    most_bytes: usize,
    /// With the spread then.
    widest: Option<(f64, Disagreement)>,
}

impl DiagnosticsLog {
    pub fn note<P: GraphPose<N>, Square, const N: usize>(
        &mut self,
        filter: &Noted<P, Square>,
        bytes: usize,
        disagreement: impl FnOnce() -> Disagreement,
    ) {
        let tree = filter.maps.ancestry.coalescence();
        let best = filter.particles[filter.best()].pose;
        let off = |pose: &P| best.inverted().then(pose).in_space().translation.vector.norm_squared();
        let spread = filter.particles.iter().map(|particle| particle.weight * off(&particle.pose)).sum::<f64>().sqrt();
        self.generations.push(Generation {
            depth: tree.depth,
            ancestors: tree.ancestors,
            nodes: tree.nodes,
            maps: filter.particles.len(),
            spread,
        });
        self.most_bytes = self.most_bytes.max(bytes);
        // A picture takes as long as all the maps, so it is redrawn only for a clear record.
        if self.widest.as_ref().is_none_or(|widest| spread > 1.2 * widest.0) {
            self.widest = Some((spread, disagreement()));
        }
    }

    pub fn so_far<P, Square>(&self, filter: &Noted<P, Square>, last: Disagreement) -> ParticleDiagnostics {
        let widest = self.widest.as_ref().map_or(&last, |(_, widest)| widest).clone();
        ParticleDiagnostics {
            particles: filter.count,
            generations: self.generations.clone(),
            most_bytes: self.most_bytes,
            disagreements: [widest, last],
        }
    }
}
