//! The motion between two frames, with no first guess (Andreasson, chapter 8).
//!
//! Features with depth give the motion, and the scans' surfaces then sharpen it and check it. Either alone can be
//! fooled: features by what moves or repeats, and surfaces by a corridor.

pub mod adjustment;
mod consensus;
mod refine;

use std::f64::consts::TAU;

use nalgebra::{Isometry3, Matrix6, Point3, Vector3};
use serde::{Deserialize, Serialize};

use self::adjustment::EdgeFactors;
use super::MISSES_PICTURE;
use super::front_end::FusionFrontEnd;
use super::slam::FusionOptions;
use crate::camera::Rig;
use crate::error::{Error, Result, ensure};
use crate::frontend::features::RayFeatures;
use crate::frontend::lidar3d::{Contact, Surface};
use crate::frontend::matching::Match;
use crate::geometry::parallel;
use crate::geometry::random::Random;
use crate::geometry::uncertain::Uncertain3;
use crate::map::{KeyFrame, Landmark};
use crate::sensor::Frame;

/// The fewest features that must agree on a motion.
pub const LEAST_MATCHES: usize = 7;
/// With more of the points in space that the other scan saw to be empty, a motion is wrong. People and moved
/// furniture stay below it.
pub const MOST_CONFLICT: f64 = 0.2;
/// With less conflict than this, no other motion is sought.
const CLEAN: f64 = 0.03;
/// Two views of one place are seldom less alike than this.
const ALIKE: f64 = 0.75;
/// A squared Mahalanobis distance beyond which two estimates of a pose contradict each other.
pub const CHI_SQUARED_GATE: f64 = 40.0;

/// How two frames are registered.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum RegistrationMethod {
    /// By features and then by the whole scans, or by the scans alone where there are too few features.
    #[default]
    Clouds,
    /// The thesis's trimmed ICP on the paired features (8.3.3).
    Icp,
    /// The thesis's trimmed GTLS-ICP, which weighs each pair by its covariances (8.3.4).
    Gtls,
}

impl RegistrationMethod {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Clouds => "clouds",
            Self::Icp => "icp",
            Self::Gtls => "gtls",
        }
    }
}

/// One of the two things that are registered.
#[derive(Debug, Clone, Copy)]
pub struct Side<'a> {
    pub features: &'a RayFeatures,
    /// One for each feature, or none. Side a must have them.
    pub landmarks: &'a [Landmark],
    pub surface: Option<&'a Surface>,
    /// Where the rays start, which matters only if there are no landmarks.
    pub camera_centre: Point3<f64>,
}

impl<'a> Side<'a> {
    pub fn of(frame: &'a KeyFrame, surface: Option<&'a Surface>) -> Self {
        Self { features: &frame.features, landmarks: &frame.landmarks, surface, camera_centre: Point3::origin() }
    }
}

/// A motion, and what it rests on.
#[derive(Debug, Clone)]
pub struct Registered {
    pub a_from_b: Uncertain3,
    /// With a as pose 0 and b as pose 1.
    pub factors: EdgeFactors,
    /// Those that agree; none if it is by geometry alone.
    pub matches: Vec<Match>,
    pub contact: Option<Contact>,
    /// See [`Surface::conflict`].
    pub conflict: f64,
    /// See [`Surface::likeness`].
    pub likeness: Option<f64>,
}

impl Registered {
    /// Lower is better. A few more features do not outweigh points in empty space.
    fn cost(&self) -> f64 {
        20.0 * self.conflict - (self.matches.len().max(LEAST_MATCHES / 2) as f64).ln()
    }

    /// The number of matches, discounted as far as the rest of the two views disagrees. One door is much like another,
    /// but the walls around them seldom are.
    pub fn strength(&self) -> f64 {
        let doubt = 6.0 * (self.conflict - CLEAN).max(0.0) + 2.5 * (ALIKE - self.likeness.unwrap_or(ALIKE)).max(0.0);
        self.matches.len() as f64 * (-doubt).exp()
    }

    /// How many of the six directions of motion nothing determines.
    pub fn free_directions(&self) -> usize {
        match self.contact {
            Some(contact) if self.matches.is_empty() => contact.free_directions,
            _ => 0,
        }
    }
}

/// How different the views from two poses are: radians turned, and the shift as a share of the range.
pub fn separation(a_from_b: &Isometry3<f64>, typical_range: f64) -> f64 {
    a_from_b.translation.vector.norm() / typical_range + a_from_b.rotation.angle()
}

/// Registers b against a by their features. What contradicts `expected` needs many more of them.
pub fn by_features(
    a: &Side,
    b: &Side,
    matches: &[Match],
    method: RegistrationMethod,
    expected: Option<&Uncertain3>,
    random: &mut Random,
) -> Option<Registered> {
    let is_expected =
        |found: &Registered| expected.is_none_or(|expected| expected.disagreement(&found.a_from_b) < CHI_SQUARED_GATE);
    let mut found: Vec<Registered> = Vec::new();
    for hypothesis in consensus::hypotheses(a, b, matches, random) {
        if found
            .iter()
            .all(|first| first.conflict > CLEAN || !is_expected(first) || 3 * first.matches.len() < 2 * matches.len())
        {
            found.extend(refine::from_features(a, b, hypothesis, method));
        }
    }
    found.retain(|found| {
        found.conflict < MOST_CONFLICT && (is_expected(found) || found.matches.len() >= 4 * LEAST_MATCHES)
    });
    let cost = |found: &Registered| found.cost() + if is_expected(found) { 0.0 } else { 2.0 };
    found.into_iter().min_by(|p, q| cost(p).total_cmp(&cost(q)))
}

