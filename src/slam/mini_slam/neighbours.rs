//! Adds a key frame to the network, tied by odometry and vision to the few before it.

use rayon::prelude::*;

use super::graph::{Link, Measure, Node, Witness};
use super::uncertainty::{self, GATE};
use super::{MiniSlam, Relations};
use crate::frontend::appearance::extract::Look;
use crate::frontend::appearance::geometric::{Overlap, Side, Yardstick};
use crate::frontend::features::FeatureKind;
use crate::frontend::matching::{Match, similarity};
use crate::frontend::motion::Step;
use crate::geometry::covariance::from_sigmas;
use crate::geometry::random::Random;
use crate::geometry::two_view::MIN_INLIERS;
use crate::geometry::{Pose2, wrap_angle};
use crate::map::RelationKind;
use crate::sensor::Picture;

/// How many earlier key frames each new one is related to.
pub const DEPTH: usize = 3;
/// With this many inliers vision is believed even against the odometry: if another key frame gives the same heading to
/// within so many radians, and if none does.
const OVERRULING_INLIERS: (usize, usize) = (25, 50);
const SAME_HEADING: f64 = 0.05;
/// The most standard deviations by which a feature on the robot may seem to move.
const UNMOVED: f64 = 4.0;

/// What the latest key frames leave for the next one.
#[derive(Debug)]
pub struct Wake {
    /// Each with the key frame whose features it measures.
    yardsticks: Vec<(usize, Yardstick)>,
    floor: Option<Picture>,
    /// Metres to a typical feature.
    pub scene_distance: f64,
}

impl Default for Wake {
    fn default() -> Self {
        Self { yardsticks: Vec::new(), floor: None, scene_distance: 4.0 }
    }
}

impl Wake {
    pub fn yardstick(&self, frame: usize) -> Option<&Yardstick> {
        self.yardsticks.iter().find(|entry| entry.0 == frame).map(|entry| &entry.1)
    }
}

/// An earlier key frame matched against the newest.
#[derive(Debug, Clone)]
pub struct Comparison {
    pub a: usize,
    pub matches: Vec<Match>,
    pub similarity: f64,
}

impl MiniSlam {
    pub(super) fn compare(&self, a: usize, look: &Look) -> Comparison {
        let sights = &self.key_frames[a].sights;
        // Colour histograms are of the whole picture, so there is nothing to pair.
        let features = if self.options.features.kind == FeatureKind::Nch { &[] } else { sights.descriptors.as_slice() };
        let matches = look.matcher.matches(features, self.options.features.match_ratio);
        Comparison { a, similarity: similarity(matches.len(), sights.len(), look.sights.len()), matches }
    }

    /// The geometry of a comparison with the frame that is being taken in.
    pub(super) fn overlap(&self, comparison: &Comparison, look: &Look, expected: Option<Pose2>) -> Option<Overlap> {
        let mut random = Random::new(self.options.seed, &[comparison.a, self.key_frames.len()]);
        Overlap::find(&self.key_frames[comparison.a].sights, &look.sights, &comparison.matches, expected, &mut random)
    }

    /// The same for a neighbour in time. Parts of the robot that the mask has missed make it seem to stand still, and
    /// outvote the world where little of that overlaps.
    fn neighbour_overlap(&self, comparison: &Comparison, look: &Look, expected: Pose2) -> Option<Overlap> {
        let found = self.overlap(comparison, look, Some(expected))?;
        let has_moved = |pair: &&Match| {
            let (a, b) = (self.key_frames[comparison.a].sights.ray(pair.a), look.sights.ray(pair.b));
            (a.direction - b.direction).norm() > UNMOVED * a.sigma.hypot(b.sigma)
        };
        let unmoved = found.inliers.len() - found.inliers.iter().filter(has_moved).count();
        if expected.effort() < 0.1 || 2 * unmoved < found.inliers.len() {
            return Some(found);
        }
        let matches = comparison.matches.iter().filter(has_moved).copied().collect();
        let by_the_rest = self.overlap(&Comparison { matches, ..*comparison }, look, Some(expected));
        // Where much of the picture stands still, so does the robot, unless the rest bears the wheels out.
        if 4 * unmoved > look.sights.len() {
            return by_the_rest.filter(|rest| rest.is_like(&expected)).or(Some(found));
        }
        by_the_rest.or(Some(found).filter(|_| expected.yaw.abs() < SAME_HEADING))
    }

