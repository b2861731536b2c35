//! The settings of localisation.

use serde::{Deserialize, Serialize};

use crate::error::{Result, ensure};
use crate::frontend::features::FeatureKind;
use crate::map::Map;
use crate::sensor::Sensor;
use crate::slam::mini_slam::Relations;

/// The most particles that may be asked for.
const MAX_PARTICLES: usize = 1_000_000;

/// How a particle of the thesis's filter survives pictures that match nothing (Andreasson 5.2.3).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Inertia {
    /// It does not: each picture sets its weight anew.
    None,
    /// Its weight falls by a tenth at most.
    #[default]
    Forgetting,
    /// One time in four it keeps its weight.
    KeepRandom,
}

/// Settings for localisation. The defaults are meant for any robot and building.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LocalizeOptions {
    /// The same frames and seed give the same estimates.
    #[serde(skip)]
    pub seed: u64,
    /// What to localise by; none for the best that the map and the robot both have.
    #[serde(skip)]
    pub sensor: Option<Sensor>,
    /// Place each picture alone, with no memory and no odometry.
    pub single: bool,
    /// [`Relations::Similarity`] is the thesis's filter, which stops at about the nearest key frame.
    pub relations: Relations,
    /// How many particles there are; 0 to adapt the number, or with similarity relations for the thesis's 500.
    pub particles: usize,
    /// With similarity relations, how particles survive bad pictures.
    pub inertia: Inertia,
    /// With similarity relations, count twice each match that agrees on the rotation (5.3.1).
    pub rotation_bonus: bool,
}

impl Default for LocalizeOptions {
    fn default() -> Self {
        Self {
            seed: 0,
            sensor: None,
            single: false,
            relations: Relations::Geometric,
            particles: 0,
            inertia: Inertia::Forgetting,
            rotation_bonus: true,
        }
    }
}

impl LocalizeOptions {
    /// These settings as they apply in a map. Colour histograms give no geometry, so only the thesis's filter can use them.
    pub(crate) fn suited_to(self, map: &Map) -> Self {
        Self {
            relations: if map.features.kind == FeatureKind::Nch { Relations::Similarity } else { self.relations },
            ..self
        }
    }

    /// Fails if a setting is out of range.
    pub fn check(&self) -> Result<()> {
        ensure!(
            self.particles == 0 || (10..=MAX_PARTICLES).contains(&self.particles),
            "particles is {}; give 10 to {MAX_PARTICLES}, or 0 to adapt",
            self.particles
        );
        Ok(())
    }
}
