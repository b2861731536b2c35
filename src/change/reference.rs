//! The scene as it was: its Gaussians, its points, and where it was seen from.

use std::sync::{Arc, OnceLock};

use nalgebra::{Isometry3, Point3, Vector3};

use super::ChangeScores;
use super::ndt::Ndt;
use crate::frontend::lidar3d::{GREY, Neighbours, Patch, SightLines, Voxels};
use crate::geometry::statistics::median;
use crate::map::Map;
use crate::sensor::Cloud;

/// A scan's typical range is this many grains, unless its points are further apart than that.
const GRAINS_IN_RANGE: f64 = 120.0;
/// A scanner vouches for nothing beyond this many times its typical range.
pub const FURTHEST: f64 = 5.0;
/// With no viewpoint, space counts as seen within this many grains of any point.
const SEEN_AROUND: f64 = 15.0;

/// A point with the colour that a picture gave it.
pub type Seen = (Point3<f64>, Option<[u8; 3]>);

/// A channel at the top of its range may have been any brighter, so the hue is not known.
pub fn is_clipped(rgb: [u8; 3]) -> bool {
    rgb.iter().any(|&channel| channel >= 245)
}

/// Drops the colours if none has a hue, as from a grey camera, since they would differ from every true colour.
pub fn without_greys(points: impl Iterator<Item = Seen> + Clone) -> impl Iterator<Item = Seen> + Clone {
    let has_hue = points.clone().filter_map(|seen| seen.1).any(|[red, green, blue]| red != green || green != blue);
    points.map(move |(point, colour)| (point, colour.filter(|_| has_hue)))
}

impl ChangeScores {
    /// The space in which colours are compared.
    pub(super) fn colour(self, rgb: [u8; 3]) -> Vector3<f64> {
        let rgb = Vector3::from(rgb).cast::<f64>();
        match self {
            // The light's strength and tint shift these all alike. Brightness counts for little, since shadows move.
            Self::Calibrated => {
                let [red, green, blue] = rgb.map(|channel| (channel + 8.0).ln()).into();
                Vector3::new(red - green, blue - (red + green) / 2.0, 0.04 * (red + green + blue))
            }
            Self::Thesis => rgb.add_scalar(127.5 - rgb.dot(&Vector3::new(0.299, 0.587, 0.114))),
        }
    }

    /// The deviation in that space beyond which colours are split.
    fn plain(self) -> f64 {
        match self {
            Self::Calibrated => 0.04,
            Self::Thesis => 10_f64.sqrt(),
        }
    }
}

/// One pose from which the scene was scanned.
#[derive(Debug)]
struct Viewpoint {
    scan_from_map: Isometry3<f64>,
    patch: Arc<Patch>,
    lines: OnceLock<SightLines>,
}

#[derive(Debug)]
pub struct Reference {
    pub ndt: Ndt,
    /// One for each grain.
    pub points: Vec<Seen>,
    pub neighbours: Neighbours,
    viewpoints: Vec<Viewpoint>,
}

/// A cloud's returns with their colours.
pub fn seen(cloud: &Cloud) -> impl Iterator<Item = Seen> + Clone + '_ {
    cloud
        .returns()
        .map(|(number, point)| (point, cloud.colours().map(|colours| colours[number]).filter(|&colour| colour != GREY)))
}

/// What a cloud's viewpoint saw; none if much of it is hidden from there, as when it was merged from several scans.
pub fn sight_lines(cloud: &Cloud) -> Option<SightLines> {
    let (points, scanner) = (cloud.returns().map(|(_, point)| point), cloud.viewpoint.unwrap_or_default());
    let lines = SightLines::new(points.clone(), scanner, 0.0);
    let sample: Vec<Point3<f64>> = points.step_by(cloud.points.len() / 2000 + 1).collect();
    let is_in_view = |point: &&Point3<f64>| {
        lines.clearance(point).is_some_and(|clearance| clearance > -0.15 * (*point - scanner).norm())
    };
    let extent = median(sample.iter().map(|point| (point - sample[sample.len() / 2]).norm()))?;
    // From far enough away, as a survey's origin is, everything is in one direction and at one range.
    let is_near = median(sample.iter().map(|point| (point - scanner).norm()))? < 30.0 * extent;
    // Sparse rings on the ground each seem to hide the next, but no two lie in one direction.
    let is_one_layer = 20 * sample.iter().filter(|point| lines.hides(point)).count() < sample.len();
    (is_near && (is_one_layer || 10 * sample.iter().filter(is_in_view).count() > 6 * sample.len())).then_some(lines)
}