    /// An overlap as a measure. Its length comes from b's yardstick, or from a's while b has none.
    pub(super) fn measure(&self, overlap: &Overlap, a: usize, b: usize, least_reach: f64) -> Measure {
        if !overlap.has_direction() {
            return Measure::Pose(
                overlap.on_the_spot((overlap.typical_nearness() * self.wake.scene_distance).max(least_reach)),
            );
        }
        let yardstick =
            self.wake.yardstick(b).map(|own| (own, Side::B)).or_else(|| Some((self.wake.yardstick(a)?, Side::A)));
        Measure::Polar(overlap.polar(yardstick, self.wake.scene_distance))
    }

    /// Adds the first node of a recording.
    pub(super) fn add_first_node(&mut self, look: &Look) {
        let recording = self.network.robots.len() - 1;
        let pose = self.network.robots[recording].robot_from_node;
        self.network.nodes.push(Node { pose, recording, is_fixed: true, ..Node::default() });
        self.wake = Wake { floor: look.floor.clone(), ..Wake::default() };
    }

    /// Adds a node after the one of `latest`, with the step of odometry from the last node that had any.
    pub(super) fn add_next_node(&mut self, look: &Look, latest: Comparison, reckoned: Option<(usize, Step)>) {
        let (previous, b) = (latest.a, self.network.nodes.len());
        let step = reckoned.filter(|&(from, _)| from == previous).map(|(_, step)| step);
        let measure = step.map_or(Measure::Unknown, |step| Measure::Odometry(step, Witness::Overlapping));
        let mut odometry = Link { a: previous, b, kind: RelationKind::Odometry, measure };
        let Node { recording, travelled, breaks, .. } = self.network.nodes[previous];
        self.network.nodes.push(Node { recording, travelled, breaks, ..Node::default() });
        self.network.nodes[b].pose = self.network.nodes[previous].pose * self.network.as_pose(&odometry).mean;

        let witness = match self.options.relations {
            Relations::Geometric => self.link_by_geometry(look, latest, &odometry),
            Relations::Similarity => {
                self.note_support(previous, b, latest.matches.len());
                self.note_comparison(&latest, b);
                if latest.matches.len() >= MIN_INLIERS { Witness::Overlapping } else { Witness::Blind }
            }
        };
        if let Measure::Odometry(_, seen) = &mut odometry.measure {
            *seen = witness;
        }
        self.network.robot_mut(b).cross_checks += usize::from(witness == Witness::Measured);
        self.network.nodes[b].breaks += usize::from(reckoned.is_none() && witness != Witness::Measured);
        self.network.add_link(odometry);
        if let Some((a, step)) = reckoned.filter(|&(from, _)| from != previous) {
            self.bridge(a, b, step, witness);
        }
        self.network.solve_latest();
        self.network.nodes[b].travelled += self.network.between(previous, b).length();
        self.wake.floor.clone_from(&look.floor);
    }

    /// Adds odometry that spans nodes which had none.
    fn bridge(&mut self, a: usize, b: usize, step: Step, witness: Witness) {
        // Until odometry has been seen to move, vision's lengths are guesses.
        let recording = self.network.nodes[b].recording;
        let has_scale = self.network.links.iter().rev().any(|link| {
            matches!(link.measure, Measure::Odometry(..)) && self.network.nodes[link.b].recording == recording
        });
        let (origin, stretch) =
            (self.network.nodes[a].pose, step.motion.length() / self.network.between(a, b).length());
        if !has_scale && stretch.is_normal() && step.motion.length() > 0.1 {
            self.network.relaxation = None;
            for node in self.network.nodes[a..].iter_mut().filter(|node| !node.is_fixed) {
                let position = origin.position() + (node.pose.position() - origin.position()) * stretch;
                node.pose = Pose2::new(position.x, position.y, node.pose.yaw);
            }
        }
        self.network.add_link(Link { a, b, kind: RelationKind::Odometry, measure: Measure::Odometry(step, witness) });
    }

