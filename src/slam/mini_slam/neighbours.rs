//! Adds a key frame to the graph, tied by odometry and vision to the few before it.

use super::graph::{Edge, Measurement, NodeNotes, VisualSupport};
use super::uncertainty;
use super::{MiniSlam, Relations};
use crate::frontend::appearance::extract::FrameFeatures;
use crate::frontend::appearance::geometric::{Overlap, RelativeScale, Side};
use crate::frontend::features::FeatureKind;
use crate::frontend::matching::{Match, similarity};
use crate::frontend::motion::Step;
use crate::geometry::covariance::from_sigmas;
use crate::geometry::parallel;
use crate::geometry::random::Random;
use crate::geometry::two_view::MIN_INLIERS;
use crate::geometry::{Pose2, wrap_angle};
use crate::map::EdgeKind;
use crate::sensor::Picture;

/// How many earlier key frames each new one is related to.
pub const DEPTH: usize = 3;
/// With this many inliers vision is believed even against the odometry: if another key frame gives the same heading to
/// within so many radians, and if none does.
const OVERRULING_IF_SECONDED: usize = 25;
const OVERRULING_ALONE: usize = 50;
const SAME_HEADING: f64 = 0.05;
/// The most standard deviations by which a feature on the robot may seem to move.
const UNMOVED: f64 = 4.0;

/// What the latest key frames leave for the next one.
#[derive(Debug, Clone)]
pub struct RecentFrames {
    /// Each with the key frame whose features it measures.
    relative_scales: Vec<(usize, RelativeScale)>,
    floor: Option<Picture>,
    /// Metres to a typical feature.
    pub scene_distance: f64,
}

impl Default for RecentFrames {
    fn default() -> Self {
        Self { relative_scales: Vec::new(), floor: None, scene_distance: 4.0 }
    }
}