impl Reference {
    /// The first part of a map; none if it has no scans.
    pub fn of_map(map: &Map, scores: ChangeScores) -> Option<Self> {
        let scans = || {
            map.key_frames
                .iter()
                .filter(|frame| frame.part == 0)
                .filter_map(|frame| Some((frame.map_from_robot, frame.scan.as_ref()?)))
        };
        let points = scans()
            .flat_map(|(pose, patch)| patch.coloured_points().map(move |(point, colour)| (pose * point, colour)));
        let viewpoint = |(pose, patch): (Isometry3<f64>, &Arc<Patch>)| Viewpoint {
            scan_from_map: pose.inverse(),
            patch: Arc::clone(patch),
            lines: OnceLock::new(),
        };
        Some(Self::new(
            points,
            median(scans().map(|(_, patch)| patch.voxel))?,
            scans().map(viewpoint).collect(),
            scores,
        ))
    }

    /// None if it has fewer than two distinct points.
    pub fn of_cloud(cloud: &Cloud, scores: ChangeScores) -> Option<Self> {
        let (neighbours, sample) =
            (Neighbours::new(seen(cloud).map(|seen| seen.0)), seen(cloud).step_by(cloud.points.len() / 1000 + 1));
        let spacing = median(sample.filter_map(|(point, _)| {
            neighbours.nearest_few(&point, 8).into_iter().map(|found| found.1).find(|&gap| gap > 1e-6)
        }))?;
        let viewpoint = sight_lines(cloud).and_then(|lines| {
            let patch =
                Patch::new(seen(cloud).step_by(cloud.points.len() / 1000 + 1), cloud.viewpoint.unwrap_or_default())?;
            Some(Viewpoint { scan_from_map: Isometry3::identity(), patch: patch.into(), lines: lines.into() })
        });
        let grain = (1.5 * spacing)
            .max(viewpoint.as_ref().map_or(0.0, |viewpoint| viewpoint.patch.typical_range / GRAINS_IN_RANGE));
        Some(Self::new(seen(cloud), grain, viewpoint.into_iter().collect(), scores))
    }

    fn new(
        points: impl Iterator<Item = Seen> + Clone,
        grain: f64,
        viewpoints: Vec<Viewpoint>,
        scores: ChangeScores,
    ) -> Self {
        let (points, mut voxels) = (without_greys(points), Voxels::new(grain));
        points.clone().for_each(|(point, colour)| voxels.add(point, colour));
        Self {
            ndt: Ndt::new(
                points.map(|(point, colour)| {
                    (point, colour.map(|rgb| scores.colour(rgb)), colour.is_some_and(is_clipped))
                }),
                grain,
                scores.plain(),
            ),
            neighbours: Neighbours::new(voxels.means().map(|seen| seen.0)),
            points: voxels.means().collect(),
            viewpoints,
        }
    }

    pub fn has_viewpoints(&self) -> bool {
        !self.viewpoints.is_empty()
    }

    /// Whether some scan saw more than `margin` metres past a point.
    pub fn saw_empty(&self, point: &Point3<f64>, margin: f64) -> bool {
        let saw_past = |Viewpoint { scan_from_map, patch, lines }: &Viewpoint| {
            let point = scan_from_map * point;
            let lines = || {
                lines.get_or_init(|| {
                    SightLines::new(patch.points.iter().map(|point| point.cast()), patch.scanner, patch.voxel)
                })
            };
            (point - patch.scanner).norm() < FURTHEST * patch.typical_range
                && lines().clearance(&point).is_some_and(|clearance| clearance > margin)
        };
        if self.has_viewpoints() {
            self.viewpoints.iter().any(saw_past)
        } else {
            is_amid(&self.neighbours, point, self.ndt.grain)
        }
    }
}

/// Stands in for having seen a point, for a cloud with no viewpoint.
pub fn is_amid(cloud: &Neighbours, point: &Point3<f64>, grain: f64) -> bool {
    cloud.nearest(point).is_some_and(|(_, distance)| distance < SEEN_AROUND * grain)
}
