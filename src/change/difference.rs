//! What a comparison gives: a probability for every point, and the changes that the points add up to.

use nalgebra::{Point3, Vector3};
use serde::Serialize;

use super::ChangeScores;
use crate::frontend::lidar3d::Neighbours;
use crate::geometry::sort::SortByNumber;

/// Changed places this many grains apart are one change, which needs at least so many of them.
const REACH: f64 = 3.0;
const LEAST_PLACES: usize = 12;

/// What happened at a place.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ChangeKind {
    /// There is something where the space was seen to be empty.
    Added,
    /// The space is empty where there was something.
    Removed,
    /// The surface is where it was, in another colour.
    Recoloured,
}

impl std::fmt::Display for ChangeKind {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.pad(match self {
            Self::Added => "added",
            Self::Removed => "removed",
            Self::Recoloured => "recoloured",
        })
    }
}

/// One thing that changed. Something that was moved is removed from one place and added at another.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Change {
    /// What happened to most of it.
    pub kind: ChangeKind,
    /// The middle of the box around what was seen of it.
    pub position: Point3<f64>,
    /// That box's sides, along the map's axes.
    pub size: Vector3<f64>,
    /// About how many square metres of surface changed.
    pub area: f64,
    /// The mean over its points.
    pub probability: f64,
}

/// What is known of one grain of either scene.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Same,
    /// Only the later scene has it, and the earlier never looked there.
    Unseen,
    Changed(ChangeKind),
}

#[derive(Debug, Clone, Copy)]
pub struct Grain {
    pub point: Point3<f64>,
    pub colour: Option<[u8; 3]>,
    pub fate: Fate,
    pub probability: f32,
}

/// How a scene differs from what it was.
///
/// Each list of probabilities has one entry for every point that was pushed, in order. It is NaN for a beam with no
/// return, and for a scan that could not be placed.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Difference {
    /// Of any change.
    pub probability: Vec<f32>,
    /// That the point is on something new.
    pub spatial_probability: Vec<f32>,
    /// That the point's colour is new.
    pub colour_probability: Vec<f32>,
    /// Largest first.
    pub changes: Vec<Change>,
    /// Reasons for doubt, in plain words.
    pub warnings: Vec<String>,
    /// The later scene, and what was removed from the earlier.
    pub(crate) grains: Vec<Grain>,
    pub(crate) grain: f64,
    pub(crate) scores: ChangeScores,
}

/// What appeared or changed colour is clustered together, since a new box may be partly where an old one was.
pub fn changes(grains: &[Grain], grain: f64) -> Vec<Change> {
    let mut changes = Vec::new();
    for is_removed in [false, true] {
        let is_wanted =
            |grain: &&Grain| matches!(grain.fate, Fate::Changed(kind) if (kind == ChangeKind::Removed) == is_removed);
        let changed: Vec<&Grain> = grains.iter().filter(is_wanted).collect();
        let clusters =
            Neighbours::clusters(&changed.iter().map(|grain| grain.point).collect::<Vec<_>>(), REACH * grain);
        for cluster in clusters.into_iter().filter(|cluster| cluster.len() >= LEAST_PLACES) {
            let (members, first) = (cluster.iter().map(|&member| changed[member]), changed[cluster[0]].point);
            let (low, high) = members
                .clone()
                .fold((first, first), |(low, high), member| (low.inf(&member.point), high.sup(&member.point)));
            let added = members.clone().filter(|member| member.fate == Fate::Changed(ChangeKind::Added)).count();
            let kind = match () {
                () if is_removed => ChangeKind::Removed,
                () if 3 * added > cluster.len() => ChangeKind::Added,
                () => ChangeKind::Recoloured,
            };
            let probability = members.map(|member| f64::from(member.probability)).sum::<f64>() / cluster.len() as f64;
            changes.push(Change {
                kind,
                position: nalgebra::center(&low, &high),
                size: high - low,
                area: cluster.len() as f64 * grain.powi(2),
                probability,
            });
        }
    }
    changes.sort_descending(|change| change.area);
    changes
}
