//! The end of a run of 3DVF-SLAM: the last optimisation, and everything that it produced.

use nalgebra::Isometry3;

use super::MISSES_PICTURE;
use super::slam::{FusionSlam, Tally};
use crate::error::{Error, Result};
use crate::geometry::trajectory::Trajectory;
use crate::map::{Edge, EdgeKind, Loop, Mapping, Variant};
use crate::slam::plan::Method;
use crate::slam::session::{FrameRecord, Solved};

impl FusionSlam {
    /// Optimises all poses together and hands over the map. Fails if no scan was pushed, if most frames came with a
    /// fault, or if no scan fell in its picture.
    pub fn finish(mut self) -> Result<Mapping> {
        self.check_input()?;
        self.graph.adjust();
        let parts = self.graph.numbered_parts();
        let logs = self.session.recordings.iter().zip(&self.tallies).zip(&parts[self.session.map.recording_count..]);
        let solved = logs.map(|((recording, tally), &part)| Solved {
            poses: self.frame_poses(&recording.frames),
            part,
            warnings: tally.warnings(recording.frames.iter().any(|frame| frame.odometry.is_some())),
            ..Solved::default()
        });
        let solved = solved.collect();
        let (edges, loops) = self.edges_and_loops();

        let map = &mut self.session.map;
        map.move_parts(&self.graph.part_moves(map, self.inherited_key_frames, |node| self.graph.nodes[node].pose));
        map.edges.extend(edges);
        for (frame, &node) in map.key_frames.iter_mut().zip(&self.key_nodes).skip(self.inherited_key_frames) {
            frame.map_from_robot = self.graph.nodes[node].pose;
            frame.part = parts[frame.recording];
        }
        self.compared.retain(|&(_, row, _)| (row as usize) < self.key_nodes.len());
        let mapping =
            self.session.finish(Method::Fusion, Variant::new("registration", self.options.registration.name()), solved);
        Ok(Mapping { loops, compared: self.compared, ..mapping })
    }

    fn check_input(&self) -> Result<()> {
        self.session.check_input("frames")?;
        if self.tallies.iter().any(|tally| tally.scans == 0) {
            let first_fault = self.session.faults.first().map_or("", String::as_str);
            let problem =
                format!("a recording has no scan that is not an empty cloud; push at least one. {first_fault}");
            return Err(Error::no_result(problem.trim_end()));
        }
        if self.tallies.iter().any(|tally| tally.missing_picture == tally.scans) {
            return Err(Error::no_result(MISSES_PICTURE));
        }
        Ok(())
    }

    /// A frame with no scan lies between the scans before and after it, or else at the nearest.
    pub(super) fn frame_poses(&self, frames: &[FrameRecord<Option<usize>>]) -> Vec<Isometry3<f64>> {
        let own = |frame: &FrameRecord<Option<usize>>| {
            frame.known_pose.or(frame.placement.map(|node| self.graph.nodes[node].pose))
        };
        let placed: Trajectory = frames.iter().filter_map(|frame| Some((frame.time, own(frame)?))).collect();
        let between =
            |time: f64| placed.at(time.clamp(placed.poses().first()?.0, placed.poses().last()?.0), f64::INFINITY);
        frames.iter().map(|frame| own(frame).or_else(|| between(frame.time)).unwrap_or_default()).collect()
    }

    /// The new edges between key frames. Successive ones that only other scans join get the path through those.
    fn edges_and_loops(&self) -> (Vec<Edge>, Vec<Loop>) {
        let mut edges = Vec::new();
        let mut loops = Vec::new();
        let mut is_joined = vec![false; self.key_nodes.len()];
        for number in (self.inherited_edges..self.graph.edges.len()).filter(|&edge| self.graph.is_believed(edge)) {
            let edge = &self.graph.edges[number];
            let Some((a, b)) = self.key_frame_at(edge.factors.a).zip(self.key_frame_at(edge.factors.b)) else {
                continue;
            };
            edges.push(Edge::between_key_frames(a, b, edge.kind, edge.a_from_b));
            is_joined[b] = true;
            if edge.kind == EdgeKind::Loop {
                loops.push(Loop::between_key_frames(
                    &self.session.map,
                    (a, b),
                    edge.a_from_b.mean,
                    edge.similarity,
                    edge.matches,
                ));
            }
        }
        let recording = |node: usize| self.graph.nodes[node].recording;
        let has_met_another = |own: usize| {
            self.graph
                .believed_edges()
                .any(|edge| (recording(edge.factors.a) == own) != (recording(edge.factors.b) == own))
        };
        for b in (self.inherited_key_frames.max(1)..self.key_nodes.len()).filter(|&b| !is_joined[b]) {
            let [before, now] = [b - 1, b].map(|key| self.key_nodes[key]);
            // A path through known poses alone is no measurement.
            if (recording(before) == recording(now) || has_met_another(recording(now)))
                && let Some(path) = self.graph.expected(&[before], now)[0]
            {
                edges.push(Edge::between_key_frames(b - 1, b, EdgeKind::Neighbour, path.widened(1e-3, 1e-4)));
            }
        }
        (edges, loops)
    }
}

impl Tally {
    fn warnings(self, has_odometry: bool) -> Vec<String> {
        let Self { scans, missing_picture, by_geometry, sliding, unregistered, against_odometry } = self;
        let stand_in = if has_odometry {
            "odometry stood in"
        } else {
            "the robot was taken to go on as before, which may be far wrong"
        };
        let mut warnings = Vec::new();
        if missing_picture > 0 {
            warnings.push(format!("In {missing_picture} of {scans} frames {MISSES_PICTURE}."));
        }
        if by_geometry > 0 {
            warnings.push(format!("{by_geometry} of {scans} scans had too few features in common with the one before, and were registered by geometry alone."));
        }
        if sliding > 0 {
            warnings.push(format!("In {sliding} of those the geometry leaves a direction free, as a bare corridor does. Along it {stand_in}."));
        }
        if unregistered > 0 {
            warnings.push(format!(
                "{unregistered} of {scans} scans could not be registered against the one before. There {stand_in}."
            ));
        }
        if 10 * against_odometry > scans {
            warnings.push(format!("{against_odometry} of {scans} steps contradict the odometry, which was set aside there. Check its units, and that scans are in its robot frame."));
        }
        warnings
    }
}