impl RecentFrames {
    pub fn relative_scale(&self, frame: usize) -> Option<&RelativeScale> {
        self.relative_scales.iter().find(|entry| entry.0 == frame).map(|entry| &entry.1)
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
    pub(super) fn compare(&self, a: usize, observed: &FrameFeatures) -> Comparison {
        let features = &self.key_frame(a).features;
        // Colour histograms are of the whole picture, so there is nothing to pair.
        let descriptors =
            if self.options.features.kind == FeatureKind::Nch { &[] } else { features.descriptors.as_slice() };
        let matches = observed.matcher.matches(descriptors, self.options.features.match_ratio);
        Comparison { a, similarity: similarity(matches.len(), features.len(), observed.features.len()), matches }
    }

    /// The geometry of a comparison with the frame that is being taken in.
    pub(super) fn overlap(
        &self,
        comparison: &Comparison,
        observed: &FrameFeatures,
        expected: Option<Pose2>,
    ) -> Option<Overlap> {
        let mut random = Random::new(self.options.seed, &[comparison.a, self.key_frame_count()]);
        Overlap::find(
            &self.key_frame(comparison.a).features,
            &observed.features,
            &comparison.matches,
            expected,
            &mut random,
        )
    }

    /// The same for a neighbour in time. Parts of the robot that the mask has missed make it seem to stand still, and
    /// outvote the world where little of that overlaps.
    fn neighbour_overlap(&self, comparison: &Comparison, observed: &FrameFeatures, expected: Pose2) -> Option<Overlap> {
        let found = self.overlap(comparison, observed, Some(expected))?;
        let has_moved = |pair: &&Match| {
            let a = self.key_frame(comparison.a).features.ray(pair.a);
            let b = observed.features.ray(pair.b);
            (a.direction - b.direction).norm() > UNMOVED * a.sigma.hypot(b.sigma)
        };
        let unmoved = found.inliers.len() - found.inliers.iter().filter(has_moved).count();
        if expected.effort() < 0.1 || 2 * unmoved < found.inliers.len() {
            return Some(found);
        }
        let matches = comparison.matches.iter().filter(has_moved).copied().collect();
        let by_the_rest = self.overlap(&Comparison { matches, ..*comparison }, observed, Some(expected));
        // Where much of the picture stands still, so does the robot, unless the rest bears the wheels out.
        if 4 * unmoved > observed.features.len() {
            return by_the_rest.filter(|rest| rest.is_like(&expected)).or(Some(found));
        }
        by_the_rest.or((expected.yaw.abs() < SAME_HEADING).then_some(found))
    }

    /// An overlap as a measure. Its length comes from b's relative scale, or from a's while b has none.
    pub(super) fn measure(&self, overlap: &Overlap, a: usize, b: usize, least_reach: f64) -> Measurement {
        if !overlap.has_direction() {
            return Measurement::Pose(
                overlap.on_the_spot((overlap.typical_nearness() * self.recent.scene_distance).max(least_reach)),
            );
        }
        let relative_scale = self
            .recent
            .relative_scale(b)
            .map(|own| (own, Side::B))
            .or_else(|| Some((self.recent.relative_scale(a)?, Side::A)));
        Measurement::Polar(overlap.polar(relative_scale, self.recent.scene_distance))
    }

    /// Adds the first node of a recording.
    pub(super) fn add_first_node(&mut self, observed: &FrameFeatures) {
        let pose = self.graph.robots[self.session.recording_number()].robot_from_node;
        self.graph.add_node(pose);
        self.graph.notes.push(NodeNotes::default());
        self.recent = RecentFrames { floor: observed.floor.clone(), ..RecentFrames::default() };
    }

    /// Adds a node after the one of `latest`, with the step of odometry from the last node that had any.
    pub(super) fn add_next_node(
        &mut self,
        observed: &FrameFeatures,
        latest: Comparison,
        reckoned: Option<(usize, Step)>,
    ) {
        let previous = latest.a;
        let b = self.graph.nodes.len();
        let measurement = match reckoned {
            Some((from, step)) if from == previous => Measurement::Odometry(step, VisualSupport::Overlapping),
            _ => Measurement::Unknown,
        };
        let mut odometry = Edge::new(previous, b, EdgeKind::Odometry, measurement);
        let NodeNotes { travelled, breaks, .. } = self.graph.notes[previous];
        self.graph.notes.push(NodeNotes { travelled, breaks, ..NodeNotes::default() });
        self.graph.add_node(Pose2::IDENTITY);
        self.graph.nodes[b].pose = self.graph.nodes[previous].pose * self.graph.as_pose(&odometry).mean;

        let visual_support = match self.options.relations {
            Relations::Geometric => self.add_visual_edges(observed, latest, &odometry),
            Relations::Similarity => {
                self.graph.note_neighbours(previous, b, latest.matches.len());
                self.note_comparison(&latest, b);
                if latest.matches.len() >= MIN_INLIERS { VisualSupport::Overlapping } else { VisualSupport::Blind }
            }
        };
        if let Measurement::Odometry(_, seen) = &mut odometry.measurement {
            *seen = visual_support;
        }
        self.graph.robot_mut(b).cross_checks += usize::from(visual_support == VisualSupport::Measured);
        self.graph.notes[b].breaks += usize::from(reckoned.is_none() && visual_support != VisualSupport::Measured);
        self.graph.add_edge(odometry);
        if let Some((a, step)) = reckoned.filter(|&(from, _)| from != previous) {
            self.bridge(a, b, step, visual_support);
        }
        self.graph.solve_latest();
        self.graph.notes[b].travelled += self.graph.between(previous, b).length();
        self.recent.floor.clone_from(&observed.floor);
    }

    /// Adds odometry that spans nodes which had none.
    fn bridge(&mut self, a: usize, b: usize, step: Step, visual_support: VisualSupport) {
        // Until odometry has been seen to move, vision's lengths are guesses.
        let recording = self.graph.nodes[b].recording;
        let has_scale = self.graph.edges.iter().rev().any(|edge| {
            matches!(edge.measurement, Measurement::Odometry(..)) && self.graph.nodes[edge.b].recording == recording
        });
        let origin = self.graph.nodes[a].pose;
        let stretch = step.motion.length() / self.graph.between(a, b).length();
        if !has_scale && stretch.is_normal() && step.motion.length() > 0.1 {
            self.graph.relaxation = None;
            for node in self.graph.nodes[a..].iter_mut().filter(|node| !node.is_fixed) {
                let position = origin.position() + (node.pose.position() - origin.position()) * stretch;
                node.pose = Pose2::new(position.x, position.y, node.pose.yaw);
            }
        }
        self.graph.add_edge(Edge::new(a, b, EdgeKind::Odometry, Measurement::Odometry(step, visual_support)));
    }

    fn add_visual_edges(&mut self, observed: &FrameFeatures, latest: Comparison, odometry: &Edge) -> VisualSupport {
        let previous = odometry.a;
        let b = odometry.b;
        let same_recording = |a: &usize| self.graph.nodes[*a].recording == self.graph.nodes[b].recording;
        let earlier: Vec<usize> = (b.saturating_sub(DEPTH)..b).rev().filter(same_recording).collect();
        let relate = |&a: &usize| {
            let comparison = if a == previous { latest.clone() } else { self.compare(a, observed) };
            (self.neighbour_overlap(&comparison, observed, self.graph.between(a, b)), comparison)
        };
        let related = parallel::map(&earlier, relate);
        let mut visual_support =
            if latest.matches.len() >= 2 * MIN_INLIERS { VisualSupport::Overlapping } else { VisualSupport::Blind };
        let slack = uncertainty::of_edge(&self.graph, odometry).at_worst + from_sigmas(0.1, 0.1, 0.05);
        self.recent.relative_scales.retain(|(frame, _)| frame + DEPTH >= b);
        let heading_by = |a: usize, overlap: &Overlap| self.graph.nodes[a].pose.yaw + overlap.view.motion.heading();
        let headings: Vec<f64> =
            related.iter().filter_map(|(overlap, other)| Some(heading_by(other.a, overlap.as_ref()?))).collect();
        for (overlap, comparison) in related {
            self.note_comparison(&comparison, b);
            let (a, Some(overlap)) = (comparison.a, overlap) else { continue };
            // Far scenery shows no parallax even when the robot does move.
            let measurement = self.measure(&overlap, a, b, 3.0 * self.graph.between(a, b).length());
            let edge = Edge::new(a, b, EdgeKind::Neighbour, measurement);
            let seen = self.graph.as_pose(&edge);
            if a == previous
                && let Measurement::Odometry(step, _) = odometry.measurement
            {
                self.logs[self.session.recordings.len() - 1].turns.push((step.motion.yaw, seen.mean.yaw));
            }
            let agrees = uncertainty::agrees(&self.graph, &edge, &slack);
            let own = self.graph.nodes[a].pose.yaw + seen.mean.yaw;
            let is_seconded =
                headings.iter().filter(|&&other| wrap_angle(other - own).abs() < SAME_HEADING).count() > 1;
            if !agrees && overlap.inliers.len() < if is_seconded { OVERRULING_IF_SECONDED } else { OVERRULING_ALONE } {
                continue;
            }
            if visual_support != VisualSupport::Measured {
                self.place_by_vision(&edge, seen.mean, matches!(odometry.measurement, Measurement::Odometry(..)));
                visual_support = VisualSupport::Measured;
            }
            self.graph.add_edge(edge);
            self.graph.note_neighbours(a, b, overlap.inliers.len());
            if overlap.has_direction() && self.recent.relative_scale(b).is_none() {
                self.recent.relative_scales.push((b, overlap.relative_scale((a, b))));
                self.recent.scene_distance =
                    (self.graph.between(a, b).length() / overlap.typical_nearness()).clamp(0.05, 1e6);
                self.logs[self.session.recordings.len() - 1].scene_distances.push(self.recent.scene_distance);
                if a == previous && agrees {
                    self.track_floor(observed, a, b);
                }
            }
        }
        visual_support
    }

    /// Starts b from what vision saw, at the odometry's distance if there is one and vision allows it.
    fn place_by_vision(&mut self, edge: &Edge, seen: Pose2, has_odometry: bool) {
        let by_odometry = self.graph.between(edge.a, edge.b);
        let position = match edge.measurement {
            Measurement::Polar(polar) if has_odometry && polar.allows_stretch(by_odometry.length() / seen.length()) => {
                seen.position().normalize() * by_odometry.length()
            }
            Measurement::Polar(_) => seen.position(),
            _ => by_odometry.position(),
        };
        self.graph.nodes[edge.b].pose = self.graph.nodes[edge.a].pose * Pose2::new(position.x, position.y, seen.yaw);
    }

    fn track_floor(&mut self, observed: &FrameFeatures, a: usize, b: usize) {
        if let (Some(gauge), Some(before), Some(now)) = (&self.front_end.floor, &self.recent.floor, &observed.floor) {
            self.graph.notes[b].floor_distances = gauge.log_distances(before, now, &self.graph.between(a, b));
        }
    }

    pub(super) fn note_comparison(&mut self, comparison: &Comparison, b: usize) {
        self.compared.push((comparison.a as u32, b as u32, comparison.similarity as f32));
    }
}
