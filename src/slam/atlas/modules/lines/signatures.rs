//! How two maps of lines may lie on each other, from each line's signature (3.4.1, 3.4.2).
//!
//! A signature lists the other lines as seen from one, which no motion changes but for a slide along it. Its own ends
//! are in it too, since in a corridor little else says where along it one is.

use crate::frontend::lidar2d::segments::Segment;
use crate::geometry::sort::SortByNumber;
use crate::geometry::{Pose2, wrap_angle};

/// Radians and metres within which two elements match.
const SAME_ANGLE: f64 = 0.1;
const SAME_DISTANCE: f64 = 0.2;
/// Lines that meet at a smaller angle are parallel.
const PARALLEL: f64 = 0.3;
/// Metres beyond which another line is no part of a signature.
const REACH: f64 = 8.0;
/// A signature is repetitive if this share of it matches another line's in the same map.
const REPEATED: f64 = 0.8;

#[derive(Debug, Clone)]
pub struct Signature {
    /// At the line's middle, facing into it.
    frame: Pose2,
    /// Each parallel line's turn from this one, and its distance.
    parallels: Vec<(f64, f64)>,
    /// Each crossing's angle, and where along this line it is, in order of that. The ends have angles of their own.
    crossings: Vec<(f64, f64)>,
}

impl Signature {
    fn new(line: &Segment, all: &[Segment]) -> Self {
        let mut signature = Self {
            frame: Pose2::new(line.middle().x, line.middle().y, line.angle()),
            parallels: Vec::new(),
            crossings: vec![(10.0, -line.length() / 2.0), (20.0, line.length() / 2.0)],
        };
        for other in all
            .iter()
            .filter(|other| (other.middle() - line.middle()).norm() < REACH + (other.length() + line.length()) / 2.0)
        {
            let turn = wrap_angle(other.angle() - line.angle());
            let gap = other.middle() - line.middle();
            if turn.sin().abs() < PARALLEL {
                signature.parallels.push((turn.abs(), gap.dot(&line.normal())));
            } else {
                signature.crossings.push((turn, gap.dot(&other.normal()) / line.direction().dot(&other.normal())));
            }
        }
        signature.crossings.sort_ascending(|crossing| crossing.1);
        signature
    }

    fn len(&self) -> usize {
        self.parallels.len() + self.crossings.len()
    }

    /// For each slide along this line at which crossings match: how many elements then do, and `a_from_b`.
    fn matches(&self, b: &Self) -> Vec<(usize, usize, Pose2)> {
        let is_alike = |p: &(f64, f64), q: &(f64, f64)| (p.0 - q.0).abs() < SAME_ANGLE;
        let parallels = self
            .parallels
            .iter()
            .filter(|p| b.parallels.iter().any(|q| is_alike(p, q) && (p.1 - q.1).abs() < SAME_DISTANCE))
            .count();
        let mut slides: Vec<f64> = self
            .crossings
            .iter()
            .flat_map(|p| b.crossings.iter().filter(|q| is_alike(p, q)).map(|q| p.1 - q.1))
            .collect();
        slides.sort_ascending(|&slide| slide);
        let placed = |cluster: &[f64]| {
            (
                parallels,
                cluster.len(),
                self.frame * Pose2::new(0.0, cluster[cluster.len() / 2], 0.0) * b.frame.inverse(),
            )
        };
        slides.chunk_by(|p, q| q - p < SAME_DISTANCE / 2.0).map(placed).collect()
    }
}

fn is_same(a: &Pose2, b: &Pose2) -> bool {
    a.distance_to(b) < 0.7 && wrap_angle(a.yaw - b.yaw).abs() < 0.08
}

/// The signatures of a map's lines, without those that the map itself repeats.
pub fn distinctive(lines: &[Segment]) -> Vec<Signature> {
    let all: Vec<Signature> = lines.iter().map(|line| Signature::new(line, lines)).collect();
    let repeats = |own: &Signature, other: &Signature| {
        own.matches(other).iter().any(|(parallels, crossings, motion)| {
            (parallels + crossings) as f64 > REPEATED * own.len() as f64
                && *crossings > 2
                && !is_same(motion, &Pose2::IDENTITY)
        })
    };
    all.iter().filter(|own| !all.iter().any(|other| repeats(own, other))).cloned().collect()
}

/// The motions that the signatures suggest and `is_allowed` lets by, with the best supported first.
pub fn suggestions(a: &[Signature], b: &[Signature], is_allowed: impl Fn(&Pose2) -> bool) -> Vec<Pose2> {
    let pairs = a.iter().flat_map(|a| b.iter().map(move |b| (a, b)));
    let mut found: Vec<(usize, Pose2)> = pairs
        .flat_map(|(a, b)| a.matches(b))
        .filter(|found| is_allowed(&found.2))
        .map(|(parallels, crossings, motion)| ((1 + parallels.min(4)) * crossings, motion))
        .collect();
    found.sort_descending(|found| found.0 as f64);
    let mut clusters: Vec<(usize, Pose2)> = Vec::new();
    for (support, motion) in found.into_iter().take(1000) {
        match clusters.iter_mut().find(|cluster| is_same(&cluster.1, &motion)) {
            Some(cluster) => cluster.0 += support,
            None => clusters.push((support, motion)),
        }
    }
    clusters.sort_descending(|cluster| cluster.0 as f64);
    clusters.into_iter().map(|cluster| cluster.1).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::lidar2d::tests::ROOM;

    fn walls(corners: &[[f64; 2]]) -> Vec<Segment> {
        corners
            .windows(2)
            .map(|ends| Segment { ends: [ends[0].into(), ends[1].into()], noise: Default::default() })
            .collect()
    }

    #[test]
    fn suggests_the_true_motion_and_drops_every_line_of_a_symmetric_room() {
        let a = walls(&ROOM);
        let a_from_b = Pose2::new(3.0, -7.0, 2.0);
        let b: Vec<Segment> = a[1..6].iter().map(|wall| wall.moved(&a_from_b.inverse())).collect();
        assert!(suggestions(&distinctive(&a), &distinctive(&b), |_| true)[0].minus(&a_from_b).amax() < 1e-6);
        assert!(distinctive(&walls(&[[-4.0, -2.0], [4.0, -2.0], [4.0, 2.0], [-4.0, 2.0], [-4.0, -2.0]])).is_empty());
    }
}