    fn link_by_geometry(&mut self, look: &Look, latest: Comparison, odometry: &Link) -> Witness {
        let (previous, b) = (odometry.a, odometry.b);
        let same_recording = |a: &usize| self.network.nodes[*a].recording == self.network.nodes[b].recording;
        let earlier: Vec<usize> = (b.saturating_sub(DEPTH)..b).rev().filter(same_recording).collect();
        let relate = |&a: &usize| {
            let comparison = if a == previous { latest.clone() } else { self.compare(a, look) };
            (self.neighbour_overlap(&comparison, look, self.network.between(a, b)), comparison)
        };
        let related: Vec<(Option<Overlap>, Comparison)> = earlier.par_iter().map(relate).collect();
        let mut witness = if latest.matches.len() >= 2 * MIN_INLIERS { Witness::Overlapping } else { Witness::Blind };
        let slack = uncertainty::of_link(&self.network, odometry).at_worst + from_sigmas(0.1, 0.1, 0.05);
        self.wake.yardsticks.retain(|(frame, _)| frame + DEPTH >= b);
        let heading_by = |a: usize, overlap: &Overlap| self.network.nodes[a].pose.yaw + overlap.view.motion.heading();
        let headings: Vec<f64> =
            related.iter().filter_map(|(overlap, other)| Some(heading_by(other.a, overlap.as_ref()?))).collect();
        for (overlap, comparison) in related {
            self.note_comparison(&comparison, b);
            let (a, Some(overlap)) = (comparison.a, overlap) else { continue };
            // Far scenery shows no parallax even when the robot does move.
            let link = Link {
                a,
                b,
                kind: RelationKind::Neighbour,
                measure: self.measure(&overlap, a, b, 3.0 * self.network.between(a, b).length()),
            };
            let seen = self.network.as_pose(&link);
            if let (true, Measure::Odometry(step, _), Some(trail)) =
                (a == previous, odometry.measure, self.trails.last_mut())
            {
                trail.turns.push((step.motion.yaw, seen.mean.yaw));
            }
            let agrees = uncertainty::surprise(&self.network, a, b, &seen, &slack) < GATE;
            let own = self.network.nodes[a].pose.yaw + seen.mean.yaw;
            let is_seconded =
                headings.iter().filter(|&&other| wrap_angle(other - own).abs() < SAME_HEADING).count() > 1;
            if !agrees && overlap.inliers.len() < if is_seconded { OVERRULING_INLIERS.0 } else { OVERRULING_INLIERS.1 }
            {
                continue;
            }
            if witness != Witness::Measured {
                self.place_by_sight(&link, seen.mean, matches!(odometry.measure, Measure::Odometry(..)));
                witness = Witness::Measured;
            }
            self.network.add_link(link);
            self.note_support(a, b, overlap.inliers.len());
            if overlap.has_direction() && self.wake.yardstick(b).is_none() {
                self.wake.yardsticks.push((b, overlap.yardstick((a, b))));
                self.wake.scene_distance =
                    (self.network.between(a, b).length() / overlap.typical_nearness()).clamp(0.05, 1e6);
                self.trails[self.network.nodes[b].recording].scene_distances.push(self.wake.scene_distance);
                if a == previous && agrees {
                    self.track_floor(look, a, b);
                }
            }
        }
        witness
    }

    /// Starts b from what vision saw, at the odometry's distance if there is one and vision allows it.
    fn place_by_sight(&mut self, link: &Link, seen: Pose2, has_odometry: bool) {
        let by_odometry = self.network.between(link.a, link.b);
        let position = match link.measure {
            Measure::Polar(polar) if has_odometry && polar.allows_stretch(by_odometry.length() / seen.length()) => {
                seen.position().normalize() * by_odometry.length()
            }
            Measure::Polar(_) => seen.position(),
            _ => by_odometry.position(),
        };
        self.network.nodes[link.b].pose =
            self.network.nodes[link.a].pose * Pose2::new(position.x, position.y, seen.yaw);
    }

    fn track_floor(&mut self, look: &Look, a: usize, b: usize) {
        if let (Some(gauge), Some(before), Some(now)) = (&self.eye.floor, &self.wake.floor, &look.floor) {
            self.network.nodes[b].floor_distances = gauge.log_distances(before, now, &self.network.between(a, b));
        }
    }

    fn note_support(&mut self, a: usize, b: usize, matches: usize) {
        let support = (matches, self.network.between(a, b).length());
        for node in [a, b] {
            if support.0 > self.network.nodes[node].support.0 {
                self.network.nodes[node].support = support;
            }
        }
    }

    pub(super) fn note_comparison(&mut self, comparison: &Comparison, b: usize) {
        self.compared.push((comparison.a as u32, b as u32, comparison.similarity as f32));
    }
}