/// Registers b against a by their surfaces alone, from a guess that also settles what those leave free.
pub fn by_geometry(a: &Surface, b: &Surface, guess: &Uncertain3) -> Option<Registered> {
    /// Of b's points, the share that must lie on a.
    const LEAST_OVERLAP: f64 = 0.3;
    let is_sound = |found: &Registered| {
        found.conflict < MOST_CONFLICT / 2.0
            && found.contact.is_some_and(|contact| contact.overlap > LEAST_OVERLAP && contact.scatter < a.patch.voxel)
    };
    let from = |start: &Isometry3<f64>| refine::from_guess(a, b, start, guess.position_sigma()).filter(is_sound);
    let first = from(&guess.mean);
    if first.as_ref().is_some_and(|first| first.conflict < CLEAN) || guess.covariance[(5, 5)].sqrt() < 0.3 {
        return first;
    }
    // The smaller turns are tried first, and win ties, since many rooms look the same after a half turn.
    let turns = (2..13).map(|nth: i32| f64::from(nth / 2 * (1 - nth % 2 * 2)) * TAU / 12.0);
    let turned = turns.filter_map(|yaw| from(&(guess.mean * Isometry3::rotation(Vector3::z() * yaw))));
    first
        .into_iter()
        .chain(turned)
        .reduce(|best, other| if other.conflict < best.conflict - CLEAN / 2.0 { other } else { best })
}

/// The small motion that lays a scan on a whole scene around it; none unless most of the scan then lies on it.
pub fn on_scene(scene: &Surface, scan: &Surface) -> Option<Isometry3<f64>> {
    let found = refine::from_guess(scene, scan, &Isometry3::identity(), 0.1 * scan.patch.typical_range)?;
    found
        .contact
        .filter(|contact| contact.overlap > 0.6 && contact.scatter < scan.patch.voxel)
        .map(|_| found.a_from_b.mean)
}

/// Registers one frame against the one before, by features or else by geometry. `expected` is from odometry, and
/// `last_motion` stands in for it.
pub fn successive(
    a: &Side,
    b: &Side,
    matches: &[Match],
    method: RegistrationMethod,
    expected: Option<&Uncertain3>,
    last_motion: Isometry3<f64>,
    random: &mut Random,
) -> Option<Registered> {
    let visual = by_features(a, b, matches, method, expected, random);
    let is_doubtful = visual.as_ref().is_none_or(|visual| visual.conflict > 2.0 * CLEAN);
    let surfaces = if is_doubtful && method == RegistrationMethod::Clouds { a.surface.zip(b.surface) } else { None };
    let geometric = surfaces.and_then(|(a, b)| {
        by_geometry(
            a,
            b,
            &expected.copied().unwrap_or(Uncertain3::exactly(last_motion).widened(0.3 * b.patch.typical_range, 0.7)),
        )
    });
    visual.into_iter().chain(geometric).min_by(|p, q| p.cost().total_cmp(&q.cost()))
}

/// The motion between two frames.
///
/// ```no_run
/// use vantage::{FusionOptions, Recording, Registration};
/// let recording = Recording::open("runs/monday")?;
/// let frames: Vec<_> = recording.frames().take(2).collect();
/// let found = Registration::between(&frames[0], &frames[1], &recording.rig()?, &FusionOptions::default())?;
/// println!("moved by {}", found.a_from_b.translation);
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
#[doc(alias("ICP", "scan matching"))]
pub struct Registration {
    /// The robot at b as seen from the robot at a.
    pub a_from_b: Isometry3<f64>,
    /// Of a shift and then a rotation vector, along b's axes.
    pub covariance: Matrix6<f64>,
    /// How many features it rests on. With none, it is by the scans' geometry alone.
    pub matches: usize,
    /// How many of the six directions of motion nothing determines, as along a bare corridor.
    pub free_directions: usize,
}

impl Registration {
    /// Registers two frames that have pictures and scans. It needs no first guess, and ignores their odometry.
    pub fn between(a: &Frame, b: &Frame, rig: &Rig, options: &FusionOptions) -> Result<Self> {
        options.features.check()?;
        let front_end = FusionFrontEnd::new(rig, &options.features, options.registration)?;
        let (a, b) = parallel::join(|| front_end.extract(a), || front_end.extract(b));
        let a = a?;
        let b = b?;
        ensure!(a.surface.is_some() && b.surface.is_some(), "a frame has no scan, or an empty cloud; give both a scan");
        let matches = b.matcher.matches(&a.features.descriptors, options.features.match_ratio);
        let random = &mut Random::new(options.seed, &[]);
        let found =
            successive(&a.side(), &b.side(), &matches, options.registration, None, Isometry3::identity(), random)
                .ok_or_else(|| {
                    Error::no_result(if a.misses_picture || b.misses_picture {
                        MISSES_PICTURE
                    } else {
                        "the two frames do not overlap enough to be registered; take them closer together"
                    })
                })?;
        let Uncertain3 { mean, covariance } = found.a_from_b;
        Ok(Self { a_from_b: mean, covariance, matches: found.matches.len(), free_directions: found.free_directions() })
    }
}
